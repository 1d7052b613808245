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
_LARGEST_KM = 20_100  # half the equator: no coordinate in kilometres is larger
# Degrees beyond the region that a system is meant for. A country often stretches one a little.
_STRETCHED, _ELSEWHERE = 2.0, 20.0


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


def _in_small_units(crs: "CRS") -> bool:
    """Whether the system counts in metres or feet."""
    return crs.is_projected and crs.axis_info[0].unit_conversion_factor < 1000


def _like_degrees(east: Floats, north: Floats) -> Bools:
    return np.asarray((np.abs(east) <= 180) & (np.abs(north) <= 90))


def _unproject(east: Floats, north: Floats, crs: "CRS") -> tuple[Floats, Floats]:
    from pyproj import Transformer

    return Transformer.from_crs(crs, 4326, always_xy=True).transform(east, north)


def _degrees_beyond(east: Floats, north: Floats, crs: "CRS") -> float:
    """How far the typical place lies outside the region that `crs` is meant for; NaN if none."""
    region = crs.area_of_use
    if region is None or not np.isfinite(east).all():
        return np.nan
    width = (region.east - region.west) % 360 or 360
    from_middle = np.abs((east - region.west - width / 2 + 180) % 360 - 180)
    beyond = np.max([from_middle - width / 2, region.south - north, north - region.north], axis=0)
    return float(np.median(beyond))


def check_units(east: Floats, north: Floats, crs: "CRS", file: str, key: str) -> None:
    """Refuse degrees or kilometres under a system in metres or feet, which huddle at its origin."""
    if not (len(east) and _in_small_units(crs)):
        return
    huddled = max(np.abs(east).max(), np.abs(north).max()) <= _LARGEST_KM
    if _like_degrees(east, north).mean() > 0.5:
        look, remedy = "degrees", 'If they are, set crs = "EPSG:4326".'
    elif huddled and _degrees_beyond(*_unproject(1000 * east, 1000 * north, crs), crs) <= 0:
        look, remedy = "kilometres", "If they are, multiply them by 1,000."
    else:
        return
    message = (
        f"the coordinates, such as {east[0]:.6g} east and {north[0]:.6g} north, look like {look}, "
        f"but the unit of {crs.name} is the {crs.axis_info[0].unit_name}."
    )
    raise InputError(Problem(message, remedy, file, key=key))


def check_region(east: Floats, north: Floats, crs: "CRS", file: str, key: str) -> list[Problem]:
    """Compare places, now in degrees, with the region that their projected system is meant for.

    Feet that are taken for metres, or exchanged axes, land outside it.
    """
    beyond = _degrees_beyond(east, north, crs) if len(east) and crs.is_projected else np.nan
    if not beyond > _STRETCHED:
        return []
    message = (
        f"in {crs.name} the coordinates lie around latitude {np.median(north):.1f} and longitude "
        f"{np.median(east):.1f}, outside the region that it is meant for."
    )
    unit = crs.axis_info[0].unit_name
    remedy = f"Check `crs`, the order of the axes, and that the unit is the {unit}."
    problem = Problem(message, remedy, file, key=key)
    if beyond > _ELSEWHERE:
        raise InputError(problem)
    return [problem]


def check_override(given: str, own: str, file: str) -> list[Problem]:
    """A notice where the study's `crs` replaces another projection, which the file names."""
    from pyproj import CRS

    named, stated = CRS.from_user_input(own), parse_crs(given, "areas.crs")
    same = named.equals(stated, ignore_axis_order=True) or named.name == stated.name
    if same or not named.is_projected:  # some formats say degrees whatever they hold
        return []
    message = f"says that it is in {named.name}, and was read as {stated.name}."
    return [Problem(message, "Remove `crs` unless the file is wrong.", file, key="areas.crs")]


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
    system = None if crs is None else parse_crs(crs, f"{key}crs")
    unprojected = np.zeros(len(known), dtype=bool)
    # A file that is scored by its area codes is not refused for coordinates that it hardly needs.
    strict = bool(section) or "area" not in table
    if system is not None and _in_small_units(system):
        if strict:
            check_units(east[known], north[known], system, files_of(table), f"{key}crs")
        unprojected = known & _like_degrees(east, north)
        known &= ~unprojected
    north, east = np.where(known, north, np.nan), np.where(known, east, np.nan)
    if system is not None:
        east, north = (np.where(known, x, np.nan) for x in _unproject(east, north, system))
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
    notices = []
    if system is not None and strict:
        notices = check_region(east[known], north[known], system, files_of(table), f"{key}crs")
    in_degrees = (
        f"the coordinates look like degrees among those of {crs}, and were taken as missing."
    )
    message = "lies far from the other rows, and among them if latitude and longitude are swapped."
    return [
        *notices,
        *at_rows(table, unprojected, in_degrees, "Convert them.", key=f"{key}crs"),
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
