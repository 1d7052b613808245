"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook

from ratemaking_assets.inputs.files import limits
from ratemaking_assets.inputs.files.choosing import choose
from ratemaking_assets.inputs.files.layout import HEADER_WITHIN, header_position, title_notice
from ratemaking_assets.inputs.files.workbook_parts import (
    Cell,
    Hidden,
    column_number,
    epoch_of,
    hidden_cells,
)
from ratemaking_assets.inputs.raw import Cells, Flaw, RawTable, column_of, refuse
from ratemaking_assets.study.data import Dialect

_Grid = list[list[Any]]
_UNCALCULATED = "#UNCALCULATED"
_CALCULATE = "Open the workbook in a spreadsheet program, let it calculate, and save it."


def open_workbook(path: Path, dialect: Dialect, expected: Sequence[str]) -> RawTable:
    _check_extent(path)
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:

        @cache
        def contents(name: str) -> tuple[_Grid, list[tuple[Cell, Cell]]]:
            sheet = book.get_sheet_by_name(name)
            return sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or []

        def header_of(name: str) -> list[str]:
            top = _as_text(contents(name)[0][:HEADER_WITHIN])
            return top[header_position(top, expected, None)] if top else []

        headers = {name: partial(header_of, name) for name in book.sheet_names}
        chosen = choose(headers, dialect.sheet, expected, "sheet")
        rows, merged = contents(chosen)
        hidden = hidden_cells(path, book.sheet_names.index(chosen))
    if not rows:
        raise refuse("the sheet is empty.", "Name another, or export it again.", key="sheet")
    top = _as_text(rows[: max(HEADER_WITHIN, dialect.header_row or 0)])
    position = header_position(top, expected, dialect.header_row)
    flaws = [
        *_mark_hidden(rows, position, hidden),
        *_unmerge(rows, position, [*merged, *hidden.merged]),
    ]
    body = rows[position + 1 :]
    flaws += _empty_columns(body, position)

    def load(wanted: Sequence[int]) -> Cells:
        columns = [[None if row[i] == "" else row[i] for row in body] for i in wanted]
        arrays = [pa.chunked_array([column_of(column)]) for column in columns]
        return Cells(arrays, np.arange(len(body)) + position + 2)

    # Numbers that are stored as numbers say nothing of how those stored as text are written.
    sample = [
        [c for c in column if isinstance(c, str)] for column in zip(*body[:1000], strict=True)
    ]
    return RawTable(
        top[position],
        load,
        laid_out=True,
        sample=sample,
        epoch=epoch_of(path),
        flaws=tuple(flaws),
        notices=tuple(title_notice(top, position)),
    )


def _by_column(cells: Iterable[Cell]) -> dict[int, list[int]]:
    """The rows of `cells` in each column, numbered as the sheet shows them."""
    rows = defaultdict(list)
    for row, column in cells:
        rows[column].append(row + 1)
    return rows


def _mark_hidden(rows: _Grid, header: int, hidden: Hidden) -> Iterator[Flaw]:
    """Mark formulas without a result, in place, so that a row of them is not taken as blank."""
    width = len(rows[header])
    formulas = [(r, c) for r, c in hidden.uncalculated if r > header and c < width]
    for row, column in formulas:
        rows.extend([""] * width for _ in range(row + 1 - len(rows)))
        rows[row][column] = _UNCALCULATED
    for column, numbers in _by_column(formulas).items():
        yield Flaw(column, numbers, "is a formula whose result was not saved.", _CALCULATE)
    for column, numbers in _by_column(hidden.errors).items():
        message = "is an error such as #DIV/0! or #N/A, and was read as missing."
        yield Flaw(column, numbers, message, "Correct it if it has a value.", stops="none")


def _unmerge(rows: _Grid, header: int, merged: Iterable[tuple[Cell, Cell]]) -> Iterator[Flaw]:
    """Repeat a merged cell's value down its rows, in place.

    That is right for a year or a level. An exposure or an amount may as well be their total.
    """
    below: list[Cell] = []
    beside: list[Cell] = []
    width = len(rows[header])
    for (top, left), (bottom, right) in merged:
        if not header < top < len(rows) or left >= width or rows[top][left] == "":
            continue
        # A row with nothing else in it is only spacing.
        filled = [
            r for r in range(top, min(bottom + 1, len(rows))) if any(c != "" for c in rows[r])
        ]
        for row in filled[1:]:
            rows[row][left] = rows[top][left]
            below.append((row, left))
        beside += product(filled, range(left + 1, min(right + 1, width)))
    remedy = "Unmerge the cells, and give each its own value."
    for column, numbers in _by_column(below).items():
        message = "is merged with the cell above, and shares its value."
        yield Flaw(column, numbers, message, remedy, stops="quantities")
    for column, numbers in _by_column(beside).items():
        message = "is merged with the cell to its left, and was read as missing."
        yield Flaw(column, numbers, message, remedy, stops="none")


def _empty_columns(body: _Grid, header: int) -> Iterator[Flaw]:
    """In .xls and .xlsb files, this is the only trace of formulas without results."""
    numbers = range(header + 2, header + 2 + len(body))
    for column in range(len(body[0]) if body else 0):
        if all(row[column] == "" for row in body):
            remedy = "If it holds formulas, open the workbook in Excel and save it."
            yield Flaw(column, numbers, "is empty in every row.", remedy, stops="none")


def _as_text(rows: Sequence[Sequence[object]]) -> list[list[str]]:
    return [
        [str(int(c) if isinstance(c, float) and c.is_integer() else c) for c in row] for row in rows
    ]


def _check_extent(path: Path) -> None:
    """A sheet is read as a full grid, which one stray cell can make too large for any memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/sheet"):
                continue
            with archive.open(name) as sheet:
                head = sheet.read(4096).decode(errors="replace")
            corner = re.search(r'<dimension ref="\w+:([A-Z]+)(\d+)"', head)
            if corner and column_number(corner[1]) * int(corner[2]) > limits.MAX_SHEET_CELLS:
                raise refuse(
                    f"a sheet runs to cell {corner[1]}{corner[2]}, past the limit of "
                    f"{limits.MAX_SHEET_CELLS:,} cells.",
                    "Delete the rows and columns outside the table, or save it as CSV.",
                )
