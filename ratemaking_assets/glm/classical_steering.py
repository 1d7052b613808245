"""The actuary's controls in the classical GLM, whose coefficients are its free levels' effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.core.steering import Steering
from ratemaking_assets.glm.bounds import Steps
from ratemaking_assets.glm.design import SHRUNK, Block, plan_block
from ratemaking_assets.glm.steering import Hold, Holding, base_candidates
from ratemaking_assets.glm.terms import Term


def steered_block(
    term: Term, cells: pd.DataFrame, weight: Floats, thin: Bools, steering: Steering
) -> Block:
    """`plan_block`, with no coefficient for a level that the controls hold."""
    seen, bases = term.weights > 0, None
    is_fixed = term.name in steering.fixed and steering.carrier(term.name) == steering.measure
    # Thin levels and departures are shrunk towards the base, whose choice must move no price.
    if is_fixed or not ((seen & thin).any() or steering.inertia):
        bases = base_candidates(term, steering, seen)
    block = plan_block(term, cells, weight, thin, bases=bases)
    held = np.array(Hold.of(block.term, steering).reasons) != ""
    flags = np.array(block.term.flags, dtype=object)
    flags[held & (flags == SHRUNK)] = ""
    return replace(block, term=replace(block.term, flags=tuple(flags)), free=block.free & ~held)


def steps_of(blocks: Sequence[Block], steering: Steering) -> Steps | None:
    """The bounds and penalties on the coefficients of `blocks`, if there are any."""
    holding = Holding([block.term for block in blocks], steering)
    if holding.order is None and not steering.inertia:
        return None
    free = np.concatenate([np.zeros(0, dtype=bool), *(block.free for block in blocks)])
    units = [block.per_unit() for block in blocks]
    # From the intercept and the free levels' coefficients to the effects of all levels.
    entries = (np.flatnonzero(free), 1 + np.arange(free.sum()))
    shape = (len(free), 1 + int(free.sum()))
    picking = sparse.csr_array((np.ones(free.sum()), entries), shape=shape)
    steps = holding.on_coefficients(sparse.diags_array(np.concatenate([[], *units])) @ picking)
    return steps.and_lasso(holding.departures(steering) @ picking, steering.inertia)


def held_terms(terms: Sequence[Term], steering: Steering, forces: Floats) -> list[Term]:
    """The fitted `terms` with their centres, and without limits where those would not hold."""
    holding, finished = Holding(terms, steering), []
    for term, hold, reasons in zip(terms, holding.holds, holding.reasons(forces), strict=True):
        lasso = steering.inertia and term.name in steering.current.get(steering.measure, {})
        errors = np.where((np.array(reasons) != "") | bool(lasso), np.nan, term.errors)
        finished.append(
            replace(term, effects=term.effects + hold.centre, errors=errors, held=reasons)
        )
    return finished
