"""Names for the array types that the methods exchange, and small operations on them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Z_95 = 1.959963984540054  # standard errors either side of an estimate, for 95% limits
_CACHED = 65_536  # values that stay in the processor's cache


def band_of(values: Floats, cuts: Sequence[float] | Floats) -> Ints:
    """The band of each value among upper-inclusive `cuts`; the last band for NaN.

    With few cuts, comparing with each is several times quicker than a binary search.

    >>> band_of(np.array([1.0, 2.0, 2.5, np.nan]), [2, 3]).tolist()
    [0, 0, 1, 2]
    """
    if len(cuts) > 100:
        return np.searchsorted(cuts, values).astype(np.int64)
    bands = np.full(len(values), len(cuts), dtype=np.int8)
    for start in range(0, len(values), _CACHED):
        for cut in cuts:
            bands[start : start + _CACHED] -= values[start : start + _CACHED] <= cut
    return bands.astype(np.int64)


def totals(codes: Ints, values: Floats, size: int = 0) -> Floats:
    """The sum of `values` for each code from 0, in at least `size` places."""
    return np.asarray(np.bincount(codes, values, size), dtype=float)


def uniform(hashes: NDArray[np.uint64]) -> Floats:
    """Hashes as numbers spread evenly over [0, 1)."""
    return np.asarray((hashes >> np.uint64(11)) / 2.0**53, dtype=float)


def group_means(group: Ints, values: Floats, weight: Floats) -> Floats:
    """Each group's weighted mean of `values`, or of each of their columns."""
    if values.ndim > 1:
        return np.column_stack([group_means(group, column, weight) for column in values.T])
    return totals(group, weight * values) / totals(group, weight)
