"""Checking a study and its data without fitting or writing anything."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ratemaking_assets import inputs
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.drafting.survey import open_todos, survey
from ratemaking_assets.inputs.files.paths import table_files
from ratemaking_assets.inputs.portfolio.peril_ledger import accounts_by_peril
from ratemaking_assets.inputs.portfolio.reconcile import NOT_SELECTED, rows_set_aside
from ratemaking_assets.inputs.vocabulary import Vocabulary
from ratemaking_assets.pipeline.catalogue import by_year, facts_by_peril
from ratemaking_assets.pipeline.discovery import STAGES, declared_steps
from ratemaking_assets.pipeline.graph import Graph
from ratemaking_assets.pipeline.partitions import Partitions
from ratemaking_assets.pipeline.review import review_study
from ratemaking_assets.pipeline.step import Facts
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets.stages.data.cleaning import clean_year, share_verdict
from ratemaking_assets.stages.data.mapping import grid_over, neighbours_of, with_cells
from ratemaking_assets.stages.data.perils import cover_verdict, limits, listing
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.stages.glm.steering import require_factor_tables
from ratemaking_assets.stages.glm.trend import losses_for
from ratemaking_assets.stages.needs import NOT_FLAT, on_a_grid
from ratemaking_assets.stages.premium.pricing import review_premium
from ratemaking_assets.stages.tariff.drafting import current_tariff
from ratemaking_assets.stages.territory.boundaries import review_boundaries
from ratemaking_assets.study import Study
from ratemaking_assets.study.perils import study_of_peril
from ratemaking_assets.tariff.plans.assembly import unlisted_levels


@dataclass(frozen=True)
class Inspection:
    facts: list[str]
    notices: list[str]
    problems: list[str]  # these would fail a run


def inspect_study(path: Path) -> Inspection:
    """Read and clean the data as a run would. Data that cannot be read raises `InputError`."""
    workspace = Workspace(path)
    study, problems = workspace.study, list[str]()

    @contextmanager
    def noting() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            problems.extend(str(problem) for problem in error.problems)

    with noting():
        workspace.require_files()
    if study.run.schedule:
        from ratemaking_assets.pipeline.naming import Names
        from ratemaking_assets.pipeline.refresh import refresh_job, refresh_schedules

        with noting():
            refresh_schedules(workspace, refresh_job(workspace, Names()))
    try:
        read = inputs.read_inputs(study)
    except InputError as error:
        raise InputError(*error.problems, *problems) from None
    perils = facts_by_peril(study, read)
    graph = Graph.of(study, Facts(**inputs.facts_of(study, read)), declared_steps(), perils)
    facts, notices = [], [str(notice) for notice in read.notices]
    notices += map(str, [*survey(study), *open_todos(path)])
    with noting():
        notices[:0] = review_study(study, Vocabulary.of(study, read))
    areas = read.areas
    with noting():
        if read.policies is not None and on_a_grid(study):
            areas = grid_over(read.policies, study.territory)
        if areas is not None and "latitude" in areas:
            cells, drawn = "geometry" not in areas, with_cells(areas, study.territory)
            notices += neighbours_of(drawn, study.territory, cells=cells).warnings
    for chain in graph.chains.values():
        if chain.study.tariff.current and table_files(chain.study.tariff.current):
            with noting():
                current = current_tariff(chain.study, areas, workspace.out / "tariff")
                if current and not chain.study.perils and NOT_FLAT.met(chain.study, chain.facts):
                    require_factor_tables(chain.study, current.of_peril(chain.peril))
                notices += current.warnings if current else ()
                if current and current.tariff:
                    levels = Vocabulary.of(
                        chain.study, read.perils.get(chain.peril or "", read)
                    ).levels
                    notices += unlisted_levels(current.tariff, levels)
    for chain in graph.chains.values():
        # Neither the total of several perils nor a thin peril has zones of its own to check.
        has_zones = chain.facts.policies and not (chain.facts.perils or chain.facts.thin)
        if areas is not None and has_zones:
            with noting():
                published = workspace.out / "tariff"
                said = review_boundaries(chain.study, areas, published, peril=chain.peril)
                notices += [text for text in said if text not in notices]
    years, set_aside, accounts = [], [], []
    for year, policies, claims in by_year(read):
        cleaned = clean_year(policies, claims, areas, study)
        kept = {"policy rows": cleaned.policies, "claim amounts": cleaned.claims}
        if study.policies and not study.policies.counts:
            kept["with a loss" if study.claims is None else "amounts"] = kept.pop("claim amounts")
        counts = ", ".join(f"{len(t):,} {name}" for name, t in kept.items() if t is not None)
        # The first year also carries the years that `where` leaves out whole.
        of_year = cleaned.set_aside[cleaned.set_aside["year"] == int(year)]
        aside = rows_set_aside(of_year, "policies" if study.policies else "claims")
        facts.append(f"{year}: {counts}; {aside}")
        if not (verdict := share_verdict(cleaned, study)).passed:
            problems.append(f"{year}: {verdict.message}")
        if not perils:
            with noting():
                _try_losses(cleaned, study, year)
        accounts.append(cleaned.by_peril)
        years.append(year)
        set_aside.append(cleaned.set_aside)
    if perils:
        by_peril = accounts_by_peril(pd.concat(accounts))
        facts += listing(by_peril)
        notices += [] if (verdict := cover_verdict(by_peril)).passed else [verdict.message]
    for name, own_facts in perils.items():
        notices += limits(own_facts, name)
        problems += _peril_problems(study, read, areas, name)
    if study.premium and study.policies and study.policies.premium:
        with noting():
            review_premium(study, cleaned.policies, [int(year) for year in years])
    if set_aside:
        groups = pd.concat(set_aside).groupby(["source_file", "reason"], observed=True)
        for (file, reason), rows in groups["source_row"]:
            numbers = sorted(set(rows))  # a row that is earned over several years is one row
            done = "not selected" if reason in NOT_SELECTED else "set aside"
            message = f"{len(numbers):,} {done}: {reason}."
            notices.append(str(Problem(message, file=file, rows=numbers)))
    if areas is not None:
        facts.append(f"{len(areas):,} areas")
    with noting():
        facts.append(
            f"splits: {', '.join(Partitions.of(years, study.split, file=str(path)).training)}"
        )
    running = {step.stage for step in graph.steps.values()}
    facts.append(f"stages: {', '.join(stage for stage in STAGES if stage in running)}")
    facts += graph.omissions(STAGES[:-1])
    return Inspection(facts, list(dict.fromkeys(notices)), list(dict.fromkeys(problems)))


def _try_losses(cleaned: inputs.Cleaned, study: Study, year: str) -> None:
    """Raise if the study's [losses] do not fit a year's rows."""
    if cleaned.policies is None:
        return
    losses = losses_for([int(year)], study)
    if losses.cap == "auto":  # it takes a fit to find, and cannot be set wrong
        losses = losses.model_copy(update={"cap": "none"})
    adjust_losses(cleaned.policies, cleaned.claims, losses)


def _peril_problems(
    study: Study, read: inputs.Inputs, areas: pd.DataFrame | None, name: str
) -> Iterator[str]:
    """What would fail in the chain of the peril `name`, on its own rows and settings."""
    own = study_of_peril(study, name)
    for year, policies, claims in by_year(read, name):
        cleaned = clean_year(policies, claims, areas, own)
        if not (verdict := share_verdict(cleaned, own, of_peril=True)).passed:
            yield f"{name}, {year}: {verdict.message}"
        try:
            _try_losses(cleaned, own, year)
        except InputError as error:
            yield from (f"{name}: {problem}" for problem in error.problems)
