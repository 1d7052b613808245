"""How a factor's values become numbered levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints, band_of

MISSING = "(missing)"
UNSEEN = -1


def band_labels(cuts: Sequence[float]) -> tuple[str, ...]:
    """Names for the bands that upper-inclusive `cuts` make.

    >>> band_labels([25, 30.5])
    ('≤ 25', '(25, 30.5]', '> 30.5')
    """
    if not len(cuts):
        return ("all",)
    text = [f"{cut:.12g}" for cut in cuts]
    return (f"≤ {text[0]}", *(f"({a}, {b}]" for a, b in pairwise(text)), f"> {text[-1]}")


def numbers(data: pd.DataFrame, column: str) -> Floats:
    return np.asarray(data[column].to_numpy(dtype=float, na_value=np.nan))


@dataclass(frozen=True)
class Levels:
    """The levels of one factor: its `labels`, which end in "(missing)" if `has_missing`."""

    column: str
    labels: tuple[str, ...]
    cuts: tuple[float, ...] | None = None  # None for a categorical factor
    has_missing: bool = False

    @classmethod
    def of(cls, data: pd.DataFrame, column: str, cuts: Sequence[float] | None = None) -> "Levels":
        """The levels of `data[column]`: its bands if there are `cuts`, else its values."""
        has_missing = bool(data[column].isna().any())
        if cuts is None:
            labels = tuple(sorted({str(value) for value in data[column].dropna().unique()}))
        else:
            labels, cuts = band_labels(cuts), tuple(float(cut) for cut in cuts)
        return cls(column, labels + (MISSING,) * has_missing, cuts, has_missing)

    def codes(self, data: pd.DataFrame) -> Ints:
        """Each row's position in `labels`, or `UNSEEN`."""
        missing = len(self.labels) - 1 if self.has_missing else UNSEEN
        if self.cuts is not None:
            values = numbers(data, self.column)
            bands = band_of(values, self.cuts)
            bands[np.isnan(values)] = missing
            return bands
        column = data[self.column].astype("category")
        codes, values = column.cat.codes.to_numpy(), column.cat.categories
        named = self.labels[:-1] if self.has_missing else self.labels
        position = {label: code for code, label in enumerate(named)}
        lookup = [position.get(str(value), UNSEEN) for value in values]
        return np.asarray(np.array([*lookup, missing], dtype=np.int64)[codes])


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
