"""The account of claims, amounts and premium by peril, and of their total."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import PERIL
from ratemaking_assets.inputs.portfolio.cleaning import Cleaned
from ratemaking_assets.inputs.portfolio.ledger import aside_rows, numbers
from ratemaking_assets.inputs.portfolio.left_out import LEFT_OUT
from ratemaking_assets.inputs.portfolio.reconcile import (
    INPUT,
    OUTPUT,
    UNRATED,
    WITHOUT_COVER,
    measures_in,
)
from ratemaking_assets.study.perils import TOTAL

NO_PERIL = "(no peril)"
_CLAIMED = ["claims", "amount"]
# Of each measure, what was read is the sum of the other three.
_FATES = ("read", "without_cover", "set_aside", "used")


def with_accounts(
    total: Cleaned,
    perils: Mapping[str, Cleaned],
    claims: pd.DataFrame,
    first_year: int,
) -> Cleaned:
    """`total` with the perils' claims in its ledger and its rows set aside, and with `by_peril`.

    `claims` are the total's raw claims.
    """
    loose = claims[claims[PERIL].isna()]  # among them those that `where` leaves out
    counts, amounts = numbers(loose, "claim_count"), numbers(loose, "claim_amount")
    because = loose[UNRATED].astype("str")
    if LEFT_OUT in loose:
        because = because.fillna(loose[LEFT_OUT].astype("str"))
    reasons = pd.Categorical(because)
    unrated = aside_rows("claims", loose, reasons, counts, amounts, first_year).assign(exposure=0.0)
    ledger = _ledger(total, perils, unrated)

    aside = [total.set_aside[total.set_aside["table"] == "policies"]]
    for name, peril in perils.items():
        aside.append(peril.set_aside[peril.set_aside["table"] == "claims"].assign(peril=name))
    set_aside = pd.concat([*aside, unrated.drop(columns="rows")], ignore_index=True)
    set_aside = set_aside.reindex(columns=[*total.set_aside, "peril"]).fillna({"premium": 0.0})
    set_aside = set_aside.astype({"peril": "str"})
    if total.policies is not None:
        _add_claims_of_rows(set_aside, perils)
    table = "claims" if total.policies is None else "policies"
    by_peril = _by_peril(perils, unrated, ledger, table).assign(year=first_year)
    return replace(total, set_aside=set_aside, reconciliation=ledger, by_peril=by_peril)


def _add_claims_of_rows(set_aside: pd.DataFrame, perils: Mapping[str, Cleaned]) -> None:
    """Give each policy row that is set aside the claims that go with it, in place."""
    place = ["table", "source_file", "source_row", "year"]
    claimed = list(set_aside.filter(_CLAIMED))
    lost = pd.concat([peril.set_aside for peril in perils.values()]).groupby(place)[claimed].sum()
    is_policy = set_aside["table"] == "policies"
    rows = pd.MultiIndex.from_frame(set_aside.loc[is_policy, place])
    set_aside.loc[is_policy, claimed] = lost.reindex(rows, fill_value=0.0).to_numpy()


def _ledger(total: Cleaned, perils: Mapping[str, Cleaned], unrated: pd.DataFrame) -> pd.DataFrame:
    """The total's ledger. A policy counts once, however many covers it holds."""
    measures = measures_in(total.reconciliation)
    lines = []
    # The perils give the claims and amounts, and the rows of the claims' own table.
    for peril in perils.values():
        own = peril.reconciliation.drop(columns="premium", errors="ignore")
        own = own.assign(exposure=0.0, rows=own["rows"].mask(own["table"] == "policies", 0))
        lines.append(own[(own["item"] != OUTPUT) | (own["table"] != "policies")])
    tables = set(pd.concat(lines)["table"]) if lines else set()
    # A claim of no peril comes in, and goes out again under its reason.
    for item in (INPUT, unrated["reason"]):
        if "claims" in tables or total.policies is None:
            lines.append(unrated.assign(item=item))
        if total.policies is not None:
            lines.append(unrated.assign(item=item, table="policies", rows=0))
    if total.policies is not None:
        # The total's own cleaning gives the policies' rows, exposure and premium.
        own = total.reconciliation[total.reconciliation["table"] == "policies"]
        lines.append(own.assign(claims=0.0, amount=0.0))
        # The output is that of the total's own table, so that the check of the ledger tests it.
        used = total.policies.filter(["year", "claim_count", "claim_amount"])
        used = used.rename(columns={"claim_count": "claims", "claim_amount": "amount"})
        lines.append(used.assign(table="policies", item=OUTPUT))
    keys = ["year", "table", "item"]
    stacked = pd.concat(
        [line.reindex(columns=[*keys, *measures], fill_value=0.0) for line in lines]
    )
    ledger = stacked.groupby(keys, as_index=False).sum()
    ledger = ledger[ledger["item"].isin([INPUT, OUTPUT]) | (ledger[measures] != 0).any(axis=1)]
    # In each year and table: the input, the reasons, the output.
    place = (ledger["item"] == OUTPUT).astype(int) - (ledger["item"] == INPUT)
    ledger = ledger.iloc[np.lexsort([place, ledger["table"] != "policies", ledger["year"]])]
    return ledger.astype({"rows": "int64"}).reset_index(drop=True)


