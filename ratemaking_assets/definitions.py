"""Dagster's entry point. RATEMAKING_STUDY names the study; without it the demo is shown."""

import os
from collections.abc import Sequence
from pathlib import Path

import dagster as dg

from ratemaking_assets.examples.demo import default_demo
from ratemaking_assets.pipeline.assets import build_assets
from ratemaking_assets.pipeline.jobs import JobMaker
from ratemaking_assets.pipeline.naming import Names
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.refresh import file_sensor, refresh_job, refresh_schedules
from ratemaking_assets.pipeline.resources import builder_resource, store_resource
from ratemaking_assets.pipeline.workspace import Workspace

__all__ = ["build_definitions", "defs"]


def build_definitions(
    study: str | Path,
    *,
    out: str | Path | None = None,
    key_prefix: str | Sequence[str] | None = None,
    executor: dg.ExecutorDefinition | None = dg.in_process_executor,
) -> dg.Definitions:
    """The assets, checks, jobs, sensor and schedule of a study, to merge with your own.

    Args:
        study: The study file.
        out: The results folder, by default beside the study.
        key_prefix: Goes before every asset key and name, so that two studies can stand together.
        executor: Dagster has one for all assets. Give None if your own definitions set it; a
            process for each step works, but costs seconds each.

    Returns:
        Dagster's definitions.
    """
    workspace, names = Workspace(study, out), Names.under(key_prefix)
    project, builder = Project(workspace), builder_resource(workspace, names)
    maker, refresh = JobMaker(project.graph, names, builder), refresh_job(workspace, names)
    return dg.Definitions(
        assets=build_assets(project, names),
        jobs=[*map(maker.job, project.graph.views()), refresh],
        schedules=refresh_schedules(workspace, refresh),
        sensors=[file_sensor(workspace, names)],
        resources={names.builder: builder, names.store: store_resource(workspace, names)},
        executor=executor,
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
