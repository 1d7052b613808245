"""Running a study and reading its results from Python."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from ratemaking_assets.core.caveats import warns
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.pipeline.discovery import stages_named
from ratemaking_assets.pipeline.summary import Summary, recall


@warns()
def run_study(
    study: str | Path,
    *,
    out: str | Path | None = None,
    only: Collection[str] | None = None,
    force: bool = False,
    wait: bool = False,
    fork: bool = False,
    scenario: str | None = None,
) -> Summary:
    """Bring the results of a study up to date, as `ratemaking run` does.

    Args:
        study: The study file.
        out: The results folder, by default beside the study.
        only: The stages to run, with what they need; by default all.
        force: Compute results again though they are current.
        wait: If another run has the folder, wait for it instead of raising.
        fork: Let a second process compute some of the steps, as the command does. Results are the
            same.
        scenario: One of the study's `[scenarios]`, whose results go to `scenarios/NAME` under
            `out`.

    Returns:
        The run's summary, which is not `ok` after a failed ERROR check or step. A bad study or bad
        data raises `InputError`.
    """
    from ratemaking_assets.inputs import uses_database
    from ratemaking_assets.pipeline.workspace import Workspace

    stages = stages_named(only)
    workspace = Workspace(study, out, scenario=scenario)
    workspace.require_files()
    with workspace.lock(wait=wait):
        last = recall(workspace.notes, workspace.out, workspace.request_key(stages))
        if last and not force and not uses_database(workspace.study):
            return last  # without importing anything heavy
        from ratemaking_assets.pipeline.command import run_stages

        return run_stages(workspace, stages, force=force, fork=fork)


def load_result(
    study: str | Path,
    asset: str,
    partition: str | None = None,
    *,
    out: str | Path | None = None,
    scenario: str | None = None,
) -> Any:
    """The value of an asset from the last run, provided that data and settings are unchanged.

    Args:
        study: The study file.
        asset: The asset. A peril's is named as in its key: "theft/zones".
        partition: Default: "final", or else the latest test split; for a yearly asset, all years as
            one table.
        out: The results folder, by default beside the study.
        scenario: One of the study's `[scenarios]`.

    Returns:
        The asset's value: a table, a model or a result.
    """
    from ratemaking_assets.pipeline.project import Project
    from ratemaking_assets.pipeline.step import Scope
    from ratemaking_assets.pipeline.workspace import Workspace

    project = Project(Workspace(study, out, scenario=scenario))
    if project.catalogue.error:
        raise project.catalogue.error
    if asset not in project.graph.steps:
        left_out = project.graph.left_out.get(asset)
        why = left_out.why if left_out else nearest(asset, project.graph.steps)
        raise InputError(Problem(f"This study has no asset {asset!r}.", why))
    units = project.units([asset])
    if partition is not None:
        keys = [unit.partition for unit in units]
        if str(partition) not in keys:
            message = f"{asset} has no partition {partition!r}."
            raise InputError(Problem(message, f"It has: {', '.join(keys) or 'none'}."))
        return project.store.load([units[keys.index(str(partition))]])
    return project.store.load(units if units[0].step.scope is Scope.YEAR else units[-1:])
