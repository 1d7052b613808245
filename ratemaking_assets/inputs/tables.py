"""The one reader: a file, folder, glob, query or frame, as typed columns under new names."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.display import Shown
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.inputs.files import paths
from ratemaking_assets.inputs.files.formats import Opener, readable
from ratemaking_assets.inputs.files.layout import trim
from ratemaking_assets.inputs.files.shape_column import find_shapes, parse_shapes
from ratemaking_assets.inputs.raw import (
    MIXED,
    RawColumns,
    RawTable,
    as_text,
    from_frame,
    listed,
    refuse,
)
from ratemaking_assets.inputs.values.choice import RowChoice, parse_chosen
from ratemaking_assets.inputs.values.codes import name_key, tidy
from ratemaking_assets.inputs.values.conversion import Kind, Parser
from ratemaking_assets.study.data import Dialect, Source

_QUANTITIES = ("number", "count")


@dataclass(frozen=True)
class Column:
    """A column to read.

    Attributes:
        name: Its name in the file.
        kind: How to parse it, such as "number", "date", "level" or "code".
        key: The study key that names it, for messages.
        required: Whether its absence is an error.
    """

    name: str
    kind: Kind
    key: str = ""
    required: bool = True


@dataclass(frozen=True)
class Table(Shown):
    """`values` has the columns that were asked for and found, `source_file` and `source_row`."""

    values: pd.DataFrame
    notices: tuple[Problem, ...] = ()
    original: pd.DataFrame | None = None  # every column as the file has it, row for row
    crs: str | None = None  # of the column `geometry` of `values`, which is well-known binary
    header: tuple[str, ...] = ()


def read_table(
    source: Path | str | Source | pd.DataFrame,
    columns: Mapping[str, Column],
    *,
    dialect: Dialect | None = None,
    keep_original: bool = False,
    geometry: bool = False,
    shape_column: bool = True,
    section: str = "",
    opener: Opener | None = None,
    choice: RowChoice | None = None,
) -> Table:
    """Read typed columns from every file behind `source`.

    Raises one InputError with all that is wrong. `source_row` counts as the user's editor does:
    from the top of a text file or a sheet, and from the first record in other formats.

    Args:
        source: A file, folder or glob, a section of a study, or a DataFrame.
        columns: What to read, by the name that it gets.
        dialect: How the file is written, where that cannot be detected.
        keep_original: Whether to keep every column as the file has it, too.
        geometry: Whether to read the shapes, if there are any.
        shape_column: Whether a plain table's well-known text counts as shapes.
        section: The study's section, for messages.
        opener: Shares opened files between calls.
        choice: Which rows will be used, by columns that must come first in `columns`.

    Returns:
        A table whose `values` have those columns, `source_file` and `source_row`, and its
        `notices`.
    """
    dialect = dialect or (source if isinstance(source, Source) else Dialect())
    expected = [column.name for column in columns.values()]
    parts: dict[str, Table] = {}
    headers: dict[str, list[str]] = {}
    problems: list[Problem] = []
    with nullcontext(opener) if opener else Opener() as files:
        for name, open_table in tables_in(source, dialect, expected, files, section).items():
            try:
                raw = open_table()
                headers[name] = raw.header
                with_shapes = geometry and (shape_column or raw.geometry is not None)
                part = _read(raw, columns, dialect, keep_original, with_shapes, choice)
                parts[name] = replace(part, notices=placed(part.notices, name, section))
            except InputError as error:
                problems.extend(placed(error.problems, name, section))
    differences = _differences(headers)
    if len({part.crs for part in parts.values()}) > 1:
        message = f"{listed(list(parts))} are not all in one coordinate system."
        problems.append(Problem(message, "Save them in one.", key=f"{section}.path"))
    if problems:
        needed = set(map(name_key, expected))
        raise InputError(*problems, *(d for d in differences if name_key(d.column) in needed))
    if not any(len(part.values) for part in parts.values()):
        empty = Problem("has a header and no rows.", "Export the table again, with its rows.")
        raise InputError(*(placed([empty], name, section)[0] for name in parts))
    return _stack(parts, differences)


def tables_in(
    source: Path | str | Source | pd.DataFrame,
    dialect: Dialect,
    expected: Sequence[str],
    opener: Opener,
    section: str = "",
) -> dict[str, Callable[[], RawTable]]:
    """A way to open each table behind `source`, by its name."""
    if isinstance(source, pd.DataFrame):
        return {"the table": partial(from_frame, source)}
    if isinstance(source, Source) and source.frame is not None:
        return {f"the {section} table": partial(from_frame, _with_index(source.frame))}
    if isinstance(source, Source) and source.query is not None:
        from ratemaking_assets.inputs.files.database import run_query

        name = f"{section} query".strip()
        return {name: partial(run_query, source.query, source.url_env or "")}
    path = Path(str(source.path if isinstance(source, Source) else source))
    files, base = paths.table_files(path), paths.base_folder(path)
    if not files:
        raise paths.no_such_file(path, f"{section}.path" if section else "")
    return {
        file.relative_to(base).as_posix(): partial(opener.open, file, dialect, expected)
        for file in files
    }


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with each named level of its index as a column."""
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(named) if named else frame


