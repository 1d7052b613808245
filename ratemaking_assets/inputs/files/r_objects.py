"""The objects in an R file, as `rdata` parses them, and their attributes and strings."""

import re
import struct
import warnings
from typing import Any

from rdata.parser import CharFlags, RObjectType, parse_data

Node = Any  # rdata's RObject, whose value depends on its type
Strings = list[str | None]

_BINARY = re.compile(rb"(RDX[23]\n)?X\n")  # as R saves by default
# As "R Internals" lays them out: the type of a vector of strings, its length, and a string's type.
_STRING_VECTOR = re.compile(rb"\x10(?=(\x00...|[\x01-\x0f]...)\x00..\x09)", re.DOTALL)
_STRING_HEADER = struct.Struct(">ii")  # flags, and the length in bytes or -1 for NA
_LONG = 200  # strings; other bytes do not pass for so many in a row


class RFile:
    """The parsed content of a file. `top` is its one object, or a pairlist of them.

    `rdata` makes an object of every string, which is thirty times slower than reading them in one
    loop. So long vectors of strings are lifted out first, each leaving a ticket in its place.
    """

    def __init__(self, data: bytes) -> None:
        self._lifted: dict[bytes, Strings] = {}
        if _BINARY.match(data):
            data = self._lift_strings(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the suffix
            self.top: Node = parse_data(data).object

    def strings(self, node: Node) -> Strings:
        """The content of a vector of strings."""
        if len(node.value) == 1 and node.value[0].value in self._lifted:
            return self._lifted[node.value[0].value]
        return [_text(item) for item in node.value]

    def attribute(self, node: Node, name: str) -> list[str]:
        """An attribute that is text, such as "class" or "names"; empty if there is none."""
        found = pairs(node.attributes).get(name)
        if found is None or found.info.type is not RObjectType.STR:
            return []
        return [text or "" for text in self.strings(found)]

    def _lift_strings(self, data: bytes) -> bytes:
        pieces: list[bytes | memoryview] = []
        copied = searched = 0
        while vector := _STRING_VECTOR.search(data, searched):
            searched, length = vector.end(), int.from_bytes(vector[1], "big")
            if length >= _LONG and (read := _read_strings(data, searched + 4, length)):
                ticket = b"\0%d" % len(self._lifted)  # no string of R's holds a NUL
                header = struct.pack(">iii", 1, RObjectType.CHAR.value, len(ticket))
                pieces += [memoryview(data)[copied:searched], header, ticket]
                self._lifted[ticket], copied = read
                searched = copied
        return b"".join([*pieces, memoryview(data)[copied:]]) if pieces else data


def _read_strings(data: bytes, at: int, length: int) -> tuple[Strings, int] | None:
    """The `length` strings from `at` on, and where they end; None if other things are there."""
    strings: Strings = []
    unpack, is_string, last = _STRING_HEADER.unpack_from, RObjectType.CHAR.value, len(data) - 8
    for _ in range(length):
        flags, size = unpack(data, at) if at <= last else (0, 0)
        if flags & 0xFFF != is_string or not -1 <= size <= last - at:
            return None
        at += 8
        if size < 0:
            strings.append(None)
        else:
            strings.append(_decode(data[at : at + size], flags >> 12))
            at += size
    return strings, at


def _decode(raw: bytes, flags: int) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:  # marked as Latin-1, or unmarked text from R on Windows
        return raw.decode("latin-1" if flags & CharFlags.LATIN1 else "cp1252", "replace")


def _text(node: Node) -> str | None:
    return None if node.value is None else _decode(node.value, node.info.gp)


def _resolved(node: Node) -> Node:
    return node.referenced_object or node


def pairs(node: Node) -> dict[str, Node]:
    """The items of a pairlist, by name."""
    items = {}
    while node is not None and node.info.type is RObjectType.LIST:
        items[_text(_resolved(node.tag).value) or ""] = _resolved(node.value[0])
        node = node.value[1]
    return items
