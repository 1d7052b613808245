"""One penalised fit by glum, with its covariance and an independent test of convergence.

Convergence is judged by the deviance that one more Newton step would gain.
"""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammaln, xlogy

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.evaluation.deviance import Family
from ratemaking_assets.evaluation.volatility import POWER
from ratemaking_assets.glm.bounds import Steps, restrained
from ratemaking_assets.glm.design import cross_product

if TYPE_CHECKING:
    import tabmat

MAX_ITERATIONS = 100
_SETTLED = 1e-6  # the most that a last step under bounds moves a row's log mean


@dataclass(frozen=True)
class Problem:
    """Responses `y` per unit of `weight`, and what the linear predictor starts from."""

    matrix: "tabmat.MatrixBase"
    y: Floats
    weight: Floats
    offset: Floats
    family: Family


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    covariance: Floats  # per unit of dispersion
    mean: Floats
    converged: bool
    forces: Floats = field(default_factory=lambda: np.zeros(0))  # on any bounded steps


def variance(family: str, mean: Floats, theta: float) -> Floats:
    """The family's variance function."""
    if family == "gaussian":
        return np.ones_like(mean)
    if family == "tweedie":
        return mean**POWER
    return mean**2 if family == "gamma" else mean + mean**2 / theta


@functools.cache
def thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def solve(problem: Problem, penalty: Floats, start: Floats, *, theta: float = np.inf) -> Solution:
    """Minimise deviance + Σ penalty · β²."""
    import glum

    matrix, y, weight, family = problem.matrix, problem.y, problem.weight, problem.family
    distributions = {"gaussian": "normal", "negative_binomial": "poisson"}
    distributions["tweedie"] = f"tweedie ({POWER})"
    gradient_power = {"gamma": 0.0, "tweedie": 2 - POWER}.get(family, 1.0)  # in the unit of y
    model = glum.GeneralizedLinearRegressor(
        family=glum.NegativeBinomialDistribution(1 / theta)
        if np.isfinite(theta)
        else distributions.get(family, family),
        link="identity" if family == "gaussian" else "log",
        alpha=1.0,
        l1_ratio=0.0,
        P2=penalty / weight.sum(),
        fit_intercept=False,
        solver="irls-ls",
        start_params=start,
        gradient_tol=1e-10 * np.average(abs(y), weights=weight) ** gradient_power,
        step_size_tol=1e-9,
        max_iter=MAX_ITERATIONS,
        copy_X=False,
    )
    # glum warns when a line search stalls at machine precision; convergence is judged below.
    # The filter stays, as `catch_warnings` is not safe in threads.
    warnings.filterwarnings("ignore", module=r"glum\.")
    if np.ptp(y) > 0 or np.ptp(problem.offset) > 0:
        try:
            beta = model.fit(matrix, y, sample_weight=weight, offset=problem.offset).coef_
        except np.linalg.LinAlgError:  # a full step on a rare cell swamped glum's Hessian
            beta = _short_steps(problem, penalty, start, theta)
    else:  # glum refuses a constant response, which the intercept alone fits exactly
        level = y[0] if family == "gaussian" else np.log(y[0])
        beta = np.append(level - problem.offset[0], np.zeros(len(start) - 1))
    mean, precision, hessian, score = _derivatives(problem, penalty, beta, theta)
    covariance = np.linalg.inv(hessian)
    # Newton's decrement: how much deviance another step could still gain.
    tolerance = 1e-8 * max(1.0, float(precision @ (y - mean) ** 2) / len(y))
    return Solution(
        beta, covariance.astype(float), mean, bool(score @ covariance @ score < tolerance)
    )


def _derivatives(
    problem: Problem, penalty: Floats, beta: Floats, theta: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """At `beta`: each row's mean and precision, and the penalised Hessian and score."""
    matrix, family = problem.matrix, problem.family
    predictor = matrix.matvec(beta) + problem.offset
    mean = predictor if family == "gaussian" else np.exp(predictor)
    slope = np.ones_like(mean) if family == "gaussian" else mean
    precision = problem.weight / variance(family, mean, theta)
    hessian = cross_product(matrix, precision * slope**2) + np.diag(penalty)
    score = matrix.transpose_matvec(precision * slope * (problem.y - mean)) - penalty * beta
    return mean, precision, hessian, score


def _short_steps(problem: Problem, penalty: Floats, start: Floats, theta: float) -> Floats:
    """Newton's method with no step that changes a row's mean by more than a factor of e."""
    beta = start
    for _ in range(MAX_ITERATIONS):
        _, _, hessian, score = _derivatives(problem, penalty, beta, theta)
        step = np.linalg.lstsq(hessian, score)[0]
        beta = beta + step / max(float(np.abs(problem.matrix.matvec(step)).max()), 1.0)
        if score @ step < 1e-10:
            break
    return beta


def restrain(
    problem: Problem, penalty: Floats, free: Solution, steps: Steps, *, theta: float = np.inf
) -> Solution:
    """From the `free` solution to the one under `steps`. Its covariance takes no note of them."""
    beta = free.coefficients
    for _ in range(MAX_ITERATIONS):
        mean, _, hessian, score = _derivatives(problem, penalty, beta, theta)
        covariance = np.linalg.inv(hessian).astype(float)
        peak, forces = restrained(covariance.dot, score + hessian @ beta, steps)
        longest = float(np.abs(problem.matrix.matvec(peak - beta)).max())
        beta = beta + (peak - beta) / max(longest, 1.0)
        if longest < _SETTLED:
            break
    return Solution(beta, covariance, mean, longest < _SETTLED, forces)


def tuned_penalty(
    solution: Solution, penalty: Floats, groups: Sequence[slice], dispersion: float
) -> Floats:
    """The penalty with each group's part at the peak of the marginal likelihood.

    These are Fellner-Schall steps on the likelihood's quadratic approximation at `solution`.
    """
    tuned = penalty.copy()
    if not groups:
        return tuned
    precision = np.linalg.inv(solution.covariance)
    information, score = precision - np.diag(penalty), precision @ solution.coefficients
    for _ in range(50):
        covariance, before = np.linalg.inv(information + np.diag(tuned)), tuned.copy()
        beta = covariance @ score
        for group in groups:
            freedom = (1 - before[group] * covariance.diagonal()[group]).sum()
            best = freedom / max(float(beta[group] @ beta[group]), 1e-12)
            tuned[group] = dispersion * np.clip(best, 1, 1e5)
        if np.allclose(tuned, before, rtol=0.01):
            break
    return tuned


def count_log_density(y: Floats, mean: Floats, theta: float) -> Floats:
    """The negative binomial's, or the Poisson's where `theta` is infinite."""
    if not np.isfinite(theta):
        return np.asarray(xlogy(y, mean) - mean - gammaln(y + 1))
    ways = gammaln(y + theta) - gammaln(theta) - gammaln(y + 1)
    return np.asarray(ways + xlogy(y, mean / (mean + theta)) - theta * np.log1p(mean / theta))


def estimate_theta(y: Floats, mean: Floats, weight: Floats) -> float:
    from scipy.optimize import minimize_scalar

    def loss(log_theta: float) -> float:
        return -float(weight @ count_log_density(y, mean, np.exp(log_theta)))

    return float(np.exp(minimize_scalar(loss, bounds=(-5, 14), method="bounded").x))
