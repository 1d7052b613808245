"""Areas as flat shapes on a grid of whole numbers, for the drawn maps and the interactive one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.ground import centre_of, unbroken

_CELLS = 60  # across the map: areas with an empty cell between them are apart
_SHRINKS = 1.3
_FEW = 0.02  # of the areas


@dataclass(frozen=True)
class Outlines:
    """Rings of grid points, x east and y north. An area without a polygon is a ring of one point.

    Areas are numbered by their row. Outer rings run anticlockwise and holes clockwise.
    """

    points: np.ndarray  # a row per point, ring after ring
    ring_sizes: np.ndarray
    ring_areas: np.ndarray
    frame: tuple[float, float, float, float]  # west, south, east, north of the main body of areas
    outside: int  # areas that lie far beyond the frame, such as overseas territories


def outlines_of(areas: pd.DataFrame, *, steps: int) -> Outlines | None:
    """The areas on a grid that is `steps` across the frame; None if none has a place."""
    degrees, ring, ring_areas = _rings(areas)
    if not len(degrees):
        return None
    first = np.flatnonzero(np.diff(ring_areas[ring], prepend=-1))
    latitude, longitude = centre_of(degrees[first, 1], degrees[first, 0])
    east = unbroken((degrees[:, 0] - longitude + 180) % 360 - 180)  # across the date line too
    flat = np.column_stack([east * np.cos(np.radians(latitude)), degrees[:, 1] - latitude])

    near = _main_body(flat[first])
    if len(degrees) > len(first):  # only polygons show what is joined to what
        near &= ~_detached(flat, first, near)
    shown = flat[np.repeat(near, np.diff(first, append=len(flat)))]
    low, high = shown.min(axis=0), shown.max(axis=0)
    step = (float((high - low).max()) or 0.1) / steps
    grid = np.rint((flat - low) / step).astype(np.int64)

    keep = np.diff(ring, prepend=-1) != 0
    keep[1:] |= keep[:-1].copy()  # a polygon smaller than a step must not pass for a point
    keep[1:] |= (grid[1:, 0] != grid[:-1, 0]) | (grid[1:, 1] != grid[:-1, 1])
    width, height = (high - low) / step
    return Outlines(
        points=grid[keep],
        ring_sizes=np.bincount(ring[keep], minlength=len(ring_areas)),
        ring_areas=ring_areas,
        frame=(0.0, 0.0, float(width), float(height)),
        outside=int((~near).sum()),
    )


def _main_body(places: Floats) -> np.ndarray:
    """Which places lie within the span of the middle 96% of them, widened by itself each way."""
    if len(places) < 100:
        return np.ones(len(places), dtype=bool)
    low, high = np.quantile(places, [0.02, 0.98], axis=0)
    span = (high - low).max() or np.inf
    return np.asarray(((places >= low - span) & (places <= high + span)).all(axis=1))


def _detached(points: Floats, first: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Which areas lie apart, in a few groups that would each shrink the map of the rest by much.

    Alaska is such a group, and Corsica is not. `first` holds each area's first of the `points`.
    """
    from scipy import ndimage

    lows, highs = np.minimum.reduceat(points, first)[near], np.maximum.reduceat(points, first)[near]
    origin = lows.min(axis=0)
    cell = (highs.max(axis=0) - origin).max() / _CELLS or 1.0
    boxes = (np.hstack([lows - origin, highs - origin]) // cell).astype(int)
    land = np.zeros((_CELLS + 1, _CELLS + 1), dtype=bool)
    for west, south, east, north in np.unique(boxes, axis=0):
        land[west : east + 1, south : north + 1] = True
    group = ndimage.label(land, np.ones((3, 3)))[0][boxes[:, 0], boxes[:, 1]]
    main = group == np.bincount(group).argmax()

    def extent(areas: np.ndarray) -> float:
        return float((highs[areas].max(axis=0) - lows[areas].min(axis=0)).max())

    far = [n for n in np.unique(group) if extent(main | (group == n)) > _SHRINKS * extent(main)]
    detached = np.zeros(len(first), dtype=bool)
    detached[near] = np.isin(group, far)
    return detached if detached.mean() <= _FEW else np.zeros_like(detached)


def _rings(areas: pd.DataFrame) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Longitude and latitude of every vertex, each vertex's ring, and each ring's area."""
    degrees, ring, owner = np.empty((0, 2)), np.empty(0, dtype=int), np.empty(0, dtype=int)
    if "geometry" in areas:
        import shapely

        shapes = shapely.orient_polygons(np.asarray(areas["geometry"], dtype=object))
        parts, part_area = shapely.get_parts(shapes, return_index=True)
        rings, ring_part = shapely.get_rings(parts, return_index=True)
        degrees, ring = shapely.get_coordinates(rings, return_index=True)
        owner = part_area[ring_part]
    if "latitude" in areas and "longitude" in areas:
        places = areas[["longitude", "latitude"]].to_numpy(dtype=float, na_value=np.nan)
        bare = np.setdiff1d(np.flatnonzero(np.isfinite(places).all(axis=1)), owner)
        degrees = np.concatenate([degrees, places[bare]])
        ring = np.concatenate([ring, len(owner) + np.arange(len(bare))])
        owner = np.concatenate([owner, bare])
    return degrees, ring, owner
