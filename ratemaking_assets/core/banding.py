"""Cutting numbers into bands of like weight. Cuts are upper-inclusive; see `arrays.band_of`.

Whole values cannot be shared out evenly, and each use wants its own way round that:

- `quantile_cuts` for a rating factor, where a heavy value must not cost the others their bands;
- `equal_count_cuts` where the cuts must be the plain quantiles, such as deciles;
- `equal_weight_bands` for things already in order, where no cut is applied to other data.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats, Ints

CHANGE_BANDS = (
    *("below −30%", "−30% to −20%", "−20% to −10%", "−10% to −5%", "−5% to −1%", "within 1%"),
    *("+1% to +5%", "+5% to +10%", "+10% to +20%", "+20% to +30%", "above +30%"),
)
_CHANGE_SIZES = np.array([0.01, 0.05, 0.1, 0.2, 0.3])


def change_band(changes: Floats) -> Ints:
    """Each change's position in `CHANGE_BANDS`. One on an edge, as at a cap, takes the milder.

    >>> [CHANGE_BANDS[band] for band in change_band(np.array([0.2, -0.15]))]
    ['+10% to +20%', '−20% to −10%']
    """
    size = np.searchsorted(_CHANGE_SIZES, np.abs(changes) - 1e-9)
    return np.asarray(len(_CHANGE_SIZES) + np.sign(changes).astype(int) * size)


def band_labels(cuts: Sequence[float]) -> tuple[str, ...]:
    """Names for the bands that upper-inclusive `cuts` make.

    >>> band_labels([25, 30.5])
    ('≤ 25', '(25, 30.5]', '> 30.5')
    """
    if not len(cuts):
        return ("all",)
    text = [f"{cut:.12g}" for cut in cuts]
    return (f"≤ {text[0]}", *(f"({a}, {b}]" for a, b in pairwise(text)), f"> {text[-1]}")


def quantile_cuts(values: Floats, weight: Floats, *, bands: int) -> tuple[float, ...]:
    """Upper-inclusive cuts, on values that occur, for at most `bands` bands of like weight.

    A value that holds much of the weight is a band of its own, and the rest is shared out anew.

    >>> quantile_cuts(np.arange(1.0, 9.0), np.ones(8), bands=4)
    (2.0, 4.0, 6.0)
    """
    totals = pd.Series(weight).groupby(values).sum()
    if len(totals) <= bands:
        return tuple(float(value) for value in totals.index[:-1])
    cumulative, cuts, used = totals.to_numpy().cumsum(), [], 0.0
    for left in range(bands, 1, -1):
        target = used + (cumulative[-1] - used) / left
        at = int(np.searchsorted(cumulative, target * (1 - 1e-9)))
        if at >= len(cumulative) - 1:
            at = len(cumulative) - 2
        if at < 0 or cumulative[at] <= used:
            break
        cuts.append(float(totals.index[at]))
        used = cumulative[at]
    return tuple(cuts)


def equal_count_cuts(values: ArrayLike, *, bands: int) -> Floats:
    """Cuts at the quantiles of `values`, for at most `bands` bands. Ties may leave fewer.

    >>> equal_count_cuts([1, 1, 1, 1, 2, 3, 4, 5], bands=4).tolist()
    [1.0, 3.0]
    """
    numbers = np.asarray(values, dtype=float)
    shares = np.arange(1, bands) / bands
    cuts = np.unique(np.quantile(numbers, shares, method="inverted_cdf"))
    return np.asarray(cuts[cuts < numbers.max()], dtype=float)


def equal_weight_bands(weight: ArrayLike, *, bands: int) -> Ints:
    """A band from 0 for each of a run of items: the one in which the middle of its `weight` falls.

    An item that is heavier than a band may leave the next number unused.

    >>> equal_weight_bands([1, 1, 1, 3], bands=2).tolist()
    [0, 0, 0, 1]
    """
    share = np.asarray(weight, dtype=float) / np.sum(weight)
    middle = share.cumsum() - share / 2
    return np.asarray(np.minimum((middle * bands).astype(np.int64), bands - 1))
