"""A column's cells, whatever their type in the file, as values of the kind that is wanted."""

import re
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.raw import (
    MIXED,
    UNKNOWN_ZONE,
    RawTable,
    as_text,
    distinct,
    listed,
    matches,
    refuse,
)
from ratemaking_assets.inputs.values import dates, times
from ratemaking_assets.inputs.values.numbers import decimal_marks, parse_numbers, plain_numbers
from ratemaking_assets.inputs.values.origins import parse_origins
from ratemaking_assets.inputs.values.years import parse_years, year_of
from ratemaking_assets.study.data import Dialect

# id: text. level, code: categorical text; a code may be "NA". number, count, flag, year: float.
# date: datetime. period: a date, or a year if the column has no days. point: lat + lon * 1j.
# origin: a date that may be written in part, as the float yyyymmdd.
Kind = Literal[
    "id", "level", "code", "number", "count", "flag", "year", "date", "period", "point", "origin"
]
_Labelled = tuple[list[str | None], np.ndarray]  # distinct texts, and each cell's place among them

MISSING = ("NA", "N/A", "#N/A", "#NA", "<NA>", "NULL", "NaN", "NaT", ".", r"\N")
_NO_QUANTITY = ("None", "n.a.", "?")  # each of these can be a level, but not a number
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "test", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", "train", "falsch", "faux"), 0.0),
}
_DEGREES = r"[-+]?\d+(?:{mark}\d+)?"
_POINT = "|".join(
    rf"[(\[]? *({_DEGREES.format(mark=mark)}) *{between} *({_DEGREES.format(mark=mark)}) *[)\]]?"
    for mark, between in ((r"\.", "[,; ]"), (",", "(?:;|,? )"))
)


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _unguarded(texts: pa.Array) -> pa.Array:
    """Without the ="01234" or '01234 that keep a spreadsheet from dropping zeros."""
    if not any(pc.any(pc.starts_with(texts, start)).as_py() for start in ("=", "'")):
        return texts
    return pc.replace_substring_regex(texts, r"""^="(.*)"$|^'(\d+)$""", r"\1\2")


def _labelled(values: pa.Array) -> _Labelled:
    labels, positions = distinct(pa.chunked_array([values]))
    return [label or None for label in labels.to_pylist()], positions


