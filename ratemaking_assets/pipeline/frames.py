"""Tables in the store: Parquet or GeoParquet, read back as one frame however many files."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

_PREVIEW_ROWS = 5
_CELL_WIDTH = 60


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """`table` renumbered from 0, each categorical holding only its own levels, sorted."""
    table = table.reset_index(drop=True)
    for name in table.select_dtypes("category"):
        used = table[name].cat.categories[table[name].value_counts(sort=False).to_numpy() > 0]
        table[name] = table[name].cat.set_categories(used.sort_values())
    return table


def write(table: pd.DataFrame, path: Path) -> None:
    """The same rows give the same bytes, however they lie in memory."""
    if "geometry" in table.dtypes.astype(str).to_numpy():
        table.to_crs(4326).to_parquet(path)
    else:
        # Looking for repeats in every column is most of the time that a write would take.
        levels = [str(name) for name in table.select_dtypes("category")]
        whole = pa.Table.from_pandas(table).combine_chunks()
        pq.write_table(
            whole, path, use_dictionary=levels, compression="lz4", write_statistics=False
        )
        del whole
        pa.default_memory_pool().release_unused()


def read(paths: Sequence[Path]) -> pd.DataFrame:
    parts = [pd.read_parquet(path) for path in paths]
    if b"geo" in (pq.read_schema(paths[0]).metadata or {}):
        import geopandas

        # Stored geometry is always in degrees, and parsing the file's own CRS is slow.
        shapes = (geopandas.GeoSeries.from_wkb(part["geometry"], crs=4326) for part in parts)
        parts = [geopandas.GeoDataFrame(p, geometry=s) for p, s in zip(parts, shapes, strict=True)]
    whole = stack(parts)
    del parts
    pa.default_memory_pool().release_unused()
    return whole


def stack(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The `parts` as one table. Their categoricals are first given the same levels, in place."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if len(parts) > 1:
        for name in {name for part in parts for name in part.select_dtypes("category")}:
            columns = [part[name].astype("category") for part in parts]
            levels = sorted({level for column in columns for level in column.cat.categories})
            for part, column in zip(parts, columns, strict=True):
                part[name] = column.cat.set_categories(levels)
    return pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]


def length(path: Path) -> int:
    return int(pq.read_metadata(path).num_rows)


def plain(figure: Any) -> float | int | str:
    """A figure as JSON and Dagster can hold it."""
    value: float | int | str = figure.item() if isinstance(figure, np.generic) else figure
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


def preview(value: object, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any] | None:
    """The size, column types and first rows of a result's value, or else of its first table."""
    candidates = [value, *(value.values() if isinstance(value, dict) else ()), *tables.values()]
    table = next((item for item in candidates if isinstance(item, pd.DataFrame)), None)
    if table is None:
        return None
    head = table.head(_PREVIEW_ROWS).astype(object).to_numpy()
    return {
        "rows": len(table),
        "columns": [(str(name), str(kind)) for name, kind in table.dtypes.items()],
        "head": [[_cell(cell) for cell in row] for row in head],
    }


def _cell(value: object) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return ""
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _CELL_WIDTH else f"{text[:_CELL_WIDTH]}…"


class Frames(Mapping[str, pd.DataFrame]):
    """Named tables, each read when it is asked for."""

    def __init__(self, paths: Mapping[str, Sequence[Path]]) -> None:
        self._paths = paths

    def __getitem__(self, name: str) -> pd.DataFrame:
        return read(self._paths[name])

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)
