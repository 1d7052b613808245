"""What calamine does not tell of a workbook: its epoch, and which cells only look empty."""

import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import reduce
from io import BytesIO
from pathlib import Path
from xml.etree import ElementTree

from ratemaking_assets.inputs.raw import EXCEL_EPOCH

Cell = tuple[int, int]  # row and column, from 0

_MAC_EPOCH = date(1904, 1, 1)
_XLS_GLOBALS = re.compile(rb"\x09\x08[\x08\x10]\x00\x00[\x05\x06]\x05\x00")  # their first record
_XLS_DATE_MODE, _XLS_END = 0x22, 0x0A
_XLSB_PROPERTIES = 153
_NO_RESULT = re.compile(rb"(f>|<f [^>]*/>)\s*(</(\w+:)?c>|<(\w+:)?v ?/>|<(\w+:)?v></)")
_SUM = re.compile(r"(SUM|SUBTOTAL)\(", re.IGNORECASE)
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


@dataclass
class Hidden:
    """The cells of a sheet that calamine gives as empty, or as zero, though they are not."""

    uncalculated: list[Cell] = field(default_factory=list)  # formulas without a saved result
    sums: set[Cell] = field(default_factory=set)  # those of them that add up a range
    errors: list[Cell] = field(default_factory=list)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)  # first and last cells


def column_number(letters: str) -> int:
    """
    >>> column_number("A"), column_number("AB")
    (1, 28)
    """
    return reduce(lambda total, letter: total * 26 + ord(letter) - 64, letters, 0)


def epoch_of(path: Path) -> date:
    """Day 0 of the workbook's serial numbers. Excel for the Mac long counted from 1904."""
    if not _is_zip(path):
        return _MAC_EPOCH if _xls_is_1904(path.read_bytes()) else EXCEL_EPOCH
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if "xl/workbook.bin" in names:
            return _MAC_EPOCH if _xlsb_is_1904(archive.read("xl/workbook.bin")) else EXCEL_EPOCH
        if "content.xml" in names:
            own = re.search(rb'null-date [^>]*date-value="([\d-]{10})', archive.read("content.xml"))
            return date.fromisoformat(own[1].decode()) if own else EXCEL_EPOCH
        book = _part(archive, "xl/workbook.xml")
        return _MAC_EPOCH if re.search(rb"""date1904=["'](1|true)""", book) else EXCEL_EPOCH


def _is_zip(path: Path) -> bool:
    """By its start, since an .xls can hold a zipped theme near its end."""
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    """A part of an .xlsx file, or nothing. Programs differ in their names' case and slashes."""
    names = {found.replace("\\", "/").lower(): found for found in archive.namelist()}
    return archive.read(names[name.lower()]) if name.lower() in names else b""


def _xls_is_1904(data: bytes) -> bool:
    start = _XLS_GLOBALS.search(data)
    at = start.start() if start else len(data)
    while at + 6 <= len(data):
        record, size, value = struct.unpack_from("<HHH", data, at)
        if record in (_XLS_DATE_MODE, _XLS_END):
            return bool(record == _XLS_DATE_MODE and value == 1)
        at += 4 + size
    return False


def _xlsb_is_1904(data: bytes) -> bool:
    stream = BytesIO(data)

    def number() -> int:
        """Seven bits to a byte, the lowest first. The eighth says that more follow."""
        byte = stream.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * number()

    while stream.tell() < len(data):
        record, content = number(), stream.read(number())
        if record == _XLSB_PROPERTIES:
            return bool(content[0] & 1)
    return False


def hidden_cells(path: Path, sheet: int) -> Hidden:
    """Those of the sheet at that position in an .xlsx or .ods file; merged cells only in .ods."""
    if _is_zip(path):
        with zipfile.ZipFile(path) as archive:
            if _part(archive, "xl/workbook.xml"):
                return _hidden_in_xlsx(archive, sheet)
            if "content.xml" in archive.namelist():
                return _hidden_in_ods(archive.read("content.xml"), sheet)
    return Hidden()


def _sheet_xml(archive: zipfile.ZipFile, sheet: int) -> bytes:
    book = ElementTree.fromstring(_part(archive, "xl/workbook.xml"))
    entry = book.findall("{*}sheets/{*}sheet")[sheet]
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(_part(archive, "xl/_rels/workbook.xml.rels"))
    target = next(e.get("Target", "") for e in links if e.get("Id") == link)
    return _part(archive, f"xl/{target.removeprefix('/').removeprefix('xl/')}")


def _xlsx_cells(xml: bytes) -> Iterator[tuple[Cell, ElementTree.Element]]:
    """Each cell with its place. One that does not state it follows the last."""
    row = 0
    for _, element in ElementTree.iterparse(BytesIO(xml)):
        if element.tag.endswith("}row"):
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
                yield (row - 1, column - 1), cell
            element.clear()


def _hidden_in_xlsx(archive: zipfile.ZipFile, sheet: int) -> Hidden:
    xml, hidden = _sheet_xml(archive, sheet), Hidden()
    has_formulas = b"</f>" in xml or b":f>" in xml
    # XlsxWriter saves 0 as the result of every formula, and asks Excel to calculate on opening.
    to_calculate = has_formulas and b'fullCalcOnLoad="1"' in _part(archive, "xl/workbook.xml")
    if not (to_calculate or b't="e"' in xml or (has_formulas and _NO_RESULT.search(xml))):
        return hidden  # most sheets are spared a second parse
    zeros, calculated = [], set()
    for place, cell in _xlsx_cells(xml):
        kind, result = cell.get("t"), cell.findtext("{*}v")
        if kind == "e":
            hidden.errors.append(place)
        elif cell.find("{*}f") is None or kind == "inlineStr":
            continue
        elif result is None or (result == "" and kind != "str"):  # text may be empty
            hidden.uncalculated.append(place)
            if _SUM.match(cell.findtext("{*}f") or ""):
                hidden.sums.add(place)
        elif result == "0":
            zeros.append(place)
        else:
            calculated.add(place[1])
    if to_calculate:
        hidden.uncalculated += [place for place in zeros if place[1] not in calculated]
    return hidden


def _hidden_in_ods(xml: bytes, sheet: int) -> Hidden:
    hidden = Hidden()
    if b"-spanned=" not in xml and b":formula=" not in xml:
        return hidden

    def count(element: ElementTree.Element, name: str) -> int:
        return int(element.get(f"{_ODS_TABLE}number-{name}", 1))

    table = list(ElementTree.fromstring(xml).iter(f"{_ODS_TABLE}table"))[sheet]
    row = 0
    for cells in table.iter(f"{_ODS_TABLE}table-row"):
        column = 0
        for cell in cells:
            last = (
                row + count(cell, "rows-spanned") - 1,
                column + count(cell, "columns-spanned") - 1,
            )
            if last != (row, column):
                hidden.merged.append(((row, column), last))
            has_result = f"{_ODS_OFFICE}value-type" in cell.attrib or len(cell)
            if f"{_ODS_TABLE}formula" in cell.attrib and not has_result:
                hidden.uncalculated.append((row, column))
            column += count(cell, "columns-repeated")
        row += count(cells, "rows-repeated")
    return hidden
