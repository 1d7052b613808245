"""What the data stage says of the perils: their accounts, and how far their claims go."""

import pandas as pd

from ratemaking_assets.inputs.portfolio.peril_ledger import NO_PERIL
from ratemaking_assets.inputs.raw import counted
from ratemaking_assets.pipeline.step import Check, Facts, Verdict
from ratemaking_assets.pipeline.thin import FOR_A_MAP, FOR_FACTORS
from ratemaking_assets.study.perils import TOTAL

_MOST_WITHOUT_COVER = 0.05
WITHIN_COVER = Check(
    "claims_within_cover",
    "No more than 5% of a peril's claims, or of their cost, are on policies without its cover.",
    error=False,
)


def _of_perils(accounts: pd.DataFrame) -> pd.DataFrame:
    return accounts.set_index("peril").drop(index=[NO_PERIL, TOTAL], errors="ignore")


def cover_verdict(accounts: pd.DataFrame) -> Verdict:
    """Whether the perils' rates leave out much for want of cover, from `accounts_by_peril`."""
    perils, shares = _of_perils(accounts), {}
    for measure, words in (("claims", "of its claims"), ("amount", "of its cost")):
        if f"{measure}_read" in perils:
            lacking = perils[f"{measure}_without_cover"]
            otherwise_usable = lacking + perils[f"{measure}_used"]
            shares[words] = lacking / otherwise_usable.where(otherwise_usable > 0)
    table = pd.DataFrame(shares).fillna(0.0)
    faults = [
        f"{name}: {' and '.join(f'{share:.0%} {words}' for words, share in row.items())}"
        for name, row in table[(table > _MOST_WITHOUT_COVER).any(axis=1)].iterrows()
    ]
    if not faults:
        return WITHIN_COVER(True, "Few claims, if any, are on a policy without their cover.")
    return WITHIN_COVER(
        False,
        f"No rate includes the claims on policies without the cover. {'; '.join(faults)}. If they "
        "are paid all the same, the rates are too low: correct the policies, or `covered`.",
    )


def limits(facts: Facts, name: str) -> list[str]:
    """A sentence for each way in which the peril `name` is rated or tested more simply."""
    said = []
    if facts.thin == "flat":
        said.append(
            f"{name} gets a flat rate, without factors or territory: it has under {FOR_FACTORS} "
            "usable claims, or `flat = true`."
        )
    elif facts.thin:
        said.append(
            f"{name} gets a flat rate across the map: it has under {FOR_A_MAP} usable claims. "
            "To fit it in full all the same, set `flat = false`."
        )
    if facts.own_holdout:
        said.append(
            f"{name} has too little in a split's training or test rows, so it is tested on a "
            "random holdout from all its years. Its part of the total's test is not out of sample."
        )
    return said


def listing(accounts: pd.DataFrame) -> list[str]:
    """A line for each peril, with what it is rated on."""
    lines = []
    for name, row in _of_perils(accounts).iterrows():
        parts = [counted(round(row["exposure"]), "policy-year")] if "exposure" in row else []
        if "claims_used" in row:
            parts.append(
                f"{row['claims_used']:,.0f} of {counted(round(row['claims_read']), 'claim')} used"
            )
        for measure in ("amount", "premium"):
            if row.get(f"{measure}_used"):
                parts.append(f"{measure} {row[f'{measure}_used']:,.0f}")
        lines.append(f"peril {name}: {', '.join(parts)}")
    return lines
