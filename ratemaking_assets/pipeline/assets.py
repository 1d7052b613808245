"""Each step of a project as a Dagster asset with its checks."""

import base64
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import dagster as dg
import numpy as np
import pandas as pd

from ratemaking_assets.pipeline.io_manager import Delivery
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.step import Check, Result, Scope, Step
from ratemaking_assets.pipeline.store import Unit
from ratemaking_assets.pipeline.summary import Outcome, Verdict

log = logging.getLogger("ratemaking.progress")

SCHEMA = Check(
    "schema", "Every input can be read, with the columns and types that the study names."
)


class CheckFailure(dg.Failure):
    """An ERROR check failed, and the step wrote nothing."""

    def __init__(self, description: str, outcome: Outcome) -> None:
        super().__init__(description, allow_retries=False)
        self.outcome = outcome


def build_assets(project: Project) -> list[dg.AssetsDefinition]:
    with _early_features():
        return [_asset(project, step) for step in project.graph.steps.values()]


@contextmanager
def _early_features() -> Iterator[None]:
    """Checks by partition and data versions are not yet final in Dagster, hence its version cap."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.PreviewWarning)
        warnings.simplefilter("ignore", dg.BetaWarning)
        yield


def _asset(project: Project, step: Step) -> dg.AssetsDefinition:
    keys = project.partitions.keys(step.scope)
    partitions = None if step.scope is Scope.STUDY else dg.StaticPartitionsDefinition(keys)
    graph = project.graph
    checks = [SCHEMA] * bool(step.sources)
    checks += [c for c in step.checks if c.needs in (None, *graph.inputs[step.name])]

    def body(context: dg.AssetExecutionContext, **inputs: Any) -> Iterator[Any]:
        unit = project.unit(step.name, context.partition_key if partitions else "")
        log.info("%s", unit, extra={"step": True})
        with _progress_in(context):
            yield from _execute(project, unit, inputs)

    return dg.asset(
        name=step.name,
        description=step.description,
        group_name=step.stage,
        partitions_def=partitions,
        code_version=project.version(step),
        ins={
            parent: dg.AssetIn(
                partition_mapping=_mapping(project, step, parent), metadata={"reader": step.name}
            )
            for parent in graph.inputs[step.name]
        },
        deps=[
            dg.AssetDep(parent, partition_mapping=_mapping(project, step, parent))
            for parent in graph.after[step.name]
        ],
        check_specs=[
            dg.AssetCheckSpec(
                check.name,
                asset=step.name,
                description=check.description,
                blocking=check.error,
                partitions_def=partitions,
            )
            for check in checks
        ],
        dagster_type=dg.Any,
    )(body)


@contextmanager
def _progress_in(context: dg.AssetExecutionContext) -> Iterator[None]:
    """Show a step's progress messages in its run's log."""

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            context.log.info(record.getMessage())

    log.setLevel(logging.INFO)
    log.addHandler(handler := Forward())
    try:
        yield
    finally:
        log.removeHandler(handler)


def _mapping(project: Project, step: Step, parent: str) -> dg.PartitionMapping | None:
    """The lineage's view of `Project.upstream`: a fit's years never include its test year."""
    scope = project.graph.steps[parent].scope
    if scope in (Scope.STUDY, step.scope):
        return None
    if step.scope is Scope.STUDY:
        read = [unit.partition for unit in project.upstream(step, "", parent)]
        everything = len(read) == len(project.partitions.keys(scope))
        return None if everything else dg.SpecificPartitionsPartitionMapping(read)
    readers: dict[str, list[str]] = {}
    for key in project.partitions.keys(step.scope):
        for unit in project.upstream(step, key, parent):
            readers.setdefault(unit.partition, []).append(key)
    return dg.StaticPartitionMapping(readers)


def _execute(project: Project, unit: Unit, inputs: dict[str, Any]) -> Iterator[Any]:
    unreadable = project.catalogue.error
    if unit.step.sources and unreadable:
        result = Result(None, verdicts=[SCHEMA(False, str(unreadable))])
    else:
        result = project.compute(unit, inputs)
        if unit.step.sources:
            verdict = SCHEMA(True, "The inputs have the columns and types that the study names.")
            result = replace(result, verdicts=[verdict, *result.verdicts])
    if failed := [v for v in result.verdicts if v.error and not v.passed]:
        # Dagster blocks only the steps of the same run. Writing nothing stops a backfill too.
        lines = [f"{unit} failed the check {v.check}: {v.message}" for v in failed]
        lines += [f"See {path}" for path in project.store.keep_evidence(unit, result)]
        yield from _check_results(result.verdicts)
        raise CheckFailure("\n".join(lines), unit.outcome(result))
    with _early_features():
        version = dg.DataVersion(unit.fingerprint)
        output = dg.Output(Delivery(unit, result), metadata=_metadata(result), data_version=version)
    yield output
    yield from _check_results(result.verdicts)


def _check_results(verdicts: Sequence[Verdict]) -> Iterator[dg.AssetCheckResult]:
    for verdict in verdicts:
        yield dg.AssetCheckResult(
            passed=verdict.passed,
            check_name=verdict.check,
            severity=dg.AssetCheckSeverity.ERROR if verdict.error else dg.AssetCheckSeverity.WARN,
            description=verdict.message,
            metadata={"finding": verdict.message},
        )


def _metadata(result: Result) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    if result.chart:
        picture = base64.b64encode(result.chart).decode()
        metadata["chart"] = dg.MetadataValue.md(f"![chart](data:image/png;base64,{picture})")
    for name, figure in result.figures.items():
        plain = figure.item() if isinstance(figure, np.generic) else figure
        metadata[name] = (
            str(plain) if isinstance(plain, float) and not np.isfinite(plain) else plain
        )
    tables = [result.value] if isinstance(result.value, pd.DataFrame) else result.tables.values()
    for table in list(tables)[:1]:
        metadata["rows"] = len(table)
    if result.headline:
        metadata["summary"] = result.headline
    if result.warnings:
        metadata["warnings"] = "\n".join(result.warnings)
    return metadata
