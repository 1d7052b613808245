"""The job that brings the study up to date, and its schedule."""

import dagster as dg

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.pipeline.discovery import STAGES
from ratemaking_assets.pipeline.planner import bring_up_to_date
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.workspace import Workspace


def refresh_job(loaded: Workspace) -> dg.JobDefinition:
    @dg.op
    def refresh_study(context: dg.OpExecutionContext) -> None:
        """Read the study and its files anew, and redo only what has changed."""
        with loaded.lock(wait=True):
            workspace = Workspace(loaded.study_path, loaded.out)
            key = workspace.request_key(STAGES)
            summary = bring_up_to_date(
                Project(workspace), STAGES, key=key, instance=context.instance
            )
        if not summary.ok:
            raise dg.Failure(summary.failure, allow_retries=False)
        redone = ", ".join(f"{step} {partition}".strip() for step, partition in summary.computed)
        context.log.info(f"Redone: {redone}" if redone else "Everything was up to date.")

    @dg.job(executor_def=dg.in_process_executor, resource_defs={"io_manager": dg.mem_io_manager})
    def refresh() -> None:
        """Picks up new and corrected files, with no reload, and redoes what depends on them."""
        refresh_study()

    return refresh


def refresh_schedules(workspace: Workspace, job: dg.JobDefinition) -> list[dg.ScheduleDefinition]:
    settings = workspace.study.run
    if settings.schedule is None:
        return []
    try:
        schedule = dg.ScheduleDefinition(
            name="refresh_schedule",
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
