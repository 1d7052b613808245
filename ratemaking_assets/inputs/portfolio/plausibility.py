"""Data that can be read, but is probably not what was meant."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.roles.objections import likely_unit
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.study.data import PoliciesSettings


def of_policies(table: pd.DataFrame, source: PoliciesSettings) -> Iterator[Problem]:
    file, exposure, key = files_of(table), table["exposure"], "policies.exposure_unit"
    if isinstance(source.exposure, str):
        column, unit = source.exposure, source.exposure_unit
        likely = likely_unit(exposure.to_numpy(float, na_value=np.nan)) if unit == "years" else unit
        if unit != "years" and exposure.max() <= {"days": 1.1 / 365, "months": 1.1 / 12}[unit]:
            likely = "years"
        if likely != unit:
            remedy = f'If so, set exposure_unit = "{likely}".'
            yield Problem(f"looks like {likely}, and is read as {unit}.", remedy, file, column, key)
        elif source.id and 0 < (long := exposure > 1.1).mean() < 0.5:
            message = "is more than a year, which all goes to one calendar year."
            remedy = "Check it, or give `start` and `end` to earn it over the years."
            yield from at_rows(table, long, message, remedy, column=column)
    if source.claim_count and table["claim_count"].isna().mean() > 0.5:
        message, remedy = "is mostly empty, and those rows are set aside.", "Write 0 for no claim."
        yield Problem(message, remedy, file, source.claim_count, "policies.claim_count")
    yield from _repeats(table, source)
    by_year = exposure.clip(lower=0).groupby(table["year"]).sum()
    if len(by_year) > 1 and by_year.iloc[-1] < by_year.max() / 10:
        message = (
            f"the latest year, {by_year.index[-1]}, has only {by_year.iloc[-1]:,.1f} years of "
            f"exposure, against {by_year.max():,.0f} in {by_year.idxmax()}."
        )
        yield Problem(message, "Test on a fuller year.", file, key="split.test_years")


def _repeats(table: pd.DataFrame, source: PoliciesSettings) -> list[Problem]:
    remedy = "All are kept. If they were exported twice, remove the copies."
    if not source.id:
        # Rows with no id are often alike, but hardly down to the cent of a claim.
        paid = table[table["claim_amount"] > 0] if source.claim_amount else table[:0]
        content = paid.columns.difference(["id", "source_file", "source_row"])
        twins = paid.duplicated(content, keep=False)
        copied = twins.mean() > 0.5 and paid["claim_amount"].nunique() > len(paid) / 5
        return at_rows(paid, twins & copied, "repeats another row, amount and all.", remedy)
    shared = np.zeros(len(table), bool)
    for at in table.groupby("year").indices.values():
        ids, _ = table["id"].array.take(at).factorize()
        shared[at] = (np.bincount(ids + 1)[ids + 1] > 1) & (ids >= 0)
    rows = table[shared]
    if source.start:
        rows = rows[rows.duplicated(["id", "year", "cover_start"], keep=False)]
    content = rows.columns.difference(["source_file", "source_row", "claim_count", "claim_amount"])
    # Several rows in a year are normal after a change in cover, as long as they fit in the year.
    overfull = rows.groupby(["id", "year"])["exposure"].transform("sum") > 1.01
    repeated = overfull | rows.duplicated(content, keep=False)
    policies = rows.loc[repeated, "id"].nunique()
    message = f"repeats a policy and period, as {policies:,} of the policies do."
    return at_rows(rows, repeated, message, remedy, key="policies.id")


def of_claims_table(
    policies: pd.DataFrame, claims: pd.DataFrame, parent: Ints, source: PoliciesSettings
) -> Iterator[Problem]:
    """Where the policies' own counts and amounts disagree with the claims table."""
    linked = claims[parent >= 0]
    for name, column, outcome in (
        ("claim_count", source.claim_count, "The count stands, unless more claims have a cost."),
        ("claim_amount", source.claim_amount, "The amounts in the claims table are used."),
    ):
        if column is None:
            continue
        own = policies[name].fillna(0).to_numpy()
        table = np.bincount(parent[parent >= 0], linked[name].fillna(0), len(policies))
        differs = np.abs(own - table) > 0.5
        if source.start and source.year is None:  # the years of one row are compared together
            rows = [policies["source_file"], policies["source_row"]]
            differs = pd.Series(own - table).groupby(rows).transform("sum").abs().to_numpy() > 0.5
        message = (
            f"disagrees with the claims table. In all it has {own.sum():,.0f}, and the claims "
            f"table {table.sum():,.0f}."
        )
        yield from at_rows(policies, differs, message, outcome, column=column)


def of_years(policies: pd.DataFrame, claims: pd.DataFrame) -> Iterator[Problem]:
    outcome = claims["claim_count" if "claim_count" in claims else "claim_amount"]
    claimed = claims.loc[outcome > 0, "year"].dropna().unique()
    for year in sorted(set(policies["year"].dropna().unique()) - set(claimed)):
        remedy = "Check that its claims are in the data. For dated policies, set `valuation_date`."
        yield Problem(f"the year {year} has exposure and no claim.", remedy, files_of(claims))
