"""What the forests are made of: numbers for the factors, and bagged regression trees."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.bagging import Matrix, regression_tree
from ratemaking_assets.core.levels import finite, level_codes

_PRIOR_CLAIMS = 20  # a level's mean is shrunk towards the overall mean by this many claims
_SMALLEST_LEAF = 5


def feature_names(claims: pd.DataFrame, factors: Factors) -> tuple[str, ...]:
    place = ("latitude", "longitude") if "latitude" in claims and "longitude" in claims else ()
    return (*factors.names, *place)


class Features:
    """Factors as numbers. Levels are ordered by their mean response, as ranger can order them.

    A missing number sorts below all others, or counts as the median if training had none. An
    unseen level counts as average.
    """

    def __init__(self, claims: pd.DataFrame, factors: Factors, y: Floats, weight: Floats) -> None:
        self.names = feature_names(claims, factors)
        self._levels: dict[str, dict[str, float]] = {}
        self._numbers: dict[str, tuple[Floats, float]] = {}
        excess = weight * (y - np.average(y, weights=weight))
        for name in self.names:
            if name in factors.categorical:
                codes, labels = level_codes(claims[name])
                mass = np.bincount(codes, weight, len(labels))
                means = np.bincount(codes, excess, len(labels)) / (mass + _PRIOR_CLAIMS)
                scaled = means / (np.abs(means).max() or 1.0)
                self._levels[name] = dict(zip(labels, scaled.tolist(), strict=True))
            else:
                x = finite(claims[name])
                known = x[~np.isnan(x)]
                values = np.unique(known) if len(known) else np.zeros(1)
                middle = float(np.searchsorted(values, np.median(known))) if len(known) else 0.0
                self._numbers[name] = (values, -1.0 if len(known) < len(x) else middle)

    def matrix(self, rows: pd.DataFrame) -> Matrix:
        """Numbers go in as ranks, which single precision holds whatever their scale."""
        matrix = np.zeros((len(rows), max(len(self.names), 1)), dtype=np.float32)
        for column, name in enumerate(self.names):
            if name in self._levels:
                codes, labels = level_codes(rows[name])
                matrix[:, column] = np.array([self._levels[name].get(x, 0) for x in labels])[codes]
            else:
                x, (values, missing) = finite(rows[name]), self._numbers[name]
                ranks = np.interp(x, values, np.arange(len(values)))
                matrix[:, column] = np.where(np.isnan(x), missing, ranks)
        return matrix


@dataclass(frozen=True)
class Tree:
    """A fitted tree. A bootstrap repeats rows: each distinct one stands for `repeats` draws."""

    nodes: Any  # scikit-learn's Tree
    repeats: float

    def leaves(self, matrix: Matrix) -> Ints:
        return np.asarray(self.nodes.apply(matrix))

    def predict(self, matrix: Matrix) -> Floats:
        return np.asarray(self.nodes.value[:, 0, 0][self.leaves(matrix)])

    def pruned_values(self, node_size: int) -> Floats:
        """Each node's prediction had the tree stopped at nodes of under `node_size` draws."""
        nodes = self.nodes
        small = nodes.n_node_samples < _distinct_rows(node_size, self.repeats)
        cut = np.flatnonzero(small & (nodes.children_left >= 0))
        source = np.arange(nodes.node_count)
        source[nodes.children_left[cut]] = source[nodes.children_right[cut]] = cut
        while not np.array_equal(higher := source[source], source):
            source = higher
        return np.asarray(nodes.value[:, 0, 0][source])


def grow(
    matrix: Matrix,
    y: Floats,
    weight: Floats,
    times: Ints,
    *,
    m: int,
    node_size: int,
    rng: np.random.Generator,
) -> Tree:
    """A least-squares tree on rows drawn so many `times` each, trying `m` factors at each split.

    As in ranger, a node of under `node_size` draws is not split.
    """
    rows = np.flatnonzero(times)
    repeats = int(times.sum()) / len(rows)
    nodes = regression_tree(
        np.asfortranarray(matrix[rows]),
        y[rows],
        times[rows] * weight[rows],
        max_features=min(m, matrix.shape[1]),
        min_samples_split=_distinct_rows(node_size, repeats),
        min_samples_leaf=_SMALLEST_LEAF,
        random_state=int(rng.integers(2**31)),
    )
    return Tree(nodes, repeats)


def _distinct_rows(node_size: int, repeats: float) -> int:
    return max(2, round(node_size / repeats))
