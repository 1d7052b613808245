"""What a GLM's fit and its measures owe to the family of its response."""

import numpy as np
from scipy.special import gammaln

from ratemaking_assets.core.arrays import Floats, Ints, totals
from ratemaking_assets.evaluation.deviance import Family
from ratemaking_assets.evaluation.volatility import POWER, log_density
from ratemaking_assets.glm import solver

COUNTS = ("poisson", "negative_binomial")


def null_mean(family: Family, y: Floats, prior: Floats, shift: Floats) -> Floats:
    """Each row's mean under an intercept alone, given its `prior` weight and its offset `shift`."""
    if family == "gaussian":
        return np.asarray(shift + np.average(y - shift, weights=prior))
    scale = np.exp(shift)
    weights = prior * scale if family in COUNTS else prior
    if family == "tweedie":
        weights = prior * scale ** (2 - POWER)
    return np.asarray(scale * np.average(y / scale, weights=weights))


def by_cell(
    family: Family, cell: Ints, y: Floats, prior: Floats, shift: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each cell's response, weight and offset, on which the likelihood peaks as on the rows."""
    if family == "negative_binomial":  # its cells are its rows
        return y.copy(), prior.copy(), shift
    if family == "poisson":
        total, weight = prior * y, prior * np.exp(shift)
    elif family == "tweedie":
        weight = prior * np.exp((2 - POWER) * shift)
        total = weight * y / np.exp(shift)
    else:
        total = prior * (y - shift if family == "gaussian" else y / np.exp(shift))
        weight = prior
    weights = totals(cell, weight)
    return totals(cell, total) / weights, weights, np.zeros(len(weights))


def log_likelihood(
    family: Family,
    y: Floats,
    mean: Floats,
    prior: Floats,
    *,
    deviance: float,
    dispersion: float,
    theta: float,
) -> float:
    """Of the fitted `mean`. The Gaussian and the gamma take their scale from the `deviance`."""
    if family in COUNTS:
        return float(prior @ solver.count_log_density(y, mean, theta))
    if family == "tweedie":
        size = (2 - POWER) * max(dispersion, 1e-100) * mean ** (POWER - 1) / prior
        return float(log_density(y, mean, size).sum())
    rows, scale = len(y), max(deviance, 1e-300)
    if family == "gaussian":
        return float(np.log(prior).sum() - rows * (np.log(2 * np.pi * scale / rows) + 1)) / 2
    shape = min(prior.sum() / scale, 1e12)
    ratio = shape * y / mean
    return float(prior @ (shape * np.log(ratio) - ratio - np.log(y) - gammaln(shape)))
