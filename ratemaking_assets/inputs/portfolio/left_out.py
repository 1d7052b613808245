"""The rows that a study's `where` leaves out.

They are taken off as soon as they are read, so that nothing in them can raise a doubt or move a
rate, and are put back last, marked with their reason, for the reconciliation to account for them.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ratemaking_assets.columns import PREMIUM, of_peril
from ratemaking_assets.core.arrays import Bools
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.inputs.portfolio.reconcile import CLAIM_LEFT_OUT, POLICY_LEFT_OUT
from ratemaking_assets.inputs.rows import Findings, files_of
from ratemaking_assets.inputs.selection import Selector
from ratemaking_assets.inputs.tables import Column, read_table
from ratemaking_assets.inputs.values.choice import RowChoice
from ratemaking_assets.study import Study
from ratemaking_assets.study.data import ClaimsSettings, PoliciesSettings

LEFT_OUT = "left_out_because"  # a column of the raw tables, if the study has a `where`
# What the reconciliation takes of a row that is left out, and what links a claim to it.
_COUNTED = (
    *("id", "policy_key", "year", "cover_start", "cover_end", "claim_date"),
    *("exposure", "claim_count", "claim_amount", PREMIUM),
)
# The perils' columns from which those may come.
_OF_PERILS = tuple(of_peril(name, "") for name in ("exposure", "claim_count", "claim_amount"))
_PLACE = ("source_file", "source_row", "policy_file", "policy_row")


def read_selected(
    source: PoliciesSettings | ClaimsSettings,
    columns: Mapping[str, Column],
    found: Findings,
    opener: Opener | None = None,
) -> pd.DataFrame:
    """Every row of `source`. With a `where`, those that it leaves out have a `LEFT_OUT` reason."""
    of_policies = isinstance(source, PoliciesSettings)
    section = "policies" if of_policies else "claims"
    selector, choice = Selector(source.where, f"{section}.where"), None
    if source.where:
        counted = [label for label in columns if label.partition("\0")[0] in _COUNTED]
        counted += [label for label in columns if label.startswith(_OF_PERILS)]
        choice = RowChoice(selector.columns, selector.matches, counted)
    columns = {**selector.columns, **columns}
    read = read_table(source, columns, section=section, opener=opener, choice=choice)
    found.notices.extend(read.notices)
    if source.where:
        own = Findings(notices=found.notices)
        selected = selector.take(read.values, own)
        own.stop_if_any()
        mark(read.values, ~selected, POLICY_LEFT_OUT if of_policies else CLAIM_LEFT_OUT)
    return read.values


def mark(table: pd.DataFrame, rows: Bools, reason: str) -> None:
    """Mark `rows` of `table` as left out for `reason`, in place."""
    table[LEFT_OUT] = pd.Categorical.from_codes(np.where(rows, 0, -1), [reason])


def is_left_out(table: pd.DataFrame) -> Bools:
    """Which rows of a raw table are left out."""
    if LEFT_OUT not in table:
        return np.zeros(len(table), dtype=bool)
    return np.asarray(table[LEFT_OUT].notna())


def selected_years(table: pd.DataFrame) -> list[int]:
    """The years of a raw table, but for those that only rows left out have."""
    return sorted(int(year) for year in table["year"][~is_left_out(table)].dropna().unique())


def parted(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The selected rows of `table`, and those left out if there are any."""
    if LEFT_OUT not in table:
        return table, None
    is_out = is_left_out(table)
    selected = table[~is_out].drop(columns=LEFT_OUT).reset_index(drop=True)
    others = table.filter([*_COUNTED, *_PLACE, LEFT_OUT])[is_out].reset_index(drop=True)
    return selected, others if len(others) else None


def rejoined(selected: pd.DataFrame, *left_out: pd.DataFrame | None) -> pd.DataFrame:
    """`selected`, and after it the rows `left_out`, which are missing in the columns they lack."""
    parts = [part for part in left_out if part is not None and len(part)]
    if not parts:
        return selected
    flags = selected.select_dtypes(bool).columns
    alike = [
        part.reindex(columns=selected.columns)
        .fillna(dict.fromkeys(flags, 0))
        .astype(selected.dtypes)
        for part in parts
    ]
    reasons = [pd.Series(index=selected.index, dtype="str"), *(part[LEFT_OUT] for part in parts)]
    table = pd.concat([selected, *alike], ignore_index=True)
    table[LEFT_OUT] = pd.concat(reasons, ignore_index=True).astype("str").astype("category")
    return table


def of_own_counts(policies: pd.DataFrame, claims: pd.DataFrame, study: Study) -> Iterator[Problem]:
    """A doubt if the policies' own counts seem to include the claims that are left out."""
    column = study.policies and study.policies.claim_count
    if column and study.claims and study.claims.where:
        own, selected = policies["claim_count"].sum(), claims["claim_count"].sum()
        if own > selected:
            message = (
                f"counts {own:,.0f} claims, of which claims.where selects {selected:,.0f}. "
                "Frequency follows this column, which claims.where does not change."
            )
            remedy = "To count the selected claims alone, remove the key."
            yield Problem(message, remedy, files_of(policies), column, "policies.claim_count")