def placed(problems: Iterable[Problem], file: str, section: str) -> tuple[Problem, ...]:
    """`problems` with their file, and with their keys in the study's `section`."""
    return tuple(
        replace(
            problem,
            file=problem.file or file,
            key=f"{section}.{problem.key}"
            if section and problem.key and "." not in problem.key
            else problem.key,
        )
        for problem in problems
    )


def _position(header: Sequence[str], column: Column) -> int | None:
    found: list[int] = []
    keys: list[Callable[[str], str]] = [str, name_key, lambda name: name_key(name).replace("_", "")]
    for key in keys:
        found = found or [i for i, name in enumerate(header) if key(name) == key(column.name)]
    if len(found) > 1:
        raise refuse(f"{len(found)} columns have this name.", "Rename all but one in the file.")
    if not found and column.required:
        raise refuse("no such column.", nearest(column.name, filter(None, map(tidy, header))))
    return found[0] if found else None


def load(
    raw: RawTable, wanted: Sequence[int], quantities: Sequence[int], parser: Parser
) -> RawColumns:
    """The columns at `wanted`, in order, without the rows that are not data."""

    def numbers(column: pa.ChunkedArray) -> Floats | None:
        try:
            return parser.numbers(column)
        except InputError:
            return None

    # The label of a totals row is at its start, which need not be a column that is wanted.
    extra = range(min(len(raw.header), 3 if raw.laid_out else not wanted))
    positions = sorted({*wanted, *extra})
    with readable():
        cells = raw.load(positions)
    if raw.laid_out:
        cells = trim(cells, [positions.index(i) for i in quantities], numbers)
    return replace(cells, columns=[cells.columns[positions.index(i)] for i in wanted])


def _read(
    raw: RawTable,
    columns: Mapping[str, Column],
    dialect: Dialect,
    keep_original: bool,
    geometry: bool,
    choice: RowChoice | None,
) -> Table:
    problems: list[Problem] = []
    found: dict[str, int] = {}
    for label, column in columns.items():
        try:
            if (position := _position(raw.header, column)) is not None:
                found[label] = position
        except InputError as error:
            problems += _in_column(error.problems, column, np.arange(0))
    if choice and not set(choice.by) <= set(found):  # any other fault may be in a row left out
        raise InputError(*problems)
    with readable():
        shapes_at = find_shapes(raw) if geometry and raw.geometry is None else raw.geometry
    shapes = [shapes_at] if geometry and shapes_at is not None else []
    wanted = sorted({*found.values(), *shapes, *(range(len(raw.header)) if keep_original else ())})
    quantities = [i for label, i in found.items() if columns[label].kind in _QUANTITIES]
    parser = Parser(dialect, raw)
    try:
        cells = load(raw, wanted, quantities, parser)
    except InputError as error:
        raise InputError(*problems, *error.problems) from None
    loaded = dict(zip(wanted, cells.columns, strict=True))
    original = _original(raw.header, cells.columns) if keep_original else None
    cells.columns.clear()  # so that each column is freed once it is parsed
    values, crs = {}, None
    if shapes and raw.geometry is None:
        binary, crs = parse_shapes(loaded[shapes[0]], cells.rows)
        values["geometry"] = pd.Series(binary, dtype=object)
    elif shapes:
        values["geometry"], crs = pd.Series(loaded[shapes[0]].to_pylist(), dtype=object), raw.crs
    notices = [*raw.notices, *cells.notices]
    chosen = np.ones(len(cells.rows), dtype=bool)
    for label in list(found):
        column, position = columns[label], found.pop(label)
        column_cells = loaded[position] if position in found.values() else loaded.pop(position)
        try:
            flaws = _flaws(raw, position, column, np.where(chosen, cells.rows, 0))
            counted = choice is not None and label in choice.counted
            values[label] = parse_chosen(parser, column_cells, column.kind, chosen, counted=counted)
            if choice and values.keys() == set(choice.by):
                chosen = choice.matches(pd.DataFrame(values))
            notices += _in_column([*flaws, *parser.notices], column, cells.rows)
        except InputError as error:
            problems += _in_column(error.problems, column, cells.rows)
    if problems:
        raise InputError(*problems)
    frame = pd.DataFrame({**values, "source_row": cells.rows.astype(np.int32)}, copy=False)
    if not len(frame):
        notices.append(Problem("has a header and no rows.", "Check that it is meant to be empty."))
    return Table(frame, tuple(notices), original, crs, tuple(raw.header))


