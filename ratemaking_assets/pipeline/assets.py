"""Each step of a project as a Dagster asset with its checks, and its input files as sources."""

import os
from collections.abc import Iterator
from typing import Any

import dagster as dg

from ratemaking_assets.pipeline import events
from ratemaking_assets.pipeline.builder import Builder
from ratemaking_assets.pipeline.naming import Names
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.step import SCHEMA, Scope, Step
from ratemaking_assets.pipeline.store import Unit
from ratemaking_assets.pipeline.ui import REPORT_URL
from ratemaking_assets.study.perils import slug


def build_assets(project: Project, names: Names) -> list[dg.AssetsDefinition | dg.AssetSpec]:
    files = [
        dg.AssetSpec(
            names.input_file(key),
            description=f"The files that the study's `{key}` names.",
            group_name=names("input_files"),
        )
        for key in project.workspace.inputs
    ]
    with events.early_features():
        return [*files, *(_asset(project, names, step) for step in project.graph.steps.values())]


def _asset(project: Project, names: Names, step: Step) -> dg.AssetsDefinition:
    graph, keys = project.graph, project.partitions.keys(step.scope)
    partitions = None if step.scope is Scope.STUDY else dg.StaticPartitionsDefinition(keys)
    checks = [SCHEMA] if step.sources else []
    given = graph.inputs[step.name].values()
    checks += [check for check in step.checks if check.needs in (None, *given)]

    def body(context: dg.AssetExecutionContext) -> Iterator[Any]:
        builder: Builder = getattr(context.resources, names.builder)
        unit = _present_unit(
            builder.project, step.name, context.partition_key if partitions else ""
        )
        with events.progress_in(context.log):
            attempt = builder.build(unit)
        if attempt.record:
            metadata = events.metadata_of(attempt, builder.project.store)
            with events.early_features():
                output = dg.Output(
                    None, metadata=metadata, data_version=dg.DataVersion(unit.fingerprint)
                )
            yield output
        yield from (dg.AssetCheckResult(**check) for check in events.check_results(attempt))
        if attempt.record is None:
            raise dg.Failure(attempt.message, allow_retries=False)

    # Dependencies, not inputs: a result that is current loads nothing.
    parents = [
        dg.AssetDep(names.asset(parent), partition_mapping=_mapping(project, step, parent))
        for parent in graph.parents(step.name)
    ]
    files = [dg.AssetDep(names.input_file(key)) for key in project.input_files(step)]
    description, metadata = step.description, {}
    if step.is_report:
        link = os.environ.get(REPORT_URL) or (project.workspace.out / "report.html").as_uri()
        description += f"\n\n[Open the report]({link})"
        metadata["report"] = dg.MetadataValue.url(link)
    group = step.stage if step.peril is None else f"peril_{slug(step.peril)}"
    return dg.asset(
        name=step.own_name,
        key_prefix=list(names.asset(step.name).path[:-1]) or None,
        description=description,
        metadata=metadata,
        group_name=names(group),
        partitions_def=partitions,
        code_version=project.version(step),
        deps=parents + files,
        check_specs=[
            dg.AssetCheckSpec(
                check.name,
                asset=names.asset(step.name),
                description=check.description,
                blocking=check.error,
                partitions_def=partitions,
            )
            for check in checks
        ],
        config_schema={},  # without a schema, Dagster accepts any config and ignores it
        required_resource_keys={names.builder},
        io_manager_key=names.store,
        dagster_type=dg.Any,
    )(body)


def _present_unit(project: Project, name: str, partition: str) -> Unit:
    """The unit as the study is now, which may not be as it was when the definitions loaded."""
    for unit in project.units([name]) if name in project.graph.steps else ():
        if unit.partition == partition:
            return unit
    wanted = f"{name} [{partition}]" if partition else name
    message = project.catalogue.error or f"The study no longer has {wanted}. Reload definitions."
    raise dg.Failure(str(message), allow_retries=False)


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
