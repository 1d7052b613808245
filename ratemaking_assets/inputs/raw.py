"""What every file format hands to the one reader."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.errors import InputError, Problem

# A column whose cells are numbers, text, or both (a number with a label).
MIXED = pa.struct([("number", pa.float64()), ("text", pa.large_string())])
# The zone of instants whose file does not say where they were written, as RFC 3339 marks them.
UNKNOWN_ZONE = "-00:00"
EXCEL_EPOCH = date(1899, 12, 30)


@dataclass(frozen=True)
class Flaw:
    """Cells of one column that hold no plain value of their own. It matters if they are read."""

    position: int  # of the column
    rows: Sequence[int]  # as the file numbers them
    message: str
    remedy: str
    # Which kinds of column cannot be read with it. The others get a notice.
    stops: Literal["all", "quantities", "none"] = "all"


@dataclass(frozen=True)
class RawColumns:
    """Some columns of a table as the file has them, and the rows' numbers in the file."""

    columns: list[pa.ChunkedArray]
    rows: Ints
    notices: tuple[Problem, ...] = ()


@dataclass(frozen=True)
class RawTable:
    """An opened table. `load` reads the columns at some positions of `header`."""

    header: list[str]
    load: Callable[[Sequence[int]], RawColumns]
    laid_out: bool = False  # text or a spreadsheet, which may have blank rows and totals
    # The first rows of every column of a text file, as evidence of its number and date formats.
    sample: list[list[str]] = field(default_factory=list)
    delimiter: str | None = None
    geometry: int | None = None  # the position of a column of well-known binary
    crs: str | None = None
    epoch: date = EXCEL_EPOCH  # day 0 of a date that is written as a serial number
    flaws: tuple[Flaw, ...] = ()
    notices: tuple[Problem, ...] = ()


def from_frame(frame: pd.DataFrame) -> RawTable:
    """A DataFrame, or a GeoDataFrame with its shapes and their coordinate system."""

    def column(values: pd.Series) -> pa.ChunkedArray:
        if values.dtype.name == "geometry":
            return pa.chunked_array([pa.array(values.to_wkb(), pa.large_binary())])
        if values.dtype == object:
            return pa.chunked_array([column_of(values.where(values.notna(), None).tolist())])
        return pa.chunked_array(pa.table([pa.array(values)], ["values"]).column(0))

    def load(wanted: Sequence[int]) -> RawColumns:
        return RawColumns([column(frame.iloc[:, i]) for i in wanted], np.arange(1, len(frame) + 1))

    table = RawTable([str(name) for name in frame.columns], load)
    shapes = getattr(frame, "active_geometry_name", None)
    if shapes is None or shapes not in list(frame.columns):
        return table
    crs = frame.crs.to_json() if frame.crs else None
    return replace(table, geometry=list(frame.columns).index(shapes), crs=crs)


def in_memory(header: Sequence[str], columns: Sequence[pa.ChunkedArray]) -> RawTable:
    """A table that has been read whole, whose rows count from 1."""
    rows = np.arange(1, len(columns[0]) + 1 if columns else 1)
    return RawTable(list(header), lambda wanted: RawColumns([columns[i] for i in wanted], rows))


def refuse(
    message: str, remedy: str = "", *, key: str = "", rows: Sequence[int] | Ints = ()
) -> InputError:
    """An error about the table being read. The reader adds the file, and the section to `key`."""
    return InputError(Problem(message, remedy, key=key, rows=np.asarray(rows).tolist()))


