"""Boundaries for areas that are only points."""

import numpy as np
import pandas as pd
import shapely

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.ground import centre_of, ground_xyz
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.territory.links import Shapes, parts_of
from ratemaking_assets.territory.neighbours import located, spacing_km

_STRAIGHT_KM = 100.0


def voronoi_cells(
    areas: pd.DataFrame, *, outline: shapely.Geometry | None = None, bridge_km: float | None = None
) -> pd.DataFrame:
    """Give each area the land that is nearer to its point than to any other.

    Args:
        areas: The canonical areas. Those on one point share its cell and divide its size.
        outline: The land, in degrees. A point outside it keeps a small patch around it.
        bridge_km: Without an outline, the land is the points' hull. Groups of points that are
            further apart than this each have a hull of their own.

    Returns:
        `areas` with a `geometry` and, unless it has one, `area_km2`.
    """
    import geopandas as gpd

    known = np.flatnonzero(located(areas))
    latitude, longitude = areas[["latitude", "longitude"]].to_numpy(float)[known].T
    part = parts_of(latitude, longitude, bridge_km if outline is None else None)
    # Far-flung parts share the whole map's margin, as some have too few points for their own.
    margin = spacing_km(ground_xyz(latitude, longitude)) / 2 if part.any() else None
    geometry, km2 = np.full(len(areas), None, dtype=object), np.full(len(areas), np.nan)
    for members in pd.Series(part).groupby(part).indices.values():
        at = known[members]
        geometry[at], km2[at] = _cells(latitude[members], longitude[members], outline, margin)
    table = pd.DataFrame(areas).drop(columns="geometry", errors="ignore")
    if "area_km2" not in table:
        table["area_km2"] = km2
    return gpd.GeoDataFrame(table, geometry=geometry, crs=4326)


def _cells(
    latitude: Floats, longitude: Floats, outline: shapely.Geometry | None, margin: float | None
) -> tuple[Shapes, Floats]:
    """Each point's cell in degrees, and its size. The land reaches `margin` km beyond a point."""
    from pyproj import Proj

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
    points, margin = shapely.points(flat), margin or spacing_km(flat) / 2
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

    # A long side that is straight here is a curve in degrees.
    in_degrees = _valid(shapely.transform(shapely.segmentize(cells, _STRAIGHT_KM), to_degrees))
    return in_degrees[cell_of], (shapely.area(cells) / sharing)[cell_of]


def _valid(cells: Shapes) -> Shapes:
    """Valid polygons only: clipping can leave a stray line, and rounding a crossed edge."""
    broken = ~shapely.is_valid(cells)
    cells[broken] = shapely.make_valid(cells[broken], method="structure", keep_collapsed=False)
    mixed = shapely.get_type_id(cells) == shapely.GeometryType.GEOMETRYCOLLECTION
    cells[mixed] = shapely.buffer(cells[mixed], 0)
    return cells
