"""R's .rda and .rds files. Only the columns asked for are converted."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from rdata.parser import RObjectType

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.inputs.files.choosing import choose
from ratemaking_assets.inputs.files.r_objects import Node, RFile, pairs
from ratemaking_assets.inputs.raw import (
    UNKNOWN_ZONE,
    Flaw,
    RawColumns,
    RawTable,
    column_of,
    labelled,
    month_starts,
    timestamps,
)
from ratemaking_assets.study.data import is_time_zone

_NUMBERS = (RObjectType.INT, RObjectType.REAL, RObjectType.LGL)
_VECTORS = (*_NUMBERS, RObjectType.STR)
_NESTED = "<nested>"  # stands for such a value where a file's other columns are copied out


def open_r_data(path: Path, sheet: str | None, expected: Sequence[str]) -> RawTable:
    file = RFile(path.read_bytes())
    objects = pairs(file.top) if file.top.info.type is RObjectType.LIST else {path.stem: file.top}
    frames = {
        n: node for n, node in objects.items() if "data.frame" in file.attribute(node, "class")
    }
    headers = {name: partial(file.attribute, frame, "names") for name, frame in frames.items()}
    frame = frames[choose(headers, sheet, expected, "data frame")]
    rows = range(1, _row_count(file, frame) + 1)
    nested = [i for i, node in enumerate(frame.value) if not _is_plain(file, node, len(rows))]

    @cache
    def column(position: int) -> pa.ChunkedArray:
        if position in nested:
            return pa.chunked_array([[_NESTED] * len(rows)], pa.large_string())
        return pa.chunked_array([_vector(file, frame.value[position])])

    def load(wanted: Sequence[int]) -> RawColumns:
        return RawColumns([column(position) for position in wanted], np.arange(1, len(rows) + 1))

    message = "is a list, a matrix or a table, and not one plain value in each row."
    flaws = tuple(Flaw(i, rows, message, "Save it as a plain column.") for i in nested)
    return RawTable(file.attribute(frame, "names"), load, flaws=flaws)


def _length(file: RFile, node: Node) -> int:
    if node.info.type is RObjectType.STR:
        return len(file.strings(node))
    return 0 if node.value is None else len(node.value)


def _row_count(file: RFile, frame: Node) -> int:
    names = pairs(frame.attributes).get("row.names")
    if names is not None and names.info.type is RObjectType.INT and np.ma.is_masked(names.value):
        return abs(int(names.value[1]))  # R stores the names 1 to n as NA and -n
    if names is not None and _length(file, names):
        return _length(file, names)
    return _length(file, frame.value[0]) if frame.value else 0  # data.table may leave them out


def _is_plain(file: RFile, node: Node, rows: int) -> bool:
    """Whether a column has at most one value in each row."""
    classes = file.attribute(node, "class")
    if "POSIXlt" in classes:
        return True
    if node.info.type is RObjectType.VEC and "data.frame" not in classes:
        return len(node.value) == rows and all(
            item.info.type is RObjectType.NILVALUE
            or (item.info.type in _VECTORS and _length(file, item) <= 1)
            for item in node.value
        )
    return node.info.type in _VECTORS and _length(file, node) == rows


def _floats(node: Node) -> Floats:
    return np.asarray(np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan))


def _vector(file: RFile, node: Node) -> pa.Array:
    kind, classes = node.info.type, file.attribute(node, "class")
    if kind is RObjectType.STR:
        return pa.array(file.strings(node), pa.large_string())
    if "POSIXlt" in classes:
        return _clock_times(dict(zip(file.attribute(node, "names"), node.value, strict=True)))
    if kind is RObjectType.VEC:
        items = [_vector(file, i)[0].as_py() if _length(file, i) else None for i in node.value]
        return column_of(items)
    if "Date" in classes:
        return timestamps(np.floor(_floats(node)) * 86_400)
    if "POSIXct" in classes:
        # An empty zone is that of whichever machine shows the times.
        zone = next(iter(file.attribute(node, "tzone")), "")
        return timestamps(_floats(node), zone if zone and is_time_zone(zone) else UNKNOWN_ZONE)
    if "yearmon" in classes or "yearqtr" in classes:
        return pa.array(month_starts(np.rint((_floats(node) - 1970) * 12)))
    if "haven_labelled" in classes:
        return _labelled_numbers(file, node)
    values, missing = np.ma.getdata(node.value), np.ma.getmaskarray(node.value)
    if kind is RObjectType.REAL and "integer64" in classes:
        values = values.view(np.int64)
        missing = values == np.iinfo(np.int64).min
    elif kind is RObjectType.REAL:
        missing = np.isnan(values)
    if "factor" in classes:
        levels = pa.array(file.attribute(node, "levels"), pa.large_string())
        return pa.DictionaryArray.from_arrays(pa.array(values - 1, mask=missing), levels)
    return pa.array(values, mask=missing)


def _clock_times(fields: dict[str, Node]) -> pa.Array:
    """A POSIXlt as its clock shows it. R lets a field overflow, or be shorter than the others."""
    parts = [_floats(fields[name]) for name in ("year", "mon", "mday", "hour", "min", "sec")]
    rows = max(map(len, parts))
    year, month, day, hour, minute, second = (np.resize(part, rows) for part in parts)
    first = month_starts((year + 1900 - 1970) * 12 + month)
    days = (first - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") + day - 1
    return timestamps(((days * 24 + hour) * 60 + minute) * 60 + second)


def _labelled_numbers(file: RFile, node: Node) -> pa.Array:
    """A column that haven has read from Stata, SPSS or SAS, as if from that file itself."""
    values, attributes = _floats(node), pairs(node.attributes)
    if "na_values" in attributes:
        values[np.isin(values, _floats(attributes["na_values"]))] = np.nan
    if "na_range" in attributes:
        low, high = _floats(attributes["na_range"])
        values[(values >= low) & (values <= high)] = np.nan
    if "labels" not in attributes:
        return pa.array(values, from_pandas=True)
    codes, names = _floats(attributes["labels"]), file.attribute(attributes["labels"], "names")
    return labelled(values, dict(zip(codes.tolist(), names, strict=True)))
