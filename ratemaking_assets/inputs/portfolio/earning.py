"""Exposure from the dates of cover, earned across calendar years.

A day of cover is 1/365 of a year, or 1/366 in a leap year, so that a calendar year is exactly 1.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import ATTRIBUTE, OF_PERILS, PREMIUM, UNEARNED, of_peril, perils_in
from ratemaking_assets.core.arrays import Floats, Ints, uniform
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.files import limits
from ratemaking_assets.inputs.portfolio.hashing import hash_rows, mix, occurrence
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.study.data import PoliciesSettings

_DAY = np.timedelta64(1, "D")
_NEVER = np.datetime64("2200-01-01")  # systems write a later date for cover that has no end


def _days(dates: ArrayLike) -> np.ndarray:
    return np.asarray(dates).astype("datetime64[D]")


def _year(days: np.ndarray) -> Floats:
    return np.where(np.isnat(days), np.nan, days.astype("datetime64[Y]").astype(float) + 1970)


def _new_year(years: Floats) -> np.ndarray:
    first = (np.nan_to_num(years, nan=1970).astype(np.int64) - 1970).astype("datetime64[Y]")
    return np.where(np.isnan(years), np.datetime64("NaT", "D"), first.astype("datetime64[D]"))


def days_in_year(years: Floats) -> Floats:
    """365 or 366; 365 where the year is missing or only a period's number."""
    leap = (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0))
    return np.where(leap & (years >= 1800), 366.0, 365.0)


def in_years(exposure: Floats, unit: str, years: pd.Series | None) -> Floats:
    """An `exposure` in `unit` as years. A day is a share of its row's calendar year."""
    if unit != "days":
        return exposure / (12 if unit == "months" else 1)
    known = np.array(np.nan) if years is None else years.to_numpy(float, na_value=np.nan)
    return exposure / days_in_year(known)


def _with_parts(table: pd.DataFrame, *names: str) -> list[str]:
    """Those of `names` that `table` has, and each peril's part of them."""
    parts = [of_peril(name, peril) for name in names for peril in perils_in(table, name)]
    return [name for name in (*names, *parts) if name in table]


def term_years(start: ArrayLike, end: ArrayLike, *, end_inclusive: bool = True) -> Floats:
    """The exposure from `start` to `end`, in years.

    >>> term_years(["2016-01-01", "2015-07-01"], ["2016-12-31", "2015-07-01"]).round(5).tolist()
    [1.0, 0.00274]
    """
    first, stop = _days(start), _days(end) + int(end_inclusive) * _DAY
    years = [_year(days) for days in (first, stop)]
    into = [(d - _new_year(y)) / _DAY for d, y in zip((first, stop), years, strict=True)]
    within = (into[1] - into[0]) / days_in_year(years[0])
    across = into[1] / days_in_year(years[1]) + (years[1] - years[0])
    across -= into[0] / days_in_year(years[0])
    return np.asarray(np.where(years[0] == years[1], within, across), dtype=float)


def end_is_inclusive(start: ArrayLike, end: ArrayLike) -> bool:
    """Whether more terms are whole months with the end day covered than without; True on a tie."""
    first, last = _days(start), _days(end)

    def day_of_month(days: np.ndarray) -> np.ndarray:
        return np.asarray(days - days.astype("datetime64[M]"))

    first, last = first[last > first], last[last > first]
    covered = (day_of_month(last + _DAY) == day_of_month(first)).sum()
    return bool(covered >= (day_of_month(last) == day_of_month(first)).sum())


def _last_days(
    table: pd.DataFrame, source: PoliciesSettings, notices: list[Problem]
) -> tuple[np.ndarray, np.ndarray]:
    """The last day on which each row earns, and the last of its term, which may be later."""
    start, last = _days(table["cover_start"]), _days(table["cover_end"])
    for file, rows in table.groupby("source_file").indices.items():
        inclusive = source.end_inclusive
        if inclusive is None:
            inclusive = end_is_inclusive(start[rows], last[rows])
            meaning = "the last day of cover" if inclusive else "the first day without cover"
            remedy = f"If it is not, set end_inclusive = {str(not inclusive).lower()}."
            column, key = source.end or "", "policies.end_inclusive"
            notices.append(Problem(f"was taken as {meaning}.", remedy, file, column, key))
        last[rows] -= int(not inclusive) * _DAY
    expiry = last
    remedy = "Set `valuation_date`, the last day on which exposure is earned."
    where = {"column": source.end or "", "key": "policies.valuation_date"}
    if source.valuation_date is not None:
        last = np.fmin(last, np.datetime64(source.valuation_date))
        last = np.where(start > np.datetime64(source.valuation_date), start - _DAY, last)
    elif (endless := last >= _NEVER - _DAY).any():
        raise InputError(*at_rows(table, endless, "the cover has no end.", remedy, **where))
    else:
        notices += at_rows(table, np.isnat(last), "is empty: set aside.", remedy, **where)
    if (long := (_year(last) - _year(start) > limits.MAX_TERM_YEARS) | (start >= _NEVER)).any():
        message = f"the term is past the limit of {limits.MAX_TERM_YEARS} years."
        raise InputError(*at_rows(table, long, message, "Correct the dates.", column=source.start))
    return last, expiry


