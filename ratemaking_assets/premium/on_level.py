"""Bringing earned premium to today's rates, by the parallelogram method."""

import calendar
from collections.abc import Iterable, Mapping
from datetime import date, timedelta

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats


def on_level_factors(
    years: Iterable[int],
    rate_changes: Mapping[date, float],
    *,
    term_months: int = 12,
    valuation_date: date | None = None,
) -> pd.Series:
    """What takes each calendar year's earned premium to the rates after the last change.

    Policies are taken to be written evenly through the year.

    Args:
        years: Calendar years.
        rate_changes: Each change, as a share, by the day from which policies were written at it.
        term_months: The length of a policy. With 0, a change applies at once to cover in force.
        valuation_date: The last day that was earned, if that cuts a year short.

    Returns:
        The factors, by year.

    >>> on_level_factors([2010, 2011], {date(2010, 1, 1): 0.1}).round(4).tolist()
    [1.0476, 1.0]
    """
    index = pd.Index(sorted(set(years)), name="year")
    opens = index.to_numpy(float)
    closes = opens + 1
    if valuation_date is not None:
        end = in_years(valuation_date + timedelta(days=1))
        closes = np.where((opens < end) & (end < closes), end, closes)
    term = term_months / 12
    level, average_level = 1.0, np.ones(len(index))
    for day, change in sorted(rate_changes.items()):
        since = in_years(day)
        earned = _earned_by(closes - since, term) - _earned_by(opens - since, term)
        # Only the share of the year's premium that was written since the change has its step.
        average_level += level * change * earned / (closes - opens)
        level *= 1 + change
    return pd.Series(level / average_level, index, name="on_level_factor")


def in_years(day: date) -> float:
    """The start of `day`, with each month a twelfth of its year."""
    days_in_month = calendar.monthrange(day.year, day.month)[1]
    return day.year + (day.month - 1 + (day.day - 1) / days_in_month) / 12


def _earned_by(elapsed: Floats, term: float) -> Floats:
    """The years of the book's cover that policies written since a day have earned, `elapsed` on."""
    renewing = np.clip(elapsed, 0, term)  # meanwhile their share of the book grows evenly
    triangle = renewing**2 / (2 * term) if term else 0.0
    return np.asarray(triangle + np.maximum(elapsed - term, 0))
