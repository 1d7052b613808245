"""What surrounds a table in a text file or a sheet: titles, blank rows, totals and notes."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.raw import MIXED, RawColumns, as_text, counted, refuse
from ratemaking_assets.inputs.values.codes import name_key

HEADER_WITHIN = 100  # rows from the top
_FOOTER_WITHIN = 10  # rows from the end, blank ones aside

_TOTAL = re.compile(
    r"\W*((grand|overall|column) )?"
    r"(tota+l[se]?|totaux|totalt|sum|summe|summa|som|somme|suma|gesamt\w*|insgesamt|razem|celkem)"
    r"(\W*|:? [\W\w]*)",
    re.IGNORECASE,
)
_WORDY = re.compile(r"[^\W\d]")


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text.strip()))


def is_note(cells: Sequence[str]) -> bool:
    """Whether a row is a line of prose, such as "Source: claims system" or "(12 rows)"."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if len(filled) != 1 or not cells[0].strip():
        return False
    return bool(re.search(r"[^\W\d]{3}\S* |\s[^\W\d]{3}|^[#*]|^[-=_]{3}", filled[0]))


def header_position(
    rows: Sequence[Sequence[str]], expected: Sequence[str], header_row: int | None
) -> int:
    """The first row with the most of the expected names, and after that with the most words."""
    if header_row is not None:
        if header_row > len(rows):
            raise refuse(
                f"has no row {header_row}.", "Correct or remove the key.", key="header_row"
            )
        return header_row - 1
    wanted = set(map(name_key, expected))

    def score(position: int) -> tuple[int, int, bool]:
        row = rows[position]
        words = sum(bool(_WORDY.search(cell)) for cell in row)
        unnamed_index = words > 1 and not row[0].strip()  # as R and pandas write it
        return len(wanted & set(map(name_key, row))), words + unnamed_index, any(row)

    return max(range(min(len(rows), HEADER_WITHIN)), key=score)


def title_notice(rows: Sequence[Sequence[str]], position: int) -> list[Problem]:
    """A notice of the rows above the header, unless they are blank or name the delimiter."""
    skipped = [
        number
        for number, row in enumerate(rows[:position], 1)
        if "".join(row).strip() and not row[0].lower().startswith("sep=")
    ]
    message = f"skipped as a title, since the column names are in row {position + 1}."
    remedy = "If they are not, set `header_row`."
    return [Problem(message, remedy, key="header_row", rows=skipped)] if skipped else []


def _blank(column: pa.ChunkedArray) -> Bools:
    if column.type == MIXED or pa.types.is_large_string(column.type) or column.type == pa.string():
        text = as_text(column)
        empty = pc.or_(pc.equal(pc.binary_length(text), 0), pc.utf8_is_space(text))
        return np.asarray(empty.fill_null(True).to_numpy())
    return np.asarray(column.is_null(nan_is_null=True).to_numpy())


def trim(
    cells: RawColumns,
    quantities: Sequence[int],
    numbers: Callable[[pa.ChunkedArray], Floats | None],
) -> RawColumns:
    """`cells` without blank rows, nor totals and notes at the end.

    `quantities` are the positions of the columns that a totals row could add up, and `numbers`
    parses one, giving None if it cannot.
    """
    keep = ~_blank(cells.columns[0])
    for column in cells.columns[1:]:
        if not keep.all():
            keep[~keep] = ~_blank(column.filter(~keep))
    notices = list(cells.notices)
    inner = cells.rows[~keep & (cells.rows < cells.rows[keep].max(initial=0))]
    if len(inner):
        notices.append(Problem(f"skipped {counted(len(inner), 'blank row')}.", rows=inner.tolist()))
    for last in np.flatnonzero(keep)[::-1][:_FOOTER_WITHIN]:
        above = keep.copy()
        above[last] = False
        footer = _footer(cells, int(last), above, quantities, numbers)
        if footer is None:
            break
        keep = above
        notices.append(Problem(footer, rows=[int(cells.rows[last])]))
    columns = cells.columns if keep.all() else [column.filter(keep) for column in cells.columns]
    return RawColumns(columns, cells.rows[keep], tuple(notices))


def _footer(
    cells: RawColumns,
    last: int,
    above: Bools,
    quantities: Sequence[int],
    numbers: Callable[[pa.ChunkedArray], Floats | None],
) -> str | None:
    """What to say of the last row if it is not data."""
    row = [as_text(column.slice(last, 1))[0].as_py() or "" for column in cells.columns]
    if not above.any():
        return None
    if len(row) > 2 and is_note(row):
        return f"skipped {row[0][:60]!r} as a note below the table."
    label = next((i for i, cell in enumerate(row) if is_total(cell)), None)
    if label is not None:
        same = pc.sum(pc.equal(as_text(cells.columns[label]), row[label])).as_py()
        label = label if same == 1 else None  # a level may be called "Total"
    empty = (column for column, cell in zip(cells.columns, row, strict=True) if not cell.strip())
    gaps = any(not _blank(column)[above].all() for column in empty)
    described = any(cell.strip() for i, cell in enumerate(row) if i not in (*quantities, label))
    if label is None and (described or not gaps):
        return None
    adds_up = []
    for position in quantities:
        if position != label and row[position].strip():
            column = cells.columns[position]
            values = numbers(
                pa.chunked_array([*column.filter(above).chunks, *column.slice(last, 1).chunks])
            )
            if values is not None and np.count_nonzero(np.nan_to_num(values[:-1])) > 1:
                adds_up.append(np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3))
    if any(adds_up):
        return "skipped as a row of totals."
    if label is None or (described and not gaps):
        return None
    doubt = " It is not the sum of the rows above: check that none are missing." if adds_up else ""
    return f"skipped as a row of totals.{doubt}"
