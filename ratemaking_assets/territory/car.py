"""The adjacency smoother: a conditional autoregression, as in Besag, York and Mollié."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import splu

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.territory.experience import Experience
from ratemaking_assets.territory.latent import SD_BOUNDS, Field, LatentSmoother
from ratemaking_assets.territory.neighbours import adjacency


class AdjacencySmoother(LatentSmoother):
    """A field in which an area is normal about its k neighbours' mean, with variance sd² / k.

    It reads borders and not distances, so it smooths over fewer kilometres where areas are small.
    `graph` is the areas' `adjacency`, if already known. `trend` holds standardised covariates.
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


def inverse_diagonal(matrix: sparse.csc_array) -> Floats:
    """The exact diagonal of the inverse of a sparse positive definite matrix."""
    parts, part = connected_components(matrix, directed=False)
    if parts == 1:
        return _connected_inverse_diagonal(matrix)
    diagonal = np.asarray(1 / matrix.diagonal(), dtype=float)  # right for a part of one area
    for number in np.flatnonzero(np.bincount(part) > 1):
        members = np.flatnonzero(part == number)
        diagonal[members] = _connected_inverse_diagonal(matrix[members][:, members])
    return diagonal


def _connected_inverse_diagonal(matrix: sparse.csc_array) -> Floats:
    """`inverse_diagonal` on a connected graph.

    Sorted by steps from a far corner of the graph, the matrix is block tridiagonal, with blocks
    about √n wide on a map. One sweep forward and one back give the inverse's diagonal blocks.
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
    diagonal = np.empty(len(order))
    covariance = inverses.pop()
    diagonal[order[blocks[-1]]] = np.diag(covariance)
    for block, link in zip(blocks[-2::-1], links[::-1], strict=True):
        inverse = inverses.pop()
        carried = link @ inverse
        covariance = inverse + carried.T @ covariance @ carried
        diagonal[order[block]] = np.diag(covariance)
    return diagonal
