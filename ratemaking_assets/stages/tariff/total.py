"""The steps that stand for the total of a study with perils, where a single peril has its own."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from ratemaking_assets.columns import of_peril
from ratemaking_assets.pipeline.step import FINAL, Result, Run, Scope, step
from ratemaking_assets.stages.tariff.drafting import (
    Draft,
    adjoining_areas,
    constraints_of,
    current_tariff,
)
from ratemaking_assets.study import Study
from ratemaking_assets.study.perils import cover_rules
from ratemaking_assets.tariff.constraints import ConflictError
from ratemaking_assets.tariff.covers import with_values_seen
from ratemaking_assets.tariff.layout import layout_of
from ratemaking_assets.tariff.model import Layout, Tariff
from ratemaking_assets.tariff.total import combine
from ratemaking_assets.tariff.total_constrain import constrain_total
from ratemaking_assets.territory.neighbours import Graph

_ADJUSTED = ("claim_count", "costed_claims", "claim_amount", "excess_amount")


@step(stage="tariff", scope=Scope.SPLIT, total_of="rating_policies")
def total_rating_policies(
    run: Run, training_policies: pd.DataFrame, rating_policies_by_peril: Mapping[str, pd.DataFrame]
) -> Result:
    """The training policies with the claims of all perils, each capped, developed and trended."""
    columns: dict[str, object] = {}
    for column in _ADJUSTED:
        parts = {}
        for name, own in rating_policies_by_peril.items():
            if column in own:
                records = training_policies[of_peril("record", name)]
                part = own[column].set_axis(own["record"]).reindex(records, fill_value=0)
                parts[of_peril(column, name)] = part.to_numpy()
        # A peril without a cap has no excess. One without counts leaves the total without them.
        if parts and (column == "excess_amount" or len(parts) == len(rating_policies_by_peril)):
            columns |= parts | {column: sum(parts.values())}
    return Result(training_policies.assign(**columns))


@step(
    stage="tariff",
    scope=Scope.SPLIT,
    reads=["name", "tariff", "perils", "factors", "policies", "areas", "territory.shared_zones"],
    total_of="rate_tables",
)
def total_rate_tables(
    run: Run,
    rate_tables_by_peril: Mapping[str, Draft],
    training_policies: pd.DataFrame,
    geography: pd.DataFrame | None = None,
    area_neighbours: Graph | None = None,
) -> Result:
    """The perils' tables as one tariff, moved as little as the caps on their total need."""
    study, drafts, is_trial = run.study, rate_tables_by_peril, run.partition != FINAL
    if conflicts := [f"For {name}, {own.conflict}" for name, own in drafts.items() if own.conflict]:
        return _no_tariff(" ".join(conflicts))
    perils = {name: own.tariff for name, own in drafts.items() if own.tariff}
    years = {year for own in perils.values() for year in own.balance["years"]}
    book = (
        training_policies if is_trial else training_policies[training_policies["year"].isin(years)]
    )
    together = partial(
        combine,
        book=book,
        covers=with_values_seen(cover_rules(study, perils), training_policies),
        layout=Layout() if is_trial else _layout(study, perils),
        shared_zones=study.territory.shared_zones,
        name=study.name,
    )
    free, constraints = together(perils), constraints_of(study.tariff)
    current = current_tariff(study, geography, run.out / "tariff")
    pairs = next((own.pairs for own in drafts.values() if own.pairs is not None), None)
    if pairs is None and constraints.max_step is not None and free.territory and area_neighbours:
        assert geography is not None
        pairs = adjoining_areas(free.territory.areas, geography, area_neighbours)
    currents = {name: own.current for name, own in drafts.items()}
    try:
        total = constrain_total(
            free, book, constraints, current=current, currents=currents, pairs=pairs
        )
    except ConflictError as conflict:
        return _no_tariff(str(conflict))
    made = Draft(
        total,
        current=current,
        pairs=pairs,
        warnings=_warnings(total, drafts, current.warnings if current else ()),
        perils={name: replace(own, tariff=total.perils[name]) for name, own in drafts.items()},
    )
    if is_trial and (total.constraints or any(own.unconstrained for own in drafts.values())):
        twins = {name: own.unconstrained or perils[name] for name, own in drafts.items()}
        made = replace(made, unconstrained=together(twins))
    if is_trial and total.territory:
        flat = {name: own.without_territory or perils[name] for name, own in drafts.items()}
        made = replace(made, without_territory=together(flat))
    measure = "cost" if total.has_cost else "claims"
    figures = {f"{measure}, {name}": own.balance[measure] for name, own in perils.items()}
    warnings = [
        f"{name} has too few earlier claims, and was fitted on some of {run.partition}. That "
        "flatters the total on those rows."
        for name, own in perils.items()
        if run.partition in map(str, own.balance["years"])
    ]
    return Result(made, figures=figures, warnings=warnings)


def _no_tariff(conflict: str) -> Result:
    return Result(Draft(None, conflict), figures={"conflict": conflict})


def _layout(study: Study, perils: Mapping[str, Tariff]) -> Layout:
    """The study's columns, with every factor that a peril rates on."""
    layouts = [own.layout for own in perils.values()]
    # A peril on the policies' own exposure has settled what the study left to be detected.
    usual = study.policies and study.policies.exposure
    layout = next((own for own in layouts if own.exposure == usual), None) or layout_of(study)
    return replace(
        layout,
        factors=tuple(dict.fromkeys(name for own in layouts for name in own.factors)),
        ages={name: date for own in layouts for name, date in own.ages.items()},
    )


def _warnings(
    total: Tariff, drafts: Mapping[str, Draft], shared: tuple[str, ...]
) -> tuple[str, ...]:
    """The `shared` warnings once, then each peril's own, then those of the caps on the total."""
    warnings = list(shared)
    for name, own in drafts.items():
        warnings += [f"{name}: {text}" for text in own.warnings if text not in shared]
    places = [own.territory.areas for own in total.perils.values() if own.territory]
    if total.constraints and not places:
        idle = ", ".join(total.constraints)
        warnings.append(f"Without territory there is nothing for {idle} to act on.")
    by_total = [own["area"][own["zone_held_by"].str.startswith("total")] for own in places]
    if held := len({area for areas in by_total for area in areas}):
        warnings.append(
            f"The caps on the total hold {held:,} of the areas off their zone's relativity. To "
            "rate by zone, take zone_relativity from each peril's areas.csv, not from zones.csv."
        )
    return tuple(warnings)
