"""Where a map's zones meet, and where their numbers go."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.core.zone_labels import zone_name
from ratemaking_assets.report.outlines import Outlines

_NOWHERE = -1
_PROBE = 0.03  # of a polygon's width: how far beyond an unshared edge to look for a neighbour


@dataclass(frozen=True)
class Mosaic:
    """The polygons of some `Outlines`, and which of them lie on the two sides of each edge.

    An edge runs from one of the outlines' points to the next.
    """

    polygons: np.ndarray
    areas: Ints  # each polygon's area
    edges: Ints  # each edge's first point
    inside: Ints  # by edge, a polygon
    outside: Ints  # by edge, a polygon, or -1 on a coast


@dataclass(frozen=True)
class Zoning:
    """The borders and numbers of one set of zones.

    `runs` has a row for each stretch of border: its first point in the outlines, and its number of
    points. `labels` has `x, y, zone, width, main, text` for each unbroken patch of a zone. Each
    zone's largest patch is its main one; those come first, and then the others by falling width.
    """

    runs: Ints
    labels: pd.DataFrame


def mosaic_of(outlines: Outlines) -> Mosaic | None:
    """The mosaic of `outlines`; None if they have only points."""
    import shapely

    sizes = outlines.ring_sizes
    ring = np.repeat(np.arange(len(sizes)), sizes)
    whole = np.flatnonzero(sizes >= 4)  # the others are points, or smaller than the grid's step
    points = np.flatnonzero(sizes[ring] >= 4)
    if not len(points):
        return None
    ring = np.searchsorted(whole, ring[points])
    rings = shapely.linearrings(outlines.points[points], indices=ring)
    ring_areas = outlines.ring_areas[whole]
    outer = shapely.is_ccw(rings) | (np.diff(ring_areas, prepend=-1) != 0)
    ring_polygon = np.cumsum(outer) - 1  # holes follow their outer ring
    polygons = shapely.polygons(rings, indices=ring_polygon)

    goes_on = np.flatnonzero(ring[:-1] == ring[1:])
    edges, inside = points[goes_on], ring_polygon[ring[goes_on]]
    outside = _sharing(outlines.points, edges, inside)
    # Neighbours that were drawn or simplified one by one do not have the same vertices.
    lone = np.flatnonzero(outside == _NOWHERE)
    outside[lone] = _beyond(outlines.points, edges[lone], inside[lone], polygons)
    return Mosaic(polygons, ring_areas[outer], edges, inside, outside)


def _sharing(points: Ints, edges: Ints, inside: Ints) -> Ints:
    """For each edge, the other polygon that has an edge between the same two points."""
    vertex = pd.factorize(points[:, 0] * 2**32 + points[:, 1])[0]
    start, end = vertex[edges], vertex[edges + 1]
    key = np.minimum(start, end) * len(points) + np.maximum(start, end)
    order = np.argsort(key, kind="stable")
    twin = np.flatnonzero(np.diff(key[order]) == 0)
    outside = np.full(len(edges), _NOWHERE)
    outside[order[twin]], outside[order[twin + 1]] = inside[order[twin + 1]], inside[order[twin]]
    return outside


def _beyond(points: Ints, edges: Ints, inside: Ints, polygons: np.ndarray) -> Ints:
    """For each edge, the polygon that lies just outside its middle."""
    import shapely

    start, along = points[edges], points[edges + 1] - points[edges]
    outwards = along[:, ::-1] * [1, -1] / np.hypot(*along.T).clip(min=1)[:, None]  # to the right
    widths = np.sqrt(shapely.area(polygons))
    reach = np.maximum(_PROBE * np.minimum(widths, np.median(widths)), 1.0)[inside]
    probes = shapely.points(start + along / 2 + outwards * reach[:, None])
    polygon, probe = shapely.STRtree(probes).query(polygons, predicate="contains")
    outside = np.full(len(edges), _NOWHERE)
    outside[probe] = polygon
    return outside


def zoning_of(mosaic: Mosaic, zones: np.ndarray, names: Sequence[str] = ()) -> Zoning:
    """The borders and numbers for `zones`, which holds each area's zone or NaN.

    Zone n is written as `names[n - 1]`, or else as its number.
    """
    zone = np.nan_to_num(zones, nan=-1)[mosaic.areas]
    inland = mosaic.outside != _NOWHERE
    alike = inland & (zone[mosaic.inside] == zone[mosaic.outside])
    border = mosaic.edges[~alike & (mosaic.inside > mosaic.outside)]  # from one side only
    first = np.flatnonzero(np.diff(border, prepend=-2) != 1)
    runs = np.column_stack([border[first], np.diff(first, append=len(border)) + 1])
    labels = _labels(mosaic, zone, alike)
    texts = [zone_name(number, names) for number in labels["zone"]]
    return Zoning(runs, labels.assign(text=texts))


def _labels(mosaic: Mosaic, zone: np.ndarray, alike: np.ndarray) -> pd.DataFrame:
    """A number for each patch, in a large polygon near the patch's middle."""
    import shapely
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    count = len(zone)
    pairs = (mosaic.inside[alike], mosaic.outside[alike])
    links = sparse.coo_array((np.ones(alike.sum()), pairs), shape=(count, count))
    patch = connected_components(links, directed=False)[1]
    size = np.maximum(shapely.area(mosaic.polygons), 1.0)
    west, south, east, north = shapely.bounds(mosaic.polygons).T
    x, y, total = (west + east) / 2, (south + north) / 2, np.bincount(patch, size)
    middle_x, middle_y = np.bincount(patch, size * x) / total, np.bincount(patch, size * y) / total
    off_centre = np.hypot(x - middle_x[patch], y - middle_y[patch]) - np.sqrt(size)
    chosen = pd.Series(off_centre).groupby(patch).idxmin().to_numpy()
    spots = shapely.point_on_surface(mosaic.polygons[chosen])
    labels = pd.DataFrame({"x": shapely.get_x(spots), "y": shapely.get_y(spots)})
    labels = labels.assign(zone=zone[chosen], width=np.sqrt(total)).dropna().round().astype(int)
    labels = labels[labels["zone"] >= 0].sort_values("width", ascending=False, kind="stable")
    labels["main"] = ~labels["zone"].duplicated()
    return labels.sort_values("main", ascending=False, kind="stable", ignore_index=True)
