"""What every file format hands to the one reader."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ratemaking_assets.arrays import Ints
from ratemaking_assets.errors import InputError, Problem

GEOMETRY = "geometry"


@dataclass(frozen=True)
class Cells:
    """Some columns of a table as the file has them, and the rows' numbers in the file."""

    columns: list[pa.ChunkedArray]
    rows: Ints


@dataclass(frozen=True)
class RawTable:
    """An opened table. `load` reads the columns at some positions of `header`."""

    header: list[str]
    load: Callable[[Sequence[int]], Cells]
    # The first rows of every column of a text file, as evidence of its number and date formats.
    sample: list[list[str]] = field(default_factory=list)
    delimiter: str | None = None
    crs: str | None = None  # of the column GEOMETRY, which holds well-known binary
    notices: list[Problem] = field(default_factory=list)


def in_memory(table: pa.Table, *, crs: str | None = None) -> RawTable:
    """A table that has been read whole, whose rows count from 1."""
    rows = np.arange(1, table.num_rows + 1)
    return RawTable(
        table.column_names, lambda wanted: Cells([table.column(i) for i in wanted], rows), crs=crs
    )


def refuse(
    message: str, remedy: str = "", *, key: str = "", rows: Sequence[int] = ()
) -> InputError:
    """An error about the table being read. The reader adds the file, and the section to `key`."""
    return InputError(Problem(message, remedy, key=key, rows=rows))
