"""The calculator's cells: what the reader types, what is shown, and the working at the side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_rowcol_to_cell

from ratemaking_assets.report.calculator.formulas import Column
from ratemaking_assets.tariff.sheets import HEADER, Book

LABEL, VALUE, RATE, CLAIMS, REMARK = range(5)  # the columns that are printed
_WORKING = 6
GREY = "#6b7280"
_TYPED = "#fff6dd"


@dataclass(frozen=True)
class Cell:
    """A cell's address, which is how it prints in a formula, and its value for the base risk."""

    address: str
    value: Any

    def __str__(self) -> str:
        return self.address


class Form:
    """A sheet that is filled from the top down. `row` is the next free one."""

    def __init__(self, book: Book, sheet: Any) -> None:
        self.book, self.sheet, self.row = book, sheet, 0
        self._working_row = 3
        sheet.hide_gridlines(2)
        for column, width in enumerate((36, 22, 14, 14, 46, 3, 44, 18)):
            sheet.set_column(column, column, width)
        sheet.write_string(2, _WORKING, "Working", book.style(bold=True, font_color=GREY))

    def heading(self, *titles: str) -> None:
        """A bar across the page, after an empty row."""
        self.row += 1
        for column, title in enumerate([*titles, *[""] * (REMARK + 1 - len(titles))]):
            align = "left" if column in (LABEL, REMARK) else "right"
            style = self.book.style(**HEADER, align=align, indent=int(column == REMARK))
            self.sheet.write_string(self.row, column, title, style)
        self.row += 1

    def say(self, column: int, words: str, **look: object) -> None:
        """Plain text in the current row."""
        self.sheet.write_string(self.row, column, words, self.book.style(**look))

    def ask(
        self,
        label: str,
        value: Any,
        hint: str = "",
        *,
        choices: Column | Sequence[str] | None = None,
        is_text: bool = False,
    ) -> Cell:
        """A row with a cell to type in. A list of `choices` is binding, a column of them is not."""
        self.say(LABEL, label)
        self.say(RATE, hint, font_color=GREY, indent=1)
        value = None if pd.isna(value) else value
        code = "@" if is_text or choices else "General"
        look = {"bg_color": _TYPED, "border": 1, "border_color": "#d9d9d9", "align": "right"}
        write = self.sheet.write_string if code == "@" else self.sheet.write_number
        write = self.sheet.write_blank if value is None else write
        write(self.row, VALUE, value, self.book.style(num_format=code, **look))
        rule: dict[str, Any] = {}
        if isinstance(choices, Column):
            if first := next(choices.parts(), None):
                rule = {"validate": "list", "source": f"={first[0]}", "show_error": False}
        elif choices:
            rule = {"validate": "list", "source": list(choices)}
        elif not is_text:
            rule = {"validate": "decimal", "criteria": ">", "value": -1e300}
            rule["error_message"] = "Type a number, or leave the cell empty."
        if rule:
            self.sheet.data_validation(self.row, VALUE, self.row, VALUE, rule)
        self.row += 1
        return Cell(xl_rowcol_to_cell(self.row - 1, VALUE), value)

    def show(self, column: int, formula: str, value: Any, **look: object) -> Cell:
        """A formula in the current row."""
        usual = {"indent": 1, "font_color": "#9a3412"} if column == REMARK else {"align": "right"}
        return self._put(self.row, column, formula, value, usual | look)

    def work(self, label: str, formula: str, value: Any) -> Cell:
        """A step of the working. A formula in braces is worked over whole ranges."""
        row, self._working_row = self._working_row, self._working_row + 1
        self.sheet.write_string(row, _WORKING, label, self.book.style(font_color=GREY))
        return self._put(row, _WORKING + 1, formula, value, {"font_color": GREY, "align": "right"})

    def _put(self, row: int, column: int, formula: str, value: Any, look: dict[str, Any]) -> Cell:
        """The formula goes with its value, for the viewers that do not calculate."""
        value = value.item() if isinstance(value, np.generic) else value
        formula = formula if formula.startswith("{") else f"={formula}"
        self.sheet.write_formula(row, column, formula, self.book.style(**look), value)
        return Cell(xl_rowcol_to_cell(row, column), value)
