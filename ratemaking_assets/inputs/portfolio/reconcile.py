"""The account of every row, from the input to the cleaned tables.

For each year and table, the item "input" less the items for reasons equals the item "output".

Under `policies`, a reason with no rows is what claims that were set aside take from the totals of
policies that stay. A row that is earned over several years has a line in each year.
"""

import numpy as np
import pandas as pd

from ratemaking_assets.columns import OF_PERILS
from ratemaking_assets.inputs.raw import counted

MEASURES = ["rows", "exposure", "claims", "amount"]
INPUT, OUTPUT = "input", "output"
NOT_EARNED = "premium not yet earned"

# A claim with one of these reasons is no fault of the data: it merely has no cost to model.
OPEN, ZERO, NEGATIVE = "open claim", "zero amount", "negative amount"
UNCOSTED = (OPEN, ZERO, NEGATIVE)
ZERO_EXPOSURE, BLANK_CELL = "zero exposure", "no exposure or claims given"
STRAY_YEAR = "stray year"
# Nor is a row that the study does not select, or a claim under a peril that it does not declare.
POLICY_LEFT_OUT, CLAIM_LEFT_OUT = "left out by policies.where", "left out by claims.where"
OF_POLICY_LEFT_OUT = "its policy was left out"
UNDECLARED = "claim under no declared peril"
NOT_SELECTED = (POLICY_LEFT_OUT, CLAIM_LEFT_OUT, OF_POLICY_LEFT_OUT, UNDECLARED)
# No peril rates these claims either. Those without cover have a check of their own.
MISSING_PERIL, WITHOUT_COVER = "missing peril", "claim on a policy without that cover"
UNRATED = f"{OF_PERILS}unrated"  # the column of raw claims that has one of the last three reasons
NO_FAULTS = (STRAY_YEAR, WITHOUT_COVER, *UNCOSTED, *NOT_SELECTED)  # none counts towards the limit


def measures_in(table: pd.DataFrame) -> list[str]:
    """The measures of a ledger, which has `claims` and `premium` only if the study does."""
    return [name for name in (*MEASURES, "premium") if name in table]


def discrepancies(reconciliation: pd.DataFrame) -> list[str]:
    """A sentence for each total that does not carry from input to output; none if all do."""
    found = []
    for (year, table), ledger in reconciliation.groupby(["year", "table"], dropna=False):
        is_input = ledger["item"] == INPUT
        for measure in measures_in(ledger):
            values = ledger[measure].to_numpy(float)
            came, went = values[is_input].sum(), values[~is_input].sum()
            slack = 0 if measure == "rows" else 1e-9 * np.abs(values).sum()
            if not abs(came - went) <= slack:
                found.append(
                    f"{table}, {year}: {measure} is {came:,.10g} in the input, and {went:,.10g} "
                    "in the output and the rows set aside together."
                )
    return found


def empty_cells(set_aside: pd.DataFrame) -> pd.Series:
    """Which of the rows set aside have no exposure and no claims, so that nothing is lost."""
    no_claims = (set_aside.filter(["claims", "amount"]) == 0).all(axis=1)
    return set_aside["reason"].isin([ZERO_EXPOSURE, BLANK_CELL]) & no_claims


def share_set_aside(reconciliation: pd.DataFrame, empty: int = 0, *, leeway: float = 0.0) -> float:
    """The largest share that faults took of the policy rows, the exposure or the claim rows.

    Open claims, those with a zero or negative amount and the rows of a stray year are not faults.
    The `empty` cells among the policy rows, and the rows that `where` leaves out, count neither as
    faults nor as rows. With `leeway`, a share of rows is the lowest that lies within so many
    standard errors of it (Wilson's limit), so that one fault among a few rows is no large share.
    """
    shares = [0.0]
    for table, ledger in reconciliation.groupby("table"):
        faults = ledger[~ledger["item"].isin([INPUT, OUTPUT, *NO_FAULTS])]
        ignored = empty if table == "policies" else 0
        rows = ledger.loc[ledger["item"] == INPUT, "rows"].sum() - ignored
        rows -= ledger.loc[ledger["item"].isin(NOT_SELECTED), "rows"].sum()
        shares.append(_lowest_share(faults["rows"].sum() - ignored, rows, leeway) if rows else 0.0)
        lost = faults["exposure"].clip(lower=0).sum()
        kept = ledger.loc[ledger["item"] == OUTPUT, "exposure"].sum()
        shares.append(lost / (lost + kept) if lost else 0.0)
    return float(max(shares))


def _lowest_share(faulty: float, rows: float, errors: float) -> float:
    spread = errors * np.sqrt(max(faulty * (rows - faulty), 0) / rows + errors**2 / 4)
    return float((faulty + errors**2 / 2 - spread) / (rows + errors**2))


def rows_set_aside(set_aside: pd.DataFrame, table: str) -> str:
    """How many rows of `table` were set aside, and how many claims besides, for a summary.

    A row that is earned over several years is one row.
    """
    distinct = set_aside.drop_duplicates(["table", "source_file", "source_row"])
    is_left_out = distinct["reason"].isin(NOT_SELECTED)
    rows = distinct["table"][~is_left_out]
    own, claims = int((rows == table).sum()), int((rows != table).sum())
    besides = f"; {counted(claims, 'claim row')} left out of costs" if claims else ""
    for name, left_out in distinct["table"][is_left_out].value_counts(sort=False).items():
        noun = "policy row" if name == "policies" else "claim row"
        besides += f"; {counted(left_out, noun)} not selected"
    return f"{own:,} set aside{besides}"
