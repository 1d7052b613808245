"""Narrow bands on round numbers, for a fit that ties each band to its neighbours.

The cuts come from the exposure alone, never from where the claims fell. As neighbouring bands get
like rates, a cut that comes or goes with a change of data moves no price by much.

A two-way table joins these bands into at most eight.
"""

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats, band_of, totals

_FEW_VALUES = 30  # up to this many, each value is a band
_WIDEST = 1 / 24  # of a band: the mean of its shares of the exposure and of the range
_LEAST_CLAIMS = 2.0  # that a band must expect
_HEAP, _END = 0.1, 0.005  # shares of the exposure that make a value a band: anywhere, or at an end
_COARSE_SHARES = np.array([0.04, 0.1, 0.25, 0.5, 0.75, 0.9, 0.96])


def fine_cuts(values: Floats, weight: Floats, *, claims: float) -> tuple[float, ...]:
    """Upper-inclusive cuts for `values` with this `weight`, in a book with so many `claims`.

    A stretch is cut at its roundest number until it is narrow, both in exposure and in range,
    so that a thin tail keeps bands of its own. A value on which exposure heaps up is a band.

    >>> fine_cuts(np.array([0.0, 1, 2, 5]), np.ones(4), claims=100)
    (0.0, 1.0, 2.0)
    """
    held = pd.Series(weight).groupby(np.where(np.isfinite(values), values, np.nan)).sum()
    if len(held) < 2:
        return ()
    distinct, share = held.index.to_numpy(float), held.to_numpy() / held.sum()
    below, least = np.append(0, share.cumsum()), min(_LEAST_CLAIMS / claims, 0.05)
    low, middle, high = np.interp([0.02, 0.5, 0.98], below[1:], distinct)
    reach = np.arcsinh((distinct - middle) / ((high - low) / 2 or np.ptp(distinct)))
    reach /= np.ptp(reach)
    heaps, few = _heaps(share, least), len(distinct) <= _FEW_VALUES

    def cuts(first: int, end: int) -> list[float]:
        """For the values from position `first` up to, but not including, `end`."""
        starts = np.arange(first + 1, end)  # where an upper part may start
        thinner = np.minimum(below[starts] - below[first], below[end] - below[starts])
        starts = starts[thinner >= least * (1 - 1e-9)]
        if not len(starts):
            return []
        whole = below[end] - below[first] + reach[end - 1] - reach[first]
        if len(beside_heap := starts[heaps[starts] | heaps[starts - 1]]):
            starts = beside_heap[:1]
        elif whole / 2 <= _WIDEST and not few:
            return []
        cut = roundest(distinct[starts[0] - 1], distinct[starts[-1]])
        at = int(np.searchsorted(distinct, cut, side="right"))
        if few:  # name a band by the value that it holds, if that is short
            cut = min(cut, float(distinct[at - 1]), key=lambda x: (len(f"{x:.12g}"), x))
        return [*cuts(first, at), cut, *cuts(at, end)]

    return tuple(cuts(0, len(distinct)))


def _heaps(share: Floats, least: float) -> Bools:
    """The values that are a band of their own: with much of the exposure, or some at an end."""
    heaps = share >= _HEAP
    heaps[[0, -1]] = share[[0, -1]] >= max(_END, 5 * least)
    return heaps


def roundest(low: float, high: float) -> float:
    """The roundest number from `low` up to, but not including, `high`; of several, the middle one.

    >>> roundest(18, 29), roundest(21, 29), roundest(18_730.5, 21_040.0), roundest(0.123, 0.135)
    (20.0, 25.0, 20000.0, 0.13)
    """
    widest = int(np.floor(np.log10(max(abs(low), abs(high))))) + 1
    for exponent in range(widest, widest - 15, -1):
        for unit in (10.0**exponent, 10.0**exponent / 2):
            cut = round(round((low + high) / 2 / unit) * unit, 1 - exponent)
            for candidate in (cut, round(cut - unit, 1 - exponent)):
                if low <= candidate < high:
                    return float(candidate) + 0.0
    return float(low)


def coarse_cuts(values: Floats, weight: Floats, fine: tuple[float, ...]) -> tuple[float, ...]:
    """A few of the `fine` cuts, for two-way tables. The tails, where pairs matter, keep theirs."""
    if len(fine) <= len(_COARSE_SHARES):
        return fine
    known = ~np.isnan(values)
    below = totals(band_of(values[known], fine), weight[known], len(fine) + 1).cumsum()
    nearest = np.abs(below[:-1, None] / below[-1] - _COARSE_SHARES).argmin(axis=0)
    return tuple(fine[at] for at in np.unique(nearest))
