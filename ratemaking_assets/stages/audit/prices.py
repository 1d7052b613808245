"""What each tariff charges, beside claims that did not make it."""

import numpy as np
import pandas as pd

from ratemaking_assets.audit.gap import capped
from ratemaking_assets.columns import ATTRIBUTE, PREMIUM
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.evaluation.volatility import loss_limits
from ratemaking_assets.premium.formula import Pricing
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.tariff.accuracy import levelled, shared_luck
from ratemaking_assets.tariff.impact import comparable, current_expected
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.tariff.total import with_a_cover

NEW, CURRENT = "new", "current"


def measure_of(tariff: Tariff) -> str:
    """What stands for the price: the expected "cost" or, without amounts, the "frequency"."""
    return "cost" if tariff.has_cost else "frequency"


def losses_of(tariff: Tariff, rows: pd.DataFrame) -> Floats:
    """The outcome that `measure_of` predicts."""
    return np.asarray(rows["claim_amount" if tariff.has_cost else "claim_count"], dtype=float)


def expected_by(which: str, draft: Draft, rows: pd.DataFrame) -> Floats | None:
    """What the `NEW` or the `CURRENT` tariff expects by zone. None if there is no such tariff."""
    new = draft.tariff
    if new is None or (which == CURRENT and draft.current is None):
        return None
    rated, measure = rate(new, rows), measure_of(new)
    if which == NEW or draft.current is None:
        return rated.expected(measure, "zone")
    old = comparable(draft.current, new, rows)[0]
    return current_expected(draft.current, rated, old, measure, "zone")


def held_out(
    which: str, draft: Draft, rows: pd.DataFrame, *, test: pd.DataFrame
) -> pd.DataFrame | None:
    """The `rows` with a tariff's `expected` cost and their `losses`, at the new tariff's level.

    Each year is levelled by itself, or inflation and late claims would be put down to a group that
    grows or shrinks. A year without losses is left out.

    `losses` are capped and `uncapped` are not. `customer` names the rows that share their luck.
    `factors_fitted` and `territory_fitted` are the row's exposure over that of the training rows,
    or zero if those did not make that part of the tariff. None if there is no such tariff, or
    there are no losses.

    The `rows` that are not among the `test` rows made the new tables of factors. If the current
    tariff borrows those tables, such rows cannot judge it by attribute, and have no group.
    """
    # What policies really paid is the best account of the current tariff: see `with_premium`.
    paid = which == CURRENT and PREMIUM in rows
    rows = rows[rows[PREMIUM] > 0] if paid else rows
    rows = with_a_cover(draft.tariff, rows) if draft.tariff else rows
    tariff, expected = draft.tariff, expected_by(NEW if paid else which, draft, rows)
    if tariff is None or expected is None or not losses_of(tariff, rows).any():
        return None
    rated = rate(tariff, rows)
    level = rated.expected(measure_of(tariff), "zone")
    losses = whole = losses_of(tariff, rows)
    if not tariff.has_counts:
        limits = loss_limits(whole, levelled(level, whole, rows), rows["exposure"].to_numpy(float))
        losses = np.minimum(whole, limits)
    elif tariff.has_cost:
        size = level / rated.expected("frequency", "zone")
        losses = capped(whole, rows["costed_claims"].to_numpy(float), size)
    is_test = rows["record"].isin(test["record"])
    fitted = rows["exposure"].where(is_test, 0.0) / tariff.balance["exposure"]
    has_new_factors = which == NEW
    if which == CURRENT and draft.current and not paid:
        has_new_factors = comparable(draft.current, tariff, rows)[0] is None
    if has_new_factors and ATTRIBUTE in rows:
        rows = rows.assign(**{ATTRIBUTE: rows[ATTRIBUTE].where(is_test)})
    table = rows.filter(["year", "area", "exposure", ATTRIBUTE, PREMIUM]).assign(
        customer=shared_luck(rows),
        expected=levelled(expected, level, rows),
        losses=levelled(losses, level, rows),
        uncapped=levelled(whole, level, rows),
        factors_fitted=fitted if has_new_factors else 0.0,
        territory_fitted=fitted if which == NEW else 0.0,
    )
    return table[table.groupby("year")["losses"].transform("sum") > 0]


def with_premium(which: str, rows: pd.DataFrame, pricing: Pricing | None) -> pd.DataFrame:
    """`rows` from `held_out`, with the `premium` and the part of it that is `fixed`.

    Without `pricing`, the premium is the expected cost. If the rows have what they paid, that caps
    the new premium, and is the current one, scaled to the same total.
    """
    premium, exposure = (rows[name].to_numpy(float) for name in ("expected", "exposure"))
    paid = rows[PREMIUM].to_numpy(float) if PREMIUM in rows else None
    fixed = np.zeros(len(rows))
    if pricing is not None:
        fixed = pricing.scale["zone"] * pricing.loads.technical_premium(fixed, exposure)
        premium = pricing.premiums(premium, exposure, paid)[1]
    if which == CURRENT and paid is not None:
        premium = levelled(paid, premium, rows)
    return rows.assign(premium=premium, fixed=fixed)
