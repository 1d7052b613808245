"""Keeping the store bounded. The caller holds the folder's lock.

The study and each of its scenarios claim the results that their latest run called for. Of the
rest, the ones used last are spared, so that changing a setting and changing it back fits nothing.
"""

import json
import re
import shutil
from collections import Counter
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from filelock import FileLock

from ratemaking_assets.files import TEMPORARY_PREFIX, restore_folder, write_text
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.store import PERILS, RECORD
from ratemaking_assets.pipeline.workspace import CHAINS, INPUTS, Workspace

SPARES = 2  # unclaimed results of one partition of one step
SPARE_BYTES = 2e9  # of all unclaimed results together
_CLAIM = "claim.json"
# With `--out .`, a folder called `store` may hold the user's files too. Only these names are the
# store's: a fingerprint, the first release's record beside it, and either while it is replaced.
_OWN_NAME = re.compile(r"(\.partial-\d+-|\.previous-)?([0-9a-f]{20}|record\.json(\.tmp)?)")


def sweep(project: Project) -> None:
    """Claim the project's results, and remove old ones and what a killed run left behind."""
    workspace = project.workspace
    restore_folder(workspace.out / "tariff")
    for chain, folder in product(("", f"{PERILS}/*/"), ("", "*/", "years/*/")):
        for path in workspace.out.glob(f"{chain}{folder}{TEMPORARY_PREFIX}*"):
            _remove(path)
    if project.catalogue.error:
        return  # the results of the last readable inputs keep their claim
    _claim(project)
    claimed = _claimed(workspace)
    for path in _surplus(workspace.store, claimed):
        _remove(path)
    with FileLock(workspace.store / INPUTS / "lock"):
        for pattern in ("*/", f"{CHAINS}/*/"):
            for path in list(workspace.store.glob(f"{pattern}{TEMPORARY_PREFIX}*")):
                _remove(path)
        for copy in (workspace.store / INPUTS).iterdir():
            if _OWN_NAME.fullmatch(copy.name) and copy not in claimed:
                _remove(copy)


def _claim(project: Project) -> None:
    workspace = project.workspace
    results = [project.store.folder(unit) for unit in project.units(project.graph.steps)]
    names = [
        f.relative_to(workspace.store).as_posix() for f in (project.catalogue.folder, *results)
    ]
    write_text(workspace.notes / _CLAIM, json.dumps(names))


def _claimed(workspace: Workspace) -> set[Path]:
    """The folders that the study and its scenarios claim. A removed scenario's claim lapses."""
    claimed = set()
    for claim in list((workspace.store / CHAINS).glob(f"*/{_CLAIM}")):
        if claim.parent.name in workspace.chains:
            names = json.loads(claim.read_text(encoding="utf-8"))
            claimed |= {workspace.store / name for name in names}
        else:
            _remove(claim.parent)
    return claimed


def _surplus(store: Path, claimed: set[Path]) -> Iterator[Path]:
    entries = [e for e in store.glob("*/*/*") if e.parts[-3] not in (INPUTS, CHAINS)]
    unclaimed = []
    for entry in entries:
        if not _OWN_NAME.fullmatch(entry.name):
            continue
        if entry.name.startswith(".") or not (entry / RECORD).exists():
            yield entry  # half written, or of an earlier release
        elif entry not in claimed:
            unclaimed.append(entry)
    spared, size = Counter[Path](), 0
    for entry in sorted(unclaimed, key=lambda entry: -(entry / RECORD).stat().st_mtime_ns):
        own_size = sum(path.stat().st_size for path in entry.rglob("*"))
        if spared[entry.parent] < SPARES and size + own_size <= SPARE_BYTES:
            spared[entry.parent] += 1
            size += own_size
        else:
            yield entry


def _remove(path: Path) -> None:
    if path.is_dir():
        (path / RECORD).unlink(missing_ok=True)  # first, so that half a result is never read
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink()
