"""Deviance, and whether a difference in it is more than noise."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri, xlogy

from ratemaking_assets.core.arrays import Floats

Family = Literal["poisson", "gamma", "gaussian", "negative_binomial", "tweedie"]


def unit_deviance(
    actual: ArrayLike,
    expected: ArrayLike,
    *,
    family: Family = "poisson",
    theta: float = np.inf,
    power: float = 1.5,
) -> Floats:
    """Each row's deviance.

    Args:
        actual: Each row's outcome.
        expected: Each row's prediction.
        family: The distribution.
        theta: The negative binomial has variance μ + μ²/`theta`.
        power: The Tweedie has variance μ^`power`, with 1 < power < 2.

    Returns:
        A deviance for each row.
    """
    y, mu = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    if family == "gaussian":
        return np.asarray((y - mu) ** 2)
    if not np.all(mu > 0):
        raise ValueError(f"The {family} deviance needs expected values above zero.")
    if family == "gamma":
        half = (y - mu) / mu - np.log(y / mu)
    elif family == "tweedie":
        one, two = 1 - power, 2 - power
        half = y**two / (one * two) - y * mu**one / one + mu**two / two
    elif family == "negative_binomial" and np.isfinite(theta):
        half = xlogy(y, y / mu) - (y + theta) * np.log1p((y - mu) / (mu + theta))
    else:
        half = xlogy(y, y / mu) - (y - mu)
    return np.asarray(2 * half, dtype=float)


def poisson_deviance(actual: ArrayLike, expected: ArrayLike) -> float:
    """The mean per row of 2·(y·log(y/μ) - (y - μ)), for claim counts y and expected counts μ.

    Args:
        actual: Each row's outcome.
        expected: Each row's prediction.

    Returns:
        The mean deviance. Lower is better.

    >>> round(poisson_deviance([0, 1], [0.5, 1.0]), 6)
    0.5
    """
    return float(unit_deviance(actual, expected).mean())


def gamma_deviance(
    actual: ArrayLike, expected: ArrayLike, *, weight: ArrayLike | None = None
) -> float:
    """The weighted mean of 2·((y - μ)/μ - log(y/μ)), for amounts y and expected amounts μ.

    Args:
        actual: Each row's outcome.
        expected: Each row's prediction.
        weight: Each row's weight. By default all count alike.

    Returns:
        The mean deviance. Lower is better.
    """
    weights = None if weight is None else np.asarray(weight, dtype=float)
    return float(np.average(unit_deviance(actual, expected, family="gamma"), weights=weights))


@dataclass(frozen=True)
class Difference:
    """A mean difference in loss and its interval. Below zero, the first model is better."""

    mean: float
    lower: float
    upper: float


def paired_difference(
    loss: ArrayLike,
    other_loss: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    level: float = 0.95,
) -> Difference:
    """The mean of `loss - other_loss` over the same rows, with a normal interval.

    Args:
        loss: Each row's loss under one model.
        other_loss: Its loss under the other.
        groups: Each row's group, such as its policy. Rows of one group may be correlated; groups
            are taken as independent.
        level: The interval's probability.

    Returns:
        The `mean`, with its limits `lower` and `upper`. Below zero, the first model is better.
    """
    difference = np.asarray(loss, dtype=float) - np.asarray(other_loss, dtype=float)
    mean = float(difference.mean())
    totals = difference - mean
    if groups is not None:
        totals = np.bincount(pd.factorize(np.asarray(groups))[0], weights=totals)
    if len(totals) < 2:
        return Difference(mean, -np.inf, np.inf)
    error = np.sqrt((totals**2).sum() * len(totals) / (len(totals) - 1)) / len(difference)
    margin = float(ndtri(0.5 + level / 2) * error)
    return Difference(mean, mean - margin, mean + margin)
