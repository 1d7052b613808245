"""The GLM with credibility: each table is shrunk by as much as the claims suggest."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Literal, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Bools, Floats, Ints, totals
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.estimator import caveats_of_fit
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.core.steering import Steering
from ratemaking_assets.evaluation.volatility import POWER
from ratemaking_assets.glm.credible_steering import bounded_steps, by_level_of, steer_priors, taken
from ratemaking_assets.glm.crosstab import Coded, Design
from ratemaking_assets.glm.design import BASE, NO_DATA
from ratemaking_assets.glm.families import null_mean
from ratemaking_assets.glm.fine_bands import coarse_cuts, fine_cuts
from ratemaking_assets.glm.model import GLM, by_row
from ratemaking_assets.glm.penalised import Estimate, Likelihood, fit_penalised
from ratemaking_assets.glm.plan import Plan, plan_terms
from ratemaking_assets.glm.posterior import Uncertainty, spans_of
from ratemaking_assets.glm.priors import Prior
from ratemaking_assets.glm.steering import Holding, base_candidates
from ratemaking_assets.glm.terms import Term

FEW_CLAIMS = "few claims: shrunk by credibility"
_FEW = 10
_POWER = {"poisson": 1.0, "gamma": 2.0, "tweedie": POWER}
CredibleFamily = Literal["poisson", "gamma", "tweedie"]


@dataclass(frozen=True)
class Nuisance:
    """An effect, such as that of place, which is estimated with the factors but not predicted.

    Each row takes the coefficient of its code, times its value if there are `values`.
    """

    codes: Ints
    prior: Prior
    values: Floats | None = None

    def take(self, rows: Bools) -> "Nuisance":
        values = None if self.values is None else self.values[rows]
        return Nuisance(self.codes[rows], self.prior, values)


class CredibleGLM(GLM):
    """A GLM whose levels are shrunk towards their factor's average, and whose bands towards their
    neighbours.

    Each amount of shrinkage is estimated, and a factor that shows no effect gets none. A level or
    a step that stands out beyond chance keeps its effect. A numeric factor without cuts gets
    narrow bands on round numbers. The limits are Bayesian, and allow for overdispersion.

    Args:
        factors: the rating factors.
        family: "poisson" for counts, "gamma" for average amounts, or "tweedie" for losses.
        year_control: whether the calendar year is a control, where there are several.

    >>> data = pd.DataFrame({"fuel": ["diesel", "petrol"]})
    >>> glm = CredibleGLM(Factors(categorical=("fuel",))).fit(data, [11, 9], exposure=100)
    >>> glm.predict(data).round(3).tolist()
    [0.1, 0.1]
    """

    freedom_: dict[str, float]  # each term's effective number of coefficients
    paid_share_: "CredibleGLM | None" = None  # see `per_reported_claim`

    def __init__(
        self,
        factors: Factors,
        *,
        family: CredibleFamily = "poisson",
        year_control: bool = True,
    ) -> None:
        super().__init__(factors, family=family, year_control=year_control)

    @warns(caveats_of_fit)
    def fit(
        self,
        data: pd.DataFrame,
        y: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        levels_of: "CredibleGLM | None" = None,
    ) -> Self:
        """Fit as `GLM.fit` does.

        Args:
            data: Rows with the factors.
            y: Each row's count, average amount or losses, as the family has it.
            exposure: Each row's exposure.
            weight: Each row's weight. By default all count alike.
            offset: Added to each row's linear predictor.
            levels_of: A model whose levels and bands to take, so that one without rows here is
                still rated like its neighbours.

        Returns:
            This model.
        """
        response, prior = by_row(y, len(data), 0), by_row(weight, len(data), 1)
        volume = prior * by_row(exposure, len(data), 1)
        self._validate(response, volume)
        self._note_fit(exposure=exposure, offset=offset)
        claims = self._evidence(response, prior, volume)
        if levels_of is None:
            self.factors_ = self._with_cuts(data, volume, float(claims.sum()))
            self._plan_ = plan_terms(data, self.factors_, volume, year_control=self.year_control)
        else:
            self.factors_ = replace(levels_of.factors_, steering=self.factors.steering)
            self._plan_ = levels_of._plan_
        plan = self._plan_
        steering = self.factors_.steering
        self._drafts = tuple(_draft(term, data, volume, claims, steering) for term in plan.terms)
        self._priors = (
            deepcopy(plan.priors) if self._totals else plan.priors_for_sizes(self._drafts)
        )
        self._coefficients = np.zeros(sum(prior.size for prior in self._priors))
        self._dispersion, self._level = 1.0, 0.0
        self._estimate(data, y, exposure, weight, offset, nuisance=(), tune=True)
        if not self._totals and any(plan.steepness(term) for term in self.terms_):
            self._priors = plan.priors_for_sizes(self.terms_)
            self._estimate(data, y, exposure, weight, offset, nuisance=(), tune=True)
        return self

    def refit(
        self,
        data: pd.DataFrame,
        y: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        nuisance: Sequence[Nuisance] | None = None,
    ) -> Self:
        """A copy fitted to the same rows again, with other weights or another offset.

        It keeps this model's credibility and limits: an offset that was estimated from the same
        claims adds no certainty. With `nuisance` effects, even none, both are estimated anew.

        Args:
            data: Rows with the factors.
            y: Each row's count, average amount or losses, as the family has it.
            exposure: Each row's exposure.
            weight: Each row's weight. By default all count alike.
            offset: Added to each row's linear predictor.
            nuisance: Effects that are estimated beside the factors and then dropped.

        Returns:
            The copy.
        """
        twin = copy(self)
        twin._priors = deepcopy(self._priors)
        twin._note_fit(exposure=exposure, offset=offset)
        tune = nuisance is not None
        twin._estimate(data, y, exposure, weight, offset, nuisance=nuisance or (), tune=tune)
        return twin

    def per_reported_claim(self, paid_share: "CredibleGLM") -> Self:
        """This model of the size of a paid claim, times a model of the share that is paid.

        Args:
            paid_share: The model of that share, on the same levels.

        Returns:
            A copy that predicts the cost of a reported claim.
        """
        twin = copy(self)
        twin.paid_share_ = paid_share
        twin._publish()
        return twin

    def like(self, factors: Factors) -> "CredibleGLM":
        family = cast(CredibleFamily, self.family)
        return CredibleGLM(factors, family=family, year_control=self.year_control)

    def variance_of(self, loadings: Mapping[str, sparse.csr_array]) -> Floats:
        chosen = np.concatenate([self._positions(name) for name in loadings])
        return self._limits.take(chosen).variance(sparse.hstack(list(loadings.values()), "csr"))

    def leverage_on(self, name: str, contrasts: sparse.csr_array) -> Floats:
        # Limits also allow for effects that are not rated, and so no amount can move.
        return self._leverage.take(self._positions(name)).variance(contrasts) / self.dispersion_

    def design(self, data: pd.DataFrame) -> Floats:
        """The dense X for which X · `covariance_` · X' is the linear predictor's covariance.

        Args:
            data: Rows with the factors.

        Returns:
            A row for each row of `data`, and a column for each coefficient.
        """
        columns = np.zeros((len(data), len(self._coefficients)))
        columns[:, 0] = 1.0
        for term in self.terms_:
            codes, seen = term.codes(data), ~term.unseen(data)
            values = np.where(codes == 0, term.shifted(data), 1) if term.kind == "linear" else 1
            columns[np.arange(len(data)), self._positions(term.name)[codes]] = seen * values
        return columns

    @property
    def covariance_(self) -> Floats:  # type: ignore[override]
        """Of the coefficients behind `design`. It is built on demand, as it may be very large."""
        return self._limits.shared @ self._limits.shared.T + np.diag(self._limits.own)

    def _positions(self, name: str) -> Ints:
        names = [term.name for term in self._drafts]
        span = spans_of(self._priors)[1 + names.index(name)]
        return np.arange(span.start, span.stop)

    def _with_cuts(self, data: pd.DataFrame, volume: Floats, claims: float) -> Factors:
        bands, pair_bands = dict(self.factors.bands), dict(self.factors.pair_bands)
        for name in self.factors.numeric:
            if name not in bands and name not in self.factors.linear:
                values = numbers(data, name)
                bands[name] = fine_cuts(values, volume, claims=claims)
                pair_bands[name] = coarse_cuts(values, volume, bands[name])
        return replace(self.factors, bands=bands, pair_bands=pair_bands)

    def _estimate(
        self,
        data: pd.DataFrame,
        y: ArrayLike,
        exposure: ArrayLike | None,
        weight: ArrayLike | None,
        offset: ArrayLike | None,
        *,
        nuisance: Sequence[Nuisance],
        tune: bool,
    ) -> None:
        rows, size = len(data), len(self._coefficients)
        response, given = by_row(y, rows, 0), by_row(weight, rows, 1)
        prior = self._precision(given, exposure)
        shift = by_row(offset, rows, 0) + np.log(by_row(exposure, rows, 1))
        null = null_mean(self.family, response, prior, shift)
        self._level = float(np.log(null[0]) - shift[0])  # so the intercept stays near zero
        self._holding = holding = Holding(self._drafts, self.factors_.steering)
        shift += holding.offset(data)
        steps = bounded_steps(holding, self._plan_)
        steer_priors(self._priors, self._plan_, self.factors_.steering, steps, self._coefficients)
        unit = 1.0
        if self.family == "tweedie":  # φ has the units of money and exposure: the fit sees none
            if tune:
                rough = self._pearson(response, null, prior, np.inf) / rows
                self._dispersion = max(rough, 1e-6 * float(prior @ null ** (2 - POWER)) / rows)
            unit = self._dispersion
        likelihood = Likelihood(response, prior / unit, shift + self._level, _POWER[self.family])

        priors = [*self._priors, *(deepcopy(effect.prior) for effect in nuisance)]
        design = Design(_coded(self._plan_, holding, data, nuisance), rows)
        start = np.pad(self._coefficients, (0, design.size - size))
        estimate = fit_penalised(
            design,
            likelihood,
            priors,
            start,
            dispersion=self._dispersion / unit,
            tune=tune,
            steps=steps,
        )
        estimate = replace(estimate, dispersion=unit * estimate.dispersion)
        self._coefficients, self._dispersion = estimate.coefficients[:size], estimate.dispersion
        predicted = estimate.mean
        if nuisance:
            alone = design.predictor(np.pad(self._coefficients, (0, design.size - size)))
            predicted = np.exp(likelihood.offset + alone)
        # The intercept takes the nuisance's average effect, and balances counts to the last digit.
        total = given @ (response if self._totals else estimate.mean)
        self._level += float(np.log(total / (given @ predicted)))
        if estimate.uncertainty is not None:
            self._uncertainty = by_level_of(estimate.uncertainty, holding)
            spans = zip(self._drafts, spans_of(self._priors)[1:], strict=True)
            self.freedom_ = {term.name: float(estimate.freedom[span].sum()) for term, span in spans}
        if estimate.leverage is not None:
            self._leverage = by_level_of(estimate.leverage, holding)
        self._held = holding.reasons(estimate.forces)
        self._summarise(estimate, response, prior, null)
        self._publish()

    def _summarise(self, estimate: Estimate, y: Floats, prior: Floats, null: Floats) -> None:
        self.converged_, self.theta_ = estimate.converged, np.inf
        used = slice(None) if prior.all() else prior > 0
        rank = 1 + round(sum(self.freedom_.values()))
        self._measure(y[used], estimate.mean[used], prior[used], rank=rank)
        self.null_deviance_ = float(prior @ self._deviance(y, null))
        self.dispersion_ = estimate.dispersion

    def _publish(self) -> None:
        """State each term against its base level, as the classical GLM does."""
        parts = [self] if self.paid_share_ is None else [self, self.paid_share_]
        per_unit = self._plan_.per_unit()
        coefficients = per_unit * sum(taken(part._coefficients, part._holding) for part in parts)
        coefficients[1:] += sum(part._holding.centre for part in parts)
        shared = per_unit[:, None] * np.hstack([part._uncertainty.shared for part in parts])
        own = np.sum([part._uncertainty.own for part in parts], axis=0)
        self._limits = Uncertainty(shared, own)
        terms, bases = [], [0]
        for term, planned, held in zip(self._drafts, self._plan_.terms, self._held, strict=True):
            at = self._positions(term.name)
            contrasts = sparse.eye_array(len(at), format="csr")
            if BASE in term.flags:
                base = term.flags.index(BASE)
                contrasts -= contrasts[np.full(len(at), base)]
                bases.append(at[base])
            effects = contrasts @ coefficients[at]
            errors = np.sqrt(self._limits.take(at).variance(contrasts))
            errors[np.array(held) != ""] = np.nan
            average = 0.0
            if BASE in term.flags:
                average = float(np.log(np.average(np.exp(effects), weights=term.weights)))
                effects[planned.weights == 0], errors[planned.weights == 0] = average, np.nan
            terms.append(replace(term, effects=effects, errors=errors, average=average, held=held))
        self.terms_ = tuple(terms)
        self.intercept_ = sum(part._level for part in parts) + float(coefficients[bases].sum())
        all_bases = sparse.csr_array(np.ones((1, len(bases))))
        self.intercept_error_ = float(self._limits.take(bases).variance(all_bases)[0] ** 0.5)


def _draft(
    planned: Term, data: pd.DataFrame, volume: Floats, claims: Floats, steering: Steering
) -> Term:
    """The term with this model's own weights, base level and flags."""
    codes, size = planned.codes(data), len(planned.labels)
    weights, level_claims = totals(codes, volume, size), totals(codes, claims, size)
    flags = np.full(size, "", dtype=object)
    if planned.kind == "categorical":  # a band leans on its neighbours as a matter of course
        flags[level_claims < _FEW] = FEW_CLAIMS
    flags[planned.weights == 0] = NO_DATA
    if planned.kind == "year":
        flags[np.flatnonzero(weights)[-1]] = BASE
    elif planned.kind in ("categorical", "banded"):
        named = base_candidates(planned, steering, planned.weights > 0)
        flags[np.argmax(np.where(named, weights, -1) if named.any() else weights)] = BASE
    return replace(planned, weights=weights, flags=tuple(flags))


def _coded(
    plan: Plan, holding: Holding, data: pd.DataFrame, nuisance: Sequence[Nuisance]
) -> Iterator[Coded]:
    terms = plan.coded(data)
    yield next(terms)  # the intercept
    yield from (hold.applied_to(term) for hold, term in zip(holding.holds, terms, strict=True))
    for effect in nuisance:
        yield Coded(effect.codes, effect.prior.size, effect.values)
