"""A run from the command line or from Python: the study's jobs, on its own instance."""

import os
from collections.abc import Collection
from contextlib import ExitStack

import dagster as dg

from ratemaking_assets.errors import InputError
from ratemaking_assets.files import sha256
from ratemaking_assets.pipeline.builder import FINISHED, open_builder
from ratemaking_assets.pipeline.events import Reporter, observe_inputs
from ratemaking_assets.pipeline.instance import close_abandoned_runs, open_instance
from ratemaking_assets.pipeline.jobs import run_jobs
from ratemaking_assets.pipeline.naming import Names
from ratemaking_assets.pipeline.partner import open_partner
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.summary import Summary, remember
from ratemaking_assets.pipeline.workspace import Workspace, log


def run_stages(
    workspace: Workspace, stages: Collection[str], *, force: bool, fork: bool
) -> Summary:
    """Compute what `stages` need and do not yet have. The caller holds the folder's lock."""
    project = Project(workspace)
    if project.catalogue.error:
        raise project.catalogue.error
    names = Names().within(workspace.scenario)
    with open_builder(project, force=force) as builder, ExitStack() as stack:
        units = project.units(project.graph.for_stages(stages))
        due = [unit for unit in units if force or not project.store.reusable(unit)]
        log.info("Steps due: %d", len(due), extra={"due": len(due)})
        if fork:  # first, so that it starts up while the instance is opened
            builder.partner = stack.enter_context(open_partner(project, due))
        instance = stack.enter_context(open_instance(workspace))
        close_abandoned_runs(instance, workspace)
        observe_inputs(instance, names, workspace.inputs)
        try:
            run_jobs(Reporter(builder, instance, names), stages)
        except dg.DagsterExecutionInterruptedError:
            raise KeyboardInterrupt from None
    summary = builder.summary(stages)
    if bad_inputs := [failure.bad_input for failure in builder.failures if failure.bad_input]:
        # Each split meets the same mistake.
        problems = {str(problem): problem for error in bad_inputs for problem in error.problems}
        others = [failure.message for failure in builder.failures if not failure.bad_input]
        finished = [] if builder.stopped else [FINISHED]
        raise InputError(*problems.values(), *others, *finished)
    if summary.ok:
        _remember(project, summary, stages)
    return summary


def _remember(project: Project, summary: Summary, stages: Collection[str]) -> None:
    workspace, store = project.workspace, project.store
    units = project.units(project.graph.for_stages(stages))
    sizes: dict[str, int] = {}
    hashes = {name: sha256(workspace.out / name) for name in ("manifest.json", *summary.outdated)}
    for unit, record in zip(units, store.require(units), strict=True):
        folder = os.path.relpath(store.folder(unit), workspace.out)
        sizes |= {f"{folder}/{name}": size for name, size in record.stored.items()}
        hashes |= record.published
    remember(workspace.notes, summary, workspace.request_key(stages), sizes, hashes)
