"""Controls on cost, which is the product of two models that are fitted apart.

Severity keeps to its indication and frequency makes up the fixed cost, so that the other factors
and the map adjust where the evidence is strongest. For an order, severity gives way first, as far
as frequency's own steps allow, and frequency does the rest. A fit that is in order is left alone.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import totals
from ratemaking_assets.core.levels import Levels
from ratemaking_assets.core.steering import Choice, Effects
from ratemaking_assets.glm.model import GLM
from ratemaking_assets.glm.steering import Holding, by_level, fixed_values
from ratemaking_assets.glm.terms import Term

Refit = Callable[[GLM], GLM]


def hold_cost(
    frequency: GLM, severity: GLM | None, *, refit_frequency: Refit, refit_severity: Refit
) -> tuple[GLM, GLM | None]:
    """Both models, each fitted again if need be, so that cost is fixed and in order as steered.

    They must have been fitted without regard to order, as their next fit will be again.
    """
    steering = frequency.factors_.steering
    if not (steering.fixed or steering.monotone):
        return frequency, severity
    other_model: Effects = {}
    if severity is not None:
        bounded = steered(
            severity, other_model=effects_of(frequency, severity.terms_), ordered=True
        )
        if _is_out_of_order(bounded):
            severity = steered(refit_severity(bounded), ordered=False)
        other_model = effects_of(severity, frequency.terms_)
    bounded = steered(frequency, other_model=other_model, ordered=True)
    fixed_has_moved = any(
        not np.allclose(
            by_level(other_model, term), by_level(steering.other_model, term), atol=1e-12
        )
        for term in frequency.terms_
        if term.name in steering.fixed and steering.carrier(term.name) == "frequency"
    )
    if fixed_has_moved or _is_out_of_order(bounded):
        frequency = steered(refit_frequency(bounded), ordered=False)
    return frequency, severity


def steered(model: GLM, **changes: Any) -> GLM:
    """A copy of the fitted `model` whose next fit obeys these `changes` to its steering."""
    twin = copy(model)
    twin.factors_ = with_steering(model.factors_, **changes)
    return twin


def with_steering(factors: Factors, **changes: Any) -> Factors:
    return replace(factors, steering=replace(factors.steering, **changes))


def effects_of(model: GLM, terms: Sequence[Term]) -> Effects:
    """What `model` makes of each level of another model's `terms`."""
    own = {term.name: term for term in model.terms_}
    effects = {}
    for term in (term for term in terms if term.name in own and term.kind != "year"):
        known = dict(zip(own[term.name].labels, own[term.name].effects.tolist(), strict=True))
        average = own[term.name].average
        effects[term.name] = {label: known.get(label, average) for label in term.labels}
    return effects


def _is_out_of_order(model: GLM) -> bool:
    steering = model.factors_.steering
    own = [term.effects - by_level(steering.paid, term) for term in model.terms_]
    return Holding(model.terms_, steering).is_broken_by(np.concatenate([[], *own]))


def with_fixed_bases(factors: Factors, policies: pd.DataFrame) -> Factors:
    """`factors` with the level that fixed relativities are relative to fixed too, at 1.

    That is the base that is named, or one already fixed at 1, or the largest level left free.
    """
    steering = factors.steering
    fixed = {name: dict(values) for name, values in steering.fixed.items()}
    for name, values in fixed.items():
        axis = Levels.of(policies, name, factors.bands.get(name), groups=steering.group_of(name))
        named = len(axis.labels) - axis.has_missing
        exposure = totals(axis.codes(policies), policies["exposure"].to_numpy(float), named + 1)
        given = fixed_values(Term(name, "categorical", axis.labels, (axis,)), steering)
        free = np.isnan(given[:named]) * exposure[:named]
        if name in steering.base:
            values[steering.base[name]] = 1.0
        elif 1 not in values.values() and free.any():
            values[choice_at(axis, int(free.argmax()))] = 1.0
    return with_steering(factors, fixed=fixed)


def choice_at(axis: Levels, at: int) -> Choice:
    """How a control names the level or band at this position."""
    return axis.labels[at] if axis.cuts is None else (*axis.cuts, np.inf)[at]
