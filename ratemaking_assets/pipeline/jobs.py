"""The named jobs: the main chain, and each stage. The command line runs them too.

An asset job cannot span years and splits, and a backfill waits for the daemon at every level. So a
job has an op for each of its assets, which builds all of that asset's partitions in the one run.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dagster as dg

from ratemaking_assets.pipeline.builder import Builder
from ratemaking_assets.pipeline.events import Reporter, progress_in
from ratemaking_assets.pipeline.graph import Graph, View
from ratemaking_assets.pipeline.instance import COMMAND_TAG
from ratemaking_assets.pipeline.naming import Names, plain_name
from ratemaking_assets.pipeline.resources import NO_IO

_UPSTREAM = "upstream"
_COLUMNS = 3
_INTERRUPTS = (KeyboardInterrupt.__name__, dg.DagsterExecutionInterruptedError.__name__)
_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
_NOTHING: dict[str, Any] = {"out": dg.Out(dg.Nothing), "config_schema": {}}


@dataclass(frozen=True)
class JobMaker:
    graph: Graph
    names: Names
    builder: dg.ResourceDefinition

    def job(self, view: View, *, with_upstream: bool = True) -> dg.JobDefinition:
        """The job of `view`. Its first op brings up to date what it needs of other jobs."""
        ops = {name: self._step_op(view, name) for name in view.steps}
        parents = self.graph.nearest_parents(view.steps)
        # Side by side, the report's chapters would be too small to read. They take turns anyway.
        chapters = [name for name in view.steps if self.graph.steps[name].is_section]
        for above, below in zip(chapters, chapters[_COLUMNS:], strict=False):
            parents[below].append(above)
            for name in view.steps:
                if self.graph.steps[name].is_report and above in parents[name]:
                    parents[name].remove(above)
        if with_upstream and self.graph.outside(view.steps):
            ops[_UPSTREAM] = self._upstream_op(view)
            parents = {name: nearest or [_UPSTREAM] for name, nearest in parents.items()}
        dependencies: dict[Any, Any] = {}
        for name, op in ops.items():
            before = map(plain_name, parents.get(name, ()))
            links = [dg.DependencyDefinition(parent, "result") for parent in before]
            inputs = {"after": dg.MultiDependencyDefinition(links)} if links else {}
            dependencies[dg.NodeInvocation(op.name, alias=plain_name(name))] = inputs
        graph = dg.GraphDefinition(
            self.names(f"{view.name}_graph"),
            node_defs=list(ops.values()),
            dependencies=dependencies,
        )
        return graph.to_job(
            name=self.names(view.name),
            description=self._description(view),
            resource_defs={self.names.builder: self.builder, "io_manager": NO_IO},
            executor_def=dg.in_process_executor,  # a process per step would cost seconds each
        )

    def _description(self, view: View) -> str:
        """The graph cuts long names short, so the panel beside it lists them, as links."""
        keys = [self.names.asset(name).to_user_string() for name in view.steps]
        return "\n".join([view.description, "", *(f"- [{key}](/assets/{key})" for key in keys)])

    def _reporter(self, context: dg.OpExecutionContext) -> Reporter:
        return Reporter(
            getattr(context.resources, self.names.builder), context.instance, self.names
        )

    def _step_op(self, view: View, name: str) -> dg.OpDefinition:
        # Dagster skips all that follows a failed op. So that the tariff and the report are still
        # published, the ops before them pass their failure on, and the publishing op raises it.
        publishers = [other for other in view.steps if self.graph.steps[other].publishes]
        passes_on = name in self.graph.needed(publishers) and name not in publishers

        def build(context: dg.OpExecutionContext) -> Iterator[Any]:
            reporter = self._reporter(context)
            if name in reporter.project.graph.steps:  # the study may have changed since it loaded
                with progress_in(context.log):
                    yield from reporter.build(name)
                message = _failure(reporter.builder, name)
                if message and passes_on and not reporter.builder.stopped:
                    context.log.error(message)
                elif message:
                    raise dg.Failure(message, allow_retries=False)
            yield dg.Output(None)

        return dg.op(
            name=self.names(f"{view.name}__{name}"),
            description=self.graph.steps[name].description,
            ins={"after": dg.In(dg.Nothing)},
            required_resource_keys={self.names.builder},
            **_NOTHING,
        )(build)

    def _upstream_op(self, view: View) -> dg.OpDefinition:
        def build(context: dg.OpExecutionContext) -> Iterator[Any]:
            reporter = self._reporter(context)
            yield from build_due(context, reporter, reporter.project.graph.outside(view.steps))
            if stopped := reporter.builder.stopped:
                raise dg.Failure(stopped.message, allow_retries=False)
            yield dg.Output(None)

        return dg.op(
            name=self.names(f"{view.name}__{_UPSTREAM}"),
            description="Brings up to date the assets of other jobs that this one needs.",
            required_resource_keys={self.names.builder},
            **_NOTHING,
        )(build)


def _failure(builder: Builder, name: str) -> str:
    """What went wrong with a step. For one that publishes, also with those it did without."""
    graph = builder.project.graph
    attempts = [builder.build(unit) for unit in builder.project.units([name])]
    if graph.steps[name].publishes:
        behind = graph.needed(graph.parents(name))
        attempts += [failure for failure in builder.failures if failure.unit.step.name in behind]
    return "\n".join(attempt.message for attempt in attempts if attempt.message)


def build_due(
    context: dg.OpExecutionContext, reporter: Reporter, steps: Sequence[str]
) -> Iterator[Any]:
    """Build those of `steps` that are due, within one op."""
    with progress_in(context.log):
        for name in steps:
            if not reporter.builder.stopped and reporter.is_due(name):
                yield from reporter.build(name)


def run_jobs(reporter: Reporter, stages: Collection[str]) -> None:
    """Run, one after another, as much of each job as `stages` need and is due."""
    builder, graph = reporter.builder, reporter.project.graph
    maker = JobMaker(graph, reporter.names, dg.ResourceDefinition.hardcoded_resource(builder))
    due = {name for name in graph.for_stages(stages) if reporter.is_due(name)}
    for view in graph.views():
        own = tuple(name for name in view.steps if name in due)
        if not own or builder.stopped:
            continue
        upstream = due.intersection(graph.outside(own))
        result = maker.job(
            replace(view, steps=own), with_upstream=bool(upstream)
        ).execute_in_process(
            run_config=_QUIET,
            instance=reporter.instance,
            raise_on_error=False,
            tags={COMMAND_TAG: str(reporter.project.workspace.root)},
        )
        if _was_interrupted(result):
            raise KeyboardInterrupt
        if not result.success and not builder.failures:
            raise RuntimeError(_engine_fault(result))
        # An op that Dagster skipped after a failure may have partitions that can still be made.
        due -= {name for name in (*own, *upstream) if not reporter.is_due(name)}
    for unit in reporter.project.units(name for name in graph.steps if name in due):
        builder.build(unit)


def _was_interrupted(result: dg.ExecuteInProcessResult) -> bool:
    """A run that is told not to raise takes Ctrl-C for one more failure."""
    faults = [event.job_failure_data.error for event in result.all_events if event.is_job_failure]
    return any(fault.cls_name in _INTERRUPTS for fault in faults if fault)


def _engine_fault(result: dg.ExecuteInProcessResult) -> str:
    faults = [event.step_failure_data.error for event in result.get_step_failure_events()]
    faults += [event.job_failure_data.error for event in result.all_events if event.is_job_failure]
    return "\n".join(["Dagster's run failed.", *(fault.to_string() for fault in faults if fault)])
