"""Map files, read through GDAL.

A GeoJSON feature's own id is the column `id`, unless a property has that name, and a KML
placemark's name is the column `Name`. Each KML folder is a layer. TopoJSON is taken to be in
degrees. Codes stay as they are written, even if they look like dates.
"""

import json
import re
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.files import paths
from ratemaking_assets.inputs.files.choosing import choose
from ratemaking_assets.inputs.files.map_encodings import (
    BYTE_FOR_BYTE,
    Fields,
    Scratch,
    accented_texts,
    decoded,
    document_as_utf8,
    is_in_named_code_page,
)
from ratemaking_assets.inputs.raw import RawTable, column_of, in_memory, refuse
from ratemaking_assets.inputs.values.codes import name_key
from ratemaking_assets.study.data import Dialect

DEGREES = "OGC:CRS84"
# What the start of each format holds. GDAL picks a driver by content, and some of its drivers
# open other files and addresses, so a file must be what its name says.
_MARKS = {
    ".shp": rb"\A\x00\x00\x27\x0a",
    ".gpkg": rb"\ASQLite format 3",
    ".fgb": rb"\Afgb",
    ".tab": rb"(?i)\A\s*!table",
    ".mif": rb"(?i)\A\s*version",
    ".kml": rb"<(\w+:)?kml\b",
    ".gml": rb"opengis\.net/gml",
}
_POINTS_ELSEWHERE = rb"<OGR\w+DataSource|WFS_Capabilities|gdal_streamed_alg"
_REQUIRED_BESIDE = {".shp": (".dbf", ".shx"), ".tab": (".dat", ".map", ".id"), ".mif": (".mid",)}
_GDAL_SETTINGS = {
    "OGR_GEOJSON_DATE_AS_STRING": "YES",  # or the code 01-02-03 becomes a day in 2001
    "OGR_GEOJSON_MAX_OBJ_SIZE": "0",
    "GML_FIELDTYPES": "ALWAYS_STRING",  # or the code 01234 becomes 1234
    "GML_DOWNLOAD_SCHEMA": "NO",
    "GML_DOWNLOAD_WFS_SCHEMA": "NO",  # its name before GDAL 3.10
}
_SERIAL_KEYS = ("fid", "objectid", "ogc_fid")  # what tools call a key that only counts the rows


def is_map(path: Path) -> bool:
    """Whether `path` is for GDAL. A .tab may be MapInfo's or plain text, and a .xml may be GML."""
    suffix = path.suffix.lower()
    if suffix in (".tab", ".xml"):
        return bool(re.search(_MARKS[_format(path)], _head(path)))
    return suffix in (*paths.GEOGRAPHIC, *paths.RARER_MAPS)


def open_geographic(
    path: Path, dialect: Dialect, expected: Sequence[str], scratch: Scratch
) -> RawTable:
    """The attributes of a map's features, with their shapes as a last column of well-known binary.

    A feature's own id, or a layer's key, is a column like the others.
    """
    import pyogrio

    kind = _format(path)
    notices: list[Problem] = []
    if is_document := kind in (*paths.JSON_MAPS, ".kml", ".gml"):
        path, notices = document_as_utf8(path, dialect.encoding, expected, scratch)
    _check_whole(path, kind)
    path = _where_gdal_can_open(path, scratch)
    features: list[dict[str, Any]] | None = None
    with _gdal_set_up():
        source = str(path)
        if kind in paths.JSON_MAPS:
            source, features = _json_source(path, expected, scratch)

        def header(layer: str) -> list[str]:
            info = pyogrio.read_info(source, layer=layer)
            if features is None:
                return [*info["fields"], *_key(info, expected)]
            return list(_attributes(features, pyogrio.raw.read(source, layer=layer)[3]))

        layers = {name: partial(header, name) for name, _ in pyogrio.list_layers(source)}
        layer = choose(layers, dialect.sheet, expected, "layer")
        read = partial(pyogrio.raw.read, source, layer=layer, force_2d=True, return_fids=True)
        undeclared = kind in _REQUIRED_BESIDE and dialect.encoding is None
        stated = None if is_document else dialect.encoding
        meta, keys, shapes, values = read(encoding=BYTE_FOR_BYTE if undeclared else stated)
        fields = _fields(meta, values) if features is None else _attributes(features, values)
        if undeclared and (texts := accented_texts(fields)):
            if is_in_named_code_page(path, texts):
                meta, _, _, values = read()
                fields = _fields(meta, values)
            else:
                fields, notices = decoded(fields, texts, expected, scratch)
        if kind in (".gpkg", paths.GEODATABASE):
            for name in _key(pyogrio.read_info(source, layer=layer), expected):
                fields[name] = keys.tolist()

    if kind == ".mif":
        _check_count(path, shapes)
    columns = [pa.chunked_array([column_of(column)]) for column in fields.values()]
    if shapes is None:
        return replace(in_memory(list(fields), columns), notices=tuple(notices))
    columns.append(pa.chunked_array([shapes], pa.large_binary()))
    # TopoJSON has no way to name its coordinate system, and is made from GeoJSON.
    crs = meta["crs"] or (DEGREES if kind in paths.JSON_MAPS else None)
    table = in_memory([*fields, "geometry"], columns)
    return replace(table, geometry=len(fields), crs=crs, notices=tuple(notices))


def _format(path: Path) -> str:
    suffix = path.suffix.lower()
    return ".gml" if suffix == ".xml" else suffix


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(2**14)


