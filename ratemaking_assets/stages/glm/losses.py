"""Capping, developing and trending claims before anything is fitted on them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.study.model import LossesSettings


def adjust_losses(
    policies: pd.DataFrame, claims: pd.DataFrame | None, settings: LossesSettings
) -> tuple[pd.DataFrame, float | None]:
    """The policies with adjusted claims and an `excess_amount`, and the cap that was applied.

    Each claim is trended, then capped; the year's totals are then developed. Where a row holds
    several claims and only their total, the cap applies to their average.
    """
    counts = _by_year(policies, settings.count_development, "count_development")
    adjusted = policies.assign(claim_count=policies["claim_count"] * counts)
    if claims is None:
        if settings.cap or settings.cap_quantile or settings.development or settings.trend:
            remedy = "Name a column of amounts, or keep only count_development."
            raise InputError(Problem("the study has no amounts to adjust.", remedy, key="losses"))
        return adjusted, None
    number = claims["costed_claims"].to_numpy(dtype=float)
    size = claims["claim_amount"].to_numpy() * _by_year(claims, settings.trend, "trend") / number
    cap, excess = settings.cap, np.zeros(len(policies))
    if settings.cap_quantile is not None and len(claims):
        cap = float(np.quantile(size, settings.cap_quantile, weights=number, method="inverted_cdf"))
    if cap is not None:
        above = pd.Series(np.maximum(size - cap, 0) * number).groupby(claims["record"].to_numpy())
        excess = above.sum().reindex(policies["record"], fill_value=0.0).to_numpy()
    trended = policies["claim_amount"] * _by_year(policies, settings.trend, "trend")
    development = _by_year(policies, settings.development, "development")
    return adjusted.assign(
        claim_amount=(trended - excess) * development,
        excess_amount=excess * development,
        costed_claims=policies["costed_claims"] * counts,
    ), cap


def _by_year(rows: pd.DataFrame, factors: Mapping[int, float], key: str) -> Floats | float:
    if not factors:
        return 1.0
    if missing := sorted({int(year) for year in rows["year"].unique()} - set(factors)):
        message = f"there is no factor for {', '.join(map(str, missing))}."
        remedy = "Give every year a factor: 1.0 leaves it as it is."
        raise InputError(Problem(message, remedy, key=f"losses.{key}"))
    return np.asarray(rows["year"].map(factors), dtype=float)
