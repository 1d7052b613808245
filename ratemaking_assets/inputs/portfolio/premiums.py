"""The premium of each policy row: reading it, and doubting it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import PREMIUM
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.inputs.tables import Column
from ratemaking_assets.study.data import PoliciesSettings

_KEY = "policies.premium"
_PART = f"{PREMIUM}\0"  # no factor's label can start so
_USUAL_LOSS_RATIOS = (0.1, 3.0)
_ENOUGH_ROWS = 30


def premium_columns(names: Sequence[str], *, required: bool = True) -> dict[str, Column]:
    """The columns to read for a premium that is the sum of `names`."""
    return {_PART + name: Column(name, "number", _KEY, required) for name in names}


def add_up_premium(table: pd.DataFrame) -> None:
    """Replace the `premium_columns` of `table` by their sum, missing only if they all are."""
    if parts := [table.pop(label) for label in list(table) if label.startswith(_PART)]:
        table[PREMIUM] = pd.concat(parts, axis=1).sum(axis=1, min_count=1).astype(float)


def premium_faults(table: pd.DataFrame, source: PoliciesSettings) -> Iterator[Problem]:
    """What makes the premium of the raw policies unusable."""
    premium, where = table[PREMIUM], (files_of(table), _name(source), _KEY)
    if not (premium > 0).any():
        yield Problem("has no premium above zero.", "Name another column.", *where)
    elif premium.sum() <= 0:
        yield Problem("adds up to zero or less.", "Write premiums as positive numbers.", *where)
    elif source.claim_amount in source.premium_columns:
        yield Problem("is also the column of claim amounts.", "Name another column.", *where)


def premium_doubts(
    table: pd.DataFrame, claims: pd.DataFrame, source: PoliciesSettings
) -> Iterator[Problem]:
    """Premiums that can be read, but are probably not what was meant."""
    premium, column, file = table[PREMIUM], _name(source), files_of(table)
    covered = table["exposure"] > 0
    message = "is empty. The row counts for cost, but in no loss ratio, indication or dislocation."
    yield from at_rows(table, covered & premium.isna(), message, "Fill it in.", column=column)
    message = "is zero or less. The row counts in loss ratios, but has no premium to cap."
    yield from at_rows(table, covered & (premium <= 0), message, "Check it.", column=column)

    as_written = premium / table["exposure"] if source.premium_basis == "annual" else premium
    if (likely := likely_basis(as_written, table["exposure"])) not in (None, source.premium_basis):
        message = f"looks {likely}, by its size on short rows, and is not read so."
        remedy = f'If it is, set premium_basis = "{likely}".'
        yield Problem(message, remedy, file, column, "policies.premium_basis")
    if "claim_amount" in claims and premium.notna().mean() > 0.5:
        ratio = claims["claim_amount"].sum() / premium.sum()
        if not _USUAL_LOSS_RATIOS[0] <= ratio <= _USUAL_LOSS_RATIOS[1]:
            message = f"gives a loss ratio of {ratio:,.1%}."
            remedy = "Check that premium and claims are in one unit, and for the same cover."
            yield Problem(message, remedy, file, column, _KEY)


def likely_basis(premium: ArrayLike, years: ArrayLike) -> str | None:
    """Whether `premium` looks "earned" or "annual", by its size on half-years and less.

    It is None if there are too few short rows and whole years to tell.
    """
    rows = pd.DataFrame({"premium": premium, "years": years})
    rows = rows[(rows > 0).all(axis=1)]
    short, whole = rows[rows["years"] <= 0.5], rows[rows["years"].between(0.9, 1.1)]
    if min(len(short), len(whole)) < _ENOUGH_ROWS:
        return None
    shortfall = np.log(short.median() / whole.median())
    return "earned" if shortfall["premium"] / shortfall["years"] > 0.5 else "annual"


def _name(source: PoliciesSettings) -> str:
    return " + ".join(source.premium_columns)
