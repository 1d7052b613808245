"""Errors that the user can mend. The command line prints them without a traceback."""

import difflib
import errno
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

_ROWS_SHOWN = 8
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_REFUSED = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.EISDIR, errno.ENOTEMPTY, errno.EROFS)


@dataclass(frozen=True)
class Problem:
    """What is wrong, where it is, and what to do about it."""

    message: str
    remedy: str = ""
    file: str = ""
    column: str = ""
    key: str = ""
    rows: Sequence[int] = ()

    def __str__(self) -> str:
        place = [self.file] if self.file else []
        if self.key:
            place.append(f"key {self.key}")
        if self.column:
            place.append(f"column {self.column!r}")
        if len(self.rows):
            shown = ", ".join(str(row) for row in self.rows[:_ROWS_SHOWN])
            hidden = len(self.rows) - _ROWS_SHOWN
            more = f" and {hidden:,} more" if hidden > 0 else ""
            place.append(f"row{'s' if len(self.rows) > 1 else ''} {shown}{more}")
        prefix = f"{', '.join(place)}: " if place else ""
        return f"{prefix}{self.message} {self.remedy}".strip()


class InputError(ValueError):
    """A bad study or bad data (exit code 2). It carries every problem that was found."""

    def __init__(self, *problems: Problem | str) -> None:
        self.problems = tuple(Problem(p) if isinstance(p, str) else p for p in problems)
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(str(problem) for problem in self.problems)


class RatemakingWarning(UserWarning):
    """A caveat on a result. A run puts the same sentences in its summary and its report."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice most like `word`.

    >>> nearest("expsure", ["exposure", "area"])
    "Did you mean 'exposure'?"
    """
    folded = {str(choice).casefold(): str(choice) for choice in choices}
    if close := difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.5):
        return f"Did you mean {folded[close[0]]!r}?"
    shown = ", ".join(repr(choice) for choice in list(folded.values())[:30])
    return f"The choices are {shown}." if shown else ""


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()  # the chain that Dagster re-raises is a cycle
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def disk_is_full(error: BaseException) -> bool:
    return any(
        (isinstance(cause, OSError) and cause.errno in _NO_SPACE)
        or getattr(cause, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR"))
        for cause in _causes(error)
    )


def system_fault(error: BaseException) -> str | None:
    """A message if the cause of `error` is the machine's, such as a full disk, and not a bug."""
    return writing_fault(error) or (str(error) if isinstance(error, OSError) else None)


def writing_fault(error: BaseException) -> str | None:
    """A message with the remedy, if the cause of `error` is a full disk or a file held open."""
    if disk_is_full(error):
        return (
            f"The results cannot be written ({[*_causes(error)][-1]}). Free some space and run "
            "again: the last tariff and all finished steps are intact."
        )
    for cause in _causes(error):
        if isinstance(cause, OSError) and cause.errno in _REFUSED and cause.filename:
            return _cannot_be_written(cause)
    return None


def _cannot_be_written(error: OSError) -> str:
    # A rename names two files, one of them under a hidden, temporary name.
    paths = [Path(os.fsdecode(name)) for name in (error.filename, error.filename2) if name]
    path = next((path for path in paths if not path.name.startswith(".")), paths[0])
    workbooks = [file.name for file in path.glob("[!~]*.xlsx")] if path.is_dir() else []
    held = f"a file in it, such as {workbooks[0]}," if workbooks else "it"
    return (
        f"{path} cannot be written ({error.strerror}). If {held} is open in Excel or another "
        "program, close it and run again."
    )


def missing_extra(extra: str, purpose: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        Problem(
            f"{purpose} needs the {extra!r} extra, which is not installed.",
            f'In a checkout of ratemaking, run: pip install ".[{extra}]"',
        )
    )