def _fates(ledger: pd.DataFrame, table: str) -> dict[str, float]:
    """What became of each measure in one table of a ledger, under the columns of `by_peril`."""
    ledger = ledger[ledger["table"] == table]
    known = {INPUT: "read", WITHOUT_COVER: "without_cover", OUTPUT: "used"}
    measures = [measure for measure in measures_in(ledger) if measure not in ("rows", "exposure")]
    sums = ledger[measures].groupby(ledger["item"].map(known).fillna("set_aside")).sum()
    sums = sums.reindex(_FATES, fill_value=0.0)
    fates = {
        f"{measure}_{fate}": sums.loc[fate, measure] for measure in measures for fate in _FATES
    }
    return {"exposure": ledger.loc[ledger["item"] == OUTPUT, "exposure"].sum(), **fates}


def _by_peril(
    perils: Mapping[str, Cleaned],
    unrated: pd.DataFrame,
    ledger: pd.DataFrame,
    table: str,
) -> pd.DataFrame:
    """A row for each peril, one for what belongs to none, and the total from its own ledger."""
    rows = {name: _fates(peril.reconciliation, table) for name, peril in perils.items()}
    loose = unrated[list(ledger.filter(_CLAIMED))].sum()
    rows[NO_PERIL] = {
        f"{m}_{fate}": loose[m] for m in loose.index for fate in ("read", "set_aside")
    }
    rows[TOTAL] = _fates(ledger, table)
    accounts = pd.DataFrame.from_dict(rows, orient="index").reindex(list(rows)).fillna(0.0)
    # A peril has only the premium of those who hold its cover, and a policy may pay for more.
    accounts = accounts.drop(columns="premium_without_cover", errors="ignore")
    premium = list(accounts.filter(like="premium_"))
    of_perils = accounts.loc[list(perils), premium].sum()
    if "premium" in ledger:
        accounts.loc[NO_PERIL, premium] = (accounts.loc[TOTAL, premium] - of_perils).round(3) + 0.0
    else:
        accounts.loc[TOTAL, premium] = of_perils
    return accounts.rename_axis("peril").reset_index()


def accounts_by_peril(by_year: pd.DataFrame) -> pd.DataFrame:
    """`Cleaned.by_peril` of all years added up, without the rows and measures that are empty."""
    accounts = by_year.drop(columns="year").groupby("peril", sort=False).sum()
    names = [name for name in accounts.index if name not in (NO_PERIL, TOTAL)]
    loose = [NO_PERIL] if accounts.loc[NO_PERIL].any() else []
    absent = [m for m in ("exposure", "amount") if not accounts.filter(like=m).to_numpy().any()]
    columns = [column for column in accounts if not column.startswith(tuple(absent))]
    return accounts.loc[[*names, *loose, TOTAL], columns].round(6).reset_index()
