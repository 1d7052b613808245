"""Geometry from a file, as valid polygons or points in degrees."""

import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer
from shapely.affinity import translate

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.maps.coordinates import NAME_CRS, check_region, check_units, parse_crs
from ratemaking_assets.inputs.rows import at_rows, files_of

_EQUAL_AREA = "+proj=cea +ellps=WGS84 +units=km +over"


def _projected(shapes: np.ndarray, source: object, target: object) -> np.ndarray:
    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.asarray(
        shapely.transform(shapes, lambda xy: np.column_stack(transformer.transform(*xy.T)))
    )


def read_shapes(table: pd.DataFrame, crs: str | None) -> tuple[np.ndarray, list[Problem]]:
    """The table's well-known binary as valid polygons and points in EPSG:4326, and notices.

    A row without either has None. A polygon across the date line is cut in two along it.
    """
    shapes, notices = _in_degrees(table, crs)
    dimensions = shapely.get_dimensions(shapes)
    if dimensions.max() < 0:
        remedy = "Export the map again, with its shapes."
        raise InputError(Problem("none of its shapes can be read.", remedy, files_of(table)))
    if dimensions.max() == 1:
        remedy = "Give polygons or points."
        raise InputError(*at_rows(table, dimensions == 1, "is a line, not an area.", remedy))
    shapes[dimensions == 1] = None
    for at in np.flatnonzero((dimensions == 2) & _off_the_sheet(shapes)):
        shapes[at] = _cut_at_date_line(shapes[at])
    invalid = (dimensions == 2) & ~shapely.is_valid(shapes)
    repaired = _valid(shapes[invalid])
    # A polygon that simplifying has flattened to nothing still tells where its area is.
    flattened = shapely.is_empty(repaired)
    repaired[flattened] = shapely.centroid(shapes[invalid][flattened])
    shapes[invalid] = repaired
    for at in np.flatnonzero(
        shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    ):
        parts = shapely.get_parts(shapes[at])
        shapes[at] = shapely.union_all(parts[shapely.get_dimensions(parts) == dimensions[at]])
    shapes[shapely.is_empty(shapes)] = None
    return shapes, notices + at_rows(table, invalid, "the polygon was not valid, and was repaired.")


def _in_degrees(table: pd.DataFrame, crs: str | None) -> tuple[np.ndarray, list[Problem]]:
    file, key = files_of(table), "areas.crs"
    if crs is None:
        message = "does not say which coordinate system its shapes are in, as a .prj file would."
        raise InputError(Problem(message, NAME_CRS, file, key=key))
    system = parse_crs(crs, key)
    shapes = shapely.from_wkb(table["geometry"].to_numpy(), on_invalid="fix")
    east, north = shapely.get_coordinates(shapes).T
    check_units(east, north, system, file, key)
    shapes = _projected(shapes, system, 4326)
    east, north = shapely.get_coordinates(shapes).T
    if not ((np.abs(east) <= 360) & (np.abs(north) <= 90)).all():
        message = "its shapes do not fit their coordinate system: they may be metres, not degrees."
        remedy = NAME_CRS
        if ((np.abs(east) <= 90) & (np.abs(north) <= 180)).all():
            message = "its shapes have latitudes beyond 90°, so their axes look swapped."
            remedy = "Save them with longitude first."
        raise InputError(Problem(message, remedy, file, key=key))
    shapes[shapely.is_empty(shapes)] = None
    return shapes, check_region(east, north, system, file, key)


def _valid(shapes: np.ndarray) -> np.ndarray:
    return np.asarray(shapely.make_valid(shapes, method="structure", keep_collapsed=False))


def _off_the_sheet(shapes: np.ndarray) -> Bools:
    """Which shapes may cross the date line, or lie beyond it as on a map from 0° to 360°."""
    west, _, east, _ = shapely.bounds(shapes).T
    return np.asarray((east - west > 180) | (east > 180) | (west < -180))


def _cut_at_date_line(shape: shapely.Geometry) -> shapely.Geometry:
    """`shape` with longitudes from -180° to 180°, and no side that goes the long way round."""
    parts = shapely.get_parts(shapely.get_parts(shape))  # a collection may hold multipolygons
    parts = parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]
    for at, part in enumerate(parts):
        jumps = np.abs(np.diff(shapely.get_coordinates(part.exterior)[:, 0])) > 180
        moved = shapely.transform(part, _eastward)
        west, _, east, _ = moved.bounds
        if jumps.any() and 0 < east - west < 180:  # or else it does go round the world
            parts[at] = moved
    whole = shapely.union_all(_valid(parts))
    pieces = []
    for turn in (-360, 0, 360):
        on_sheet = shapely.intersection(whole, shapely.box(turn - 180, -90, turn + 180, 90))
        pieces += list(shapely.get_parts(translate(on_sheet, xoff=-turn)))
    polygons = [piece for piece in pieces if piece.area > 0]
    return shapely.union_all(polygons) if polygons else shape


def _eastward(degrees: Floats) -> Floats:
    """Points with the western longitudes counted on from 180°."""
    return np.asarray(degrees + np.array([360, 0]) * (degrees[:, :1] < 0))


def has_polygons(shapes: np.ndarray) -> bool:
    return bool(shapely.get_dimensions(shapes).max() == 2)


def only_polygons(shapes: np.ndarray) -> np.ndarray:
    """`shapes` with None in place of points."""
    polygons = shapes.copy()
    polygons[shapely.get_dimensions(shapes) < 2] = None
    return polygons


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
    shapes[wide] = shapely.transform(shapes[wide], _eastward)
    return shapes


def centres(shapes: np.ndarray) -> tuple[Floats, Floats]:
    """The latitude and longitude of each centroid."""
    points = shapely.centroid(_unwrapped(shapes))
    longitude = shapely.get_x(points)
    return shapely.get_y(points), longitude - 360 * np.sign(longitude) * (np.abs(longitude) > 180)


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
