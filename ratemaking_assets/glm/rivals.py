"""A step or a spike against the slope and the curve that could stand in for it.

A curve that has already bent to follow a step leaves little of it to be seen. So the claims are
weighed over all variances of the slope and the curve, once with each candidate and once without.
"""

import numpy as np

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.glm.evidence import SDS, log_evidence, log_prior, outlier_evidence

# The evidence changes slowly with a slope's s.d., and faster with a curve's.
_SLOPE_SDS, _CURVE_SDS = np.array([0.03, 0.15, 0.75]), SDS[7::7]


def given(information: Floats, score: Floats, others: Floats) -> tuple[Floats, Floats]:
    """The `information` and `score` that are left beside effects with the covariance `others`."""
    both = np.column_stack([information, score])
    solved = np.linalg.solve(np.eye(len(score)) + information @ others, both).astype(float)
    return solved[:, :-1], solved[:, -1]


def against_curve(
    information: Floats, score: Floats, candidates: Floats, slope: Floats, curve: Floats
) -> tuple[Floats, Floats, Floats]:
    """What the claims say of each column of `candidates`, beside the shapes `slope` and `curve`.

    Returns:
        Each one's information and score beside the shapes as they would be without it, and the
        log evidence that it gains since they can be plainer with it.
    """
    slope_strengths, slope_contrasts = np.linalg.eigh(slope.T @ information @ slope)
    slope_variances, variances = (np.append(0.0, sds**2) for sds in (_SLOPE_SDS, _CURVE_SDS))
    of_slopes = log_evidence(
        np.maximum(slope_strengths, 0), score @ slope @ slope_contrasts, slope_variances
    ).sum(axis=1)

    # Each list gets a row for every pair of variances.
    logs, strengths, pulls = [], [], []
    for variance, of_slope in zip(slope_variances, of_slopes + log_prior(_SLOPE_SDS), strict=True):
        left, pull = given(information, score, variance * (slope @ slope.T))
        bend_strengths, contrasts = np.linalg.eigh(curve.T @ left @ curve)
        bend_strengths, bends = np.maximum(bend_strengths, 0), curve @ contrasts
        of_curves = log_evidence(bend_strengths, pull @ bends, variances).sum(axis=1)
        logs.append(of_slope + of_curves + log_prior(_CURVE_SDS))
        # The bends are independent, so each takes its own part of a candidate.
        taken = variances[:, None] / (1 + variances[:, None] * bend_strengths)
        seen = left @ candidates
        overlap = bends.T @ seen
        strengths.append(np.maximum((seen * candidates).sum(axis=0) - taken @ overlap**2, 0))
        pulls.append(pull @ candidates - (taken * (pull @ bends)) @ overlap)

    without = np.concatenate(logs)
    without -= np.logaddexp.reduce(without)  # each pair's log probability, if there is no outlier
    all_strengths, all_pulls = np.vstack(strengths), np.vstack(pulls)
    fair = np.logaddexp.reduce(without[:, None] + outlier_evidence(all_strengths, all_pulls))
    strength, pull = np.exp(without) @ all_strengths, np.exp(without) @ all_pulls
    return strength, pull, fair - outlier_evidence(strength, pull)
