"""Penalised least squares from cross-products, with smoothness chosen by REML (Wood, 2011)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ratemaking_assets.core.arrays import Floats

_REACH = 18.0  # of a log smoothing parameter, either side of its natural size
_MAX_STEPS = 60


@dataclass(frozen=True)
class Normal:
    """X'WX, X'Wz and z'Wz of `rows` rows. `scale` is the dispersion where it is known."""

    gram: Floats
    moment: Floats
    total: float
    rows: int
    scale: float | None


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    inverse: Floats  # of X'WX + S: times the dispersion, the Bayesian covariance
    penalty: Floats  # the diagonal of S
    log_smoothing: Floats

    @property
    def edf(self) -> Floats:
        """Effective degrees of freedom by coefficient: the diagonal of (X'WX + S)⁻¹ X'WX."""
        return np.asarray(1 - np.diag(self.inverse) * self.penalty, dtype=float)


def solve(
    normal: Normal, penalties: Floats, ridge: Floats, start: Floats, *, hold: bool = False
) -> Solution:
    """Newton's method on the log smoothing parameters, from `start` (NaN where unknown).

    With S = diag(λ' penalties), M unpenalised columns and dispersion φ, it minimises
    (|z - Xβ|²_W + β'Sβ) / φ + log|X'WX + S| - log|S|₊ + (n - M) log φ.
    With `hold` it stays at `start`.
    """
    curved = penalties.any(axis=0)
    freedom = max(normal.rows - int((~curved).sum()), 1)
    diagonal = np.diag(normal.gram) + ridge
    natural = np.array([np.log(diagonal[d > 0] / d[d > 0]).mean() for d in penalties])

    def evaluate(rho: Floats) -> tuple[float, tuple[Floats, bool], Floats, float]:
        penalty = np.exp(rho) @ penalties
        factor = cho_factor(normal.gram + np.diag(penalty + ridge), check_finite=False)
        beta = cho_solve(factor, normal.moment, check_finite=False)
        misfit = max(normal.total - float(beta @ normal.moment), 1e-12 * normal.total, 1e-100)
        scale = normal.scale or misfit / freedom
        volume = 2 * np.log(np.diag(factor[0])).sum() - np.log(penalty[curved]).sum()
        return misfit / scale + volume + freedom * np.log(scale), factor, beta, scale

    low, high = natural - _REACH, natural + _REACH
    rho = np.clip(np.where(np.isnan(start), natural, start), low, high)
    score, factor, beta, scale = evaluate(rho)
    identity = np.eye(len(beta))
    inverse = cho_solve(factor, identity, check_finite=False)
    for _ in range(0 if hold else _MAX_STEPS):
        parts = np.exp(rho)[:, None] * penalties
        shares = parts[:, curved] / parts[:, curved].sum(axis=0)
        pulled = parts * beta
        wiggle = pulled @ beta / scale
        gradient = wiggle + parts @ np.diag(inverse) - shares.sum(axis=1)
        pinned = ((rho >= high) & (gradient < 0)) | ((rho <= low) & (gradient > 0))
        moving = (np.abs(gradient) > 1e-3) & ~pinned
        if not moving.any():
            break
        hessian = np.diag(gradient) + shares @ shares.T - parts @ inverse**2 @ parts.T
        hessian -= 2 * pulled @ inverse @ pulled.T / scale
        if normal.scale is None:
            hessian -= np.outer(wiggle, wiggle) / freedom
        curvature, axes = np.linalg.eigh(hessian[np.ix_(moving, moving)])
        step = np.zeros(len(rho))
        step[moving] = -axes @ (axes.T @ gradient[moving] / np.maximum(np.abs(curvature), 1e-6))
        step *= min(1.0, 4 / np.abs(step).max())
        for halving in range(12):
            trial = np.clip(rho + step / 2**halving, low, high)
            outcome = evaluate(trial)
            if outcome[0] < score:
                break
        else:
            break
        rho, (score, factor, beta, scale) = trial, outcome
        inverse = cho_solve(factor, identity, check_finite=False)
    return Solution(beta, inverse, np.exp(rho) @ penalties + ridge, rho)
