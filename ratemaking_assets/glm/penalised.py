"""The penalised fit: Newton steps on the rows, with the priors' variances tuned between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.glm import solver
from ratemaking_assets.glm.bounds import Steps, restrained
from ratemaking_assets.glm.crosstab import Design
from ratemaking_assets.glm.posterior import Equations, Uncertainty
from ratemaking_assets.glm.priors import Prior

_TUNING_STEPS = 6  # Newton steps before which the variances may move
_SWEEPS = 3  # over the variances, for each of those steps
_LONGEST_STEP = 1.5  # in any row's log mean
_STALE = 0.02  # mean change in the rows' log means after which X'WX is counted again
# A step is measured by the deviance that it gains: 1 is a move of one standard error in all.
_NEAR, _SETTLED, _CONVERGED = 1000.0, 0.5, 1e-4


@dataclass(frozen=True)
class Likelihood:
    """Responses `y` with mean exp(`offset` + X·β) and variance φ·mean^`power` / `weight`.

    The power is 1 for counts and 2 for amounts; between them lie the Tweedie distributions.
    """

    y: Floats
    weight: Floats
    offset: Floats
    power: float

    def score(self, mean: Floats) -> Floats:
        miss = self.weight * (self.y - mean)
        return miss if self.power == 1 else miss * mean ** (1 - self.power)

    def information(self, mean: Floats, *, observed: bool) -> Floats:
        """Each row's expected curvature, or the `observed` one, with which steps end sooner."""
        if self.power == 1:
            return self.weight * mean
        expected = self.weight * mean ** (2 - self.power)
        if not observed:
            return expected
        return expected + (self.power - 1) * self.score(mean)

    def dispersion(self, mean: Floats, freedom: float) -> float:
        """φ, which for counts is at least 1. Without spare rows to measure it on, it is 1."""
        rows = np.count_nonzero(self.weight)
        spare = max(1 - freedom / rows, 0.0)
        squares = self.weight * (self.y - mean) ** 2
        if 1 < self.power < 2:  # damped as for counts; the weights come scaled to a φ near 1
            information = self.weight * mean ** (2 - self.power)
            damping = information / (1 + information)
            pearson = (squares / mean**self.power) @ damping
            return max(float((pearson + 2) / (spare * damping.sum() + 2)), 1e-3)
        if self.power > 1:
            pearson = (squares / mean**self.power).sum()
            return max(float((pearson + 2) / (rows * spare + 2)), 1e-3)
        # Pearson's own estimate would be set by the odd claim on a day's cover.
        damping = 1 / (1 + mean)
        estimate = (squares @ damping + 2) / (spare * (self.weight * mean) @ damping + 2)
        return max(float(estimate), 1.0)


@dataclass(frozen=True)
class Estimate:
    """`uncertainty` sets the limits. `leverage` is the covariance under the rated variances alone,
    which says how far one amount pulls the coefficients; counts have none. Both are None where the
    variances were given. `forces` are those on any bounded steps.
    """

    coefficients: Floats
    mean: Floats
    dispersion: float
    freedom: Floats
    converged: bool
    uncertainty: Uncertainty | None
    leverage: Uncertainty | None
    forces: Floats


def fit_penalised(
    design: Design,
    likelihood: Likelihood,
    priors: Sequence[Prior],
    start: Floats,
    *,
    dispersion: float = 1.0,
    tune: bool = True,
    steps: Steps | None = None,
) -> Estimate:
    """The posterior mode from `start`. With `tune`, the dispersion and `priors` are estimated.

    The priors are changed in place. There is one for each term of `design`, in order.
    The mode keeps to the bounds in `steps`. The variances do not, so that a bound makes no table
    seem flatter or surer than the claims say; how far it moves a level is added to its error.
    """
    coefficients, predictor = start, likelihood.offset + design.predictor(start)
    tuning_left, near = _TUNING_STEPS if tune else 0, False
    counted, moved = sparse.csr_array((0, 0)), np.inf
    for _ in range(solver.MAX_ITERATIONS):
        mean = np.exp(predictor)
        if fresh := moved > _STALE or likelihood.power > 1:
            counted = design.gram(likelihood.information(mean, observed=not tuning_left))
            moved = 0.0
        tuning = near and tuning_left > 0  # far from the peak the likelihood is not quadratic
        if tuning and (fresh or tuning_left == _TUNING_STEPS):
            freedom = Equations(counted / dispersion, priors).freedom()
            dispersion = likelihood.dispersion(mean, freedom.sum())
        gram = counted / dispersion
        pull = design.totals(likelihood.score(mean)) / dispersion + gram @ coefficients
        for _ in range(_SWEEPS if tuning else 0):
            Equations(gram, priors).tune(pull)
        equations = Equations(gram, priors)
        peak, forces = restrained(equations.solve, pull, steps)
        step = peak - coefficients
        change, gain = design.predictor(step), float(step @ (gram @ step))
        sizes = np.abs(change)
        share, typical = min(1.0, _LONGEST_STEP / max(sizes.max(), 1e-12)), float(sizes.mean())
        coefficients = coefficients + share * step
        predictor += change if share == 1 else share * change
        # A thin level can be far from its peak while the portfolio as a whole is at its own.
        moved += share * max(typical, float(np.abs(step).max()) / 20)
        near = near or (share == 1 and (gain < _NEAR or typical < 0.1))
        if tuning:
            tuning_left = 0 if gain < _SETTLED else tuning_left - 1
        elif not tuning_left and gain < _CONVERGED:
            break

    mean, uncertainty, leverage = np.exp(predictor), None, None
    if tune:
        if likelihood.power > 1:
            gram = design.gram(likelihood.information(mean, observed=False)) / dispersion
            leverage = Equations(gram, priors).uncertainty()
        doubting = Equations(gram, priors, doubted=True)
        # What the doubted variances would have made of the claims is part of the error too.
        pull = design.totals(likelihood.score(mean)) / dispersion + gram @ coefficients
        doubted, shrinkage = doubting.uncertainty(), doubting.solve(pull) - coefficients
        uncertainty = Uncertainty(np.column_stack([doubted.shared, shrinkage]), doubted.own)
    converged, freedom = gain < _CONVERGED, equations.freedom()
    return Estimate(
        coefficients, mean, dispersion, freedom, converged, uncertainty, leverage, forces
    )
