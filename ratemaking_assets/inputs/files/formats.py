"""Opening a file of any supported format, known by its first bytes or else by its suffix."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs.files import limits, paths
from ratemaking_assets.inputs.files.delimited import open_text
from ratemaking_assets.inputs.files.geographic import is_map, open_geographic
from ratemaking_assets.inputs.files.packing import ZIP_MARK, first_bytes, unpack
from ratemaking_assets.inputs.raw import (
    RawColumns,
    RawTable,
    refuse,
)
from ratemaking_assets.study.data import Dialect


class Opener(ExitStack):
    """Opens each file once. Its unpacked and re-encoded copies last until the block ends."""

    def __init__(self) -> None:
        super().__init__()
        self._r_tables: dict[tuple[Path, str | None], RawTable] = {}

    def scratch(self) -> Path:
        return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="ratemaking-")))

    def open(self, file: Path, dialect: Dialect, expected: Sequence[str]) -> RawTable:
        """The table in `file`. The names of the `expected` columns help to find it."""
        known = self._r_tables.get((file, dialect.sheet))
        if known and set(expected) <= set(known.header):
            return known
        with readable():
            path, sheet = unpack(file, dialect.sheet, self.scratch)
            if path != file:  # a workbook or an R file is itself packed
                path, sheet = unpack(path, sheet, self.scratch)
            if path.is_file() and not first_bytes(path):
                raise refuse("is empty.", "Export the table again.")
            if is_map(path):
                chosen = dialect.model_copy(update={"sheet": sheet})
                return open_geographic(path, chosen, expected, self.scratch)
            head, suffix = first_bytes(path), path.suffix.lower()
            if head.startswith(b"PAR1\x15") or suffix in paths.PARQUET:
                return _open_parquet(path)
            if head.startswith((ZIP_MARK, b"\xd0\xcf\x11\xe0")):
                from ratemaking_assets.inputs.files.workbooks import open_workbook

                return open_workbook(path, dialect.model_copy(update={"sheet": sheet}), expected)
            if suffix in paths.R_DATA:
                from ratemaking_assets.inputs.files.r_data import open_r_data

                self._r_tables[file, dialect.sheet] = open_r_data(path, sheet, expected)
                return self._r_tables[file, dialect.sheet]
            if suffix in paths.STATISTICAL:
                from ratemaking_assets.inputs.files.statistical import open_statistical

                return open_statistical(path, dialect.encoding)
            return open_text(path, dialect, expected, self.scratch)


@contextmanager
def readable() -> Iterator[None]:
    """Turn whatever a parser raises on a bad file into a message."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except PermissionError:
        raise refuse("cannot be opened.", "Close it elsewhere, or check its permissions.") from None
    except Exception as error:
        cause = str(error).strip().split("\n")[0][:200].rstrip(".") or type(error).__name__
        message = f"cannot be read, and may be truncated or damaged: {cause}."
        raise refuse(message, "Copy or export it again.") from error


def _open_parquet(path: Path) -> RawTable:
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(path)
    schema = metadata.schema.to_arrow_schema()
    if metadata.num_rows > limits.MAX_ROWS:
        raise refuse(f"has more rows than the limit of {limits.MAX_ROWS:,}.", "Aggregate it first.")

    # Text that takes so little room has few distinct values, and is quicker to read as codes.
    chunks = metadata.row_group(0).to_dict()["columns"] if metadata.num_row_groups else []
    repetitive = [
        chunk["path_in_schema"]
        for chunk in chunks
        if chunk["physical_type"] == "BYTE_ARRAY"
        and chunk["path_in_schema"] in schema.names
        and chunk["total_uncompressed_size"] < 3 * chunk["num_values"]
    ]

    def load(wanted: Sequence[int]) -> RawColumns:
        with pq.ParquetFile(path, read_dictionary=repetitive) as file:
            table = file.read([schema.names[position] for position in wanted])
        columns = [_stored(column) for column in table.columns]
        return RawColumns(columns, np.arange(1, metadata.num_rows + 1))

    table = RawTable(schema.names, load)
    geo = json.loads((metadata.metadata or {}).get(b"geo", "null"))
    if not geo:
        return table
    name = geo["primary_column"]
    if geo["columns"][name]["encoding"] != "WKB":
        raise refuse("its geometry is not well-known binary.", 'Save it with encoding "WKB".')
    crs = geo["columns"][name].get("crs", "OGC:CRS84")
    crs = json.dumps(crs) if isinstance(crs, dict) else crs
    return replace(table, geometry=schema.names.index(name), crs=crs)


def _stored(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if isinstance(column.type, pa.BaseExtensionType) and "wkb" in column.type.extension_name:
        return pa.chunked_array([c.storage for c in column.chunks], column.type.storage_type)
    return column
