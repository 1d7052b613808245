"""Running a study and reading its results from Python."""

from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.pipeline.discovery import STAGES
from ratemaking_assets.pipeline.forking import beside, can_fork
from ratemaking_assets.pipeline.summary import Summary, recall

if TYPE_CHECKING:
    from ratemaking_assets.pipeline.workspace import Workspace

_HEAVY = ("pandas", "dagster", "sklearn.tree", "glum", "geopandas", "matplotlib.figure")


def run_study(
    study: str | Path,
    *,
    out: str | Path | None = None,
    only: Collection[str] | None = None,
    force: bool = False,
    wait: bool = False,
    fork: bool = False,
) -> Summary:
    """Bring the results of the study file `study` up to date, as `ratemaking run` does.

    A bad study or bad data raises `InputError`. After a failed ERROR check or step, the summary
    is not `ok`. If another run has the folder, this waits or, by default, raises. `fork` lets the
    run use a second process on Linux; leave it off in a notebook or a threaded program.
    """
    from ratemaking_assets.inputs.files.paths import uses_database
    from ratemaking_assets.pipeline.workspace import Workspace

    asked = [only] if isinstance(only, str) else STAGES if only is None else only
    if unknown := [stage for stage in asked if stage not in STAGES]:
        raise InputError(Problem(f"There is no stage {unknown[0]!r}.", nearest(unknown[0], STAGES)))
    stages = [stage for stage in STAGES if stage in asked or "report" in asked]
    workspace = Workspace(study, out)
    workspace.require_files()
    with workspace.lock(wait=wait):
        key = workspace.request_key(stages)
        if not (force or uses_database(workspace.study)) and (last := recall(workspace.out, key)):
            return last
        if (fork := fork and can_fork()) and not uses_database(workspace.study):
            _read_while_importing(workspace)
        from ratemaking_assets.pipeline.project import Project

        project = Project(workspace)
        if project.catalogue.error:
            raise project.catalogue.error
        from ratemaking_assets.pipeline.planner import bring_up_to_date

        return bring_up_to_date(project, stages, key=key, force=force, fork=fork)


def _read_while_importing(workspace: "Workspace") -> None:
    """Reading the inputs and importing the libraries each take seconds, and need not wait."""

    def read() -> None:
        from ratemaking_assets.pipeline.catalogue import open_catalogue

        if error := open_catalogue(workspace).error:
            raise error

    with beside(read) as copy:
        for module in _HEAVY:
            if copy.poll() is not False:
                import_module(module)
        copy.poll(wait=True)


def load_result(
    study: str | Path, asset: str, partition: str | None = None, *, out: str | Path | None = None
) -> Any:
    """The value of an asset from the last run, provided that data and settings are unchanged.

    `partition` defaults to "final", or else to the latest test split; a yearly asset defaults to
    all years as one table.
    """
    from ratemaking_assets.pipeline.project import Project
    from ratemaking_assets.pipeline.step import Scope
    from ratemaking_assets.pipeline.workspace import Workspace

    project = Project(Workspace(study, out))
    if project.catalogue.error:
        raise project.catalogue.error
    if asset not in project.graph.steps:
        _, why = project.graph.left_out.get(asset, ("", nearest(asset, project.graph.steps)))
        raise InputError(Problem(f"This study has no asset {asset!r}.", why))
    units = project.units([asset])
    if partition is not None:
        keys = [unit.partition for unit in units]
        if str(partition) not in keys:
            message = f"{asset} has no partition {partition!r}."
            raise InputError(Problem(message, f"It has: {', '.join(keys) or 'none'}."))
        return project.store.load([units[keys.index(str(partition))]])
    return project.store.load(units if units[0].step.scope is Scope.YEAR else units[-1:])
