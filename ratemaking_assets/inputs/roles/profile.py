"""What one column holds, judged on its own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.inputs.roles.names import words_of

FEW_ROWS = 30  # below which the spread of a column's values is no evidence


def sample_rows(rows: int, most: int) -> Ints:
    """The positions, in order, of up to `most` rows from all over a table, which may be sorted."""
    if rows <= most:
        return np.arange(rows)
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


@dataclass(frozen=True, eq=False)
class Profile:
    """A column, or a sample of it: as categories, and as numbers or dates if all of it is."""

    name: str
    text: pd.Series
    numbers: pd.Series | None
    table_rows: int  # in the whole table
    dates: pd.Series | None = None
    is_point: bool = False

    @classmethod
    def of(cls, name: str, values: pd.Series, table_rows: int | None = None) -> "Profile":
        """The profile of a column of numbers or of text that has already been read."""
        values = values.reset_index(drop=True)
        text = values.astype("category").cat.remove_unused_categories()
        as_numbers = pd.to_numeric(pd.Series(text.cat.categories), errors="coerce").astype(float)
        numbers = None
        if len(as_numbers) and np.isfinite(as_numbers).all():
            numbers = pd.Series(np.append(as_numbers, np.nan)[text.cat.codes])
        return cls(name, text, numbers, table_rows or len(values))

    @cached_property
    def words(self) -> str:
        return words_of(self.name)

    def named(self, patterns: str | Sequence[str]) -> int:
        """How surely its name matches: 0 for none of `patterns`, 1 for the last, and so on up."""
        patterns = [patterns] if isinstance(patterns, str) else patterns
        for position, pattern in enumerate(patterns):
            if re.search(rf"\b({pattern})\b", self.words):
                return len(patterns) - position
        return 0

    @cached_property
    def codes(self) -> Ints:
        """Each row's level, or -1 where it is missing."""
        return np.asarray(self.text.cat.codes, dtype=np.int64)

    @cached_property
    def levels(self) -> int:
        return len(self.text.cat.categories)

    @cached_property
    def known(self) -> Floats:
        """The numbers that are not missing; none for text."""
        return np.empty(0) if self.numbers is None else self.numbers.dropna().to_numpy(float)

    @cached_property
    def amounts(self) -> Floats:
        """Each row's number, with missing as zero, which is how many files write no claim."""
        if self.numbers is None:
            return np.zeros(len(self.text))
        return np.asarray(self.numbers.fillna(0), dtype=float)

    @cached_property
    def some_in_order(self) -> Ints:
        """The positions of some rows that have a value, in the order of their values."""
        rows = sample_rows(len(self.text), 2000)
        rows = rows[self.codes[rows] >= 0]
        return rows[np.argsort((self.codes if self.numbers is None else self.amounts)[rows])]

    @cached_property
    def nil_share(self) -> float:
        return float((self.amounts == 0).mean())

    @cached_property
    def is_whole(self) -> bool:
        return self.numbers is not None and bool((self.known % 1 == 0).all())

    def lies_in(self, low: float, high: float) -> bool:
        """Whether nearly all of its values are numbers from `low` to `high`."""
        return len(self.known) > 0 and bool(
            np.mean((low <= self.known) & (self.known <= high)) > 0.98
        )

    @cached_property
    def filling(self) -> float:
        """The share that it has of the whole numbers between its least and its greatest."""
        return float(self.levels / (np.ptp(self.known) + 1)) if self.is_whole else 0.0

    @property
    def is_code(self) -> bool:
        """Text or whole numbers, as the code of an area or a policy is."""
        is_plain = self.dates is None and not self.is_point
        return self.levels > 1 and is_plain and (self.numbers is None or self.is_whole)

    @property
    def is_flag(self) -> bool:
        return self.is_whole and self.known.min() >= 0 and self.known.max() == 1

    @property
    def is_round(self) -> bool:
        """Whether it is all multiples of 50, as sums insured are and codes are not."""
        return self.is_whole and self.levels > 10 and bool((self.known % 50 == 0).all())

    @property
    def is_year(self) -> bool:
        return self.is_whole and self.lies_in(1900, 2100)

    @property
    def is_recent_years(self) -> bool:
        """A few years in a row, as a study has, where years of birth or of building are many."""
        return (
            self.is_whole and self.lies_in(1980, 2060) and self.levels <= 10 and self.filling > 0.7
        )

    @cached_property
    def is_unique(self) -> bool:
        """Whether every row has a value of its own."""
        return self.levels == len(self.text) >= FEW_ROWS

    @cached_property
    def is_serial(self) -> bool:
        """Whether it numbers rows or policies."""
        if not self.is_whole or self.levels < FEW_ROWS or self.is_year:
            return False
        if self.is_unique:
            # Sums insured may be whole and distinct too, but are far apart and of several lengths.
            low, high = self.known.min(), self.known.max()
            is_close = high - low < (10 if self.levels > 100 else 1.5) * self.table_rows
            return bool(is_close or (low >= 1e6 and high < 2 * low and self.levels > 100))
        # A policy's number comes once a year, where a quantity's usual values come far more often.
        repeats = np.bincount(self.codes[self.codes >= 0])
        is_even = repeats.max() <= 12 and np.mean(repeats == repeats.max()) > 0.2
        return bool(self.levels > 200 and self.filling > 0.9 and is_even)

    @cached_property
    def is_like_counts(self) -> bool:
        """Whether it is spread as the claim counts of single policies are: it tails off from 0."""
        values = self.amounts
        if not self.is_whole or np.mean(values < 0) > 0.01 or values.max() < 1:
            return False
        if self.nil_share >= 0.3 and np.mean(values[values > 0] == 1) >= 0.4:
            return True
        # Where claims are frequent, as in health, counts are skewed and vary at least by chance.
        mean = values.mean()
        is_skewed = np.mean((values - mean) ** 3) > 0.4 * values.std() ** 3
        return bool(values.min() == 0 and mean < 8 and is_skewed and values.var() > 0.8 * mean)

    @cached_property
    def is_like_costs(self) -> bool:
        """Whether its values above zero are spread as claim costs are: varied, and with a tail."""
        paid = self.amounts[self.amounts > 0]
        if len(paid) < 5 or len(paid) < 2 * np.sum(self.amounts < 0) or self.is_serial:
            return False
        is_varied = len(np.unique(paid)) >= min(0.5 * len(paid), 100)
        return bool(is_varied and paid.mean() > 20 and paid.std() > 0.3 * paid.mean())

    @cached_property
    def is_to_the_cent(self) -> bool:
        """Whether it is varied sums of money with two decimals."""
        if self.numbers is None or self.levels < 100 or np.median(self.known) < 20:
            return False
        cents = self.known * 100
        in_cents = np.abs(cents - cents.round()).max() < 1e-4
        return bool(in_cents and np.mean(cents.round() % 10 != 0) > 0.5)

    @cached_property
    def is_like_terms(self) -> bool:
        """Whether it is spread as times on cover are: many a whole year, and the rest shorter."""
        for year, slack in ((1, 0.01), (365.5, 1), (12, 0.01)):
            whole_years = np.abs(self.known - year) <= slack
            if self.lies_in(1e-9, year + slack) and whole_years.mean() > 0.2 and self.levels > 2:
                return True
        return False
