"""Zoning under the rules that regulators set: a floor for each year, caps by region, no enclaves.

The rules wrap the ordinary zoning. A capped region's areas are first tied into as many groups as
it may have zones. Areas in a zone that falls short in some year count for less in the next attempt.
An enclave gets a corridor. What is then still broken is mended by merging zones.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ratemaking_assets.core.arrays import Bools, Floats, Ints, group_means, totals
from ratemaking_assets.territory.enclaves import enclosed, pieces, zone_graph

# Zones from values, exposure, a graph if they are to be contiguous, the counts and a floor.
Draw = Callable[[Floats, Floats, sparse.csr_array | None, Sequence[int], float], list[Ints]]

_ATTEMPTS = 12
FULL = 1 - 1e-9  # the share of a floor that meets it, allowing for rounding
_PART_YEAR = 0.5  # of the year beside it: a first or last year below this is a part year


@dataclass(frozen=True, kw_only=True)
class ZoneRules:
    """What the zones must meet. Every array has a row for each area.

    Attributes:
        yearly: Exposure, in a column for each year.
        min_exposure_per_year: The least exposure of a zone in each of those years.
        region: Each area's region.
        max_zones_in: By region, the most zones that may have an area in it.
        edge: From `on_the_edge`, if no contiguous zone may lie wholly within another.
        placed: Which areas have coordinates, if some have none. Contiguity binds only these.
    """

    yearly: pd.DataFrame | None = None
    min_exposure_per_year: float = 0.0
    region: pd.Series | None = None
    max_zones_in: Mapping[str, int] = field(default_factory=dict)
    edge: Bools | None = None
    placed: Bools | None = None

    def on_the_map(self) -> "ZoneRules":
        """The rules for the `placed` areas alone."""
        if (placed := self.placed) is None:
            return self
        return replace(
            self,
            yearly=None if self.yearly is None else self.yearly[placed],
            region=None if self.region is None else self.region[placed],
            max_zones_in={name: most for name, inside, most in self.caps() if inside[placed].any()},
            edge=None if self.edge is None else self.edge[placed],
            placed=None,
        )

    def caps(self) -> Iterator[tuple[str, Bools, int]]:
        """Each capped region with its areas and its cap."""
        for name, most in self.max_zones_in.items():
            if self.region is None or not (inside := (self.region == name).to_numpy()).any():
                raise ValueError(f"no area lies in the region {name!r}")
            yield name, inside, most

    def unmet(self, zone: Ints) -> Iterator[str]:
        """A sentence for each rule that no merging of zones could meet."""
        if self.yearly is not None:
            by_year, floor = self.yearly.sum(), self.min_exposure_per_year
            if by_year.min() < floor * FULL:
                yield (
                    f"The yearly minimum of {floor:,.6g} cannot hold: in {by_year.idxmin()} all "
                    f"areas together have {by_year.min():,.6g}. Lower "
                    "territory.min_exposure_per_year."
                )
        for name, inside, most in self.caps():
            if (count := len(np.unique(zone[inside]))) > most:
                yield (
                    f"The cap of {most} zone(s) in {name!r} cannot hold: it has {count}, in parts "
                    "of the map that are not linked. Raise the cap, or territory.bridge_km."
                )


def whole_years(yearly: pd.DataFrame) -> pd.DataFrame:
    """`yearly` without a first or last year that has under half the exposure of the one beside it.

    Such a year is cut short by the data, and a yearly floor in it would leave hardly any zones.
    """
    book = yearly.sum()
    ends = [(0, 1), (-1, -2)] if len(book) > 1 else []
    part = [book.index[end] for end, by in ends if book.iloc[end] < _PART_YEAR * book.iloc[by]]
    return yearly.drop(columns=part)


class RuledZoning:
    """Draws zones of like `values` that meet the `rules`, and each hold `min_exposure` in all.

    `values` may have a column for each of several maps.
    """

    def __init__(
        self,
        rules: ZoneRules,
        values: Floats,
        exposure: Floats,
        graph: sparse.csr_array | None,
        min_exposure: float,
    ) -> None:
        self.rules, self.values, self.exposure, self.graph = rules, values, exposure, graph
        self.min_exposure = min_exposure
        self.weight = exposure + 1e-3 * exposure.mean()  # so that empty areas join their like
        # Each floor as the part of it that an area brings: a zone needs 1 in every column.
        floors = [exposure / min_exposure] if min_exposure else []
        if rules.yearly is not None and rules.min_exposure_per_year:
            floors += list(rules.yearly.to_numpy(float).T / rules.min_exposure_per_year)
        self.floors = floors
        # The exposure that meets them all, if a zone's years are in the proportions of the book's.
        self.floor = max((exposure.sum() / floor.sum() for floor in floors), default=0.0)

    def zones(self, draw: Draw, count: int, *, quick: bool = False) -> Ints:
        """Each area's zone from 0: `count` zones, or the most that were found."""
        if self.graph is not None and (placed := self.rules.placed) is not None:
            known = self.values[placed], self.exposure[placed], self.graph[placed][:, placed]
            on_map = RuledZoning(self.rules.on_the_map(), *known, self.min_exposure)
            return self._with_unplaced(on_map.zones(draw, count, quick=quick), placed)
        counted, asked = self.exposure.copy(), count
        attempts = []
        for _ in range(1 if quick else _ATTEMPTS):
            drawn = self._within_caps(draw, counted, asked)
            zone = self._without_enclaves(self._filled(drawn))
            attempts.append(zone)
            missing, fill = count - (zone.max() + 1), self._fill(drawn)
            if missing == 0 or (drawn.max() + 1 != asked and fill.min() >= FULL):
                break
            if fill.min() >= FULL:  # enclaves were merged away
                asked += missing
            else:
                worth = 0.995 * fill * self.floor / totals(drawn, counted)
                counted *= np.where(fill < FULL, np.clip(worth, 0.5, 0.995), 1.0)[drawn]
        return min(attempts, key=lambda zone: (zone.max() >= count, abs(zone.max() + 1 - count)))

    def _with_unplaced(self, drawn: Ints, placed: Bools) -> Ints:
        """The zones `drawn` on the map, and each area off it in the most like one open to it."""
        zone = np.full(len(placed), -1)
        zone[placed] = drawn
        means = group_means(drawn, self.values[placed], self.weight[placed])
        unplaced = np.flatnonzero(~placed)
        # The largest choose first, as a capped region may have no room for the later ones' choice.
        for area in unplaced[np.argsort(-self.exposure[unplaced], kind="stable")]:
            unlike = _squares(means - self.values[area])
            for _, inside, most in self.rules.caps():
                if inside[area] and len(used := np.unique(zone[inside & (zone >= 0)])) >= most:
                    unlike[~np.isin(np.arange(len(means)), used)] = np.inf
            zone[area] = unlike.argmin()
        return zone

    def _fill(self, zone: Ints) -> Floats:
        """The part of its tightest floor that each zone holds."""
        ample = np.full(zone.max() + 1, np.inf)
        return np.asarray(np.min([ample, *(totals(zone, floor) for floor in self.floors)], axis=0))

    def _means(self, zone: Ints) -> Floats:
        return group_means(zone, self.values, self.weight)

    def _over_cap(self, zone: Ints) -> set[str]:
        return {name for name, at, most in self.rules.caps() if len(np.unique(zone[at])) > most}

    def _within_caps(self, draw: Draw, counted: Floats, count: int) -> Ints:
        """Zones drawn again, with the areas of each region that is over its cap tied in groups."""
        group, tied = np.arange(len(counted)), set[str]()
        while True:
            graph = None if self.graph is None else zone_graph(group, self.graph)
            (zone,) = draw(self._means(group), totals(group, counted), graph, [count], self.floor)
            zone = zone[group]
            if not (over := self._over_cap(zone) - tied):
                return zone
            for name, inside, most in self.rules.caps():
                if name in over:
                    group = _tied(group, *self._groups(draw, counted, inside, most))
            tied |= over

    def _groups(self, draw: Draw, counted: Floats, inside: Bools, most: int) -> tuple[Ints, Ints]:
        """The areas of a region, and for each one of at most `most` groups that can be a zone."""
        if self.graph is not None:
            inside = _joined(inside, self.graph, self.weight, most)
        members = np.flatnonzero(inside)
        values, held = self.values[members], counted[members] + 1e-9 * counted.mean()
        floor = min(self.floor, held.sum() / (2 * most))  # a zone may make up the rest outside
        if self.graph is None:
            return members, draw(values, held, None, [most], floor)[0]
        graph = self.graph[members][:, members]
        for count in range(most, 0, -1):  # small separate pieces take up some of the count
            groups = pieces(draw(values, held, graph, [count], floor)[0], graph)
            if groups.max() < most:
                break
        return members, groups

    def _filled(self, zone: Ints) -> Ints:
        """`zone` with each zone that is below a floor merged into its most like neighbour."""
        while zone.max() > 0 and (fill := self._fill(zone)).min() < FULL:
            short, means = int(fill.argmin()), self._means(zone)
            unlike = _squares(means - means[short])
            unlike[short] = np.inf
            if self.graph is not None:
                adjoining = zone_graph(zone, self.graph)[[short]].toarray()[0] > 0
                unlike[~adjoining & adjoining.any()] = np.inf
            zone = _merged(zone, short, int(unlike.argmin()))
        return zone

    def _without_enclaves(self, zone: Ints) -> Ints:
        """`zone` with each enclave given a way out or, if that breaks a rule, merged away."""
        graph, edge = self.graph, self.rules.edge
        if graph is None or edge is None:
            return zone
        corridors = 3 * (zone.max() + 1)  # one corridor can close another, but not for ever
        while enclaves := enclosed(zone, graph, edge):
            adjoining = zone_graph(zone, graph)
            inner, host = next(pair for pair in enclaves if adjoining[pair])
            trapped = [host, *(other for other, its_host in enclaves if its_host == host)]
            exits = (zone == host) & (edge | (graph @ ~np.isin(zone, trapped) > 0))
            opened = self._with_corridor(zone, graph, inner, host, exits)
            corridors -= 1
            holds = (opened == host).any() and self._fill(opened).min() >= FULL
            holds = holds and self.exposure[opened == host].any()
            if holds and corridors >= 0 and self._over_cap(opened) <= self._over_cap(zone):
                zone = opened
            else:
                zone = _merged(zone, inner, host)
        return zone

    def _with_corridor(
        self, zone: Ints, graph: sparse.csr_array, inner: int, host: int, exits: Bools
    ) -> Ints:
        """`inner` extended through `host` to one of the `exits`, along the areas most like it."""
        means = self._means(zone)
        misfit = _squares(self.values - means[inner]) - _squares(self.values - means[host])
        toll = self.weight * (np.maximum(misfit, 0) + 1e-6)
        path = _cheapest_path(graph, np.where(zone == host, toll, np.inf), zone == inner, exits)
        opened = zone.copy()
        opened[path] = inner
        # What the corridor cuts off from the body of the host goes with it.
        before, after = pieces(zone, graph), pieces(opened, graph)
        crossed = np.isin(before, before[path]) & (opened == host)
        if crossed.any():
            body = totals(after[crossed], self.weight[crossed]).argmax()
            opened[crossed & (after != body)] = inner
        return opened


