"""Bringing a study up to date: the command line and the schedule both come here."""

import traceback
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from functools import partial

import dagster as dg

from ratemaking_assets.core.parallel import cluster
from ratemaking_assets.errors import InputError, system_fault
from ratemaking_assets.files import sha256
from ratemaking_assets.pipeline.assets import CheckFailure, build_assets
from ratemaking_assets.pipeline.event_log import OpenEventLog
from ratemaking_assets.pipeline.forking import beside
from ratemaking_assets.pipeline.instance import PLANNER_TAG, close_abandoned_runs, open_instance
from ratemaking_assets.pipeline.io_manager import StoreIOManager
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.step import Scope
from ratemaking_assets.pipeline.store import Unit
from ratemaking_assets.pipeline.summary import Outcome, Summary, remember

# Of stored inputs, some 12 million rows. Two processes take twice the memory, about 6 GB here.
_FORK_BELOW_BYTES = 300e6
_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def waves(project: Project, units: Sequence[Unit]) -> Iterator[list[list[Unit]]]:
    """`units` as waves of independent Dagster runs, each as much of one partition as is ready.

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
        due = [unit for unit in units if unit.step.name in ready]
        if scope is Scope.STUDY:  # the report's chapters need nothing of each other
            page = [unit for unit in due if unit.step.gathers_sections]
            chapters = [unit for unit in due if unit.step.is_section]
            rest = [unit for unit in due if unit not in page + chapters]
            found = [[rest], [chapters[::2], chapters[1::2]], [page]]
        else:
            found = [[[u for u in due if u.partition == k] for k in project.partitions.keys(scope)]]
        yield from ([run for run in wave if run] for wave in found)


def bring_up_to_date(
    project: Project,
    stages: Collection[str],
    *,
    key: str,
    force: bool = False,
    fork: bool = False,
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
        for batch in _execute(project, stale, instance, fork=fork):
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
    project: Project, units: Sequence[Unit], instance: dg.DagsterInstance | None, *, fork: bool
) -> Iterator[list[Unit]]:
    if not units:
        return
    with ExitStack() as stack:
        instance = instance or stack.enter_context(open_instance(project.workspace))
        close_abandoned_runs(instance, project.workspace)
        stack.enter_context(cluster(project.study.run.scheduler))  # one connection for all runs
        assets = {asset.key.path[-1]: asset for asset in build_assets(project)}
        events = instance.event_log_storage

        def run(share: Sequence[list[Unit]]) -> None:
            for batch in share:
                names = [unit.step.name for unit in batch]
                dg.materialize(
                    [assets[name] for name in project.graph.needed(names)],
                    selection=names,
                    partition_key=batch[0].partition or None,
                    resources={"io_manager": StoreIOManager(project)},
                    instance=instance,
                    run_config=_QUIET,
                    tags={PLANNER_TAG: str(project.workspace.out)},
                )

        fork &= isinstance(events, OpenEventLog) and project.study.run.scheduler is None
        fork &= project.catalogue.size < _FORK_BELOW_BYTES
        for wave in waves(project, units):
            # The test splits' tuning uses every core already.
            if fork and len(wave) > 1 and wave[0][0].step.scope is not Scope.TEST:
                events.dispose()  # a database connection must not cross a fork
                with beside(partial(run, wave[1::2])) as copy:
                    run(wave[::2])
                    if not copy.poll(wait=True):
                        run(wave[1::2])
            else:
                run(wave)
            yield from wave
