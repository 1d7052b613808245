"""The distribution of total payments: a negative binomial number of gamma claims."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import betainc, gammainc, gammaincinv, gammaln, ndtr, ndtri

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.display import Shown
from ratemaking_assets.prediction_regions.region import Region, chi_square, tails

_MOST_TERMS = 256  # of a mixture; a wider range of counts is taken in groups
_LOG_TAIL = 18.0  # counts are cut off where under e⁻¹⁸ of the probability lies beyond
_UNITS_AT_ONCE = 10_000
_OUTLINE_COUNTS = 200


@dataclass(frozen=True, eq=False)
class Payments(Shown):
    """Total payments of several units (policies, cells or zones), an array entry for each.

    The count N has mean `claims` and variance claims + claims² / `theta`. Given N = n, the total
    is gamma with mean n · `size` and squared coefficient of variation (1 + w) / (n · `shape`) + w,
    where w, `size_variance`, is the relative variance of an error in `size` that all claims share.
    With w = 0 that is exactly the sum of n gamma claims.
    """

    exposure: Floats
    claims: Floats
    theta: Floats
    size: Floats
    shape: Floats
    size_variance: Floats

    def take(self, units: Ints | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[units] for field in fields(self)))

    def more_claims_than(self, count: Floats | float) -> Floats:
        """P(N > count)."""
        odds = self.claims / (self.claims + self.theta)
        return np.where(count < 0, 1.0, betainc(np.maximum(count, 0) + 1, self.theta, odds))

    def quantile(self, p: float) -> Floats:
        """Of each unit's total: zero where no claim at all has probability `p` or more."""
        total = np.zeros(len(self.claims))
        some = self.more_claims_than(0.0)
        wanted = np.flatnonzero(some > 1 - p)
        for start in range(0, len(wanted), _UNITS_AT_ONCE):
            units = wanted[start : start + _UNITS_AT_ONCE]
            total[units] = self.take(units)._invert(p, some[units])
        return total

    def distance(self, count: Floats, total: Floats) -> Floats:
        """z₁² + z₂², from the count's mid-distribution and the total's given the count."""
        some = np.where(count > 0, count, 1.0)
        shape = self._total_shape(some)
        of_total = ndtri(gammainc(shape, shape * total / (some * self.size)))
        return np.asarray(self._count_score(count) ** 2 + np.where(count > 0, of_total, 0) ** 2)

    def region(self, unit: int, level: float) -> Region:
        """One unit's region. Counts are whole, so it is a comb; the outline joins its teeth."""
        one, limit = self.take(np.array([unit])), chi_square(level)
        exposure = float(one.exposure[0])
        low, high = (float(end[0]) for end in one._count_range())
        counts = np.arange(max(low, 1), high + 1, max(1, (high - low) // 50_000))
        counts = counts[one._count_score(counts) ** 2 <= limit]
        if len(counts) > _OUTLINE_COUNTS:  # closest together at the ends, where the outline turns
            along = (1 - np.cos(np.linspace(0, np.pi, _OUTLINE_COUNTS))) / 2
            counts = np.unique(counts[(along * (len(counts) - 1)).round().astype(int)])
        room, shape = np.sqrt(limit - one._count_score(counts) ** 2), one._total_shape(counts)
        least, most = (one.size * gammaincinv(shape, ndtr(z)) / shape for z in (-room, room))
        outline = pd.DataFrame(
            {
                "rate": np.concatenate([counts, counts[::-1], counts[:1]]) / exposure,
                "size": np.concatenate([least, most[::-1], least[:1]]),
            }
        )

        def distance(rate: float, size: float) -> float:
            count = np.array([round(rate * exposure, 9)])
            return float(one.distance(count, count * size)[0])

        lower, upper = (float(one.quantile(p)[0]) / exposure for p in tails(level))
        return Region(level, lower, upper, distance(0.0, 0.0) <= limit, outline, distance)

    def _count_score(self, count: Floats) -> Floats:
        beyond = (self.more_claims_than(count - 1) + self.more_claims_than(count)) / 2
        return np.asarray(-ndtri(beyond))

    def _total_shape(self, count: Floats) -> Floats:
        return 1 / ((1 + self.size_variance) / (count * self.shape) + self.size_variance)

    def _count_range(self) -> tuple[Floats, Floats]:
        """Bernstein's bounds on the count."""
        ratio = self.claims / self.theta
        reach = np.sqrt(2 * _LOG_TAIL * self.claims * (1 + ratio))
        upper = self.claims + reach + _LOG_TAIL * (1 / 3 + ratio)
        return np.floor(np.maximum(self.claims - reach, 0)), np.ceil(upper)

    def _terms(self) -> tuple[Ints, Floats, Floats]:
        """The mixture over counts from one up: each term's unit, count and probability.

        Groups of counts start one wide and widen steadily, as the gammas do.
        """
        low, high = self._count_range()
        low = np.maximum(low - 1, 0)
        terms = np.minimum(high - low, _MOST_TERMS).astype(np.int64)
        unit = np.repeat(np.arange(len(terms)), terms + 1)
        position = np.arange(len(unit)) - (np.cumsum(terms + 1) - terms - 1)[unit]
        spare, share = (high - low - terms)[unit], position / terms[unit]
        bend = np.where(low > 0, 1, 3)[unit]
        edge = low[unit] + position + np.round(spare * share**bend)
        mass = -np.diff(self.take(unit).more_claims_than(edge))
        kept = (position[1:] > 0) & (mass > 1e-10)
        return unit[1:][kept], ((edge[:-1] + 1 + edge[1:]) / 2)[kept], mass[kept]

    def _invert(self, p: float, some: Floats) -> Floats:
        """Newton's method on the log of the total, bisecting where a step leaves the bracket."""
        unit, count, mass = self._terms()
        shape = self.take(unit)._total_shape(count)
        log_rate, log_gamma = np.log(shape / count), gammaln(shape)  # totals are in units of size
        target, units = p - (1 - some), len(some)
        mean = self.claims / some
        second = np.bincount(unit, mass * count**2 * (1 + 1 / shape), units) / some
        like = mean**2 / np.maximum(second - mean**2, 1e-12 * mean**2)
        low, high = np.full(units, -700.0), np.log(self.claims / (1 - p))  # Markov's inequality
        guess = gammaincinv(like, target / some) * mean / like
        at = np.minimum(np.log(np.maximum(guess, 1e-300)), high)
        live = np.ones(units, dtype=bool)
        for _ in range(200):
            used = live[unit]
            owner, weight, alpha = unit[used], mass[used], shape[used]
            log_x = at[owner] + log_rate[used]
            x = np.exp(log_x)
            miss = np.bincount(owner, weight * gammainc(alpha, x), units) - target
            slope = np.bincount(owner, weight * np.exp(alpha * log_x - x - log_gamma[used]), units)
            low, high = np.where(miss < 0, at, low), np.where(miss < 0, high, at)
            newton = at - np.clip(miss / np.maximum(slope, 1e-300), -3, 3)
            inside = (newton >= low) & (newton <= high)
            step = np.where(live, np.where(inside, newton, (low + high) / 2) - at, 0.0)
            at += step
            live &= np.abs(step) > np.where(inside, 1e-6, 1e-10)
            if not live.any():
                break
        return np.asarray(np.exp(at) * self.size)
