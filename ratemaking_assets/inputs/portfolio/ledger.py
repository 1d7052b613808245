"""Writing down the rows set aside, and the totals that `reconcile` checks."""

import numpy as np
import pandas as pd

from ratemaking_assets.columns import PREMIUM
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.inputs.portfolio.reconcile import INPUT, OUTPUT, measures_in


def numbers(table: pd.DataFrame, name: str) -> Floats:
    """A column with zero for what is missing, or zeros if there is no such column."""
    if name not in table:
        return np.zeros(len(table))
    return np.asarray(table[name].to_numpy(float, na_value=0.0))


def _premium(table: pd.DataFrame) -> dict[str, Floats]:
    return {"premium": numbers(table, PREMIUM)} if PREMIUM in table else {}


def aside_rows(
    name: str,
    table: pd.DataFrame,
    reason: pd.Categorical,
    claims: Floats,
    amount: Floats,
    first_year: int,
) -> pd.DataFrame:
    at = np.flatnonzero(reason.notna())
    rows = table.iloc[at].reset_index(drop=True)
    return pd.DataFrame(
        {
            "table": pd.Series(name, index=rows.index, dtype="str"),
            "source_file": rows["source_file"].astype("str"),
            "source_row": rows["source_row"].astype("int64"),
            "id": rows["id"].astype("str"),
            "year": rows["year"].fillna(first_year).astype("int64"),
            "reason": pd.Series(reason[at]).astype("str"),
            "rows": 1,
            "exposure": numbers(rows, "exposure"),
            "claims": claims[at],
            "amount": amount[at],
            **_premium(rows),
        }
    )


def entries(
    table: pd.DataFrame, first_year: int, *, claims: str = "", amount: str = ""
) -> pd.DataFrame:
    """What each row of `table` adds to a ledger."""
    return pd.DataFrame(
        {
            "year": table["year"].fillna(first_year).to_numpy("int64"),
            "rows": 1,
            "exposure": numbers(table, "exposure"),
            "claims": numbers(table, claims),
            "amount": numbers(table, amount),
            **_premium(table),
        },
        copy=False,
    )


def claims_ledger(
    raw: pd.DataFrame, aside: pd.DataFrame, output: pd.DataFrame, first_year: int
) -> pd.DataFrame:
    came = entries(raw, first_year, claims="claim_count", amount="claim_amount")
    count = "costed_claims" if "costed_claims" in output else "claim_count"
    went = entries(output, first_year, claims=count, amount="claim_amount")
    return ledger_of("claims", [came], [aside], went).assign(exposure=0.0)


def _total(values: pd.Series) -> float:
    """A sum whose last digits do not depend on the order of the rows."""
    return float(np.sort(values.to_numpy()).sum())


def ledger_of(
    name: str, came: list[pd.DataFrame], removed: list[pd.DataFrame], went: pd.DataFrame
) -> pd.DataFrame:
    measures = measures_in(came[0])

    def by_year(part: pd.DataFrame) -> pd.DataFrame:
        return part.reindex(columns=["year", *measures], fill_value=0.0).groupby("year").agg(_total)

    inputs = pd.concat([by_year(part) for part in came])
    inputs = inputs.groupby("year").sum()
    reasons = pd.concat(
        [part.reindex(columns=["year", "reason", *measures], fill_value=0.0) for part in removed]
    )
    reasons = reasons.groupby(["year", "reason"]).agg(_total)
    reasons = reasons[(reasons != 0).any(axis=1)].reset_index("reason")
    outputs = by_year(went)
    outputs = outputs.reindex(inputs.index.union(outputs.index), fill_value=0)
    items = [inputs.assign(reason=INPUT), reasons, outputs.assign(reason=OUTPUT)]
    ledger = pd.concat(items).rename(columns={"reason": "item"}).assign(table=name)
    ledger = ledger.sort_index(kind="stable").rename_axis("year").reset_index()
    return ledger[["year", "table", "item", *measures]].astype({"rows": "int64", "item": "str"})
