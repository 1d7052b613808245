"""What the three tree models have in common.

Sizes are in expected claims, which is exposure times the portfolio's frequency. So they mean the
same for exposure in days or years, and for policies or aggregated cells. With cells, folds and
intervals treat the cell as the unit. Every model is balanced to its training claims, and is flat
beyond the range of the training data.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.levels import require_columns
from ratemaking_assets.errors import InputError
from ratemaking_assets.evaluation.regressor import Regressor
from ratemaking_assets.frequency.sample import Codes, Sample, encode

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T", int, float)


class TreeModel(Regressor, ABC):
    """A model of claims per unit of exposure that balances to its training total.

    A parameter given as one value is used as it is; given as several, or left out, it is tuned
    inside the training rows. After `fit`, `parameters_` holds the values in use, and `tuning_`
    each setting that was tried, with its mean deviance on rows that it was not fitted to.
    """

    parameters_: dict[str, float]
    tuning_: pd.DataFrame

    def __init__(self, factors: Factors, *, min_leaf: float | None, seed: int) -> None:
        if min_leaf is not None and not min_leaf > 0:
            raise ValueError(f"min_leaf must be above zero, not {min_leaf}.")
        self.factors = factors
        self.min_leaf = min_leaf
        self.seed = seed

    def fit(self, data: pd.DataFrame, y: ArrayLike, *, exposure: ArrayLike | None = None) -> Self:
        """Tune and fit. Rows with one value in a `policy` column stay together.

        Args:
            data: Rows with the factors.
            y: Each row's claim count.
            exposure: Each row's exposure.

        Returns:
            This model.
        """
        require_columns(data, self.factors.names)
        claims, volume = np.asarray(y, dtype=float), _exposure(data, exposure)
        if claims.shape != (len(data),) or not (np.isfinite(claims) & (claims >= 0)).all():
            raise InputError("every row needs a claim count of zero or more.")
        if not (volume > 0).all():
            raise InputError("every training row needs an exposure above zero.")
        if not claims.any():
            raise InputError("there are no claims to fit a frequency to.")
        self._note_fit(exposure=exposure)
        sample = Sample.of(data, self.factors, claims, volume)
        self.features_ = sample.features
        self.tuning_ = pd.DataFrame()
        fitted_total = self._fit(sample)
        self.balance_ = float(sample.expected.sum() / fitted_total)
        self.frequency_ = float(sample.claims.sum() / np.sort(volume).sum())
        return self

    def predict(self, data: pd.DataFrame, *, exposure: ArrayLike | None = None) -> Floats:
        """Predict claims.

        Args:
            data: Rows with the factors.
            exposure: Each row's exposure.

        Returns:
            Each row's expected claims; without `exposure`, per unit of it.
        """
        require_columns(data, self.factors.names)
        relativity = self._relativity(encode(self.features_, data)) if len(data) else 1.0
        return self.frequency_ * self.balance_ * relativity * _exposure(data, exposure)

    def importance(self) -> pd.Series:
        """Each factor's share of the fall in training deviance from all splits, largest first."""
        gains = self._gains()
        names = pd.Index([feature.name for feature in self.features_], name="factor", dtype="str")
        shares = pd.Series(gains / (gains.sum() or 1.0), index=names, name="importance")
        return shares.sort_values(ascending=False, kind="stable")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each factor's `importance`.

        Args:
            ax: The axes to draw on. Default: a new figure.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        self._require_fit()
        return plots.bars(self.importance(), ax, "Share of the fall in deviance", ".0%")

    def _smallest_leaf(self, sample: Sample, floor: float) -> float:
        """In claims expected at the portfolio's frequency, so that no unit of exposure enters."""
        return self.min_leaf or max(floor, float(sample.claims.sum()) / 1000)

    @abstractmethod
    def _fit(self, sample: Sample) -> float:
        """Tune and fit, and return the total of the fitted claims before balancing."""

    @abstractmethod
    def _relativity(self, codes: Codes) -> Floats: ...

    @abstractmethod
    def _gains(self) -> Floats: ...


def grid(name: str, values: T | Sequence[T], lowest: T) -> list[T]:
    """A parameter's distinct values, in rising order."""
    listed: list[T] = np.unique(values).tolist()
    if not listed or not all(value >= lowest for value in listed):
        raise ValueError(f"{name} needs one or more values of at least {lowest}, not {values}.")
    return listed


def first_best(deviance: ArrayLike, tolerance: float = 1e-9) -> int:
    """The first position whose deviance is the least, give or take a relative `tolerance`."""
    values = np.asarray(deviance, dtype=float)
    return int(np.argmax(values <= values.min() + tolerance * abs(values.min())))


def _exposure(data: pd.DataFrame, exposure: ArrayLike | None) -> Floats:
    volume = np.asarray(1.0 if exposure is None else exposure, dtype=float)
    if volume.shape not in ((), (len(data),)) or not (np.isfinite(volume) & (volume >= 0)).all():
        raise InputError("every row needs an exposure, and none may be negative.")
    return np.broadcast_to(volume, len(data))
