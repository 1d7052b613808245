"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Sequence
from functools import cache, partial, reduce
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook

from ratemaking_assets.inputs.files import limits
from ratemaking_assets.inputs.files.choosing import choose
from ratemaking_assets.inputs.files.layout import HEADER_WITHIN, header_position, title_notice
from ratemaking_assets.inputs.raw import Cells, RawTable, column_of, refuse
from ratemaking_assets.study.data import Dialect


def open_workbook(path: Path, dialect: Dialect, expected: Sequence[str]) -> RawTable:
    _check_extent(path)
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:

        @cache
        def rows_of(name: str) -> Sequence[Sequence[object]]:
            return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

        def header_of(name: str) -> list[str]:
            top = _as_text(rows_of(name)[:HEADER_WITHIN])
            return top[header_position(top, expected, None)] if top else []

        headers = {name: partial(header_of, name) for name in book.sheet_names}
        rows = rows_of(choose(headers, dialect.sheet, expected, "sheet"))
    if not rows:
        raise refuse("the sheet is empty.", "Name another, or export it again.", key="sheet")
    top = _as_text(rows[: max(HEADER_WITHIN, dialect.header_row or 0)])
    position = header_position(top, expected, dialect.header_row)
    body = rows[position + 1 :]

    def load(wanted: Sequence[int]) -> Cells:
        columns = [[None if row[i] == "" else row[i] for row in body] for i in wanted]
        arrays = [pa.chunked_array([column_of(column)]) for column in columns]
        return Cells(arrays, np.arange(len(body)) + position + 2)

    # Numbers that are stored as numbers say nothing of how those stored as text are written.
    sample = [
        [c for c in column if isinstance(c, str)] for column in zip(*body[:1000], strict=True)
    ]
    notices = tuple(title_notice(top, position))
    return RawTable(top[position], load, laid_out=True, sample=sample, notices=notices)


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
            if corner := re.search(r'<dimension ref="\w+:([A-Z]+)(\d+)"', head):
                width = reduce(lambda total, letter: total * 26 + ord(letter) - 64, corner[1], 0)
                if width * int(corner[2]) > limits.MAX_SHEET_CELLS:
                    raise refuse(
                        f"a sheet runs to cell {corner[1]}{corner[2]}, past the limit of "
                        f"{limits.MAX_SHEET_CELLS:,} cells.",
                        "Delete the rows and columns outside the table, or save it as CSV.",
                    )
