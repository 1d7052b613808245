"""The actuary's controls in the GLM with credibility, which has a coefficient for every level."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.steering import Steering
from ratemaking_assets.glm.bounds import Steps, restrained
from ratemaking_assets.glm.plan import Plan
from ratemaking_assets.glm.posterior import Uncertainty, spans_of
from ratemaking_assets.glm.priors import Prior, Shaped
from ratemaking_assets.glm.steering import NONE, Holding

_GIVE = 0.003  # the s.d. by which a level of average weight can always give way to a bound
_POOLING = 3.0  # the s.d. of the pooling shape, as a multiple of what it takes
_THINNEST = 1e-4  # share of the exposure: a thinner level gives way no more easily
_DEPARTURE_ODDS = 0.1  # that a current table is wrong in some one way, before the claims are seen


def taken(values: Floats, holding: Holding) -> Floats:
    """`values` by coefficient, as the intercept and each level take them."""
    takes = np.append(0, 1 + holding.takes)
    picked: Floats = values[takes]
    picked[1:][holding.takes == NONE] = 0.0
    return picked


def by_level_of(uncertainty: Uncertainty, holding: Holding) -> Uncertainty:
    """The `uncertainty` of the coefficients, as that of the intercept and each level."""
    return Uncertainty(taken(uncertainty.shared, holding), taken(uncertainty.own, holding))


def bounded_steps(holding: Holding, plan: Plan) -> Steps | None:
    """The bounds on the coefficients, if there are any."""
    if holding.order is None:
        return None
    levels = np.flatnonzero(holding.takes != NONE)
    coefficients = 1 + holding.takes[levels]
    entries = (plan.per_unit()[coefficients], (levels, coefficients))
    size = len(holding.takes)
    return holding.on_coefficients(sparse.csr_array(entries, shape=(size, 1 + size)))


def steer_priors(
    priors: Sequence[Prior], plan: Plan, steering: Steering, steps: Steps | None, start: Floats
) -> None:
    """Make the `priors` slow to leave a current table, and able to meet the `steps`, in place.

    A prior may allow a table only a slope, which a bound would tilt from end to end to close one
    dip. So it also gets the shape that pools the dips of the coefficients at the `start`, and a
    little variance for each level, with which every order can be met.
    """
    shares = (term.weights / term.weights.sum() for term in plan.terms)
    weight = np.maximum(np.concatenate([[1.0], *shares]), _THINNEST)
    pooling = restrained(lambda pull: pull / weight, weight * start, steps)[0] - start
    is_bounded = np.isin(np.arange(len(start)), [] if steps is None else steps.rows.indices)
    current = steering.current.get(steering.measure, {})
    for term, prior, span in zip(plan.terms, priors[1:], spans_of(priors)[1:], strict=True):
        prior.odds, prior.give = _DEPARTURE_ODDS if term.name in current else 1.0, 0.0
        if is_bounded[span].any():
            own, shape = _GIVE**2 * weight[span].mean() / weight[span], _POOLING * pooling[span]
            is_dense = isinstance(prior, Shaped)
            prior.give = np.diag(own) + np.outer(shape, shape) if is_dense else own + shape**2
