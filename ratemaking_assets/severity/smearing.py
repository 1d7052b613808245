"""From a prediction of log S to one of mean S (Duan, 1983).

With a factor for each band, a GLM's prediction is no longer the product of its relativities, and
need not rise with that product.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.banding import equal_weight_bands
from ratemaking_assets.core.display import Shown

_LEVEL = 0.05
_ROWS_PER_BAND = 3000
_FEWEST_ROWS = 200  # below this, two factors are too noisy to beat one


@dataclass(frozen=True)
class Smearing(Shown):
    """E S = exp(prediction) × factor.

    `overall` is Duan's factor. `bands` has `prediction, claims, residual_sd, factor` by band of
    prediction. Where `banded`, the factor runs log-linearly from one band's mean prediction to the
    next, and is flat beyond the ends. `statistic` and `p_value` test for unequal spread by band,
    and `trend_p_value` for unequal mean residuals.
    """

    overall: float
    bands: pd.DataFrame
    statistic: float
    p_value: float
    trend_p_value: float
    banded: bool

    def mean(self, prediction: ArrayLike) -> Floats:
        logs = np.asarray(prediction, dtype=float)
        if not self.banded:
            return np.asarray(np.exp(logs) * self.overall)
        lift = np.interp(logs, self.bands["prediction"], np.log(self.bands["factor"]))
        return np.asarray(np.exp(logs + lift))

    def _shown_table(self) -> pd.DataFrame:
        return self.bands


def smear(
    log_amount: ArrayLike,
    prediction: ArrayLike,
    *,
    weight: ArrayLike | None = None,
    banded: bool | None = None,
) -> Smearing:
    """Duan's factor, the mean of exp(residual), overall and by band of prediction.

    One factor is right only if the residuals do not depend on the prediction. Koenker's test takes
    n·R² of the weighted squared residuals on the bands against χ², and a second test does so for
    the residuals themselves, which trend where a forest fits too much or too little. Unless
    `banded` says otherwise, the bands' factors are used when either rejects at 5%. A flexible
    model's `prediction` must be out of sample, or its residuals are too small.

    Args:
        log_amount: Each row's log S.
        prediction: Its predicted log S.
        weight: Each row's weight. By default all count alike.
        banded: Whether to use the bands' factors.

    Returns:
        The factors and tests, whose `mean` takes a prediction of log S to mean S.

    >>> round(smear(np.log([1, 4]), np.log([2, 2])).overall, 6)
    1.25
    """
    fitted = np.asarray(prediction, dtype=float)
    residual = np.asarray(log_amount, dtype=float) - fitted
    w = np.ones(len(fitted)) if weight is None else np.asarray(weight, dtype=float)
    band = _bands(fitted, w)
    rows, claims = np.bincount(band), np.bincount(band, w)
    squared = w * residual**2
    variance = np.bincount(band, squared) / rows
    bands = pd.DataFrame(
        {
            "prediction": np.bincount(band, w * fitted) / claims,
            "claims": claims,
            "residual_sd": np.sqrt(variance),
            "factor": np.bincount(band, w * np.exp(residual)) / claims,
        }
    )
    statistic, p_value, trend_p_value = 0.0, 1.0, 1.0
    if len(bands) > 1 and squared.var() > 1e-20:
        statistic = float(rows @ (variance - squared.mean()) ** 2 / squared.var())
        p_value = float(chdtrc(len(bands) - 1, statistic))
        means = np.bincount(band, w * residual) / claims - np.average(residual, weights=w)
        trend_p_value = float(chdtrc(len(bands) - 1, claims @ means**2 / squared.mean()))
    overall = float(np.average(np.exp(residual), weights=w))
    if banded is None:
        banded = min(p_value, trend_p_value) < _LEVEL
    return Smearing(overall, bands, statistic, p_value, trend_p_value, banded)


def _bands(fitted: Floats, weight: Floats) -> Ints:
    """Up to ten bands of like weight, numbered from 0. Tied predictions share a band."""
    count = 1 if len(fitted) < _FEWEST_ROWS else int(np.clip(len(fitted) // _ROWS_PER_BAND, 3, 10))
    _, codes = np.unique(fitted.round(10), return_inverse=True)
    band = equal_weight_bands(np.bincount(codes, weight), bands=count)
    return np.asarray(np.unique(band, return_inverse=True)[1][codes], dtype=np.int64)
