"""One penalised fit by glum, with its covariance and an independent test of convergence."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import tabmat

from ratemaking_assets.arrays import Floats
from ratemaking_assets.glm.design import cross_product

MAX_ITERATIONS = 100


@dataclass(frozen=True)
class Problem:
    """Responses `y` per unit of `weight`, and what the linear predictor starts from."""

    matrix: tabmat.MatrixBase
    y: Floats
    weight: Floats
    offset: Floats
    family: str


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    covariance: Floats  # per unit of dispersion
    mean: Floats
    converged: bool


def variance(family: str, mean: Floats, theta: float) -> Floats:
    """The family's variance function."""
    if family == "gaussian":
        return np.ones_like(mean)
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
        gradient_tol=1e-10 * (1.0 if family == "gamma" else np.average(abs(y), weights=weight)),
        step_size_tol=1e-9,
        max_iter=MAX_ITERATIONS,
        copy_X=False,
    )
    with warnings.catch_warnings():
        # glum warns when a line search stalls at machine precision; convergence is judged below.
        warnings.simplefilter("ignore")
        if np.ptp(y) > 0 or np.ptp(problem.offset) > 0:
            beta = model.fit(matrix, y, sample_weight=weight, offset=problem.offset).coef_
        else:  # glum refuses a constant response, which the intercept alone fits exactly
            level = y[0] if family == "gaussian" else np.log(y[0])
            beta = np.append(level - problem.offset[0], np.zeros(len(start) - 1))
    predictor = matrix.matvec(beta) + problem.offset
    mean = predictor if family == "gaussian" else np.exp(predictor)
    slope = np.ones_like(mean) if family == "gaussian" else mean
    precision = weight / variance(family, mean, theta)
    covariance = np.linalg.inv(cross_product(matrix, precision * slope**2) + np.diag(penalty))
    score = matrix.transpose_matvec(precision * slope * (y - mean)) - penalty * beta
    # Newton's decrement: how much deviance another step could still gain.
    tolerance = 1e-8 * max(1.0, float(precision @ (y - mean) ** 2) / len(y))
    return Solution(beta, covariance, mean, bool(score @ covariance @ score < tolerance))
