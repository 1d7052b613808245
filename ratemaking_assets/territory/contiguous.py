"""Zones that are each one piece of the map."""

import heapq
from collections import deque
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from math import dist

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from ratemaking_assets.core.arrays import Bools, Floats, Ints, group_means

_ONE_BY_ONE = 3000  # groups from which merges are made singly, and no longer in rounds
_CARVING_ATTEMPTS = 12
_LEAST_SHARE = 1e-3  # of all exposure, for a separate part of the map to have a zone to itself
_JITTER = 0.25  # standard deviations of noise, by which a further start merges in another order
_SEARCHED = 60  # areas visited to show that a zone stays connected without one of them


def contiguous_zones(
    values: Floats,
    exposure: Floats,
    graph: sparse.csr_array,
    counts: Sequence[int],
    *,
    min_exposure: float = 0.0,
    quick: bool = False,
    starts: int = 1,
) -> list[Ints]:
    """For each of `counts`, connected zones of like `values` that each hold `min_exposure`.

    Ward's merging along the `graph` draws them, and areas then cross borders while that lowers the
    variance within zones. Where merging leaves too few zones, they are carved from spanning trees.
    The minimum always holds; the count is the most found. `quick` stops after merging.
    `values` may have a column for each of several maps, whose variances then add up. Merging is
    greedy, so further `starts` merge on jittered values, and the best result is kept.

    Each separate part of the graph has zones of its own, even if that makes more than `counts`.
    Only a part that is too small for one joins a zone elsewhere: the one most like it.
    """
    values = values.reshape(len(values), -1)
    floor = max(min_exposure * (1 - 1e-12), float(exposure[exposure > 0].min()) / 2)
    part, alone = separate_parts(exposure, graph, min_exposure)
    if alone.all():
        return _zones(values, exposure, graph, counts, floor, quick, starts)
    if not alone.any():
        return [np.zeros(len(values), dtype=np.int64) for _ in counts]
    own, weight = alone[part], exposure + 1e-3 * exposure.mean()
    part_means = group_means(part, values, weight)
    by_count = []
    within = graph[own][:, own]
    for drawn in _zones(values[own], exposure[own], within, counts, floor, quick, starts):
        means = group_means(drawn, values[own], weight[own])
        zone = np.linalg.norm(part_means[:, None] - means, axis=2).argmin(axis=1)[part]
        zone[own] = drawn
        by_count.append(zone.astype(np.int64))
    return by_count


def separate_parts(
    exposure: Floats, graph: sparse.csr_array, min_exposure: float
) -> tuple[Ints, Bools]:
    """The part of the map that each area is in, and which parts are large enough for a zone."""
    count, part = connected_components(graph)
    least = max(min_exposure * (1 - 1e-12), _LEAST_SHARE * exposure.sum())
    return part, (np.bincount(part, exposure) >= least) | (count == 1)


def _zones(
    values: Floats,
    exposure: Floats,
    graph: sparse.csr_array,
    counts: Sequence[int],
    floor: float,
    quick: bool,
    starts: int,
) -> list[Ints]:
    """`contiguous_zones` where every part of the graph can have a zone."""
    weight = exposure + 1e-3 * exposure.mean()  # so that empty areas join their like
    rng, spread = np.random.default_rng(0), _JITTER * values.std(axis=0)
    guides = [values, *(rng.normal(values, spread) for _ in range(starts - 1))]
    merged = [_merged(guide, weight, exposure, graph, counts, floor) for guide in guides]
    if quick:
        return merged[0]

    def fewest_missing_then_closest(zone: Ints, count: int) -> tuple[int, float]:
        gaps = values - group_means(zone, values, weight)[zone]
        return abs(count - 1 - int(zone.max())), float(weight @ (gaps**2).sum(axis=1))

    # An area above the minimum can fill only one zone, whatever it holds.
    most = max(int(np.minimum(exposure, floor).sum() / floor + 1e-9), 1)
    by_count = []
    for count, zone, *others in zip(counts, *merged, strict=True):
        if zone.max() + 1 < (possible := min(count, most)):
            zone = _carve_largest_part(zone, values, weight, exposure, graph, possible, floor)
        polished = [_polish(x, values, weight, exposure, graph, floor) for x in (zone, *others)]
        by_count.append(min(polished, key=partial(fewest_missing_then_closest, count=count)))
    return by_count


def _merged(
    values: Floats,
    weight: Floats,
    exposure: Floats,
    graph: sparse.csr_array,
    counts: Sequence[int],
    floor: float,
) -> list[Ints]:
    """Ward's zones for each count, or fewer where the `floor` forces more merges."""
    group, coarse = _coarsen(values, weight, exposure, graph, floor, max(counts))
    mass, held = (np.bincount(group, x).astype(float) for x in (weight, exposure))
    merges, forced = _ward(group_means(group, values, weight), mass, held, _borders(coarse), floor)
    by_count = []
    for count in counts:
        steps = merges[: max(forced, len(mass) - count)]
        links = sparse.coo_array((np.ones(len(steps)), tuple(steps.T)), shape=coarse.shape)
        by_count.append(connected_components(links, directed=False)[1][group].astype(np.int64))
    return by_count


