"""Single values of a numeric factor, such as a vehicle age of 0, that no smooth curve fits.

A spline would flatten such a spike and overcharge its neighbours. Each spline's suspects are the
values that it misses most, and those at its ends. The strongest is kept if it passes a Wald test
whose level is shared among all values of all factors (Bonferroni), and the search repeats.

The variance is that of the value's own rows where they scatter more than others, so one large claim
or one fleet makes no spike. For the same reason, a spike in heavy-tailed amounts needs many claims
to be found. On a large book, the values beside a sharp step may be taken for spikes.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.glm.gam_fit import Block, Fit, Response

_FALSE_ALARMS = 0.01  # the chance of finding any spike in a model that has none
_LEAST_CLAIMS = 20  # behind a value; with fewer, its mean is too far from normal to test
_MOST_VALUES = 256  # of a factor, the commonest
_SUSPECTS = 2  # of a factor, besides its two ends
_MISS, _MISS_AT_AN_END = 2.5, 1.2  # standard errors by which the curve must miss a suspect
_EXACT = 1e-10  # a dispersion below this is rounding error


def strongest_spike(
    response: Response, blocks: Sequence[Block], fit: Fit, factors: Mapping[str, Floats]
) -> tuple[str, float] | None:
    """The value that departs furthest from its factor's curve, if chance cannot explain that.

    Args:
        response: what was fitted.
        blocks: the terms that were fitted to it.
        fit: the result.
        factors: by name, each row's value of the factors to search; NaN for rows to pass over.

    Returns:
        The factor and the value, or None.
    """
    working = response.linearised(blocks, fit)
    residual = working.y - working.offset - fit.predictor(blocks, len(working.y))
    # A value needs enough amounts or, for counts, enough claims expected or rows with a claim.
    evidence = (response.weight > 0).astype(float)
    if response.family == "poisson":
        evidence = np.maximum(working.weight, evidence * (response.y > 0))
    tested, strength = 0, {}
    for name, x in factors.items():
        codes, values = _common_values(x, evidence)
        if not len(values):
            continue
        tested += len(values)
        # One column for each value, and a last code for all other rows.
        singles = Block("(spike)", codes, np.eye(len(values) + 1, len(values)), np.zeros((0, 0)))
        dispersion = _dispersion(codes, residual, working.weight, fit)[: len(values)]
        misfit = _misfit(singles, residual, working, blocks, fit) / dispersion
        # The curve has bent towards a true spike, most of all at an end, and so misses its
        # neighbours too. Each suspect is therefore measured with the smoothness set free.
        suspects = {at for at in np.argsort(-misfit)[:_SUSPECTS] if misfit[at] > _MISS**2}
        suspects |= {at for at in (0, len(values) - 1) if misfit[at] > _MISS_AT_AN_END**2}
        for suspect in sorted(suspects):
            spike = Block(singles.name, codes, singles.basis[:, [suspect]], np.zeros((0, 1)))
            solution = working.fit([*blocks, spike], start=fit).solution
            error = np.sqrt(dispersion[suspect] * solution.inverse[-1, -1])
            strength[name, float(values[suspect])] = abs(solution.coefficients[-1]) / error
    if not strength:
        return None
    strongest = max(strength, key=strength.__getitem__)
    return strongest if strength[strongest] > -ndtri(_FALSE_ALARMS / 2 / tested) else None


def _common_values(x: Floats, evidence: Floats) -> tuple[Ints, Floats]:
    """The rising values with enough `evidence`, and codes into them; any other value comes last."""
    codes, values = pd.factorize(x, sort=True)
    held = np.bincount(codes + 1, evidence, len(values) + 1)[1:]
    common = np.argsort(-held, kind="stable")[:_MOST_VALUES]
    common = np.sort(common[held[common] >= _LEAST_CLAIMS])
    position = np.full(len(values) + 1, len(common))
    position[common] = np.arange(len(common))
    return position[codes], values[common]


def _misfit(
    singles: Block, residual: Floats, working: Response, blocks: Sequence[Block], fit: Fit
) -> Floats:
    """What each column of `singles` would take off the penalised deviance, smoothness held."""
    size = len(singles.basis)
    weight = np.bincount(singles.codes, working.weight, size)[:-1]
    score = np.bincount(singles.codes, working.weight * residual, size)[:-1]
    shared = working.cross_products(singles, blocks)
    unexplained = weight - ((shared @ fit.solution.inverse) * shared).sum(axis=1)
    return np.asarray(score**2 / np.maximum(unexplained, 1e-9 * weight))


def _dispersion(codes: Ints, residual: Floats, weight: Floats, fit: Fit) -> Floats:
    """By code, the scatter of its rows around their own mean, but no less than is usual.

    A value that owes its mean to one very large claim, or to one fleet, scatters widely.
    """
    total = np.maximum(np.bincount(codes, weight), 1e-300)
    mean = np.bincount(codes, weight * residual) / total
    squares = np.bincount(codes, (weight * (residual - mean[codes])) ** 2)
    usual = max(squares.sum() / total.sum(), fit.dispersion, _EXACT)
    return np.asarray(np.maximum(squares / total, usual))
