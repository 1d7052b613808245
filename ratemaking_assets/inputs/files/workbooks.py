"""Excel and OpenDocument workbooks.

A formula without a saved result is an error. In .xls and .xlsb it cannot be told from an empty
cell, so a wholly empty column gets a notice. An error such as #DIV/0! is missing. A cell that is
merged down its rows gives each its year, date, code or level; a number is refused, since it may be
their total. In .xlsb the lower cells are missing.
"""

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook

from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.files import limits
from ratemaking_assets.inputs.files.choosing import choose
from ratemaking_assets.inputs.files.layout import (
    HEADER_WITHIN,
    header_position,
    is_total,
    title_notice,
)
from ratemaking_assets.inputs.files.workbook_parts import (
    Cell,
    Hidden,
    column_number,
    epoch_of,
    hidden_cells,
)
from ratemaking_assets.inputs.raw import Flaw, RawColumns, RawTable, column_of, refuse
from ratemaking_assets.study.data import Dialect

_Grid = list[list[Any]]
_UNCALCULATED = "#UNCALCULATED"
_SUBTOTAL = re.compile(r"total|summe|ergebnis", re.IGNORECASE)  # as in "2021 Total"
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
    hidden, unsaved_totals = _without_totals(rows, hidden)
    flaws = [
        *_mark_hidden(rows, position, hidden),
        *_unmerge(rows, position, [*merged, *hidden.merged]),
    ]
    body = rows[position + 1 :]
    flaws += _empty_columns(body, position)

    def load(wanted: Sequence[int]) -> RawColumns:
        columns = [[None if row[i] == "" else row[i] for row in body] for i in wanted]
        arrays = [pa.chunked_array([column_of(column)]) for column in columns]
        return RawColumns(arrays, np.arange(len(body)) + position + 2)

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
        notices=(*title_notice(top, position), *unsaved_totals),
    )


def _by_column(cells: Iterable[Cell]) -> dict[int, list[int]]:
    """The rows of `cells` in each column, numbered as the sheet shows them."""
    rows = defaultdict(list)
    for row, column in cells:
        rows[column].append(row + 1)
    return rows


def _without_totals(rows: _Grid, hidden: Hidden) -> tuple[Hidden, list[Problem]]:
    """`hidden` without a last row that has nothing but sums whose results were not saved."""
    last = max((row for row, _ in hidden.uncalculated), default=-1)
    formulas = [cell for cell in hidden.uncalculated if cell[0] == last]
    has_values = any(value != "" for row in rows[last:] for value in row)
    if not formulas or has_values or not set(formulas) <= hidden.sums:
        return hidden, []
    others = [cell for cell in hidden.uncalculated if cell[0] != last]
    notice = Problem("skipped as a row of totals.", rows=[last + 1])
    return replace(hidden, uncalculated=others), [notice]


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
    A subtotal that the cell spans does not get the value, or its rows would be counted twice.
    """
    subtotals: list[Cell] = []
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
        if _is_subtotal(rows, header, filled, left):
            subtotals.append((filled.pop(), left))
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
    for column, numbers in _by_column(subtotals).items():
        message = "is in a row that adds up those above it, and was read as missing."
        yield Flaw(column, numbers, message, "Delete the rows of totals.", stops="none")


def _is_subtotal(rows: _Grid, header: int, spanned: Sequence[int], merged: int) -> bool:
    """Whether the last of the rows `spanned` by a cell in the column `merged` is a total.

    It is if it has a total's label, or else no text under the others' text, and a number that is
    the sum of the other rows, or of the whole table's.
    """
    if len(spanned) < 2:
        return False
    last, group = rows[spanned[-1]], [rows[row] for row in spanned[:-1]]
    texts = [cell for cell in last if isinstance(cell, str) and cell]
    has_label = any(map(is_total, texts)) or any(_SUBTOTAL.search(text) for text in texts)
    lacks_text = not texts and any(
        isinstance(cell, str) and cell and at != merged for at, cell in enumerate(group[-1])
    )
    if not (has_label or lacks_text):
        return False
    groups = [group, rows[header + 1 : -1]] if spanned[-1] == len(rows) - 1 else [group]
    for above, (at, total) in product(groups, enumerate(last)):
        parts = [row[at] for row in above if isinstance(row[at], int | float) and row[at]]
        is_sum = isinstance(total, int | float) and np.isclose(sum(parts), total, rtol=1e-3)
        if is_sum and len(parts) >= (1 if has_label else 2):
            return True
    return False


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
