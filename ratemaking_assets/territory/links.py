"""Links between places, each a pair of positions: along borders, by triangles and across gaps."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import Delaunay

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.core.ground import arc_km, ground_xyz, plane_km, unbroken

Shapes = NDArray[np.object_]

_TOUCH_DEGREES = 1e-5  # about a metre
_BORDER_DEGREES = 30 * _TOUCH_DEGREES  # around a contact: any less is a corner
_GAP_SHARE = 0.05  # of a polygon's width: a gap this narrow is a drawing error, not a strait
_SLIVER_COSINE = -0.5  # a triangle's side that faces more than 120 degrees passes another area


def symmetric(links: Ints, size: int) -> sparse.csr_array:
    """The 0/1 matrix that has each of the `links` both ways."""
    both = np.vstack([links, links[:, ::-1]]).astype(np.int32)
    matrix = sparse.csr_array((np.ones(len(both)), (both[:, 0], both[:, 1])), shape=(size, size))
    matrix.data[:] = 1.0
    return matrix


def triangulation(flat: Floats) -> Ints:
    """Delaunay's edges without the slivers along the coast. What remains is still connected."""
    distinct, first, group = np.unique(
        flat.round(4), axis=0, return_index=True, return_inverse=True
    )
    twins = np.column_stack([first[group], np.arange(len(flat))])
    twins = twins[twins[:, 0] != twins[:, 1]]
    if len(distinct) < 2:
        return np.asarray(twins, dtype=np.int64)
    # Three far corners let points on one line, or only two points, be triangulated as well.
    reach = 100 * np.ptp(distinct, axis=0).max()
    corners = distinct.mean(axis=0) + reach * np.array([[0, 1], [-0.9, -0.5], [0.9, -0.5]])
    padded = np.vstack([distinct, corners])
    mesh = Delaunay(padded)
    start, end, apex = (np.roll(mesh.simplices, turn, axis=1).ravel() for turn in range(3))
    left, right = padded[start] - padded[apex], padded[end] - padded[apex]
    cosine = (left * right).sum(axis=1) / np.hypot(*left.T) / np.hypot(*right.T)
    keys = np.minimum(start, end).astype(np.int64) * len(padded) + np.maximum(start, end)
    edges = np.column_stack(
        np.divmod(np.setdiff1d(keys, keys[cosine < _SLIVER_COSINE]), len(padded))
    )
    edges = np.vstack([edges, mesh.coplanar[:, [0, 2]]])  # points too close for Qhull to part
    edges = first[edges[edges.max(axis=1) < len(distinct)]]
    # Areas on one point share its neighbours, so that a zone can pass through either of them.
    shared = symmetric(edges, len(flat))[twins[:, 0]].tocoo()
    return np.vstack([edges, twins, np.column_stack([twins[shared.row, 1], shared.col])])


def lengths_km(points: Floats, links: Ints) -> Floats:
    """The length along the ground of each link between `points`, which are from `ground_xyz`."""
    return arc_km(np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1))


def parts_of(latitude: ArrayLike, longitude: ArrayLike, bridge_km: float | None) -> Ints:
    """Each point's part of the map, from 0. Steps of at most `bridge_km` join a part's points."""
    points = ground_xyz(latitude, longitude)
    if bridge_km is None or arc_km(np.linalg.norm(np.ptp(points, axis=0))) <= bridge_km:
        return np.zeros(len(points), dtype=np.int64)
    edges = triangulation(plane_km(latitude, longitude))
    short = edges[lengths_km(points, edges) <= bridge_km]
    return np.asarray(connected_components(symmetric(short, len(points)))[1], dtype=np.int64)


def across_date_line(shapes: Shapes) -> Shapes:
    """`shapes` with those on both sides of the date line moved next to one another."""
    degrees = shapely.get_coordinates(shapes)
    longitude = unbroken(degrees[:, 0])
    if np.array_equal(longitude, degrees[:, 0]):
        return shapes
    moved = shapely.set_coordinates(shapes.copy(), np.column_stack([longitude, degrees[:, 1]]))
    # The halves of a polygon that was cut along the line now share a side.
    halves = ~shapely.is_valid(moved) & ~shapely.is_missing(moved)
    moved[halves] = shapely.make_valid(moved[halves], method="structure")
    return np.asarray(moved, dtype=object)


