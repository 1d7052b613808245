"""Bounds and lasso penalties on the steps between levels, for any quadratic fit.

Either acts as a force on its step, and a fit responds to a force as it does to the claims. A bound
pushes one way, as hard as it must. A lasso penalty pushes either way, but no harder than its λ. The
forces solve a small least-squares problem with bounds of its own, the dual of the fit's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ratemaking_assets.core.arrays import Floats

SLACK = 1e-7  # by which a step of log relativity may miss its floor
_AT_ONCE = 100  # steps that are taken up in a round, the worst first
_RIDGE = 1e-10  # for steps that others imply


@dataclass(frozen=True)
class Steps:
    """Each of `rows` times the coefficients is a step, pushed towards its `floor`.

    `up` and `down` are the most that it is pushed each way: infinity and 0 for a bound.
    """

    rows: sparse.csr_array
    floor: Floats
    up: Floats
    down: Floats

    @classmethod
    def at_least(cls, rows: sparse.csr_array, floor: Floats) -> "Steps":
        return cls(rows, floor, np.full(len(floor), np.inf), np.zeros(len(floor)))

    def and_lasso(self, rows: sparse.csr_array, penalty: float) -> "Steps":
        """These steps, then `rows` with `penalty` times the size of each."""
        count = rows.shape[0]
        return Steps(
            sparse.vstack([self.rows, rows], "csr"),
            np.append(self.floor, np.zeros(count)),
            np.append(self.up, np.full(count, penalty)),
            np.append(self.down, np.full(count, penalty)),
        )

    def misses(self, coefficients: Floats) -> Floats:
        """How far each step lies from its floor, on a side from which it is pushed."""
        gap = self.rows @ coefficients - self.floor
        return np.asarray(np.where(self.down > 0, np.abs(gap), -gap))


def restrained(
    solve: Callable[[Floats], Floats], pull: Floats, steps: Steps | None
) -> tuple[Floats, Floats]:
    """The peak of a quadratic fit under `steps`, and the force on each step.

    Args:
        solve: gives the free peak for a pull, and is linear in it.
        pull: that of the claims. It may go on to coefficients that are in no step.
        steps: the bounds and penalties.

    >>> rising = Steps.at_least(sparse.csr_array([[-1.0, 1.0]]), np.zeros(1))
    >>> restrained(lambda pull: pull / [1, 3], np.array([5.0, 3.0]), rising)[0].round(6)
    array([2., 2.])
    """
    coefficients = peak = solve(pull)
    if steps is None:
        return peak, np.zeros(0)
    size, forces = steps.rows.shape[1], np.zeros(len(steps.floor))
    taken: list[int] = []
    responses = []
    while True:
        misses = steps.misses(coefficients[:size])
        misses[taken] = 0.0
        worst = np.argsort(-misses, kind="stable")[:_AT_ONCE]
        if not (new := worst[misses[worst] > SLACK].tolist()):
            return coefficients, forces
        taken += new
        responses += [
            solve(np.pad(row, (0, len(pull) - size))) for row in steps.rows[new].toarray()
        ]
        moves, rows = np.column_stack(responses), steps.rows[taken]
        shortfall = steps.floor[taken] - rows @ peak[:size]
        forces[taken] = _forces(rows @ moves[:size], shortfall, steps.down[taken], steps.up[taken])
        coefficients = peak + moves @ forces[taken]


def _forces(give: Floats, shortfall: Floats, down: Floats, up: Floats) -> Floats:
    """Minimise f'·`give`·f / 2 - f'·`shortfall` for f from -`down` to `up`."""
    from scipy.optimize import lsq_linear

    forces, movable = np.zeros(len(shortfall)), give.diagonal() > 0
    if not movable.any():
        return forces
    unit = np.sqrt(give.diagonal()[movable])
    scaled = give[np.ix_(movable, movable)] / np.outer(unit, unit)
    strengths, directions = linalg.eigh((scaled + scaled.T) / 2)
    roots = np.sqrt(np.maximum(strengths, 0) + _RIDGE)
    target = directions.T @ (shortfall[movable] / unit) / roots
    limits = (-down[movable] * unit, up[movable] * unit)
    solution = lsq_linear(
        roots[:, None] * directions.T, target, limits, "bvls", tol=1e-12, max_iter=10 * len(unit)
    )
    forces[movable] = solution.x / unit
    return forces
