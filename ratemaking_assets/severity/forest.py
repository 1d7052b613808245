"""Random forests on S and on log S."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.bagging import bag, mean_prediction, times_drawn
from ratemaking_assets.errors import InputError
from ratemaking_assets.severity.claims import SeverityModel, policy_numbers, severity_of
from ratemaking_assets.severity.smearing import Smearing, smear
from ratemaking_assets.severity.trees import Features, Tree, grow

_BATCH = 20


@dataclass(frozen=True)
class ForestShape:
    """The settings of a `SeverityForest`.

    Attributes:
        m: The number of factors that a split tries.
        node_size: A node of fewer rows is not split.
        trees: The number of trees.
        draws: The most rows in a tree's bootstrap sample, or None for no limit.
    """

    m: int = 3
    node_size: int = 200
    trees: int = 200
    draws: int | None = None

    def __post_init__(self) -> None:
        if min(self.m, self.node_size, self.trees, 1 if self.draws is None else self.draws) < 1:
            raise InputError("a forest's m, node_size, trees and draws must be at least 1.")

    def describe(self) -> str:
        """The settings in words."""
        return f"m = {self.m}, node size {self.node_size:,}, {self.trees:,} trees"


class SeverityForest(SeverityModel):
    """A forest on S or, with `log`, on log S, smeared with its out-of-bag residuals.

    `out_of_bag_` has each training row's prediction, on the forest's own scale, by the trees that
    did not draw it.

    Args:
        factors: The rating factors.
        shape: Its size. Default: that of `ForestShape()`.
        log: Whether the forest is on log S, and not on S.
        seed: Seeds the random draws.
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
        """Grow the trees.

        Args:
            claims: Rows with the factors, `claim_amount` and optionally `costed_claims`.

        Returns:
            This model.
        """
        amount, weight = severity_of(claims)
        y = np.log(amount) if self.log else amount
        self.features_ = Features(claims, self.factors)
        matrix, shape, seed = self.features_.matrix(claims), self.shape, self.seed
        grower = partial(grow, levels=self.features_.levels, policy=policy_numbers(claims))

        def grow_tree(number: int) -> tuple[Tree, Ints]:
            rng = np.random.default_rng([seed, number])
            times = times_drawn(np.arange(len(y)), rng, most=shape.draws)
            tree = grower(matrix, y, weight, times, m=shape.m, node_size=shape.node_size, rng=rng)
            return tree, times

        label = f"Growing the forest on {'log S' if self.log else 'S'}"
        self.trees_, out_of_bag = bag(grow_tree, matrix, shape.trees, batch=_BATCH, label=label)
        average = np.average(y, weights=weight)  # for a row that every tree drew
        self.out_of_bag_: Floats = np.where(np.isnan(out_of_bag), average, out_of_bag)
        self.smearing_: Smearing | None = None
        if self.log:
            self.smearing_ = smear(y, self.out_of_bag_, weight=weight)
        return self

    def predict_raw(self, rows: pd.DataFrame) -> Floats:
        """Predict on the forest's own scale.

        Args:
            rows: Rows with the factors.

        Returns:
            The trees' average for each row.
        """
        return mean_prediction(self.trees_, self.features_.matrix(rows))

    def predict(self, rows: pd.DataFrame) -> Floats:
        """Predict, with smearing if the forest is on log S.

        Args:
            rows: Rows with the factors.

        Returns:
            Each row's mean severity.
        """
        raw = self.predict_raw(rows)
        return self.smearing_.mean(raw) if self.smearing_ else raw
