"""Tables as formatted Excel sheets, in which text is never a formula, a number or a link."""

import io
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from ratemaking_assets.errors import InputError, Problem

MOST_ROWS = 1_048_575
HEADER = {"bold": True, "font_color": "white", "bg_color": "#1f3b57", "text_wrap": True}
MARKED: dict[str, Any] = {"bold": True, "bg_color": "#e2f0d9"}
MARKED_HEADER = "#2e6b34"


def sheets_for(table: pd.DataFrame) -> int:
    """The number of sheets that `table` takes."""
    return max(math.ceil(len(table) / MOST_ROWS), 1)


@dataclass(frozen=True)
class Written:
    """A table and the sheets that hold it, each with up to `rows_each` of its rows."""

    table: pd.DataFrame
    sheets: Sequence[Any]
    rows_each: int


class Book:
    """A workbook that is being written."""

    def __init__(self, workbook: Any) -> None:
        self._workbook = workbook
        self._formats: dict[str, Any] = {}

    def style(self, **properties: object) -> Any:
        key = repr(sorted(properties.items()))
        if key not in self._formats:
            self._formats[key] = self._workbook.add_format(properties)
        return self._formats[key]

    def sheet(self, title: str, *, avoid: Collection[str] = ()) -> Any:
        """A new sheet, named as much like `title` as Excel allows, and unlike those in `avoid`."""
        title = title.replace("'", "’")  # a formula has the sheet's name between apostrophes
        stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", title).strip()[:31] or "Sheet"
        present = (sheet.name for sheet in self._workbook.worksheets())
        taken = {name.lower() for name in ("history", *present, *avoid)}
        names = (stem, *(f"{stem[:26]} {number}" for number in range(2, len(taken) + 3)))
        sheet = self._workbook.add_worksheet(next(n for n in names if n.lower() not in taken))
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def table(
        self,
        title: str,
        table: pd.DataFrame,
        formats: Mapping[str, str],
        *,
        remarks: Mapping[str, str] | None = None,
        marked: Collection[str] = (),
        avoid: Collection[str] = (),
    ) -> Written:
        """A sheet that holds `table` under a frozen header.

        A table that is too long for a sheet continues on "title (2)" and so on.

        Args:
            title: The sheet's name.
            table: Its rows.
            formats: Excel's number formats, by column.
            remarks: What a column's header shows after its name. A program reads the name alone.
            marked: The columns that stand out.
            avoid: Names that other sheets will need.
        """
        sheets = []
        for part in range(sheets_for(table)):
            rows = table.iloc[part * MOST_ROWS : (part + 1) * MOST_ROWS]
            sheet = self.sheet(f"{title[:25]} ({part + 1})" if part else title, avoid=avoid)
            widths = [
                self._fill(sheet, at, column, formats.get(name, "General"), name in marked)
                for at, (name, column) in enumerate(rows.items())
            ]
            self._head(sheet, list(map(str, table.columns)), widths, remarks or {}, marked)
            sheet.autofilter(0, 0, len(rows), len(rows.columns) - 1)
            sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
            sheets.append(sheet)
        return Written(table, sheets, MOST_ROWS)

    def _fill(
        self, sheet: Any, at: int, column: pd.Series, code: str, is_marked: bool
    ) -> tuple[int, bool]:
        """Write a column's cells. Returns the width that they need, and whether they are text."""
        cells, kind = column.reset_index(drop=True).dropna(), column.dtype.kind
        write, width = sheet.write_number, 9
        if kind == "b":
            write = sheet.write_boolean
        elif kind in "iuf" and not (kind != "f" and (cells.abs() >= 10**15).any()):
            cells = cells[np.isfinite(cells)]
            decimals = max(len(code.partition(";")[0].partition(".")[2]), 2)
            if len(cells):
                width = max(width, len(f"{cells.abs().max():,.{decimals}f}") + 3)
        elif kind == "M" and column.dt.tz is None:
            write, code, width = sheet.write_datetime, "yyyy-mm-dd", 12
        else:  # also whole numbers too long for Excel to keep
            cells, write, code = cells.astype("str"), sheet.write_string, "@"
            cells = cells[cells != ""]
            width = min(int(np.max(cells.str.len().to_numpy(), initial=6)) + 3, 60)
        look = ({"indent": 1} if code == "@" else {}) | (MARKED if is_marked else {})
        style = self.style(num_format=code, **look)
        for row, value in zip(cells.index.tolist(), cells.tolist(), strict=True):
            if write(row + 1, at, value, style):  # XlsxWriter reports a loss, and carries on
                message = "does not fit in a sheet: Excel has no such column or so long a cell."
                remedy = "Write .csv or .parquet."
                raise InputError(Problem(message, remedy, column=str(column.name)))
        return width, code == "@"

    def _head(
        self,
        sheet: Any,
        names: Sequence[str],
        widths: Sequence[tuple[int, bool]],
        remarks: Mapping[str, str],
        marked: Collection[str],
    ) -> None:
        """Write the header, which stays in view and is printed on every page."""
        for at, (name, (width, is_text)) in enumerate(zip(names, widths, strict=True)):
            look = HEADER | {"valign": "top", "align": "left" if is_text else "right", "indent": 1}
            remark = remarks.get(name, "")[:40].replace('"', "'")
            if remark:  # as a number format, which changes what is shown and not the cell
                look["num_format"] = f'@" ({remark})"'
            if name in marked:
                look["bg_color"] = MARKED_HEADER
            needed = max(len(name) + 4, len(remark) + 5 if remark else 0)
            text = self.style(num_format="@") if is_text else None
            sheet.set_column(at, at, max(width, min(needed, 32)), text)
            sheet.write_string(0, at, name, self.style(**look))
        sheet.set_row(0, 32)  # the second line has the remarks, and the buttons of the filter
        sheet.freeze_panes(1, 1)
        sheet.repeat_rows(0)


@contextmanager
def workbook(path: Path, *, title: str = "") -> Iterator[Book]:
    """A workbook that is saved at `path` if the block finishes. It carries no time of writing."""
    content = io.BytesIO()
    opened = xlsxwriter.Workbook(content, {"in_memory": True})
    opened.set_properties({"created": datetime(2000, 1, 1), "title": title})
    yield Book(opened)
    opened.close()
    path.write_bytes(content.getvalue())
