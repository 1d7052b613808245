"""Parsing a column's cells."""

from typing import Literal

import pandas as pd
import pyarrow as pa

from ratemaking_assets.study.data import Dialect

# id: text. level, code: categorical text; a code may be "NA". number, count, flag: float.
# date: datetime. period: a year as a float, or a datetime. point: latitude + longitude * 1j.
Kind = Literal[
    "id", "level", "code", "number", "count", "flag", "date", "period", "point", "geometry"
]


class Parser:
    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect

    def parse(self, cells: pa.ChunkedArray, kind: Kind) -> pd.Series:
        if kind == "geometry":
            return pd.Series(cells.to_pylist(), dtype=object)
        if kind in ("id", "level", "code"):
            text = cells.cast(pa.string()).to_pandas()
            text = text.mask(text == "")
            return text if kind == "id" else text.astype("category")
        return pd.to_numeric(cells.to_pandas(), errors="coerce").astype(float)
