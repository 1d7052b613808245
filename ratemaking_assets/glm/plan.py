"""The terms of a GLM with credibility, each with its prior, before any claim is seen."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats, totals
from ratemaking_assets.core.levels import finite
from ratemaking_assets.glm.crosstab import Coded
from ratemaking_assets.glm.priors import Prior, Shaped, bands_prior, levels_prior, pair_prior
from ratemaking_assets.glm.terms import Term, draft_terms

# Variances that leave a log level free, yet keep one without claims from running off.
_INTERCEPT, _YEAR = 100.0, 1.0
_LEVEL_TAIL = 100.0  # claims at either end of a scale over which the curve of severity is level
_STEEP = (0.25, 0.35)  # s.d.s of a factor's log severity between which its slope comes to go on


@dataclass(frozen=True)
class Plan:
    """`priors` has the intercept's, then one for each of `terms`.

    A linear term is fitted per standard deviation of its values, which `scales` holds.
    `typical` has the mean value in each band of a banded term.
    """

    terms: tuple[Term, ...]
    priors: list[Prior]
    scales: Mapping[str, float]
    typical: Mapping[str, Floats]

    def priors_for_sizes(self, terms: Sequence[Term]) -> list[Prior]:
        """Fresh priors for a model of amounts, whose `terms` are weighted by their claims.

        A curve would bend to reach one large claim at the end of a scale. So it stays level over
        the last claims at either end, and only a proven step can part them from the rest. Once
        the `terms` are fitted, the slope of a steep one, such as a sum insured, runs to the ends.
        """
        priors = deepcopy(self.priors)
        for at, (planned, term) in enumerate(zip(self.terms, terms, strict=True), start=1):
            if (values := self.typical.get(term.name)) is None:
                continue
            claims = term.weights[: len(values)]
            tail = min(_LEVEL_TAIL, claims.sum() / 10)
            first = np.searchsorted(claims.cumsum(), tail)
            last = len(values) - 1 - np.searchsorted(claims[::-1].cumsum(), tail)
            if values[first] < values[last]:
                held = np.clip(values, values[first], values[last])
                weight, missing = planned.weights[: len(values)], term.axes[0].has_missing
                priors[at] = level = bands_prior(held, weight, has_missing=missing)
                slope = bands_prior(values, weight, has_missing=missing).shapes[0]
                ends = np.zeros((2, *slope.shape))
                ends[0, :first] = slope[:first] - slope[first]
                ends[1, last : len(values)] = slope[last : len(values)] - slope[last]
                level.beyond = np.hstack(list(ends))
                if steep := self.steepness(term):
                    level.shapes = [
                        steep * slope + (1 - steep) * level.shapes[0],
                        *level.shapes[1:],
                    ]
                    level.beyond *= 1 - steep / 2  # the curve may still bend there
        return priors

    def steepness(self, term: Term) -> float:
        """From 0 to 1, how plainly the sizes of claims follow a fitted, banded `term`."""
        bands = len(self.typical.get(term.name, ()))
        effects, claims = term.effects[:bands], term.weights[:bands]
        if not len(effects) or not claims.any():
            return 0.0
        centred = effects - np.average(effects, weights=claims)
        spread = np.sqrt(np.average(centred**2, weights=claims))
        return float(np.interp(spread, _STEEP, [0.0, 1.0]))

    def coded(self, data: pd.DataFrame) -> Iterator[Coded]:
        """The intercept and each term on `data`, one at a time to save memory."""
        yield Coded(np.zeros(len(data), dtype=np.int64), 1)
        for term in self.terms:
            codes, values = term.codes(data), None
            if term.kind == "linear":
                values = np.where(codes == 0, term.shifted(data) / self.scales[term.name], 1.0)
            yield Coded(codes, len(term.labels), values)

    def per_unit(self) -> Floats:
        """What turns each coefficient into an effect: 1, but for the slope of a linear term."""
        factors = [np.ones(1)]
        for term in self.terms:
            factors.append(np.ones(len(term.labels)))
            if term.kind == "linear":
                factors[-1][0] /= self.scales[term.name]
        return np.concatenate(factors)


def plan_terms(data: pd.DataFrame, factors: Factors, volume: Floats, *, year_control: bool) -> Plan:
    """The plan for `factors`, whose cuts are settled, on rows that weigh `volume`."""
    terms, scales, typical = [], {}, {}
    priors: list[Prior] = [Shaped(1, known=_INTERCEPT)]
    for draft in draft_terms(data, factors, volume, year_control=year_control):
        term = replace(draft, weights=totals(draft.codes(data), volume, len(draft.labels)))
        terms.append(term)
        if term.kind == "banded":
            typical[term.name] = values = _typical(term, data, volume)
            weight, missing = term.weights[: len(values)], term.axes[0].has_missing
            priors.append(bands_prior(values, weight, has_missing=missing))
        else:
            priors.append(_prior(term))
        if term.kind == "linear":
            spread = np.sqrt(np.average(term.shifted(data) ** 2, weights=volume))
            scales[term.name] = float(spread) or 1.0
    return Plan(tuple(terms), priors, scales, typical)


def _prior(term: Term) -> Prior:
    size = len(term.labels)
    if term.kind == "year":
        return Shaped(size, known=_YEAR)
    if term.kind == "categorical":
        return levels_prior(size)
    if term.kind == "linear":  # the slope, and the missing values if there are any
        return Shaped(size, np.hsplit(np.eye(size), size))
    cells = term.weights.reshape([len(axis.labels) for axis in term.axes])
    ordered = [0 if axis.cuts is None else len(axis.cuts) + 1 for axis in term.axes]
    return pair_prior([(cells.sum(axis=1), ordered[0]), (cells.sum(axis=0), ordered[1])])


def _typical(term: Term, data: pd.DataFrame, volume: Floats) -> Floats:
    """Where each band stands: at the mean of its values or, without any, between its cuts."""
    cuts = np.array(term.axes[0].cuts)
    weight = term.weights[: len(cuts) + 1]
    gap = np.ptp(cuts) / len(cuts) if len(cuts) > 1 else 1.0
    edges = np.concatenate([cuts[:1] - gap, cuts, cuts[-1:] + gap]) if len(cuts) else np.zeros(2)
    middles = (edges[1:] + edges[:-1]) / 2
    values = np.nan_to_num(finite(data[term.name]))
    sums = totals(term.codes(data), volume * values, len(term.labels))[: len(weight)]
    return np.maximum.accumulate(np.divide(sums, weight, out=middles, where=weight > 0))
