"""Opening an unknown table, and profiling each of its columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs.files.choosing import SeveralTablesError
from ratemaking_assets.inputs.files.formats import Opener, readable
from ratemaking_assets.inputs.files.shape_column import find_shapes
from ratemaking_assets.inputs.raw import RawTable
from ratemaking_assets.inputs.roles import names
from ratemaking_assets.inputs.roles.profile import Profile, sample_rows
from ratemaking_assets.inputs.tables import load, placed, tables_in
from ratemaking_assets.inputs.values.codes import name_key, tidy
from ratemaking_assets.inputs.values.conversion import Kind, Parser
from ratemaking_assets.study.data import Dialect, Source

_MOST_ROWS = 200_000  # that are profiled, from all over the first file
_SETTLED = {"decimal": ".", "date_order": "day-first", "time_zone": "UTC"}  # to read on with
_DATED = (names.START, names.END, *names.ACCIDENT_DATE, names.AGES["age"], "date|dt|datum")


@dataclass
class Inspected:
    """The first table behind a path."""

    path: Path
    raw: RawTable
    dialect: Dialect
    sheet: str | None  # chosen from several
    rows: int  # that are profiled
    columns: list[Profile] = field(default_factory=list)
    asks: dict[Profile, str] = field(default_factory=dict)  # a dialect key that reading it needs
    cells: dict[Profile, pa.ChunkedArray] = field(default_factory=dict)

    @property
    def has_shapes(self) -> bool:
        """Whether it is a map, or has a column of shapes as text."""
        with readable():
            return self.raw.geometry is not None or find_shapes(self.raw) is not None

    def in_full(self, column: Profile) -> pd.Series:
        """The column as categorical text in every row, to match codes that a sample may miss."""
        if len(self.cells[column]) == self.rows:
            return column.text
        return Parser(self.dialect, self.raw).parse(self.cells[column], "level")


def inspect(path: Path, opener: Opener, *, wanted: str = "") -> Inspected:
    """Profile the first table behind `path`. `wanted` is a pattern for a sheet's name."""
    name, sheet = next(iter(tables_in(path, Dialect(), (), opener))), None
    try:
        try:
            raw = tables_in(path, Dialect(), (), opener)[name]()
        except SeveralTablesError as error:
            raws = {s: tables_in(path, Dialect(sheet=s), (), opener)[name]() for s in error.names}
            sheet = max(raws, key=lambda s: (bool(re.search(wanted, s, re.I)), len(raws[s].header)))
            raw = raws[sheet]
        return _profiled(path, raw, Dialect(), sheet)
    except InputError as error:
        raise InputError(*placed(error.problems, name, "")) from None


def inspect_source(source: Source, expected: Sequence[str], opener: Opener, name: str) -> Inspected:
    """Profile the first table of the study's section `name`, which has the `expected` columns."""
    file, open_table = next(iter(tables_in(source, source, expected, opener, name).items()))
    return _profiled(Path(file), open_table(), source, None)


def _profiled(path: Path, raw: RawTable, dialect: Dialect, sheet: str | None) -> Inspected:
    keys = [name_key(column) for column in raw.header]
    usable = [i for i, key in enumerate(keys) if key and keys.count(key) == 1]
    usable = [position for position in usable if position != raw.geometry]
    cells = load(raw, usable, [], Parser(dialect, raw))
    if not len(cells.rows):
        raise InputError("has a header and no rows. Export the table again, with its rows.")
    positions = sample_rows(len(cells.rows), _MOST_ROWS)
    table = Inspected(path, raw, dialect, sheet, len(positions))
    for position, whole in zip(usable, cells.columns, strict=True):
        sample = whole if len(positions) == len(whole) else whole.take(positions)
        column, asks = _profile(tidy(raw.header[position]), sample, len(whole), table)
        table.columns.append(column)
        table.cells[column] = whole
        table.asks[column] = asks
    return table


def _profile(name: str, cells: pa.ChunkedArray, rows: int, table: Inspected) -> tuple[Profile, str]:
    """The column's profile, and the dialect key that reading it will ask for, if any."""
    text, _ = _parsed(cells, "level", table)
    if text is None:
        text = pd.Series(pd.Categorical.from_codes(np.full(len(cells), -1), []))
    numbers, asks = _parsed(cells, "number", table)
    plain = Profile(name, text, numbers, rows)
    if numbers is None:
        # A short look spares parsing every value of a column of names as a date.
        head = cells.take(np.flatnonzero(text.notna())[:200])
        may_be_date, is_point = (_parsed(head, k, table)[0] is not None for k in ("date", "point"))
    else:
        is_numbered_day = plain.lies_in(29_221, 80_000) or plain.lies_in(19_000_101, 99_991_231)
        may_be_date, is_point = (
            plain.is_whole and is_numbered_day and plain.named(_DATED) > 0,
            False,
        )
    dates, asks_of_dates = _parsed(cells, "date", table) if may_be_date else (None, "")
    if dates is not None:
        return Profile(name, text, None, rows, dates), asks_of_dates
    return Profile(name, text, numbers, rows, is_point=is_point), asks


def _parsed(cells: pa.ChunkedArray, kind: Kind, table: Inspected) -> tuple[pd.Series | None, str]:
    """The values if all are of this kind, and the dialect key that must settle their reading."""
    settled = table.dialect.model_copy(update=_SETTLED)
    asks = ""
    for dialect in (table.dialect, settled):
        try:
            values = Parser(dialect, table.raw).parse(cells, kind)
        except InputError as error:
            if not (asks := error.problems[0].key):
                break
        else:
            return (values, asks) if values.notna().any() else (None, "")
    return None, ""
