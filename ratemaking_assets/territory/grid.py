"""Areas for a portfolio without postcodes: square cells that are finer where exposure is dense.

A cell is a Web Mercator map tile and its code is "q" followed by the tile's quadkey, so the codes
alone say where every cell lies. `locate` needs only NumPy, which keeps scoring light.
"""

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.errors import InputError, Problem

if TYPE_CHECKING:
    import pandas as pd
    import shapely

_DEPTH = 24  # tiles of about two metres
_MAX_LATITUDE = 85.0511
_EQUATOR_KM = 40_075.0


def locate(
    areas: "pd.DataFrame | Iterable[str]", latitude: ArrayLike, longitude: ArrayLike
) -> NDArray[np.object_]:
    """Find the cell that holds each point.

    Args:
        areas: The grid, or just its codes.
        latitude: Each point's, in degrees.
        longitude: Likewise.

    Returns:
        Each point's cell, or None outside the grid or without coordinates.

    >>> locate(["q120", "q121"], [50.8, 50.8, -33.9], [4.4, 71.4, 18.4]).tolist()
    ['q120', 'q121', None]
    """
    listed = areas["area"] if hasattr(areas, "columns") else areas  # type: ignore[index]
    cells = sorted((int(code[1:].ljust(_DEPTH, "0"), 4), str(code)) for code in listed)
    starts = np.array([start for start, _ in cells], dtype=np.int64)
    ends = starts + np.array([4 ** (_DEPTH + 1 - len(code)) for _, code in cells], dtype=np.int64)
    x, y, valid = _project(latitude, longitude)
    keys = _interleave(x, y)
    cell = np.searchsorted(starts, keys, side="right") - 1
    inside = valid & (cell >= 0) & (keys < ends[cell])
    codes = np.array([*(code for _, code in cells), None], dtype=object)
    return codes[np.where(inside, cell, -1)]


def is_cell(code: str) -> bool:
    """Whether `code` is that of a cell of some grid."""
    return re.fullmatch(f"q[0-3]{{1,{_DEPTH}}}", code) is not None


