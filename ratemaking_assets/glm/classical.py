"""The steps of the classical fit: rows to cells, terms to blocks, their solution, and its terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats, Ints, totals
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.core.steering import Steering
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.evaluation.deviance import Family
from ratemaking_assets.glm import solver
from ratemaking_assets.glm.classical_steering import steered_block, steps_of
from ratemaking_assets.glm.design import SHRUNK, Block, cell_numbers, spans, without_aliases
from ratemaking_assets.glm.families import null_mean
from ratemaking_assets.glm.terms import Term

MAX_COEFFICIENTS = 6000
_THIN_LEVEL_SD = 0.5  # prior s.d. of the log relativity of a level with too few claims
_PAIR_SD = 0.1  # that of an interaction's cell, until it is estimated
_THIN_AMOUNTS = 10  # claims below which a level's severity is shrunk
_RUNAWAY_SD = 30  # a standard error that only a diverging coefficient has


def require_few_levels(terms: Sequence[Term]) -> None:
    """Refuse `terms` with more levels than the fit's dense covariance can hold."""
    if sum(len(term.labels) for term in terms) > MAX_COEFFICIENTS:
        widest = max(terms, key=lambda term: len(term.labels))
        message = f"has {len(widest.labels):,} levels; a GLM takes {MAX_COEFFICIENTS:,} in all."
        raise InputError(Problem(message, "Group its levels.", column=widest.name))


def cells_of(
    data: pd.DataFrame, terms: Sequence[Term], family: Family
) -> tuple[Ints, pd.DataFrame]:
    """Each row's cell, and a row for each cell with the columns of the `terms`."""
    if family == "negative_binomial":  # its likelihood does not add up over rows
        cell = np.arange(len(data))
    else:
        keys = (numbers(data, t.name) if t.kind == "linear" else t.codes(data) for t in terms)
        cell = cell_numbers(keys, len(data))
    example = np.empty(cell.max() + 1, dtype=np.int64)
    example[cell] = np.arange(len(data))
    columns = dict.fromkeys(column for term in terms for column in term.columns)
    return cell, data[list(columns)].iloc[example]


def plan_blocks(
    terms: Sequence[Term],
    cells: pd.DataFrame,
    volume: Floats,
    claims: Floats,
    *,
    family: Family,
    steering: Steering,
) -> list[Block]:
    """Each term with its base level and flags, from each cell's `volume` and `claims`."""
    blocks = []
    for term in terms:
        codes, size = term.codes(cells), len(term.labels)
        level_claims = totals(codes, claims, size)
        thin = level_claims < _THIN_AMOUNTS if family == "gamma" else level_claims == 0
        weighed = replace(term, weights=totals(codes, volume, size))
        blocks.append(steered_block(weighed, cells, volume, thin, steering))
    return without_aliases(blocks, cells, volume, _penalised(blocks))


def solve_blocks(
    blocks: Sequence[Block],
    problem: solver.Problem,
    spread: float,
    *,
    theta: float | None,
    steering: Steering,
) -> tuple[solver.Solution, float]:
    """Fit, alternating with the estimates of theta and of each interaction's variance.

    `spread` is a rough dispersion, which scales the penalties. `theta` is the negative binomial's,
    if it is known. The one that was used is returned too, and is infinite for other families.
    """
    penalty = _penalised(blocks) * spread / _THIN_LEVEL_SD**2
    placed = zip(blocks, spans(blocks), strict=True)
    crossed = [span for block, span in placed if block.term.kind == "interaction"]
    for span in crossed:
        penalty[span] = spread / _PAIR_SD**2
    null = null_mean(problem.family, problem.y, problem.weight, problem.offset)[0]
    start = np.zeros(len(penalty))
    start[0] = (null if problem.family == "gaussian" else np.log(null)) - problem.offset[0]
    overdispersed = problem.family == "negative_binomial"
    in_use = (theta if overdispersed else None) or np.inf
    for _ in range(8):
        solution = solver.solve(problem, penalty, start, theta=in_use)
        start, estimated = solution.coefficients, in_use
        updated = solver.tuned_penalty(solution, penalty, crossed, spread)
        if overdispersed and theta is None:
            estimated = solver.estimate_theta(problem.y, solution.mean, problem.weight)
        if np.allclose(updated, penalty, rtol=0.1) and np.isclose(estimated, in_use, 1e-3):
            break
        penalty, in_use = updated, estimated
    if (steps := steps_of(blocks, steering)) is not None:
        solution = solver.restrain(problem, penalty, solution, steps, theta=in_use)
    return solution, in_use


def shrink_runaways(blocks: list[Block], solution: solver.Solution, spread: float) -> bool:
    """Flag the levels that a claim-free combination of factors drives to zero or infinity.

    The `blocks` are changed in place. The result is whether there were any such levels.
    """
    runaway = ~(spread * solution.covariance.diagonal() < _RUNAWAY_SD**2)
    for at, (block, span) in enumerate(zip(blocks, spans(blocks), strict=True)):
        flags = np.array(block.term.flags, dtype=object)
        flags[np.flatnonzero(block.free)[runaway[span]]] = SHRUNK
        blocks[at] = replace(block, term=replace(block.term, flags=tuple(flags)))
    return bool(runaway[1:].any())


def fitted_terms(blocks: Sequence[Block], coefficients: Floats, errors: Floats) -> list[Term]:
    """Each block's term, with the `coefficients` and `errors` of its free levels."""
    terms = []
    for block, span in zip(blocks, spans(blocks), strict=True):
        effect, error = np.zeros((2, len(block.free)))
        effect[block.free], error[block.free] = coefficients[span], errors[span]
        if block.term.kind == "linear":
            effect[0], error[0] = effect[0] / block.scale, error[0] / block.scale
        terms.append(replace(block.term, effects=effect, errors=error))
    return terms


def with_average(term: Term, family: Family) -> Term:
    """The fitted `term` with its average effect, at which its levels without data are rated."""
    if term.kind in ("linear", "interaction"):
        return term
    if family == "gaussian":
        average = float(np.average(term.effects, weights=term.weights))
    else:
        average = float(np.log(np.average(np.exp(term.effects), weights=term.weights)))
    term.effects[term.weights == 0], term.errors[term.weights == 0] = average, np.nan
    return replace(term, average=average)


def _penalised(blocks: Sequence[Block]) -> Bools:
    """Which coefficients are shrunk: those of thin levels and of interactions."""
    shrunk = [
        ((np.array(block.term.flags) == SHRUNK) | (block.term.kind == "interaction"))[block.free]
        for block in blocks
    ]
    return np.concatenate([[False], *shrunk])
