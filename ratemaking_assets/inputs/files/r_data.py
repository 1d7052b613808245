"""R's .rda and .rds files. `rdata` parses them; only the columns asked for are converted."""

import re
import struct
import warnings
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from ratemaking_assets.inputs.files.choosing import choose
from ratemaking_assets.inputs.raw import Cells, RawTable, refuse

_Node = Any  # rdata's RObject, whose value depends on its type
_STRING_HEADER = struct.Struct(">ii")


class _QuickParser(ParserXDR):
    """Reads a vector of strings in one loop, many times faster than as an object for each."""

    def _parse_vector_value(self, *lists: Any, **named: Any) -> list[_Node]:
        start, read = self.file.tell(), self.file.read
        unpack, is_string = _STRING_HEADER.unpack, RObjectType.CHAR.value
        strings = []
        for _ in range(self.parse_int()):
            header = read(8)
            flags, length = unpack(header) if len(header) == 8 else (0, 0)
            if flags & 0xFFF != is_string:
                self.file.seek(start)
                return super()._parse_vector_value(*lists, **named)
            strings.append(_decode(read(length), flags >> 12) if length >= 0 else None)
        return strings


def _parse(data: bytes) -> _Node:
    if start := re.match(rb"(RDX[23]\n)?X\n", data):  # as R saves by default
        body = memoryview(data)[start.end() :]
        parser = _QuickParser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        return parser.parse_all().object
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the suffix
        return parse_data(data).object


def open_r_data(path: Path, sheet: str | None, expected: Sequence[str]) -> RawTable:
    top = _parse(path.read_bytes())
    objects = _pairs(top) if top.info.type is RObjectType.LIST else {path.stem: top}
    frames = {name: node for name, node in objects.items() if "data.frame" in _classes(node)}
    headers = {name: partial(_names, frame) for name, frame in frames.items()}
    frame = frames[choose(headers, sheet, expected, "data frame")]

    @cache
    def column(position: int) -> pa.ChunkedArray:
        return pa.chunked_array([_vector(frame.value[position])])

    def load(wanted: Sequence[int]) -> Cells:
        columns = [column(position) for position in wanted]
        if len({len(values) for values in columns}) > 1:
            raise refuse("a column is a matrix or a table.", "Save plain columns.")
        return Cells(columns, np.arange(1, len(columns[0]) + 1))

    return RawTable(_names(frame), load)


def _resolved(node: _Node) -> _Node:
    return node.referenced_object or node


def _pairs(node: _Node) -> dict[str, _Node]:
    pairs = {}
    while node is not None and node.info.type is RObjectType.LIST:
        pairs[_text(_resolved(node.tag).value) or ""] = _resolved(node.value[0])
        node = node.value[1]
    return pairs


def _decode(raw: bytes, flags: int) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:  # marked as Latin-1, or unmarked text from R on Windows
        return raw.decode("latin-1" if flags & CharFlags.LATIN1 else "cp1252", "replace")


def _text(node: _Node) -> str | None:
    if node is None or isinstance(node, str):
        return node
    return None if node.value is None else _decode(node.value, node.info.gp)


def _attribute(node: _Node, name: str) -> list[str]:
    found = _pairs(node.attributes).get(name)
    return [] if found is None else [_text(item) or "" for item in found.value]


def _classes(node: _Node) -> list[str]:
    return _attribute(node, "class")


def _names(node: _Node) -> list[str]:
    return _attribute(node, "names")


def _vector(node: _Node) -> pa.Array:
    kind, classes = node.info.type, _classes(node)
    if kind is RObjectType.STR:
        return pa.array([_text(item) for item in node.value], pa.large_string())
    if kind not in (RObjectType.INT, RObjectType.REAL, RObjectType.LGL):
        return pa.nulls(len(node.value))
    values, missing = np.ma.getdata(node.value), np.ma.getmaskarray(node.value)
    if kind is RObjectType.REAL and "integer64" in classes:
        values = values.view(np.int64)
        missing = values == np.iinfo(np.int64).min
    elif kind is RObjectType.REAL:
        missing = np.isnan(values)
    if "factor" in classes:
        levels = pa.array(_attribute(node, "levels"), pa.large_string())
        return pa.DictionaryArray.from_arrays(pa.array(values - 1, mask=missing), levels)
    if "Date" in classes or "POSIXct" in classes:
        seconds = np.where(missing, 0, values).astype(float) * (86400 if "Date" in classes else 1)
        zone = next(iter(_attribute(node, "tzone")), "") or None
        return pa.array(seconds.astype(np.int64), mask=missing).cast(pa.timestamp("s", zone))
    return pa.array(values, mask=missing)
