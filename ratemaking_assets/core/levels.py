"""How a factor's values become numbered levels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints, band_of
from ratemaking_assets.core.banding import band_labels
from ratemaking_assets.errors import InputError, Problem, nearest

MISSING = "(missing)"
UNSEEN = -1


def require_columns(data: pd.DataFrame, names: Iterable[str]) -> None:
    for name in names:
        if name not in data:
            raise InputError(Problem("no such column.", nearest(name, data.columns), column=name))


def numbers(data: pd.DataFrame, column: str) -> Floats:
    """The column as floats, with NaN where it is missing."""
    return np.asarray(data[column].to_numpy(dtype=float, na_value=np.nan))


def finite(column: pd.Series) -> Floats:
    """The column as floats, with an infinite value taken as missing."""
    values = np.asarray(column.to_numpy(dtype=float, na_value=np.nan), dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _distinct(column: pd.Series) -> tuple[Ints, list[str]]:
    """Codes, which are -1 for a missing value, and the text of the values that they stand for."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.array.codes, column.dtype.categories
    else:
        codes, values = pd.factorize(column)
    return codes, [str(value) for value in values.tolist()]


def level_codes(column: pd.Series) -> tuple[Ints, list[str]]:
    """The column's own codes and their labels, not all of which need occur. Missing is the last."""
    codes, labels = _distinct(column)
    return np.where(codes < 0, np.int64(len(labels)), codes), [*labels, MISSING]


def positions_in(labels: Iterable[object], column: pd.Series, *, missing: int = UNSEEN) -> Ints:
    """The position among `labels` of each value of `column`, compared as text, or `UNSEEN`.

    A missing value gets `missing`. As `UNSEEN` is -1, a default appended to a table of values by
    label is what an unseen value picks from it.

    >>> positions_in(["a", "b"], pd.Series(["b", "z", None]), missing=2).tolist()
    [1, -1, 2]
    """
    known = [str(label) for label in labels]
    position = {label: at for at, label in enumerate(known)}
    if len(position) < len(known):
        raise ValueError(f"A value of {column.name} is listed twice.")
    codes, values = _distinct(column)
    by_code = [position.get(value, UNSEEN) for value in values]
    return np.asarray(np.array([*by_code, missing], dtype=np.int64)[codes])


@dataclass(frozen=True)
class Levels:
    """The levels of one factor: its `labels`, which end in "(missing)" if `has_missing`."""

    column: str
    labels: tuple[str, ...]
    cuts: tuple[float, ...] | None = None  # None for a categorical factor
    has_missing: bool = False
    grouped: tuple[tuple[str, str], ...] = ()  # each value that is in a group, and that group

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        column: str,
        cuts: Sequence[float] | None = None,
        *,
        groups: Mapping[str, str] | None = None,
    ) -> "Levels":
        """The levels of `data[column]`: its bands if there are `cuts`, else its values.

        `groups` gives the label of each value that shares one.
        """
        has_missing, groups = bool(data[column].isna().any()), groups or {}
        if cuts is None:
            values = map(str, data[column].dropna().unique().tolist())
            labels = tuple(sorted({groups.get(value, value) for value in values}))
        else:
            labels, cuts = band_labels(cuts), tuple(float(cut) for cut in cuts)
        grouped = tuple((value, group) for value, group in groups.items() if group in labels)
        return cls(column, (*labels, *[MISSING] * has_missing), cuts, has_missing, grouped)

    def values(self) -> dict[str, int]:
        """Each value of a categorical factor, with its position in `labels`."""
        named = self.labels[:-1] if self.has_missing else self.labels
        position, groups = {label: at for at, label in enumerate(named)}, dict(self.grouped)
        alone = set(named) - set(groups.values())
        return {value: position[groups.get(value, value)] for value in sorted({*alone, *groups})}

    def codes(self, data: pd.DataFrame) -> Ints:
        """Each row's position in `labels`, or `UNSEEN`."""
        missing = len(self.labels) - 1 if self.has_missing else UNSEEN
        if self.cuts is not None:
            values = numbers(data, self.column)
            bands = band_of(values, self.cuts)
            bands[np.isnan(values)] = missing
            return bands
        if self.grouped:
            values_at = self.values()
            at = positions_in(values_at, data[self.column], missing=len(values_at))
            return np.array([*values_at.values(), missing, UNSEEN], dtype=np.int64)[at]
        named = self.labels[:-1] if self.has_missing else self.labels
        return positions_in(named, data[self.column], missing=missing)
