"""Where steps' values are kept, each under the fingerprint of all that went into it.

A value is read only by its fingerprint, so no step can pick up a result of other data, settings
or code. A step's record is written last: without it the step has not happened.
"""

import json
import os
import pickle
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ratemaking_assets.files import (
    TEMPORARY_PREFIX,
    atomic_folder,
    restore_folder,
    sha256,
    write_csv,
    write_text,
)
from ratemaking_assets.pipeline import frames
from ratemaking_assets.pipeline.step import Result, Scope, Step
from ratemaking_assets.pipeline.summary import Outcome, unchanged

_EVIDENCE = "store/evidence.json"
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
        return Outcome(self.step.name, self.step.stage, self.partition, *notes)


@dataclass(frozen=True)
class Record:
    fingerprint: str
    outcome: Outcome
    stored: dict[str, int]  # path under the results folder -> size
    published: dict[str, str]  # path under the results folder -> SHA-256


class Store:
    def __init__(self, out: Path) -> None:
        self.out = out

    def _folder(self, unit: Unit) -> Path:
        return self.out / "store" / unit.step.name / (unit.partition or "all")

    def _last_record(self, unit: Unit) -> Record | None:
        try:
            saved = json.loads((self._folder(unit) / "record.json").read_text(encoding="utf-8"))
            return Record(**saved | {"outcome": Outcome.parse(saved["outcome"])})
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None  # absent, or written by another release: the step is redone

    def record(self, unit: Unit) -> Record | None:
        """What was written for exactly this unit, if anything."""
        record = self._last_record(unit)
        return record if record and record.fingerprint == unit.fingerprint else None

    def is_current(self, unit: Unit) -> bool:
        """Whether the unit has been computed, and all that it wrote is still as it left it."""
        record = self.record(unit)
        return record is not None and unchanged(self.out, record.stored, record.published)

    def require(self, units: Sequence[Unit]) -> None:
        for unit in units:
            if self.record(unit) is None:
                raise OutOfDateError(
                    f"{unit} has not been made from the present data and settings. "
                    "Materialise it first, or use `ratemaking run`."
                )

    def load(self, units: Sequence[Unit]) -> Any:
        """The value of one unit, or the tables of several as one."""
        self.require(units)
        folders = [self._folder(unit) / unit.fingerprint for unit in units]
        if (folders[0] / _FRAME).exists():
            return frames.read([folder / _FRAME for folder in folders])
        if (folders[0] / _OBJECT).exists():
            (folder,) = folders
            with (folder / _OBJECT).open("rb") as file:
                return pickle.load(file)
        names = sorted(path.name for path in folders[0].iterdir())
        return frames.Frames({Path(name).stem: [f / name for f in folders] for name in names})

    def commit(self, unit: Unit, result: Result, *, same_as: Unit | None = None) -> Record:
        """Keep the value, publish the result's files, and then record that this was done."""
        folder, before = self._folder(unit), self._last_record(unit)
        with atomic_folder(folder / unit.fingerprint) as partial:
            if same_as is None or not _link(self._folder(same_as) / same_as.fingerprint, partial):
                _write_value(result.value, partial)
        written = self._write_tables(unit, result, self.out)
        for path in result.publish(self.out) if result.publish else ():
            written += (
                sorted(f for f in path.rglob("*") if f.is_file()) if path.is_dir() else [path]
            )
        record = Record(
            unit.fingerprint,
            unit.outcome(result),
            {self._name(f): f.stat().st_size for f in (folder / unit.fingerprint).iterdir()},
            {self._name(path): sha256(path) for path in written},
        )
        for name in set(before.published if before else ()) - set(record.published):
            if (self.out / name).parent == self._tables_folder(unit, self.out):
                (self.out / name).unlink(missing_ok=True)  # a table that no longer applies
        write_text(folder / "record.json", json.dumps(asdict(record)))
        for other in folder.iterdir():
            if other.is_dir() and other.name != unit.fingerprint:
                shutil.rmtree(other)
        return record

    def keep_evidence(self, unit: Unit, result: Result) -> list[Path]:
        """Write the tables of a step that failed a check, apart from the published results."""
        paths = self._write_tables(unit, result, self.out / "failed")
        write_text(self.out / _EVIDENCE, json.dumps([self._name(path) for path in paths]))
        return paths

    def sweep(self) -> None:
        """Remove what a failed or killed run left behind. The caller holds the folder's lock."""
        restore_folder(self.out / "tariff")
        if (listed := self.out / _EVIDENCE).exists():
            for name in json.loads(listed.read_text(encoding="utf-8")):
                (self.out / name).unlink(missing_ok=True)
                with suppress(OSError):  # as far up as the folders are empty
                    os.removedirs((self.out / name).parent)
            listed.unlink()
        for pattern in ("", "*/", "years/*/", "store/*/*/"):
            for path in self.out.glob(f"{pattern}{TEMPORARY_PREFIX}*"):
                if path.is_relative_to(self.out / "store" / "inputs"):
                    continue  # the catalogue has its own lock
                shutil.rmtree(path) if path.is_dir() else path.unlink()

    def _name(self, path: Path) -> str:
        return path.relative_to(self.out).as_posix()

    @staticmethod
    def _tables_folder(unit: Unit, root: Path) -> Path:
        return (root / "years" if unit.step.scope is Scope.YEAR else root) / unit.partition

    def _write_tables(self, unit: Unit, result: Result, root: Path) -> list[Path]:
        paths = [self._tables_folder(unit, root) / f"{name}.csv" for name in result.tables]
        for path, table in zip(paths, result.tables.values(), strict=True):
            write_csv(table, path)
        return paths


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
