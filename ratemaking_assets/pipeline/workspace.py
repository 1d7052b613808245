"""A study file and its results folder."""

import functools
import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.files import sha256
from ratemaking_assets.inputs.files.paths import base_folder, no_such_file, table_files
from ratemaking_assets.pipeline import identity
from ratemaking_assets.study import load_study

log = logging.getLogger("ratemaking.progress")
INPUTS, CHAINS = "inputs", "chains"  # the folders of the store that hold no step's results
_MAIN = "_main"  # no scenario can have this name


class FolderInUseError(OSError):
    """Another run is writing to the results folder."""


class Workspace:
    """The study as it is now, with the hashes of its files. Make a new one to see changes.

    The study and each of its scenarios are a chain of results. A chain publishes under its own
    `out`. All share the store and the lock, under `root`.
    """

    def __init__(
        self, study_path: str | Path, out: str | Path | None = None, *, scenario: str | None = None
    ) -> None:
        self.study = load_study(study_path, scenario=scenario)
        self.scenario = scenario
        self.study_path = Path(study_path).resolve()
        self.folder = self.study_path.parent
        stem = self.study_path.stem
        default = self.folder / ("results" if stem == "study" else f"results-{stem}")
        self.root = Path(out or self.study.run.out or default).resolve()
        self.out = self.root / "scenarios" / scenario if scenario else self.root
        self.store = self.root / "store"
        self.chains = (_MAIN, *self.study.scenarios)
        self.notes = self.store / CHAINS / (scenario or _MAIN)  # what is kept of the chain's runs
        for key, path in identity.named_inputs(self.study):
            self._keep_apart(key, path)

    def _keep_apart(self, key: str, path: Path) -> None:
        """Refuse an input that would take in the results, or that a run would overwrite."""
        base = base_folder(path).resolve()
        searched = path.is_dir() or "**" in path.parts
        if (searched and self.out.is_relative_to(base)) or base == self.out / "final":
            message = f"this input overlaps the results in {self.out}."
            remedy = "Keep the inputs in a folder of their own, or choose another with --out."
            raise InputError(Problem(message, remedy, str(path), key=key))

    def require_files(self) -> None:
        """Raise for every file that is missing, other than the data, whose reader says so."""
        missing = [
            problem
            for key, path in identity.named_inputs(self.study)
            if key.partition(".")[0] not in identity.DATA_SECTIONS and not table_files(path)
            for problem in no_such_file(path, key).problems
        ]
        if missing:
            raise InputError(*missing)

    @functools.cached_property
    def inputs(self) -> identity.InputHashes:
        return identity.hash_inputs(self.study, self.folder)

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """Every setting that can change a result, defaults included."""
        resolved: dict[str, Any] = identity.settings(self.study, self.folder)
        del resolved["run"], resolved["scenarios"]
        return resolved

    @property
    def key(self) -> str:
        """Changes whenever any result might, unless the data comes from a database."""
        return identity.digest(identity.code_version(), self.settings, self.inputs)

    @functools.cached_property
    def main_tariff(self) -> list[str]:
        """For a scenario, hashes of the tariff that it is compared with, and of its manifest."""
        files = [self.root / "tariff" / name for name in ("tariff.json", "manifest.json")]
        return [sha256(file) for file in files if self.scenario and file.is_file()]

    def request_key(self, stages: Collection[str]) -> str:
        return " ".join([self.key, ",".join(stages), *self.main_tariff])

    @contextmanager
    def lock(self, *, wait: bool) -> Iterator[None]:
        """Keep other runs out of the folder. The system frees the lock when a process dies."""
        self.store.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.store / "run.lock", is_singleton=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            if not wait:
                raise FolderInUseError(
                    f"Another run is writing to {self.root}. Let it finish, add --wait to queue "
                    "behind it, or choose another folder with --out."
                ) from None
            log.warning("Waiting for another run to finish with %s", self.root)
            lock.acquire()
        try:
            yield
        finally:
            lock.release()