def _hold_back_unearned(
    table: pd.DataFrame,
    earned_term: Floats,
    expiry: np.ndarray,
    source: PoliciesSettings,
    notices: list[Problem],
) -> None:
    """Cut the premium of a term at the valuation date, in place, as its exposure is cut."""
    has_end = expiry < _NEVER - _DAY
    whole_term = term_years(table["cover_start"], expiry)
    is_cut = has_end & (whole_term > earned_term)
    share = np.divide(earned_term, whole_term, out=np.ones(len(table)), where=is_cut)
    for name in _with_parts(table, PREMIUM):
        table[name.replace(PREMIUM, UNEARNED, 1)] = table[name] * (1 - share)
        table[name] *= share
    remedy = 'If the premium is for a year, set premium_basis = "annual".'
    message = "the cover has no end, so its premium is taken as earned by the valuation date."
    notices += at_rows(table, ~has_end, message, remedy, key="policies.premium")
    if is_cut.any() and PREMIUM in table:
        message = (
            f"is taken to be for the whole term, so {table[UNEARNED].sum():,.0f} of it is not yet "
            "earned at the valuation date."
        )
        remedy = "If it is the part that is earned, also name the `exposure` that goes with it."
        notices.append(Problem(message, remedy, files_of(table), key="policies.premium"))


def earn(table: pd.DataFrame, source: PoliciesSettings, notices: list[Problem]) -> pd.DataFrame:
    """`table` with exposure from its dates, and without a `year`, a row per calendar year.

    `cover_end` becomes the last day covered. A given exposure is spread over the years, and so is
    a premium that is not annual.
    """
    start = _days(table["cover_start"])
    last, expiry = _last_days(table, source, notices)
    table["cover_end"] = last.astype("datetime64[s]")
    term = term_years(start, last)
    earns_premium = bool(_with_parts(table, PREMIUM)) and source.premium_basis == "earned"
    if earns_premium and source.valuation_date is not None and "exposure" not in table:
        _hold_back_unearned(table, term, expiry, source, notices)
    if source.year is not None:
        return table if "exposure" in table else table.assign(exposure=term)
    spans = np.where(term > 0, _year(last) - _year(start) + 1, 1).astype(np.int64)
    row = np.repeat(np.arange(len(table)), spans)
    year = _year(start)[row] + np.arange(len(row)) - (np.cumsum(spans) - spans)[row]
    first = np.maximum(start[row], _new_year(year))
    stop = np.minimum(last[row] + _DAY, _new_year(year + 1))
    exposure = np.where(term[row] > 0, (stop - first) / _DAY / days_in_year(year), term[row])
    share = np.divide(exposure, term[row], out=np.ones(len(row)), where=spans[row] > 1)
    earned = table.take(row).reset_index(drop=True)
    if source.valuation_date is not None:  # cover that has not begun makes no year of its own
        year = np.minimum(year, source.valuation_date.year)
    earned["year"] = pd.array(year, dtype="Int32")
    if "exposure" in table:
        exposure = np.where(term[row] < 0, term[row], earned["exposure"] * share)
    earned["exposure"] = exposure
    for peril in perils_in(table, "exposure"):
        earned[of_peril("exposure", peril)] *= share
    for name in _with_parts(table, PREMIUM, UNEARNED) if earns_premium else ():
        earned[name] *= share
    if outcomes := _with_parts(table, "claim_count", "claim_amount"):
        chosen = _claim_years(table, earned, row, share, source, notices)[row]
        for name in outcomes:
            earned[name] = earned[name].where((spans[row] == 1) | (year == chosen), 0.0)
            # A fault sets aside every year of its row.
            if name in _with_parts(table, "claim_count") or not source.counts:
                earned[name] = earned[name].mask(table[name].isna().to_numpy()[row])
    return earned


def _claim_years(
    table: pd.DataFrame,
    earned: pd.DataFrame,
    row: Ints,
    share: Floats,
    source: PoliciesSettings,
    notices: list[Problem],
) -> Floats:
    """The calendar year that takes each row's claims: that of their date, or else a draw.

    The draw is in proportion to exposure and depends on the row's other content alone, so counts
    stay whole, totals are exact, and each year's frequency is unbiased.
    """
    outcomes = ["claim_count", "claim_amount", "claim_date"]
    unrelated = ["source_file", "source_row", *outcomes, *([] if source.id else ["id"])]
    unrelated += [PREMIUM, UNEARNED, ATTRIBUTE]  # naming these must not move the tariff's cost
    unrelated += [name for name in table if name.startswith(OF_PERILS)]
    keys = hash_rows(table, sorted(table.columns.difference(unrelated)))
    draw = uniform(mix(keys, occurrence(keys, table, outcomes)))
    passed = pd.Series(share).groupby(row).cumsum().to_numpy() <= draw[row]
    first, last = _year(_days(table["cover_start"])), _year(_days(table["cover_end"]))
    years = np.minimum(first + np.bincount(row, passed, len(table)), last)
    has_claims = (table[_with_parts(table, *outcomes[:2])].fillna(0) != 0).any(axis=1).to_numpy()
    drawn = has_claims & (last > first)
    if "claim_date" in table:
        dated = _year(_days(table["claim_date"]))
        if (outside := has_claims & ((dated < first) | (dated > last))).any():
            message = "is outside the years of cover. The claims go to the nearest one."
            notices += at_rows(table, outside, message, "Correct it.", column=source.claim_date)
        years = np.where(np.isnan(dated), years, np.clip(dated, first, last))
        drawn &= np.isnan(dated)
    if drawn.any():
        message = (
            f"{drawn.sum():,} rows run over a year end and do not date their claims. Each row's "
            "claims went to one of its years, drawn in proportion to exposure."
        )
        remedy = "Name a `claim_date` column, or set `year` to keep each row in one year."
        notices.append(Problem(message, remedy, files_of(earned), key="policies.claim_date"))
    return np.asarray(years, dtype=float)