def sharing_a_border(shapes: Shapes) -> Ints:
    """The polygons that share a stretch of border, and each point with the polygon it lies in."""
    size = len(shapes)
    certain = _sharing_a_side(shapes)
    tree = shapely.STRtree(shapes)
    boxes = shapely.bounds(shapes) + _TOUCH_DEGREES * np.array([-1, -1, 1, 1])
    first, second = tree.query(shapely.box(*boxes.T))
    overlap = np.minimum(boxes[first, 2:], boxes[second, 2:])
    overlap -= np.maximum(boxes[first, :2], boxes[second, :2])
    doubtful = (first < second) & (overlap.max(axis=1) > 5 * _TOUCH_DEGREES)
    doubtful &= ~np.isin(first * size + second, certain)
    first, second = first[doubtful], second[doubtful]
    near = shapely.dwithin(shapes[first], shapes[second], _TOUCH_DEGREES)
    first, second = first[near], second[near]
    involved, position = np.unique(second, return_inverse=True)
    grown = shapely.buffer(shapes[involved], _TOUCH_DEGREES, quad_segs=1)[position]
    # Each contact is measured alone, because many corners do not add up to a border.
    contacts, pair = shapely.get_parts(
        shapely.intersection(shapes[first], grown), return_index=True
    )
    along = np.unique(pair[shapely.length(contacts) > _BORDER_DEGREES])
    borders = np.divmod(np.concatenate([certain, (first * size + second)[along]]), size)

    points = np.flatnonzero(shapely.get_dimensions(shapes) == 0)
    point, host = tree.query(shapes[points], predicate="intersects")
    hosted = np.column_stack([points[point], host])[shapely.get_dimensions(shapes[host]) == 2]
    return np.vstack([np.column_stack(borders), hosted])


def _sharing_a_side(shapes: Shapes) -> Ints:
    """The polygons i < j with a side in common, as i * len(shapes) + j.

    Most maps repeat a border's vertices on both sides, which settles most pairs cheaply.
    """
    parts, owner = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    cells = np.rint(vertices * 1e6).astype(np.int64)
    vertex = pd.factorize(cells[:, 0] * 2**30 + cells[:, 1])[0]
    starts = np.flatnonzero((ring[:-1] == ring[1:]) & (vertex[:-1] != vertex[1:]))
    ends = np.sort(np.column_stack([vertex[starts], vertex[starts + 1]]), axis=1)
    side = pd.factorize(ends[:, 0] * len(vertex) + ends[:, 1])[0]
    incidence = sparse.csr_array(
        (np.ones(len(side)), (owner[part[ring[starts]]], side)), shape=(len(shapes), len(side))
    )
    common = sparse.triu(incidence @ incidence.T, k=1).tocoo()
    return np.asarray(common.row.astype(np.int64) * len(shapes) + common.col, dtype=np.int64)


def crossings(
    shapes: Shapes, flat: Floats, links: Ints, points: Floats | None
) -> tuple[Ints, Floats, Bools]:
    """Ways between the parts that `links` leave apart: every narrow gap, and the shortest others.

    Args:
        shapes: Each place's polygon or point, in degrees.
        flat: Their centres, from `plane_km`.
        links: The pairs that already adjoin.
        points: Their centres from `ground_xyz`, if gaps are to be measured between these.

    Returns:
        The pairs; the km across each; and which of them are needed to join all parts.
    """
    count, part = connected_components(symmetric(links, len(shapes)))
    if count == 1:
        return np.empty((0, 2), dtype=np.int64), np.empty(0), np.empty(0, dtype=bool)
    edges = triangulation(flat)
    edges = edges[part[edges[:, 0]] != part[edges[:, 1]]]
    lines = shapely.shortest_line(shapes[edges[:, 0]], shapes[edges[:, 1]])
    if points is None:
        longitude, latitude = shapely.get_coordinates(lines).T
        km = lengths_km(ground_xyz(latitude, longitude), np.arange(len(latitude)).reshape(-1, 2))
    else:
        km = lengths_km(points, edges)
    width = np.sqrt(shapely.area(shapes))[edges].min(axis=1)
    # A point that lies in no polygon has no borders, and takes all the areas around it.
    alone = np.bincount(part)[part] == 1
    loose = ((shapely.get_dimensions(shapes) == 0) & alone)[edges].any(axis=1)
    narrow = (shapely.length(lines) <= _GAP_SHARE * width) | loose

    ends = np.sort(part[edges], axis=1).astype(np.int64)
    by_gap = np.argsort(km, kind="stable")
    shortest = by_gap[np.unique((ends[:, 0] * count + ends[:, 1])[by_gap], return_index=True)[1]]
    rank = np.argsort(by_gap)[shortest] + 1.0  # a weight that names its edge, and is never zero
    between = sparse.csr_array((rank, tuple(ends[shortest].T.astype(np.int32))), (count, count))
    needed = np.zeros(len(edges), dtype=bool)
    needed[by_gap[minimum_spanning_tree(between).data.astype(int) - 1]] = True
    kept = narrow | needed
    return np.asarray(edges[kept], dtype=np.int64), km[kept], needed[kept]
