"""Zones as bands of the smoothed value."""

from typing import Literal

import numpy as np

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.banding import equal_weight_bands

Banding = Literal["equal_exposure", "optimal"]


def band(
    values: Floats,
    exposure: Floats,
    count: int,
    *,
    method: Banding = "equal_exposure",
    min_exposure: float = 0.0,
) -> Ints:
    """A band from 0 for each value: `count` of them, or as many as can hold `min_exposure` each.

    "optimal" minimises the exposure-weighted variance within bands. A cut then moves as little as
    `min_exposure` needs. Equal values share a band, and every band has some exposure.

    >>> band(np.array([1.0, 2.0, 3.0, 9.0]), np.ones(4), 2, method="optimal").tolist()
    [0, 0, 0, 1]
    """
    values = values.round(12)
    distinct, which = np.unique(values[exposure > 0], return_inverse=True)
    weight = np.bincount(which, exposure[exposure > 0])
    running = np.concatenate([[0.0], np.cumsum(weight)])
    floor = min_exposure * (1 - 1e-12)

    latest = [len(distinct)]  # the last place where the k-th band from the top can start
    while len(latest) <= count:
        fits = int(np.searchsorted(running, running[latest[-1]] - floor, side="right")) - 1
        if (start := min(fits, latest[-1] - 1)) < 0:
            break
        latest.append(start)
    count = len(latest) - 1
    if count < 2:
        return np.zeros(len(values), dtype=np.int64)

    if method == "optimal":
        import ckwrap

        labels = ckwrap.ckmeans(distinct, count, weights=weight).labels
    else:
        labels = equal_weight_bands(weight, bands=count)
    wanted = np.searchsorted(labels, np.arange(1, count))
    cuts = [0]
    for number, cut in enumerate(wanted, start=1):
        earliest = max(int(np.searchsorted(running, running[cuts[-1]] + floor)), cuts[-1] + 1)
        cuts.append(min(max(int(cut), earliest), latest[count - number]))
    first = np.array(cuts[1:])
    return np.searchsorted((distinct[first - 1] + distinct[first]) / 2, values).astype(np.int64)
