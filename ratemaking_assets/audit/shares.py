"""Areas by their share of a protected group."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, band_of
from ratemaking_assets.core.banding import quantile_cuts

_BANDS = 5
_SLIVER = 0.08  # of the weight: a cut this near to `above` gives way to it


def share_bands(share: Floats, weight: Floats, above: float) -> pd.Categorical:
    """Each share's band: about five of like weight, with one cut at `above`.

    >>> share_bands(np.array([0.1, 0.3, 0.9]), np.ones(3), 0.5).tolist()
    ['up to 10%', '10% to 50%', 'over 50%']
    """
    cuts = np.array(quantile_cuts(share, weight, bands=_BANDS)).round(3)
    if share.min() <= above < share.max():
        between = [weight[(share > cut) != (share > above)].sum() for cut in cuts]
        cuts = np.append(cuts[np.array(between) > _SLIVER * weight.sum()], above)
    cuts = np.unique(cuts)
    text = [f"{100 * cut:.4g}%" for cut in cuts]
    middle = [f"{low} to {high}" for low, high in pairwise(text)]
    labels = [f"up to {text[0]}", *middle, f"over {text[-1]}"] if text else ["all"]
    return pd.Categorical.from_codes(band_of(share, cuts), labels)


def experience_by(rows: pd.DataFrame, band: pd.Categorical | pd.Series) -> pd.DataFrame:
    """`band, exposure, premium, cost, loss_ratio`, with premium and cost per unit of exposure.

    Args:
        rows: Amounts of `exposure`, `premium` and `losses`.
        band: Each row's band or group.
    """
    sums = rows[["exposure", "premium", "losses"]].groupby(band, observed=True).sum()
    return pd.DataFrame(
        {
            "band": sums.index.astype(str),
            "exposure": sums["exposure"],
            "premium": sums["premium"] / sums["exposure"],
            "cost": sums["losses"] / sums["exposure"],
            "loss_ratio": sums["losses"] / sums["premium"],
        }
    ).reset_index(drop=True)


def followers(measures: pd.DataFrame, share: Floats, weight: Floats) -> pd.DataFrame:
    """`measure, correlation`: each column's weighted rank correlation with `share`, closest first.

    Ranks let a skewed measure, such as density, count as much as an even one.
    """
    correlations = {}
    for name in measures:
        values = measures[name].to_numpy(float)
        known = np.isfinite(values) & np.isfinite(share) & (weight > 0)
        pair = [values[known].round(12), share[known]]
        if all(len(np.unique(side)) > 1 for side in pair):
            ranks = [_weighted_ranks(side, weight[known]) for side in pair]
            covariance = np.cov(ranks, aweights=weight[known], ddof=0)
            correlations[name] = covariance[0, 1] / np.sqrt(covariance.diagonal().prod())
    table = pd.DataFrame(correlations.items(), columns=["measure", "correlation"])
    return table.sort_values("correlation", key=abs, ascending=False, ignore_index=True)


def _weighted_ranks(values: Floats, weight: Floats) -> Floats:
    """The weight below each value, plus half of that which ties with it."""
    position = np.unique(values, return_inverse=True)[1]
    tied = np.bincount(position, weight)
    return np.asarray((tied.cumsum() - tied / 2)[position])
