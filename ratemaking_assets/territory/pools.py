"""Nearby areas pooled, so that work on a large map grows with the pools and not the areas."""

import heapq
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ratemaking_assets.core.arrays import Floats, Ints, group_means, totals
from ratemaking_assets.territory.neighbours import spacing_km


@dataclass(frozen=True)
class Pools:
    """The pool of each `member`, and each pool's centre and total `weight`."""

    member: Ints
    centres: Floats
    weight: Floats

    @classmethod
    def of(cls, points: Floats, weight: Floats, *, most: int) -> "Pools":
        """At most `most` pools of `points`, whose weights are all above zero."""
        member = compact_groups(points, weight, most)
        return cls(member, group_means(member, points, weight), totals(member, weight))

    def correlation(self, reach: float) -> Floats:
        """Of a field between the pools. Its range runs from their spacing, at a `reach` of 0, to
        the width of the map at 1.
        """
        between, near = cdist(self.centres, self.centres), spacing_km(self.centres)
        far = max(float(between.max()), near)
        return np.asarray(np.exp(-between / (near * (far / near) ** reach)))


@dataclass(frozen=True)
class Groups:
    """Pools without a map, which tell nothing of one another."""

    member: Ints
    weight: Floats

    @classmethod
    def of(cls, weight: Floats, parent: Ints, *, most: int) -> "Groups":
        """The `most` heaviest members each by itself, and the rest pooled by their `parent`."""
        rank = np.argsort(np.argsort(-weight, kind="stable"))
        member = np.unique(np.where(rank < most, rank, most + parent), return_inverse=True)[1]
        return cls(member, totals(member, weight))

    def correlation(self, reach: float) -> Floats:
        return np.eye(len(self.weight))


def regional_pools(
    region: Ints, weight: Floats, *, places: int, knots: int
) -> tuple[Groups, Groups]:
    """About so many `places` of areas in this `region` each, and the places by their region."""
    by_region = totals(region, weight)
    knot = Groups.of(by_region, np.zeros(len(by_region), dtype=np.int64), most=knots).member[region]
    pooled = Groups.of(weight, knot, most=places)
    knot_of_place = np.empty(len(pooled.weight), dtype=np.int64)
    knot_of_place[pooled.member] = knot
    return pooled, Groups(knot_of_place, totals(knot_of_place, pooled.weight))


def compact_groups(points: Floats, weight: Floats, count: int) -> Ints:
    """At most `count` compact groups, by halving the one with most weight times width each time."""
    if len(points) <= count:
        return np.arange(len(points))

    def entry(members: Ints) -> tuple[float, int, Ints, Ints]:
        mass = weight[members]
        offset = points[members] - mass @ points[members] / mass.sum()
        spreads, axes = np.linalg.eigh(offset.T @ (mass[:, None] * offset))
        side = offset @ axes[:, -1] > 0
        divisible = 0 < side.sum() < len(side)
        urgency = np.sqrt(max(spreads.sum(), 0) * mass.sum()) if divisible else 0.0
        return -float(urgency), int(members[0]), members[side], members[~side]

    heap = [entry(np.arange(len(points)))]
    while len(heap) < count and heap[0][0] < 0:
        for half in heapq.heappop(heap)[2:]:
            heapq.heappush(heap, entry(half))
    group = np.empty(len(points), dtype=np.int64)
    for number, (_, _, first, second) in enumerate(heap):
        group[first] = group[second] = number
    return group
