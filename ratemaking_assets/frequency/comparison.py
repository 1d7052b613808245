"""Models of claim frequency side by side, on rows that none of them was fitted to."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Z_95, Floats
from ratemaking_assets.core.display import Shown
from ratemaking_assets.evaluation.comparison import DIFFERENCE, Scorecard, stacked
from ratemaking_assets.glm import GLM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLAIMS_FOR_SLOPE = 20


@dataclass(frozen=True)
class Comparison(Shown):
    """Deviances are means per row, and intervals are 95%. The first model is the baseline.

    summary: `model, deviance`; its `difference, lower, upper` from the baseline; `gini`;
        `actual_over_expected` with `ratio_lower, ratio_upper`; and `slope`, that of log actual on
        log predicted frequency, which is under 1 where a model spreads its rates too widely.
    differences: `model, other, difference, lower, upper` for every pair; negative favours `model`.
    lift: each model's `lift_table`. double_lift: each one's `double_lift_table` on the baseline.
    """

    summary: pd.DataFrame
    differences: pd.DataFrame
    lift: pd.DataFrame
    double_lift: pd.DataFrame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each model's lift: the actual frequency in its own bands of predicted risk.

        Args:
            ax: The axes to draw on. Default: a new figure.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        return plots.lift(self.lift, ax)

    def _shown_table(self) -> pd.DataFrame:
        return self.summary


def compare(
    expected: pd.DataFrame, y: ArrayLike, *, exposure: ArrayLike, policy: ArrayLike | None = None
) -> Comparison:
    """Judge several models' expected claims against the same counts.

    Args:
        expected: A column for each model. The first is the baseline.
        y: Each row's claim count.
        exposure: Each row's exposure.
        policy: Each row's policy. The intervals allow for dependence between its rows.

    Returns:
        The tables `summary`, `differences`, `lift` and `double_lift`.
    """
    if expected.shape[1] < 2:
        raise ValueError("a comparison needs two or more columns of expected claims.")
    models = dict(expected.items())
    scores = Scorecard(y, models, exposure=exposure, policy=policy)
    baseline, *challengers = models
    ranked = scores.summary(baseline)[["model", "deviance", *DIFFERENCE, "gini"]]
    calibration = pd.DataFrame([_calibration(scores, name) for name in models])
    return Comparison(
        summary=ranked.join(calibration),
        differences=scores.differences(),
        lift=stacked({name: scores.lift(name) for name in models}),
        double_lift=stacked({name: scores.double_lift(name, baseline) for name in challengers}),
    )


def _calibration(scores: Scorecard, model: str) -> dict[str, float]:
    claims, mean = scores.actual, scores.expected[model]
    ratio = claims.sum() / mean.sum()
    # The data's own variance, but never under the Poisson variance of the model.
    variance = max((np.bincount(scores.groups, claims - ratio * mean) ** 2).sum(), mean.sum())
    margin = Z_95 * np.sqrt(variance) / mean.sum()
    return {
        "actual_over_expected": ratio,
        "ratio_lower": max(ratio - margin, 0.0),
        "ratio_upper": ratio + margin,
        "slope": _slope(claims, mean, scores.exposure),
    }


def _slope(claims: Floats, mean: Floats, volume: Floats) -> float:
    score = np.log(mean / volume)
    if np.count_nonzero(claims) < _CLAIMS_FOR_SLOPE or np.ptp(score[claims > 0]) < 1e-6:
        return np.nan
    glm = GLM(Factors(numeric=("score",), linear=("score",)))
    glm.fit(pd.DataFrame({"score": score}), claims, exposure=volume)
    return float(glm.terms_[0].effects[0]) if glm.converged_ else np.nan
