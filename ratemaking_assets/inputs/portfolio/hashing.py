"""Keys for rows that depend on their content alone, never on their order."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Hashes = NDArray[np.uint64]

_CHUNK = 250_000  # texts that are Python objects at one time
_ODD = np.uint64(0x9E3779B97F4A7C15)


def _hash_column(values: pd.Series) -> Hashes:
    if isinstance(values.dtype, pd.CategoricalDtype):
        labels = _hash_column(values.cat.categories.to_series())
        return np.asarray(np.append(labels, np.uint64(0))[values.cat.codes.to_numpy()])
    if values.dtype.kind == "M":
        numbers = values.to_numpy("datetime64[D]").astype(np.int64).astype(float)
    elif values.dtype.kind in "biuf":
        numbers = values.to_numpy(float, na_value=np.nan)
    else:
        hashes = np.empty(len(values), np.uint64)
        for at in range(0, len(values), _CHUNK):
            text = values.iloc[at : at + _CHUNK].to_numpy(object, na_value="")
            hashes[at : at + _CHUNK] = pd.util.hash_array(text, categorize=False)
        return hashes
    # Adding zero turns -0.0 into 0.0; missing values have many bit patterns.
    return np.asarray(pd.util.hash_array(np.where(np.isnan(numbers), np.inf, numbers + 0.0)))


def mix(first: Hashes, second: NDArray[np.integer]) -> Hashes:
    """One hash from two, in which their order matters."""
    return np.asarray(pd.util.hash_array(first * _ODD + second.astype(np.uint64) + _ODD))


def hash_rows(table: pd.DataFrame, columns: Iterable[str]) -> Hashes:
    """A hash of each row's values in those of `columns` that `table` has."""
    hashes = np.zeros(len(table), np.uint64)
    for name in columns:
        if name in table:
            hashes = mix(hashes, _hash_column(table[name]))
    return hashes


def occurrence(keys: Hashes, table: pd.DataFrame, *orders: Iterable[str]) -> NDArray[np.int64]:
    """0, 1, 2, ... among rows with one key, in the order of their hashes over each of `orders`."""
    numbers = np.zeros(len(keys), np.int64)
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated):
        tied = np.flatnonzero(pd.Series(keys).isin(repeated))
        rows = table.iloc[tied]
        tied = tied[np.lexsort([*(hash_rows(rows, names) for names in orders[::-1]), keys[tied]])]
        position = np.arange(len(tied))
        first = np.append(True, keys[tied][1:] != keys[tied][:-1])
        numbers[tied] = position - np.maximum.accumulate(position * first)
    return numbers
