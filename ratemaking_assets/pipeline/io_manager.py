"""Dagster's way into the store."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dagster as dg

from ratemaking_assets.core.parallel import cluster
from ratemaking_assets.pipeline.catalogue import open_catalogue
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.step import Result
from ratemaking_assets.pipeline.store import OutOfDateError, Unit
from ratemaking_assets.pipeline.workspace import Workspace


@dataclass
class Delivery:
    """A result on its way to the store. Dagster keeps outputs alive, so it is emptied there."""

    unit: Unit
    result: Result | None


class StoreIOManager(dg.IOManager):
    def __init__(self, project: Project) -> None:
        self.project = project

    def handle_output(self, context: dg.OutputContext, obj: Delivery) -> None:
        assert obj.result is not None
        twin = obj.result.same_as
        same_as = self.project.unit(twin, obj.unit.partition) if twin else None
        record = self.project.store.commit(obj.unit, obj.result, same_as=same_as)
        obj.result = None
        if record.published:
            self.project.write_manifest()
            context.add_output_metadata({"files": "\n".join(record.published)})

    def load_input(self, context: dg.InputContext) -> Any:
        project, parent = self.project, context.asset_key.path[-1]
        partition = context.partition_key if context.has_partition_key else ""
        if reader := (context.definition_metadata or {}).get("reader"):
            return project.load_input(project.graph.steps[reader], partition, parent)
        return project.store.load([project.unit(parent, partition)])  # `load_asset_value`


def store_io_manager(project: Project) -> dg.IOManagerDefinition:
    """The IO manager for runs that Dagster launches, which must take the lock themselves."""

    @dg.io_manager(description=f"Parquet and cached models in {project.workspace.store}")  # type: ignore[arg-type]
    def store(context: dg.InitResourceContext) -> Iterator[StoreIOManager]:
        if context.run is None:  # a notebook that only reads
            yield StoreIOManager(project)
            return
        with project.workspace.lock(wait=True), cluster(project.study.run.scheduler):
            now = Workspace(project.workspace.study_path, project.workspace.out)
            current = now.key == project.workspace.key
            if not current or open_catalogue(now).hashes != project.catalogue.hashes:
                raise OutOfDateError(
                    "The study or its data changed meanwhile. Launch the run again."
                )
            project.store.sweep()
            project.catalogue.drop_others()
            yield StoreIOManager(project)

    return store
