"""Zones are numbered from 1. Where a user's zones have other names, zone n is `labels[n - 1]`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def zone_name(number: int, labels: Sequence[str]) -> str:
    """What readers call a zone.

    >>> zone_name(2, ()), zone_name(2, ("Coast", "Inland"))
    ('2', 'Inland')
    """
    return labels[number - 1] if labels else str(number)


def zone_column(numbers: ArrayLike, labels: Sequence[str]) -> "pd.api.extensions.ExtensionArray":
    """The zones' names, missing for the number 0. They are whole numbers if all `labels` are.

    >>> zone_column([2, 0], ("10", "20")).tolist()
    [20, <NA>]
    """
    zone = np.asarray(numbers, dtype=np.int64)
    if not labels:
        return pd.arrays.IntegerArray(zone, zone == 0)
    whole = all(x.isdecimal() and len(x) < 16 and x == str(int(x)) for x in labels)
    names = pd.array(list(map(int, labels)), "Int64") if whole else pd.array(list(labels), "str")
    return names.take(zone - 1, allow_fill=True)


def labelled(table: pd.DataFrame, labels: Sequence[str]) -> pd.DataFrame:
    """`table` for readers: with names in its column `zone`, if it has one and there are any."""
    if not labels or "zone" not in table:
        return table
    return table.assign(zone=zone_column(table["zone"], labels))
