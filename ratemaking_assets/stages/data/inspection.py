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
from ratemaking_assets.inputs.portfolio.reconcile import rows_set_aside
from ratemaking_assets.inputs.vocabulary import Vocabulary
from ratemaking_assets.pipeline.catalogue import by_year
from ratemaking_assets.pipeline.discovery import STAGES, declared_steps
from ratemaking_assets.pipeline.graph import Graph
from ratemaking_assets.pipeline.partitions import Partitions
from ratemaking_assets.pipeline.review import review_study
from ratemaking_assets.pipeline.step import Facts
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets.stages.data.cleaning import clean_year, share_verdict
from ratemaking_assets.stages.data.mapping import grid_over, neighbours_of, with_cells
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.stages.glm.trend import losses_for
from ratemaking_assets.stages.needs import on_a_grid
from ratemaking_assets.stages.premium.pricing import review_premium
from ratemaking_assets.stages.tariff.drafting import current_tariff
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
    graph = Graph.of(study, Facts(**inputs.facts_of(study, read)), declared_steps())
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
    if study.tariff.current and table_files(study.tariff.current):
        with noting():
            current = current_tariff(study, areas, workspace.out / "tariff")
            notices += current.warnings if current else ()
            if current and current.tariff:
                notices += unlisted_levels(current.tariff, Vocabulary.of(study, read).levels)
    years, set_aside = [], []
    for year, policies, claims in by_year(read):
        cleaned = clean_year(policies, claims, areas, study)
        kept = {"policy rows": cleaned.policies, "claim amounts": cleaned.claims}
        if study.policies and not study.policies.counts:
            kept["with a loss" if study.claims is None else "amounts"] = kept.pop("claim amounts")
        counts = ", ".join(f"{len(t):,} {name}" for name, t in kept.items() if t is not None)
        aside = rows_set_aside(cleaned.set_aside, "policies" if study.policies else "claims")
        facts.append(f"{year}: {counts}; {aside}")
        if not (verdict := share_verdict(cleaned, study)).passed:
            problems.append(f"{year}: {verdict.message}")
        if cleaned.policies is not None:
            with noting():
                losses = losses_for([int(year)], study)
                if losses.cap == "auto":  # it takes a fit to find, and cannot be set wrong
                    losses = losses.model_copy(update={"cap": "none"})
                adjust_losses(cleaned.policies, cleaned.claims, losses)
        years.append(year)
        set_aside.append(cleaned.set_aside)
    if study.premium and study.policies and study.policies.premium:
        with noting():
            review_premium(study, cleaned.policies, [int(year) for year in years])
    if set_aside:
        groups = pd.concat(set_aside).groupby(["source_file", "reason"], observed=True)
        for (file, reason), rows in groups["source_row"]:
            numbers = sorted(set(rows))  # a row that is earned over several years is one row
            message = f"{len(numbers):,} set aside: {reason}."
            notices.append(str(Problem(message, file=file, rows=numbers)))
    if areas is not None:
        facts.append(f"{len(areas):,} areas")
    with noting():
        facts.append(
            f"splits: {', '.join(Partitions.of(years, study.split, file=str(path)).training)}"
        )
    running = {step.stage for step in graph.steps.values()}
    facts.append(f"stages: {', '.join(stage for stage in STAGES if stage in running)}")
    return Inspection(facts + graph.omissions(STAGES[:-1]), notices, list(dict.fromkeys(problems)))