class Parser:
    """Parses the columns of one table.

    `notices` are those of the column last parsed. Their rows, and an error's, are positions in it.
    """

    def __init__(self, dialect: Dialect, table: RawTable) -> None:
        self._dialect, self._table = dialect, table
        self.notices: list[Problem] = []
        self._marks_elsewhere = cache(lambda: decimal_marks(self._samples()))

    def parse(self, cells: pa.ChunkedArray, kind: Kind) -> pd.Series:
        parsers = {
            "id": self._ids,
            "level": lambda cells: self._labels(cells, codes=False),
            "code": lambda cells: self._labels(cells, codes=True),
            "number": self.numbers,
            "count": self._counts,
            "flag": self._flags,
            "year": self._years,
            "date": self._dates,
            "period": self._periods,
            "point": self._points,
            "origin": self._origins,
        }
        self.notices = []
        return pd.Series(parsers[kind](cells), copy=False)

    def _samples(self) -> list[pa.Array]:
        columns = (pa.array(column, pa.large_string()) for column in self._table.sample)
        return [self._trimmed(column, quantity=True).drop_null() for column in columns]

    def _trimmed(self, texts: pa.Array, *, quantity: bool = False, codes: bool = False) -> pa.Array:
        """Without spaces at the ends, and null where the text stands for a missing value."""
        texts = _unguarded(pc.utf8_trim_whitespace(texts))
        markers = self._dialect.missing
        if markers is None:
            markers = [m for m in MISSING if not (codes and m == "NA")]
            markers += _NO_QUANTITY if quantity else ()
            # "Na" and "Nan" are names of places and makes.
            markers += [m.lower() for m in markers] + (["Null"] if codes else ["Null", "NAN"])
        return pc.if_else(pc.is_in(texts, pa.array(["", *markers], texts.type)), None, texts)

    def _ids(self, cells: pa.ChunkedArray) -> pd.Series:
        texts = as_text(cells)
        if not pa.types.is_integer(cells.type):
            texts = self._trimmed(texts)
            self._refuse_rounded(texts, np.arange(len(texts)))
            if pc.any(pc.ends_with(texts, ".0")).as_py():
                texts = pc.replace_substring_regex(texts, r"^(\d+)\.0$", r"\1")
        return texts.to_pandas().astype("str")

    def _refuse_rounded(self, texts: pa.Array, cells: np.ndarray) -> None:
        if pc.any(pc.match_substring(texts, "E+")).as_py():
            rounded = matches(texts, r"\d[.,]\d+E\+\d+")
            if rounded.any():
                example = texts.filter(rounded)[0].as_py()
                message = f"{example!r} is a code that a spreadsheet has rounded."
                remedy = "Export the column again, formatted as text."
                raise refuse(message, remedy, rows=np.flatnonzero(rounded[cells]))

    def _labels(self, cells: pa.ChunkedArray, *, codes: bool) -> pd.Categorical:
        labels, positions = distinct(cells)
        trimmed = self._trimmed(labels, codes=codes)
        if codes:
            self._refuse_rounded(trimmed, positions)
        else:  # a level keeps its spaces, so that merging them can be reported
            trimmed = pc.if_else(trimmed.is_valid(), _unguarded(labels), None)
        used = np.bincount(positions, minlength=len(labels)) > 0
        texts = pc.if_else(used, trimmed, None).to_pandas().astype("str")
        numbers, categories = pd.factorize(texts, sort=True)
        return pd.Categorical.from_codes(numbers.astype(np.int32)[positions], categories)

    def numbers(self, cells: pa.ChunkedArray) -> Floats:
        kind = cells.type
        if kind == MIXED:
            stored = pc.struct_field(cells, "number")
            written = self.numbers(pc.if_else(stored.is_null(), pc.struct_field(cells, 1), None))
            return np.where(np.isnan(written), self.numbers(stored), written)
        if pa.types.is_dictionary(kind):
            return self.numbers(cells.cast(kind.value_type))
        if pa.types.is_temporal(kind):
            raise refuse("holds dates or times, not numbers.", "Name another column.")
        if pa.types.is_decimal(kind) or kind == pa.float32():  # 0.1 as written, not 0.10000000149
            cells = cells.cast(pa.large_string()).cast(pa.float64())
        if pa.types.is_primitive(cells.type):
            values = np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(), dtype=float)
            if len(infinite := np.flatnonzero(np.isinf(values))):
                raise refuse("is infinite.", "Correct it or leave it empty.", rows=infinite)
            return self._without_sentinels(values)
        if _is_text(kind) and (plain := plain_numbers(cells, self._dialect.decimal)) is not None:
            return self._without_sentinels(plain)
        labels, positions = distinct(cells)
        values = parse_numbers(
            self._trimmed(labels, quantity=True),
            positions,
            decimal=self._dialect.decimal,
            marks_elsewhere=self._marks_elsewhere,
            comma_delimited=self._table.delimiter == ",",
        )
        return self._without_sentinels(values[positions])

    def _without_sentinels(self, values: Floats) -> Floats:
        """Missing in place of numbers such as -999 that the study lists in `missing`."""
        markers = [m for m in self._dialect.missing or () if re.fullmatch(r"-?\d+(\.\d+)?", m)]
        if not markers:
            return values
        return np.where(np.isin(values, [float(marker) for marker in markers]), np.nan, values)

    def _counts(self, cells: pa.ChunkedArray) -> Floats:
        values = self.numbers(cells)
        if len(wrong := np.flatnonzero((values % 1 > 0) | (np.abs(values) > 2**53))):
            message = f"{values[wrong[0]]:g} is not a count."
            remedy = "Give whole numbers of claims. [losses] can develop them to ultimate."
            raise refuse(message, remedy, rows=wrong)
        return values

    def _flags(self, cells: pa.ChunkedArray) -> Floats:
        labels, positions = distinct(cells)
        texts = self._trimmed(labels, quantity=True).to_pylist()
        flags = np.array([np.nan if t is None else _FLAGS.get(t.lower(), -1) for t in texts], float)
        if len(wrong := np.flatnonzero(flags[positions] < 0)):
            message = f"{listed([texts[positions[wrong[0]]]])} is not a flag."
            raise refuse(message, "Write 1 or 0, or true or false.", rows=wrong)
        return np.asarray(flags[positions])

    def _days(self, cells: pa.ChunkedArray, unit: str) -> _Labelled:
        """The distinct cells as text without the time of day, and each cell's position.

        `unit` is "D", or "Y" if only the year is needed.
        """
        if pa.types.is_dictionary(cells.type) and not _is_text(cells.type.value_type):
            cells = cells.cast(cells.type.value_type)
        if pa.types.is_duration(cells.type) or pa.types.is_time(cells.type):
            raise refuse("holds times or durations, not dates.", "Name another column.")
        if pa.types.is_timestamp(cells.type):
            stored = times.stored_times(cells, zone_known=cells.type.tz != UNKNOWN_ZONE)
            return self._local_days(stored, unit)
        labels, positions = distinct(cells)
        texts = self._trimmed(labels, quantity=True)
        days, among = _labelled(pc.replace_substring_regex(texts, times.TIME_OF_DAY, ""))
        if not times.any_zoned(texts):
            return days, among[positions]
        if unit == "Y":
            # A zone moves the year only at 1 January and 31 December, which read one way alone.
            days = [dates.in_either_order(day, self._table.epoch) for day in days]
        shown = self._parsed_days(days, among[positions])
        return self._local_days(times.written_times(texts, positions, shown), unit)

    def _local_days(self, clock: times.Times, unit: str) -> _Labelled:
        days, notices = times.local_days(clock, self._dialect.time_zone, unit=unit)
        self.notices += notices
        return _labelled(pa.array(days))

    def _parsed_days(self, labels: list[str | None], positions: np.ndarray) -> np.ndarray:
        def orders_elsewhere() -> set[str]:
            texts = (pc.replace_substring_regex(c, times.TIME_OF_DAY, "") for c in self._samples())
            return dates.date_orders(text for column in texts for text in column.to_pylist())

        days = dates.parse_dates(
            labels,
            positions,
            order=self._dialect.date_order,
            orders_elsewhere=orders_elsewhere,
            epoch=self._table.epoch,
        )
        return np.asarray(days.astype("datetime64[s]")[positions])

    def _parsed_years(self, labels: list[str | None], positions: np.ndarray) -> Floats:
        years, notices = parse_years(labels, positions, self._table.epoch)
        self.notices += notices
        return np.asarray(years[positions])

    def _years(self, cells: pa.ChunkedArray) -> Floats:
        return self._parsed_years(*self._days(cells, "Y"))

    def _dates(self, cells: pa.ChunkedArray) -> np.ndarray:
        return self._parsed_days(*self._days(cells, "D"))

    def _periods(self, cells: pa.ChunkedArray) -> np.ndarray:
        labels, positions = self._days(cells, "D")
        has_years = any(label and year_of(label) for label in labels)
        return (self._parsed_years if has_years else self._parsed_days)(labels, positions)

    def _origins(self, cells: pa.ChunkedArray) -> Floats:
        return parse_origins(*self._days(cells, "D"), self._parsed_days)

    def _points(self, cells: pa.ChunkedArray) -> np.ndarray:
        labels, positions = distinct(cells)
        texts = self._trimmed(labels, quantity=True)
        wrong = ~matches(texts, _POINT) & texts.is_valid().to_numpy(zero_copy_only=False)
        if wrong.any():
            message = f"{listed(texts.filter(wrong)[:1].to_pylist())} is not a pair of coordinates."
            remedy = "Write `lat,lon`, or name a second column in `longitude`."
            raise refuse(message, remedy, rows=np.flatnonzero(wrong[positions]))
        latitude, longitude = (
            pc.replace_substring(
                pc.replace_substring_regex(texts, f"^(?:{_POINT})$", part), ",", "."
            )
            .cast(pa.float64())
            .to_numpy(zero_copy_only=False)
            for part in (r"\1\3", r"\2\4")
        )
        return np.asarray((latitude + 1j * longitude)[positions])
