"""Tables as formatted Excel sheets, in which text is never a formula, a number or a link."""

import io
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from ratemaking_assets.errors import InputError, Problem

MOST_ROWS = 1_048_575
HEADER = {"bold": True, "font_color": "white", "bg_color": "#1f3b57", "text_wrap": True}


def sheets_for(table: pd.DataFrame) -> int:
    """The number of sheets that `table` takes."""
    return max(math.ceil(len(table) / MOST_ROWS), 1)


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

    def sheet(self, title: str) -> Any:
        """A new sheet, named as much like `title` as Excel allows."""
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", title).strip()[:31] or "Sheet"
        taken = {"history", *(sheet.name.lower() for sheet in self._workbook.worksheets())}
        names = (stem, *(f"{stem[:26]} {number}" for number in range(2, len(taken) + 3)))
        sheet = self._workbook.add_worksheet(next(n for n in names if n.lower() not in taken))
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def table(self, title: str, table: pd.DataFrame, formats: Mapping[str, str]) -> None:
        """A sheet that holds `table` under a frozen header. `formats` are Excel's, by column.

        A table that is too long for a sheet continues on "title (2)" and so on.
        """
        for part in range(sheets_for(table)):
            rows = table.iloc[part * MOST_ROWS : (part + 1) * MOST_ROWS]
            self._fill(self.sheet(f"{title[:25]} ({part + 1})" if part else title), rows, formats)

    def _fill(self, sheet: Any, table: pd.DataFrame, formats: Mapping[str, str]) -> None:
        for at, (name, column) in enumerate(table.items()):
            cells, kind = column.reset_index(drop=True).dropna(), column.dtype.kind
            write, code, width = sheet.write_number, formats.get(name, "General"), 11
            if kind == "b":
                write = sheet.write_boolean
            elif kind in "iuf" and not (kind != "f" and (cells.abs() >= 10**15).any()):
                cells = cells[np.isfinite(cells)]
                width = max(width, len(f"{cells.abs().max():,.2f}") + 2) if len(cells) else width
            elif kind == "M" and column.dt.tz is None:
                write, code, width = sheet.write_datetime, "yyyy-mm-dd", 12
            else:  # also whole numbers too long for Excel to keep
                cells, write, code = cells.astype("str"), sheet.write_string, "@"
                cells = cells[cells != ""]
                width = min(int(np.max(cells.str.len().to_numpy(), initial=6)) + 2, 60)
            style = self.style(num_format=code, **({"indent": 1} if code == "@" else {}))
            sheet.set_column(at, at, max(width, min(len(str(name)) + 4, 24)), style)
            sheet.write_string(0, at, str(name), self.style(**HEADER, valign="top"))
            for row, value in zip(cells.index.tolist(), cells.tolist(), strict=True):
                if write(row + 1, at, value, style):  # XlsxWriter reports a loss, and carries on
                    message = "does not fit in a sheet: Excel has no such column or so long a cell."
                    raise InputError(Problem(message, "Write .csv or .parquet.", column=str(name)))
        sheet.freeze_panes(1, 1)
        sheet.repeat_rows(0)
        sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})


@contextmanager
def workbook(path: Path) -> Iterator[Book]:
    """A workbook that is saved at `path` if the block finishes. It carries no time of writing."""
    content = io.BytesIO()
    opened = xlsxwriter.Workbook(content, {"in_memory": True})
    opened.set_properties({"created": datetime(2000, 1, 1)})
    yield Book(opened)
    opened.close()
    path.write_bytes(content.getvalue())