def _carve_largest_part(
    zone: Ints,
    values: Floats,
    weight: Floats,
    exposure: Floats,
    graph: sparse.csr_array,
    count: int,
    floor: float,
) -> Ints:
    """`zone` with the largest part carved anew, if that brings the zones nearer to `count`."""
    part = connected_components(graph)[1]
    main = part == np.bincount(part, exposure).argmax()
    others, elsewhere = np.unique(zone[~main], return_inverse=True)
    within = graph[main][:, main]
    carved = _carve(values[main], weight[main], exposure[main], within, count - len(others), floor)
    if carved.max() + len(others) <= zone.max():
        return zone
    anew = np.empty(len(zone), dtype=np.int64)
    anew[main], anew[~main] = carved, carved.max() + 1 + elsewhere
    return anew


def _borders(graph: sparse.csr_array) -> list[list[int]]:
    neighbours = graph.indices.tolist()
    return [neighbours[start:end] for start, end in pairwise(graph.indptr.tolist())]


def _coarsen(
    values: Floats,
    weight: Floats,
    exposure: Floats,
    graph: sparse.csr_array,
    floor: float,
    count: int,
) -> tuple[Ints, sparse.csr_array]:
    """Ward's early merges in rounds: cheap pairs that are each other's first choice join."""
    group = np.arange(len(values))
    while (size := graph.shape[0]) > max(_ONE_BY_ONE, 4 * count):
        mass, held = (np.bincount(group, x) for x in (weight, exposure))
        means = group_means(group, values, weight)
        left, right = sparse.triu(graph, k=1).tocoo().coords
        first, second = left, right
        if (held >= floor).sum() <= 4 * count:  # two groups that are large enough must stay two
            short = np.minimum(held[left], held[right]) < floor
            first, second = left[short], right[short]
        squares = ((means[first] - means[second]) ** 2).sum(axis=1)
        cheap = np.argsort(squares / (1 / mass[first] + 1 / mass[second]), kind="stable")
        first, second = first[cheap[: size // 2]], second[cheap[: size // 2]]
        rank, choice = np.arange(len(first)), np.full(size, size)
        for end in (first, second):
            np.minimum.at(choice, end, rank)
        mutual = (choice[first] == rank) & (choice[second] == rank)
        if mutual.sum() < size / 100:
            break
        label = np.arange(size)
        label[second[mutual]] = first[mutual]
        label = np.unique(label, return_inverse=True)[1]
        apart = label[left] != label[right]
        ends = label[left[apart]], label[right[apart]]
        graph = sparse.csr_array((np.ones(apart.sum()), ends), shape=(label.max() + 1,) * 2)
        group, graph = label[group], graph + graph.T
    return group, graph


def _ward(
    values: Floats, weight: Floats, exposure: Floats, borders: list[list[int]], floor: float
) -> tuple[Ints, int]:
    """All merges in order, and how many of them it takes to bring every group to the floor."""
    mean, mass, held = list(map(tuple, values.tolist())), weight.tolist(), exposure.tolist()
    touching = [set(border) for border in borders]
    stamp = [0] * len(mean)  # the merge that last changed a group; -1 once it is absorbed
    merges: list[tuple[int, int]] = []

    def cheapest(group: int) -> tuple[float, int]:
        level, own = mean[group], mass[group]
        return min(
            (dist(level, mean[other]) ** 2 * own * mass[other] / (own + mass[other]), other)
            for other in touching[group]
        )

    def merge_all(below: float) -> None:
        # A group's entry may be stale, so it is priced again when it comes up.
        heap = [
            (cheapest(group)[0], group, stamp[group])
            for group in range(len(mean))
            if stamp[group] >= 0 and touching[group] and held[group] < below
        ]
        heapq.heapify(heap)
        while heap:
            _, group, stamped = heapq.heappop(heap)
            if not (stamp[group] == stamped and touching[group] and held[group] < below):
                continue
            cost, other = cheapest(group)
            if heap and cost > heap[0][0]:
                heapq.heappush(heap, (cost, group, stamp[group]))
                continue
            if len(touching[group]) < len(touching[other]):
                group, other = other, group
            total = mass[group] + mass[other]
            both = zip(mean[group], mean[other], strict=True)
            mean[group] = tuple((a * mass[group] + b * mass[other]) / total for a, b in both)
            mass[group], held[group] = total, held[group] + held[other]
            for third in touching[other]:
                touching[third].discard(other)
                touching[third].add(group)
            touching[group] |= touching[other]
            touching[group].discard(group)
            merges.append((group, other))
            stamp[group], stamp[other] = len(merges), -1
            heapq.heappush(heap, (cost, group, stamp[group]))

    merge_all(floor)
    forced = len(merges)
    merge_all(np.inf)
    return np.array(merges, dtype=np.int64).reshape(-1, 2), forced


def _carve(
    values: Floats,
    weight: Floats,
    exposure: Floats,
    graph: sparse.csr_array,
    count: int,
    floor: float,
) -> Ints:
    """Cut off one zone at a time along an edge of a spanning tree, leaving enough for the rest."""
    rng = np.random.default_rng(0)
    totals = np.column_stack([np.minimum(exposure, floor), weight, weight[:, None] * values])
    best = np.zeros(len(values), dtype=np.int64)
    for attempt in range(_CARVING_ATTEMPTS if len(values) < 5000 else 3):
        zone, left = np.zeros(len(values), dtype=np.int64), np.arange(len(values))
        for number in range(1, count):
            spare = totals[left, 0].sum() - floor * (count - number + 1)
            allowed = max(spare, 0) / (count - number + 1) / (1 + attempt)
            inside = sparse.triu(graph[left][:, left]).tocoo()
            offers = []
            for tree in range(8):  # later trees heed the values less, and so offer other cuts
                gap = np.linalg.norm(values[left][inside.row] - values[left][inside.col], axis=1)
                noise = (gap.mean() if len(gap) else 0) * (tree + attempt) + 1e-12
                inside.data = gap + noise * rng.uniform(0.01, 1, len(gap))
                offers.append(_best_cut(inside, totals[left], floor, allowed))
                if offers[-1][0] <= allowed or (spare < 0 and np.isfinite(offers[-1][0])):
                    break
            waste, piece = min(offers, key=lambda offer: offer[0])
            if not np.isfinite(waste):
                break
            zone[left[piece]], left = number, np.delete(left, piece)
        best = zone if zone.max() > best.max() else best
        if best.max() == count - 1 or (attempt and best.max() + 2 < 0.9 * count):
            break
    return best


def _best_cut(
    costs: sparse.coo_array, totals: Floats, floor: float, allowed: float
) -> tuple[float, Ints]:
    """The most distinct branch that wastes at most `allowed`, or else the least wasteful one."""
    order, parent = breadth_first_order(minimum_spanning_tree(costs), 0, directed=False)
    children, above = order[:0:-1].tolist(), parent.tolist()
    columns = totals.T.tolist()
    for column in columns:
        for child in children:
            column[above[child]] += column[child]
    below = np.array(columns).T
    rest = below[0] - below
    smaller = np.minimum(below[:, 0], rest[:, 0])
    waste = np.where(smaller >= floor * (1 - 1e-12), smaller - floor, np.inf)
    cut = int(waste.argmin())
    if not np.isfinite(waste[cut]):
        return np.inf, np.empty(0, dtype=np.int64)
    if len(fine := np.flatnonzero(waste <= allowed)):
        explained = [(side[fine, 2:] ** 2).sum(axis=1) / side[fine, 1] for side in (below, rest)]
        cut = int(fine[np.add(*explained).argmax()])
    branch = [False] * len(above)
    for child in children[::-1]:
        branch[child] = child == cut or branch[above[child]]
    return float(waste[cut]), np.flatnonzero(np.array(branch) == (below[cut, 0] <= rest[cut, 0]))


def _polish(
    start: Ints,
    values: Floats,
    weight: Floats,
    exposure: Floats,
    graph: sparse.csr_array,
    floor: float,
) -> Ints:
    """Move single areas to a neighbouring zone while that helps and breaks no constraint."""
    zone, value, mass, years = start.tolist(), values.tolist(), weight.tolist(), exposure.tolist()
    total, held = (np.bincount(start, x).tolist() for x in (weight, exposure))
    moment = np.column_stack([np.bincount(start, weight * column) for column in values.T])
    mean = group_means(start, values, weight).tolist()
    borders, (here, there) = _borders(graph), graph.tocoo().coords
    for _ in range(20):
        moved, now = 0, np.array(zone)
        for area in np.unique(here[now[here] != now[there]]).tolist():
            home, own = zone[area], mass[area]
            options = {zone[other] for other in borders[area]} - {home}
            if not options or held[home] - years[area] < floor:
                continue
            cost, target = min(
                (dist(value[area], mean[z]) ** 2 * total[z] / (total[z] + own), z) for z in options
            )
            saving = dist(value[area], mean[home]) ** 2 * total[home] / (total[home] - own)
            if cost < saving * (1 - 1e-9) and _can_leave(area, zone, borders):
                zone[area], moved = target, moved + 1
                for z, sign in ((home, -1), (target, 1)):
                    total[z] += sign * own
                    moment[z] += sign * own * values[area]
                    mean[z] = (moment[z] / total[z]).tolist()
                    held[z] += sign * years[area]
        if moved <= len(zone) / 1000:
            break
    return np.array(zone, dtype=np.int64)


def _can_leave(area: int, zone: list[int], borders: list[list[int]]) -> bool:
    """Whether the area's neighbours in its zone reach one another nearby without it."""
    home = zone[area]
    first, *others = (other for other in borders[area] if zone[other] == home)
    missing, seen, queue = set(others), {area, first}, deque([first])
    while queue and missing and len(seen) < _SEARCHED:
        for other in borders[queue.popleft()]:
            if zone[other] == home and other not in seen:
                seen.add(other)
                missing.discard(other)
                queue.append(other)
    return not missing