def listed(items: Sequence[object], most: int = 5) -> str:
    """The first few items, for a message.

    >>> listed(["a", "b", "c"], 2)
    "'a', 'b' and 1 more"
    """
    shown = ", ".join(repr(str(item)[:60]) for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(number: int, noun: str) -> str:
    """
    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def column_of(values: Sequence[object]) -> pa.Array:
    """Python values as an array of their common type, or else of type MIXED."""
    if _of_one_type(values):
        try:
            return pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            pass  # a very long integer, or a type that Arrow lacks
    numbers: list[float | None] = []
    texts: list[str | None] = []
    for value in values:
        if isinstance(value, int | float) and not isinstance(value, bool):
            numbers.append(None if value != value else float(value))
            texts.append(str(value) if isinstance(value, int) else None)
        else:
            numbers.append(None)
            text = value.isoformat() if isinstance(value, date) else str(value)
            texts.append(None if value is None else text)
    return mixed(pa.array(numbers, pa.float64()), pa.array(texts, pa.large_string()))


def _of_one_type(values: Sequence[object]) -> bool:
    """Whether Arrow can hold `values` in one type without changing what any of them means."""
    types = {type(value) for value in values} - {type(None)}
    # Arrow would show every time at the offset of the first, which moves summer's midnights.
    has_times = any(issubclass(kind, datetime) for kind in types)
    if has_times and any(getattr(value, "tzinfo", None) for value in values):
        return False
    # An integer goes with other numbers only. Beside dates it would be taken as days since 1970.
    return len(types) <= 1 or types in ({int, float}, {int, Decimal})


def mixed(numbers: pa.Array, texts: pa.Array) -> pa.Array:
    return pa.StructArray.from_arrays([numbers, texts], fields=list(MIXED))


def labelled(codes: Floats, labels: Mapping[float, str]) -> pa.Array:
    """Coded values, each of which is its label as text and its code as a number."""
    texts = pa.array([labels.get(code) for code in codes.tolist()], pa.large_string())
    return mixed(pa.array(codes, from_pandas=True), texts)


def timestamps(seconds: Floats, zone: str | None = None) -> pa.Array:
    """Times from seconds since 1970. Infinity, as for endless cover, is the last day of 9999."""
    first, last = np.array(["0001-01-01", "9999-12-31"], "datetime64[s]").astype(np.int64)
    # Rounding to the millisecond keeps a midnight that arithmetic has left just short on its day.
    whole = np.floor(np.clip(np.nan_to_num(seconds), first, last).round(3)).astype(np.int64)
    return pa.array(whole, mask=np.isnan(seconds)).cast(pa.timestamp("s", zone))


def month_starts(months: Floats) -> np.ndarray:
    """The first days of months that are counted from January 1970."""
    starts = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    return np.where(np.isnan(months), np.datetime64("NaT", "D"), starts)


def as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Cells of any type as text, with whole numbers in full and without a decimal point."""
    kind = cells.type
    if kind == MIXED:
        return pc.coalesce(pc.struct_field(cells, "text"), as_text(pc.struct_field(cells, 0)))
    if pa.types.is_dictionary(kind):
        return as_text(cells.cast(kind.value_type))
    if pa.types.is_floating(kind):
        whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 2.0**63))
        digits = pc.if_else(whole, cells, None).cast(pa.int64()).cast(pa.large_string())
        others = pc.if_else(pc.or_(whole, pc.is_nan(cells)), None, cells)
        return pc.coalesce(digits, others.cast(pa.large_string()))
    if pa.types.is_decimal(kind) and kind.scale > 0:
        return pc.replace_substring_regex(cells.cast(pa.large_string()), r"\.?0*$", "")
    try:
        return cells.cast(pa.large_string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        texts = [None if value is None else str(value) for value in cells.to_pylist()]
        return pa.chunked_array([texts], pa.large_string())


def distinct(cells: pa.ChunkedArray) -> tuple[pa.Array, np.ndarray]:
    """The distinct cells as text, with "" for null, and each cell's position among them."""
    if cells.type == MIXED or pa.types.is_nested(cells.type) or pa.types.is_null(cells.type):
        cells = as_text(cells)
    encoded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    encoded = encoded.combine_chunks()
    labels = as_text(pa.chunked_array([encoded.dictionary])).combine_chunks()
    positions = encoded.indices.cast(pa.int32())
    if positions.null_count:
        positions = positions.fill_null(len(labels))
        labels = pa.concat_arrays([labels, pa.array([""], labels.type)])
    return labels.fill_null(""), positions.to_numpy()


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Which of `texts` match all of the regular expression `pattern`."""
    found = pc.match_substring_regex(texts, f"^(?:{pattern})$").fill_null(False)
    return np.asarray(found.to_numpy(zero_copy_only=False))
