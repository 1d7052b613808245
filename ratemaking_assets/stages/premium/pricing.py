"""Solving a study's premium on its book in force, and what must hold before it is published."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.pipeline.step import Check, Verdict
from ratemaking_assets.premium.base import UnreachableError, require_reachable, solve_base
from ratemaking_assets.premium.formula import Bounds, Pricing
from ratemaking_assets.stages.premium.book import (
    bounds_of,
    experience_of,
    in_force,
    on_level_by_year,
)
from ratemaking_assets.stages.wording import before_publishing
from ratemaking_assets.study import Study

AS_SELECTED = Check(
    "premium_total_is_selected",
    "The book in force gives the selected change, by zone and by area.",
    needs="rate_indication",
)
CAPS_HOLD = Check(
    "premium_caps_hold",
    "No policy's change passes a cap, and only a cap holds one under the minimum.",
    needs="rate_indication",
)
_TOLERANCE = 1e-9


def solved(pricing: Pricing, book: pd.DataFrame, costs: Mapping[str, Floats]) -> Pricing:
    """`pricing` with the bases at which `book` gives its change.

    Args:
        pricing: With a selected `change`.
        book: The `experience_of` the policies in force.
        costs: Their expected cost, by "zone" and by "area".

    Raises:
        UnreachableError: If the minimum and the caps rule that change out.
    """
    assert pricing.change is not None
    exposure, current = numbers(book, "exposure"), numbers(book, "premium")
    target = book["on_level_premium"].sum() * (1 + pricing.change)
    scale = {}
    for by, cost in costs.items():
        technical = pricing.loads.technical_premium(cost, exposure)
        scale[by] = solve_base(technical, exposure, current, pricing.bounds, target=target)
    return replace(pricing, scale=scale)


def out_of_reach(error: UnreachableError, change: float, book: pd.DataFrame) -> str:
    """Why no base gives `change` on `book`, and what to do about it."""
    least, most = (
        total / book["on_level_premium"].sum() - 1 for total in (error.least, error.most)
    )
    reach = f"from {least:+.2%} " + (f"to {most:+.2%}" if np.isfinite(most) else "upwards")
    relax = "raise max_increase" if change > most else "raise max_decrease or lower minimum"
    return (
        f"No base gives an overall change of {change:+.2%}: the caps and the minimum allow changes "
        f"{reach}. In [premium], select a change in that range, or {relax}."
    )


def verdicts(pricing: Pricing, book: pd.DataFrame, costs: Mapping[str, Floats]) -> list[Verdict]:
    """The checks, on the premiums that scoring gives. The arguments are those of `solved`."""
    assert pricing.change is not None
    exposure, current = numbers(book, "exposure"), numbers(book, "premium")
    misses, breaches = [], []
    for by, cost in costs.items():
        new = pricing.premiums(cost, exposure, current, by=by)[1]
        change = new.sum() / book["on_level_premium"].sum() - 1
        if not abs(change - pricing.change) <= _TOLERANCE:
            misses.append(f"by {by} the change is {change:+.4%}, not {pricing.change:+.4%}")
        breaches += [
            f"by {by} {text}" for text in _breaches(pricing.bounds, new, current, exposure)
        ]
    met = f"The book in force changes by {pricing.change:+.2%}, by zone and by area."
    held = f"All {len(book):,} rows in force keep to the caps and the minimum."
    return [
        before_publishing(AS_SELECTED, misses, met),
        before_publishing(CAPS_HOLD, breaches, held),
    ]


def _breaches(bounds: Bounds, new: Floats, current: Floats, exposure: Floats) -> list[str]:
    change = new / current - 1
    rise = np.inf if bounds.max_increase is None else bounds.max_increase
    fall = 1.0 if bounds.max_decrease is None else bounds.max_decrease
    is_under = new < bounds.minimum * exposure * (1 - _TOLERANCE)
    faults = {
        "have no premium above zero": ~(np.isfinite(new) & (new > 0)),
        "rise by more than max_increase": change > rise + _TOLERANCE,
        "fall by more than max_decrease": change < -fall - _TOLERANCE,
        "pay less than the minimum": is_under & (change < rise - _TOLERANCE),
    }
    return [f"{rows.sum():,} rows {fault}" for fault, rows in faults.items() if rows.any()]


def review_premium(study: Study, latest: pd.DataFrame, years: list[int]) -> None:
    """For `ratemaking check`: raise `InputError` if [premium] cannot work, whatever the tariff.

    Args:
        study: With [premium] and `policies.premium`.
        latest: The cleaned policies of the latest year.
        years: All years of the data.
    """
    assert study.premium is not None
    on_level_by_year(years, study)
    book, change = experience_of(in_force(latest), study), study.premium.change
    if change is None:
        return
    target = book["on_level_premium"].sum() * (1 + change)
    exposure, current = numbers(book, "exposure"), numbers(book, "premium")
    try:
        require_reachable(target, exposure, current, bounds_of(study.premium))
    except UnreachableError as error:
        raise InputError(Problem(out_of_reach(error, change, book), key="premium.change")) from None
