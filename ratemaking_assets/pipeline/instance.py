"""The study's own Dagster instance, in its results folder."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import dagster as dg

from ratemaking_assets.errors import InputError, Problem, missing_extra
from ratemaking_assets.files import atomic_folder, write_text
from ratemaking_assets.pipeline.workspace import Workspace

LOCATION = "ratemaking"  # the name of the code location
COMMAND_TAG = "ratemaking/planner"  # on the runs of the command line
_EVENT_LOGS = "history/runs"
_HEADER = "# Written by ratemaking from the study file. Delete this line to keep your own edits.\n"
# Steps print nothing, and capturing their output would start four processes for every run.
_SETTINGS = """\
telemetry:
  enabled: false
nux:
  enabled: false
run_queue:
  dequeue_interval_seconds: 1
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
"""


def prepare_home(workspace: Workspace) -> Path:
    """The instance's folder, for DAGSTER_HOME. Telemetry is off: this is insurers' data."""
    home = workspace.root / "dagster"
    config = _HEADER + _SETTINGS
    if name := workspace.study.run.postgres_env:
        _require_postgres(name)
        config += f"storage:\n  postgres:\n    postgres_url:\n      env: {json.dumps(name)}\n"
    path = home / "dagster.yaml"
    if not home.exists():
        # A run killed while SQLite's tables are being made must leave no broken instance.
        with atomic_folder(home) as partial:
            (partial / path.name).write_text(config, encoding="utf-8")
            with dg.DagsterInstance.from_config(str(partial)) as instance:
                instance.get_runs(limit=1), instance.all_asset_keys(), instance.schedule_storage
    present = path.read_text(encoding="utf-8") if path.exists() else _HEADER
    if present.startswith(_HEADER) and present != config:
        write_text(path, config)
    return home


@contextmanager
def open_instance(workspace: Workspace) -> Iterator[dg.DagsterInstance]:
    """The instance for the command's runs.

    The UI's landing page shows only the runs of a code location, and Dagster gives a run that it
    executes in process none. So this instance gives each new run the UI's.
    """
    home = prepare_home(workspace)
    with dg.DagsterInstance.from_config(str(home)) as instance, ExitStack() as held:
        create = instance.create_run_for_job

        def create_in_location(job_def: dg.JobDefinition, **options: Any) -> dg.DagsterRun:
            run = create(job_def, remote_job_origin=_origin(job_def.name), **options)
            instance.get_records_for_run(run.run_id, limit=1)  # this makes the run's own log
            _hold_open(home / _EVENT_LOGS / f"{run.run_id}.db", held)
            return run

        instance.create_run_for_job = create_in_location  # type: ignore[method-assign, assignment]
        _hold_open(home / _EVENT_LOGS / "index.db", held)
        yield instance


def _hold_open(database: Path, held: ExitStack) -> None:
    """Keep an idle connection to one of Dagster's SQLite files, if it is there.

    Dagster connects anew for every event, and SQLite rewrites a file whenever its last connection
    closes. Held open, the log takes about a third less time.
    """
    if database.exists():
        with suppress(sqlite3.Error):
            connection = held.enter_context(closing(sqlite3.connect(database)))
            connection.execute("PRAGMA schema_version").fetchall()  # the first read attaches it


def _origin(job: str) -> Any:
    """Where the UI finds `job`, in the form in which Dagster stores that with a run."""
    location = {"__class__": "RegisteredRepositoryLocationOrigin", "location_name": LOCATION}
    repository = {
        "__class__": "ExternalRepositoryOrigin",
        "repository_location_origin": location,
        "repository_name": "__repository__",
    }
    origin = {
        "__class__": "ExternalPipelineOrigin",
        "external_repository_origin": repository,
        "pipeline_name": job,
    }
    return dg.deserialize_value(json.dumps(origin))


def close_abandoned_runs(instance: dg.DagsterInstance, workspace: Workspace) -> None:
    """Mark as failed the command's runs that were killed. The caller holds the folder's lock."""
    status = dg.DagsterRunStatus
    unfinished = [status.NOT_STARTED, status.STARTING, status.STARTED]
    mine = dg.RunsFilter(statuses=unfinished, tags={COMMAND_TAG: str(workspace.root)})
    for run in instance.get_runs(mine):
        instance.report_run_failed(run, "The process ended before the run did.")


def _require_postgres(name: str) -> None:
    from importlib.util import find_spec

    if find_spec("dagster_postgres") is None:
        raise missing_extra("postgres", "Keeping Dagster's runs in PostgreSQL")
    if not os.environ.get(name, "").startswith("postgresql+psycopg2://"):
        message = f"the environment variable {name} does not hold a PostgreSQL URL."
        remedy = "Set it to postgresql+psycopg2://USER:PASSWORD@HOST/DATABASE."
        raise InputError(Problem(message, remedy, key="run.postgres_env"))
