"""Where steps' results are kept, each under the fingerprint of all that went into it.

A value is read only by its fingerprint, so no step can pick up a result of other data, settings
or code. The results of several fingerprints stand side by side, and the tables of any of them can
be published again without a fit. A result's folder appears whole or not at all.
"""

import json
import os
import pickle
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ratemaking_assets.files import atomic, atomic_folder, sha256, write_csv, write_text
from ratemaking_assets.pipeline import frames
from ratemaking_assets.pipeline.step import Result, Scope, Step
from ratemaking_assets.pipeline.summary import Outcome, unchanged

RECORD = "record.json"
PERILS = "perils"  # the folder of the results under which each peril has its own
_VALUE, _TABLES, _CHART = "value", "tables", "chart.png"
_FRAME, _OBJECT = "value.parquet", "value.pickle"


class OutOfDateError(RuntimeError):
    """A result is missing, or was made from other data, settings or code."""


@dataclass(frozen=True)
class Unit:
    """One partition of one step, as the present inputs and settings define it."""

    step: Step
    partition: str
    fingerprint: str

    def __str__(self) -> str:
        return f"{self.step.name} [{self.partition}]" if self.partition else self.step.name

    def outcome(self, result: Result) -> Outcome:
        notes = (tuple(result.verdicts), result.headline, tuple(result.warnings))
        where = (self.step.name, self.step.stage, self.partition)
        return Outcome(*where, *notes, self.step.peril, tuple(result.changes))

    def table_path(self, name: str) -> str:
        """Where the unit's table `name` is published, under the results folder."""
        chain = self.step.name.rpartition("/")[0]
        peril = f"{PERILS}/{chain}" if chain else ""
        years = "years" if self.step.scope is Scope.YEAR else ""
        return Path(peril, years, self.partition, f"{name}.csv").as_posix()


@dataclass(frozen=True)
class Record:
    """What the store knows of a result, besides its value."""

    outcome: Outcome
    figures: dict[str, float | int | str]
    preview: dict[str, Any] | None  # see `frames.preview`
    stored: dict[str, int]  # path under the result's folder -> size
    tables: dict[str, str]  # path under the results folder -> SHA-256; the store has a copy
    files: dict[str, str]  # likewise for what `Result.publish` wrote, of which it has none
    without: list[str]  # failed steps that this result, or one behind it, had to do without

    @property
    def published(self) -> dict[str, str]:
        return self.tables | self.files


