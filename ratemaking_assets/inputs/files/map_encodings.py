"""The encoding of a map's text, which GDAL takes on trust where it looks at all."""

import codecs
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.files import paths
from ratemaking_assets.inputs.files.decoding import as_utf8

Scratch = Callable[[], Path]
Fields = dict[str, list[Any]]  # the values of each attribute, feature by feature

BYTE_FOR_BYTE = "ISO-8859-1"  # any bytes can be read in this, and be had back
_XML_ENCODING = re.compile(rb"""\A(\s*<\?xml[^>]*?encoding\s*=\s*["'])([\w.-]+)""")


def document_as_utf8(
    path: Path, encoding: str | None, expected: Sequence[str], scratch: Scratch
) -> tuple[Path, list[Problem]]:
    """A JSON or XML file, or a copy of it in UTF-8, and a notice if a code page was inferred."""
    with path.open("rb") as file:
        declared = _XML_ENCODING.match(file.read(200))
    encoding = encoding or (declared[2].decode() if declared else None)
    recoded, notices = as_utf8(path, encoding, expected, scratch)
    if recoded == path:
        return path, notices
    copy = scratch() / path.name
    copy.write_bytes(_XML_ENCODING.sub(rb"\1UTF-8", recoded.read_bytes()))
    return copy, notices


def is_in_named_code_page(path: Path, texts: Sequence[bytes]) -> bool:
    """Whether the map names its code page, and its accented `texts` are not UTF-8 after all."""
    return _as_utf8(texts) is None and _names_code_page(path)


def _language_byte(dbf: Path) -> int:
    with dbf.open("rb") as file:
        return file.read(30)[29]


def accented_texts(fields: Fields) -> list[bytes]:
    """The distinct names and values that are not ASCII, as the bytes that the file has."""
    texts = [*fields, *(value for column in fields.values() for value in column)]
    accented = (text for text in texts if isinstance(text, str) and not text.isascii())
    return [text.encode(BYTE_FOR_BYTE) for text in dict.fromkeys(accented)]


def _as_utf8(texts: Sequence[bytes]) -> list[str] | None:
    """`texts` decoded, if they are UTF-8. A field of fixed width may end inside a character."""
    decoder = codecs.getincrementaldecoder("utf-8")
    try:
        readings = [decoder().decode(text, final=False) for text in texts]
    except UnicodeDecodeError:
        return None
    # A last accent in a code page looks like such a cut, so one character must be whole.
    return None if all(reading.isascii() for reading in readings) else readings


def _names_code_page(path: Path) -> bool:
    """Whether a shapefile says which code page it is in, by its .cpg or by a byte of its .dbf."""
    beside = {file.suffix.lower(): file for file in paths.input_files(path)}
    if ".cpg" in beside and (declared := beside[".cpg"].read_bytes().strip()):
        return b"UTF" not in declared.upper()
    unknown, whichever_windows_had = 0, 87
    return ".dbf" in beside and _language_byte(beside[".dbf"]) not in (
        unknown,
        whichever_windows_had,
    )


def decoded(
    fields: Fields, texts: Sequence[bytes], expected: Sequence[str], scratch: Scratch
) -> tuple[Fields, list[Problem]]:
    """`fields` with their accented `texts` in the encoding that a text file of them would have."""
    notices: list[Problem] = []
    if (readings := _as_utf8(texts)) is None:
        listing = scratch() / "texts.txt"
        listing.write_bytes(b"\n\x1f".join(texts))
        listing, notices = as_utf8(listing, None, expected, scratch)
        readings = listing.read_bytes().decode().split("\n\x1f")
    right = {
        text.decode(BYTE_FOR_BYTE): reading for text, reading in zip(texts, readings, strict=True)
    }
    readable = {
        right.get(name, name): [right.get(v, v) if isinstance(v, str) else v for v in column]
        for name, column in fields.items()
    }
    return readable, notices
