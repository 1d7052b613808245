"""Searches over a box: the three that Anderson names, and one for dear functions."""

from collections.abc import Callable
from itertools import combinations
from typing import Literal

import numpy as np
from scipy import optimize

from ratemaking_assets.core.arrays import Floats

Search = Literal["newton", "golden", "grid"]

_COARSE = 0.02  # from this precision up, plain Newton steps need fewer values than L-BFGS-B


def minimise(
    objective: Callable[[Floats], float],
    start: Floats,
    bounds: Floats,
    *,
    method: Search,
    precision: float,
) -> Floats:
    """The best point tried. `objective` should vary by about one; `bounds` has a row per axis.

    >>> bowl = lambda x: float(((x - [1, 2]) ** 2).sum())
    >>> box = np.array([[-5.0, 5.0], [-5.0, 5.0]])
    >>> minimise(bowl, np.zeros(2), box, method="golden", precision=0.01).round(1)
    array([1., 2.])
    """
    tried: dict[tuple[float, ...], float] = {}

    def value(point: Floats) -> float:
        key = tuple(np.clip(point, *bounds.T))
        if key not in tried:
            tried[key] = objective(np.array(key))
        return tried[key]

    def best() -> Floats:
        return np.array(min(tried, key=tried.__getitem__))

    value(start)
    if not len(start):
        return start
    if method == "newton" and precision >= _COARSE:
        quadratic_steps(value, start, bounds, enough=precision**2)
    elif method == "newton":
        options = {"eps": precision / 10, "gtol": precision / 10, "ftol": precision**2 / 4}
        optimize.minimize(
            value, start, method="L-BFGS-B", bounds=bounds, options=options | {"maxls": 6}
        )
    elif method == "golden":
        for _ in range(1 if len(start) == 1 else 6):
            before = best()
            for axis, (low, high) in enumerate(bounds):
                _golden_section(value, best(), axis, low, high, precision)
            if np.abs(best() - before).max() < max(precision, 0.02):
                break
    else:
        box, reach = bounds, np.ptp(bounds, axis=1) / 4
        while reach.max() > max(precision, 0.02):
            optimize.brute(value, [tuple(side) for side in box], Ns=5, finish=None)
            box, reach = np.column_stack([best() - reach, best() + reach]), reach / 2
    return best()


def _golden_section(
    value: Callable[[Floats], float],
    point: Floats,
    axis: int,
    low: float,
    high: float,
    precision: float,
) -> None:
    def along(position: float) -> float:  # from 1 to 2, as scipy's tolerance is relative
        moved = point.copy()
        moved[axis] = low + (position - 1) * (high - low)
        return value(moved)

    scan = np.array([1, 1.01, *np.linspace(1, 2, 6)[1:-1], 1.99, 2])
    heights = [along(position) for position in scan]
    lowest = int(np.argmin(heights))
    if 0 < lowest < len(scan) - 1 and heights[lowest] < heights[lowest + 1]:
        bracket = tuple(scan[lowest - 1 : lowest + 2])
        options = {"xtol": precision / (high - low) / 3}
        optimize.minimize_scalar(along, bracket=bracket, method="golden", options=options)


def quadratic_steps(
    criterion: Callable[[Floats], float], start: Floats, bounds: Floats, *, enough: float
) -> Floats:
    """Minimise a dear function of log parameters by x' = x - f'(x) / f''(x), on wide differences.

    It stops once a step is short, or gains less than `enough`. scipy's COBYQA needs about as many
    values, but holds a lock that would keep smoothers from running at the same time.

    >>> bowl = lambda x: float(10 * ((x - [1, 2]) ** 2).sum())
    >>> box = np.array([[-5.0, 5.0], [-5.0, 1.5]])
    >>> quadratic_steps(bowl, np.zeros(2), box, enough=0.01).round(2)
    array([1. , 1.5])
    """
    width, axes = 0.2, np.eye(len(start))
    point = np.clip(start, *bounds.T)
    value = criterion(point)
    for _ in range(10):
        up = np.array([criterion(point + width * axis) for axis in axes])
        down = np.array([criterion(point - width * axis) for axis in axes])
        slope, curvature = (up - down) / (2 * width), np.diag(up + down - 2 * value)
        for i, j in combinations(range(len(start)), 2):
            both = criterion(point + width * (axes[i] + axes[j]))
            curvature[i, j] = curvature[j, i] = both - up[i] - up[j] + value
        free = np.where(slope > 0, point > bounds[:, 0], point < bounds[:, 1])
        bends, directions = np.linalg.eigh(curvature[np.ix_(free, free)] / width**2)
        along = directions.T @ slope[free]
        move = np.zeros(len(point))
        move[free] = -directions @ (along / np.maximum(bends, np.abs(along) + 1e-9))
        trials = (np.clip(point + share * move, *bounds.T) for share in (1, 0.3))
        better = next(((v, trial) for trial in trials if (v := criterion(trial)) < value), None)
        if better is None:
            break
        gained, (value, point) = value - better[0], better
        if gained < enough or np.abs(move).max() < width:
            break
    return point
