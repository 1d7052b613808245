"""Random forests on S and on log S."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.errors import InputError
from ratemaking_assets.severity.claims import severity_of
from ratemaking_assets.severity.smearing import Smearing, smear
from ratemaking_assets.severity.trees import Features, Tree, grow

_BATCH = 20


@dataclass(frozen=True)
class ForestShape:
    """`trees` trees, each on a bootstrap sample of at most `draws` rows (None: no limit).

    A split tries `m` factors, and a node of under `node_size` rows is not split.
    """

    m: int = 3
    node_size: int = 200
    trees: int = 200
    draws: int | None = None

    def __post_init__(self) -> None:
        if min(self.m, self.node_size, self.trees, 1 if self.draws is None else self.draws) < 1:
            raise InputError("a forest's m, node_size, trees and draws must be at least 1.")

    def describe(self) -> str:
        return f"m = {self.m}, node size {self.node_size:,}, {self.trees:,} trees"


class SeverityForest:
    """A forest on S or, with `log`, on log S, smeared with its out-of-bag residuals.

    `out_of_bag_` has each training row's prediction, on the forest's own scale, by the trees that
    did not draw it.
    """

    def __init__(
        self,
        factors: Factors,
        shape: ForestShape | None = None,
        *,
        log: bool = False,
        seed: int = 0,
    ) -> None:
        self.factors, self.shape, self.log, self.seed = factors, shape or ForestShape(), log, seed

    def fit(self, claims: pd.DataFrame) -> Self:
        amount, weight = severity_of(claims)
        y = np.log(amount) if self.log else amount
        self.features_ = Features(claims, self.factors, y, weight)
        matrix, shape, seed, n = self.features_.matrix(claims), self.shape, self.seed, len(y)

        def batch(first: int) -> tuple[list[Tree], Floats, Floats]:
            trees, total, votes = [], np.zeros(n), np.zeros(n)
            for number in range(first, min(first + _BATCH, shape.trees)):
                rng = np.random.default_rng([seed, number])
                drawn = rng.integers(n, size=min(n, shape.draws or n))
                tree = grow(matrix, y, weight, drawn, m=shape.m, node_size=shape.node_size, rng=rng)
                unseen = np.bincount(drawn, minlength=n) == 0
                total[unseen] += tree.predict(matrix[unseen])
                votes += unseen
                trees.append(tree)
            return trees, total, votes

        label = f"Growing the forest on {'log S' if self.log else 'S'}"
        batches = parallel_map(batch, range(0, shape.trees, _BATCH), label=label)
        self.trees_ = [tree for trees, _, _ in batches for tree in trees]
        total = np.sum([part for _, part, _ in batches], axis=0)
        votes = np.sum([part for _, _, part in batches], axis=0)
        average = np.average(y, weights=weight)  # for a row that every tree drew
        self.out_of_bag_: Floats = np.where(votes > 0, total / np.maximum(votes, 1), average)
        self.smearing_: Smearing | None = None
        if self.log:
            self.smearing_ = smear(y, self.out_of_bag_, weight=weight)
        return self

    def predict_raw(self, rows: pd.DataFrame) -> Floats:
        """The trees' average, on the forest's own scale."""
        matrix, total = self.features_.matrix(rows), np.zeros(len(rows))
        for tree in self.trees_:
            total += tree.predict(matrix)
        return total / len(self.trees_)

    def predict(self, rows: pd.DataFrame) -> Floats:
        """Mean severity."""
        raw = self.predict_raw(rows)
        return self.smearing_.mean(raw) if self.smearing_ else raw
