"""The actuary's controls as what one model's fit needs: offsets, ties and bounded steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
import pandas as pd
from scipy import sparse

from ratemaking_assets.core.arrays import Bools, Floats, Ints, band_of
from ratemaking_assets.core.steering import Choice, Effects, Order, Steering
from ratemaking_assets.glm.bounds import SLACK, Steps
from ratemaking_assets.glm.crosstab import Coded
from ratemaking_assets.glm.design import BASE, NO_DATA
from ratemaking_assets.glm.terms import Term

NONE = -1  # in place of a coefficient
_PUSHED = 1e-6  # the force from which a bound counts as active


def position(term: Term, choice: Choice) -> int | None:
    """Where among the term's labels the level, group or band is, if the data has it."""
    axis = term.axes[0]
    if axis.cuts is not None:
        return int(band_of(np.array([float(choice)]), axis.cuts)[0])
    label = dict(axis.grouped).get(str(choice), str(choice))
    return term.labels.index(label) if label in term.labels else None


def fixed_values(term: Term, steering: Steering) -> Floats:
    """Each level's fixed relativity of cost, or NaN."""
    values = np.full(len(term.labels), np.nan)
    for choice, value in steering.fixed.get(term.name, {}).items():
        if (at := position(term, choice)) is not None:
            values[at] = value
    return values


def base_candidates(term: Term, steering: Steering, seen: Bools) -> Bools:
    """The levels that the controls would have as base, of those `seen`; none if they do not say."""
    named = np.zeros(len(seen), dtype=bool)
    if term.kind not in ("categorical", "banded"):
        return named
    if term.name in steering.base and (at := position(term, steering.base[term.name])) is not None:
        named[at] = True
    values = fixed_values(term, steering)
    preferred = (named & seen, (values == 1) & seen, ~np.isnan(values) & seen)
    return next((levels for levels in preferred if levels.any()), named & seen)


def rising(labels: Sequence[str], order: Order, *, bands: int | None) -> list[int]:
    """The positions of the levels, or of the first so many `bands`, by rising cost.

    >>> rising(["10", "9", "(missing)"], "increasing", bands=None)
    [1, 0]
    """
    if not isinstance(order, str):
        return [labels.index(level) for level in dict.fromkeys(order) if level in labels]
    numbers = np.arange(bands) if bands else pd.to_numeric(list(labels), errors="coerce")
    ranked: list[int] = pd.Series(numbers).dropna().sort_values(kind="stable").index.tolist()
    return ranked if order == "increasing" else ranked[::-1]


def by_level(effects: Effects, term: Term) -> Floats:
    """The `effects` of the term's levels, with 0 for those that they lack."""
    own = effects.get(term.name, {})
    return np.array([own.get(label, 0.0) for label in term.labels])


@dataclass(frozen=True)
class Hold:
    """A term's effects are `centre` plus the coefficient that each level `takes`, if any.

    `reasons` names the control that leaves a level no estimate of its own.
    """

    centre: Floats
    takes: Ints
    reasons: tuple[str, ...]

    @classmethod
    def of(cls, term: Term, steering: Steering) -> "Hold":
        """For a `term` that has its flags."""
        size = len(term.labels)
        takes, reasons = np.arange(size), np.full(size, "", dtype=object)
        if reason := left_out(term, steering):
            return cls(np.zeros(size), np.full(size, NONE), (reason,) * size)
        paid, centre = by_level(steering.paid, term), np.zeros(size)
        if term.name in (current := steering.current.get(steering.measure, {})):
            centre = by_level(current, term) - paid
        if BASE not in term.flags:
            return cls(centre, takes, tuple(reasons))
        base = term.flags.index(BASE)
        centre -= centre[base]
        values = fixed_values(term, steering)
        fixed = ~np.isnan(values)
        if fixed[base] and steering.carrier(term.name) == steering.measure:
            own = np.log(values) - by_level(steering.other_model, term) - paid
            centre[fixed], reasons[fixed] = (own - own[base])[fixed], "fixed"
            takes[fixed] = NONE if fixed.all() else base  # they move together, or not at all
        return cls(centre, takes, tuple(reasons))

    def applied_to(self, coded: Coded) -> Coded:
        """The term's rows, coded by the coefficient that they take."""
        if not any(self.reasons):
            return coded
        if (self.takes == NONE).all():
            return Coded(np.zeros_like(coded.codes), coded.size, np.zeros(len(coded.codes)))
        return replace(coded, codes=self.takes[coded.codes])


def left_out(term: Term, steering: Steering) -> str:
    """The key that keeps the term out of this model, if one does."""
    key = "severity_only" if steering.measure == "frequency" else "frequency_only"
    return key if set(term.columns) & set(getattr(steering, key)) else ""


