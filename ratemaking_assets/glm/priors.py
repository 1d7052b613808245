"""What is believed of a term's effects before the claims are seen, up to variances that they set.

A prior is a sum of independent shapes, each times a variance. Levels scatter about their factor's
average. Bands follow a slope and a smooth curve. Either may also have outliers: a level or a
band of its own, or a step between two bands.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.glm.evidence import Outlier, Variance, outlier_variances, supported_variance
from ratemaking_assets.glm.rivals import against_curve, given

MANY_LEVELS = 150  # above this, a term's levels are solved for one by one
_START = Variance(0.2**2, 0.2**2)
_MOST_OUTLIERS = 6  # in one table
_OUTLIER_ODDS = 0.25  # that a table has one more
_LONE_SPIKE = 0.005  # the odds of a spike in an ordinary band, against those of a step at a cut
_HEAP = 0.1  # the share of the exposure from which a band is no ordinary one


@dataclass
class Shaped:
    """The prior of a term with few enough levels for a full covariance matrix.

    `shapes` each have a row per level, and a column per independent standard normal effect.
    `outliers` has a column per candidate, and `likely` their relative odds. `known` is a variance
    of every level that is not estimated, which leaves a control such as the year almost free.
    `beyond` is how the first shape might go on where it is held level: it only widens limits.
    With `curved`, the first two shapes are a slope and a curve, which could hide an outlier.
    `odds` scales those of any effect at all. `give` is a further covariance, for bounds to use.
    """

    size: int
    shapes: Sequence[Floats] = ()
    outliers: Floats | None = None
    likely: Floats | None = None
    known: float = 0.0
    beyond: Floats | None = None
    curved: bool = False
    odds: float = 1.0
    give: Floats | float = 0.0
    variances: list[Variance] = field(init=False)
    outlying: list[Outlier] = field(init=False)

    def __post_init__(self) -> None:
        self.variances, self.outlying = [_START] * len(self.shapes), []

    def covariance(self, *, doubted: bool = False) -> Floats:
        """Of the term's effects: for rating, or with `doubted` for limits."""
        total = self.known * np.eye(self.size) + self.give
        for shape, variance in zip(self.shapes, self.variances, strict=True):
            total += (variance.doubted if doubted else variance.rated) * (shape @ shape.T)
        for outlier in self.outlying:
            total += self._of_outlier(outlier.doubted if doubted else outlier.rated)
        if doubted and self.beyond is not None:
            total += self.variances[0].doubted * (self.beyond @ self.beyond.T)
        return total

    def tune(self, information: Floats, score: Floats) -> None:
        """Set each variance in turn from what the claims say of this term, given all others."""
        if self.outliers is not None:  # first, or a shape would widen to cover them
            self._find_outliers(information, score)
        # What a bound may use must not explain the claims, or the table would lose its own shapes.
        covariance = self.covariance() - self.give
        for at, shape in enumerate(self.shapes):
            covariance -= self.variances[at].rated * (shape @ shape.T)
            left, pull = given(information, score, covariance)
            strengths, contrasts = np.linalg.eigh(shape.T @ left @ shape)
            seen = strengths > 1e-8 * max(strengths[-1], 1.0)
            pulls = pull @ shape @ contrasts
            self.variances[at] = supported_variance(strengths[seen], pulls[seen], odds=self.odds)
            covariance += self.variances[at].rated * (shape @ shape.T)

    def _find_outliers(self, information: Floats, score: Floats) -> None:
        """Weigh each earlier outlier anew beside the others, then look for more.

        One that is only suspected is allowed for too, or two steps would hide each other. A
        second suspect is not: it would be the first one over again.
        """
        earlier, self.outlying = self.outlying, []
        covariance = self.known * np.eye(self.size)
        first = 2 if self.curved else 0  # the slope and the curve are weighed with each candidate
        for shape, variance in zip(self.shapes[first:], self.variances[first:], strict=True):
            covariance += variance.rated * (shape @ shape.T)
        while len(self.outlying) < _MOST_OUTLIERS:
            earlier = earlier[1:]
            others = sum(self._of_outlier(other.doubted) for other in [*self.outlying, *earlier])
            outlier = self._one_outlier(*given(information, score, covariance + others))
            all_proven = all(other.rated.any() for other in self.outlying)
            if outlier.rated.any() or (all_proven and outlier.doubted.any()):
                self.outlying.append(outlier)
            elif not earlier:
                break

    def _one_outlier(self, information: Floats, score: Floats) -> Outlier:
        assert self.outliers is not None
        likely = np.ones(self.outliers.shape[1]) if self.likely is None else self.likely
        odds = self.odds * _OUTLIER_ODDS * likely / likely.sum()
        if self.curved:
            slope, curve = self.shapes[:2]
            strength, pull, gained = against_curve(information, score, self.outliers, slope, curve)
            return outlier_variances(strength, pull, odds=odds, gained=gained, one_of=True)
        strength = np.maximum(((information @ self.outliers) * self.outliers).sum(axis=0), 0)
        rated = outlier_variances(strength, score @ self.outliers, odds=odds, one_of=True).rated
        return Outlier(rated, rated)  # levels that scatter already allow for a suspect

    def _of_outlier(self, variances: Floats) -> Floats:
        assert self.outliers is not None
        return np.asarray((self.outliers * variances) @ self.outliers.T)


