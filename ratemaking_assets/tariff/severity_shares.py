"""How much of a plan's tables and map is severity, where the plan gives only their cost.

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
from ratemaking_assets.territory.experience import Experience, regress

Slope = tuple[float, float]  # an estimate and its standard error

_VAGUE = 10.0  # the prior s.d. of a slope
_PROOF = (1.5, 2.5)  # standard errors between which a share goes from unused to used in full


def severity_shares(logs: Mapping[str, Floats], policies: pd.DataFrame) -> dict[str, float]:
    """By table, the share of its log relativities that the claims put down to severity.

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
        slope, error = _slope(counts, key)
        overdispersed = error * np.sqrt(max(counts.dispersion_, 1.0))
        shares[name] = _share((slope, overdispersed), _slope(sizes, key))
    return shares


def severity_share_of_map(logs: Floats, counts: Experience, sizes: Experience) -> float:
    """The same for a map's `logs` by area, from the residuals of frequency and of severity."""
    slopes = []
    for experience in (counts, sizes):
        slope, error = regress([(experience, logs[:, None])], np.zeros(1), np.full(1, _VAGUE))
        slopes.append((float(slope[0]), float(error[0])))
    return _share(*slopes)


def _share(counts: Slope, sizes: Slope) -> float:
    """The amounts' slope on the plan estimates the share, and so does what the counts' lacks of 1.

    The two are weighted by their precision.
    """
    estimates, weights = [1 - counts[0], sizes[0]], np.array([counts[1], sizes[1]]) ** -2.0
    if not weights.any():
        return 0.0
    share = np.average(estimates, weights=weights)
    proven = np.interp(share * np.sqrt(weights.sum()), _PROOF, [0.0, 1.0])
    return float(proven * np.clip(share, 0, 1))


def _slope(model: GLM, name: str) -> Slope:
    """The slope on a linear factor, whose error is infinite if the data cannot tell it."""
    term = next(term for term in model.terms_ if term.name == name)
    slope, error = float(term.effects[0]), float(term.errors[0])
    return (slope, error) if 0 < error < np.inf else (0.0, np.inf)
