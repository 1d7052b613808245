"""Road length, curvature and junctions by area, and the covariates made from them."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats, Ints

_CHUNK = 100_000  # shapes held at once


def road_totals(roads: pd.DataFrame, areas: pd.DataFrame) -> pd.DataFrame:
    """Measure the roads in each area.

    Lengths are geodesic and clipped to the polygons; a stretch along a shared border is split
    evenly. Degrees are the absolute changes of direction at a road's inner vertices. A junction is
    a node where three or more arms meet. It counts for two types if both have an arm there, and for
    a type with itself if that has three. A vertex on a border goes to the first area by code. A
    segment or angle that needs a node without coordinates is left out.

    Args:
        roads: A row per vertex, in order along each road: `road`, `type` (categorical), `node`,
            `latitude`, `longitude`.
        areas: `area` and `geometry`, in degrees.

    Returns:
        By area: `km:TYPE`, `degrees:TYPE`, `junctions` and `junctions:TYPE:TYPE`.
    """
    from pyproj import Geod

    areas = areas.sort_values("area")
    polygons = np.asarray(areas["geometry"])
    types = list(roads["type"].cat.categories)
    road, node, kind, xy = _vertices(roads)
    located = np.isfinite(xy[:, 0]) & np.isfinite(xy[:, 1])
    linked = np.flatnonzero(road[:-1] == road[1:])  # the first vertex of every segment

    start = linked[located[linked] & located[linked + 1]]
    leaving, back, metres = Geod(ellps="WGS84").inv(*xy[start].T, *xy[start + 1].T)
    km = np.zeros((len(areas), len(types)))
    for part in _chunks(len(start)):
        first = start[part]
        segment, area, share = _clip(np.stack([xy[first], xy[first + 1]], axis=1), polygons)
        np.add.at(km, (area, kind[first][segment]), share * metres[part][segment] / 1000)

    moving = metres > 0  # two nodes on one spot have no direction between them
    start, leaving, back = start[moving], leaving[moving], back[moving]
    before, after = _bends(start, road, node, located)
    angle = np.abs((leaving[after] - back[before]) % 360 - 180)
    degrees = np.zeros_like(km)
    area = _locate(xy[start[after]], polygons)
    np.add.at(degrees, (area[area >= 0], kind[start[after]][area >= 0]), angle[area >= 0])

    vertex, arms = _junctions(np.concatenate([linked, linked + 1]), node, kind, len(types))
    area = _locate(xy[vertex], polygons)
    arms, area = arms[area >= 0], area[area >= 0]

    totals: dict[str, Any] = {f"km:{name}": km[:, k] for k, name in enumerate(types)}
    totals |= {f"degrees:{name}": degrees[:, k] for k, name in enumerate(types)}
    totals["junctions"] = np.bincount(area, minlength=len(areas))
    for a, b in combinations_with_replacement(range(len(types)), 2):
        meet = arms[:, a] >= 3 if a == b else (arms[:, a] > 0) & (arms[:, b] > 0)
        totals[f"junctions:{types[a]}:{types[b]}"] = np.bincount(area[meet], minlength=len(areas))
    return pd.DataFrame(totals, index=pd.Index(areas["area"], name="area"))


def road_covariates(
    totals: pd.DataFrame,
    *,
    km2: pd.Series,
    inhabitants: pd.Series | None = None,
    vehicles: pd.Series | None = None,
) -> pd.DataFrame:
    """Densities from `road_totals`, or from their sums by region. No road has no curvature."""
    types = [name.removeprefix("km:") for name in totals if name.startswith("km:")]
    km = {name: totals[f"km:{name}"] for name in types}
    degrees = {name: totals[f"degrees:{name}"] for name in types}
    km, degrees = {"all": sum(km.values()), **km}, {"all": sum(degrees.values()), **degrees}
    columns = {}
    for unit, base in (("km2", km2), ("inhabitant", inhabitants), ("vehicle", vehicles)):
        if base is not None:
            for name, length in km.items():
                columns[f"{name}_road_km_per_{unit}"] = length / base.where(base > 0)
    for name, length in km.items():
        columns[f"{name}_road_degrees_per_km"] = (degrees[name] / length).mask(length == 0, 0.0)
    for name in totals:
        if name.startswith("junctions"):
            columns[f"{name.replace(':', '_')}_per_km2"] = totals[name] / km2.where(km2 > 0)
    return pd.DataFrame(columns)


def _vertices(roads: pd.DataFrame) -> tuple[Ints, Ints, Any, Floats]:
    """Road, node, type and place of the vertices, without repeats of a node or of a whole road."""
    road, node = roads["road"].to_numpy(), roads["node"].to_numpy()
    new_road, new_node = np.ones(len(road), dtype=bool), np.ones(len(road), dtype=bool)
    new_road[1:], new_node[1:] = road[1:] != road[:-1], node[1:] != node[:-1]
    repeated = pd.Series(road[new_road]).duplicated().to_numpy()[np.cumsum(new_road) - 1]
    keep = (new_road | new_node) & ~repeated
    xy = roads[["longitude", "latitude"]].to_numpy(dtype=float)
    return road[keep], node[keep], roads["type"].cat.codes.to_numpy()[keep], xy[keep]


def _bends(start: Ints, road: Ints, node: Ints, located: Bools) -> tuple[Ints, Ints]:
    """The pairs of segments, by position in `start`, of which the second follows the first."""
    if len(start) == 0:
        return start, start
    # A stretch is a run of located vertices on one road.
    opens = np.r_[True, (road[1:] != road[:-1]) | ~located[:-1]]
    stretch = np.cumsum(opens)[start]
    inner = np.flatnonzero(stretch[:-1] == stretch[1:])
    first = np.flatnonzero(np.r_[True, road[start][1:] != road[start][:-1]])
    last = np.r_[first[1:] - 1, len(start) - 1]
    ring = node[start[first]] == node[start[last] + 1]
    return np.r_[inner, last[ring]], np.r_[inner + 1, first[ring]]


def _junctions(ends: Ints, node: Ints, kind: Any, types: int) -> tuple[Ints, Ints]:
    """A vertex at each junction, and its arms by type, from the vertices at segments' ends."""
    code, nodes = pd.factorize(node[ends])
    is_junction = np.bincount(code, minlength=len(nodes)) >= 3
    at_junction = is_junction[code]
    ends, junction = ends[at_junction], (np.cumsum(is_junction) - 1)[code[at_junction]]
    arms = np.zeros((int(is_junction.sum()), types), dtype=np.int64)
    np.add.at(arms, (junction, kind[ends]), 1)
    vertex = np.zeros(len(arms), dtype=np.int64)
    vertex[junction] = ends
    return vertex, arms


