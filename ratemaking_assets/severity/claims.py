"""What every severity model reads from the claims table.

A row with several claims counts as their average, weighted by their number.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.estimator import Estimator
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.evaluation.deviance import gamma_deviance


class SeverityModel(Estimator, ABC):
    """A model whose rows hold their own outcome, so that scikit-learn needs no `y` for it."""

    @abstractmethod
    def predict(self, rows: pd.DataFrame) -> Floats: ...

    def score(self, claims: pd.DataFrame) -> float:
        """Judge the predicted mean severity.

        Args:
            claims: Rows with the factors and `claim_amount`, as in `fit`.

        Returns:
            Minus the mean gamma deviance of a claim, so that higher is better.
        """
        amount, weight = severity_of(claims)
        return -gamma_deviance(amount, self.predict(claims), weight=weight)


def severity_of(claims: pd.DataFrame) -> tuple[Floats, Floats]:
    """Each row's average amount, and its weight: `costed_claims`, or one without that column."""
    if "claim_amount" not in claims:
        raise InputError(Problem("a severity model needs this column.", column="claim_amount"))
    amount = np.asarray(claims["claim_amount"], dtype=float)
    count = np.ones(len(claims)) * np.asarray(claims.get("costed_claims", 1.0), dtype=float)
    if not ((amount > 0) & (count > 0) & np.isfinite(amount + count)).all():
        remedy = "Leave out the rows without a positive amount."
        raise InputError(Problem("amounts and their counts must be above zero.", remedy))
    return amount / count, count


def policies_of(claims: pd.DataFrame) -> np.ndarray:
    """What folds and bootstrap samples keep together: the policy, or else the single row."""
    return np.asarray(claims["policy"]) if "policy" in claims else np.arange(len(claims))


def policy_numbers(claims: pd.DataFrame) -> Ints:
    """`policies_of`, numbered from 0."""
    return np.asarray(pd.factorize(policies_of(claims), sort=True)[0], dtype=np.int64)


@dataclass(frozen=True)
class Inflation:
    """Prices that rise by `rate` a year, against those of `base_year`."""

    rate: float = 0.0
    base_year: int = 0

    def index(self, claims: pd.DataFrame) -> Floats:
        if not self.rate:
            return np.ones(len(claims))
        return np.asarray((1 + self.rate) ** (claims["year"].to_numpy(float) - self.base_year))

    def deflate(self, claims: pd.DataFrame) -> pd.DataFrame:
        """`claims` at the prices of the base year."""
        return claims.assign(claim_amount=claims["claim_amount"] / self.index(claims))


def yearly_trend(claims: pd.DataFrame, log_residual: Floats) -> tuple[float, float] | None:
    """The slope of residual log amounts on the year, and its standard error; None for one year."""
    if "year" not in claims or claims["year"].nunique() < 2 or len(claims) < 3:
        return None
    weight, year = severity_of(claims)[1], claims["year"].to_numpy(dtype=float)
    year = year - np.average(year, weights=weight)
    spread = weight @ year**2
    slope = weight @ (year * log_residual) / spread
    scores = pd.Series(weight * year * (log_residual - slope * year))
    by_policy = scores.groupby(policies_of(claims)).sum()
    return float(slope), float(np.sqrt((by_policy**2).sum()) / spread)
