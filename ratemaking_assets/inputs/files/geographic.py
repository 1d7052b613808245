"""Map files, read through GDAL."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa

from ratemaking_assets.inputs.files import paths
from ratemaking_assets.inputs.files.choosing import choose
from ratemaking_assets.inputs.files.packing import first_bytes
from ratemaking_assets.inputs.raw import RawTable, column_of, in_memory, refuse


def open_geographic(
    path: Path, sheet: str | None, encoding: str | None, expected: Sequence[str]
) -> RawTable:
    import pyogrio

    if path.suffix.lower() == ".shp":
        present = {file.suffix.lower() for file in paths.input_files(path)}
        if absent := [suffix for suffix in (".dbf", ".shx") if suffix not in present]:
            remedy = "A shapefile is several files: copy them all to one folder."
            raise refuse(f"has no {' or '.join(absent)} file beside it.", remedy)
    # GDAL picks a driver by content, and some of its drivers open other files and addresses.
    marks = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3"}
    if not first_bytes(path).startswith(marks.get(path.suffix.lower(), b"")):
        raise refuse(f"is not a {path.suffix} file.", "Export it again.")
    source = str(path) if path.suffix.lower() in marks else f"GeoJSON:{path}"

    def fields(layer: str) -> list[str]:
        return list(pyogrio.read_info(source, layer=layer)["fields"])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of rings and types, which are repaired and checked later
        layers = {name: partial(fields, name) for name, _ in pyogrio.list_layers(source)}
        layer = choose(layers, sheet, expected, "layer")
        meta, _, shapes, values = pyogrio.raw.read(
            source, layer=layer, encoding=encoding, force_2d=True
        )
    columns = [pa.chunked_array([column_of(column.tolist())]) for column in values]
    if shapes is None:
        return in_memory(meta["fields"], columns)
    if path.suffix.lower() == ".shp":
        declared = 2 * int.from_bytes(path.read_bytes()[24:28], "big")
        if path.stat().st_size < declared:
            raise refuse("is truncated: it is shorter than its header says.", "Copy it again.")
    table = in_memory(
        [*meta["fields"], "geometry"], [*columns, pa.chunked_array([shapes], pa.large_binary())]
    )
    return replace(table, geometry=len(columns), crs=meta["crs"])
