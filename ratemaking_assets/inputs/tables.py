"""The one reader: a file, folder, glob or query, as typed columns under the caller's names."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.inputs import paths
from ratemaking_assets.inputs.formats import open_file
from ratemaking_assets.inputs.raw import RawTable
from ratemaking_assets.inputs.values import Kind, Parser
from ratemaking_assets.study.data import Dialect, Source

Opened = dict[tuple[object, ...], RawTable]


@dataclass(frozen=True)
class Column:
    """A column to read: its name in the file, how to parse it, and the study key that names it."""

    name: str
    kind: Kind
    key: str = ""
    required: bool = True


@dataclass(frozen=True)
class Table:
    """`values` has the columns that were asked for and found, `source_file` and `source_row`."""

    values: pd.DataFrame
    notices: tuple[Problem, ...] = ()
    original: pd.DataFrame | None = None  # every column as the file has it, row for row
    crs: str | None = None


def read_table(
    source: Path | str | Source,
    columns: Mapping[str, Column],
    *,
    dialect: Dialect | None = None,
    keep_original: bool = False,
    section: str = "",
    opened: Opened | None = None,
) -> Table:
    """Read `columns`, keyed by the names that they get, from every file behind `source`.

    Raises one InputError with all that is wrong. `section` is the study's section, for messages.
    Calls that share a dict as `opened` open a file once.
    """
    dialect = dialect or (source if isinstance(source, Source) else Dialect())
    expected = [column.name for column in columns.values()]
    parts: dict[str, Table] = {}
    problems: list[Problem] = []
    for name, file in _files(source, section):
        try:
            how = (file, dialect.sheet, dialect.encoding, dialect.delimiter, dialect.header_row)
            raw = (opened or {}).get(how) or open_file(file, dialect, expected)
            if opened is not None:
                opened[how] = raw
            part = _read(raw, columns, dialect, keep_original)
            parts[name] = replace(part, notices=tuple(_placed(part.notices, name, section)))
        except InputError as error:
            problems.extend(_placed(error.problems, name, section))
    if problems:
        raise InputError(*problems)
    return _stack(parts)


def _files(source: Path | str | Source, section: str) -> list[tuple[str, Path]]:
    path = source.path if isinstance(source, Source) else Path(source)
    assert path is not None
    files = paths.table_files(path)
    if not files:
        raise paths.no_such_file(path, f"{section}.path" if section else "")
    base = paths.base_folder(path)
    return [(file.relative_to(base).as_posix(), file) for file in files]


def _placed(problems: tuple[Problem, ...], file: str, section: str) -> Iterator[Problem]:
    for problem in problems:
        key = problem.key
        if section and key and "." not in key:
            key = f"{section}.{key}"
        yield replace(problem, file=problem.file or file, key=key)


def _read(
    raw: RawTable, columns: Mapping[str, Column], dialect: Dialect, keep_original: bool
) -> Table:
    problems, found = [], {}
    for label, column in columns.items():
        if column.name in raw.header:
            found[label] = raw.header.index(column.name)
        elif column.required:
            hint = nearest(column.name, raw.header)
            problems.append(Problem("no such column.", hint, column=column.name, key=column.key))
    wanted = list(range(len(raw.header))) if keep_original else sorted(set(found.values()))
    cells = raw.load(wanted)
    loaded = dict(zip(wanted, cells.columns, strict=True))
    parser = Parser(dialect)
    values = {label: parser.parse(loaded[i], columns[label].kind) for label, i in found.items()}
    if problems:
        raise InputError(*problems)
    frame = pd.DataFrame({**values, "source_row": cells.rows.astype(np.int32)}, copy=False)
    original = None
    if keep_original:
        original = pd.DataFrame({raw.header[i]: loaded[i].to_pandas() for i in wanted})
    return Table(frame, tuple(raw.notices), original, raw.crs)


def _stack(parts: Mapping[str, Table]) -> Table:
    """The files' rows one after the other, keeping categorical columns categorical."""
    tables = list(parts.values())
    frames = [table.values for table in tables]
    lengths = [len(frame) for frame in frames]
    values, original = frames[0], tables[0].original
    if len(frames) > 1:
        stacked = {}
        for label in [label for label in values if all(label in frame for frame in frames)]:
            pieces = [frame.pop(label) for frame in frames]
            if isinstance(pieces[0].dtype, pd.CategoricalDtype):
                stacked[label] = pd.api.types.union_categoricals(pieces, sort_categories=True)
            else:
                stacked[label] = pd.concat(pieces, ignore_index=True)
        values = pd.DataFrame(stacked, copy=False)
        if original is not None:
            original = pd.concat([table.original for table in tables], ignore_index=True)
    codes = np.repeat(np.arange(len(frames), dtype=np.int32), lengths)
    values["source_file"] = pd.Categorical.from_codes(codes, pd.Index(list(parts), dtype="str"))
    notices = tuple(notice for table in tables for notice in table.notices)
    return Table(values, notices, original, tables[0].crs)
