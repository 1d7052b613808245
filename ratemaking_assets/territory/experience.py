"""Claims experience by area, in the form that every smoother reads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ratemaking_assets.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Experience:
    """Totals by area.

    `evidence` and `information` are actual and expected restated as independent claims: with u the
    log relativity and p the `power` (1 Poisson, 2 gamma), the slope of an area's log-likelihood
    is evidence·exp((1-p)u) - information·exp((2-p)u).
    """

    exposure: Floats
    actual: Floats
    expected: Floats
    evidence: Floats
    information: Floats
    power: float = 1.0

    def take(self, which: Bools) -> Self:
        return self._each(lambda column: column[which])

    def pooled(self, group: Ints, size: int = 0) -> Self:
        return self._each(lambda column: np.bincount(group, column, size).astype(float))

    def given(self, effect: Floats) -> Self:
        """The experience once a known log relativity is part of what was expected."""
        return replace(
            self,
            expected=self.expected * np.exp(effect),
            evidence=self.evidence * np.exp((1 - self.power) * effect),
            information=self.information * np.exp((2 - self.power) * effect),
        )

    def score(self, effect: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood's slope at `effect`, and a curvature that makes Newton steps safe."""
        seen = self.evidence * np.exp((1 - self.power) * effect)
        due = self.information * np.exp((2 - self.power) * effect)
        return seen - due, np.maximum(due, (self.power - 1) * seen + (2 - self.power) * due)

    def gain(self, effect: Floats) -> Floats:
        """By area, how far the scaled deviance falls when `effect` replaces no territory."""

        def integral(rate: float) -> Floats:
            return effect if rate == 0 else np.expm1(rate * effect) / rate

        low, high = integral(1 - self.power), integral(2 - self.power)
        return 2 * (self.evidence * low - self.information * high)

    def level(self, effect: Floats) -> float:
        """The log of the mean relativity, weighted by expected: zero if `effect` is balanced."""
        total = self.expected.sum()
        return float(np.log(self.expected @ np.exp(effect) / total)) if total > 0 else 0.0

    def residual(self, kind: str) -> Floats:
        """(A - E) / exposure for "difference", A / E - 1 for "ratio"; zero without exposure."""
        base = self.exposure if kind == "difference" else self.expected
        return divide(self.actual - self.expected, base)

    def _each(self, change: Callable[[Floats], Floats]) -> Self:
        columns = {name: change(x) for name, x in vars(self).items() if name != "power"}
        return type(self)(**columns, power=self.power)


@dataclass(frozen=True)
class Fold:
    """Experience to smooth, and other experience to judge the result by."""

    train: Experience
    held_out: Experience

    def take(self, which: Bools) -> "Fold":
        return Fold(self.train.take(which), self.held_out.take(which))


@dataclass(frozen=True)
class Surface:
    """The log relativity of every area, and the variance of its error."""

    effect: Floats
    variance: Floats

    def where(self, kept: Bools, other: "Surface") -> "Surface":
        """This surface in the areas `kept`, and the `other` in the rest."""
        return Surface(
            np.where(kept, self.effect, other.effect), np.where(kept, self.variance, other.variance)
        )


def divide(top: Floats, bottom: Floats, *, otherwise: float = 0.0) -> Floats:
    """top / bottom where `bottom` is above zero."""
    quotient = np.full(np.shape(top), float(otherwise))
    np.divide(top, bottom, out=quotient, where=bottom > 0)
    return quotient


def credible_departure(seen: Floats, due: Floats) -> Floats:
    """The log of each group's A/E under Bühlmann's credibility, from independent claims."""
    if not seen.any():
        return np.zeros(len(seen))
    due = due * (seen.sum() / due.sum())
    # Only scatter beyond what chance gives (its mean and one s.d.) earns credibility.
    freedom = max(int((due > 0).sum()) - 1, 1)
    excess = divide((seen - due) ** 2, due).sum() - freedom - np.sqrt(2 * freedom)
    between = excess / due.sum() if excess > 0 else 0.0
    return np.asarray(np.log((1 + between * seen) / (1 + between * due)))


def regress(
    parts: list[tuple[Experience, Floats]], mean: Floats, spread: Floats
) -> tuple[Floats, Floats]:
    """Log-linear coefficients and their standard errors, under independent normal priors.

    Each part is some experience and its design matrix, and gets an intercept of its own.
    """
    size, count = len(mean), len(parts)
    prior = np.concatenate([mean, np.zeros(count)])
    precision = np.concatenate([spread**-2.0, np.ones(count)])
    theta = prior.copy()
    for _ in range(100):
        gradient, hessian = precision * (prior - theta), np.diag(precision)
        for number, (experience, design) in enumerate(parts):
            used = np.append(np.arange(size), size + number)
            full = np.column_stack([design, np.ones(len(design))])
            slope, curvature = experience.score(full @ theta[used])
            gradient[used] += full.T @ slope
            hessian[np.ix_(used, used)] += full.T @ (curvature[:, None] * full)
        move = np.linalg.solve(hessian, gradient)
        theta += move / max(1.0, 2 * np.abs(move).max())
        if np.abs(move).max() < 1e-8:
            break
    return theta[:size], np.sqrt(np.diag(np.linalg.inv(hessian)))[:size]
