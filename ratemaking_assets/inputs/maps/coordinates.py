"""Coordinates as degrees, with checks that they are the right way round."""

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.inputs.tables import Column
from ratemaking_assets.study.data import Located

if TYPE_CHECKING:
    from pyproj import CRS

LATITUDE_NAME = re.compile(r"(.*[\W_])?(lat|latitude|breitengrad)([\W_].*)?", re.IGNORECASE)
LONGITUDE_NAME = re.compile(
    r"(.*[\W_])?(lon|long|lng|longitude|längengrad)([\W_].*)?", re.IGNORECASE
)
SWAP = "Exchange the columns named by `latitude` and `longitude`."
NAME_CRS = 'Name their coordinate system, as in crs = "EPSG:27700".'


def coordinate_columns(
    latitude: str | None, longitude: str | None, *, section: str = ""
) -> dict[str, Column]:
    """What to ask `read_table` for, so that `to_degrees` can follow."""
    key = f"{section}." if section else ""
    if latitude and longitude and latitude != longitude:
        return {
            "latitude": Column(latitude, "number", f"{key}latitude"),
            "longitude": Column(longitude, "number", f"{key}longitude"),
        }
    return {"latitude": Column(latitude, "point", f"{key}latitude")} if latitude else {}


def parse_crs(text: str, key: str) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(text)
    except CRSError:
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(
            Problem(f"{text[:60]!r} is no system of map coordinates.", NAME_CRS, key=key)
        )
    return crs


def to_degrees(table: pd.DataFrame, *, crs: str | None = None, section: str = "") -> list[Problem]:
    """Make `latitude` and `longitude` degrees of WGS 84, in place, and return notices.

    Both are missing where either is, and at 0, 0, which geocoders write for "not found".
    """
    key = f"{section}." if section else ""
    first = table["latitude"].to_numpy()
    north = np.real(first)
    east = np.imag(first) if first.dtype.kind == "c" else table["longitude"].to_numpy()
    unset = (north == 0) & (east == 0)
    known = ~(np.isnan(north) | np.isnan(east) | unset)
    north, east = np.where(known, north, np.nan), np.where(known, east, np.nan)
    if crs is not None:
        from pyproj import Transformer

        to_wgs84 = Transformer.from_crs(parse_crs(crs, f"{key}crs"), 4326, always_xy=True)
        east, north = (np.where(known, x, np.nan) for x in to_wgs84.transform(east, north))
    wrong = known & ~((np.abs(north) <= 90) & (east >= -180) & (east <= 360))
    if wrong.any():
        if crs is not None:
            message, remedy, name = f"lies outside {crs}.", "Check `crs` and the columns.", "crs"
        elif (np.abs(north[wrong]) <= 180).all() and (np.abs(east[wrong]) <= 90).all():
            message = "has a latitude beyond 90°, so latitude and longitude look swapped."
            remedy, name = SWAP, "latitude"
        else:
            example = f"{north[wrong][0]:,.0f}, {east[wrong][0]:,.0f}"
            message = f"the coordinates {example} are not degrees, and may be metres."
            remedy, name = NAME_CRS, "crs"
        raise InputError(*at_rows(table, wrong, message, remedy, key=key + name))
    east = np.where(east > 180, east - 360, east)
    table["latitude"], table["longitude"] = north, east
    message = "lies far from the other rows, and among them if latitude and longitude are swapped."
    return [
        *at_rows(table, unset, "the coordinates 0, 0 were taken as missing."),
        *at_rows(table, _strays(north, east), message, "Correct it.", key=f"{key}latitude"),
    ]


def _within(north: Floats, east: Floats, box: Floats) -> Bools:
    (south, west), (top, right) = box
    return np.asarray((north >= south) & (north <= top) & (east >= west) & (east <= right))


def _box(north: Floats, east: Floats, *, tail: float, margin: float) -> Floats:
    step = max(len(north) // 100_000, 1)
    points = np.column_stack([north, east])[~np.isnan(north)][::step]
    if not len(points):
        return np.full((2, 2), np.nan)
    low, high = np.quantile(points, [tail, 1 - tail], axis=0, method="nearest")
    pad = margin * (high - low) + 0.05
    return np.array([low - pad, high + pad])


def _strays(north: Floats, east: Floats) -> Bools:
    near, far = (_box(north, east, tail=0.1, margin=margin) for margin in (0.5, 2.0))
    return _within(east, north, near) & ~_within(north, east, far)


def check_names(source: Located, table: pd.DataFrame, section: str) -> None:
    latitude, longitude = source.latitude or "", source.longitude or ""
    pairs = ((latitude, LONGITUDE_NAME, LATITUDE_NAME), (longitude, LATITUDE_NAME, LONGITUDE_NAME))
    if all(other.fullmatch(name) and not own.fullmatch(name) for name, other, own in pairs):
        message = f"latitude is {latitude!r} and longitude is {longitude!r}: they look swapped."
        raise InputError(Problem(message, SWAP, files_of(table), key=f"{section}.latitude"))


def check_against(table: pd.DataFrame, north: Floats, east: Floats, section: str) -> None:
    """Refuse coordinates that are far from the places at `north` and `east`."""
    box = _box(north, east, tail=0, margin=0.5)
    own = table[["latitude", "longitude"]].dropna().to_numpy()
    if len(own) and len(north) > 1 and _within(own[:, 0], own[:, 1], box).mean() < 0.1:
        swapped = _within(own[:, 1], own[:, 0], box).mean() > 0.5
        cause = ", and on them if latitude and longitude are swapped" if swapped else ""
        remedy = SWAP if swapped else "Check the columns, and `crs` in both sections."
        message = f"the coordinates lie far from the areas{cause}."
        raise InputError(Problem(message, remedy, files_of(table), key=f"{section}.latitude"))
