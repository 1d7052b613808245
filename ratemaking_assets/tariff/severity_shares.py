"""How much of each table of a plan is severity, where the plan gives only its cost.

Frequency and severity each leave today's table on their own evidence. If a table that is right on
cost were all put down to frequency, the claim counts would refute it long before the amounts bore
it out, and the price would lose it.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.glm.model import GLM

_PROOF = (1.5, 2.5)  # standard errors between which a share goes from unused to used in full


def severity_shares(logs: Mapping[str, Floats], policies: pd.DataFrame) -> dict[str, float]:
    """By table, the share of its log relativities that the claims put down to severity.

    The amounts' slope on a table estimates that share, and so does what the counts' slope lacks
    of 1. The two are weighted by their precision.

    Args:
        logs: by table, the log relativity of cost of each of the `policies`.
        policies: rows with claim counts and amounts.
    """
    shares = dict.fromkeys(logs, 0.0)
    names = {f"table {at}": name for at, name in enumerate(logs) if np.ptp(logs[name]) > 0}
    costed = (policies["costed_claims"] > 0).to_numpy()
    if not names or not costed.any():
        return shares
    rows = policies.filter(["year"]).assign(**{key: logs[name] for key, name in names.items()})
    factors, claims = Factors(numeric=tuple(names), linear=tuple(names)), policies[costed]
    counts = GLM(factors).fit(rows, policies["claim_count"], exposure=policies["exposure"])
    average = claims["claim_amount"] / claims["costed_claims"]
    sizes = GLM(factors, family="gamma").fit(rows[costed], average, weight=claims["costed_claims"])
    for key, name in names.items():
        (of_counts, by_counts), (of_sizes, by_sizes) = _slope(counts, key), _slope(sizes, key)
        by_counts /= max(counts.dispersion_, 1.0)
        if precision := by_counts + by_sizes:
            share = (by_counts * (1 - of_counts) + by_sizes * of_sizes) / precision
            proven = np.interp(share * np.sqrt(precision), _PROOF, [0.0, 1.0])
            shares[name] = float(proven * np.clip(share, 0, 1))
    return shares


def _slope(model: GLM, name: str) -> tuple[float, float]:
    """The slope on a linear factor, and its precision: 0 if the data cannot tell it."""
    term = next(term for term in model.terms_ if term.name == name)
    slope, error = float(term.effects[0]), float(term.errors[0])
    return (slope, error**-2) if 0 < error < np.inf else (0.0, 0.0)
