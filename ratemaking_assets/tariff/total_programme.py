"""The perils' relativities that lie closest to their own while the total meets its caps.

With a peril's relativities t and its cost w in each area, the result r minimises Σ w (r - t)² / t
over areas and perils. Each peril keeps its average and its own limits. By zone, an area has its
zone's relativity unless it is one of the `free`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.tariff.constraints import Constraints
from ratemaking_assets.tariff.limits import Limits
from ratemaking_assets.tariff.optimum import LEAST_WEIGHT
from ratemaking_assets.tariff.total import Mix
from ratemaking_assets.tariff.total_constraints import Comparison

if TYPE_CHECKING:
    from scipy import sparse

_FAR = 1e2  # a bound this many times beyond every relativity cannot bind


@dataclass(frozen=True)
class PerilPart:
    """One peril's territory, on one basis.

    Attributes:
        column: Its place in the `Mix`.
        target: Each area's relativity under the peril's own constraints.
        weight: Each area's share of the book on which the peril balances.
        limits: The peril's own, on its areas.
        member: The position of each area's zone.
        zone_target: Each zone's relativity.
        zone_limits: The peril's own, on its zones.
        tied: The areas that have their zone's relativity for this peril, even if they are free.
    """

    column: int
    target: Floats
    weight: Floats
    limits: Limits
    member: Ints
    zone_target: Floats
    zone_limits: Limits
    tied: Bools


@dataclass(frozen=True)
class TotalCaps:
    """The total's `constraints`, each drawn in by `margin` to leave room for rounding."""

    constraints: Constraints
    mix: Mix
    mixes: Sequence[Floats]  # at which steps are capped
    comparisons: Sequence[Comparison]
    pairs: Ints  # each two adjoining areas, in both orders
    margin: float

    def change_range(self, compared: Comparison) -> tuple[Floats, Floats]:
        """The least and the most of each area's total, which averages 1. NaN is no limit."""
        fall, rise = self.constraints.max_decrease, self.constraints.max_increase
        low = np.nan if fall is None else 1 - fall + self.margin
        high = np.nan if rise is None else 1 + rise - self.margin
        return low * compared.current, high * compared.current

    @property
    def step(self) -> float:
        return max((self.constraints.max_step or 0.0) - 2 * self.margin, 0.0)

    def beyond_change(self, relativities: Floats, *, slack: float) -> Bools:
        """The areas whose total passes a cap on change by over `slack`, which may be negative."""
        beyond = np.zeros(len(relativities), dtype=bool)
        charged = self.mix.averaging_one(relativities)
        for compared in self.comparisons:
            total = (compared.shares * charged).sum(axis=1)
            total /= compared.weight @ total
            low, high = self.change_range(compared)
            beyond |= (total < low * (1 - slack)) | (total > high * (1 + slack))
        return beyond

    def rises(self, relativities: Floats) -> Floats:
        """By how much the total is dearer in the second area of each pair (row), at each mix."""
        totals = self.mix.averaging_one(relativities) @ np.transpose(self.mixes)
        return np.asarray(totals[self.pairs[:, 1]] / totals[self.pairs[:, 0]] - 1)


