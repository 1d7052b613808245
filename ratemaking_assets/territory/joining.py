"""The zones that new areas join, when all other boundaries stay where they are.

An area joins the zone of most of its neighbours. Failing those it goes by the nearest area, its
region, or last its own relativity.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from ratemaking_assets.core.arrays import Floats, Ints, totals
from ratemaking_assets.territory.neighbours import located, points_km


def join_zones(
    areas: pd.DataFrame, zone: Ints, *, graph: sparse.csr_array | None, relativity: Floats
) -> tuple[Ints, pd.Series]:
    """Give a zone to each area that has none. Its own claims decide only as a last resort.

    Args:
        areas: The canonical areas.
        zone: Each area's zone from 1, or 0 for a new area.
        graph: Which areas adjoin, if there is a map.
        relativity: Each area's smoothed relativity.

    Returns:
        Every area's zone and, by the position of each new area, what it went by.
    """
    zone, joined_by = zone.copy(), pd.Series("", np.flatnonzero(zone == 0), dtype="str")
    ways: dict[str, Callable[[], Ints]] = {
        "its neighbours": lambda: zone if graph is None else _by_neighbours(areas, zone, graph),
        "the nearest area": lambda: _by_distance(areas, zone),
        "its region": lambda: _by_region(areas, zone),
        "its own relativity": lambda: _by_relativity(zone, relativity),
    }
    for way, join in ways.items():
        if zone.all():
            break
        joined = join()
        joined_by[np.flatnonzero(joined != zone)] = way
        zone = joined
    return zone, joined_by


def _by_neighbours(areas: pd.DataFrame, zone: Ints, graph: sparse.csr_array) -> Ints:
    """The zone of most of those that adjoin, or of the nearest in a tie; inwards, ring by ring."""
    zone, points = zone.copy(), points_km(areas)
    here, there = graph.nonzero()
    while (edge := (zone[here] == 0) & (zone[there] > 0)).any():
        km = np.linalg.norm(points[here[edge]] - points[there[edge]], axis=1)
        links = pd.DataFrame({"area": here[edge], "zone": zone[there[edge]], "km": km})
        votes = links.groupby(["area", "zone"], as_index=False)["km"].agg(["size", "min"])
        votes = votes.sort_values(["size", "min", "zone"], ascending=[False, True, True])
        best = votes.drop_duplicates("area")
        zone[best["area"]] = best["zone"]
    return zone


def _by_distance(areas: pd.DataFrame, zone: Ints) -> Ints:
    zone = zone.copy()
    new, old = located(areas) & (zone == 0), located(areas) & (zone > 0)
    if new.any() and old.any():
        zone[new] = zone[old][KDTree(points_km(areas[old])).query(points_km(areas[new]))[1]]
    return zone


def _by_region(areas: pd.DataFrame, zone: Ints) -> Ints:
    """The zone with most areas in the region; of several, the first."""
    if "region" not in areas:
        return zone
    region = pd.Series(areas["region"].to_numpy())
    usual = pd.Series(zone)[zone > 0].groupby(region).agg(lambda zones: zones.mode().iloc[0])
    return np.where(zone > 0, zone, region.map(usual).fillna(0).to_numpy(np.int64))


def _by_relativity(zone: Ints, relativity: Floats) -> Ints:
    effect, old = np.log(relativity), zone > 0
    means = totals(zone[old] - 1, effect[old]) / np.bincount(zone[old] - 1)
    return np.where(old, zone, np.abs(effect[:, None] - means).argmin(axis=1) + 1)
