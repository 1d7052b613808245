"""Boundaries for areas that are only points."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Proj

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.ground import centre_of
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.territory.neighbours import located, spacing_km


def voronoi_cells(areas: pd.DataFrame, *, outline: shapely.Geometry | None = None) -> pd.DataFrame:
    """`areas` with a `geometry`, the land nearer to each point than to any other, and `area_km2`.

    Cells are clipped to `outline` (in degrees), or else to the points' hull. A point outside the
    outline keeps a small patch around it. Areas on one point share its cell and divide its size.
    """
    known = located(areas)
    latitude, longitude = areas.loc[known, ["latitude", "longitude"]].to_numpy(float).T
    lat0, lon0 = centre_of(latitude, longitude)
    equal_area = Proj(proj="laea", lat_0=lat0, lon_0=lon0, ellps="WGS84", units="km")

    def to_km(degrees: Floats) -> Floats:
        return np.column_stack(equal_area(*degrees.T))

    def to_degrees(km: Floats) -> Floats:
        lon, lat = equal_area(km[:, 0], km[:, 1], inverse=True)
        return np.column_stack([lon0 + (lon - lon0 + 180) % 360 - 180, lat])  # no date-line seam

    flat, cell_of, sharing = np.unique(
        to_km(np.column_stack([longitude, latitude])).round(3),
        axis=0,
        return_inverse=True,
        return_counts=True,
    )
    points, margin = shapely.points(flat), spacing_km(flat) / 2
    if outline is None:
        land = shapely.multipoints(points).convex_hull.buffer(margin, quad_segs=2)
    else:
        land = shapely.make_valid(shapely.transform(outline, to_km), method="structure")
        shapely.prepare(land)
        outside = ~shapely.contains(land, points)
        if outside.all():
            remedy = "Check that the outline is of this country, and its coordinate system."
            message = "no area lies inside the outline."
            raise InputError(Problem(message, remedy, key="territory.outline"))
        land = shapely.union_all([land, *shapely.buffer(points[outside], margin, quad_segs=2)])

    cells = np.array([land], dtype=object)
    if len(points) > 1:
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(points), extend_to=land, ordered=True
        )
        cells = _valid(shapely.get_parts(diagram))
        shapely.prepare(land)
        coastal = ~shapely.contains_properly(land, cells)
        cells[coastal] = shapely.intersection(cells[coastal], land)

    geometry = np.full(len(areas), None, dtype=object)
    geometry[known] = _valid(shapely.transform(cells, to_degrees))[cell_of]
    table = pd.DataFrame(areas).drop(columns="geometry", errors="ignore")
    if "area_km2" not in table:
        table.loc[known, "area_km2"] = (shapely.area(cells) / sharing)[cell_of]
    return gpd.GeoDataFrame(table, geometry=geometry, crs=4326)


def _valid(cells: np.typing.NDArray[np.object_]) -> np.typing.NDArray[np.object_]:
    """Valid polygons only: clipping can leave a stray line, and rounding a crossed edge."""
    broken = ~shapely.is_valid(cells)
    cells[broken] = shapely.make_valid(cells[broken], method="structure", keep_collapsed=False)
    mixed = shapely.get_type_id(cells) == shapely.GeometryType.GEOMETRYCOLLECTION
    cells[mixed] = shapely.buffer(cells[mixed], 0)
    return cells
