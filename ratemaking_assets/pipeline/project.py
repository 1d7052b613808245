"""A study resolved against its data: partitions, steps, and the fingerprint of every result."""

import functools
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, TypeVar

from pydantic import BaseModel

from ratemaking_assets.files import write_text
from ratemaking_assets.pipeline import identity
from ratemaking_assets.pipeline.catalogue import open_catalogue
from ratemaking_assets.pipeline.discovery import STAGES, declared_steps
from ratemaking_assets.pipeline.graph import Graph
from ratemaking_assets.pipeline.partitions import Partitions
from ratemaking_assets.pipeline.step import FINAL, Result, Run, Scope, Step
from ratemaking_assets.pipeline.store import Record, Store, Unit
from ratemaking_assets.pipeline.summary import Outcome
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets.study.model import SplitSettings

MANIFEST_VERSION = 1
Model = TypeVar("Model", bound=BaseModel)


class Project:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.study = workspace.study
        self.store = Store(workspace.out)
        self.catalogue = open_catalogue(workspace)
        split = self.study.split
        if self.catalogue.error and not _fits(self.catalogue.years, split):
            split = SplitSettings()  # the years are not known, and the reading error comes first
        self.partitions = Partitions.of(self.catalogue.years, split, file=str(workspace.study_path))
        self._units: dict[tuple[str, str], Unit] = {}

    @functools.cached_property
    def graph(self) -> Graph:
        return Graph.of(self.study, self.catalogue.facts, declared_steps())

    def version(self, step: Step) -> str:
        """A hash of the code, the settings that `step` reads and the files that those name."""
        workspace = self.workspace
        if step.gathers_sections:
            return workspace.key  # the report shows the whole study
        keys = ("seed", "effort", *step.reads)
        values = [
            functools.reduce(lambda at, part: at and at[part], key.split("."), workspace.settings)
            for key in keys
        ]
        # The data itself counts year by year, through the steps' sources.
        files = {
            key: hashes
            for key, hashes in workspace.inputs.items()
            if key not in (f"{section}.path" for section in identity.DATA_SECTIONS)
            and any(f"{key}.".startswith(f"{read}.") for read in keys)
        }
        return identity.digest(identity.code_version(), asdict(self.catalogue.facts), values, files)

    def unit(self, name: str, partition: str) -> Unit:
        if (name, partition) not in self._units:
            step = self.graph.steps[name]
            year = partition if step.scope is Scope.YEAR else None
            fingerprint = identity.digest(
                (name, partition, self.version(step)),
                [self.catalogue.version(table, year) for table in step.sources],
                [
                    [parent.fingerprint for parent in self.upstream(step, partition, other)]
                    for other in self.graph.parents(name)
                ],
            )
            self._units[name, partition] = Unit(step, partition, fingerprint)
        return self._units[name, partition]

    def units(self, names: Iterable[str]) -> list[Unit]:
        keys = self.partitions.keys
        return [self.unit(n, key) for n in names for key in keys(self.graph.steps[n].scope)]

    def upstream(self, step: Step, partition: str, parent: str) -> list[Unit]:
        """The units of `parent` that `step` needs for `partition`."""
        scope = self.graph.steps[parent].scope
        keys = self.partitions.upstream(step.scope, partition, scope)
        if parent in step.final_only and scope is Scope.SPLIT:
            keys = (FINAL,)
        return [self.unit(parent, key) for key in keys]

    def load_input(self, step: Step, partition: str, parent: str) -> Any:
        units = self.upstream(step, partition, parent)
        by_split = self.graph.steps[parent].scope in (Scope.SPLIT, Scope.TEST)
        if step.scope is Scope.STUDY and by_split and parent not in step.final_only:
            return {unit.partition: self.store.load([unit]) for unit in units}
        return self.store.load(units)

    def compute(self, unit: Unit, inputs: Mapping[str, Any]) -> Result:
        step = unit.step
        for parent in self.graph.after[step.name]:
            self.store.require(self.upstream(step, unit.partition, parent))

        def source(table: str) -> Any:
            if table not in step.sources:
                raise KeyError(f"{step.name} does not list {table!r} among its sources.")
            return self.catalogue.read(table, unit.partition if step.scope is Scope.YEAR else None)

        reads = ("seed", "effort", *step.reads)
        study = self.study if step.gathers_sections else _restricted(self.study, reads)
        facts, out = self.catalogue.facts, self.workspace.out
        run = Run(study, facts, unit.partition, out, source, self.outcomes, self.manifest)
        # More BLAS threads only spin on problems this small, and would let the number of cores
        # change a result's last digits. The cores are used through `parallel_map`.
        with self._blas.limit(limits=1):
            return step.compute(run, **inputs)

    @functools.cached_property
    def _blas(self) -> Any:
        import scipy.linalg  # noqa: F401  # it brings its own BLAS
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas")

    def records(self, names: Iterable[str]) -> list[Record]:
        """The records of those units of the named steps that have been computed."""
        return [record for unit in self.units(names) if (record := self.store.record(unit))]

    def outcomes(self) -> list[Outcome]:
        read = Outcome("inputs", "data", "", (), "", self.catalogue.notices)
        return [read, *(record.outcome for record in self.records(self.graph.steps))]

    def manifest(self) -> dict[str, Any]:
        """All that is needed to reproduce the results."""
        return {
            "format_version": MANIFEST_VERSION,
            "seed": self.study.seed,
            "inputs": [
                {"key": key, "path": path, "sha256": value}
                for key, files in self.workspace.inputs.items()
                for path, value in files.items()
            ],
            "tables": self.catalogue.hashes,
            "study": self.workspace.settings,
            "left_out": self.graph.omissions(STAGES[:-1]),
            "versions": identity.versions(),
            "code_version": identity.code_version(),
        }

    def write_manifest(self) -> None:
        """Write the manifest, listing the files that these inputs and settings have produced."""
        files = {
            k: v for record in self.records(self.graph.steps) for k, v in record.published.items()
        }
        manifest = self.manifest() | {"results": dict(sorted(files.items()))}
        text = json.dumps(manifest, indent=2, ensure_ascii=False, default=str)
        write_text(self.workspace.out / "manifest.json", text + "\n")


def _fits(years: Iterable[str], split: SplitSettings) -> bool:
    return {str(year) for year in split.test_years or ()} <= set(list(years)[1:])


def _restricted(model: Model, keys: Iterable[str]) -> Model:
    """A copy with only these keys, so that a step cannot read what its fingerprint omits."""
    wanted: dict[str, list[str]] = {}
    for key in keys:
        head, _, rest = key.partition(".")
        wanted.setdefault(head, []).append(rest)
    view = model.model_copy()
    for name, value in model:
        if name not in wanted:
            del view.__dict__[name]
        elif all(wanted[name]) and isinstance(value, BaseModel):
            view.__dict__[name] = _restricted(value, wanted[name])
    return view
