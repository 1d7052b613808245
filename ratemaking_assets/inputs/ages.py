"""Ages in whole years, from a date of birth or registration. A study and its tariff share this.

Dates are numbers of the form yyyymmdd (see `values.origins`), whose difference in ten thousands is
the age. So someone born on 29 February is a year older on 1 March of a common year.
"""

import numpy as np
import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.inputs.tables import Column
from ratemaking_assets.inputs.values.dates import YEARS
from ratemaking_assets.inputs.values.origins import A_CENTURY, A_YEAR, day_numbers
from ratemaking_assets.study import Study
from ratemaking_assets.study.perils import all_factors

_NEW_YEAR = 101
_PLACEHOLDERS = (1899_12_30, 1899_12_31, 1900_01_00, 1900_01_01)  # day 0 or 1 of many systems
_PERIOD = "\0period"  # the study's `year`, with its days if it has any


def whole_years(origin: Floats, start: Floats) -> tuple[Floats, dict[str, Bools]]:
    """The age on `start` of what dates from `origin`, and the dates of which each doubt holds.

    A car is often registered just after its cover begins, so less than a year later is age 0. A
    year of two digits is the latest that gives an age.

    >>> origin = np.array([2000_02_29, 65_03_01, 2023_06_01, 2031_00_00])
    >>> whole_years(origin, np.array(2023_02_28))[0]
    array([22., 57.,  0., nan])
    """
    with_century = origin + np.ceil((start + A_YEAR - origin) / A_CENTURY - 1) * A_CENTURY
    origin = np.where(origin < A_CENTURY, with_century, origin)
    is_placeholder, is_future = np.isin(origin, _PLACEHOLDERS), origin >= start + A_YEAR
    doubts = {
        "is after the start: taken as age 0": (origin > start) & ~is_future,
        "is a year or more after the start: no age": is_future,
        "is 1900-01-01 or the like, which stands for no date: no age": is_placeholder,
    }
    age = np.maximum((start - origin) // A_YEAR, 0)
    return np.where(is_placeholder | is_future, np.nan, age), doubts


def first_days(periods: pd.Series) -> Floats:
    """Dates as they are, and calendar years as their 1 January. A period's number is missing."""
    if periods.dtype.kind == "M":
        return day_numbers(periods)
    years = periods.to_numpy(float, na_value=np.nan)
    return np.where(years >= YEARS[0], years * A_YEAR + _NEW_YEAR, np.nan)


def age_columns(study: Study) -> dict[str, Column]:
    """What to read for the study's ages. Each factor's own column takes its date at first."""
    ages, source = all_factors(study).ages, study.policies or study.claims
    columns = {factor_column(n): Column(date, "origin", "factors.ages") for n, date in ages.items()}
    is_dated = study.policies is not None and study.policies.start is not None
    if ages and source and isinstance(source.year, str) and not is_dated:
        columns[_PERIOD] = Column(source.year, "period", "factors.ages")
    return columns


def settle_ages(table: pd.DataFrame, study: Study, notices: list[Problem]) -> None:
    """Turn the `age_columns` of `table`, whose years are settled, into ages, in place."""
    if not all_factors(study).ages:
        return
    start = _starts(table)
    if np.isnan(start).all():
        message = "an age needs the rows' start, or their calendar year."
        remedy = "Give `start` and `end`, or `year`."
        raise InputError(Problem(message, remedy, files_of(table), key="factors.ages"))
    for name, date in all_factors(study).ages.items():
        origin = table[factor_column(name)].to_numpy(float)
        table[factor_column(name)], doubts = whole_years(origin, start)
        for doubt, rows in doubts.items():
            notices += at_rows(table, rows, f"{doubt}.", column=date, key="factors.ages")


def _starts(table: pd.DataFrame) -> Floats:
    """The day on which each row's ages are taken."""
    new_year = first_days(table["year"])
    if "cover_start" not in table:
        return first_days(table.pop(_PERIOD)) if _PERIOD in table else new_year
    # A term keeps the age that it was priced at, also past New Year. Cover that runs for several
    # years is taken to renew on each anniversary.
    start = day_numbers(table["cover_start"])
    renewals = np.fmax((new_year - start) // A_YEAR, 0)
    return np.asarray(start + renewals * A_YEAR)
