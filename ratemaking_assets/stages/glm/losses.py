"""Capping, developing and trending claims before anything is fitted on them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.glm.amounts import row_limits
from ratemaking_assets.glm.large_claims import claim_limits
from ratemaking_assets.study.model import LossesSettings


def adjust_losses(
    policies: pd.DataFrame,
    claims: pd.DataFrame | None,
    settings: LossesSettings,
    factors: Factors | None = None,
) -> tuple[pd.DataFrame, float | None]:
    """The policies with adjusted claims and an `excess_amount`, and the cap that was applied.

    Each claim is trended, then capped; the year's totals are then developed. Where a row holds
    several claims and only their total, the cap applies to their average. The automatic cap
    follows each claim's expected size under `factors`; what is returned is its median. Without
    claim counts, the cap applies to each row's losses.
    """
    if "claim_count" not in policies:
        return _adjust_rows(policies, settings, factors or Factors())
    counts = _by_year(policies, settings.count_development, "count_development")
    adjusted = policies.assign(claim_count=policies["claim_count"] * counts)
    fixed = None if isinstance(settings.cap, str) else settings.cap
    if claims is None:
        if fixed or settings.cap_quantile or settings.development or settings.trend:
            remedy = "Name a column of amounts, or keep only count_development."
            raise InputError(Problem("the study has no amounts to adjust.", remedy, key="losses"))
        return adjusted, None
    number = claims["costed_claims"].to_numpy(dtype=float)
    size = claims["claim_amount"].to_numpy() * _by_year(claims, settings.trend, "trend") / number
    limit: Floats | float | None = fixed
    if settings.cap_quantile is not None and len(claims):
        limit = np.quantile(size, settings.cap_quantile, weights=number, method="inverted_cdf")
    elif settings.cap == "auto" and len(claims):
        limit = claim_limits(claims, size, factors or Factors())
    cap, excess = None, np.zeros(len(policies))
    if limit is not None:
        cap = float(np.median(limit))
        above = pd.Series(np.maximum(size - limit, 0) * number).groupby(claims["record"].to_numpy())
        excess = above.sum().reindex(policies["record"], fill_value=0.0).to_numpy()
    trended = policies["claim_amount"] * _by_year(policies, settings.trend, "trend")
    development = _by_year(policies, settings.development, "development")
    return adjusted.assign(
        claim_amount=(trended - excess) * development,
        excess_amount=excess * development,
        costed_claims=policies["costed_claims"] * counts,
    ), cap


def _adjust_rows(
    policies: pd.DataFrame, settings: LossesSettings, factors: Factors
) -> tuple[pd.DataFrame, float | None]:
    losses = policies["claim_amount"].to_numpy(float) * _by_year(policies, settings.trend, "trend")
    struck = losses > 0
    limit: Floats | float | None = None if isinstance(settings.cap, str) else settings.cap
    if settings.cap_quantile is not None and struck.any():
        limit = np.quantile(losses[struck], settings.cap_quantile, method="inverted_cdf")
    elif settings.cap == "auto" and struck.any():
        limit = row_limits(policies, losses, factors)
    capped = losses if limit is None else np.minimum(losses, limit)
    development = _by_year(policies, settings.development, "development")
    return policies.assign(
        claim_amount=capped * development, excess_amount=(losses - capped) * development
    ), None if limit is None else float(np.median(limit))


def _by_year(rows: pd.DataFrame, factors: Mapping[int, float], key: str) -> Floats | float:
    if not factors:
        return 1.0
    if missing := sorted({int(year) for year in rows["year"].unique()} - set(factors)):
        message = f"there is no factor for {', '.join(map(str, missing))}."
        remedy = "Give every year a factor: 1.0 leaves it as it is."
        raise InputError(Problem(message, remedy, key=f"losses.{key}"))
    return np.asarray(rows["year"].map(factors), dtype=float)
