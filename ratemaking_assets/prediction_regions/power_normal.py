"""The power-normal distribution: Yeo and Johnson's transform of a standard normal z.

    ψ(z) = ((1 + z)^λ⁺ - 1) / λ⁺ for z ≥ 0,    -((1 - z)^λ⁻ - 1) / λ⁻ for z < 0,

shifted and scaled to a given mean and standard deviation. λ = 1 is a normal tail, a larger λ a
heavier one, and λ = 0 the logarithmic limit. A negative λ would bound the support, so is refused.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.errors import InputError

MAX_POWER = 5.0
_TINY_POWER = 1e-9  # stands in for λ = 0, at which the formula is 0 / 0
_MAX_LOG_SCORE = 40.0  # keeps z² finite far out in a logarithmic tail, even in single precision
_LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


@dataclass(frozen=True)
class PowerNormal:
    """A normal distribution whose two halves are each raised to a power.

    Attributes:
        plus: The power of the upper half, from 0 to 5.
        minus: That of the lower half.
        mean: The mean.
        sd: The standard deviation.

    >>> skewed = PowerNormal(2, 0.5)
    >>> round(skewed.skewness, 5), round(skewed.kurtosis, 5)
    (1.63506, 7.38103)
    >>> round(float(PowerNormal(1, 1).quantile(0.975)), 2)
    1.96
    """

    plus: float
    minus: float
    mean: float = 0.0
    sd: float = 1.0

    def __post_init__(self) -> None:
        if not (0 <= self.plus <= MAX_POWER and 0 <= self.minus <= MAX_POWER):
            raise InputError(f"both powers must lie between 0 and {MAX_POWER:g}.")
        if not (0 < self.sd < np.inf and np.isfinite(self.mean)):
            raise InputError("the mean must be finite, and the standard deviation above zero.")

    @classmethod
    def from_moments(cls, mean: float, sd: float, skewness: float, kurtosis: float) -> Self:
        """The member with this mean and s.d. that comes closest in skewness and kurtosis.

        Args:
            mean: The mean.
            sd: The standard deviation.
            skewness: The third standardised moment.
            kurtosis: The fourth, which is 3 for a normal distribution.

        Returns:
            The distribution.
        """
        plus, minus = match_powers(np.array([skewness]), np.array([kurtosis]))[0]
        return cls(float(plus), float(minus), mean, sd)

    @classmethod
    def fit(cls, values: ArrayLike) -> Self:
        """Match the first four moments of a sample (divisor n).

        Args:
            values: The sample.

        Returns:
            The distribution.
        """
        sample = np.asarray(values, dtype=float).ravel()
        if sample.size < 2 or not np.isfinite(sample).all() or np.ptp(sample) == 0:
            raise InputError("a power-normal fit needs finite values that are not all the same.")
        unit = (sample - sample.mean()) / sample.std()
        skewness, kurtosis = float((unit**3).mean()), float((unit**4).mean())
        return cls.from_moments(float(sample.mean()), float(sample.std()), skewness, kurtosis)

    @cached_property
    def _shape(self) -> tuple[float, ...]:
        return tuple(transform_moments(np.array([self.plus, self.minus])).tolist())

    @property
    def skewness(self) -> float:
        """The third standardised moment."""
        return self._shape[2]

    @property
    def kurtosis(self) -> float:
        """The fourth standardised moment: 3 for a normal distribution."""
        return self._shape[3]

    def from_score(self, z: ArrayLike) -> Floats:
        """The inverse of `score`.

        Args:
            z: Normal scores.

        Returns:
            The values that have them.
        """
        score = np.asarray(z, dtype=float)
        power = _power(score, self.plus, self.minus)
        raw = np.sign(score) * _half(np.abs(score), power)
        return np.asarray(self.mean + self.sd * (raw - self._shape[0]) / self._shape[1])

    def score(self, x: ArrayLike) -> Floats:
        """Take values to the standard normal scale.

        Args:
            x: Values.

        Returns:
            Each one's normal score z.
        """
        raw = self._raw(x)
        log_score = _log_score(raw, _power(raw, self.plus, self.minus))
        return np.asarray(np.sign(raw) * np.expm1(log_score))

    def log_density(self, x: ArrayLike) -> Floats:
        """The logarithm of `density`.

        Args:
            x: Values.

        Returns:
            That of each value.
        """
        constant = np.log(self._shape[1] / self.sd) - _LOG_ROOT_TWO_PI
        return np.asarray(log_kernel(self._raw(x), self.plus, self.minus) + constant)

    def density(self, x: ArrayLike) -> Floats:
        """The probability density.

        Args:
            x: Values.

        Returns:
            That of each value.
        """
        return np.exp(self.log_density(x))

    def cdf(self, x: ArrayLike) -> Floats:
        """The distribution function.

        Args:
            x: Values.

        Returns:
            The probability of each value or less.
        """
        return np.asarray(ndtr(self.score(x)))

    def quantile(self, p: ArrayLike) -> Floats:
        """The inverse of `cdf`.

        Args:
            p: Probabilities.

        Returns:
            The value at each.
        """
        return self.from_score(ndtri(p))

    def sample(self, size: int, *, seed: int = 0) -> Floats:
        """Draw at random.

        Args:
            size: The number of draws.
            seed: Seeds the random draws.

        Returns:
            The draws.
        """
        return self.from_score(np.random.default_rng(seed).standard_normal(size))

    def _raw(self, x: ArrayLike) -> Floats:
        return np.asarray(
            (np.asarray(x, dtype=float) - self.mean) * self._shape[1] / self.sd + self._shape[0]
        )


def log_kernel(raw: NDArray[Any], plus: ArrayLike, minus: ArrayLike) -> NDArray[Any]:
    """The log density of ψ(z) at `raw`, up to a constant and in the precision of `raw`."""
    power = _power(raw, plus, minus)
    log_score = _log_score(raw, power)
    score = np.expm1(log_score)
    score *= score
    score *= 0.5
    power *= log_score
    log_score -= power
    log_score -= score
    return log_score


def _power(side: NDArray[Any], plus: ArrayLike, minus: ArrayLike) -> NDArray[Any]:
    """The power on each value's side of zero. This is several times faster than `np.where`."""
    gap = np.subtract(plus, minus, dtype=side.dtype)
    power: NDArray[Any] = ((side >= 0) == (gap > 0)).astype(side.dtype)
    power *= np.abs(gap)
    power += np.maximum(np.minimum(plus, minus), _TINY_POWER, dtype=side.dtype)
    return power


