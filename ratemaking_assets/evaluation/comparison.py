"""Models side by side, on rows that none of them was fitted to."""

from collections.abc import Mapping
from dataclasses import astuple
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.evaluation.deviance import Family, paired_difference, unit_deviance
from ratemaking_assets.evaluation.ranking import double_lift_table, gini, lift_table

DIFFERENCE = ["difference", "lower", "upper"]


class Scorecard:
    """Each model's deviance and ranking on the same rows, and the differences between models.

    Poisson deviance is the mean per row. Gamma and Tweedie (power 1.5) deviances are those of the
    amount per unit of exposure, averaged with exposure as the weight.

    Args:
        actual: Each row's claims or amount.
        expected: By model, each row's expected claims or amount.
        exposure: Each row's years of cover or, for claim sizes, its number of claims.
        family: The deviance to score by.
        policy: Rows of one policy may be correlated, which the intervals allow for.
    """

    def __init__(
        self,
        actual: ArrayLike,
        expected: Mapping[str, ArrayLike],
        *,
        exposure: ArrayLike,
        family: Family = "poisson",
        policy: ArrayLike | None = None,
    ) -> None:
        self.actual = np.asarray(actual, dtype=float)
        self.expected = {name: np.asarray(mean, dtype=float) for name, mean in expected.items()}
        self.exposure = np.asarray(exposure, dtype=float)
        rows = np.arange(len(self.actual))
        self.groups = rows if policy is None else pd.factorize(np.asarray(policy))[0]
        self.losses = {name: self._loss(mean, family) for name, mean in self.expected.items()}

    def _loss(self, expected: Floats, family: Family) -> Floats:
        if family == "poisson":  # the deviance of a count already weighs its rate by exposure
            return unit_deviance(self.actual, expected)
        exposure = self.exposure
        per_unit = unit_deviance(self.actual / exposure, expected / exposure, family=family)
        return np.asarray(per_unit * (exposure / exposure.mean()))

    def difference(self, model: str, other: str) -> tuple[float, float, float]:
        """The deviance of `model` less that of `other`, then its 95% limits."""
        paired = paired_difference(self.losses[model], self.losses[other], groups=self.groups)
        return astuple(paired)

    def differences(self) -> pd.DataFrame:
        """`model, other, difference, lower, upper` for every pair; below zero favours `model`."""
        pairs = combinations(self.expected, 2)
        rows = [(model, other, *self.difference(model, other)) for other, model in pairs]
        return pd.DataFrame(rows, columns=["model", "other", *DIFFERENCE])

    def summary(self, baseline: str) -> pd.DataFrame:
        """`model, deviance, gini`, and `difference, lower, upper` for all but the `baseline`."""
        rows = []
        for name, expected in self.expected.items():
            ranking = gini(self.actual, expected, exposure=self.exposure)
            gap = (np.nan,) * 3 if name == baseline else self.difference(name, baseline)
            rows.append((name, self.losses[name].mean(), ranking, *gap))
        return pd.DataFrame(rows, columns=["model", "deviance", "gini", *DIFFERENCE])

    def lift(self, model: str) -> pd.DataFrame:
        """The `lift_table` of `model`."""
        return lift_table(self.actual, self.expected[model], exposure=self.exposure)

    def double_lift(self, model: str, other: str) -> pd.DataFrame:
        """The `double_lift_table` of `model` against `other`."""
        first, second = self.expected[model], self.expected[other]
        return double_lift_table(self.actual, first, second, exposure=self.exposure)


def stacked(tables: Mapping[str, pd.DataFrame], column: str = "model") -> pd.DataFrame:
    """`tables` under each other, with their keys in a first `column`."""
    return pd.concat(tables, names=[column]).reset_index(column).reset_index(drop=True)
