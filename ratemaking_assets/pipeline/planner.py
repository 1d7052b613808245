"""Bringing a study up to date: the command line and the schedule both come here."""

import traceback
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack

import dagster as dg

from ratemaking_assets.errors import InputError, system_fault
from ratemaking_assets.files import sha256
from ratemaking_assets.parallel import cluster
from ratemaking_assets.pipeline.assets import CheckFailure, build_assets
from ratemaking_assets.pipeline.instance import PLANNER_TAG, close_abandoned_runs, open_instance
from ratemaking_assets.pipeline.io_manager import StoreIOManager
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.step import Scope
from ratemaking_assets.pipeline.store import Unit
from ratemaking_assets.pipeline.summary import Outcome, Summary, remember

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def batches(project: Project, units: Sequence[Unit]) -> Iterator[list[Unit]]:
    """`units` as Dagster runs, in order. Each run holds as much of one partition as is ready.

    A run costs far more than a step, so it spans stages. Unpartitioned steps that wait on a
    partitioned one come as late as they can: the tariff is published after every other check.
    """
    graph, pending = project.graph, list(dict.fromkeys(unit.step.name for unit in units))
    roots = {
        name
        for name in pending
        if all(graph.steps[needed].scope is Scope.STUDY for needed in graph.needed([name]))
    }
    order = [(Scope.STUDY, roots)] + [
        (scope, set(pending)) for scope in (Scope.YEAR, Scope.SPLIT, Scope.TEST, Scope.STUDY)
    ]
    while pending:
        for scope, eligible in order:
            ready: list[str] = []
            for name in pending:
                waiting = set(graph.parents(name)).intersection(pending).difference(ready)
                if name in eligible and graph.steps[name].scope is scope and not waiting:
                    ready.append(name)
            if ready:
                break
        pending = [name for name in pending if name not in ready]
        for key in project.partitions.keys(scope):
            if batch := [u for u in units if u.step.name in ready and u.partition == key]:
                yield batch


def bring_up_to_date(
    project: Project,
    stages: Collection[str],
    *,
    key: str,
    force: bool = False,
    instance: dg.DagsterInstance | None = None,
) -> Summary:
    """Compute what `stages` need and do not yet have, stopping at the first failure.

    The caller holds the folder's lock. Bad input raises `InputError`; any other failure is
    reported in the summary. `key` identifies this request, for `summary.recall`.
    """
    graph, store, out = project.graph, project.store, project.workspace.out
    names = graph.needed(n for n, step in graph.steps.items() if step.stage in {"data", *stages})
    stale = [unit for unit in project.units(names) if force or not store.is_current(unit)]
    if project.catalogue.error:  # run only a step whose check shows it
        first = [unit for unit in stale if unit.step.sources and not graph.parents(unit.step.name)]
        stale = ([unit for unit in first if unit.step.name == "raw_claims"] or first)[-1:]
        if not stale:
            raise project.catalogue.error
    store.sweep()
    project.catalogue.drop_others()
    computed: list[tuple[str, str]] = []
    failure, failed = None, list[Outcome]()
    try:
        for batch in _execute(project, stale, instance):
            computed += [(unit.step.name, unit.partition) for unit in batch]
        project.write_manifest()
    except CheckFailure as error:
        failure, failed = error.description, [error.outcome]
    except dg.DagsterExecutionInterruptedError:
        raise KeyboardInterrupt from None
    except Exception as error:
        if isinstance(error, InputError) or system_fault(error):
            raise
        failure = "A step failed. If the store may be damaged, run with --force.\n" + "".join(
            traceback.format_exception(error)
        )
    records = project.records(names)
    hashes = {name: value for record in records for name, value in record.published.items()}
    summary = Summary(
        name=project.study.name,
        out=out,
        outcomes=(*(record.outcome for record in records), *failed),
        computed=tuple(computed),
        left_out=tuple(graph.omissions([stage for stage in stages if stage != "report"])),
        notices=project.catalogue.notices,
        files=tuple(sorted(hashes)),
        failure=failure,
    )
    if summary.ok:
        sizes = {name: size for record in records for name, size in record.stored.items()}
        remember(summary, key, sizes, hashes | {"manifest.json": sha256(out / "manifest.json")})
    return summary


def _execute(
    project: Project, units: Sequence[Unit], instance: dg.DagsterInstance | None
) -> Iterator[list[Unit]]:
    if not units:
        return
    with ExitStack() as stack:
        instance = instance or stack.enter_context(open_instance(project.workspace))
        close_abandoned_runs(instance, project.workspace)
        stack.enter_context(cluster(project.study.run.scheduler))  # one connection for all runs
        assets = build_assets(project)
        for batch in batches(project, units):
            dg.materialize(
                assets,
                selection=[unit.step.name for unit in batch],
                partition_key=batch[0].partition or None,
                resources={"io_manager": StoreIOManager(project)},
                instance=instance,
                run_config=_QUIET,
                tags={PLANNER_TAG: str(project.workspace.out)},
            )
            yield batch
