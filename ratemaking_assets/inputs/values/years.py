"""Years, written as such, as a part of one, as a financial year or as a date."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.raw import listed
from ratemaking_assets.inputs.values.dates import (
    YEARS,
    full_year,
    month_number,
    readings,
    refuse_if,
    refuse_year_first,
)

# Financial, accident, calendar, policy and underwriting years, and years of account.
_BASIS = re.compile(r"^(?:[FACPU]Y|UWY?|YOA)[-_ ']*(?=\d)|(?<=\d)[-_ ]*(?:[FACPU]Y|UWY)$", re.I)
_PART = r"(?:[QT][1-4]|[HS][12]|M(?:0?[1-9]|1[0-2]))"  # a quarter, a half or a month
# 2015, 2015.0, 2,015, and the parts of a year 201503, 2015-03 and 2015Q1.
_YEAR = re.compile(
    rf"(\d)[.,' ]?(\d{{3}})(?:[.,]0+|[-/]?(?:0[1-9]|1[0-2])|[-/ ]?{_PART})?", re.IGNORECASE
)
_PART_FIRST = re.compile(rf"(?:{_PART}[-/ ]|(?:0?[1-9]|1[0-2])[-/])(\d{{4}})", re.IGNORECASE)
_MONTH_FIRST = re.compile(r"([^\W\d]{3,})[-/. ]*(\d{4})")
_SPAN = re.compile(r"(\d{4}|\d\d) ?[-/–] ?(\d{4}|\d\d)")
_PERIOD_NUMBER = re.compile(r"\d\d?(\.0)?")
_MISTYPED = re.compile(r"\d{1,6}(\.0)?")


def few_rows(among: float, *, least: int = 5) -> float:
    """The most rows that are taken for typing errors beside `among` good ones.

    That is `least`, or one in a thousand if it is more, but never over one in twenty.

    >>> few_rows(40), few_rows(1000), few_rows(1_000_000)
    (2.0, 5, 1000.0)
    """
    return min(max(least, among / 1000), among / 20)


def _first_of_span(text: str) -> int | None:
    """The first year of a span such as 2021/22, whose second must be the next."""
    parts = _SPAN.fullmatch(text)
    if parts is None:
        return None
    first = full_year(parts[1])
    return first if str(first + 1).endswith(parts[2]) else None


def year_of(text: str) -> int | None:
    """The year that `text` is, if it is one and not a date. A span is its first year.

    >>> year_of("FY2021"), year_of("2021/22"), year_of("Q3 2021"), year_of("2021/23")
    (2021, 2021, 2021, None)
    """
    bare = _BASIS.sub("", text)
    if parts := _YEAR.fullmatch(bare):
        year: int | None = int(parts[1] + parts[2])
    elif parts := _PART_FIRST.fullmatch(bare):
        year = int(parts[1])
    elif (parts := _MONTH_FIRST.fullmatch(bare)) and month_number(parts[1]):
        year = int(parts[2])
    elif bare != text and re.fullmatch(r"\d\d", bare):
        year = full_year(bare)
    else:
        year = _first_of_span(bare)
    return year if year is not None and year in YEARS else None


def parse_years(
    labels: Sequence[str | None], cells: np.ndarray, epoch: date
) -> tuple[Floats, list[Problem]]:
    """The year of each of the distinct `labels` (None if missing), which `cells` index.

    The order of day and month is no matter. A few numbers that are no year, such as 2202, are
    missing, with a notice whose rows are positions in `cells`.
    """
    counting = all(text is None or _PERIOD_NUMBER.fullmatch(text) for text in labels)

    def year(text: str | None) -> float:
        if text is None:
            return np.nan
        if counting:  # periods numbered 1, 2, 3
            return float(text)
        day = next(filter(None, readings(text, epoch)), None)
        return year_of(text) or (day.year if day and day.year in YEARS else -1)

    refuse_year_first(labels, cells)
    years = np.array([year(text) for text in labels], dtype=float)
    notices = _spans(labels)
    is_number = np.array([bool(_MISTYPED.fullmatch(text or "")) for text in labels], dtype=bool)
    mistyped = (years < 0) & is_number
    rows = np.flatnonzero(mistyped[cells])
    if 0 < len(rows) <= few_rows(len(cells) - len(rows)):
        examples = listed([labels[i] for i in np.flatnonzero(mistyped).tolist()])
        message = f"{examples} is not a year, so the row has none."
        notices.append(Problem(message, "Correct it.", rows=rows.tolist()))
        years[mistyped] = np.nan
    remedy = "Write years as 2015 and dates as 2015-12-31."
    refuse_if(years < 0, labels, cells, "is neither a year nor a date.", remedy)
    return years, notices


def _spans(labels: Sequence[str | None]) -> list[Problem]:
    """A notice of spans and financial years, since a claim's date gives its calendar year."""
    remedy = "Claims in a table of their own need the same labels, not dates."
    for text in filter(None, labels):
        bare = _BASIS.sub("", text)
        if _first_of_span(bare) and not _YEAR.fullmatch(bare):  # 2011/12 may be a month
            return [Problem(f"{text!r} was read as its first year, {year_of(text)}.", remedy)]
        if "FY" in text.upper() and year_of(text):
            return [Problem(f"{text!r} was read as the year {year_of(text)}.", remedy)]
    return []
