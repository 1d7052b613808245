"""Dagster's entry point. RATEMAKING_STUDY names the study; without it the demo is shown."""

import os
from pathlib import Path

import dagster as dg

from ratemaking_assets.examples.demo import default_demo
from ratemaking_assets.pipeline.assets import build_assets
from ratemaking_assets.pipeline.io_manager import store_io_manager
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.schedule import refresh_job, refresh_schedules
from ratemaking_assets.pipeline.workspace import Workspace

__all__ = ["build_definitions", "defs"]


def build_definitions(study: str | Path, *, out: str | Path | None = None) -> dg.Definitions:
    """The assets, checks, job and schedule of the study file `study`."""
    project = Project(Workspace(study, out))
    job = refresh_job(project.workspace)
    return dg.Definitions(
        assets=build_assets(project),
        jobs=[job],
        schedules=refresh_schedules(project.workspace, job),
        resources={"io_manager": store_io_manager(project)},
        executor=dg.in_process_executor,  # a process per step would cost seconds each
    )


defs: dg.Definitions


def __getattr__(name: str) -> dg.Definitions:
    # Built on first use, so that importing `build_definitions` reads and simulates nothing.
    if name != "defs":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    global defs
    study = os.environ.get("RATEMAKING_STUDY") or default_demo()
    defs = build_definitions(study, out=os.environ.get("RATEMAKING_OUT") or None)
    return defs


def __dir__() -> list[str]:
    return sorted({*globals(), "defs"})
