"""The ages of policies that are scored, from their dates of birth or registration."""

import numpy as np
import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.ages import first_days, whole_years
from ratemaking_assets.inputs.rows import files_of
from ratemaking_assets.inputs.tables import Column
from ratemaking_assets.inputs.values.codes import name_key
from ratemaking_assets.tariff.lookup import Notes
from ratemaking_assets.tariff.model import Tariff

# Labels that start with a space cannot be taken for a rating factor's.
_ORIGIN, _START, _YEAR, _NOTE = " origin:", " ages:start", " ages:year", " note:"


def rated_ages(tariff: Tariff) -> dict[str, str]:
    """The column of dates behind each age that the tariff rates on."""
    return {name: date for name, date in tariff.layout.ages.items() if name in tariff.axes}


def age_columns(tariff: Tariff) -> dict[str, Column]:
    """What to read for the tariff's ages. A file may give the date or the age itself."""
    layout, columns = tariff.layout, {}
    for name, date in rated_ages(tariff).items():
        columns[_ORIGIN + name] = Column(date, "origin", required=False)
        if name_key(name) != name_key(date):
            columns[factor_column(name)] = Column(name, "number", required=False)
    if columns and layout.start:
        columns[_START] = Column(layout.start, "date", required=False)
    if columns and isinstance(layout.year, str):
        columns[_YEAR] = Column(layout.year, "period", required=False)
    return columns


def settle_ages(rows: pd.DataFrame, tariff: Tariff) -> list[Problem]:
    """Give `rows`, which have the `age_columns`, their ages, in place. Returns notices."""
    ages = rated_ages(tariff)
    for name, date in ages.items():
        if _ORIGIN + name not in rows and factor_column(name) not in rows:
            remedy = f"Add it, or give the age itself in a column {name!r}."
            raise InputError(Problem("no such column.", remedy, files_of(rows), date))
    dated = [name for name in ages if _ORIGIN + name in rows]
    if not dated:
        return []
    start, notices = _starts(rows, tariff)
    for name in dated:
        origin = rows[_ORIGIN + name].to_numpy(float)
        age, doubts = whole_years(origin, start)
        is_dated = ~np.isnan(origin) & ~np.isnan(start)
        rows[factor_column(name)] = np.where(is_dated, age, rows.get(factor_column(name), np.nan))
        for doubt, where in doubts.items():
            rows[f"{_NOTE}{ages[name]} {doubt}"] = where
    return notices


def age_notes(rows: pd.DataFrame) -> Notes:
    """What `settle_ages` noted on single rows."""
    labels = [label for label in rows if label.startswith(_NOTE) and rows[label].any()]
    return {label.removeprefix(_NOTE): rows[label].to_numpy() for label in labels}


def _starts(rows: pd.DataFrame, tariff: Tariff) -> tuple[Floats, list[Problem]]:
    """Each row's start, else the first day of its year, else the tariff's effective date."""
    layout, own = tariff.layout, [label for label in (_START, _YEAR) if label in rows]
    start = np.full(len(rows), np.nan)
    for label in own:
        start = np.where(np.isnan(start), first_days(rows[label]), start)
    usual = pd.Timestamp(tariff.effective) if tariff.effective else None
    if usual is None and isinstance(layout.year, int):
        usual = pd.Timestamp(layout.year, 1, 1)
    if usual is None:
        if not own:
            raise _no_start(tariff, files_of(rows))
        return start, []
    said, is_undated = f"ages are taken on {usual:%Y-%m-%d}", np.isnan(start)
    start[is_undated] = first_days(pd.Series([usual]))[0]
    if not own:
        return start, [Problem(f"has no start dates, so {said}.", file=files_of(rows))]
    rows[f"{_NOTE}no start: {said}"] = is_undated
    return start, []


def _no_start(tariff: Tariff, file: str) -> InputError:
    column = tariff.layout.start or tariff.layout.year
    remedy = "Set tariff.effective in the study, and run it again."
    if isinstance(column, str):
        remedy = f"Add the column {column!r}, or set tariff.effective in the study."
    return InputError(Problem("has no start on which to take the ages.", remedy, file))
