"""Zones that lie wholly within another, and zones that only a bridge holds together.

A zone is an enclave if every way from it to a coast or the map's border crosses one other zone.
"""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ratemaking_assets.core.arrays import Bools, Ints
from ratemaking_assets.territory.neighbours import Graph

_NEAR_DEGREES = 1e-5  # about a metre


def on_the_edge(areas: pd.DataFrame) -> Bools:
    """Which polygons reach a coast or the outer border of the map. A lake's shore is neither."""
    shapes = np.array(areas["geometry"], dtype=object)
    land = shapely.get_parts(shapely.union_all(shapes))
    # Growing each piece closes the slivers between polygons that were drawn not quite touching.
    land = shapely.get_parts(shapely.union_all(shapely.buffer(land, _NEAR_DEGREES, quad_segs=1)))
    outlines = shapely.get_exterior_ring(land)
    # A piece within another's hole is surrounded, whatever lies in the gap.
    within = shapely.STRtree(land).query(shapely.polygons(outlines), predicate="contains_properly")
    outlines = np.delete(outlines, within[1])
    tree = shapely.STRtree(shapes)
    edge = np.zeros(len(areas), dtype=bool)
    edge[tree.query(outlines, predicate="dwithin", distance=2 * _NEAR_DEGREES)[1]] = True
    return edge


def zone_graph(zone: Ints, graph: sparse.csr_array) -> sparse.csr_array:
    """Which of the zones, numbered from 0, adjoin."""
    here, there = (zone[ends] for ends in graph.nonzero())
    apart, size = here != there, int(zone.max()) + 1
    links = sparse.csr_array((np.ones(apart.sum()), (here[apart], there[apart])), (size, size))
    links.data[:] = 1.0
    return links


def enclosed(zone: Ints, graph: sparse.csr_array, edge: Bools) -> list[tuple[int, int]]:
    """Each (zone, host) such that every way from the zone to the map's `edge` crosses the host."""
    adjoining = zone_graph(zone, graph)
    outer = np.bincount(zone, edge) > 0

    def cut_off(passable: Bools) -> Bools:
        part = connected_components(adjoining[passable][:, passable])[1]
        trapped = np.zeros(len(outer), dtype=bool)
        trapped[passable] = ~np.isin(part, part[outer[passable]])
        return trapped

    numbers = np.arange(len(outer))
    anyway = cut_off(numbers >= 0)
    return [
        (int(inner), int(host))
        for host in (numbers if len(numbers) > 1 else ())
        for inner in np.flatnonzero(cut_off(numbers != host) & ~anyway)
    ]


def pieces(zone: Ints, graph: sparse.csr_array) -> Ints:
    """For each area, the connected piece of its zone that it lies in, numbered over all zones."""
    here, there = graph.nonzero()
    same = zone[here] == zone[there]
    inside = sparse.csr_array((np.ones(same.sum()), (here[same], there[same])), graph.shape)
    return np.asarray(connected_components(inside)[1], dtype=np.int64)


def bridged_zones(areas: pd.DataFrame, neighbours: Graph) -> pd.DataFrame:
    """`zone, area, to`: the bridges and long links without which a zone would fall apart.

    Args:
        areas: `area` and `zone`, in the order of the graph.
        neighbours: The areas' graph.
    """
    long_links = neighbours.long_links
    crossings = [
        neighbours.bridges,
        *([long_links[long_links["linked"]]] if len(long_links) else []),
    ]
    links = pd.concat(crossings)[["area", "to"]]
    codes, zone = pd.Index(areas["area"]), areas["zone"].to_numpy()
    ends = np.column_stack([codes.get_indexer(links[end]) for end in ("area", "to")])
    first, second = np.unique(np.sort(ends, axis=1), axis=0).T
    over_water = sparse.csr_array((np.ones(len(first)), (first, second)), neighbours.matrix.shape)
    piece = pieces(zone, neighbours.matrix > over_water + over_water.T)
    holding = (zone[first] == zone[second]) & (piece[first] != piece[second])
    table = pd.DataFrame({"zone": zone[first], "area": codes[first], "to": codes[second]})
    return table[holding].sort_values(["zone", "area", "to"], ignore_index=True)
