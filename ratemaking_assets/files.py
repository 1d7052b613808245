"""Writing files so that no reader sees half of one, and no spreadsheet runs a user's text."""

import ctypes
import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

TEMPORARY_PREFIX = ".partial-"

# A spreadsheet takes a cell that starts with one of these as a formula. Leading apostrophes are
# matched too, so that text which already starts with one survives the round trip.
_FORMULA = r"^('*[=+\-@\t\r])"
_PLAIN_NUMBER = r"-\d+(\.\d+)?"


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def found_at_start(path: Path, pattern: str) -> str | None:
    """The first group of `pattern` near the start of a text file; None without either."""
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            found = re.search(pattern, file.read(2000))
    except OSError:
        return None
    return found[1] if found else None


def tariff_id(folder: Path) -> str | None:
    """The id of the tariff in `folder`, if it holds one, without loading it."""
    return found_at_start(folder / "tariff.json", r'"id": *"(\w+)"')


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A path to write to, which replaces `path` in one step if the block finishes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{TEMPORARY_PREFIX}{os.getpid()}-{path.name}.tmp")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def protect(text: str) -> str:
    """`text` with an apostrophe in front if a spreadsheet would take it as a formula.

    >>> protect("=1+1"), protect("-5"), unprotect(protect("'=1"))
    ("'=1+1", '-5', "'=1")
    """
    return text if re.fullmatch(_PLAIN_NUMBER, text) else re.sub(_FORMULA, r"'\1", text)


def unprotect(text: str) -> str:
    """The inverse of `protect`."""
    return text[1:] if text.startswith("'") and protect(text[1:]) == text else text


def protected(table: "pd.DataFrame") -> "pd.DataFrame":
    """`table` with `protect` applied to its header and all of its text."""
    import pandas as pd

    safe = table.rename(columns=lambda name: protect(str(name)))
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OU" or isinstance(dtype, pd.CategoricalDtype):
            text = safe.iloc[:, position].astype("str")
            risky = text.str.contains(r"^'*[=+\-@\t\r]", na=False)
            if risky.any():
                safe.isetitem(position, text.mask(risky, text[risky].map(protect)))
    return safe


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """Write a result table: UTF-8, commas, full precision, no index, formulas disarmed."""
    with atomic(path) as partial:
        protected(table).to_csv(partial, index=False, lineterminator="\n", encoding="utf-8")


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """An empty folder to fill, which replaces the folder `path` if the block finishes."""
    partial = path.with_name(f"{TEMPORARY_PREFIX}{os.getpid()}-{path.name}")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(parents=True)
    try:
        yield partial
        for written in (file for file in partial.rglob("*") if file.is_file()):
            with written.open("rb+") as file:
                os.fsync(file.fileno())
        if not path.exists():
            partial.rename(path)
        elif not _exchange(partial, path):
            # Without an atomic swap the folder is absent for an instant, but never half-written.
            restore_folder(path)
            path.rename(_previous(path))
            partial.rename(path)
            restore_folder(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _previous(path: Path) -> Path:
    return path.with_name(f".previous-{path.name}")


def restore_folder(path: Path) -> None:
    """Finish a replacement that could not swap: drop the old folder, or put it back."""
    if path.exists():
        shutil.rmtree(_previous(path), ignore_errors=True)
    elif _previous(path).exists():
        _previous(path).rename(path)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can (Linux and macOS)."""
    if os.name != "posix":
        return False
    libc, swap, here = ctypes.CDLL(None), 2, -100  # RENAME_EXCHANGE, AT_FDCWD
    old, new = os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renameat2"):
        return bool(libc.renameat2(here, old, here, new, swap) == 0)
    return hasattr(libc, "renamex_np") and libc.renamex_np(old, new, swap) == 0
