"""What Dagster is told of a result: its metadata, its checks and where it came from."""

import base64
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dagster as dg

from ratemaking_assets.pipeline import identity
from ratemaking_assets.pipeline.builder import COMPLETED, Attempt, Builder
from ratemaking_assets.pipeline.naming import Names
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.store import Store

log = logging.getLogger("ratemaking.progress")

# The tags from which the UI tells that an asset is stale. Dagster writes them for an asset that it
# runs itself; a job's op has to, and a test holds the two to the same answer.
_DATA_VERSION = "dagster/data_version"
_CODE_VERSION = "dagster/code_version"
_INPUT_VERSION = "dagster/input_data_version"
_INPUT_EVENT = "dagster/input_event_pointer"
_STATE = "ratemaking/state"


@contextmanager
def early_features() -> Iterator[None]:
    """Checks by partition and data versions are not yet final in Dagster, hence its version cap."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.PreviewWarning)
        warnings.simplefilter("ignore", dg.BetaWarning)
        yield


@contextmanager
def progress_in(run_log: logging.Logger) -> Iterator[None]:
    """Show a step's progress messages in its run's log."""

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if not getattr(record, "step", False):
                run_log.info(record.getMessage())

    log.setLevel(logging.INFO)
    log.addHandler(handler := Forward())
    try:
        yield
    finally:
        log.removeHandler(handler)


def metadata_of(attempt: Attempt, store: Store) -> dict[str, Any]:
    """What the asset's page shows of a result."""
    record = attempt.record
    assert record is not None
    metadata: dict[str, Any] = {"result": str(attempt.status)}
    if record.outcome.headline:
        metadata["summary"] = record.outcome.headline
    if record.outcome.warnings:
        metadata["warnings"] = "\n".join(record.outcome.warnings)
    if attempt.outcome and attempt.outcome.changes:
        metadata["what changed"] = "\n".join(attempt.outcome.changes)
    if record.without:
        metadata["made without"] = ", ".join(record.without)
    if chart := store.chart(attempt.unit):
        picture = base64.b64encode(chart).decode()
        metadata["chart"] = dg.MetadataValue.md(f"![chart](data:image/png;base64,{picture})")
    if record.published:
        metadata["files"] = "\n".join(str(store.out / name) for name in record.published)
    return metadata | record.figures | (_table_metadata(record.preview) if record.preview else {})


def _table_metadata(preview: Mapping[str, Any]) -> dict[str, Any]:
    types = dict(preview["columns"])
    labels = [name for name, _ in preview["columns"]]
    schema = dg.TableSchema([dg.TableColumn(name, kind) for name, kind in types.items()])
    as_text = dg.TableSchema([dg.TableColumn(name) for name in types])
    with early_features():
        rows = [dg.TableRecord(dict(zip(labels, row, strict=True))) for row in preview["head"]]
        head = dg.MetadataValue.table(rows, as_text)
    return {
        "dagster/column_schema": schema,
        "dagster/row_count": preview["rows"],
        "first rows": head,
    }


def check_results(attempt: Attempt) -> Iterator[dict[str, Any]]:
    """The arguments that describe each of the attempt's checks, as a result or an evaluation."""
    for verdict in attempt.outcome.verdicts if attempt.outcome else ():
        if verdict.check != COMPLETED:
            severity = dg.AssetCheckSeverity.ERROR if verdict.error else dg.AssetCheckSeverity.WARN
            yield {
                "check_name": verdict.check,
                "passed": verdict.passed,
                "severity": severity,
                "description": verdict.message,
                "metadata": {"finding": dg.MetadataValue.text(verdict.message)},
            }


def observe_inputs(
    instance: dg.DagsterInstance, names: Names, inputs: identity.InputHashes
) -> list[str]:
    """Tell Dagster of the input files that have changed, and return their keys in the study."""
    changed = []
    for key, hashes in inputs.items():
        asset, version = names.input_file(key), identity.digest(hashes)
        if _latest_tags(instance, asset).get(_DATA_VERSION) != version:
            # Not an observation, which the UI disregards for an asset that Dagster cannot observe.
            metadata, tags = {"files": "\n".join(hashes)}, {_DATA_VERSION: version}
            event = dg.AssetMaterialization(asset, metadata=metadata, tags=tags)
            instance.report_runless_asset_event(event)
            changed.append(key)
    return changed


def _latest_tags(instance: dg.DagsterInstance, asset: dg.AssetKey) -> Mapping[str, str]:
    event = instance.get_latest_materialization_event(asset)
    latest = event.asset_materialization if event else None
    return (latest and latest.tags) or {}


class Reporter:
    """Builds a step's partitions in one op, with the events that its asset would have given."""

    def __init__(self, builder: Builder, instance: dg.DagsterInstance, names: Names) -> None:
        self.builder = builder
        self.project: Project = builder.project
        self.instance = instance
        self.names = names

    def is_due(self, name: str) -> bool:
        """Whether the step has work to do, or a result that Dagster has not been told of."""
        if all(unit.fingerprint in self.builder.attempts for unit in self.project.units([name])):
            return False
        if self.builder.is_due(name):
            return True
        return _latest_tags(self.instance, self.names.asset(name)).get(_STATE) != self._state(name)

    def build(self, name: str) -> Iterator[dg.AssetMaterialization | dg.AssetCheckEvaluation]:
        asset, tags = self.names.asset(name), self._provenance(name)
        attempts = []
        self.builder.fit_perils_together(name)
        for unit in (units := self.project.units([name])):
            attempts.append(attempt := self.builder.build(unit))
            partition = unit.partition or None
            if len(attempts) == len(units) and all(attempt.record for attempt in attempts):
                tags = tags | {_STATE: self._state(name)}
            if attempt.record:
                yield dg.AssetMaterialization(
                    asset,
                    metadata=metadata_of(attempt, self.project.store),
                    partition=partition,
                    tags=tags | {_DATA_VERSION: unit.fingerprint},
                )
            for check in check_results(attempt):
                yield dg.AssetCheckEvaluation(asset, partition=partition, **check)

    def _file_versions(self, name: str) -> dict[dg.AssetKey, str]:
        files = self.project.input_files(self.project.graph.steps[name])
        return {self.names.input_file(key): identity.digest(files[key]) for key in files}

    def _state(self, name: str) -> str:
        fingerprints = [unit.fingerprint for unit in self.project.units([name])]
        return identity.digest(fingerprints, list(self._file_versions(name).values()))

    def _provenance(self, name: str) -> dict[str, str]:
        graph, versions = self.project.graph, self._file_versions(name)
        for parent in graph.parents(name):
            versions[self.names.asset(parent)] = self.project.units([parent])[-1].fingerprint
        records = self.instance.get_asset_records(list(versions)) if versions else []
        latest = {
            r.asset_entry.asset_key: r.asset_entry.last_materialization_storage_id for r in records
        }
        tags = {_CODE_VERSION: self.project.version(graph.steps[name])}
        for asset, version in versions.items():
            tags[f"{_INPUT_VERSION}/{asset.to_user_string()}"] = version
            tags[f"{_INPUT_EVENT}/{asset.to_user_string()}"] = str(latest.get(asset) or "NULL")
        return tags
