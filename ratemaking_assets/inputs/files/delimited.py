"""Delimited text: its dialect is detected from a sample, and every row is held to it.

A row with too many or too few fields, an unclosed quote or a second encoding is an error. A file
that is cut inside its last field gets only a notice.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.files import limits
from ratemaking_assets.inputs.files.decoding import as_utf8, blocks
from ratemaking_assets.inputs.files.layout import header_position, is_note, is_total, title_notice
from ratemaking_assets.inputs.raw import RawColumns, RawTable, refuse
from ratemaking_assets.inputs.values.codes import name_key
from ratemaking_assets.study.data import Dialect

_DELIMITERS = ",;\t|"
_SAMPLE_CHARACTERS = 2**20
_SAMPLE_ROWS = 1000
_MAX_RAGGED = 10_000  # rows of the wrong width, after which reading stops
_LONGEST_FIELD = 2**24
_TYPED_BY_HAND = 100  # rows at most


def open_text(
    path: Path, dialect: Dialect, expected: Sequence[str], scratch: Callable[[], Path]
) -> RawTable:
    path, notices = as_utf8(path, dialect.encoding, expected, scratch)
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_FIELD))
    lines = _sample(path)
    if not "".join(lines).strip():
        raise refuse("is empty.", "Export the table again.")
    delimiter = dialect.delimiter or _delimiter(lines, expected, dialect.header_row)
    rows = _split(lines, delimiter)
    position = header_position(rows, expected, dialect.header_row)
    header, body = rows[position], [row for row in rows[position + 1 :] if "".join(row).strip()]
    if len(header) > limits.MAX_COLUMNS:
        raise refuse(f"has more columns than the limit of {limits.MAX_COLUMNS:,}.")
    width = _width(header, body)
    header = [*header, *[""] * width][:width]
    body = [row for row in body if len(row) == width]

    reader = csv.reader(lines, delimiter=delimiter)
    for _ in range(position + 1):
        next(reader)
    start = len("".join(lines[: reader.line_num]).encode())
    with path.open("rb") as file:
        start += 3 * (file.read(3) == "\ufeff".encode())
    if any(f'{delimiter} "' in line for line in lines):
        path, start = _without_padding(path, start, delimiter, scratch() / "unpadded.csv"), 0
    return RawTable(
        header,
        lambda wanted: _load(path, start, position + 2, delimiter, width, wanted),
        laid_out=True,
        sample=[list(column) for column in zip(*body, strict=True)],
        delimiter=delimiter,
        notices=(*notices, *title_notice(rows, position)),
    )


def _sample(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        text = file.read(_SAMPLE_CHARACTERS)
    lines = io.StringIO(text, newline="").readlines()
    if len(text) == _SAMPLE_CHARACTERS and len(lines) > 1:
        lines.pop()
    return lines[:_SAMPLE_ROWS]


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " "))


def _delimiter(lines: Sequence[str], expected: Sequence[str], header_row: int | None) -> str:
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        return declared[1]

    def score(delimiter: str) -> tuple[int, bool, float, int]:
        rows = _split(lines[:200], delimiter)
        position = header_position(rows, expected, min(header_row or 0, len(rows)) or None)
        header, body = rows[position], [row for row in rows[position + 1 :] if row]
        names = len(set(map(name_key, expected)) & set(map(name_key, header)))
        width = _width(header, body)
        fitting = sum(len(row) == width for row in body) / len(body) if body else 0.0
        return names, len(header) > 1, round(fitting, 1), len(header)

    return max(_DELIMITERS, key=score)


def _width(header: Sequence[str], body: Sequence[Sequence[str]]) -> int:
    """The fields in a row, where the header or the rows may end in delimiters of their own."""
    usual = Counter(map(len, body)).most_common(1)[0][0] if body else len(header)
    extra = [*header[usual:], *(c for row in body if len(row) == usual for c in row[len(header) :])]
    return len(header) if "".join(extra).strip() else usual


def _without_padding(path: Path, start: int, delimiter: str, target: Path) -> Path:
    """A copy without spaces between a delimiter and a quote, which Arrow would take as text."""
    with path.open("rb") as raw, target.open("w", encoding="utf-8", newline="") as copy:
        raw.seek(start)
        with io.TextIOWrapper(raw, encoding="utf-8", newline="") as file:
            _check_quotes(path, start, 1, delimiter)
            rows = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
            csv.writer(copy, delimiter=delimiter).writerows(rows)
    return target


def _parse(
    path: Path,
    start: int,
    delimiter: str,
    width: int,
    wanted: Sequence[int],
    ragged: Callable[[pyarrow.csv.InvalidRow], str] | None,
) -> pa.Table:
    names = [str(position) for position in range(width)]
    with pa.OSFile(str(path)) as file:
        file.seek(start)
        return pyarrow.csv.read_csv(
            file,
            # Arrow numbers the ragged rows only when it reads with one thread.
            pyarrow.csv.ReadOptions(column_names=names, use_threads=not ragged, block_size=2**23),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=ragged,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                include_columns=[names[position] for position in wanted],
                check_utf8=False,
            ),
        )


def _load(
    path: Path, start: int, first_row: int, delimiter: str, width: int, wanted: Sequence[int]
) -> RawColumns:
    if start >= path.stat().st_size:
        return RawColumns([pa.chunked_array([], pa.large_string()) for _ in wanted], np.arange(0))
    ragged: dict[int, str] = {}

    def note(row: pyarrow.csv.InvalidRow) -> str:
        ragged[first_row + row.number - 1] = row.text
        return "skip" if len(ragged) < _MAX_RAGGED else "error"

    try:
        table = _parse(path, start, delimiter, width, wanted, None)
    except pa.ArrowInvalid:
        try:
            table = _parse(path, start, delimiter, width, wanted, note)
        except pa.ArrowInvalid as error:
            _check_quotes(path, start, first_row, delimiter)
            _judge_ragged(ragged, np.iinfo(np.int64).max, delimiter, width)
            raise refuse(f"cannot be parsed: {error}.", "Export it again.") from None
    records = table.num_rows + len(ragged)
    if _may_hide_rows(path, start, records):
        _check_quotes(path, start, first_row, delimiter)
    rows = np.arange(first_row, first_row + records)
    rows = np.delete(rows, np.fromiter(ragged, np.int64) - first_row)
    last = 0
    if ragged:
        filled = np.logical_or.reduce([np.asarray(column) != "" for column in table[-50:].columns])
        last = int(rows[-50:][filled].max(initial=0))
    notices = _judge_ragged(ragged, last, delimiter, width)
    # A program ends the last of many rows. A cut inside the last field leaves no other trace.
    if not ragged and records > _TYPED_BY_HAND and not _ends_its_last_line(path):
        remedy = "If the file is truncated, copy or export it again."
        notices = (Problem("the last row has no line end.", remedy, rows=[int(rows[-1])]),)
    return RawColumns(table.columns, rows, notices)


def _ends_its_last_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, io.SEEK_END)
        return file.read() in b"\r\n"


def _may_hide_rows(path: Path, start: int, records: int) -> bool:
    """Whether a field runs over a line end, or the file ends inside quotes."""
    if not any(b'"' in block for block in blocks(path)):
        return False
    feeds = returns = quotes = 0
    tail = b""
    for block in blocks(path):
        tail, start = block[start:], max(start - len(block), 0)
        feeds, quotes = feeds + tail.count(b"\n"), quotes + tail.count(b'"')
        returns += 0 if feeds else tail.count(b"\r")
    lines = (feeds or returns) + (not tail.endswith((b"\n", b"\r")))
    return quotes > 0 and (lines != records or quotes % 2 == 1)


def _check_quotes(path: Path, start: int, first_row: int, delimiter: str) -> None:
    row = first_row
    with path.open("rb") as raw:
        raw.seek(start)
        with io.TextIOWrapper(raw, encoding="utf-8", newline="") as file:
            try:
                for _ in csv.reader(file, delimiter=delimiter, strict=True, skipinitialspace=True):
                    row += 1
            except csv.Error:
                message = "a quotation mark opens a field here and does not close it."
                remedy = "If the file is truncated, export it again. Otherwise remove the mark."
                raise refuse(message, remedy, rows=[row]) from None


def _judge_ragged(
    ragged: dict[int, str], last_row: int, delimiter: str, width: int
) -> tuple[Problem, ...]:
    """Notices of the rows of the wrong width that are not data; an error for any other."""
    notices: list[Problem] = []
    wrong = {}
    for number, text in ragged.items():
        cells = next(csv.reader([text], delimiter=delimiter), [])
        filled = [cell for cell in cells if cell.strip(" \t\x1a")]
        if not filled or re.fullmatch(r"[-+=| ]{3,}", text):  # blank, or a rule under the header
            continue
        if number > last_row and (is_total(filled[0]) or is_note(cells[:1] if notices else cells)):
            notices.append(Problem(f"skipped {text[:60]!r} as a footer.", rows=[number]))
        else:
            wrong[number] = len(cells)
    if not wrong:
        return tuple(notices)
    number, fields = next(iter(wrong.items()))
    message = f"has {fields} fields where the header has {width}."
    if len(wrong) == 1 and number > last_row and fields < width:
        remedy = "This is the last row, so the file looks truncated. Copy or export it again."
        raise refuse(message, remedy, rows=[number])
    remedy = (
        f"Put quotes around a field that contains {delimiter!r}. "
        "If that is not the delimiter, set `delimiter`."
    )
    raise refuse(message, remedy, key="delimiter", rows=list(wrong))
