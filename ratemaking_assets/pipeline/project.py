"""A study resolved against its data: partitions, steps, and the fingerprint of every result."""

import functools
import json
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import asdict
from typing import Any

from ratemaking_assets.core.caveats import quietly
from ratemaking_assets.files import write_text
from ratemaking_assets.pipeline import identity
from ratemaking_assets.pipeline.catalogue import Catalogue, open_catalogue
from ratemaking_assets.pipeline.discovery import STAGES, declared_steps
from ratemaking_assets.pipeline.graph import Graph
from ratemaking_assets.pipeline.partitions import Partitions
from ratemaking_assets.pipeline.step import BY_PERIL, FINAL, Result, Run, Scope, Step
from ratemaking_assets.pipeline.store import Store, Unit
from ratemaking_assets.pipeline.summary import HEADLINE_FILES, Outcome, unchanged
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets.study import Study
from ratemaking_assets.study.model import SplitSettings

MANIFEST_VERSION = 1


class Project:
    def __init__(self, workspace: Workspace, catalogue: Catalogue | None = None) -> None:
        self.workspace = workspace
        self.study = workspace.study
        self.store = Store(workspace.store, workspace.out)
        self.catalogue = catalogue or open_catalogue(workspace)
        split = self.study.split
        if self.catalogue.error and not _fits(self.catalogue.years, split):
            split = SplitSettings()  # the years are not known, and the reading error comes first
        self.partitions = Partitions.of(self.catalogue.years, split, file=str(workspace.study_path))
        self._units: dict[tuple[str, str], Unit] = {}

    @functools.cached_property
    def graph(self) -> Graph:
        catalogue = self.catalogue
        return Graph.of(self.study, catalogue.facts, declared_steps(), catalogue.perils)

    @functools.cached_property
    def _settings(self) -> dict[str | None, dict[str, Any]]:
        """Each chain's settings, as plain data."""
        chains, folder = self.graph.chains, self.workspace.folder
        return {peril: identity.settings(chain.study, folder) for peril, chain in chains.items()}

    def version(self, step: Step) -> str:
        """A hash of the code, the settings that `step` reads and the files that those name."""
        workspace = self.workspace
        if step.is_report:
            return identity.digest(workspace.key, workspace.scenario)  # it shows the whole study
        settings = self._settings[step.peril]
        values = [
            functools.reduce(lambda at, part: at and at[part], key.split("."), settings)
            for key in _keys_read(step)
        ]
        code = identity.code_version(presentation=step.publishes or step.is_section)
        # What a step publishes itself is not in the store, so two scenarios cannot share it.
        scenario = (workspace.scenario, workspace.main_tariff) if step.publishes else None
        facts = asdict(self.graph.chains[step.peril].facts)
        return identity.digest(code, scenario, step.peril, facts, values, self._files_read(step))

    def _files_read(self, step: Step) -> identity.InputHashes:
        """The files that the step's settings name. The data counts by year, through its sources."""
        data = [f"{section}.path" for section in identity.DATA_SECTIONS]
        hashed, files = self.workspace.inputs, {}
        for key in self._keys_of_files[step.peril]:
            is_read = any(f"{key}.".startswith(f"{read}.") for read in _keys_read(step))
            if is_read and key not in data:
                overlaid = identity.overlay_key(step.peril, key)
                source = overlaid if overlaid in hashed else key
                files[source] = hashed[source]
        return files

    @functools.cached_property
    def _keys_of_files(self) -> dict[str | None, list[str]]:
        """The keys that name a file in each chain's study."""
        return {
            peril: [key for key, _ in identity.named_inputs(chain.study)]
            for peril, chain in self.graph.chains.items()
        }

    def input_files(self, step: Step) -> identity.InputHashes:
        """The files after whose change the step is shown as stale."""
        if step.publishes:
            return self.workspace.inputs
        # Claims take their columns from their policies, which may be the only file.
        sections = {*step.sources, "policies"} if "claims" in step.sources else step.sources
        data = {k: h for k, h in self.workspace.inputs.items() if k.split(".")[0] in sections}
        return data | self._files_read(step)

    def unit(self, name: str, partition: str) -> Unit:
        if (name, partition) not in self._units:
            step = self.graph.steps[name]
            year = partition if step.scope is Scope.YEAR else None
            fingerprint = identity.digest(
                (name, partition, self.version(step)),
                [self.catalogue.version(table, year, step.peril) for table in step.sources],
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
        by_split = scope is Scope.YEAR and step.scope is not Scope.YEAR
        if by_split and self.graph.chains[step.peril].facts.own_holdout:
            keys = self.partitions.years
        if self.graph.takes_final_only(step.name, parent) and scope is Scope.SPLIT:
            keys = (FINAL,)
        return [self.unit(parent, key) for key in keys]

    def parents(self, unit: Unit) -> list[Unit]:
        names = self.graph.parents(unit.step.name)
        return [
            parent for name in names for parent in self.upstream(unit.step, unit.partition, name)
        ]

    @functools.cached_property
    def essential(self) -> set[str]:
        """The fingerprints of the tariff, the report, and the units that they cannot do without."""
        publishers = [name for name, step in self.graph.steps.items() if step.publishes]
        waiting, essential = self.units(publishers), set()
        while waiting:
            unit = waiting.pop()
            if unit.fingerprint not in essential:
                essential.add(unit.fingerprint)
                spare = self.graph.spare[unit.step.name]
                waiting += [
                    parent for parent in self.parents(unit) if parent.step.name not in spare
                ]
        return essential

    @functools.cached_property
    def vouching(self) -> set[str]:
        """Those, and the units that validate the tariff: none of them may fail an ERROR check."""
        tariffs = [
            n for n, step in self.graph.steps.items() if step.publishes and not step.is_report
        ]
        return self.essential | {
            unit.fingerprint for unit in self.units(self.graph.needed(tariffs))
        }

    def _load_input(self, unit: Unit, parent: str) -> Any:
        step = unit.step
        units = self.upstream(step, unit.partition, parent)
        by_split = self.graph.steps[parent].scope in (Scope.SPLIT, Scope.TEST)
        final_only = self.graph.takes_final_only(step.name, parent)
        if step.scope is Scope.STUDY and by_split and not final_only:
            return {unit.partition: self.store.load([unit]) for unit in units}
        return self.store.load(units)

    def compute(
        self, unit: Unit, *, without: Collection[str], outcomes: Callable[[], Sequence[Outcome]]
    ) -> Result:
        """Run the step on its stored inputs, other than those in `without`."""
        run, inputs = self.run_for(unit, outcomes=outcomes), self.inputs_of(unit, without=without)
        # More BLAS threads only spin on problems this small, and would let the number of cores
        # change a result's last digits. The cores are used through `parallel_map`.
        with self._blas.limit(limits=1), quietly():
            return unit.step.compute(run, **inputs)

    def inputs_of(self, unit: Unit, *, without: Collection[str]) -> dict[str, Any]:
        """The stored values that the step takes, by its parameters."""
        inputs: dict[str, Any] = {}
        for parent, parameter in self.graph.inputs[unit.step.name].items():
            if parent in without:
                continue
            value = self._load_input(unit, parent)
            if parameter.endswith(BY_PERIL):
                inputs.setdefault(parameter, {})[self.graph.steps[parent].peril] = value
            else:
                inputs[parameter] = value
        return inputs

    def run_for(self, unit: Unit, *, outcomes: Callable[[], Sequence[Outcome]]) -> Run:
        step, chain = unit.step, self.graph.chains[unit.step.peril]
        year = unit.partition if step.scope is Scope.YEAR else None

        def source(table: str) -> Any:
            if table not in step.sources:
                raise KeyError(f"{step.name} does not list {table!r} among its sources.")
            return self.catalogue.read(table, year, step.peril)

        return Run(
            study=study_for(step, chain.study),
            facts=chain.facts,
            partition=unit.partition,
            out=self.workspace.out,
            source=source,
            outcomes=outcomes,
            manifest=self.manifest,
            peril=step.peril,
        )

    @functools.cached_property
    def _blas(self) -> Any:
        import scipy.linalg  # noqa: F401  # it brings its own BLAS
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas")

    def published(self, names: Iterable[str]) -> dict[str, str]:
        """The files in the results folder that are those of the named steps, with their hashes."""
        records = filter(None, map(self.store.record, self.units(names)))
        files = sorted(item for record in records for item in record.published.items())
        out = self.workspace.out
        return {name: digest for name, digest in files if unchanged(out, {}, {name: digest})}

    def outdated(self) -> list[str]:
        """The tariff and the report, if they are in the folder but not of the study as it is."""
        current = self.published(name for name, step in self.graph.steps.items() if step.publishes)
        present = [name for name in HEADLINE_FILES if (self.workspace.out / name).exists()]
        return [name for name in present if name not in current]

    def manifest(self) -> dict[str, Any]:
        """All that is needed to reproduce the results."""
        return {
            "format_version": MANIFEST_VERSION,
            "seed": self.study.seed,
            **({"scenario": self.workspace.scenario} if self.workspace.scenario else {}),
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
        manifest = self.manifest() | {"results": self.published(self.graph.steps)}
        text = json.dumps(manifest, indent=2, ensure_ascii=False, default=str)
        write_text(self.workspace.out / "manifest.json", text + "\n")


def _fits(years: Iterable[str], split: SplitSettings) -> bool:
    return {str(year) for year in split.test_years or ()} <= set(list(years)[1:])


def _keys_read(step: Step) -> tuple[str, ...]:
    return ("seed", "effort", *step.reads)


def study_for(step: Step, study: Study) -> Study:
    """What `step` sees of the study. It cannot read a setting that its fingerprint omits."""
    return study if step.is_report else identity.restricted(study, _keys_read(step))