def _check_whole(path: Path, kind: str) -> None:
    """Refuse a file that is not of its kind, lacks a companion or is cut short."""
    if kind == paths.GEODATABASE:
        if not any(file.suffix.lower() == ".gdbtable" for file in path.glob("*")):
            raise refuse("is not a file geodatabase.", "Copy the whole .gdb folder.")
        return
    if kind in paths.JSON_MAPS:  # these are opened with a driver that is named
        return
    head = _head(path)
    if not re.search(_MARKS.get(kind, rb"(?!)"), head) or re.search(_POINTS_ELSEWHERE, head):
        raise refuse(f"is not a {path.suffix} file.", "Export it again.")
    present = {file.suffix.lower() for file in paths.input_files(path)}
    if absent := [suffix for suffix in _REQUIRED_BESIDE.get(kind, ()) if suffix not in present]:
        remedy = "This map is several files: copy them all to one folder."
        raise refuse(f"has no {' or '.join(absent)} file beside it.", remedy)
    if kind == ".shp" and path.stat().st_size < 2 * int.from_bytes(head[24:28], "big"):
        raise refuse("is truncated: it is shorter than its header says.", "Copy it again.")


def _check_count(path: Path, shapes: np.ndarray) -> None:
    """GDAL stops without a word where a .mif or its .mid, which has a line a feature, ends."""
    (attributes,) = (file for file in paths.input_files(path) if file.suffix.lower() == ".mid")
    lines = len(attributes.read_bytes().strip().splitlines())
    if lines != len(shapes):
        message = f"may be truncated: it has {len(shapes):,} shapes, and its .mid {lines:,} rows."
        raise refuse(message, "Copy or export both again.")


def _where_gdal_can_open(path: Path, scratch: Scratch) -> Path:
    """`path`, or a copy if its name would be taken for an address, as one with `!` or `;` is.

    GML is always copied, because GDAL leaves a file of its own beside it.
    """
    path, unsafe = path.absolute(), r"[^\w .,()+&'~/\\:-]"
    if not re.search(unsafe, str(path)) and _format(path) != ".gml":
        return path
    target = scratch() / re.sub(unsafe, "_", path.name)
    if path.is_dir():
        return Path(shutil.copytree(path, target, copy_function=shutil.copyfile))
    for file in paths.input_files(path):
        shutil.copyfile(file, target.with_suffix(file.suffix))
    return target


@contextmanager
def _gdal_set_up() -> Iterator[None]:
    import pyogrio

    before = {name: pyogrio.get_gdal_config_option(name) for name in _GDAL_SETTINGS}
    pyogrio.set_gdal_config_options(_GDAL_SETTINGS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of rings and types, which are checked later
            yield
    finally:
        pyogrio.set_gdal_config_options(before)


def _fields(meta: dict[str, Any], values: Sequence[np.ndarray]) -> Fields:
    return {name: column.tolist() for name, column in zip(meta["fields"], values, strict=True)}


def _key(info: dict[str, Any], expected: Sequence[str]) -> list[str]:
    """The name of the layer's primary key, unless it only counts the rows and nobody asks."""
    name = info["fid_column"]
    wanted = name_key(name) in map(name_key, expected) or name_key(name) not in _SERIAL_KEYS
    return [name] if name and wanted and name not in info["fields"] else []


def _json_source(
    path: Path, expected: Sequence[str], scratch: Scratch
) -> tuple[str, list[dict[str, Any]] | None]:
    """What GDAL is to open, and each feature's attributes where GDAL would not keep them.

    It renumbers features that share an id, makes up ids where there are none, and takes some
    codes in TopoJSON for dates. So it gets a copy in which a feature has only its number.
    """
    import pyogrio

    content = path.read_bytes()
    topology = re.search(rb'"type"\s*:\s*"Topology"', content)
    if not topology:
        if re.search(rb'"geometryType"\s*:\s*"esriGeometry', content):
            return f"ESRIJSON:{path}", None
        source = f"GeoJSON:{path}"
        may_want_id = not expected or "id" in map(name_key, expected)
        has_ids = may_want_id and re.search(rb'"id"\s*:', content)
        if not has_ids or "id" in map(name_key, pyogrio.read_info(source)["fields"]):
            return source, None
    document = json.loads(content)
    if topology:
        groups = [layer.get("geometries", [layer]) for layer in document["objects"].values()]
    else:
        groups = [document.get("features", [document])]
    features: list[dict[str, Any]] = []
    for feature in (feature for group in groups for feature in group):
        attributes = feature.get("properties") or {}
        if "id" in feature and "id" not in map(name_key, attributes):
            attributes = {"id": feature["id"], **attributes}
        feature.pop("id", None)
        feature["properties"] = {"feature": len(features)}
        if topology and not (feature.get("arcs") or feature.get("coordinates")):
            feature.update(type="MultiPolygon", arcs=[])  # GDAL would skip it without a word
        features.append(attributes)
    copy = scratch() / path.name
    # GDAL looks for the type near the start.
    copy.write_text(json.dumps({"type": document["type"], **document}), encoding="ascii")
    return f"{'TopoJSON' if topology else 'GeoJSON'}:{copy}", features


def _attributes(features: Sequence[dict[str, Any]], values: Sequence[np.ndarray]) -> Fields:
    """The attributes of the `features` whose numbers GDAL has read, as the last of `values`."""
    rows = [features[number] for number in values[-1].tolist()] if len(values) else []
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}