def solve(
    parts: Sequence[PerilPart], caps: TotalCaps, *, free: Bools, watched: Bools
) -> tuple[list[Floats], list[Floats]] | None:
    """Each part's relativities by area and by zone, or None if there are none.

    Only the `free` areas are held to the limits on areas, and only the `watched` pairs to the
    total's cap on steps, with a column for each mix.
    """
    import clarabel
    from scipy import sparse

    size, own_rates = len(free), [np.flatnonzero(free & ~part.tied) for part in parts]
    # The unknowns: each peril's zones and free areas, the mean of each comparison, and 1.
    counts = [len(p.zone_target) + len(apart) for p, apart in zip(parts, own_rates, strict=True)]
    starts = np.cumsum([0, *counts])
    count = int(starts[-1]) + len(caps.comparisons) + 1
    unknown = sparse.eye_array(count, format="csr")

    def times(position: int, values: Floats) -> "sparse.csr_array":
        return sparse.csr_array(values[:, None]) @ unknown[[position]]

    by_area = [times(-1, np.ones(size))] * caps.mix.weights.shape[1]  # a flat peril stays at 1
    pull, target = np.zeros(count), np.ones(count)
    at_most_nil, nil, positions = [], [], []
    for part, apart, start, end in zip(parts, own_rates, starts, starts[1:], strict=False):
        zones = len(part.zone_target)
        position = start + part.member
        position[apart] = start + zones + np.arange(len(apart))
        positions.append(position)
        rows, cost = unknown[position], size * caps.mix.weights[:, part.column]
        by_area[part.column] = rows / (np.average(part.target, weights=cost) if cost.any() else 1.0)
        pull[start:end] = np.maximum((cost @ rows)[start:end], LEAST_WEIGHT * (cost.mean() or 1.0))
        target[start:end] = own = np.concatenate([part.zone_target, part.target[apart]])
        low = np.concatenate([part.zone_limits.low, part.limits.low[apart]])
        high = np.concatenate([part.zone_limits.high, part.limits.high[apart]])
        at_most_nil.append(times(-1, np.maximum(low, own.min() / _FAR)) - unknown[start:end])
        at_most_nil.append((unknown[start:end] - times(-1, high))[high < _FAR * own.max()])
        if part.limits.step is not None:
            cheaper, dearer = np.unique(position[part.limits.pairs], axis=0).T
            at_most_nil.append(unknown[dearer] - (1 + part.limits.step) * unknown[cheaper])
        average = times(-1, part.weight[None] @ part.target)
        nil.append(size * (sparse.csr_array(part.weight[None]) @ rows - average))

    def total_at(shares: Floats) -> "sparse.csr_array":
        weighted = [sparse.diags_array(shares[:, at]) @ rows for at, rows in enumerate(by_area)]
        return sparse.csr_array(sum(weighted[1:], weighted[0]))

    for mean, compared in enumerate(caps.comparisons, int(starts[-1])):
        total = total_at(compared.shares)
        nil.append(size * (sparse.csr_array(compared.weight[None]) @ total - unknown[[mean]]))
        for sign, limit in zip((-1, 1), caps.change_range(compared), strict=True):
            held = free & ~np.isnan(limit)
            at_most_nil.append(sign * (total[held] - times(mean, limit[held])))
    # Areas that have the same unknowns, as in a zone, need their step capped only once.
    _, first, alike = np.unique(np.transpose(positions), True, True, axis=0)
    for shares, is_watched in zip(caps.mixes, watched.T, strict=True):
        total = total_at(np.broadcast_to(shares, caps.mix.weights.shape))
        cheaper, dearer = np.unique(first[alike][caps.pairs[is_watched]], axis=0).T
        at_most_nil.append(total[dearer] - (1 + caps.step) * total[cheaper])

    matrix = sparse.vstack([*at_most_nil, *nil, unknown[[-1]]], format="csc")
    sides, equalities = np.zeros(matrix.shape[0]), len(nil) + 1
    sides[-1] = 1.0
    cones = [clarabel.NonnegativeConeT(len(sides) - equalities), clarabel.ZeroConeT(equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"  # one thread, so repeatable
    settings.tol_gap_rel = settings.tol_gap_abs = settings.tol_feas = 1e-11
    quadratic = sparse.diags_array(pull / target, format="csc")
    solution = clarabel.DefaultSolver(quadratic, -pull, matrix, sides, cones, settings).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        return None
    optimum = np.asarray(solution.x)
    in_zones = [optimum[at : at + len(p.zone_target)] for p, at in zip(parts, starts, strict=False)]
    return [optimum[position] for position in positions], in_zones
