"""What the forests are made of: numbers for the factors, and bagged regression trees."""

from collections.abc import Mapping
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
_FEW_LEVELS = 6  # so few can be put in order without fitting the noise
_FOLDS = 5


def feature_names(claims: pd.DataFrame, factors: Factors) -> tuple[str, ...]:
    place = ("latitude", "longitude") if "latitude" in claims and "longitude" in claims else ()
    return (*factors.names, *place)


class Features:
    """Factors as numbers. They owe nothing to the amounts: each tree orders the levels itself.

    A missing number sorts below all others, or counts as the median if training had none. A level
    is its position among those of training, and an unseen one comes after them.
    """

    def __init__(self, claims: pd.DataFrame, factors: Factors) -> None:
        self.names = feature_names(claims, factors)
        self._levels: dict[str, dict[str, int]] = {}
        self._numbers: dict[str, tuple[Floats, float]] = {}
        for name in self.names:
            if name in factors.categorical:
                codes, labels = level_codes(claims[name])
                seen = sorted({labels[code] for code in np.unique(codes)})
                self._levels[name] = {label: position for position, label in enumerate(seen)}
            else:
                x = finite(claims[name])
                known = x[~np.isnan(x)]
                values = np.unique(known) if len(known) else np.zeros(1)
                middle = float(np.searchsorted(values, np.median(known))) if len(known) else 0.0
                self._numbers[name] = (values, -1.0 if len(known) < len(x) else middle)

    @property
    def levels(self) -> dict[int, int]:
        """By column of the matrix, the number of levels of each categorical factor."""
        return {self.names.index(name): len(seen) for name, seen in self._levels.items()}

    def matrix(self, rows: pd.DataFrame) -> Matrix:
        """Numbers go in as ranks, which single precision holds whatever their scale."""
        matrix = np.zeros((len(rows), max(len(self.names), 1)), dtype=np.float32)
        for column, name in enumerate(self.names):
            if name in self._levels:
                codes, labels = level_codes(rows[name])
                seen = self._levels[name]
                matrix[:, column] = np.array([seen.get(x, len(seen)) for x in labels])[codes]
            else:
                x, (values, missing) = finite(rows[name]), self._numbers[name]
                ranks = np.interp(x, values, np.arange(len(values)))
                matrix[:, column] = np.where(np.isnan(x), missing, ranks)
        return matrix


@dataclass(frozen=True)
class Tree:
    """A fitted tree. A bootstrap repeats rows: each distinct one stands for `repeats` draws.

    `scores` has, by column of a categorical factor, the number that stands for each level.
    """

    nodes: Any  # scikit-learn's Tree
    repeats: float
    scores: Mapping[int, Matrix]

    def leaves(self, matrix: Matrix) -> Ints:
        scored = matrix.copy()
        for column, scores in self.scores.items():
            scored[:, column] = scores[matrix[:, column].astype(np.int64)]
        return np.asarray(self.nodes.apply(scored))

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
    levels: Mapping[int, int],
    policy: Ints,
    m: int,
    node_size: int,
    rng: np.random.Generator,
) -> Tree:
    """A least-squares tree on rows drawn so many `times` each, trying `m` factors at each split.

    As in ranger, a node of under `node_size` draws is not split. `levels` is `Features.levels`,
    and `policy` numbers each row's policy from 0. Levels are ordered by the rows drawn alone, so
    the tree knows nothing of the others.
    """
    rows = np.flatnonzero(times)
    repeats = int(times.sum()) / len(rows)
    drawn, y, weight = np.asfortranarray(matrix[rows]), y[rows], times[rows] * weight[rows]
    scores = {}
    for column, count in levels.items():
        fold = None
        if count > _FEW_LEVELS:
            fold = rng.integers(_FOLDS, size=policy.max() + 1)[policy[rows]]
        level = drawn[:, column].astype(np.int64)
        scores[column], drawn[:, column] = _level_scores(level, count, y, weight, fold)
    nodes = regression_tree(
        drawn,
        y,
        weight,
        max_features=min(m, matrix.shape[1]),
        min_samples_split=_distinct_rows(node_size, repeats),
        min_samples_leaf=_SMALLEST_LEAF,
        random_state=int(rng.integers(2**31)),
    )
    return Tree(nodes, repeats, scores)


def _level_scores(
    level: Ints, count: int, y: Floats, weight: Floats, fold: Ints | None
) -> tuple[Matrix, Matrix]:
    """Each level's shrunk mean response, with 0 for an unseen level; then each row's.

    With `fold`, a row's comes from the other folds. A thin level's mean is mostly its own rows'
    noise, which a tree would otherwise take for the strongest of factors.
    """
    excess = y - np.average(y, weights=weight)
    excess = weight * excess / (np.abs(excess).mean() or 1.0)  # single precision, in any currency
    total, mass = np.bincount(level, excess, count + 1), np.bincount(level, weight, count + 1)
    scores = (total / (mass + _PRIOR_CLAIMS)).astype(np.float32)
    if fold is None:
        return scores, scores[level]
    cell = level * _FOLDS + fold
    others = total[level] - np.bincount(cell, excess)[cell]
    others_mass = mass[level] - np.bincount(cell, weight)[cell]
    return scores, (others / (others_mass + _PRIOR_CLAIMS)).astype(np.float32)


def _distinct_rows(node_size: int, repeats: float) -> int:
    return max(2, round(node_size / repeats))
