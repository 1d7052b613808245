"""Solving for the base at which a capped book still gives its selected total."""

import numpy as np
from scipy.optimize import brentq

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.premium.formula import Bounds

_ROUNDING = 1e-12  # of a total


class UnreachableError(ValueError):
    """No base gives the target. `least` and `most` are the totals that some base does give."""

    def __init__(self, least: float, most: float) -> None:
        super().__init__(least, most)
        self.least, self.most = least, most


def require_reachable(target: float, exposure: Floats, current: Floats, bounds: Bounds) -> None:
    """Raise `UnreachableError` if the minimum and the caps rule out the total `target`."""
    least, most = (float(end.sum()) for end in _ends(exposure, current, bounds))
    if not least * (1 - _ROUNDING) <= target <= most * (1 + _ROUNDING):
        raise UnreachableError(least, most)


def _ends(exposure: Floats, current: Floats, bounds: Bounds) -> tuple[Floats, Floats]:
    """What each row pays at a base near zero, and at an endless one."""
    least, most = bounds.caps(current)
    return np.clip(bounds.minimum * exposure, least, most), most


def solve_base(
    technical: Floats, exposure: Floats, current: Floats, bounds: Bounds, *, target: float
) -> float:
    """The multiple of the technical premium at which the bounded premiums add up to `target`.

    Args:
        technical: Each row's premium with its loads, above zero.
        exposure: In years, for the minimum.
        current: What each row pays now.
        bounds: The minimum and the caps.
        target: The total that is wanted.

    Raises:
        UnreachableError: If no multiple gives it.
    """
    require_reachable(target, exposure, current, bounds)
    least, most = _ends(exposure, current, bounds)

    def excess(base: float) -> float:
        return float(np.clip(base * technical, least, most).sum() / target - 1)

    # The total never falls as the base rises, but it is flat wherever every row is held. Several
    # bases then serve, and new business should get the one nearest to that of a book without caps.
    start = target / float(technical.sum())
    if abs(missed := excess(start)) <= _ROUNDING:
        return start
    aim = np.sign(missed) * _ROUNDING  # just short of the target, so where a flat stretch begins
    if missed > 0:
        end = float((least / technical).min())  # every row is at its least
    else:
        end = float((np.minimum(most, target) / technical).max())  # or at its most
    if (excess(end) - aim) * missed > 0:
        return end
    return float(brentq(lambda base: excess(base) - aim, start, end, xtol=1e-300, rtol=1e-14))