def _log_score(raw: NDArray[Any], power: NDArray[Any]) -> NDArray[Any]:
    """log(1 + |z|) where ψ(z) = raw."""
    value: NDArray[Any] = np.log1p(power * np.abs(raw))
    value /= power
    return value if value.max(initial=0) < _MAX_LOG_SCORE else np.minimum(value, _MAX_LOG_SCORE)


def _half(t: Floats, power: Floats) -> Floats:
    return np.expm1(power * np.log1p(t)) / power


@cache
def _quadrature() -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes on [0, 12] and their weights times the normal density."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    t = 6 * (nodes + 1)
    return t, 6 * weights * np.exp(-0.5 * t**2 - _LOG_ROOT_TWO_PI)


def transform_moments(powers: Floats) -> Floats:
    """Mean, s.d., skewness and kurtosis of ψ(z), for (λ⁺, λ⁻) along the last axis.

    Each half-line is integrated separately, since ψ is not smooth at zero.
    """
    t, weights = _quadrature()
    half = _half(t, np.maximum(powers, _TINY_POWER).reshape(-1, 1))
    square = half * half
    sides = np.array([term @ weights for term in (half, square, square * half, square * square)])
    above, below = np.moveaxis(sides.reshape(4, *powers.shape), -1, 0)
    (m1, m3), (m2, m4) = (above - below)[::2], (above + below)[1::2]
    variance = m2 - m1**2
    skewness = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
    kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2
    return np.stack([m1, np.sqrt(variance), skewness, kurtosis], axis=-1)


def _position(powers: Floats) -> Floats:
    shape = transform_moments(powers)
    return np.stack([np.arcsinh(shape[..., 2]), np.log(shape[..., 3])], axis=-1)


@cache
def _lookup() -> tuple[Floats, KDTree]:
    axis = np.linspace(0, MAX_POWER, 51)
    powers = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    return powers, KDTree(_position(powers))


def match_powers(skewness: Floats, kurtosis: Floats) -> Floats:
    """A row (λ⁺, λ⁻) in [0, 5]² per target, minimising (Δ asinh skewness)² + (Δ log kurtosis)².

    Many targets have no exact match. The search starts from a lookup table and takes damped
    Gauss-Newton steps, all targets at once, holding a power that presses against its bound.
    """
    if not (np.isfinite(skewness).all() and np.isfinite(kurtosis).all() and (kurtosis > 0).all()):
        raise InputError("skewness must be finite, and kurtosis finite and above zero.")
    target = np.column_stack([np.arcsinh(skewness), np.log(kurtosis)])
    table, positions = _lookup()
    powers = table[positions.query(target)[1]]
    damping = np.full(len(target), 1e-6)
    live = np.arange(len(target))
    probes = 1e-6 * np.array([[0, 0], [1, 0], [0, 1]])
    for _ in range(60):
        here = powers[live]
        probed = _position(here[:, None] + probes)
        miss = probed[:, 0] - target[live]
        slopes = (probed[:, 1:] - probed[:, :1]) / 1e-6  # target, power, moment
        gradient = (slopes @ miss[..., None])[..., 0]
        free = ~(((here <= 0) & (gradient > 0)) | ((here >= MAX_POWER) & (gradient < 0)))
        slopes *= free[..., None]
        curvature = slopes @ slopes.transpose(0, 2, 1) + damping[live, None, None] * np.eye(2)
        step = np.linalg.solve(curvature, (gradient * free)[..., None])[..., 0]
        tried = np.clip(here - step, 0, MAX_POWER)
        better = ((_position(tried) - target[live]) ** 2).sum(axis=1) < (miss**2).sum(axis=1)
        powers[live[better]] = tried[better]
        damping[live] = np.where(better, damping[live], np.maximum(10 * damping[live], 0.05))
        live = live[np.abs(tried - here).max(axis=1) > 1e-5]
        if not live.size:
            break
    return np.asarray(powers)
