"""Errors that the user can mend. The command line prints them without a traceback."""

import difflib
import errno
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_ROWS_SHOWN = 8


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


def system_fault(error: BaseException | None) -> str | None:
    """A message if the cause of `error` is the machine's, such as a full disk, and not a bug."""
    plain = str(error) if isinstance(error, OSError) else None
    seen = set()  # the chain that Dagster re-raises is a cycle
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        full = isinstance(error, OSError) and error.errno in (
            errno.ENOSPC,
            errno.EDQUOT,
            errno.EFBIG,
        )
        if full or getattr(error, "sqlite_errorname", "").startswith(
            ("SQLITE_FULL", "SQLITE_IOERR")
        ):
            return (
                f"The results cannot be written ({error}). Free some space and run again: "
                "the last tariff and all finished steps are intact."
            )
        error = error.__cause__ or error.__context__
    return plain


def missing_extra(extra: str, purpose: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        Problem(
            f"{purpose} needs the {extra!r} extra, which is not installed.",
            f'In a checkout of ratemaking, run: pip install ".[{extra}]"',
        )
    )
