"""Names for the array types that the methods exchange, and their sums by group."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def totals(codes: Ints, values: Floats, size: int = 0) -> Floats:
    """The sum of `values` for each code from 0, in at least `size` places."""
    return np.asarray(np.bincount(codes, values, size), dtype=float)