def build_grid(
    latitude: ArrayLike,
    longitude: ArrayLike,
    exposure: ArrayLike,
    *,
    max_exposure: float | None = None,
    min_km: float = 0.25,
    bridge_km: float | None = None,
    within: Iterable[str] = (),
) -> "pd.DataFrame":
    """Lay a grid over the points' hull. Claims play no part in it.

    Args:
        latitude: Each point's, in degrees.
        longitude: Likewise.
        exposure: Each point's exposure.
        max_exposure: A cell is cut in four while it holds more. Default: the square root of the
            total, and at least 25.
        min_km: The least width of a cell.
        bridge_km: Groups of points that are further apart each have a hull of their own, with no
            cells between them.
        within: Cells of an earlier grid, whose borders no cell crosses.

    Returns:
        The cells, as canonical areas.
    """
    import geopandas as gpd
    import shapely

    x, y, valid = _project(latitude, longitude)
    if not valid.any():
        remedy = "Give latitude and longitude in degrees."
        raise InputError(Problem("no policy has usable coordinates.", remedy, key="policies"))
    weight = np.broadcast_to(np.asarray(exposure, dtype=float), valid.shape)[valid]
    # Whole numbers add up to the same total in any row order.
    units = np.rint(np.where(np.isfinite(weight) & (weight > 0), weight, 0) * 1e4).astype(np.int64)
    x, y = x[valid], y[valid]
    keys = _interleave(x, y)
    order = np.argsort(keys)
    keys, running = keys[order], np.concatenate([[0], np.cumsum(units[order])])
    limit = 1e4 * (max_exposure or max(25.0, float(np.sqrt(running[-1] / 1e4))))

    hulls, coarsest = zip(*(_hull(x[at], y[at]) for at in _parts(x, y, bridge_km)), strict=True)
    land = shapely.STRtree(hulls)

    were_cut = {code[:end] for code in within for end in range(2, len(code))}
    codes: list[str] = []
    boxes = []
    left = top = np.zeros(1, dtype=np.int64)
    coarse = np.ones(1, dtype=bool)
    for level in range(1, _DEPTH + 1):
        side = 2 ** (_DEPTH - level)
        left = (left[:, None] + side * np.array([0, 1, 0, 1])).ravel()
        top = (top[:, None] + side * np.array([0, 0, 1, 1])).ravel()
        # A cell is cut down to the coarsest level of each hull that it touches, and only such
        # cells can have quarters that lie off the land.
        cell, hull = land.query(shapely.box(left, top, left + side, top + side), "intersects")
        due = np.zeros(len(left), dtype=np.int64)
        np.maximum.at(due, cell, np.array(coarsest)[hull])
        kept = (due > 0) | ~np.repeat(coarse, 4)
        left, top, coarse = left[kept], top[kept], level < due[kept]
        start = _interleave(left, top)
        held = np.diff(running[np.searchsorted(keys, [start, start + side**2])], axis=0)[0]
        width_km = _EQUATOR_KM / 2**level * np.cos(np.radians(_latitude(top + side / 2)))
        cut = ((held > limit) | coarse) & (width_km >= 2 * min_km) & (level < _DEPTH)
        names = np.array(["q" + np.base_repr(key, 4).zfill(level) for key in start // side**2])
        cut |= np.array([name in were_cut for name in names], dtype=bool)
        codes += names[~cut].tolist()
        boxes.append(np.column_stack([left, top, left + side, top + side])[~cut])
        left, top, coarse = left[cut], top[cut], coarse[cut]
        if not cut.any():
            break

    corners = np.vstack(boxes)
    west, east = (corners[:, [0, 2]] * 360 / 2**_DEPTH - 180).T
    north, south = _latitude(corners[:, [1, 3]]).T
    band = np.sin(np.radians(north)) - np.sin(np.radians(south))
    columns = {
        "area": codes,
        "latitude": (north + south) / 2,
        "longitude": (west + east) / 2,
        "area_km2": 6371.0**2 * np.radians(east - west) * band,
    }
    grid = gpd.GeoDataFrame(columns, geometry=shapely.box(west, south, east, north), crs=4326)
    return grid.sort_values("area", ignore_index=True)


def _parts(x: Ints, y: Ints, bridge_km: float | None) -> Iterator[Bools]:
    """Which points are in each part of the map. The date line parts them too, as it does tiles."""
    from ratemaking_assets.territory.links import parts_of

    block = 2 ** (_DEPTH - 12)  # at most 10 km, which is fine enough to find an ocean
    blocks, block_of = np.unique(x // block * 2**_DEPTH + y // block, return_inverse=True)
    across, down = (np.array(np.divmod(blocks, 2**_DEPTH)) + 0.5) * block
    part = parts_of(_latitude(down), across * 360 / 2**_DEPTH - 180, bridge_km)[block_of]
    west = x < 2**_DEPTH // 2
    for number in range(part.max() + 1):
        members = part == number
        straddles = np.ptp(x[members]) > 2**_DEPTH // 2
        yield from (members & west, members & ~west) if straddles else (members,)


def _hull(x: Ints, y: Ints) -> tuple["shapely.Geometry", int]:
    """The land around some points, and the level at which about eight cells span it."""
    import shapely

    extent = max(int(np.ptp(x)), int(np.ptp(y)), 2**10)
    coarsest = int(np.clip(np.ceil(np.log2(8 * 2**_DEPTH / extent)), 1, _DEPTH))
    block = 2 ** max(_DEPTH - coarsest - 3, 0)
    occupied = np.unique(x // block * 2**_DEPTH + y // block)
    centres = (np.column_stack(np.divmod(occupied, 2**_DEPTH)) + 0.5) * block
    return shapely.multipoints(centres).convex_hull.buffer(2 * block), coarsest


def _project(latitude: ArrayLike, longitude: ArrayLike) -> tuple[Ints, Ints, Bools]:
    """The column and row of the finest tile under each point, and which points have one."""
    lat, lon = np.asarray(latitude, dtype=float), np.asarray(longitude, dtype=float)
    valid = (np.abs(lat) < _MAX_LATITUDE) & (np.abs(lon) <= 180)
    across = (np.where(valid, lon, 0) / 360 + 0.5) % 1
    down = 0.5 - np.arcsinh(np.tan(np.radians(np.where(valid, lat, 0)))) / (2 * np.pi)
    return (across * 2**_DEPTH).astype(np.int64), (down * 2**_DEPTH).astype(np.int64), valid


def _latitude(row: ArrayLike) -> Floats:
    down = np.asarray(row, dtype=float) / 2**_DEPTH
    return np.asarray(np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * down)))))


def _interleave(x: Ints, y: Ints) -> Ints:
    """The quadkey as a number: the bits of x and y in turn."""
    for shift, mask in (
        (16, 0x0000FFFF0000FFFF),
        (8, 0x00FF00FF00FF00FF),
        (4, 0x0F0F0F0F0F0F0F0F),
        (2, 0x3333333333333333),
        (1, 0x5555555555555555),
    ):
        x, y = (x | x << shift) & mask, (y | y << shift) & mask
    return x | y << 1