def _squares(gaps: Floats) -> Floats:
    """Each row's squared gap, summed over the maps."""
    return np.asarray((gaps**2).reshape(len(gaps), -1).sum(axis=1))


def _merged(zone: Ints, one: int, other: int) -> Ints:
    return np.asarray(np.unique(np.where(zone == one, other, zone), return_inverse=True)[1])


def _tied(group: Ints, members: Ints, new: Ints) -> Ints:
    """`group` with the `members` that share a `new` group joined as well."""
    _, first, position = np.unique(new, return_index=True, return_inverse=True)
    ends = group[members], group[members[first[position]]]
    links = sparse.csr_array((np.ones(len(members)), ends), shape=(group.max() + 1,) * 2)
    return np.asarray(connected_components(links, directed=False)[1][group], dtype=np.int64)


def _joined(inside: Bools, graph: sparse.csr_array, weight: Floats, most: int) -> Bools:
    """A region in more than `most` pieces, with the lightest chains of areas that join some."""
    inside = inside.copy()
    while len(np.unique((piece := pieces(inside.astype(np.int64), graph))[inside])) > most:
        paths = [
            _cheapest_path(graph, weight, piece == own, inside & (piece != own))
            for own in np.unique(piece[inside])
        ]
        if not (possible := [path for path in paths if len(path)]):
            break
        inside[min(possible, key=lambda path: weight[path[1:]].sum())] = True
    return inside


def _cheapest_path(graph: sparse.csr_array, toll: Floats, start: Bools, goal: Bools) -> Ints:
    """The areas from a `goal` back to, but without, a `start`. Empty if there is no way."""
    here, there = graph.nonzero()
    passable = np.isfinite(toll[there])
    ways = sparse.csr_array((toll[there][passable], (here[passable], there[passable])), graph.shape)
    cost, previous, _ = dijkstra(
        ways, indices=np.flatnonzero(start), min_only=True, return_predecessors=True
    )
    cost = np.where(goal, cost, np.inf)
    path, area = [], int(cost.argmin())
    while np.isfinite(cost.min()) and not start[area]:
        path.append(area)
        area = int(previous[area])
    return np.array(path, dtype=np.int64)
