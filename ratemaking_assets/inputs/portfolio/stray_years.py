"""Years that only a typing error, or a few empty rows, put in the data.

Such a year would be tested on if it came last, and would stretch any trend. Its rows are set aside.

A year is stray if it has at most five rows or claims, or two if it is next to a full year, or a
thousandth of the fullest year's if that is more. It is never stray with over 5% of that year's rows
or 10% of its exposure, nor if `split.test_years` or a file's name gives it.
"""

from collections.abc import Iterable

import pandas as pd

from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.raw import counted
from ratemaking_assets.inputs.rows import at_rows
from ratemaking_assets.inputs.values.years import few_rows
from ratemaking_assets.study import Study

IN_STRAY_YEAR = "in_stray_year"  # a column of the raw tables, if any row is in one
_MOST_EXPOSURE = 0.1  # as a share of the largest year's, since one aggregated cell can be large


def set_aside_stray_years(
    policies: pd.DataFrame | None, claims: pd.DataFrame | None, study: Study
) -> list[Problem]:
    """Take the year from the rows of each stray year and mark them, in place; return notices.

    `claims` is a table of its own, already linked to any policies.
    """
    table, source = (policies, study.policies) if study.policies else (claims, study.claims)
    if table is None or source is None:
        return []
    column = source.year if source.year is not None else getattr(source, "start", None)
    if not isinstance(column, str):  # a year from the study or from a file's name is meant
        return []
    sizes = _sizes(table, claims)
    years = _stray_years(table, sizes, meant=study.split.test_years or ())
    if not years:
        return []
    stray = table["year"].isin(years)
    names = ", ".join(map(str, years if len(years) < 6 else [*years[:2], "...", *years[-2:]]))
    message = (
        f"is in {names}, with {counted(int(sizes[years].sum()), 'row')} of experience against "
        f"{sizes.max():,} in {sizes.idxmax()}. That was taken for a mistyped year and set aside."
    )
    remedy = "Correct the year. If it is right, too little is left out to rate or to test on."
    notices = at_rows(table, stray, message, remedy, column=column)
    for rows in (policies, claims):
        if rows is not None:
            rows[IN_STRAY_YEAR] = rows["year"].isin(years).astype(bool)
            rows["year"] = rows["year"].mask(rows[IN_STRAY_YEAR])
    return notices


def _sizes(table: pd.DataFrame, claims: pd.DataFrame | None) -> pd.Series:
    """For each year, its rows that are not empty cells, or its claims if those are more."""
    filled = (table.filter(["exposure", "claim_count"]) != 0).any(axis=1)
    sizes = filled.groupby(table["year"]).sum()
    if claims is None:
        return sizes
    claim_rows = claims["year"].value_counts().reindex(sizes.index, fill_value=0)
    return sizes.clip(lower=claim_rows.astype("int64"))


def _stray_years(table: pd.DataFrame, sizes: pd.Series, meant: Iterable[int]) -> list[int]:
    if not sizes.any():
        return []
    thin = sizes <= few_rows(sizes.max())
    # A book does start and end with thin years, so next to a full one it takes fewer rows still.
    full = sizes.index[~thin]
    adjoins = (sizes.index - 1).isin(full) | (sizes.index + 1).isin(full)
    thin &= ~adjoins | (sizes <= few_rows(sizes.max(), least=2))
    if thin.any() and "exposure" in table:
        exposure = table["exposure"].clip(lower=0).groupby(table["year"]).sum()
        thin &= exposure <= _MOST_EXPOSURE * exposure.max()
    return sorted({int(year) for year in sizes.index[thin]} - set(meant))
