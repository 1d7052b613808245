"""The two resources of a study: its builder, and the way into its store for other assets."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg

from ratemaking_assets.errors import InputError
from ratemaking_assets.pipeline.builder import Builder, open_builder
from ratemaking_assets.pipeline.events import observe_inputs
from ratemaking_assets.pipeline.naming import Names
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.step import Scope
from ratemaking_assets.pipeline.workspace import Workspace

FORCE = "Compute results again though they are current. Every setting belongs in the study file."
# For the jobs, whose ops hand nothing on. Dagster's own would accept any config.
NO_IO = dg.IOManagerDefinition(dg.mem_io_manager.resource_fn, config_schema={})


@contextmanager
def fresh_builder(
    loaded: Workspace,
    instance: dg.DagsterInstance,
    names: Names,
    *,
    force: bool,
    scenario: str | None = None,
) -> Iterator[Builder]:
    """A builder for a run that Dagster launched: it waits its turn, then reads the study anew."""
    with loaded.lock(wait=True):
        try:
            workspace = Workspace(loaded.study_path, loaded.root, scenario=scenario)
            workspace.require_files()
            project = Project(workspace)
        except InputError as error:
            raise dg.Failure(str(error), allow_retries=False) from None
        observe_inputs(instance, names, workspace.inputs)
        with open_builder(project, force=force) as builder:
            yield builder


def builder_resource(loaded: Workspace, names: Names) -> dg.ResourceDefinition:
    def builder(context: dg.InitResourceContext) -> Iterator[Builder]:
        assert context.instance is not None
        force = context.resource_config["force"]
        with fresh_builder(loaded, context.instance, names, force=force) as opened:
            yield opened

    return dg.ResourceDefinition(
        builder,
        config_schema={"force": dg.Field(bool, default_value=False, description=FORCE)},
        description=f"Runs the steps of {loaded.study_path}.",
    )


class StoreIOManager(dg.IOManager):
    """Hands a study's results to assets of your own, and to `load_asset_value`."""

    def __init__(self, loaded: Workspace, names: Names) -> None:
        self.loaded = loaded
        self.names = names

    def handle_output(self, context: dg.OutputContext, obj: None) -> None:
        """The builder has stored the result, under its fingerprint."""

    def load_input(self, context: dg.InputContext) -> Any:
        """One partition's value. Several years come as one table, and several splits as a dict."""
        project = Project(Workspace(self.loaded.study_path, self.loaded.root))
        name = "/".join(context.asset_key.path[len(self.names.prefix) :])
        keys = context.asset_partition_keys if context.has_asset_partitions else [""]
        units = [project.unit(name, key) for key in keys]
        if len(units) == 1 or units[0].step.scope is Scope.YEAR:
            return project.store.load(units)
        return {unit.partition: project.store.load([unit]) for unit in units}


def store_resource(loaded: Workspace, names: Names) -> dg.IOManagerDefinition:
    return dg.IOManagerDefinition(
        lambda _: StoreIOManager(loaded, names),
        config_schema={},
        description=f"Parquet and cached models in {loaded.store}",
    )
