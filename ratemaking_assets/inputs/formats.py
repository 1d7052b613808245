"""Opening a file of any supported format."""

import json
import warnings
from pathlib import Path

import pyarrow as pa

from ratemaking_assets.inputs import paths
from ratemaking_assets.inputs.raw import GEOMETRY, RawTable, in_memory
from ratemaking_assets.study.data import Dialect


def open_file(path: Path, dialect: Dialect, expected: list[str]) -> RawTable:
    suffix = path.suffix.lower()
    if suffix in paths.PARQUET:
        import pyarrow.parquet as pq

        table = pq.read_table(path)
        geo = json.loads((table.schema.metadata or {}).get(b"geo", "null"))
        crs = geo and json.dumps(geo["columns"][GEOMETRY]["crs"])
        return in_memory(table, crs=crs)
    if suffix in paths.R_DATA:
        import rdata

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = next(iter(rdata.read_rda(path).values())).rename(columns=str)
        return in_memory(pa.Table.from_pandas(frame, preserve_index=False))
    if suffix in paths.GEOGRAPHIC:
        import pyogrio

        meta, table = pyogrio.read_arrow(path)
        names = [*table.column_names[:-1], GEOMETRY]
        return in_memory(table.rename_columns(names), crs=meta["crs"])
    import pandas as pd

    frame = pd.read_csv(path, dtype="str", keep_default_na=False)
    return in_memory(pa.Table.from_pandas(frame, preserve_index=False))
