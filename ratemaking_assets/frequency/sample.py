"""Training rows in the form that the tree, the forest and boosting share."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Bools, Floats, Ints, band_of
from ratemaking_assets.core.banding import equal_count_cuts
from ratemaking_assets.core.levels import numbers, positions_in
from ratemaking_assets.evaluation import assign_folds, unit_deviance

Codes = NDArray[np.uint8]

MISSING = 0
MAX_BINS = 126
_GRID = 2.0**24


@dataclass(frozen=True)
class Feature:
    """A factor as small integers: 0 for missing, then a number's bins or a category's levels.

    A category's last code is for every other level: those too rare to list, and new ones.
    """

    name: str
    cuts: Floats | None = None  # upper-inclusive, and each a value that the data holds
    levels: tuple[str, ...] = ()
    has_missing: bool = False  # in training
    has_other: bool = False

    @classmethod
    def numeric(cls, data: pd.DataFrame, name: str) -> Self:
        values = numbers(data, name)
        known = values[~np.isnan(values)]
        distinct = np.unique(known)
        few = len(distinct) <= MAX_BINS
        cuts = distinct[:-1] if few else equal_count_cuts(known, bands=MAX_BINS)
        return cls(name, cuts=cuts, has_missing=len(known) < len(values))

    @classmethod
    def categorical(cls, column: pd.Series) -> Self:
        counts = column.value_counts()
        ranked = sorted((-count, str(level)) for level, count in counts.items() if count)
        return cls(
            column.name,
            levels=tuple(sorted({level for _, level in ranked[:MAX_BINS]})),
            has_missing=bool(column.isna().any()),
            has_other=len(ranked) > MAX_BINS,
        )

    @property
    def width(self) -> int:
        return 2 + len(self.levels if self.cuts is None else self.cuts)

    def encode(self, data: pd.DataFrame) -> Ints:
        if self.cuts is not None:
            values = numbers(data, self.name)
            return np.where(np.isnan(values), MISSING, band_of(values, self.cuts) + 1)
        listed, other = np.arange(1, self.width - 1), self.width - 1
        position = positions_in(self.levels, data[self.name], missing=len(listed))
        return np.asarray(np.array([*listed, MISSING, other])[position])


def encode(features: tuple[Feature, ...], data: pd.DataFrame) -> Codes:
    codes = np.empty((len(data), len(features)), dtype=np.uint8)
    for position, feature in enumerate(features):
        codes[:, position] = feature.encode(data)
    return codes


@dataclass(frozen=True)
class Sample:
    """Coded rows in an order of their own, those with claims first.

    `expected` is exposure times the portfolio's frequency, so it is the same in any unit of
    exposure. It and `claims` are multiples of 2⁻²⁴, which makes every sum of them exact: no split
    depends on the order of rows or on rounding.
    """

    features: tuple[Feature, ...]
    codes: Codes
    claims: Floats
    expected: Floats
    policy: Ints  # numbered from zero

    @classmethod
    def of(cls, data: pd.DataFrame, factors: Factors, claims: Floats, exposure: Floats) -> Self:
        """Rows that share a `policy`, where `data` has that column, are always drawn together."""
        features = (
            *(Feature.categorical(data[name]) for name in factors.categorical),
            *(Feature.numeric(data, name) for name in factors.numeric),
        )
        codes = encode(features, data)
        expected = np.maximum(np.rint(exposure * (claims.sum() / exposure.sum()) * _GRID), 1)
        expected, claims = expected / _GRID, np.rint(claims * _GRID) / _GRID
        grouped = "policy" in data
        policy = pd.factorize(data["policy"], sort=True)[0] if grouped else np.zeros(len(data))
        order = np.lexsort((expected, *codes.T, policy, -claims))
        policy = policy[order] if grouped else np.arange(len(data))
        return cls(features, codes[order], claims[order], expected[order], policy.astype(np.int64))

    def __len__(self) -> int:
        return len(self.claims)

    @property
    def width(self) -> int:
        return max((feature.width for feature in self.features), default=1)

    def folds(self, count: int, seed: int) -> Iterator[Bools]:
        """The rows that each fold holds out: whole policies, stratified by claims.

        A fold is skipped if it is empty or leaves no claim to train on.
        """
        fold = assign_folds(self.policy, count, seed=seed, stratify=self.claims)
        for number in range(count):
            held = np.asarray(fold == number)
            if held.any() and self.claims[~held].any():
                yield held

    def deviance(self, rows: Bools | slice = slice(None)) -> float:
        """The total Poisson deviance of `rows` when each is given its `expected`."""
        return float(unit_deviance(self.claims[rows], self.expected[rows]).sum())
