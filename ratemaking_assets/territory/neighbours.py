"""Which areas are neighbours: pairs within a radius, and areas that adjoin."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.core.caveats import warn_of
from ratemaking_assets.core.ground import ground_xyz, plane_km
from ratemaking_assets.territory import links

BRIDGE_KM = 300.0  # Corsica, Tasmania and the Balearics are nearer than this to their mainland
_LONG_BRIDGE_KM = 50.0  # a longer one is reported
_LONG_BETWEEN_POINTS_KM = 100.0  # likewise, if it is also five times the usual link
_NAMED = 3  # links in a warning


def located(areas: pd.DataFrame) -> Bools:
    """Which areas have coordinates."""
    if "latitude" not in areas:
        return np.zeros(len(areas), dtype=bool)
    return np.asarray(areas[["latitude", "longitude"]].notna().all(axis=1), dtype=bool)


def points_km(areas: pd.DataFrame) -> Floats:
    """A point per area, such that straight lines between them are km on the ground."""
    return ground_xyz(areas["latitude"], areas["longitude"])


def spacing_km(points: Floats) -> float:
    """The median distance from a point to the nearest other one; 1 km if there is no other."""
    distinct = np.unique(points.round(4), axis=0)
    if len(distinct) < 2:
        return 1.0
    return float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))


def pairs_within(points: Floats, radius_km: float) -> sparse.csr_array:
    """The distance of every pair of points i < j within the radius, as an upper triangle.

    Two areas on one point have an explicit zero, so read `.data` and `.indices`, not `!= 0`.
    """
    pairs = KDTree(points).query_pairs(radius_km, output_type="ndarray").astype(np.int32)
    first, second = np.ascontiguousarray(pairs.T)
    squared = np.zeros(len(first))
    for axis in np.ascontiguousarray(points.T):
        squared += (axis[first] - axis[second]) ** 2
    return sparse.csr_array((np.sqrt(squared), (first, second)), shape=(len(points),) * 2)


def radius_holding(points: Floats, neighbours: float) -> float:
    """The radius within which a point has this many others, on average, or all if fewer."""
    sample = points[np.linspace(0, len(points) - 1, min(len(points), 100)).astype(int)]
    distances = np.concatenate([np.linalg.norm(points - point, axis=1) for point in sample])
    if neighbours >= len(points) - 1:
        return max(float(np.linalg.norm(np.ptp(points, axis=0))) * 1.001, 1e-3)
    return max(float(np.quantile(distances, neighbours / len(points))), 1e-3)


@dataclass(frozen=True)
class Graph:
    """`matrix` is 1 where two areas adjoin; `bridges` lists the links that cross a gap.

    `long_links` has `area, to, km, linked`, longest first: the long links that were made, and the
    shortest ways between the parts that were left apart. Where the areas are cells around points,
    `cells_km` is the distance between points beyond which cells that touch do not adjoin.
    """

    matrix: sparse.csr_array
    bridges: pd.DataFrame
    long_links: pd.DataFrame = field(default_factory=pd.DataFrame)
    cells_km: float | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know of the `long_links`."""
        if self.long_links.empty:
            return ()
        linked = self.long_links["linked"]
        made, refused = self.long_links[linked], self.long_links[~linked][::-1]
        warnings = []
        if len(refused):
            warnings.append(
                f"The map is in {len(refused) + 1:,} parts that are too far apart to be "
                f"neighbours. Not linked: {_named(refused)}. No cap on steps applies between "
                "the parts. To link them, raise territory.bridge_km."
            )
        if len(made):
            warnings.append(
                f"{len(made):,} link(s) between neighbours are long, such as {_named(made)}. "
                "Zones and the cap on steps cross them. To cut them, lower territory.bridge_km."
            )
        return tuple(warnings)


def _named(long_links: pd.DataFrame) -> str:
    first = long_links.head(_NAMED).itertuples()
    return ", ".join(f"{link.area} to {link.to} ({link.km:,.0f} km)" for link in first)


def adjacency(areas: pd.DataFrame, *, bridge_km: float | None = None) -> sparse.csr_array:
    """Which areas adjoin.

    Polygons adjoin where they share a stretch of border, to within a metre; shared corners are
    not enough. Points adjoin along their Delaunay triangulation. Islands are bridged to the
    nearest land. An area without coordinates has no neighbour.

    Args:
        areas: The canonical areas.
        bridge_km: The longest bridge, or link between points. Without it, every located area is
            connected to every other.

    Returns:
        A symmetric 0/1 matrix in the order of `areas`.
    """
    graph = area_graph(areas, bridge_km=bridge_km)
    warn_of(graph.warnings)
    return graph.matrix


def area_graph(
    areas: pd.DataFrame, *, bridge_km: float | None = None, cells: bool = False
) -> Graph:
    """The `adjacency` of the areas, with the links that were added across gaps.

    Args:
        areas: The canonical areas.
        bridge_km: The longest bridge, if there is a limit.
        cells: Whether the polygons were drawn around points. Such cells also meet at sea, so
            every link is measured from point to point, and held to `bridge_km`.
    """
    index = np.flatnonzero(located(areas))
    known, limit = areas.iloc[index], bridge_km or np.inf
    from_points = cells or "geometry" not in areas

    def table(pairs: Ints, **columns: object) -> pd.DataFrame:
        codes = known["area"].to_numpy()
        return pd.DataFrame({"area": codes[pairs[:, 0]], "to": codes[pairs[:, 1]], **columns})

    if len(index) < 2:
        none = np.empty((0, 2), dtype=np.int64)
        return Graph(links.symmetric(none, len(areas)), table(none))
    flat, points = plane_km(known["latitude"], known["longitude"]), points_km(known)
    shapes = _shapes(known)
    borders = links.sharing_a_border(shapes) if "geometry" in known else links.triangulation(flat)
    # Land borders have no width, but between points there is no telling land from water.
    border_km = links.lengths_km(points, borders) if from_points else np.zeros(len(borders))
    borders, border_km = borders[border_km <= limit], border_km[border_km <= limit]
    gaps, gap_km, needed = links.crossings(shapes, flat, borders, points if from_points else None)

    long_km = _LONG_BRIDGE_KM
    if from_points and len(borders):
        long_km = max(_LONG_BETWEEN_POINTS_KM, 5 * float(np.median(border_km)))
    pairs, km = np.vstack([borders, gaps]), np.concatenate([border_km, gap_km])
    linked = km <= limit
    reported = np.where(linked, km > long_km, np.pad(needed, (len(borders), 0)))
    long_links = table(
        np.sort(pairs[reported], axis=1), km=km[reported].round(1), linked=linked[reported]
    )
    return Graph(
        links.symmetric(index[pairs[linked]], len(areas)),
        table(gaps[gap_km <= limit]),
        long_links.sort_values(["km", "area", "to"], ascending=False, ignore_index=True),
        bridge_km if from_points else None,
    )


def _shapes(areas: pd.DataFrame) -> links.Shapes:
    """Each area's polygon, or else its point."""
    shapes = np.array(areas.get("geometry", [None] * len(areas)), dtype=object)
    bare = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    shapes[bare] = shapely.points(areas[["longitude", "latitude"]].to_numpy(float)[bare])
    return links.across_date_line(shapes)
