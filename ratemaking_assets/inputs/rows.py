"""Problems that point at rows of a table that has been read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.errors import InputError, Problem


def at_rows(
    table: pd.DataFrame,
    where: ArrayLike,
    message: str,
    remedy: str = "",
    *,
    column: object = "",
    key: str = "",
) -> list[Problem]:
    """A problem for each file that has rows `where`. None if there are no such rows."""
    rows = table.loc[np.asarray(where, dtype=bool), ["source_file", "source_row"]]
    name = column if isinstance(column, str) else ""
    return [
        Problem(message, remedy, str(file), name, key, np.unique(numbers).tolist())
        for file, numbers in rows.groupby("source_file")["source_row"]
    ]


def files_of(table: pd.DataFrame) -> str:
    """The table's file, or the first and last of them."""
    names = table["source_file"].cat.categories
    return str(names[0]) if len(names) == 1 else f"{names[0]} to {names[-1]}"


@dataclass
class Findings:
    """What has been found so far: problems stop the run, and notices do not."""

    problems: list[Problem] = field(default_factory=list)
    notices: list[Problem] = field(default_factory=list)

    @contextmanager
    def gathered(self) -> Iterator[None]:
        """Keep the problems that the block raises, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.problems.extend(error.problems)

    def stop_if_any(self) -> None:
        if self.problems:
            raise InputError(
                *dict(zip(map(str, self.problems), self.problems, strict=True)).values()
            )
