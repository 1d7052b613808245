"""Models of claim frequency side by side, on rows that none of them was fitted to."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Z_95, Floats
from ratemaking_assets.evaluation import (
    double_lift_table,
    gini,
    lift_table,
    paired_difference,
    unit_deviance,
)
from ratemaking_assets.glm import GLM

_CLAIMS_FOR_SLOPE = 20


@dataclass(frozen=True)
class Comparison:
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


def compare(
    expected: pd.DataFrame, y: ArrayLike, *, exposure: ArrayLike, policy: ArrayLike | None = None
) -> Comparison:
    """Judge the expected claims in each column of `expected` against the claim counts `y`.

    The intervals allow for dependence between the rows of one `policy`.
    """
    if expected.shape[1] < 2:
        raise ValueError("a comparison needs two or more columns of expected claims.")
    claims, volume = np.asarray(y, dtype=float), np.asarray(exposure, dtype=float)
    groups = np.arange(len(claims)) if policy is None else pd.factorize(np.asarray(policy))[0]
    models = {name: column.to_numpy(dtype=float) for name, column in expected.items()}
    losses = {name: unit_deviance(claims, mean) for name, mean in models.items()}
    baseline, *challengers = models

    pairs = []
    for other, name in combinations(models, 2):
        found = paired_difference(losses[name], losses[other], groups=groups)
        pairs.append((name, other, found.mean, found.lower, found.upper))
    differences = pd.DataFrame(pairs, columns=["model", "other", "difference", "lower", "upper"])

    scores = []
    for name, mean in models.items():
        ratio = claims.sum() / mean.sum()
        # The data's own variance, but never under the Poisson variance of the model.
        variance = max((np.bincount(groups, claims - ratio * mean) ** 2).sum(), mean.sum())
        margin = Z_95 * np.sqrt(variance) / mean.sum()
        scores.append(
            {
                "model": name,
                "deviance": losses[name].mean(),
                "gini": gini(claims, mean, exposure=volume),
                "actual_over_expected": ratio,
                "ratio_lower": max(ratio - margin, 0.0),
                "ratio_upper": ratio + margin,
                "slope": _slope(claims, mean, volume),
            }
        )
    table = pd.DataFrame(scores)
    against = differences[differences["other"] == baseline].drop(columns="other")
    summary = table.iloc[:, :2].merge(against, how="left").join(table.iloc[:, 2:])
    lift = {name: lift_table(claims, mean, exposure=volume) for name, mean in models.items()}
    double = {
        name: double_lift_table(claims, models[name], models[baseline], exposure=volume)
        for name in challengers
    }
    return Comparison(summary, differences, stacked(lift), stacked(double))


def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """`tables` under each other, with their keys in a first column, `model`."""
    return pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True)


def _slope(claims: Floats, mean: Floats, volume: Floats) -> float:
    score = np.log(mean / volume)
    if np.count_nonzero(claims) < _CLAIMS_FOR_SLOPE or np.ptp(score[claims > 0]) < 1e-6:
        return np.nan
    glm = GLM(Factors(numeric=("score",), linear=("score",)))
    glm.fit(pd.DataFrame({"score": score}), claims, exposure=volume)
    return float(glm.terms_[0].effects[0]) if glm.converged_ else np.nan
