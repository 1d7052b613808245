"""The tables of a plan: every file of a folder, and every sheet of a workbook."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import pandas as pd

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.files import paths
from ratemaking_assets.inputs.files.choosing import SeveralTablesError
from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.inputs.tables import Column, Table, placed, read_table
from ratemaking_assets.inputs.values.codes import name_key
from ratemaking_assets.study.data import Dialect

KEY = "tariff.current"
_MARKS: tuple[Literal[".", ","], ...] = (".", ",")


def word_key(name: str) -> str:
    """What the spellings of a column's, a sheet's or a factor's name share.

    >>> word_key("Driver_Age"), word_key("cover × fuel")
    ('driverage', 'coverxfuel')
    """
    return "".join(c for c in name_key(name).replace("×", "x") if c.isalnum())


@dataclass(frozen=True)
class Sheet:
    """One table. `title` is the sheet's name or the file's stem; `place` is for messages."""

    file: Path
    tab: str | None
    title: str
    place: str
    header: Sequence[str]

    def column(self, *names: str) -> str | None:
        """The table's own spelling of the first of `names` that it has."""
        spellings = {word_key(column): column for column in self.header}
        return next((spellings[key] for key in map(word_key, names) if key in spellings), None)

    def without(self, columns: Iterable[str | None]) -> "Sheet":
        """The table as if it lacked `columns`."""
        taken = set(columns)
        return replace(self, header=[column for column in self.header if column not in taken])

    def fault(self, message: str, remedy: str) -> InputError:
        """An error about the table as a whole."""
        return InputError(Problem(message, remedy, self.place, key=KEY))

    def read(
        self, columns: Mapping[str, Column], notices: list[Problem], relativities: Collection[str]
    ) -> pd.DataFrame:
        """`columns`, of which some are `relativities`, with `place` as the rows' `source_file`."""
        try:
            read = self._read(columns, relativities)
        except InputError as error:
            raise InputError(*map(self._placed, error.problems)) from None
        notices += map(self._placed, read.notices)
        return read.values.assign(source_file=self.place)

    def _read(self, columns: Mapping[str, Column], relativities: Collection[str]) -> Table:
        try:
            return read_table(self.file, columns, dialect=Dialect(sheet=self.tab))
        except InputError as error:
            if not all(p.key == "decimal" and p.column in relativities for p in error.problems):
                raise
            # No relativity is in the thousands, so the mark in 1,050 is the decimal one.
            text = {name: Column(name, "id") for name in relativities}
            cells = read_table(self.file, text, dialect=Dialect(sheet=self.tab)).values[list(text)]
            marks = {mark for mark in _MARKS if cells.stack().str.contains(mark, regex=False).any()}
            if len(marks) != 1:
                raise
        return read_table(self.file, columns, dialect=Dialect(sheet=self.tab, decimal=marks.pop()))

    def _placed(self, problem: Problem) -> Problem:
        # A plan takes no reading keys, so a remedy that names one is of no use.
        remedies = {
            "decimal": "Write numbers with one decimal mark, and no thousands separator.",
            "header_row": "",
        }
        remedy = remedies.get(problem.key, problem.remedy.partition(", or if it stands")[0])
        remedy += "." if remedy and remedy[-1] not in ".?" else ""
        return replace(problem, file=self.place, key=KEY, remedy=remedy)


def sheets_in(path: Path, expected: Sequence[str]) -> list[Sheet]:
    """Every table behind `path`. The names of `expected` columns help to find each one's header."""
    base = paths.base_folder(path)
    with Opener() as opener:
        return [
            sheet
            for file in paths.table_files(path)
            for sheet in _sheets_of(file, file.relative_to(base).as_posix(), expected, opener)
        ]


def _sheets_of(file: Path, name: str, expected: Sequence[str], opener: Opener) -> Iterator[Sheet]:
    try:
        try:
            opener.open(file, Dialect(), ())
            tabs: Sequence[str | None] = [None]
        except SeveralTablesError as error:
            tabs = error.names
        for tab in tabs:
            header = opener.open(file, Dialect(sheet=tab), expected).header
            title = tab or file.name
            if Path(title).suffix.lower() in paths.TABLES:
                title = Path(title).name.partition(".")[0]
            yield Sheet(file, tab, title, f"{name}, sheet {tab!r}" if tab else name, header)
    except InputError as error:
        raise InputError(*placed(error.problems, name, "")) from None
