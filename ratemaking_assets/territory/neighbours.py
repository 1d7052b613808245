"""Which areas are neighbours: pairs within a radius, and areas that adjoin."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.core.ground import ground_xyz, plane_km

Shapes = NDArray[np.object_]

_TOUCH_DEGREES = 1e-5  # about a metre
_GAP_SHARE = 0.05  # of a polygon's width: a gap this narrow is a drawing error, not a strait
_SLIVER_COSINE = -0.5  # a triangle's side that faces more than 120 degrees passes another area


def located(areas: pd.DataFrame) -> Bools:
    """Which areas have coordinates."""
    if "latitude" not in areas:
        return np.zeros(len(areas), dtype=bool)
    return np.asarray(areas[["latitude", "longitude"]].notna().all(axis=1), dtype=bool)


def points_km(areas: pd.DataFrame) -> Floats:
    """A point per area, such that straight lines between them are km on the ground."""
    return ground_xyz(areas["latitude"], areas["longitude"])


def spacing_km(points: Floats) -> float:
    """The median distance from a point to the nearest other one; 1 km if there is no other."""
    distinct = np.unique(points.round(4), axis=0)
    if len(distinct) < 2:
        return 1.0
    return float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))


def pairs_within(points: Floats, radius_km: float) -> sparse.csr_array:
    """The distance of every pair of points i < j within the radius, as an upper triangle.

    Two areas on one point have an explicit zero, so read `.data` and `.indices`, not `!= 0`.
    """
    pairs = KDTree(points).query_pairs(radius_km, output_type="ndarray").astype(np.int32)
    first, second = np.ascontiguousarray(pairs.T)
    squared = np.zeros(len(first))
    for axis in np.ascontiguousarray(points.T):
        squared += (axis[first] - axis[second]) ** 2
    return sparse.csr_array((np.sqrt(squared), (first, second)), shape=(len(points),) * 2)


def radius_holding(points: Floats, neighbours: float) -> float:
    """The radius within which a point has this many others, on average, or all if fewer."""
    sample = points[np.linspace(0, len(points) - 1, min(len(points), 100)).astype(int)]
    distances = np.concatenate([np.linalg.norm(points - point, axis=1) for point in sample])
    if neighbours >= len(points) - 1:
        return max(float(np.linalg.norm(np.ptp(points, axis=0))) * 1.001, 1e-3)
    return max(float(np.quantile(distances, neighbours / len(points))), 1e-3)


@dataclass(frozen=True)
class Graph:
    """`matrix` is 1 where two areas adjoin; `bridges` lists the links that cross a gap."""

    matrix: sparse.csr_array
    bridges: pd.DataFrame


def adjacency(areas: pd.DataFrame) -> sparse.csr_array:
    """A symmetric 0/1 matrix, in the order of `areas`, that connects every located area.

    Polygons adjoin where they share a stretch of border, to within a metre; a shared corner is
    not enough. Points adjoin along their Delaunay triangulation. Islands are bridged to the
    nearest land. An area without coordinates has no neighbour.
    """
    return area_graph(areas).matrix


def area_graph(areas: pd.DataFrame) -> Graph:
    """The `adjacency` of the areas, with the links that were added across gaps."""
    index = np.flatnonzero(located(areas))
    links = bridges = np.empty((0, 2), dtype=np.int64)
    if len(index) > 1:
        known = areas.iloc[index]
        flat = plane_km(known["latitude"], known["longitude"])
        if "geometry" in known:
            shapes = np.array(known["geometry"], dtype=object)
            bare = shapely.is_missing(shapes) | shapely.is_empty(shapes)
            shapes[bare] = shapely.points(known[["longitude", "latitude"]].to_numpy(float)[bare])
            links = _sharing_a_border(shapes)
            bridges = _bridges(shapes, flat, links)
        else:
            links = _triangulation(flat)
    codes = areas["area"].to_numpy()
    table = pd.DataFrame({"area": codes[index[bridges[:, 0]]], "to": codes[index[bridges[:, 1]]]})
    return Graph(_symmetric(index[np.vstack([links, bridges])], len(areas)), table)


def _symmetric(links: Ints, size: int) -> sparse.csr_array:
    both = np.vstack([links, links[:, ::-1]]).astype(np.int32)
    matrix = sparse.csr_array((np.ones(len(both)), (both[:, 0], both[:, 1])), shape=(size, size))
    matrix.data[:] = 1.0
    return matrix


def _triangulation(flat: Floats) -> Ints:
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
    shared = _symmetric(edges, len(flat))[twins[:, 0]].tocoo()
    return np.vstack([edges, twins, np.column_stack([twins[shared.row, 1], shared.col])])


def _sharing_a_border(shapes: Shapes) -> Ints:
    size = len(shapes)
    # Most maps repeat a border's vertices on both sides, which settles most pairs cheaply.
    vertices, owner = shapely.get_coordinates(shapes, return_index=True)
    cells = np.rint(vertices * 1e6).astype(np.int64)
    vertex = pd.factorize(cells[:, 0] * 2**30 + cells[:, 1])[0]
    incidence = sparse.csr_array((np.ones(len(owner)), (owner, vertex)))
    incidence.data[:] = 1.0
    common = sparse.triu(incidence @ incidence.T, k=1).tocoo()
    certain = (common.row.astype(np.int64) * size + common.col)[common.data >= 2]

    boxes = shapely.bounds(shapes) + _TOUCH_DEGREES * np.array([-1, -1, 1, 1])
    first, second = shapely.STRtree(shapes).query(shapely.box(*boxes.T))
    overlap = np.minimum(boxes[first, 2:], boxes[second, 2:])
    overlap -= np.maximum(boxes[first, :2], boxes[second, :2])
    doubtful = (first < second) & (overlap.max(axis=1) > 5 * _TOUCH_DEGREES)
    doubtful &= ~np.isin(first * size + second, certain)
    first, second = first[doubtful], second[doubtful]
    near = shapely.dwithin(shapes[first], shapes[second], _TOUCH_DEGREES)
    first, second = first[near], second[near]
    involved, position = np.unique(second, return_inverse=True)
    grown = shapely.buffer(shapes[involved], _TOUCH_DEGREES, quad_segs=1)[position]
    along = shapely.length(shapely.intersection(shapes[first], grown)) > 30 * _TOUCH_DEGREES
    keys = np.concatenate([certain, (first * size + second)[along]])
    return np.column_stack(np.divmod(keys, size))


def _bridges(shapes: Shapes, flat: Floats, links: Ints) -> Ints:
    """Links between separate parts: across every narrow gap, then the shortest that join all."""
    count, part = connected_components(_symmetric(links, len(shapes)))
    if count == 1:
        return np.empty((0, 2), dtype=np.int64)
    edges = _triangulation(flat)
    edges = edges[part[edges[:, 0]] != part[edges[:, 1]]]
    gap = shapely.distance(shapes[edges[:, 0]], shapes[edges[:, 1]])
    width = np.sqrt(shapely.area(shapes))[edges].min(axis=1)
    narrow = (gap <= _GAP_SHARE * width) | (width == 0)

    ends = np.sort(part[edges], axis=1).astype(np.int64)
    by_gap = np.argsort(gap, kind="stable")
    shortest = by_gap[np.unique((ends[:, 0] * count + ends[:, 1])[by_gap], return_index=True)[1]]
    rank = np.argsort(by_gap)[shortest] + 1.0  # a weight that names its edge, and is never zero
    between = sparse.csr_array((rank, tuple(ends[shortest].T.astype(np.int32))), (count, count))
    narrow[by_gap[minimum_spanning_tree(between).data.astype(int) - 1]] = True
    return np.asarray(edges[narrow], dtype=np.int64)