def _clip(ends: Floats, polygons: Any) -> tuple[Ints, Ints, Floats]:
    """Which segments lie in which polygons, and with what share of their length."""
    import shapely

    lines = shapely.linestrings(ends)
    shapely.prepare(polygons)
    area, segment = shapely.STRtree(lines).query(polygons, predicate="intersects")
    share = np.ones(len(segment))
    cut = ~shapely.contains_properly(polygons[area], lines[segment])
    inside = shapely.length(shapely.intersection(lines[segment[cut]], polygons[area[cut]]))
    whole = shapely.length(lines[segment[cut]])
    share[cut] = inside / np.where(whole > 0, whole, 1.0)
    claimed = np.bincount(segment, weights=share, minlength=len(lines))
    return segment, area, share / np.maximum(claimed[segment], 1.0)


def _locate(xy: Floats, polygons: Any) -> Ints:
    """The first polygon that holds each point, or -1."""
    import shapely

    first_polygon = np.full(len(xy), len(polygons))
    for part in _chunks(len(xy)):
        located = np.flatnonzero(np.isfinite(xy[part]).all(axis=1)) + part.start
        points = shapely.STRtree(shapely.points(xy[located]))
        area, point = points.query(polygons, predicate="intersects")
        np.minimum.at(first_polygon, located[point], area)
    return np.where(first_polygon < len(polygons), first_polygon, -1)


def _chunks(count: int) -> Iterator[slice]:
    return (slice(first, first + _CHUNK) for first in range(0, count, _CHUNK))
