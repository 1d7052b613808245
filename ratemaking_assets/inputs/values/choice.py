"""Parsing a table of which only some rows will be used. No fault in another row stops it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ratemaking_assets.core.arrays import Bools
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.values.conversion import Kind, Parser

_MOST_ATTEMPTS = 5  # an error names the cells with one kind of fault


@dataclass(frozen=True)
class RowChoice:
    """The rows that will be used: those that `matches` finds from the columns `by`.

    On the other rows every column is missing, but for those that are `counted` there.
    """

    by: Collection[str]
    matches: Callable[[pd.DataFrame], Bools]
    counted: Collection[str] = ()


def parse_chosen(
    parser: Parser, cells: pa.ChunkedArray, kind: Kind, chosen: Bools, *, counted: bool
) -> pd.Series:
    """`cells` parsed on the `chosen` rows, and if `counted` on the others as far as they can be."""
    if chosen.all():
        return parser.parse(cells, kind)
    if not counted:
        return parser.parse(_only(cells, chosen), kind)
    legible = np.ones(len(chosen), dtype=bool)
    for _ in range(_MOST_ATTEMPTS):
        try:
            values = parser.parse(_only(cells, legible), kind)
            break
        except InputError as error:
            legible[[row for problem in error.problems for row in problem.rows]] = False
            legible |= chosen
    else:
        legible = chosen
        values = parser.parse(_only(cells, legible), kind)
    if not legible.all():
        message = "cannot be read where the row is left out, so the reconciliation lacks it."
        parser.notices.append(Problem(message, rows=np.flatnonzero(~legible).tolist()))
    return values


def _only(cells: pa.ChunkedArray, kept: Bools) -> pa.ChunkedArray:
    return cells.take(pa.array(np.arange(len(kept)), mask=~kept))
