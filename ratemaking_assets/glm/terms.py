"""A GLM's terms: what each one adds to the linear predictor."""

from dataclasses import dataclass, field, replace
from itertools import chain, product
from typing import Literal

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Bools, Floats, Ints, band_of
from ratemaking_assets.core.banding import quantile_cuts
from ratemaking_assets.core.levels import MISSING, UNSEEN, Levels, numbers

Kind = Literal["categorical", "banded", "year", "interaction", "linear"]
PER_UNIT = "per unit"
_COARSE_BANDS = 5


def _empty() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Term:
    """One factor, or a pair of them. `effects`, `errors`, `weights` and `flags` go by `labels`.

    An interaction has two `axes`, and its cells run through the second one fastest. A linear term
    has none: it adds `effects[0] · (value - centre)`, or `effects[1]` for a missing value, and
    was fitted on values within `bounds`. A level that training did not see takes `average`; a
    year that it did not see takes the nearest one that it did.
    """

    name: str
    kind: Kind
    labels: tuple[str, ...]
    axes: tuple[Levels, ...] = ()
    centre: float = 0.0
    bounds: tuple[float, float] = (-np.inf, np.inf)
    coarse: Levels | None = None  # a linear term's bands, for interactions and one-way tables
    effects: Floats = field(default_factory=_empty)
    errors: Floats = field(default_factory=_empty)
    weights: Floats = field(default_factory=_empty)  # exposure, or else the fit's weights
    flags: tuple[str, ...] = ()
    average: float = 0.0
    held: tuple[str, ...] = ()  # by level, the control that holds it; its error is then NaN

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(axis.column for axis in self.axes) or (self.name,)

    def codes(self, data: pd.DataFrame) -> Ints:
        """Each row's position in `labels`, or `UNSEEN`."""
        if self.kind == "linear":
            missing = 1 if MISSING in self.labels else UNSEEN
            return np.where(np.isnan(numbers(data, self.name)), missing, 0)
        if self.kind == "year":
            if "year" not in data:
                return np.full(len(data), len(self.labels) - 1)
            years = np.array(self.labels, dtype=float)
            return band_of(numbers(data, "year"), list((years[1:] + years[:-1]) / 2 - 0.25))
        codes = self.axes[0].codes(data)
        for axis in self.axes[1:]:
            inner = axis.codes(data)
            unseen = (codes == UNSEEN) | (inner == UNSEEN)
            codes = np.where(unseen, UNSEEN, codes * len(axis.labels) + inner)
        return codes

    def shifted(self, data: pd.DataFrame) -> Floats:
        """A linear term's `value - centre`, or zero where the value is missing."""
        return np.nan_to_num(numbers(data, self.name) - self.centre)

    def contribution(self, data: pd.DataFrame) -> Floats:
        """What the term adds to each row's linear predictor."""
        codes = self.codes(data)
        effect = np.append(self.effects, self.average)[codes]
        if self.kind == "linear":
            effect = np.where(codes == 0, effect * self.shifted(data), effect)
        return np.asarray(effect, dtype=float)

    def unseen(self, data: pd.DataFrame) -> Bools:
        """The rows whose level had no weight in training."""
        return np.asarray(np.append(self.weights == 0, True)[self.codes(data)])


def draft_terms(
    data: pd.DataFrame, factors: Factors, weight: Floats, *, year_control: bool
) -> list[Term]:
    """The terms of a GLM on `data`, not yet fitted. Every banded factor must have its cuts."""
    group_of = factors.steering.group_of
    axes = {name: Levels.of(data, name, groups=group_of(name)) for name in factors.categorical}
    for name in factors.numeric:
        if name not in factors.linear:
            axes[name] = Levels.of(data, name, factors.bands[name])
    terms = []
    if year_control and "year" in data and data["year"].nunique() > 1:
        years = tuple(str(year) for year in sorted(int(y) for y in data["year"].unique()))
        terms.append(Term("year", "year", years, (Levels("year", years),)))
    for name, axis in axes.items():
        kind: Kind = "categorical" if axis.cuts is None else "banded"
        terms.append(Term(name, kind, axis.labels, (axis,)))
    for name in factors.linear:
        cuts = quantile_cuts(numbers(data, name), weight, bands=_COARSE_BANDS)
        axes[name] = Levels.of(data, name, sorted({float(f"{cut:.5g}") for cut in cuts}))
        terms.append(replace(_linear(data, name, weight), coarse=axes[name]))
    for name in set(factors.pair_bands).intersection(chain(*factors.interactions)):
        axes[name] = Levels.of(data, name, factors.pair_bands[name])
    for pair in factors.interactions:
        first, second = (axes[name] for name in pair)
        cells = tuple(" × ".join(cell) for cell in product(first.labels, second.labels))
        terms.append(Term(" × ".join(pair), "interaction", cells, (first, second)))
    return terms


def _linear(data: pd.DataFrame, name: str, weight: Floats) -> Term:
    values = numbers(data, name)
    known = ~np.isnan(values)
    labels = (PER_UNIT,) if known.all() else (PER_UNIT, MISSING)
    if not known.any():
        return Term(name, "linear", labels)
    values = values[known]
    (centre,) = quantile_cuts(values, weight[known], bands=2) or (float(values[0]),)
    bounds = (float(values.min()), float(values.max()))
    return Term(name, "linear", labels, centre=centre, bounds=bounds)