class Store:
    """The results in `folder`, whose tables are published under `out`."""

    def __init__(self, folder: Path, out: Path) -> None:
        self.root = folder
        self.out = out

    def folder(self, unit: Unit) -> Path:
        step = unit.step.name.replace("/", ".")  # the sweep finds every result at one depth
        return self.root / step / (unit.partition or "all") / unit.fingerprint

    def record(self, unit: Unit) -> Record | None:
        """What was written for exactly this unit, if anything."""
        return _read_record(self.folder(unit))

    def reusable(self, unit: Unit) -> Record | None:
        """The unit's record, if its result is complete and nothing of it has to be made again."""
        record = self.record(unit)
        if record is None or record.without:
            return None
        intact = unchanged(self.folder(unit), record.stored, {})
        return record if intact and unchanged(self.out, {}, record.files) else None

    def is_current(self, unit: Unit) -> bool:
        """Whether the unit is reusable, and its tables are the ones that are published."""
        record = self.reusable(unit)
        return record is not None and unchanged(self.out, {}, record.tables)

    def require(self, units: Sequence[Unit]) -> list[Record]:
        records = []
        for unit in units:
            if (record := self.record(unit)) is None:
                raise OutOfDateError(
                    f"{unit} has not been made from the present data and settings. "
                    "Materialise it first, or use `ratemaking run`."
                )
            records.append(record)
        return records

    def load(self, units: Sequence[Unit]) -> Any:
        """The value of one unit, or the tables of several as one."""
        self.require(units)
        folders = [self.folder(unit) / _VALUE for unit in units]
        if (folders[0] / _FRAME).exists():
            return frames.read([folder / _FRAME for folder in folders])
        if (folders[0] / _OBJECT).exists():
            (folder,) = folders
            with (folder / _OBJECT).open("rb") as file:
                return pickle.load(file)
        names = sorted(path.name for path in folders[0].iterdir())
        return frames.Frames({Path(name).stem: [f / name for f in folders] for name in names})

    def chart(self, unit: Unit) -> bytes | None:
        path = self.folder(unit) / _CHART
        return path.read_bytes() if path.exists() else None

    def commit(
        self,
        unit: Unit,
        result: Result,
        *,
        same_as: Unit | None = None,
        without: Sequence[str] = (),
    ) -> Record:
        """Keep the result and run its `publish`. Its tables wait for `publish_tables`."""
        with atomic_folder(self.folder(unit)) as partial:
            (value := partial / _VALUE).mkdir()
            if same_as is None or not _link(self.folder(same_as) / _VALUE, value):
                _write_value(result.value, value)
            if result.chart:
                (partial / _CHART).write_bytes(result.chart)
            tables = {unit.table_path(name): table for name, table in result.tables.items()}
            for name, table in tables.items():
                write_csv(table, partial / _TABLES / name)
            self._note_tables(unit, tables)
            stored = [path for path in partial.rglob("*") if path.is_file()]
            files = result.publish(self.out) if result.publish else ()
            record = Record(
                outcome=unit.outcome(result),
                figures={name: frames.plain(figure) for name, figure in result.figures.items()},
                preview=frames.preview(result.value, result.tables),
                stored={f.relative_to(partial).as_posix(): f.stat().st_size for f in stored},
                tables={name: sha256(partial / _TABLES / name) for name in tables},
                files={f.relative_to(self.out).as_posix(): sha256(f) for f in files},
                without=sorted(without),
            )
            (partial / RECORD).write_text(json.dumps(asdict(record)), encoding="utf-8")
        return record

    def publish_tables(self, unit: Unit, record: Record) -> bool:
        """Put the unit's tables in the results folder. Returns whether any had to be written."""
        folder = self.folder(unit)
        os.utime(folder / RECORD)  # the sweep spares the results that were used last
        due = [
            name
            for name, digest in record.tables.items()
            if not unchanged(self.out, {}, {name: digest})
        ]
        for name in due:
            with atomic(self.out / name) as partial:
                shutil.copyfile(folder / _TABLES / name, partial)
        for name in _read_names(self._table_list(unit)) - record.tables.keys():
            (self.out / name).unlink(missing_ok=True)  # a table that no longer applies
        return bool(due)

    def _table_list(self, unit: Unit) -> Path:
        """Names every table that the step has made for this partition, and outlasts the sweep."""
        results = self.folder(unit).parent
        return results.with_name(f"{results.name}-tables.json")

    def _note_tables(self, unit: Unit, names: Collection[str]) -> None:
        known = _read_names(self._table_list(unit))
        if not known.issuperset(names):
            _write_names(self._table_list(unit), known.union(names))

    def keep_evidence(
        self, unit: Unit, *, tables: Mapping[str, pd.DataFrame] = {}, traceback: str = ""
    ) -> list[Path]:
        """Write what explains a step's failure under `failed/`, apart from the results."""
        paths = [self.out / "failed" / unit.table_path(name) for name in tables]
        trace = (self.out / "failed" / unit.table_path(unit.step.own_name)).with_suffix(".txt")
        evidence = [*paths, trace] if traceback else paths
        if names := {path.relative_to(self.out).as_posix() for path in evidence}:
            _write_names(self._evidence_list, names | _read_names(self._evidence_list))
        for path, table in zip(paths, tables.values(), strict=True):
            write_csv(table, path)
        if traceback:
            write_text(trace, traceback)
        return evidence

    def clear_evidence(self) -> None:
        """Remove the files that `keep_evidence` wrote, and no others."""
        first_release = self.out / "store" / "evidence.json"
        names = _read_names(self._evidence_list) | _read_names(first_release)
        for name in names:
            with suppress(OSError):  # it may be open, and its folders may hold more
                (self.out / name).unlink(missing_ok=True)
                os.removedirs((self.out / name).parent)
        first_release.unlink(missing_ok=True)
        if held_open := [name for name in names if (self.out / name).is_file()]:
            _write_names(self._evidence_list, held_open)
            return
        self._evidence_list.unlink(missing_ok=True)
        with suppress(OSError):
            self._evidence_list.parent.rmdir()

    @property
    def _evidence_list(self) -> Path:
        return self.out / "failed" / ".files.json"


def _read_names(path: Path) -> set[str]:
    return set(json.loads(path.read_text(encoding="utf-8"))) if path.exists() else set()


def _write_names(path: Path, names: Iterable[str]) -> None:
    write_text(path, json.dumps(sorted(names)))


def _read_record(folder: Path) -> Record | None:
    try:
        saved = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        return Record(**saved | {"outcome": Outcome.parse(saved["outcome"])})
    except (OSError, ValueError, KeyError, TypeError):
        return None  # absent, or written by another release: the step is redone


def _link(source: Path, folder: Path) -> bool:
    try:
        (folder / _FRAME).hardlink_to(source / _FRAME)
    except OSError:  # the file system has no links
        return False
    return True


def _write_value(value: object, folder: Path) -> None:
    if isinstance(value, pd.DataFrame):
        frames.write(value, folder / _FRAME)
    elif isinstance(value, Mapping) and all(isinstance(v, pd.DataFrame) for v in value.values()):
        for name, table in value.items():
            frames.write(table, folder / f"{name}.parquet")
    else:
        with (folder / _OBJECT).open("wb") as file:
            pickle.dump(value, file, protocol=pickle.HIGHEST_PROTOCOL)
