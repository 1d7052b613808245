"""The classical GLM, and what it shares with the one that has credibility."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Z_95, Floats, totals
from ratemaking_assets.core.banding import quantile_cuts
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.estimator import caveats_of_fit
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.evaluation.deviance import Family, unit_deviance
from ratemaking_assets.evaluation.regressor import Regressor
from ratemaking_assets.evaluation.volatility import POWER
from ratemaking_assets.glm import classical, design, solver
from ratemaking_assets.glm.classical_steering import held_terms
from ratemaking_assets.glm.families import COUNTS, by_cell, log_likelihood, null_mean
from ratemaking_assets.glm.steering import Holding
from ratemaking_assets.glm.terms import Term, draft_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def by_row(values: ArrayLike | None, rows: int, default: float) -> Floats:
    """`values`, or else `default`, as a number for each of so many `rows`."""
    filled = np.asarray(default if values is None else values, dtype=float)
    return np.broadcast_to(filled, (rows,))


def quantile_bands(data: pd.DataFrame, factors: Factors, volume: Floats, claims: float) -> Factors:
    """`factors` with cuts at like shares of `volume` for each banded factor that has none."""
    count = int(np.clip(np.sqrt(claims) / 8, 2, 10))
    bands = dict(factors.bands)
    for name in factors.numeric:
        if name not in bands and name not in factors.linear:
            bands[name] = quantile_cuts(numbers(data, name), volume, bands=count)
    return replace(factors, bands=bands)


class GLM(Regressor):
    """A generalised linear model on rating factors, with a log link unless it is Gaussian.

    Numeric factors without cuts get bands of like weight. Where the data has several years, the
    year is a control and the latest is its base. A missing value is a level of its own. A level
    with no claims (for the gamma family, under ten) is shrunk towards the base level and flagged.
    Interaction cells are shrunk towards no effect, by as much as the data suggests. The negative
    binomial has variance μ + μ²/`theta`; left as None, `theta` is estimated. The Tweedie takes
    losses over an exposure, as the Poisson takes counts, and has the power 1.5.

    Args:
        factors: The rating factors.
        family: The distribution of the response.
        theta: The negative binomial's, if it is known.
        year_control: Whether the calendar year is a control, where there are several.

    >>> data = pd.DataFrame({"fuel": ["diesel", "petrol", "petrol"]})
    >>> glm = GLM(Factors(categorical=("fuel",))).fit(data, [3, 1, 3], exposure=[10, 10, 10])
    >>> glm.predict(data).round(6).tolist()
    [0.3, 0.2, 0.2]
    """

    factors_: Factors  # with the cuts in use
    terms_: tuple[Term, ...]
    intercept_: float
    intercept_error_: float
    covariance_: Floats  # of the coefficients behind `design`
    converged_: bool
    deviance_: float
    null_deviance_: float
    dispersion_: float  # Pearson's; errors use it for the gamma and Gaussian families
    theta_: float
    rank_: int
    log_likelihood_: float
    bic_: float

    def __init__(
        self,
        factors: Factors,
        *,
        family: Family = "poisson",
        theta: float | None = None,
        year_control: bool = True,
    ) -> None:
        self.factors = factors
        self.family = family
        self.theta = theta
        self.year_control = year_control

    @property
    def _counts(self) -> bool:
        return self.family in COUNTS

    @property
    def _totals(self) -> bool:
        """Whether the response adds up over exposure, as counts and losses do."""
        return self._counts or self.family == "tweedie"

    @warns(caveats_of_fit)
    def fit(
        self,
        data: pd.DataFrame,
        y: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit counts `y` over `exposure`, or averages `y` of `weight` claims each.

        Args:
            data: Rows with the factors.
            y: Each row's count, average amount or losses, as the family has it.
            exposure: Each row's exposure.
            weight: Each row's weight. By default all count alike.
            offset: Added to each row's linear predictor.

        Returns:
            This model.
        """
        rows = len(data)
        response, prior = by_row(y, rows, 0), by_row(weight, rows, 1)
        volume = prior * by_row(exposure, rows, 1)
        self._validate(response, volume)
        self._note_fit(exposure=exposure, offset=offset)
        shift = by_row(offset, rows, 0) + np.log(by_row(exposure, rows, 1))
        claims = self._evidence(response, prior, volume)
        prior = self._precision(prior, exposure)
        self.factors_ = self._with_cuts(data, volume, float(claims.sum()))
        terms = draft_terms(data, self.factors_, volume, year_control=self.year_control)
        classical.require_few_levels(terms)
        cell, cells = classical.cells_of(data, terms, self.family)
        steering = self.factors_.steering
        # One thread: tabmat's parallel sums differ in their last bits from run to run.
        with solver.thread_pools().limit(limits=1, user_api="openmp"):
            self._blocks = blocks = classical.plan_blocks(
                terms,
                cells,
                totals(cell, volume),
                totals(cell, claims),
                family=self.family,
                steering=steering,
            )
            null = null_mean(self.family, response, prior, shift)
            holding = Holding([block.term for block in blocks], steering)
            shift = shift + holding.offset(data)
            pooled = by_cell(self.family, cell, response, prior, shift)
            matrix = design.design_matrix(blocks, cells)
            problem = solver.Problem(matrix, *pooled, self.family)
            spread = 1.0 if self._counts else self._pearson(response, null, prior, np.inf) / rows
            solve = partial(
                classical.solve_blocks, problem=problem, theta=self.theta, steering=steering
            )
            solution, self.theta_ = solve(blocks, spread=spread or 1.0)
            if self._totals and classical.shrink_runaways(blocks, solution, spread):
                solution, self.theta_ = solve(blocks, spread=spread)
        mean = self._mean(np.asarray(matrix.matvec(solution.coefficients))[cell] + shift)
        rank = 1 + sum(int(block.free.sum()) for block in blocks)
        self._measure(response, mean, prior, rank=rank)
        self.null_deviance_ = float(prior @ self._deviance(response, null))
        self._keep(solution)
        return self

    def predict(
        self,
        data: pd.DataFrame,
        *,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Floats:
        """Predict the response.

        Args:
            data: Rows with the factors.
            exposure: Each row's exposure.
            offset: Added to each row's linear predictor.

        Returns:
            Each row's mean: for counts, over `exposure`, or else per year.
        """
        predictor = self.intercept_ + by_row(offset, len(data), 0)
        for term in self.terms_:
            predictor += term.contribution(data)
        return self._mean(predictor) * by_row(exposure, len(data), 1)

    def coefficients(self) -> pd.DataFrame:
        """A row per level, with 95% limits on its relativity. The intercept comes first."""
        total = self.terms_[0].weights.sum() if self.terms_ else np.nan
        rows = [("(intercept)", "", self.intercept_, self.intercept_error_, total, "")]
        for t in self.terms_:
            levels = zip(t.labels, t.effects, t.errors, t.weights, t.flags, strict=True)
            rows += [(t.name, *level) for level in levels]
        names = ["factor", "level", "estimate", "std_error", "weight", "flag"]
        table = pd.DataFrame(rows, columns=names)
        estimate, margin = table["estimate"], Z_95 * table["std_error"]
        # A level that a control holds has a relativity but no limits. One without data has neither.
        is_rated = margin.notna() | (table["weight"] > 0)
        with np.errstate(over="ignore"):
            table.insert(4, "relativity", np.exp(estimate.where(is_rated)))
            table.insert(5, "lower", np.exp(estimate - margin))
            table.insert(6, "upper", np.exp(estimate + margin))
        return table

    def unseen(self, data: pd.DataFrame) -> dict[str, int]:
        """Count the rows whose level training did not see.

        Args:
            data: Rows with the factors.

        Returns:
            The number by factor, for those that have any.
        """
        terms = (term for term in self.terms_ if term.kind != "interaction")
        return {term.name: count for term in terms if (count := int(term.unseen(data).sum()))}

    def design(self, data: pd.DataFrame) -> Floats:
        """The dense X for which X · `covariance_` · X' is the linear predictor's covariance.

        Args:
            data: Rows with the factors.

        Returns:
            A row for each row of `data`, and a column for each coefficient.
        """
        return design.dense_matrix(self._blocks, data)

    def like(self, factors: Factors) -> "GLM":
        """An unfitted model of this kind, on other `factors`.

        Args:
            factors: The rating factors.

        Returns:
            The new model.
        """
        return GLM(factors, family=self.family, theta=self.theta, year_control=self.year_control)

    def scaled(self, factor: float) -> Self:
        """A copy of a model with a log link whose predictions are `factor` times as high.

        Args:
            factor: The multiplier.

        Returns:
            The copy.
        """
        twin = copy(self)
        twin.intercept_ += float(np.log(factor))
        return twin

    def variance_of(self, loadings: Mapping[str, sparse.csr_array]) -> Floats:
        """The variance of sums of effects.

        Args:
            loadings: By term, a row for each sum and a column for each level.

        Returns:
            A variance for each sum.
        """
        matrices, columns = [], []
        for block, span in zip(self._blocks, design.spans(self._blocks), strict=True):
            if block.term.name in loadings:
                per_coefficient = loadings[block.term.name].toarray() * block.per_unit()
                matrices.append(per_coefficient[:, block.free])
                columns.append(np.arange(span.start, span.stop))
        matrix, used = np.hstack(matrices), np.concatenate(columns)
        variance = ((matrix @ self.covariance_[np.ix_(used, used)]) * matrix).sum(axis=1)
        return np.asarray(np.maximum(variance, 0))

    def leverage_on(self, name: str, contrasts: sparse.csr_array) -> Floats:
        """In a model of amounts, how far a claim of twice its expected size raises a contrast.

        Args:
            name: The term.
            contrasts: A row for each contrast, and a column for each of the term's levels.

        Returns:
            The rise in each, to first order.
        """
        return self.variance_of({name: contrasts}) / self.dispersion_

    def plot(self, ax: "Axes | None" = None, *, factor: str | None = None) -> "Axes":
        """Draw every level's relativity, a line for each factor.

        Args:
            ax: The axes to draw on. Default: a new figure.
            factor: One factor, to draw its levels with their limits and exposure.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        self._require_fit()
        return plots.glms({"": self}, ax, factor)

    def _shown_table(self) -> pd.DataFrame | None:
        if not self.__sklearn_is_fitted__():
            return None
        column = "estimate" if self.family == "gaussian" else "relativity"
        by_factor = self.coefficients().iloc[1:].groupby("factor", sort=False)[column]
        return by_factor.agg(levels="size", lowest="min", highest="max").reset_index()

    def _shown_facts(self) -> dict[str, Any]:
        if not self.__sklearn_is_fitted__():
            return super()._shown_facts()
        return self._attributes("family", "intercept_", "deviance_", "dispersion_", "converged_")

    def _validate(self, response: Floats, volume: Floats) -> None:
        if not (np.isfinite(response).all() and np.isfinite(volume).all() and (volume > 0).all()):
            raise ValueError("Responses must be finite, and exposures and weights above zero.")
        lowest = response.min(initial=np.inf)
        if (self.family == "gamma" and lowest <= 0) or (self._totals and lowest < 0):
            raise ValueError(f"The {self.family} family cannot take a response of {lowest:g}.")
        if not len(response) or (self._totals and not response.any()):
            raise InputError(Problem("There are no claims to fit a GLM on.", "Supply more data."))

    def _evidence(self, y: Floats, prior: Floats, volume: Floats) -> Floats:
        """The claims behind each row. Losses stand for as many as would vary as they do."""
        if self.family != "tweedie":
            return prior * y if self._counts else prior
        losses = prior * y
        surprise = losses - volume * losses.sum() / volume.sum()
        return np.asarray(losses * losses.sum() / max(surprise @ surprise, 1e-6 * losses @ losses))

    def _precision(self, prior: Floats, exposure: ArrayLike | None) -> Floats:
        """Each row's weight in the likelihood. With it, the variance of losses follows exposure."""
        if self.family != "tweedie":
            return prior
        return prior * by_row(exposure, len(prior), 1) ** (POWER - 1)

    def _with_cuts(self, data: pd.DataFrame, volume: Floats, claims: float) -> Factors:
        return quantile_bands(data, self.factors, volume, claims)

    def _mean(self, predictor: Floats) -> Floats:
        return predictor if self.family == "gaussian" else np.exp(predictor)

    def _deviance(self, y: Floats, mean: Floats) -> Floats:
        return unit_deviance(y, mean, family=self.family, theta=self.theta_)

    def _pearson(self, y: Floats, mean: Floats, prior: Floats, theta: float) -> float:
        return float(prior @ ((y - mean) ** 2 / solver.variance(self.family, mean, theta)))

    def _measure(self, y: Floats, mean: Floats, prior: Floats, *, rank: int) -> None:
        rows, self.rank_ = len(y), rank
        self.deviance_ = float(prior @ self._deviance(y, mean))
        self.dispersion_ = self._pearson(y, mean, prior, self.theta_) / max(rows - self.rank_, 1)
        scales = {"deviance": self.deviance_, "dispersion": self.dispersion_, "theta": self.theta_}
        self.log_likelihood_ = log_likelihood(self.family, y, mean, prior, **scales)
        parameters = self.rank_ + (self.family != "poisson")
        self.bic_ = float(parameters * np.log(rows) - 2 * self.log_likelihood_)

    def _keep(self, solution: solver.Solution) -> None:
        self.converged_ = solution.converged
        self.covariance_ = solution.covariance * (1.0 if self._counts else self.dispersion_)
        beta, errors = solution.coefficients, np.sqrt(self.covariance_.diagonal())
        self.intercept_, self.intercept_error_ = float(beta[0]), float(errors[0])
        terms = classical.fitted_terms(self._blocks, beta, errors)
        terms = held_terms(terms, self.factors_.steering, solution.forces)
        self.terms_ = tuple(classical.with_average(term, self.family) for term in terms)
