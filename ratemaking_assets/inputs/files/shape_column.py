"""Shapes that a plain table holds in a column, as well-known text or binary.

They are in degrees, unless they have an SRID or the study sets `crs`.
"""

import re

import numpy as np
import pyarrow as pa

from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.inputs.files.geographic import DEGREES
from ratemaking_assets.inputs.raw import RawTable, as_text, listed, refuse
from ratemaking_assets.inputs.values.codes import name_key

_NAME = re.compile(r"geo|wk[tb]|shape|polygon|boundar|outline|centroid|point|location")
_SRID = r"(?:SRID=(\d+);)?"
# Each as text, or as the hexadecimal of a byte order and a type, which PostGIS returns.
_POLYGON = re.compile(rf"{_SRID}(MULTI)?POLYGON[ ZM]*\(|010[36]0000[0-9A-F]{{34}}", re.IGNORECASE)
_POINT = re.compile(rf"{_SRID}(MULTI)?POINT[ ZM]*\(|010[14]0000[0-9A-F]{{34}}", re.IGNORECASE)
_NO_SHAPE = ("", "NA", "N/A", "NULL", "NONE", "NAN", r"\N")
_LOOKED_AT = 1000  # rows


def find_shapes(raw: RawTable) -> int | None:
    """The position of the table's column of polygons, or else of points, if it has one.

    Any column is known by the rows that were sampled. Where a format has no sample, only columns
    with a name such as `geometry` or `wkt` are read to find out.
    """
    samples = dict(enumerate(raw.sample))
    if not samples:
        named = [at for at, name in enumerate(raw.header) if _NAME.search(name_key(name))]
        columns = raw.load(named).columns if named else []
        samples = {at: _texts(c.slice(0, _LOOKED_AT)) for at, c in zip(named, columns, strict=True)}
    for pattern in (_POLYGON, _POINT):
        found = [
            at for at, texts in samples.items() if any(pattern.match(t.strip()) for t in texts)
        ]
        if len(found) > 1:
            names = listed([raw.header[at] for at in found])
            raise refuse(f"has shapes in more than one column: {names}.", "Keep one of them.")
        if found:
            return found[0]
    return None


def parse_shapes(cells: pa.ChunkedArray, rows: Ints) -> tuple[list[bytes | None], str]:
    """Each cell as well-known binary, and their coordinate system: degrees unless they name one."""
    import shapely

    texts = np.array([" ".join(text.split()) for text in _texts(cells)], dtype=object)
    given = np.array([text.upper() not in _NO_SHAPE for text in texts], dtype=bool)
    binary = given & np.array([text[:1] == "0" for text in texts], dtype=bool)
    shapes = np.full(len(texts), None, dtype=object)
    shapes[binary] = shapely.from_wkb(texts[binary], on_invalid="fix")
    systems = set(shapely.get_srid(shapes[binary]).tolist())
    for at in np.flatnonzero(given & ~binary):
        prefix, _, text = texts[at].rpartition(";")
        shapes[at] = shapely.from_wkt(text, on_invalid="fix")
        systems |= set(map(int, re.findall(r"\d+", prefix)))
    if (unread := given & shapely.is_missing(shapes)).any():
        remedy = "A spreadsheet cuts a cell at 32,767 characters: export it again without one."
        raise refuse("the shape is cut short or is not well-known text.", remedy, rows=rows[unread])
    named = sorted(f"EPSG:{number}" for number in systems if number > 0)
    if len(named) > 1:
        raise refuse(f"has shapes in {listed(named)}.", "Save them in one coordinate system.")
    return shapely.to_wkb(shapes, output_dimension=2).tolist(), named[0] if named else DEGREES


def _texts(cells: pa.ChunkedArray) -> list[str]:
    """The cells as text, with binary ones in hexadecimal."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pa.types.is_binary(cells.type) or pa.types.is_large_binary(cells.type):
        return [(cell or b"").hex() for cell in cells.to_pylist()]
    return [cell or "" for cell in as_text(cells).to_pylist()]
