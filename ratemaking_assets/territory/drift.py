"""How fast the map drifts, and so how soon an old year's claims stop speaking for it.

The log relativity is taken as a lasting field, plus one that takes a random step each year, plus
one year's weather. All three have the same spatial correlation, whose eigenvectors part the map
into independent patterns, each with a short series over the years.
"""

import numpy as np
from scipy import linalg
from scipy.special import logsumexp

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.glm.evidence import SDS, log_evidence, supported_variance, weigh_variances
from ratemaking_assets.territory.experience import divide

_HALF_LIVES = np.geomspace(1, 32, 21)
_STEP_SDS = SDS[:90:3]
_DRIFT_ODDS = 0.1  # beforehand: to discard years is dear, so a drift must be plain to see
_WEATHER_SDS = np.array([0.0, 0.02, 0.04, 0.08, 0.16, 0.32])


def year_weights(years: Floats, half_life: float) -> Floats:
    """1 for the latest of `years`, and half as much for each `half_life` before it.

    >>> year_weights(np.array([2021.0, 2023, 2025]), 2).tolist()
    [0.25, 0.5, 1.0]
    """
    return np.asarray(0.5 ** ((years.max() - years) / half_life))


def best_half_life(
    correlation: Floats, years: Floats, claims: Floats, expected: Floats
) -> float | None:
    """The half-life with which the past best foretells the map; None if it shows no drift.

    Args:
        correlation: of the field between places.
        years: the calendar years. It takes three to tell a drift from one year's weather.
        claims: a row per place and a column per year, restated as independent claims.
        expected: likewise, before territory.
    """
    if len(years) < 3 or len(claims) < 2:
        return None
    by_place, by_year = expected.sum(axis=1), expected.sum(axis=0) / expected.sum()
    level = (claims.sum(axis=1) + 1) / (by_place + 1)
    share = by_place / by_place.sum()
    centring = np.sqrt(by_place * level)[:, None] * (np.eye(len(share)) - share)
    strengths, patterns = np.linalg.eigh(centring @ correlation @ centring.T)
    strengths = np.maximum(strengths, 0)
    lasting = patterns.T @ (np.sqrt(by_place * level) * np.log(level))
    fitted = expected * level[:, None]
    series = patterns.T @ divide(claims - fitted, np.sqrt(fitted))

    apart = np.abs(years[:, None] - years)
    step, weather = _drift(strengths, series, by_year, apart)
    if not step:
        return None
    spread = supported_variance(strengths, np.sqrt(strengths) * lasting).rated
    spread += step * float(by_year @ apart @ by_year) / 2  # what averaging over the years hid

    def foretold(half_life: float) -> float:
        """The variance of the latest map that the weighted years explain."""
        weight = by_year * year_weights(years, half_life)
        weight /= weight.sum()
        shared = max(spread - step * float(weight @ apart[-1]) / 2, 0.0)
        own = max(spread - step * float(weight @ apart @ weight) / 2, 0.0)
        noise = divide(weight**2, by_year).sum() + strengths * weather * (weight @ weight)
        return float(((strengths * shared) ** 2 / (strengths * own + noise)).sum())

    best = max(_HALF_LIVES, key=foretold)
    return None if best == _HALF_LIVES[-1] else round(float(best), 1)


def _drift(
    strengths: Floats, series: Floats, by_year: Floats, apart: Floats
) -> tuple[float, float]:
    """The variances of a year's step and of its weather, from the contrasts between years."""
    contrasts = linalg.null_space(np.sqrt(by_year)[None])
    scaled = np.sqrt(by_year)[:, None] * contrasts
    walk, passing = -scaled.T @ apart @ scaled / 2, scaled.T @ scaled

    def evidence(step_sd: float, weather_sd: float) -> float:
        variances, directions = np.linalg.eigh(step_sd**2 * walk + weather_sd**2 * passing)
        gain = np.outer(strengths, np.maximum(variances, 0)).ravel()
        score = np.sqrt(gain) * (series @ contrasts @ directions).ravel()
        return float(log_evidence(gain, score, np.ones(1)).sum())

    table = np.array([[evidence(s, w) for w in _WEATHER_SDS] for s in (0.0, *_STEP_SDS)])
    by_step = logsumexp(table, axis=1)
    step = weigh_variances(by_step[1:] - by_step[0], _STEP_SDS, odds=_DRIFT_ODDS).rated
    return step, float(_WEATHER_SDS[table[by_step.argmax()].argmax()] ** 2)
