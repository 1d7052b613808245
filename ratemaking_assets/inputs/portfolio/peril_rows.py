"""One peril's raw policies and claims, taken from those of the total."""

import numpy as np
import pandas as pd

from ratemaking_assets.columns import (
    HOLDOUT_KEY,
    OF_PERILS,
    PERIL,
    PREMIUM,
    UNEARNED,
    factor_column,
    of_peril,
)
from ratemaking_assets.core.arrays import Bools, Ints
from ratemaking_assets.inputs.portfolio.cleaning import ROW, without_unused
from ratemaking_assets.inputs.portfolio.left_out import LEFT_OUT, is_left_out
from ratemaking_assets.inputs.portfolio.linking import link_again
from ratemaking_assets.inputs.portfolio.peril_columns import HOLDS, OUTCOMES
from ratemaking_assets.inputs.portfolio.reconcile import UNRATED, WITHOUT_COVER
from ratemaking_assets.study import Study
from ratemaking_assets.study.perils import all_factors, study_of_peril

_OWN = ("exposure", *OUTCOMES, PREMIUM, UNEARNED)  # the columns in which a peril differs


def holds(policies: pd.DataFrame, name: str) -> Bools:
    """Which of the total's raw policies hold the peril's cover."""
    flags = np.full(len(policies), policies.get(of_peril(HOLDS, name), True), dtype=bool)
    return np.asarray(flags & ~is_left_out(policies))


def rated_on(policies: pd.DataFrame, study: Study, factor: str) -> Bools:
    """Which of the total's raw rows need `factor`: those with a cover that is rated on it."""
    needs_it = np.full(len(policies), not study.perils)
    for name in study.perils:
        own = study_of_peril(study, name).factors
        if factor in own.names:
            needs_it |= holds(policies, name)
    return needs_it


def _with_own_factors(table: pd.DataFrame, study: Study, name: str) -> pd.DataFrame:
    """`table` without the factors of other perils, or the levels that its rows lack."""
    own = study_of_peril(study, name).factors
    others = set(all_factors(study).resolve().names) - set(own.resolve().names)
    table = table.drop(columns=[*others, LEFT_OUT], errors="ignore").reset_index(drop=True)
    for column in table.columns.intersection(list(map(factor_column, own.categorical))):
        table[column] = without_unused(table[column])
    return table


def policies_of(policies: pd.DataFrame, study: Study, name: str) -> pd.DataFrame:
    """The rows that hold the cover, as if the file had this peril's columns alone."""
    own = {of_peril(column, name): column for column in _OWN}
    shared = [
        n for n in policies if n in (HOLDOUT_KEY, ROW) or not (n.startswith(OF_PERILS) or n in _OWN)
    ]
    columns = [*shared, *(label for label in own if label in policies)]
    rows = policies.loc[holds(policies, name), columns].rename(columns=own)
    return _with_own_factors(rows, study, name)


def claims_of(claims: pd.DataFrame, study: Study, name: str) -> pd.DataFrame:
    """The peril's claims, among them those on a policy without its cover."""
    rows = claims[claims[PERIL].isin([name])].drop(columns=PERIL)
    return _with_own_factors(rows, study, name)


def usable_claims(claims: pd.DataFrame) -> pd.DataFrame:
    """A peril's raw claims that a rate can rest on: within their cover, and with any cost."""
    usable = claims[UNRATED].isna() & claims["year"].notna()
    if "policy_row" in claims:
        usable &= claims["policy_row"].notna()
    if "claim_amount" in claims:
        usable &= (claims["claim_amount"] > 0) & ~claims.get("is_open", np.False_)
    return claims[usable]


def link_to_covers(
    policies: pd.DataFrame, claims: pd.DataFrame, parent: Ints, study: Study, name: str
) -> None:
    """Move the peril's claims to rows that hold its cover, in place, or else mark them.

    `parent` is each claim's row among all the policies. Where a policy changes its cover within a
    year, that need not be the row with the cover.
    """
    linked = np.flatnonzero(claims[PERIL].isin([name]).to_numpy() & (parent >= 0))
    covered = policies_of(policies, study, name)
    own = claims.iloc[linked].drop(columns=[PERIL, UNRATED])
    own["id"] = policies["id"].array.take(parent[linked])  # as the policies spell it
    row = link_again(covered, own.reset_index(drop=True))
    moved, rows = claims.index[linked[row >= 0]], covered.iloc[row[row >= 0]]
    for column, of_row in (("policy_file", "source_file"), ("policy_row", "source_row")):
        claims.loc[moved, column] = rows[of_row].to_numpy()
    claims.loc[moved, "year"] = rows["year"].to_numpy()
    lacking = (row < 0) & ~holds(policies, name)[parent[linked]]
    claims.loc[claims.index[linked[lacking]], UNRATED] = WITHOUT_COVER
