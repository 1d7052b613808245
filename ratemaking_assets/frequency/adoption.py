"""The interactions that a tariff adopts: those that boosting finds and held-out claims confirm."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.evaluation.dependence import friedman_h
from ratemaking_assets.frequency.boosting import PoissonBoosting
from ratemaking_assets.frequency.interactions import try_pairs
from ratemaking_assets.glm import GLM

_TRIED = 5  # pairs
_PAIRED_FACTORS = 10
_TREES, _SPLITS, _SHRINKAGE = 80, 3, 0.1
# Boosting chose the pairs on the same claims, so a small held-out gain may still be its luck.
_LEAST_GAIN = 6.0
COLUMNS = ["first", "second", "h", "strength", "validation_difference", "adopted"]


def adopt_interactions(glm: GLM, rows: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Boost what `glm` leaves, and cross-validate a table for each of the strongest pairs.

    Args:
        glm: a model of frequency.
        rows: the canonical policies that it was fitted on, or a sample of them.
        seed: for the trees and the folds.

    Returns:
        The pairs tried: `first, second`, Friedman's `h` and its `strength`, the change in mean
        held-out deviance `validation_difference`, and whether the pair is `adopted`.
    """
    factors, claims = glm.factors_, rows["claim_count"]
    rated = replace(
        factors,
        categorical=tuple(name for name in factors.categorical if name not in factors.controls),
        numeric=tuple(name for name in factors.numeric if name not in factors.controls),
    )
    if len(rated.names) < 2 or not claims.any():
        return pd.DataFrame(columns=COLUMNS)
    expected = glm.predict(rows, exposure=rows["exposure"])
    boosted = PoissonBoosting(rated, trees=_TREES, depth=_SPLITS, shrinkage=_SHRINKAGE, seed=seed)
    boosted.fit(rows, claims, exposure=expected)
    used = set(boosted.importance().index[:_PAIRED_FACTORS])
    ranked = friedman_h(
        lambda table: np.log(boosted.predict(table)),
        rows[list(rated.names)],
        [name for name in rated.names if name in used],
        weight=expected,
        points=600,
        rows=8,
        seed=seed,
    )
    pairs, _ = try_pairs(ranked, glm, rows.assign(exposure=expected), most=_TRIED, seed=seed)
    gain = -pairs["validation_difference"] * len(rows)
    return pairs.assign(adopted=pairs["recommended"] & (gain >= _LEAST_GAIN))[COLUMNS]
