"""Keeping a study up to date unattended: the `refresh` job, its schedule, and the file sensor."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.pipeline import identity
from ratemaking_assets.pipeline.discovery import STAGES, stages_named
from ratemaking_assets.pipeline.events import Reporter, observe_inputs
from ratemaking_assets.pipeline.jobs import build_due
from ratemaking_assets.pipeline.naming import Names
from ratemaking_assets.pipeline.resources import FORCE, NO_IO, fresh_builder
from ratemaking_assets.pipeline.workspace import Workspace

_Stage = dg.Enum("Stage", [dg.EnumValue(stage) for stage in STAGES])
_OPTIONS = {
    "force": dg.Field(bool, default_value=False, description=FORCE),
    "only": dg.Field([_Stage], is_required=False, description="These stages, and what they need."),
    "scenario": dg.Field(str, is_required=False, description="One of the study's [scenarios]."),
}


def refresh_job(loaded: Workspace, names: Names) -> dg.JobDefinition:
    @dg.op(name=names("refresh_study"), config_schema=_OPTIONS, out=dg.Out(dg.Nothing))
    def refresh_study(context: dg.OpExecutionContext) -> Iterator[Any]:
        """Read the study and its files anew, and redo only what has changed."""
        options = context.op_config
        stages, scenario = stages_named(options.get("only")), options.get("scenario")
        chain, instance = names.within(scenario), context.instance
        opening = fresh_builder(loaded, instance, chain, force=options["force"], scenario=scenario)
        with opening as builder:
            steps = builder.project.graph.for_stages(stages)
            yield from build_due(context, Reporter(builder, instance, chain), steps)
            summary = builder.summary(stages)
        if not summary.ok:
            raise dg.Failure(summary.failure, allow_retries=False)
        redone = ", ".join(f"{step} {partition}".strip() for step, partition in summary.computed)
        context.log.info(f"Redone: {redone}" if redone else "Everything was up to date.")
        yield dg.Output(None)

    @dg.job(
        name=names("refresh"),
        executor_def=dg.in_process_executor,
        resource_defs={"io_manager": NO_IO},
    )
    def refresh() -> None:
        """What `ratemaking run` does. To change a setting, edit the study file and launch again."""
        refresh_study()

    return refresh


def refresh_schedules(workspace: Workspace, job: dg.JobDefinition) -> list[dg.ScheduleDefinition]:
    settings = workspace.study.run
    if settings.schedule is None:
        return []
    try:
        schedule = dg.ScheduleDefinition(
            name=f"{job.name}_schedule",
            job=job,
            cron_schedule=settings.schedule,
            execution_timezone=settings.timezone,
            default_status=dg.DefaultScheduleStatus.RUNNING,
        )
    except dg.DagsterInvalidDefinitionError as error:
        remedy = 'Give five cron fields, such as "0 6 * * 1", and a zone such as "Europe/Paris".'
        file = str(workspace.study_path)
        raise InputError(Problem(str(error), remedy, file, key="run.schedule")) from None
    return [schedule]


def file_sensor(loaded: Workspace, names: Names) -> dg.SensorDefinition:
    @dg.sensor(name=names("watch_input_files"), default_status=dg.DefaultSensorStatus.RUNNING)
    def watch(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Marks what rests on a changed input file as stale. It starts no run."""
        stamps = identity.stamp_inputs(loaded.study)
        changed = []
        if stamps != context.cursor:  # hashing large files at every tick would be wasteful
            hashes = identity.hash_inputs(loaded.study, loaded.folder)
            changed = observe_inputs(context.instance, names, hashes)
            context.update_cursor(stamps)
        return dg.SkipReason(f"Changed: {', '.join(changed)}" if changed else "No input changed.")

    return watch