@dataclass
class Scattered:
    """The prior of a term with many levels, which are independent: Bühlmann's model."""

    size: int
    variance: Variance = _START
    odds: float = 1.0  # as in `Shaped`
    give: Floats | float = 0.0  # likewise, but a variance by level
    outlying: Floats = field(init=False)  # each level's variance as an outlier

    def __post_init__(self) -> None:
        self.outlying = np.zeros(self.size)

    def diagonal(self, *, doubted: bool = False) -> Floats:
        """Each level's variance: for rating, or with `doubted` for limits."""
        shared = self.variance.doubted if doubted else self.variance.rated
        return self.give + self.outlying + shared

    def tune(self, information: Floats, score: Floats) -> None:
        """Set the variances from what the claims say of each level, given all others."""
        kept = 1 / (1 + self.outlying * information)
        self.variance = supported_variance(information * kept, score * kept, odds=self.odds)
        kept = 1 / (1 + self.variance.rated * information)
        self.outlying = outlier_variances(
            information * kept, score * kept, odds=self.odds * _OUTLIER_ODDS / self.size
        ).rated


Prior = Shaped | Scattered


def levels_prior(size: int) -> Prior:
    """For levels in no order."""
    if size > MANY_LEVELS:
        return Scattered(size)
    return Shaped(size, [np.eye(size)], np.eye(size) if size > 2 else None)


def bands_prior(values: Floats, weight: Floats, *, has_missing: bool) -> Shaped:
    """For bands with these typical `values` and `weight`, and then perhaps the missing values."""
    count, size = len(values), len(values) + has_missing
    shapes, outliers, likely = [], None, None
    if count > 1:
        share = (weight + 1e-9) / (weight + 1e-9).sum()
        straight, bent = _scales(values, share)
        shapes.append(_standard(np.column_stack([straight, bent]), share))
    if count > 2:
        position = (straight + bent) / 2
        gaps, middles = np.diff(position), (position[1:] + position[:-1]) / 2
        steps = np.tri(count, count - 1, -1)
        bends = np.maximum(position[:, None] - middles, 0) * np.sqrt(gaps)
        bends -= np.outer(position, (share * position) @ bends) / (share @ position**2)
        shapes.append(_standard(bends, share))
        # A value is special where a scale begins or ends, or where exposure heaps up on it. A
        # spike elsewhere makes a tariff zig-zag, and needs far more proof than a step.
        spikes = np.where(share >= _HEAP, 1.0, _LONE_SPIKE)
        spikes[[0, -1]] = np.sqrt(count)
        likely = np.append(spikes, np.ones(count - 1))
        outliers = np.pad(np.hstack([np.eye(count), steps]), ((0, int(has_missing)), (0, 0)))
    shapes = [np.pad(shape, ((0, int(has_missing)), (0, 0))) for shape in shapes]
    if has_missing:
        shapes.append(np.eye(size)[:, -1:])
    return Shaped(size, shapes, outliers, likely, curved=count > 2)


def pair_prior(sides: Sequence[tuple[Floats, int]]) -> Prior:
    """For a two-way table. Each side gives its levels' weights, and how many are in order."""
    size = int(np.prod([len(weight) for weight, _ in sides]))
    if size > 2 * MANY_LEVELS:
        return Scattered(size)
    alike, beyond = [], []
    for weight, ordered in sides:
        # Column j marks level j or, where levels are in order, those from j on.
        marks = np.eye(len(weight))
        marks[:ordered, :ordered] = np.tri(ordered)
        beyond.append(marks)
        alike.append(_standard(marks, weight / weight.sum()))
    # With its margins taken out, a corner of the table leaves the main effects alone.
    corners = [m - (w / w.sum()) @ m for m, (w, _) in zip(beyond, sides, strict=True)]
    return Shaped(size, [np.kron(*alike).astype(float)], np.kron(*corners).astype(float))


def _scales(values: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Two standardised scales on which an effect may be straight: the value, and like its log.

    Both flatten far beyond the bulk of the data, so that a stray value cannot set the scale.
    """
    low, middle, high = np.interp([0.02, 0.5, 0.98], share.cumsum() - share / 2, values)
    width = high - low or float(np.ptp(values))
    straight = np.arcsinh((values - middle) / width)
    bent = np.arcsinh((values - low) / max((middle - low) / 2, width / 10))
    first, second = (_standard(scale[:, None], share)[:, 0] for scale in (straight, bent))
    return first, second


def _standard(shape: Floats, share: Floats) -> Floats:
    """`shape` centred, and scaled so that its variance is that of the effect over the portfolio."""
    centred = shape - share @ shape
    return np.asarray(centred / (np.sqrt(share @ (centred**2).sum(axis=1)) or 1.0))
