"""Areas as flat shapes on a grid of whole numbers, for the drawn maps and the interactive one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.ground import centre_of, unbroken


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
