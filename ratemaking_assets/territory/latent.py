"""What the Gaussian process and the adjacency smoother share: a latent Gaussian model.

An area's log relativity is u = x·β + f + v: a shrunk trend in covariates, a spatial field, and an
effect of the area alone. Claims follow their own likelihood given u. Laplace's method gives the
posterior, and its marginal likelihood sets the variances.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.estimator import Estimator
from ratemaking_assets.territory.experience import Experience, Fold, Surface, divide
from ratemaking_assets.territory.search import quadratic_steps

SD_BOUNDS = (float(np.log(1e-3)), float(np.log(3.0)))
_TREND_SDS = np.geomspace(1e-3, 0.5, 32)


class Field(Protocol):
    """A spatial field with covariance C, conditioned on observations of precision W."""

    log_determinant: float  # of I + CW

    def smooth(self, weighted: Floats, *, everywhere: bool = False) -> Floats:
        """(C⁻¹ + W)⁻¹ times each column. Without `everywhere`, only observed areas matter."""

    def variance(self) -> Floats:
        """The diagonal of (C⁻¹ + W)⁻¹."""

    def covariance(self, sources: Ints) -> Floats:
        """For each row i of (C⁻¹ + W)⁻¹, its entries at the observed areas `sources[i]`."""


@dataclass(frozen=True)
class _Solution:
    field: Field
    weight: Floats
    columns: Floats  # the design, then the working response
    gram: Floats  # columns' V⁻¹ columns, with V the covariance of f + v + noise


class LatentSmoother(Estimator, ABC):
    """`fit` finds the variances; `predict` smooths any experience of the same areas with them."""

    parameters_: dict[str, float]

    def __init__(self, *, trend: pd.DataFrame | None = None) -> None:
        self.trend = trend

    @abstractmethod
    def _prepare(
        self, areas: pd.DataFrame, experience: Experience
    ) -> tuple[list[float], list[tuple[float, float]]]:
        """Lay out the field; return the start and the bounds of its log parameters, s.d. first."""

    @abstractmethod
    def _field(self, theta: Floats, weight: Floats) -> Field: ...

    @abstractmethod
    def _describe(self, theta: Floats) -> dict[str, float]: ...

    def _penalty(self, theta: Floats) -> float:
        """-2 log prior of the field's log parameters."""
        return float(sd_penalty(theta[:1])[0])

    def fit(self, areas: pd.DataFrame, experience: Experience, folds: Sequence[Fold] = ()) -> Self:
        """Maximise the marginal likelihood.

        Args:
            areas: The canonical areas.
            experience: The areas' claims, as in `Residuals.experience`.
            folds: Not used.

        Returns:
            This smoother.
        """
        trend = np.empty((len(areas), 0)) if self.trend is None else self.trend.to_numpy(float)
        self._design = np.column_stack([np.ones(len(areas)), trend])
        start, bounds = self._prepare(areas, experience)
        self._theta, self._trend_sd = np.array([*start, np.log(0.04)]), 0.05
        self._mode, self._of_sizes = np.zeros(len(areas)), experience.power == 2
        # A change in -2 log likelihood that moves no rate: more where many areas add to it.
        self._enough = max(0.5, np.count_nonzero(experience.information) / 5000)
        for _ in range(3):
            self._mode = self._find_mode(experience, tolerance=0.02)[0]
            working = experience.given(self._mode)
            response = self._mode + divide(working.evidence, working.information, otherwise=1) - 1
            before = self._theta
            gained = self._tune(response, working.information, np.array([*bounds, SD_BOUNDS]))
            if gained < 10 * self._enough or np.abs(self._theta - before).max() < 0.3:
                break
        self._mode, solution = self._find_mode(experience, tolerance=1e-3)
        self.parameters_ = self._describe(self._theta[:-1])
        self.parameters_["area_sd"] = float(np.exp(self._theta[-1]))
        if self.trend is not None:
            slopes = self._coefficients(solution)[0][1:]
            self.parameters_ |= dict(zip(self.trend.columns, map(float, slopes), strict=True))
        return self

    def predict(self, experience: Experience, *, intervals: bool = True) -> Surface:
        """Find the posterior mode.

        Args:
            experience: The areas' claims, as in `Residuals.experience`.
            intervals: Whether to find the variances too.

        Returns:
            Every area's log relativity as `effect`, and its `variance`.
        """
        solution = self._find_mode(experience, tolerance=1e-3, drift=0.02 if intervals else 0.5)[1]
        effect, unexplained = self._effect(solution, everywhere=True)
        if not intervals:
            return Surface(effect, np.full(len(effect), np.nan))
        covariance = self._coefficients(solution)[1]
        shared = solution.field.variance() + ((unexplained @ covariance) * unexplained).sum(axis=1)
        own = np.exp(2 * self._theta[-1])
        kept = 1 / (1 + own * solution.weight)
        return Surface(effect, kept**2 * shared + kept * own)

    def response(self, experience: Experience, sources: Ints) -> Floats:
        """The slope of each area's log relativity in the A / E of each of its `sources`.

        At the mode, a change in an area's score moves every effect by their posterior covariance.

        Args:
            experience: The areas' claims, as in `Residuals.experience`.
            sources: For each area, a row of the positions of other areas.

        Returns:
            The slopes, in the shape of `sources`.
        """
        mode, power = self._find_mode(experience, tolerance=1e-3)[0], experience.power
        at_mode = experience.given(mode)
        curvature = (power - 1) * at_mode.evidence + (2 - power) * at_mode.information
        curvature = np.maximum(curvature, 1e-6 * at_mode.information)  # where all amounts are nil
        solution = self._solve(self._theta, mode, curvature)
        unexplained, at_sources = (self._effect(solution, everywhere=x)[1] for x in (True, False))
        through_trend = unexplained @ self._coefficients(solution)[1]
        shared = solution.field.covariance(sources)
        for column, source in enumerate(sources.T):
            shared[:, column] += (through_trend * at_sources[source]).sum(axis=1)
        own = np.exp(2 * self._theta[-1])
        kept = 1 / (1 + own * curvature)
        itself = sources == np.arange(len(sources))[:, None]
        covariance = kept[:, None] * (shared * kept[sources] + own * itself)
        score = experience.information * np.exp((1 - power) * mode)  # of a rise of 1 in A / E
        return np.asarray(covariance * score[sources])

    def _tune(self, response: Floats, weight: Floats, bounds: Floats) -> float:
        """Move the variances to the best for this linearisation; return the criterion's fall."""
        tried: list[tuple[float, float, Floats]] = []

        def criterion(theta: Floats) -> float:
            solution = self._solve(theta, response, weight)
            by_trend = self._trend_criteria(solution.gram)
            value = solution.field.log_determinant + np.log1p(np.exp(2 * theta[-1]) * weight).sum()
            value += by_trend.min() + self._penalty(theta[:-1]) + sd_penalty(theta[-1:])[0]
            # Amounts say so little of a single area that the prior alone would give it an effect.
            value += 2 * theta[-1] if self._of_sizes else 0.0
            tried.append((float(value), float(_TREND_SDS[by_trend.argmin()]), theta.copy()))
            return float(value)

        quadratic_steps(criterion, self._theta, bounds, enough=self._enough)
        best, self._trend_sd, self._theta = min(tried, key=lambda trial: trial[0])
        return tried[0][0] - best

    def _trend_criteria(self, gram: Floats) -> Floats:
        """The rest of -2 log marginal likelihood, β integrated out, for each s.d. of the trend."""
        scale = np.ones((len(_TREND_SDS), len(gram) - 1))
        scale[:, 1:] = _TREND_SDS[:, None]
        inner = np.eye(len(gram) - 1) + scale[:, :, None] * gram[:-1, :-1] * scale[:, None, :]
        cross = scale * gram[:-1, -1]
        explained = (cross * np.linalg.solve(inner, cross[:, :, None])[:, :, 0]).sum(axis=1)
        return np.asarray(gram[-1, -1] - explained + np.linalg.slogdet(inner)[1])

    def _solve(
        self, theta: Floats, response: Floats, weight: Floats, field: Field | None = None
    ) -> _Solution:
        damped = weight / (1 + np.exp(2 * theta[-1]) * weight)  # v joins the noise
        field = field or self._field(theta[:-1], damped)
        columns = np.column_stack([self._design, response])
        weighted = damped[:, None] * columns
        return _Solution(field, weight, columns, weighted.T @ (columns - field.smooth(weighted)))

    def _coefficients(self, solution: _Solution) -> tuple[Floats, Floats]:
        precision = np.full(self._design.shape[1], self._trend_sd**-2)
        precision[0] = 1.0
        covariance = np.linalg.inv(solution.gram[:-1, :-1] + np.diag(precision))
        return covariance @ solution.gram[:-1, -1], covariance.astype(float)

    def _effect(self, solution: _Solution, *, everywhere: bool) -> tuple[Floats, Floats]:
        """The posterior mean of u, and the part of the design that the field does not absorb."""
        own = np.exp(2 * self._theta[-1]) * solution.weight
        weighted = (solution.weight / (1 + own))[:, None] * solution.columns
        smoothed = solution.field.smooth(weighted, everywhere=everywhere)
        unexplained = self._design - smoothed[:, :-1]
        shared = smoothed[:, -1] + unexplained @ self._coefficients(solution)[0]
        return shared + own / (1 + own) * (solution.columns[:, -1] - shared), unexplained

    def _find_mode(
        self, experience: Experience, *, tolerance: float, drift: float = 0.5
    ) -> tuple[Floats, _Solution]:
        """Newton's method, which keeps its factorisation until the curvature changes by `drift`."""
        mode, field, weight = self._mode, None, np.zeros(len(self._mode))
        for _ in range(100):
            slope, curvature = experience.score(mode)
            if (np.abs(curvature - weight) > drift * weight).any():
                field, weight = None, curvature
            solution = self._solve(self._theta, mode + divide(slope, weight), weight, field)
            move = self._effect(solution, everywhere=False)[0] - mode
            mode, field = mode + np.clip(move, -1, 1), solution.field
            if np.abs(move[weight > 0]).max(initial=0) < tolerance:
                break
        return mode, solution


def sd_penalty(log_sd: Floats) -> Floats:
    """-2 log density of the log of an s.d. that is exponential with mean 0.25.

    It weighs as little as one observation, and keeps an s.d. off zero, where intervals would
    claim certainty.
    """
    return 2 * (np.exp(log_sd) / 0.25 - log_sd)
