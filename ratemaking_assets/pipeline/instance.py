"""The study's own Dagster instance, in its results folder."""

import json
import os
from pathlib import Path

import dagster as dg

from ratemaking_assets.errors import InputError, Problem, missing_extra
from ratemaking_assets.files import atomic_folder, write_text
from ratemaking_assets.pipeline.event_log import OpenEventLog
from ratemaking_assets.pipeline.workspace import Workspace

PLANNER_TAG = "ratemaking/planner"
_HEADER = "# Written by ratemaking from the study file. Delete this line to keep your own edits.\n"
# Steps print nothing, and capturing their output would start four processes for every run.
_SETTINGS = """\
telemetry:
  enabled: false
nux:
  enabled: false
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
"""


def prepare_home(workspace: Workspace) -> Path:
    """The instance's folder, for DAGSTER_HOME. Telemetry is off: this is insurers' data."""
    home = workspace.out / "dagster"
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


def open_instance(workspace: Workspace) -> dg.DagsterInstance:
    home = prepare_home(workspace)
    if (home / "dagster.yaml").read_text(encoding="utf-8") != _HEADER + _SETTINGS:
        return dg.DagsterInstance.from_config(str(home))
    event_log = {
        "module": OpenEventLog.__module__,
        "class": OpenEventLog.__name__,
        "config": {"base_dir": str(home / "history" / "runs")},
    }
    return dg.DagsterInstance.local_temp(str(home), overrides={"event_log_storage": event_log})


def close_abandoned_runs(instance: dg.DagsterInstance, workspace: Workspace) -> None:
    """Mark as failed the planner's runs that were killed. The caller holds the folder's lock."""
    status = dg.DagsterRunStatus
    unfinished = [status.NOT_STARTED, status.STARTING, status.STARTED]
    mine = dg.RunsFilter(statuses=unfinished, tags={PLANNER_TAG: str(workspace.out)})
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
