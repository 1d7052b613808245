"""How well intervals and regions held on outcomes that they were not fitted to.

The power-normal methods claim to cover only cells with claims. For the compound method that subset
is picked by outcome, so it need not reach the level. The binomial test takes cells as independent,
so a shift in a whole year's claims can fail it.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import bdtr

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.prediction_regions.region import outcomes, tails

ALL = "all"
WITH_CLAIMS = "with claims"
SIGNIFICANCE = 0.01
_BANDS = 5
_LEAST_PER_BAND = 10


def interval_score(
    observed: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, level: float = 0.95
) -> Floats:
    """Winkler's score: the length, plus 2 / (1 - level) times any miss. Lower is better.

    Args:
        observed: The outcomes.
        lower: Each interval's lower limit.
        upper: Its upper limit.
        level: The probability that is to be covered.

    Returns:
        A score for each outcome.

    >>> interval_score([5, 12], 0, 10, level=0.9).round(6).tolist()
    [10.0, 50.0]
    """
    y, low, high = (np.asarray(values, dtype=float) for values in (observed, lower, upper))
    miss = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    return np.asarray(high - low + miss / tails(level)[0])


def mean_interval_score(rows: pd.DataFrame, predicted: pd.DataFrame) -> float:
    """That of a model's 95% `predict(rows)`, each row alike."""
    exposure, _, amounts = outcomes(rows)
    return float(interval_score(amounts / exposure, predicted["lower"], predicted["upper"]).mean())


def coverage(rows: pd.DataFrame, predicted: pd.DataFrame, *, level: float = 0.95) -> pd.DataFrame:
    """Coverage, mean length and interval score of a model's predictions, each row alike.

    Args:
        rows: With `exposure`, `claim_count` and `claim_amount`.
        predicted: The model's `predict(rows)`.
        level: The level of those predictions.

    Returns:
        A line for "all" rows, for those "with claims" if some have none, and for up to five bands
        of exposure. `interval_p` and `region_p` are the binomial chances of covering so few if the
        level held.
    """
    exposure, counts, amounts = outcomes(rows)
    observed = amounts / exposure
    lower, upper = predicted["lower"].to_numpy(), predicted["upper"].to_numpy()
    inside, in_region = (lower <= observed) & (observed <= upper), predicted["in_region"].to_numpy()
    score = interval_score(observed, lower, upper, level=level)
    subsets = {ALL: np.ones(len(rows), dtype=bool)}
    if 0 < (counts > 0).sum() < len(rows):
        subsets[WITH_CLAIMS] = counts > 0
    bands = min(_BANDS, len(rows) // _LEAST_PER_BAND)
    if bands > 1 and np.ptp(exposure) > 0:
        cuts = np.quantile(exposure, np.arange(1, bands) / bands, method="inverted_cdf")
        band = np.searchsorted(
            np.minimum(cuts, exposure[exposure < exposure.max()].max()), exposure
        )
        for chosen in (band == number for number in np.unique(band)):
            ends = dict.fromkeys(map(_years, (exposure[chosen].min(), exposure[chosen].max())))
            name = f"exposure {' to '.join(ends)}"
            subsets[name] = chosen | subsets.get(name, False)
    return pd.DataFrame(
        {
            "subset": name,
            "count": int(chosen.sum()),
            "interval_coverage": inside[chosen].mean(),
            "region_coverage": in_region[chosen].mean(),
            "mean_length": (upper - lower)[chosen].mean(),
            "interval_score": score[chosen].mean(),
            "interval_p": bdtr(inside[chosen].sum(), chosen.sum(), level),
            "region_p": bdtr(in_region[chosen].sum(), chosen.sum(), level),
        }
        for name, chosen in subsets.items()
    )


def shortfalls(table: pd.DataFrame) -> pd.DataFrame:
    """The overall lines of a `coverage` table that are significantly under the level."""
    short = table[["interval_p", "region_p"]].min(axis=1) < SIGNIFICANCE
    return table[short & (table["subset"] == ALL)]


def _years(exposure: float) -> str:
    return f"{exposure:,.0f}" if exposure >= 100 else f"{exposure:.3g}"
