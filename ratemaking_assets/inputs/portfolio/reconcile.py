"""The account of every row, from the input to the cleaned tables.

For each year and table, the item "input" less the items for reasons equals the item "output".
"""

import numpy as np
import pandas as pd

MEASURES = ["rows", "exposure", "claims", "amount"]
INPUT, OUTPUT = "input", "output"

# A claim with one of these reasons is no fault of the data: it merely has no cost to model.
OPEN, ZERO, NEGATIVE = "open claim", "zero amount", "negative amount"
UNCOSTED = (OPEN, ZERO, NEGATIVE)


def discrepancies(reconciliation: pd.DataFrame) -> list[str]:
    """A sentence for each total that does not carry from input to output; none if all do."""
    found = []
    for (year, table), ledger in reconciliation.groupby(["year", "table"], dropna=False):
        is_input = ledger["item"] == INPUT
        for measure in MEASURES:
            values = ledger[measure].to_numpy(float)
            came, went = values[is_input].sum(), values[~is_input].sum()
            slack = 0 if measure == "rows" else 1e-9 * np.abs(values).sum()
            if not abs(came - went) <= slack:
                found.append(
                    f"{table}, {year}: {measure} is {came:,.10g} in the input, and {went:,.10g} "
                    "in the output and the rows set aside together."
                )
    return found


def share_set_aside(reconciliation: pd.DataFrame) -> float:
    """The largest share that faults took of the policy rows, the exposure or the claim rows.

    Open claims and those with a zero or negative amount are not faults.
    """
    shares = [0.0]
    for _, ledger in reconciliation.groupby("table"):
        faults = ledger[~ledger["item"].isin([INPUT, OUTPUT, *UNCOSTED])]
        rows = ledger.loc[ledger["item"] == INPUT, "rows"].sum()
        shares.append(faults["rows"].sum() / rows if rows else 0.0)
        lost = faults["exposure"].clip(lower=0).sum()
        kept = ledger.loc[ledger["item"] == OUTPUT, "exposure"].sum()
        shares.append(lost / (lost + kept) if lost else 0.0)
    return float(max(shares))