def _in_column(problems: Iterable[Problem], column: Column, rows: np.ndarray) -> list[Problem]:
    """`problems` with their column, and with the file's `rows` in place of positions."""
    return [
        replace(
            problem,
            column=column.name,
            key=problem.key or column.key,
            rows=rows[np.asarray(problem.rows, dtype=int)].tolist(),
        )
        for problem in problems
    ]


def _flaws(raw: RawTable, position: int, column: Column, rows: np.ndarray) -> list[Problem]:
    """Notices of a column's flaws among the `rows` that are data. Raises one that stops it."""
    notices = []
    for flaw in raw.flaws:
        if flaw.position == position and len(at := np.flatnonzero(np.isin(rows, flaw.rows))):
            problem = Problem(flaw.message, flaw.remedy, rows=at.tolist())
            if flaw.stops == "all" or (flaw.stops == "quantities" and column.kind in _QUANTITIES):
                raise InputError(problem)
            notices.append(problem)
    return notices


def _original(header: Sequence[str], columns: Sequence[pa.ChunkedArray]) -> pd.DataFrame:
    def whole_with_gaps(kind: pa.DataType) -> object:
        return pd.ArrowDtype(kind) if pa.types.is_integer(kind) else None

    def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_dictionary(column.type):
            return column.cast(column.type.value_type)
        return as_text(column) if column.type == MIXED else column

    series = [
        column.to_pandas(types_mapper=whole_with_gaps if column.null_count else None)
        for column in map(plain, columns)
    ]
    names: list[str] = []
    for name in header:  # a repeated name gets a number, as in pandas
        names.append(name if name not in names else f"{name}.{len(names)}")
    return pd.DataFrame(dict(zip(names, series, strict=True)), copy=False)


def _differences(headers: Mapping[str, Sequence[str]]) -> list[Problem]:
    """A notice of each column that only some of the files have."""
    keys = {file: set(map(name_key, header)) for file, header in headers.items()}
    names = {name_key(name): tidy(name) for header in headers.values() for name in header}
    notices = []
    for key, name in names.items():
        lacking = [file for file in headers if key not in keys[file]]
        if key and lacking:
            having = [file for file in headers if key in keys[file]]
            message = f"is in {listed(having)} but not in {listed(lacking)}."
            remedy = "If it was renamed, give it one name in every file."
            notices.append(Problem(message, remedy, column=name))
    return notices


def _stack(parts: Mapping[str, Table], differences: Sequence[Problem]) -> Table:
    """The files' rows one after the other, keeping categorical columns categorical."""
    notices = (*(notice for table in parts.values() for notice in table.notices), *differences)
    codes = np.repeat(np.arange(len(parts)), [len(table.values) for table in parts.values()])
    tables = [table for table in parts.values() if len(table.values)]
    values, original = tables[0].values, tables[0].original
    if len(tables) > 1:
        stacked = {}
        for label in [label for label in values if all(label in t.values for t in tables)]:
            pieces = [table.values.pop(label) for table in tables]
            if isinstance(pieces[0].dtype, pd.CategoricalDtype):
                stacked[label] = pd.api.types.union_categoricals(pieces, sort_categories=True)
                continue
            if len({piece.dtype.kind for piece in pieces}) > 1:  # years here and dates there
                pieces = [p.dt.year if p.dtype.kind == "M" else p for p in pieces]
            stacked[label] = pd.concat(pieces, ignore_index=True)
        values = pd.DataFrame(stacked, copy=False)
        if original is not None:
            original = pd.concat([table.original for table in tables], ignore_index=True)
    values["source_file"] = pd.Categorical.from_codes(codes, pd.Index(list(parts), dtype="str"))
    return replace(tables[0], values=values, notices=notices, original=original)
