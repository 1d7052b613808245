"""What each column of an unknown table holds."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs.files.choosing import SeveralTablesError
from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.inputs.raw import RawTable
from ratemaking_assets.inputs.tables import load, placed, tables_in
from ratemaking_assets.inputs.values.codes import name_key, tidy
from ratemaking_assets.inputs.values.conversion import Kind, Parser
from ratemaking_assets.study.data import Dialect

_MOST_ROWS = 200_000  # that are inspected, from the top of the first file


@dataclass(frozen=True)
class Profile:
    """A column as categorical text, and as numbers if all of it is."""

    name: str
    text: pd.Series
    numbers: pd.Series | None
    is_date: bool
    is_point: bool
    asks: str  # the dialect key that reading it will ask for, if any

    @cached_property
    def levels(self) -> int:
        return len(self.text.cat.categories)

    @cached_property
    def words(self) -> str:
        """The name as lower-case words: "PolicyNum_2" is "policy num 2"."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)", " ", self.name)
        return " ".join(re.findall(r"[^\W_]+", spaced.lower()))

    def named(self, pattern: str) -> bool:
        """Whether whole words of the name match `pattern`."""
        return bool(re.search(rf"\b({pattern})\b", self.words))

    @cached_property
    def is_whole(self) -> bool:
        return self.numbers is not None and bool((self.numbers.dropna() % 1 == 0).all())

    def lies_in(self, low: float, high: float) -> bool:
        """Whether nearly all of its values are numbers from `low` to `high`."""
        numbers = self.numbers
        return numbers is not None and numbers.dropna().between(low, high).mean() > 0.98


@dataclass(frozen=True)
class Inspected:
    path: Path
    columns: list[Profile]
    rows: int
    sheet: str | None  # chosen from several
    has_shapes: bool
    lacks_crs: bool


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
        keys = [name_key(column) for column in raw.header]
        usable = [i for i, key in enumerate(keys) if key and keys.count(key) == 1]
        usable = [position for position in usable if position != raw.geometry]
        cells = load(raw, usable, [], Parser(Dialect(), raw))
        if not len(cells.rows):
            raise InputError("has a header and no rows. Export the table again, with its rows.")
    except InputError as error:
        raise InputError(*placed(error.problems, name, "")) from None
    columns = [
        _profile(tidy(raw.header[position]), column.slice(0, _MOST_ROWS), raw)
        for position, column in zip(usable, cells.columns, strict=True)
    ]
    shapes = raw.geometry is not None
    rows = min(len(cells.rows), _MOST_ROWS)
    return Inspected(path, columns, rows, sheet, shapes, shapes and raw.crs is None)


def _profile(name: str, cells: pa.ChunkedArray, raw: RawTable) -> Profile:
    asks = ""

    def parsed(kind: Kind) -> pd.Series | None:
        nonlocal asks
        key = ""
        for dialect in (Dialect(), Dialect(decimal=".", date_order="day-first", time_zone="UTC")):
            try:
                values = Parser(dialect, raw).parse(cells, kind)
            except InputError as error:
                if not (key := error.problems[0].key):
                    return None
            else:
                asks = asks or key
                return values if values.notna().any() else None
        return None

    text = parsed("level")
    if text is None:
        text = pd.Series(pd.Categorical.from_codes(np.full(len(cells), -1), []))
    numbers = parsed("number")
    # A short look spares parsing every value of a column of names as a date.
    whole, cells = cells, cells.slice(0, 200)
    is_date, is_point = (numbers is None and parsed(kind) is not None for kind in ("date", "point"))
    cells, asks = whole, asks if numbers is not None else ""
    return Profile(name, text, numbers, is_date and parsed("date") is not None, is_point, asks)
