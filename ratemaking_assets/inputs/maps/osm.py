"""Streaming the roads out of an OpenStreetMap file."""

import logging
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.errors import InputError, Problem, missing_extra, nearest

log = logging.getLogger("ratemaking.progress")

Bounds = tuple[float, float, float, float]

_KEY = "subregions.roads"
_BATCH = 500_000  # vertices held before those out of bounds are dropped
_UNITS_PER_DEGREE = 1e7
_INDEX_ON_DISK_ABOVE = 200e6  # bytes of file; the index takes 16 bytes a node


def read_roads(path: Path, *, types: Sequence[str], bounds: Bounds | None = None) -> pd.DataFrame:
    """A row per vertex, in order along each road: `road, type, node, latitude, longitude`.

    A road is a way whose `highway` tag is one of `types`. Roads wholly to one side of `bounds`
    (west, south, east, north) are dropped as the file streams by. A node that the file lacks,
    as at the edge of an extract, keeps its row and has no coordinates.
    """
    try:
        import osmium
    except ImportError:
        raise missing_extra("osm", "Reading an OpenStreetMap file") from None
    path = Path(path)
    if not path.is_file():
        hint = nearest(path.name, sorted(other.name for other in path.parent.glob("*.osm*")))
        raise InputError(Problem("there is no such file.", hint, file=str(path), key=_KEY))
    log.info("Reading roads from %s", path.name)
    try:
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            large = path.stat().st_size > _INDEX_ON_DISK_ABOVE
            index = f"sparse_file_array,{Path(folder) / 'nodes'}" if large else "flex_mem"
            batches = _batches(_ways(path, types, index), types)
            roads = pd.concat([_within(batch, bounds) for batch in batches], ignore_index=True)
        _locate_new_nodes(roads, path)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        message = f"cannot be read as OpenStreetMap data: {str(error).rstrip('.')}."
        remedy = "Give a whole file whose name ends in .osm.pbf or .osm."
        raise InputError(Problem(message, remedy, file=str(path), key=_KEY)) from None
    return roads


def _ways(path: Path, types: Sequence[str], index: str) -> Iterator[Any]:
    """The roads with their nodes located. Nodes get a pass of their own, so any order will do."""
    import osmium

    locations = osmium.NodeLocationsForWays(osmium.index.create_map(index))
    locations.ignore_errors()
    # An absolute path, because osmium would take a name such as "-" or "http:..." as no file.
    name = str(path.resolve())
    with osmium.io.Reader(name, osmium.osm.NODE) as nodes:
        osmium.apply(nodes, locations)
    wanted = osmium.filter.TagFilter(*(("highway", kind) for kind in types))
    ways = osmium.FileProcessor(name, osmium.osm.WAY).with_filter(wanted)
    yield from ways.with_filter(locations)


def _batches(ways: Iterator[Any], types: Sequence[str]) -> Iterator[pd.DataFrame]:
    codes = {kind: code for code, kind in enumerate(types)}
    roads, vertices = array("q"), array("q")
    previous = None
    for way in ways:
        if way.id == previous:  # merged extracts can hold a road twice
            continue
        previous, start = way.id, len(vertices)
        for node in way.nodes:
            place = node.location
            vertices.extend((node.ref, place.x, place.y))
        roads.extend((way.id, codes[way.tags["highway"]], (len(vertices) - start) // 3))
        if len(vertices) >= 3 * _BATCH:
            yield _frame(roads, vertices, types)
            roads, vertices = array("q"), array("q")
    yield _frame(roads, vertices, types)


def _frame(roads: Sequence[int], vertices: Sequence[int], types: Sequence[str]) -> pd.DataFrame:
    road, code, size = np.asarray(roads, dtype=np.int64).reshape(-1, 3).T
    node, x, y = np.asarray(vertices, dtype=np.int64).reshape(-1, 3).T
    longitude, latitude = x / _UNITS_PER_DEGREE, y / _UNITS_PER_DEGREE
    located = (np.abs(longitude) <= 180) & (np.abs(latitude) <= 90)
    return pd.DataFrame(
        {
            "road": np.repeat(road, size),
            "type": pd.Categorical.from_codes(np.repeat(code, size), list(types)),
            "node": node,
            "latitude": np.where(located, latitude, np.nan),
            "longitude": np.where(located, longitude, np.nan),
        }
    )


def _within(roads: pd.DataFrame, bounds: Bounds | None) -> pd.DataFrame:
    if bounds is None:
        return roads
    west, south, east, north = bounds
    places = roads.groupby("road", sort=False)[["longitude", "latitude"]]
    low, high = places.transform("min"), places.transform("max")
    apart = (high < [west, south]).any(axis=1) | (low > [east, north]).any(axis=1)
    return roads[~apart | (roads["node"] < 0).groupby(roads["road"]).transform("any")]


def _locate_new_nodes(roads: pd.DataFrame, path: Path) -> None:
    """Editors give nodes that are not yet uploaded a negative id, which osmium does not index."""
    import osmium

    if not (new := roads["node"] < 0).any():
        return
    nodes: Any = osmium.FileProcessor(str(path.resolve()), osmium.osm.NODE)
    places = {node.id: (node.lat, node.lon) for node in nodes if node.id < 0}
    found = [places.get(node, (np.nan, np.nan)) for node in roads.loc[new, "node"]]
    roads.loc[new, ["latitude", "longitude"]] = np.array(found)
