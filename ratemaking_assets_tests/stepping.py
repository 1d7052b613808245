"""Running steps as a run does, without Dagster's cost. The stages' tests share this."""

from dataclasses import replace
from pathlib import Path

from ratemaking_assets.pipeline.builder import open_builder
from ratemaking_assets.pipeline.discovery import STAGES, declared_steps
from ratemaking_assets.pipeline.graph import Graph
from ratemaking_assets.pipeline.project import Project, study_for
from ratemaking_assets.pipeline.step import Scope
from ratemaking_assets.pipeline.workspace import Workspace


def run_steps(run, values, *wanted):
    """The `Result` of each step that is `wanted`, by name, computed in memory for `run`'s split.

    `wanted` holds names of steps, or of stages for all their steps. `values` holds the values of
    upstream steps, by name. As in a run, a step sees only the settings that it declares, and is
    left out if the study lacks one of its needs or `values` one of its required inputs.
    """
    graph = Graph.of(run.study, run.facts, declared_steps())
    values, results = dict(values), {}
    for name, step in graph.steps.items():
        asked = name in wanted or step.stage in set(wanted).intersection(STAGES)
        if not asked or not set(step.required) <= set(values):
            continue
        inputs = {parent: values[parent] for parent in graph.inputs[name] if parent in values}
        for parent in inputs:
            by_split = graph.steps[parent].scope in (Scope.SPLIT, Scope.TEST)
            if step.scope is Scope.STUDY and by_split and parent not in step.final_only:
                inputs[parent] = {run.partition: inputs[parent]}
        results[name] = step.compute(replace(run, study=study_for(step, run.study)), **inputs)
        values[name] = results[name].value
    return results


def run_files(study: Path, *stages, out=None, scenario=None, force=False):
    """`run_study` on the study file `study`, by default for every stage. Returns its summary."""
    project, stages = Project(Workspace(study, out, scenario=scenario)), stages or STAGES
    if project.catalogue.error:
        raise project.catalogue.error
    with open_builder(project, force=force) as builder:
        for unit in project.units(project.graph.for_stages(stages)):
            builder.build(unit)
    if bad_input := next((f.bad_input for f in builder.failures if f.bad_input), None):
        raise bad_input
    return builder.summary(stages)


def final_values(study: Path, *names):
    """The values of these steps on all years, building only what they need."""
    project, built = Project(Workspace(study)), set()
    units = [project.unit(name, "final") for name in names]
    with open_builder(project) as builder:

        def build(unit):
            if unit.fingerprint not in built:
                built.add(unit.fingerprint)
                for parent in project.parents(unit):
                    build(parent)
                builder.build(unit)

        for unit in units:
            build(unit)
        assert not builder.failures, [failure.message for failure in builder.failures]
        return [project.store.load([unit]) for unit in units]
