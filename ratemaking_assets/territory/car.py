"""The adjacency smoother: a conditional autoregression, as in Besag, York and Mollié."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import splu

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.territory.experience import Experience
from ratemaking_assets.territory.latent import SD_BOUNDS, Field, LatentSmoother
from ratemaking_assets.territory.neighbours import adjacency


class AdjacencySmoother(LatentSmoother):
    """A field in which an area is normal about its k neighbours' mean, with variance sd² / k.

    It reads borders and not distances, so it smooths over fewer kilometres where areas are small.

    Args:
        trend: Standardised covariates, a row per area.
        graph: The areas' `adjacency`, if it is at hand.
    """

    def __init__(
        self, *, trend: pd.DataFrame | None = None, graph: sparse.csr_array | None = None
    ) -> None:
        super().__init__(trend=trend)
        self.graph = graph

    def _prepare(
        self, areas: pd.DataFrame, experience: Experience
    ) -> tuple[list[float], list[tuple[float, float]]]:
        self._graph = adjacency(areas) if self.graph is None else self.graph
        # The ridge makes the prior proper. On a map of one part it is small, and the level that it
        # frees is the intercept's. Several parts each vary about the intercept by twice sd, so
        # that an island with few claims is still drawn towards the rest.
        parts, part = connected_components(self._graph)
        ridge = (0.01 if parts == 1 else 0.25) / np.bincount(part)[part]
        diagonal = self._graph.sum(axis=1) + ridge
        structure = sparse.csc_array(sparse.diags_array(diagonal) - self._graph)
        self._order = np.argsort(_factorise(structure, "MMD_AT_PLUS_A").perm_c)
        self._structure = sparse.csc_array(structure[self._order][:, self._order])
        return [float(np.log(0.12))], [SD_BOUNDS]

    def _describe(self, theta: Floats) -> dict[str, float]:
        return {"neighbour_sd": float(np.exp(theta[0]))}

    def _field(self, theta: Floats, weight: Floats) -> Field:
        return _Markov(self._structure, self._order, float(np.exp(2 * theta[0])), weight)


def _factorise(matrix: sparse.csc_array, ordering: str) -> sparse.linalg.SuperLU:
    # A positive definite matrix needs no pivoting, and a map's is too sparse for panels.
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, ordering, diag_pivot_thresh=0, relax=1, panel_size=1, options=options)


class _Markov:
    """Works with R + sd²·W, where R is the graph's Laplacian in a fill-reducing `order`."""

    def __init__(
        self,
        structure: sparse.csc_array,
        order: np.typing.NDArray[np.intp],
        scale: float,
        weight: Floats,
    ) -> None:
        self._order, self._back, self._scale = order, np.argsort(order), scale
        self._matrix = sparse.csc_array(structure + sparse.diags_array(scale * weight[order]))
        self._factor = _factorise(self._matrix, "NATURAL")
        self.log_determinant = float(np.log(self._factor.U.diagonal()).sum())  # up to a constant

    def smooth(self, weighted: Floats, *, everywhere: bool = False) -> Floats:
        return np.asarray(self._scale * self._factor.solve(weighted[self._order])[self._back])

    def variance(self) -> Floats:
        return self._scale * inverse_diagonal(self._matrix)[self._back]

    def covariance(self, sources: Ints) -> Floats:
        rows = np.repeat(self._back, sources.shape[1])
        entries = inverse_entries(self._matrix, rows, self._back[sources.ravel()])
        return self._scale * entries.reshape(sources.shape)


def inverse_diagonal(matrix: sparse.csc_array) -> Floats:
    """The exact diagonal of the inverse of a sparse positive definite matrix."""
    every = np.arange(matrix.shape[0])
    return inverse_entries(matrix, every, every)


def inverse_entries(matrix: sparse.csc_array, rows: Ints, columns: Ints) -> Floats:
    """Exact entries of that inverse. The closer each pair lies on the graph, the less they cost."""
    parts, part = connected_components(matrix, directed=False)
    if parts == 1:
        return _connected_inverse_entries(matrix, rows, columns)
    # Right for a part of one area, and between parts.
    entries = np.where(rows == columns, 1 / matrix.diagonal()[rows], 0.0)
    within = np.where(part[rows] == part[columns], part[rows], -1)
    for number in np.flatnonzero(np.bincount(part) > 1):
        members, asked = np.flatnonzero(part == number), within == number
        ends = (np.searchsorted(members, end[asked]) for end in (rows, columns))
        entries[asked] = _connected_inverse_entries(matrix[members][:, members], *ends)
    return entries


def _connected_inverse_entries(matrix: sparse.csc_array, rows: Ints, columns: Ints) -> Floats:
    """`inverse_entries` on a connected graph.

    Sorted by steps from a far corner of the graph, the matrix is block tridiagonal, with blocks
    about √n wide on a map. One sweep forward and one back give the inverse's diagonal blocks.
    The sweep back also carries each later column for as long as an entry of it is still wanted.
    """
    pattern = abs(matrix)
    corner = int(shortest_path(pattern, unweighted=True, indices=0).argmax())
    steps = shortest_path(pattern, unweighted=True, indices=corner)
    order = np.argsort(steps, kind="stable")
    edges = [0, *(np.flatnonzero(steps[order][1:] != steps[order][:-1]) + 1), len(order)]
    blocks = [slice(start, end) for start, end in pairwise(edges)]
    banded = sparse.csr_array(matrix[order][:, order])
    links = [banded[after, before] for before, after in pairwise(blocks)]

    inverses: list[Floats] = []
    for number, block in enumerate(blocks):
        schur = banded[block, block].toarray()
        if number:
            schur -= links[number - 1] @ (links[number - 1] @ inverses[-1]).T
        inverses.append(linalg.inv(schur, check_finite=False))

    place = np.argsort(order)
    early, late = np.sort([place[rows], place[columns]], axis=0)
    first_wanted = np.arange(len(order))
    np.minimum.at(first_wanted, late, early)
    asked_by_block = np.split(np.argsort(early), np.searchsorted(np.sort(early), edges[1:-1]))

    entries = np.empty(len(rows))
    # `across` holds the inverse's rows of one block, at the columns `live`.
    across = covariance = inverses.pop()
    live = np.arange(blocks[-1].start, blocks[-1].stop)
    for number, block in reversed(list(enumerate(blocks))):
        if number < len(links):
            inverse = inverses.pop()
            carried = links[number] @ inverse
            covariance = inverse + carried.T @ covariance @ carried
            wanted = first_wanted[live] < block.stop
            across = np.hstack([covariance, -carried.T @ across[:, wanted]])
            live = np.append(np.arange(block.start, block.stop), live[wanted])
        asked = asked_by_block[number]
        entries[asked] = across[early[asked] - block.start, np.searchsorted(live, late[asked])]
    return entries
