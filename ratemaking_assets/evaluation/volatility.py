"""How far a row's losses stray from what is expected, where no claim is counted.

Losses on an exposure w at an expected rate μ have the Tweedie variance φ·w·μ^1.5 as long as the
row's risks are independent. Those of a large row may share their luck, as a county's fields share
its weather. The variance is then (1 + w / k) times as high, and however large the row is, it says
no more than an exposure of k would. Nothing here depends on the unit of money or of exposure.

The tables in `final/` average 1 over these weights, and the tariff's over the whole book, so the
two differ by a constant factor.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import i1e

from ratemaking_assets.core.arrays import Floats, Ints, totals

POWER = 1.5
_PROOF = (2.0, 3.0)  # standard errors between which shared luck goes from none to whole
_LEAST_SPREAD = 1e-3  # of a row's losses, as a share of them: exact data still gets a variance
_LEAST_MULTIPLE = 4.0  # of a row's usual losses, below which none are large
_PRIOR_LOSSES = 5.0  # independent losses for which a group's level is taken to be the book's


@dataclass(frozen=True)
class Volatility:
    """The `dispersion` φ and the `saturation` k, which is infinite where rows share no luck."""

    dispersion: float
    saturation: float = np.inf

    @classmethod
    def of(
        cls, losses: Floats, expected: Floats, exposure: Floats, group: Ints | None = None
    ) -> Self:
        """Measure both on rows whose `expected` losses add up to about their `losses`.

        With a `group` for each row, such as its area, they are measured within the groups, so
        that a lasting difference between those is not taken for luck.
        """
        shape = exposure * (expected / exposure) ** POWER
        least = _LEAST_SPREAD**2 * (expected @ expected)
        rough = cls(float(max(((losses - expected) ** 2).sum(), least) / shape.sum()))
        measured = rough
        for _ in range(2):  # the levels of the groups, and the rows' weights, rest on the last pass
            size = measured.loss_size(expected, exposure)
            level, kept = group_levels(losses / size, expected / size, group)
            if not (told := kept > 0.05).any():
                return rough
            fitted = expected * level
            squares = (losses - fitted) ** 2 + (_LEAST_SPREAD * fitted) ** 2
            pearson = (squares / (shape * level**POWER))[told] / kept[told]
            # A row that expects under one loss says little of the variance, and may say it loudly.
            weight = (kept * fitted / (fitted + size))[told]
            saturation = _saturation(pearson, exposure[told], weight)
            dispersion = np.average(pearson * row_weights(exposure[told], saturation), None, weight)
            measured = cls(float(dispersion), saturation)
        return measured

    def variance(self, expected: Floats, exposure: Floats) -> Floats:
        """Of each row's losses."""
        independent = self.dispersion * exposure * (expected / exposure) ** POWER
        return np.asarray(independent / row_weights(exposure, self.saturation))

    def loss_size(self, expected: Floats, exposure: Floats) -> Floats:
        """The mean size of the independent losses whose sum would vary as each row's does."""
        return (2 - POWER) * self.variance(expected, exposure) / expected


def row_weights(exposure: Floats, saturation: float) -> Floats:
    """The share of each row's exposure that counts as independent.

    >>> row_weights(np.array([0.0, 100.0, 300.0]), 100).tolist()
    [1.0, 0.5, 0.25]
    """
    return 1 / (1 + exposure / saturation)


def loss_limits(
    losses: Floats, expected: Floats, exposure: Floats, group: Ints | None = None
) -> Floats:
    """Each row's limit: one multiple, for all rows, of what it usually loses if it loses anything.

    That is the size of one loss for a policy, and the expected total for a large cell, so no row
    is capped for being large. Nor is a `group`, such as an area, whose other rows are as dear. Of
    n rows with a loss at most about √n are capped.
    """
    struck, capped = losses > 0, losses
    rank = 1 - 1 / np.sqrt(struck.sum())
    for _ in range(2):  # the largest losses inflate the first pass's sizes and levels
        due = expected * capped.sum() / expected.sum()
        size = Volatility.of(capped, due, exposure, group).loss_size(due, exposure)
        if group is not None:
            seen, usual = (totals(group, x / size)[group] - x / size for x in (capped, due))
            due = due * np.maximum((seen + _PRIOR_LOSSES) / (usual + _PRIOR_LOSSES), 1)
        given_any = due / -np.expm1(-due / size)
        multiples = (losses / given_any)[struck]
        threshold = np.quantile(multiples, rank, method="inverted_cdf")
        limit = given_any * max(threshold, _LEAST_MULTIPLE * multiples.clip(max=threshold).mean())
        capped = np.minimum(losses, limit)
    return np.asarray(limit)


def log_density(losses: Floats, expected: Floats, size: Floats) -> Floats:
    """The Tweedie's at the power 1.5: a Poisson number of exponential losses of mean `size`."""
    number, struck = expected / size, losses > 0
    scaled = np.where(struck, losses / size, 1.0)
    argument = 2 * np.sqrt(number * scaled)
    some = argument - scaled + np.log(i1e(argument) * np.sqrt(number / scaled) / size)
    return np.asarray(np.where(struck, some, 0.0) - number)


def group_levels(seen: Floats, due: Floats, group: Ints | None) -> tuple[Floats, Floats]:
    """Each row's group's own level, and the share of the row's variance that its fit leaves.

    `seen` and `due` are the actual and expected losses, in units of the size of one.
    """
    if group is None:
        return np.ones(len(due)), np.ones(len(due))
    whole = totals(group, due)[group]
    # Half a loss at the book's level keeps a group without any above zero.
    return (totals(group, seen)[group] + 0.5) / (whole + 0.5), 1 - due / whole


def _saturation(pearson: Floats, exposure: Floats, weight: Floats) -> float:
    """The k with which squared Pearson residuals rise as 1 + exposure / k, as far as proven."""

    def misfit(saturation: float) -> Floats:
        """Each row's gamma deviance, but for a constant."""
        scale = 1 / row_weights(exposure, saturation)
        scale *= np.average(pearson / scale, weights=weight)
        return np.asarray(weight * (pearson / scale + np.log(scale)))

    if len(exposure) < 10 or np.ptp(exposure) <= 1e-9 * exposure.max():
        return np.inf
    candidates = np.geomspace(np.quantile(exposure, 0.02), 10 * exposure.max(), 60)
    best = float(min(candidates, key=lambda saturation: misfit(saturation).sum()))
    gain = misfit(np.inf) - misfit(best)
    proven = np.interp(gain.sum() / (gain.std() * np.sqrt(len(gain))), _PROOF, [0.0, 1.0])
    return float(best / proven) if proven else np.inf
