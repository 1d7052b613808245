"""The unrounded relativities that minimise Σ w (r - t)² / t within their limits, averaging 1."""

from collections.abc import Callable

import numpy as np

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.tariff.constraints import ConflictError
from ratemaking_assets.tariff.limits import Limits

LEAST_WEIGHT = 1e-3  # of the mean, so that an area without policies still has a best value
_SCALES = (1e-3, 1e3)


def balancing_scale(values_at: Callable[[float], Floats], weight: Floats) -> float:
    """The scale at which the values average 1. Where the limits rule that out, it is 1."""
    from scipy.optimize import brentq

    def excess(scale: float) -> float:
        return float(weight @ values_at(scale)) - 1

    if abs(excess(1.0)) < 1e-12 or excess(_SCALES[0]) >= 1e-13 or excess(_SCALES[1]) <= -1e-13:
        return 1.0
    # Aiming a hair short of 1 finds the nearest end of a flat stretch, and a root at a limit.
    short = np.copysign(1e-13, excess(1.0))
    return float(brentq(lambda scale: excess(scale) - short, *_SCALES, xtol=1e-15, maxiter=500))


def closest(indicated: Floats, weight: Floats, limits: Limits) -> tuple[Floats, float]:
    """The optimum, and the scale on those of its values that nothing holds. `weight` sums to 1.

    Without steep steps it is the indicated values, scaled and clipped. With them it is a quadratic
    programme, which is given only the steps that may bind, and then any that it has made steep.
    """
    scale = balancing_scale(lambda scale: limits.clip(scale * indicated), weight)
    best = limits.clip(scale * indicated)
    watched = np.zeros(len(limits.pairs), dtype=bool)
    while (limits.steep(best) & ~watched).any():
        watched |= limits.steep(best, share=0.5)
        best, scale = _programme(indicated, weight, limits, watched)
    return best, scale


def _programme(
    indicated: Floats, weight: Floats, limits: Limits, watched: Bools
) -> tuple[Floats, float]:
    import clarabel
    from scipy import sparse

    size, share = len(indicated), weight * len(indicated)
    pull = np.maximum(share, LEAST_WEIGHT)
    unit = sparse.eye_array(size, format="csr")
    cheaper, dearer = limits.pairs[watched].T
    # Bounds far from every indicated value cannot bind, and would only slow the solver.
    capped, floored = limits.high < 1e2 * indicated.max(), limits.low > 1e-2 * indicated.min()
    rows = [unit[dearer] - (1 + (limits.step or 0)) * unit[cheaper], unit[capped], -unit[floored]]
    sides = [np.zeros(len(dearer)), limits.high[capped], -limits.low[floored]]
    cones = [clarabel.NonnegativeConeT(sum(map(len, sides)))]
    if balances := weight @ limits.low < 1 < weight @ limits.high:
        rows, sides = [*rows, sparse.csr_array(share[None])], [*sides, np.array([float(size)])]
        cones.append(clarabel.ZeroConeT(1))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"  # one thread, so repeatable
    settings.tol_gap_rel = settings.tol_gap_abs = 1e-11
    settings.iterative_refinement_enable = False
    solution = clarabel.DefaultSolver(
        sparse.diags_array(pull / indicated, format="csc"),
        -pull,
        sparse.vstack(rows, format="csc"),
        np.concatenate(sides),
        cones,
        settings,
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise ConflictError(f"max_step could not be applied: the solver ended {solution.status}.")
    return limits.clip(np.asarray(solution.x)), 1 - solution.z[-1] if balances else 1.0
