"""The columns of the raw policies that belong to one peril: its cover, claims and premium."""

import pandas as pd

from ratemaking_assets.columns import COVERED_BY, PREMIUM, of_peril, perils_in
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.portfolio import covers
from ratemaking_assets.inputs.portfolio.earning import in_years
from ratemaking_assets.inputs.rows import Findings, at_rows, files_of
from ratemaking_assets.inputs.tables import Column
from ratemaking_assets.study import Study
from ratemaking_assets.study.data import PoliciesSettings
from ratemaking_assets.study.perils import cover_rules, study_of_peril

HOLDS = "holds"  # `of_peril(HOLDS, name)` flags the rows with a declared peril's cover
OUTCOMES = ("claim_count", "claim_amount")
REST = ""  # stands as the peril of what the policies' own totals have beyond all perils


def _premium_label(name: str, part: str) -> str:
    return f"\0premium of {name}\0{part}"


def to_read(study: Study) -> dict[str, Column]:
    """The columns of the policies that the study's perils name."""
    columns = covers.cover_columns(cover_rules(study, study.perils))
    for name, peril in study.perils.items():
        source, key = study_of_peril(study, name).policies, f"perils.{name}"
        assert source is not None
        if source.claim_count:
            count = Column(source.claim_count, "count", f"{key}.claim_count")
            columns[of_peril("claim_count", name)] = count
        if source.claim_amount and not study.claims:
            amount = Column(source.claim_amount, "number", f"{key}.claim_amount")
            columns[of_peril("claim_amount", name)] = amount
        for part in peril.premium_columns:
            columns[_premium_label(name, part)] = Column(part, "number", f"{key}.premium")
    return columns


def settle_covers(table: pd.DataFrame, study: Study, found: Findings) -> None:
    """Flag the holders of each cover and add up its premium, in place."""
    rules = cover_rules(study, study.perils)
    for name, rule in rules.items():
        peril, selector = study.perils[name], covers.selector_of(name, rule)
        holds = covers.holders(table, name, rule)
        for label, column in selector.columns.items():  # the tariff is to know their values
            table[of_peril(COVERED_BY, column.name)] = table[label]
        # A rule that selects nobody has been reported by its selector.
        if selector.take(table, found).any() and not holds.any():
            remedy = "Check its `premium`, `exposure` and `covered`."
            message, key = "no policy holds this cover.", f"perils.{name}"
            found.problems.append(Problem(message, remedy, files_of(table), key=key))
        table[of_peril(HOLDS, name)] = holds
        if isinstance(peril.exposure, float):
            table[of_peril("exposure", name)] = peril.exposure
        if parts := [table.pop(_premium_label(name, part)) for part in peril.premium_columns]:
            premium = pd.concat(parts, axis=1).sum(axis=1, min_count=1)
            table[of_peril(PREMIUM, name)] = premium.astype(float)
            message = "is charged without the cover, and so counts in the total's premium alone."
            stray, key = ~holds & (premium.fillna(0) != 0), f"perils.{name}.premium"
            found.notices += at_rows(table, stray, message, "Check it.", key=key)
        if (count := of_peril("claim_count", name)) in table:  # empty is no fault without the cover
            table[count] = table[count].where(holds | table[count].notna(), 0.0)
    for label in covers.cover_columns(rules):
        if label.startswith("\0") and label in table:
            del table[label]


def add_up_outcomes(table: pd.DataFrame, study: Study, found: Findings) -> None:
    """Give the rows the claims of all perils, in place, unless these come from a claims table.

    What a total that [policies] name has beyond the perils goes under the peril `REST`.
    """
    if study.claims or not study.perils:
        return
    assert study.policies is not None
    for name in perils_in(table, "claim_amount") if study.policies.counts else ():
        if (count := of_peril("claim_count", name)) not in table:
            table[count] = (table[of_peril("claim_amount", name)] > 0).astype(float)
            message = (
                "no claim count is given, so a row with a positive amount counts as one claim."
            )
            remedy = "Name the column of counts or, with none, set `counts = false` in [policies]."
            key = f"perils.{name}.claim_count"
            found.notices.append(Problem(message, remedy, files_of(table), key=key))
    for outcome in OUTCOMES:
        parts = [of_peril(outcome, name) for name in perils_in(table, outcome)]
        column, key = getattr(study.policies, outcome), f"policies.{outcome}"
        if not parts:
            if column:
                remedy = f"Name each peril's `{outcome}`, or remove it."
                message = "cannot be shared out among the perils."
                found.problems.append(Problem(message, remedy, files_of(table), column, key))
            continue
        together = table[parts].sum(axis=1, min_count=1)
        if column:
            rest = (table[outcome] - together.fillna(0)).fillna(0)
            rest = rest.where(rest.abs() > 0.5, 0.0)  # amounts may be rounded apart
            message, remedy = "is less than the perils' own together.", "Theirs are used."
            found.notices += at_rows(table, rest < 0, message, remedy, column=column, key=key)
            table[of_peril(outcome, REST)] = rest.clip(lower=0)
            together += rest.clip(lower=0)
        table[outcome] = together


def settle_exposures(table: pd.DataFrame, source: PoliciesSettings, study: Study) -> None:
    """Put each peril's exposure in years and earn its annual premium, in place.

    `table` is earned, and the policy's own exposure is in years.
    """
    policy_years = table["exposure"]
    for name in study.perils:
        label, holds = of_peril("exposure", name), table[of_peril(HOLDS, name)]
        years = policy_years
        if label in table:
            own = in_years(table[label].to_numpy(float), source.exposure_unit, table["year"])
            # A fault in the policy's exposure is a fault of each of its covers.
            years = policy_years.mask(holds & (policy_years > 0), own)
        table[label] = years.where(holds, 0.0)
        if source.premium_basis == "annual" and of_peril(PREMIUM, name) in table:
            table[of_peril(PREMIUM, name)] *= years
    named = [part for peril in study.perils.values() for part in peril.premium_columns]
    if named and set(named) == set(source.premium_columns):
        parts = [of_peril(PREMIUM, name) for name in perils_in(table, PREMIUM)]
        table[PREMIUM] = table[parts].sum(axis=1, min_count=1)