class Holding:
    """What `steering` asks of a model with these `terms`, which have their flags.

    Arrays run over the levels of all terms, in order. `order` bounds their effects. It is None
    where there is no order to keep.
    """

    def __init__(self, terms: Sequence[Term], steering: Steering) -> None:
        self.terms = tuple(terms)
        self.holds = [Hold.of(term, steering) for term in terms]
        self._ends = np.cumsum([0, *(len(term.labels) for term in terms)])
        self.centre = np.concatenate([[], *(hold.centre for hold in self.holds)])
        self.takes = np.full(self._ends[-1], NONE)
        for hold, (start, end) in zip(self.holds, pairwise(self._ends), strict=True):
            self.takes[start:end] = np.where(hold.takes == NONE, NONE, start + hold.takes)
        self.order = self._order(steering) if steering.ordered else None

    def offset(self, data: pd.DataFrame) -> Floats | float:
        """What the centres add to each row's linear predictor."""
        held = zip(self.terms, self.holds, strict=True)
        centred = (replace(term, effects=hold.centre) for term, hold in held if hold.centre.any())
        return sum((term.contribution(data) for term in centred), 0.0)

    def on_coefficients(self, loadings: sparse.csr_array) -> Steps:
        """`order`, where the effects are `centre` plus `loadings` times the coefficients."""
        if self.order is None:
            return Steps.at_least(sparse.csr_array((0, loadings.shape[1])), np.zeros(0))
        rows = self.order.rows
        return Steps.at_least(
            sparse.csr_array(rows @ loadings), self.order.floor - rows @ self.centre
        )

    def is_broken_by(self, effects: Floats) -> bool:
        """Whether these effects of the model's own are out of order."""
        return self.order is not None and bool((self.order.misses(effects) > SLACK).any())

    def reasons(self, forces: Floats) -> list[tuple[str, ...]]:
        """By term, the control that holds each level, given the `forces` on the steps."""
        reasons = np.array([reason for hold in self.holds for reason in hold.reasons], dtype=object)
        if self.order is not None:
            active = np.flatnonzero(forces[: len(self.order.floor)] > _PUSHED)
            at_bound = np.isin(np.arange(len(reasons)), self.order.rows[active].indices)
            reasons[at_bound & (reasons == "")] = "monotone"
        return [tuple(reasons[start:end]) for start, end in pairwise(self._ends)]

    def departures(self, steering: Steering) -> sparse.csr_array:
        """A row for each step of the terms that the current tariff has.

        A band steps from its neighbour and a level from the base. A slope or a cell stands alone.
        """
        steps = []
        for term, start in zip(self.terms, self._ends, strict=False):
            if term.name not in steering.current.get(steering.measure, {}):
                continue
            seen = [start + at for at, flag in enumerate(term.flags) if flag != NO_DATA]
            if BASE not in term.flags:
                steps += [{at: 1.0} for at in seen]
                continue
            cuts, base = term.axes[0].cuts, start + term.flags.index(BASE)
            bands = [] if cuts is None else [at for at in seen if at - start <= len(cuts)]
            steps += [{low: -1.0, high: 1.0} for low, high in pairwise(bands)]
            steps += [{base: -1.0, at: 1.0} for at in seen if at not in bands and at != base]
        return self._matrix(steps)

    def _order(self, steering: Steering) -> Steps | None:
        steps: list[dict[int, float]] = []
        for term in self.terms:
            if term.name in steering.monotone and not left_out(term, steering):
                steps += self._rising_steps(term, steering.monotone[term.name])
        if not steps:
            return None
        rows = self._matrix(steps)
        other_model, paid = (
            rows @ np.concatenate([by_level(effects, term) for term in self.terms])
            for effects in (steering.other_model, steering.paid)
        )
        if steering.measure == "severity":
            # It may fall as far as frequency rises. Where that falls too, frequency gives way.
            other_model = np.maximum(other_model, 0)
        return Steps.at_least(rows, -other_model - paid)

    def _rising_steps(self, term: Term, order: Order) -> Iterator[dict[int, float]]:
        """Each step that must not fall, for every level of each factor that interacts with it."""
        start = dict(zip((term.name for term in self.terms), self._ends.tolist(), strict=False))
        pairs = [t for t in self.terms if t.kind == "interaction" and term.name in t.columns]
        axis = term.coarse or term.axes[0]
        if not isinstance(order, str):
            order = tuple(dict(axis.grouped).get(level, level) for level in order)
        ranked = rising(axis.labels, order, bands=None if axis.cuts is None else len(axis.cuts) + 1)
        if term.kind == "linear":  # the slope, and apart from it the pairs' jumps between bands
            yield {start[term.name]: 1.0 if order == "increasing" else -1.0}
        else:
            ranked = [at for at in ranked if term.flags[at] != NO_DATA]
        # For each pair, its cells by this factor's position, across the other factor's levels.
        cells = []
        for pair in pairs:
            side = pair.columns.index(term.name)
            grid = np.arange(len(pair.labels)).reshape([len(a.labels) for a in pair.axes])
            grid = start[pair.name] + np.moveaxis(grid, side, 0)
            if axis.cuts is not None:
                grid = grid[band_of(np.array([*axis.cuts, np.inf]), pair.axes[side].cuts or ())]
            cells.append(grid)
        own = [] if term.kind == "linear" else [start[term.name] + np.arange(len(axis.labels))]
        for low, high in pairwise(ranked):
            moves = [[(at[low], at[high])] for at in own]
            moves += [
                list(zip(g[low], g[high], strict=True)) for g in cells if g[low, 0] != g[high, 0]
            ]
            for move in product(*moves) if moves else ():
                yield {
                    at: sign for ends in move for at, sign in zip(ends, (-1.0, 1.0), strict=True)
                }

    def _matrix(self, steps: Sequence[dict[int, float]]) -> sparse.csr_array:
        columns = np.array([at for step in steps for at in step], dtype=np.int64)
        signs = np.array([sign for step in steps for sign in step.values()], dtype=float)
        ends = np.cumsum([0, *map(len, steps)])
        return sparse.csr_array((signs, columns, ends), shape=(len(steps), self._ends[-1]))
