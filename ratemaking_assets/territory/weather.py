"""The years of a book of losses without counts, which are far less alike than counts would be.

`seen` and `expected` have a row per place and a column per year: the losses,
and what was expected of them before territory, each scaled to vary as a count does.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.evaluation.volatility import POWER
from ratemaking_assets.territory.drift import year_weights
from ratemaking_assets.territory.experience import Experience, Fold, divide

_TELLING = 3.0  # expected, in a place and year whose miss is near enough to normal
_LEAST_WEATHER = 1.25  # times the spread that chance gives
_HALF_LIVES = np.geomspace(32, 1, 11)
_YEARS_IN_USE = 5  # for which a map is taken to stay in force
_SLOPES = np.linspace(0.1, 1.3, 25)


def shows_weather(seen: Floats, expected: Floats) -> bool:
    """Whether the places' years differ by more than their rows' independent luck explains.

    The median miss decides, so that one storm is not taken for weather.
    """
    places, years = seen.shape
    fitted = expected * divide(seen.sum(axis=1), expected.sum(axis=1))[:, None]
    fitted *= divide(seen.sum(axis=0), fitted.sum(axis=0))
    if min(places, years) < 2 or not (telling := fitted >= _TELLING).any():
        return False
    # A count's square root has an s.d. of a half, less what the two fitted levels take.
    misses = 2 * np.abs(np.sqrt(seen) - np.sqrt(fitted))[telling]
    spread = np.median(misses) / ndtri(0.75) / np.sqrt((1 - 1 / places) * (1 - 1 / years))
    chance = 1.17 / np.sqrt(len(misses))  # the standard error of such a spread
    return bool(spread > max(_LEAST_WEATHER, 1 + 2.5 * chance))


def tested_half_life(years: Floats, seen: Floats, expected: Floats) -> float | None:
    """The half-life with which each past has best foretold the years after it; None for no drift.

    A run of bad years looks like a drift to a model of the years, and passes all the same. So the
    half-lives are tried, and their paces averaged: one that is z standard errors behind the best
    weighs exp(-z²/2). Beforehand, no drift is as likely as all the others together.
    """
    if len(years) < 4 or len(seen) < 2:
        return None
    candidates = np.append(np.inf, _HALF_LIVES)
    gains = np.array([_gains(years, seen, expected, half_life) for half_life in candidates])
    shortfall = gains[gains.sum(axis=1).argmax()] - gains
    error = shortfall.std(axis=1, ddof=1) * np.sqrt(shortfall.shape[1])
    weight = np.exp(-(divide(shortfall.sum(axis=1), error) ** 2) / 2)
    weight[0] *= len(_HALF_LIVES)
    pace = float(np.average(1 / candidates, weights=weight))
    return round(1 / pace, 1) if pace > 1 / _HALF_LIVES[0] else None


def margin_between_years(folds: Sequence[Fold], zone: Ints) -> Floats:
    """The 95% margin of each zone's log relativity, from how the `folds` of years differ in it."""
    parts = [fold.held_out.pooled(zone) for fold in folds]
    seen, due = (
        np.array([getattr(p, name) for p in parts]) for name in ("evidence", "information")
    )
    fitted = due * divide(seen.sum(axis=0), due.sum(axis=0))
    variance = ((seen - fitted) ** 2).sum(axis=0) * len(folds) / (len(folds) - 1)
    return np.asarray(stdtrit(len(folds) - 1, 0.975) * divide(np.sqrt(variance), seen.sum(axis=0)))


def _gains(years: Floats, seen: Floats, expected: Floats, half_life: float) -> Floats:
    """For each year from the third, the deviance that maps made in the years before it save.

    The maps are flattened by the power that suits this half-life best, as a smoother's would be.
    """
    gains = np.zeros((len(_SLOPES), len(years)))
    for known in range(2, len(years)):
        weight = year_weights(years[:known], half_life)
        effect = np.log((seen[:, :known] @ weight + 1) / (expected[:, :known] @ weight + 1))
        ahead = range(known, min(known + _YEARS_IN_USE, len(years)))
        for year in (year for year in ahead if seen[:, year].any()):
            actual, due = seen[:, year], expected[:, year]
            flattened = np.exp(_SLOPES[:, None] * effect)
            level = actual.sum() / (flattened @ due)  # a map is judged on its relativities alone
            saved = Experience(due, actual, due, actual, due, POWER).gain(
                np.log(level[:, None] * flattened)
            )
            gains[:, year] += saved.sum(axis=1)
    return np.asarray(gains[gains.sum(axis=1).argmax(), 2:])
