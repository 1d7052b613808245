"""Pieces of formulas that work alike in Excel 2016 and LibreOffice.

Text is compared with EXACT. MATCH, VLOOKUP and COUNTIF would take "a*" for a pattern, and some of
them "007" and "1e3" for numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from xlsxwriter.utility import xl_range_abs

from ratemaking_assets.tariff.sheets import Written

REFUSED = "not rated"


def text(value: str) -> str:
    """`value` as a formula spells it.

    >>> print(text('6" wheel'))
    "6"" wheel"
    """
    return '"' + value.replace('"', '""') + '"'


def number(value: float) -> str:
    """`value` as a formula spells it, with all of its digits."""
    spelt = repr(float(value)).upper().removesuffix(".0")
    return f"({spelt})" if value < 0 else spelt


def key_of(cells: str) -> str:
    """The text in `cells` without its case and spaces, by which `score` matches other spellings."""
    return f'UPPER(SUBSTITUTE({cells}," ",""))'


def is_digits(cell: str) -> str:
    return f'IFERROR(TEXT(VALUE({cell}),REPT("0",LEN({cell})))={cell},FALSE)'


def first_of(*cases: tuple[str, str], otherwise: str) -> str:
    """The result of the first of `cases` whose condition holds.

    >>> first_of(("A1>2", "1"), ("A1>1", "2"), otherwise="3")
    'IF(A1>2,1,IF(A1>1,2,3))'
    """
    for condition, result in reversed(cases):
        otherwise = f"IF({condition},{result},{otherwise})"
    return otherwise


def if_numbers(cells: Sequence[str], formula: str) -> str:
    """`formula`, unless one of the `cells` that it rests on is not rated."""
    return f"IF(COUNT({','.join(cells)})={len(cells)},{formula},{text(REFUSED)})"


@dataclass(frozen=True)
class Column:
    """A column of a table that may run over several sheets, down to its first `rows` rows."""

    written: Written
    name: str
    rows: int | None = None

    def parts(self) -> Iterator[tuple[str, int]]:
        """The column's range on each sheet, and the number of rows on the sheets before."""
        table, each = self.written.table, self.written.rows_each
        rows = len(table) if self.rows is None else self.rows
        at = list(table.columns).index(self.name)
        for before, sheet in zip(range(0, rows, each), self.written.sheets, strict=False):
            yield f"'{sheet.name}'!{xl_range_abs(1, at, min(rows - before, each), at)}", before

    def at(self, position: str) -> str:
        """The value in the row `position`, counted from 1."""
        *earlier, last = (
            (f"{position}<={before + self.written.rows_each}", _index(cells, position, before))
            for cells, before in self.parts()
        )
        return first_of(*earlier, otherwise=last[1])

    def count(self, test: Callable[[str], str]) -> str:
        """The number of cells that pass `test`."""
        return "(" + ("+".join(f"SUMPRODUCT(--({test(x)}))" for x, _ in self.parts()) or "0") + ")"

    def last(self, test: Callable[[str], str]) -> str:
        """The position of the last cell that passes `test`, or 0."""
        by_sheet = [
            f"SUMPRODUCT(MAX(({test(cells)})*{positions(cells, before)}))"
            for cells, before in self.parts()
        ]
        return by_sheet[0] if len(by_sheet) == 1 else f"MAX({','.join(['0', *by_sheet])})"

    def average(self, weights: "Column") -> str:
        pairs = [(x, w) for (x, _), (w, _) in zip(self.parts(), weights.parts(), strict=True)]
        weighted = "+".join(f"SUMPRODUCT({cells},{weight})" for cells, weight in pairs)
        return f"({weighted})/SUM({','.join(weight for _, weight in pairs)})"


def positions(cells: str, before: int) -> str:
    """The positions in their table of `cells`, which lie under a header and after `before` rows."""
    return f"(ROW({cells}){before - 1:+d})"


def _index(cells: str, position: str, before: int) -> str:
    return f"INDEX({cells},{position}-{before})" if before else f"INDEX({cells},{position})"
