"""Fitting the perils side by side on the workers of a Dask cluster.

Only the steps that the tariff needs go there whole. The challengers stay here and spread their own
tuning and bootstraps, which keeps more workers busy than there are perils.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.pipeline.discovery import declared_steps
from ratemaking_assets.pipeline.frames import Frames
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.step import Result, Run
from ratemaking_assets.pipeline.store import Unit


@dataclass(frozen=True)
class _Task:
    """All that a worker needs, since it may see neither the study's files nor its store."""

    step: str
    run: Run
    inputs: Mapping[str, Any]


def can_travel(project: Project, unit: Unit) -> bool:
    step = unit.step
    is_fit = step.peril is not None and step.stage != "data" and not step.is_section
    return is_fit and unit.fingerprint in project.essential


def fit_on_workers(project: Project, units: Sequence[Unit]) -> dict[str, Result]:
    """The results of `units` by fingerprint, less any that raised an error."""
    label = f"{units[0].step.own_name} on the cluster"
    results = parallel_map(_compute, [_task(project, unit) for unit in units], label=label)
    return {unit.fingerprint: r for unit, r in zip(units, results, strict=True) if r is not None}


def _task(project: Project, unit: Unit) -> _Task:
    run = project.run_for(unit, outcomes=tuple)
    sources = {table: run.source(table) for table in unit.step.sources}
    run = replace(run, source=sources.__getitem__, manifest=partial(dict, run.manifest()))
    inputs = {
        name: dict(value) if isinstance(value, Frames) else value
        for name, value in project.inputs_of(unit, without=()).items()
    }
    return _Task(unit.step.own_name, run, inputs)


def _compute(task: _Task) -> Result | None:
    try:
        return declared_steps()[task.step].compute(task.run, **task.inputs)
    except Exception:
        return None  # it is tried again at home, where a failure is reported with its traceback
