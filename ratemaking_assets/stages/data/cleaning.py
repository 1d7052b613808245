"""Cleaning a year's rows, as both a run and `ratemaking check` do it."""

import pandas as pd

from ratemaking_assets import inputs
from ratemaking_assets.inputs.portfolio.reconcile import (
    NO_FAULTS,
    empty_cells,
    share_set_aside,
)
from ratemaking_assets.pipeline.step import Check, Verdict
from ratemaking_assets.study import Study

_PERIL_LEEWAY = 3.0  # standard errors
SET_ASIDE = Check("share_set_aside", "No more than `cleaning.max_set_aside` is set aside.")


def clean_year(
    policies: pd.DataFrame | None,
    claims: pd.DataFrame | None,
    areas: pd.DataFrame | None,
    study: Study,
) -> inputs.Cleaned:
    """Clean the rows, first placing them on the grid if they have coordinates and no area."""
    if (
        areas is not None
        and policies is not None
        and "area" not in policies
        and "latitude" in policies
    ):
        from ratemaking_assets.territory.grid import locate

        codes = locate(areas, policies["latitude"], policies["longitude"])
        policies = policies.assign(area=pd.Categorical(codes))
    return inputs.clean(policies, claims, areas, study)


def share_verdict(cleaned: inputs.Cleaned, study: Study, *, of_peril: bool = False) -> Verdict:
    """Whether faults took no more of a year's data than the study allows, and what they were.

    The total is held to the limit exactly. A peril may have few claims, and so may be past the
    limit by what chance explains.
    """
    aside, limit = cleaned.set_aside, study.cleaning.max_set_aside
    empty = empty_cells(aside)
    share = share_set_aside(cleaned.reconciliation, int(empty.sum()))
    reasons = aside["reason"].mask(empty, "empty cell")
    is_fault = ~empty & ~reasons.isin(NO_FAULTS)

    def tally(reasons: pd.Series) -> str:
        return ", ".join(f"{why} ({n:,})" for why, n in reasons.value_counts().items() if n)

    message = f"{share:.2%} set aside, against a limit of {limit:.2%}"
    message += f": {tally(reasons[is_fault])}." if is_fault.any() else "."
    if not is_fault.all():
        message += f" Not counted: {tally(reasons[~is_fault])}."
    leeway = _PERIL_LEEWAY if of_peril else 0.0
    passes = share_set_aside(cleaned.reconciliation, int(empty.sum()), leeway=leeway) <= limit
    if not passes:
        message += " Mend these rows, or raise cleaning.max_set_aside."
    elif share > limit:
        message += " With so few rows, that may be chance."
    return SET_ASIDE(passes, message)
