"""The multivariate power-normal distribution y = μ + Hε, with independent power-normal ε."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.errors import InputError
from ratemaking_assets.prediction_regions.power_normal import (
    PowerNormal,
    log_kernel,
    match_powers,
    transform_moments,
)

_RANK_TOLERANCE = 1e-9
_ENTRIES_AT_ONCE = 90_000  # few enough to stay in the processor's cache
_KNOTS = 41
_GENTLE = 1.5  # the most that ψ may change along the grid for a component to be interpolated
_LOG_FLOOR = -70.0  # not far below this, single precision underflows


@dataclass(frozen=True, eq=False)
class MultivariatePowerNormal:
    """Independent power-normal distributions along principal axes.

    There are fewer components than variables where the covariance is singular; the density is then
    that of a point's projection on the subspace that they span.

    Attributes:
        mean: μ.
        axes: H, with an orthonormal column for each component.
        components: The distribution along each axis.
    """

    mean: Floats
    axes: Floats
    components: tuple[PowerNormal, ...]

    @classmethod
    def fit(cls, data: ArrayLike) -> Self:
        """Centre, find the principal axes (divisor n), and match four moments along each.

        Columns are neither scaled nor weighted. Directions without variance are dropped.

        Args:
            data: A row per point and a column per variable.

        Returns:
            The distribution.
        """
        return cls.fit_each([data])[0]

    @classmethod
    def fit_each(cls, tables: Sequence[ArrayLike]) -> list[Self]:
        """`fit` of each table; much faster than one at a time.

        Args:
            tables: Each as in `fit`.

        Returns:
            A distribution for each.
        """
        principal = [_principal_axes(np.asarray(table, dtype=float)) for table in tables]
        sd, skewness, kurtosis = np.hstack([shape for _, _, shape in principal])
        parts = zip(match_powers(skewness, kurtosis).tolist(), sd.tolist(), strict=True)
        components = (PowerNormal(plus, minus, 0.0, s) for (plus, minus), s in parts)
        return [
            cls(mean, axes, tuple(islice(components, axes.shape[1]))) for mean, axes, _ in principal
        ]

    def scores(self, y: ArrayLike) -> Floats:
        """The independent normal scores of points.

        Args:
            y: Points, with the variables along the last axis.

        Returns:
            A column per component.
        """
        along = (np.asarray(y, dtype=float) - self.mean) @ self.axes
        for j, component in enumerate(self.components):
            along[..., j] = component.score(along[..., j])
        return np.asarray(along)

    def from_scores(self, z: ArrayLike) -> Floats:
        """The inverse of `scores`.

        Args:
            z: Normal scores, a column per component.

        Returns:
            The points.
        """
        along = np.array(z, dtype=float)
        for j, component in enumerate(self.components):
            along[..., j] = component.from_score(along[..., j])
        return np.asarray(self.mean + along @ self.axes.T)

    def log_density(self, y: ArrayLike) -> Floats:
        """The logarithm of `density`.

        Args:
            y: Points, with the variables along the last axis.

        Returns:
            That of each point.
        """
        along = (np.asarray(y, dtype=float) - self.mean) @ self.axes
        total = np.zeros(along.shape[:-1])
        for j, component in enumerate(self.components):
            total += component.log_density(along[..., j])
        return total

    def density(self, y: ArrayLike) -> Floats:
        """The probability density.

        Args:
            y: Points, with the variables along the last axis.

        Returns:
            That of each point.
        """
        return np.exp(self.log_density(y))

    def sample(self, size: int, *, seed: int = 0) -> Floats:
        """Draw at random.

        Args:
            size: The number of draws.
            seed: Seeds the random draws.

        Returns:
            A row per draw.
        """
        rng = np.random.default_rng(seed)
        return self.from_scores(rng.standard_normal((size, len(self.components))))

    def conditional(self, given: Floats, grid: Floats) -> Floats:
        """The last variable's probabilities on `grid`, a row per row of the others in `given`.

        Where the others determine it (it is constant, or a linear function of them), all of the
        probability goes to the nearest point of the grid.

        Args:
            given: Values of all variables but the last, a row per point.
            grid: Values of the last.

        Returns:
            A row of probabilities for each point.
        """
        loading = self.axes[-1]
        centred = given - self.mean[:-1]
        outside = -self.axes @ loading  # the last variable's direction, less its part in the span
        outside[-1] += 1
        if np.linalg.norm(outside) > _RANK_TOLERANCE:
            fixed = self.mean[-1] - centred @ outside[:-1] / (outside @ outside)
            return np.asarray(np.eye(len(grid))[np.abs(fixed[:, None] - grid).argmin(axis=1)])
        powers = np.array([(component.plus, component.minus) for component in self.components])
        centre, spread = transform_moments(powers)[:, :2].T
        scale = spread / [component.sd for component in self.components]
        starts = (centred @ self.axes[:-1] * scale + centre).T.astype(np.float32)
        slopes = loading * scale

        def total(chosen: Bools, points: Floats) -> NDArray[np.float32]:
            value = np.zeros((len(given), len(points)), dtype=np.float32)
            runs = np.outer(slopes, points - self.mean[-1]).astype(np.float32)
            which, at_once = np.flatnonzero(chosen), max(_ENTRIES_AT_ONCE // value.size, 1)
            for some in (which[j : j + at_once] for j in range(0, len(which), at_once)):
                raw = starts[some, :, None] + runs[some, None, :]
                for part in log_kernel(raw, *powers[some].T[..., None, None]):
                    value += part
            return value

        # Most components barely move along the grid, so they are interpolated between a few knots.
        # This and single precision save most of the time, and move a limit by under 0.1%.
        gentle = np.abs(slopes) * np.ptp(grid) < _GENTLE
        knots = np.linspace(grid.min(), grid.max(), _KNOTS)
        between = np.maximum(1 - np.abs(grid - knots[:, None]) / (knots[1] - knots[0]), 0)
        log_density = total(~gentle, grid) + total(gentle, knots) @ between.astype(np.float32)
        log_density -= log_density.max(axis=1, keepdims=True)
        mass = np.exp(np.maximum(log_density, _LOG_FLOOR, out=log_density), out=log_density)
        return np.asarray(mass / mass.sum(axis=1, keepdims=True), dtype=float)


def _principal_axes(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the axes that have variance, and the s.d., skewness and kurtosis along them."""
    if rows.ndim != 2 or not rows.size or not np.isfinite(rows).all():
        raise InputError("a multivariate power-normal fit needs a table of finite numbers.")
    mean = rows.mean(axis=0)
    varies = np.ptp(rows, axis=0) > 1e-12 * np.abs(mean)
    if not varies.any():
        return mean, np.zeros((len(mean), 0)), np.zeros((3, 0))
    centred = (rows - mean)[:, varies]
    triangle = np.linalg.qr(centred, mode="r")
    # The rank is judged on scaled columns, so that it does not depend on the currency.
    spectrum = np.linalg.svd(triangle / np.linalg.norm(triangle, axis=0), compute_uv=False)
    rank = int((spectrum > _RANK_TOLERANCE * spectrum[0]).sum())
    axes = np.zeros((len(mean), rank))
    axes[varies] = np.linalg.svd(triangle, full_matrices=False)[2][:rank].T
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(rank)])
    along = centred @ axes[varies]
    sd = along.std(axis=0)
    unit = along / sd
    square = unit * unit
    return mean, axes, np.array([sd, (square * unit).mean(axis=0), (square * square).mean(axis=0)])
