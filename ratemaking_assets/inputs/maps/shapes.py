"""Geometry from a file, as valid polygons or points in degrees."""

import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.maps.coordinates import NAME_CRS, parse_crs
from ratemaking_assets.inputs.rows import at_rows, files_of

_EQUAL_AREA = "+proj=cea +ellps=WGS84 +units=km +over"


def _projected(shapes: np.ndarray, source: object, target: object) -> np.ndarray:
    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.asarray(
        shapely.transform(shapes, lambda xy: np.column_stack(transformer.transform(*xy.T)))
    )


def read_shapes(table: pd.DataFrame, crs: str | None) -> tuple[np.ndarray, list[Problem]]:
    """The table's well-known binary in EPSG:4326, repaired; None where a row has no shape."""
    file = files_of(table)
    if crs is None:
        message = "does not say which coordinate system its shapes are in, as a .prj file would."
        raise InputError(Problem(message, NAME_CRS, file, key="areas.crs"))
    shapes = shapely.from_wkb(table["geometry"].to_numpy(), on_invalid="fix")
    shapes = _projected(shapes, parse_crs(crs, "areas.crs"), 4326)
    xy = np.abs(shapely.get_coordinates(shapes))
    if not ((xy[:, 0] <= 360) & (xy[:, 1] <= 90)).all():
        swapped = ((xy[:, 0] <= 90) & (xy[:, 1] <= 180)).all()
        message = "its shapes do not fit their coordinate system: they may be metres, not degrees."
        remedy = NAME_CRS
        if swapped:
            message = "its shapes have latitudes beyond 90°, so their axes look swapped."
            remedy = "Save them with longitude first."
        raise InputError(Problem(message, remedy, file, key="areas.crs"))
    shapes[shapely.is_empty(shapes)] = None
    dimensions = shapely.get_dimensions(shapes)
    if dimensions.max() < 2:
        if (dimensions == 1).any():
            remedy = "Give polygons or points."
            raise InputError(*at_rows(table, dimensions == 1, "is a line, not an area.", remedy))
        return shapes, []
    invalid = (dimensions == 2) & ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    for at in np.flatnonzero(
        shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    ):
        parts = shapely.get_parts(shapes[at])
        shapes[at] = shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
    shapes[(dimensions < 2) | shapely.is_empty(shapes)] = None
    return shapes, at_rows(table, invalid, "the polygon was not valid, and was repaired.")


def has_polygons(shapes: np.ndarray) -> bool:
    return bool(shapely.get_dimensions(shapes).max() == 2)


def merged(shapes: np.ndarray, codes: np.ndarray, size: int) -> np.ndarray:
    """The union of the shapes for each code from 0 to `size`, the same in any order of rows."""
    result = np.full(size, None, dtype=object)
    present = ~shapely.is_missing(shapes)
    result[codes[present]] = shapes[present]
    several = present & (np.bincount(codes[present], minlength=size)[codes] > 1)
    for code, group in pd.Series(shapes[several]).groupby(codes[several]):
        result[code] = shapely.union_all(sorted(group, key=shapely.to_wkb))
    return result


def _unwrapped(shapes: np.ndarray) -> np.ndarray:
    """Shapes that straddle the date line, with their western parts moved east of it."""
    west, _, east, _ = shapely.bounds(shapes).T
    shapes, wide = shapes.copy(), east - west > 180
    shapes[wide] = shapely.transform(shapes[wide], lambda xy: xy + [360, 0] * (xy[:, :1] < 0))
    return shapes


def centres(shapes: np.ndarray) -> tuple[Floats, Floats]:
    """The latitude and longitude of each centroid."""
    points = shapely.centroid(_unwrapped(shapes))
    longitude = shapely.get_x(points)
    return shapely.get_y(points), np.where(longitude > 180, longitude - 360, longitude)


def square_km(shapes: np.ndarray) -> Floats:
    """The area on the WGS 84 ellipsoid."""
    flat = _projected(shapely.segmentize(_unwrapped(shapes), 0.02), 4326, _EQUAL_AREA)
    return np.asarray(shapely.area(flat), dtype=float)


def containing(shapes: np.ndarray, latitude: Floats, longitude: Floats) -> np.ndarray:
    """The position of the first shape that each point lies in or on, or -1."""
    tree, found = shapely.STRtree(shapes), np.full(len(latitude), len(shapes))
    shapely.prepare(shapes)
    for at in range(0, len(found), 250_000):
        x, y = longitude[at : at + 250_000], latitude[at : at + 250_000]
        point, shape = tree.query(shapely.points(x, y))
        inside = shapely.intersects_xy(shapes[shape], x[point], y[point])
        np.minimum.at(found, at + point[inside], shape[inside])
    shapely.destroy_prepared(shapes)
    return np.where(found < len(shapes), found, -1)
