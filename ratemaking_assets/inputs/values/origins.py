"""Dates that an age is counted from, which are often written only in part.

Each is held as the number yyyymmdd, with zeros for a century, month or day that is not written:
June 2015 is 20150600, and 1 February '65 is 650201.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.inputs.values.dates import YEARS, month_number

A_YEAR = 10_000
A_CENTURY = 100 * A_YEAR

_YEAR, _MONTH = r"(?P<year>\d{4})", r"(?P<month>\d\d?|[^\W\d]{3,})"
_IN_PART = (
    re.compile(rf"{_YEAR}(?:[.,]0+)?"),
    re.compile(rf"{_YEAR}(?:[-/]|(?=\d\d$)){_MONTH}"),
    re.compile(rf"{_MONTH}[-/. ]+{_YEAR}"),
)
_SHORT_YEAR = re.compile(r"\d\d?(?!\d).*\D\d\d")


def day_numbers(days: ArrayLike) -> Floats:
    """Dates as yyyymmdd."""
    index = pd.DatetimeIndex(days)
    year, month, day = (np.asarray(part, float) for part in (index.year, index.month, index.day))
    return np.asarray(year * A_YEAR + month * 100 + day)


def parse_origins(
    labels: Sequence[str | None],
    cells: np.ndarray,
    parse_days: Callable[[list[str | None], np.ndarray], np.ndarray],
) -> Floats:
    """The number of each of `cells`, which index the distinct `labels`."""
    in_part = np.array([_year_or_month(label or "") for label in labels], dtype=float)
    whole = [label if np.isnan(part) else None for label, part in zip(labels, in_part, strict=True)]
    numbers = day_numbers(parse_days(whole, cells))
    lacks_century = np.array([bool(_SHORT_YEAR.fullmatch(label or "")) for label in whole])
    numbers = np.where(lacks_century[cells], numbers % A_CENTURY, numbers)
    return np.where(np.isnan(numbers), in_part[cells], numbers)


def _year_or_month(text: str) -> float:
    """
    >>> [_year_or_month(text) for text in ("1980", "2015-06", "201506", "Jun 2015", "1/6/2015")]
    [19800000, 20150600, 20150600, 20150600, nan]
    """
    parts = next(filter(None, (pattern.fullmatch(text) for pattern in _IN_PART)), None)
    if parts is None or int(parts["year"]) not in YEARS:
        return np.nan
    if (written := parts.groupdict().get("month")) is None:
        return int(parts["year"]) * A_YEAR
    month = int(written) if written.isdecimal() else month_number(written)
    return int(parts["year"]) * A_YEAR + month * 100 if 1 <= month <= 12 else np.nan
