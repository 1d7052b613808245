"""The terms of a GAM. Each turns rows into codes and a small basis with a row per code."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.core.ground import centre_of, plane_km
from ratemaking_assets.core.levels import MISSING, UNSEEN, finite, level_codes, positions_in
from ratemaking_assets.glm.splines import thin_plate

SPATIAL = "(location)"
OTHER = "(other)"
MAX_LEVELS = 100
_MAX_PLACES = 3000
_CELLS_ACROSS = 100


@dataclass(frozen=True)
class Encoded:
    """A term's design matrix is `basis[codes]`. `flagged` rows lie beyond the training data."""

    codes: Ints
    basis: Floats
    flagged: Bools


class Term(ABC):
    """An effect, centred on its training rows. `penalties` has a diagonal penalty per row."""

    name: str
    kind: str
    columns: tuple[str, ...]
    penalties: Floats

    @abstractmethod
    def encode(self, data: pd.DataFrame) -> Encoded: ...

    @property
    def size(self) -> int:
        return int(self.penalties.shape[1])


def _penalties(penalty: Floats, extra: int) -> Floats:
    padded = np.concatenate([penalty, np.zeros(int(extra))])[None, :]
    return padded if penalty.any() else padded[:0]


class Categories(Term):
    """A categorical factor. Levels beyond the `limit` heaviest are pooled.

    An unseen level gets the average effect.
    """

    kind = "levels"

    def __init__(self, data: pd.DataFrame, name: str, weight: Floats, limit: int = MAX_LEVELS):
        self.name, self.columns = name, (name,)
        codes, labels = level_codes(data[name])
        mass: dict[str, float] = {}
        for label, total in zip(labels, np.bincount(codes, weight, len(labels)), strict=True):
            if total > 0:
                mass[label] = mass.get(label, 0.0) + total
        ranked = sorted(mass, key=lambda label: (-mass[label], label))
        self._ranked, self._pooled = ranked, np.minimum(np.arange(len(ranked)), limit)
        self.labels = [*ranked[:limit], *([OTHER] if len(ranked) > limit else [])]
        self.mass = np.bincount(self._pooled, [mass[label] for label in ranked])
        centred = (np.eye(len(self.labels)) - self.mass / self.mass.sum())[:, 1:]
        self.basis = np.vstack([centred, np.zeros(centred.shape[1])])
        self.penalties = np.zeros((0, centred.shape[1]))

    def encode(self, data: pd.DataFrame) -> Encoded:
        missing = self._ranked.index(MISSING) if MISSING in self._ranked else UNSEEN
        rank = positions_in(self._ranked, data[self.name], missing=missing)
        unseen = len(self.labels)
        codes = np.append(self._pooled, unseen)[rank]
        return Encoded(codes, self.basis, codes == unseen)


class Curve(Term):
    """A spline in a numeric factor, or with `size` 2 a straight line; flat beyond the data.

    A factor with over `resolution` distinct values is rounded to that many. One with a very long
    tail is smoothed on an inverse hyperbolic sine scale. Missing values get their own effect, or
    the average one if training had none. Each value in `spikes` gets an effect on top of the
    spline's, and no other value is rounded to it.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        name: str,
        weight: Floats,
        size: int,
        resolution: int = 256,
        *,
        spikes: Sequence[float] = (),
    ):
        self.name, self.columns, self.spikes = name, (name,), tuple(sorted(spikes))
        self.kind = "smooth" if size > 2 else "linear"
        x = finite(data[name])
        known = x[~np.isnan(x)]
        self.has_missing = 0 < len(known) < len(x)
        self.values: Floats = np.unique(known) if len(known) else np.zeros(1)
        self._rounded = len(self.values) > resolution and size > 2
        self._middle, self._spread = 0.0, 0.0
        if size > 2 and len(known):
            low, middle, high = np.quantile(known, [0.1, 0.5, 0.9])
            if np.ptp(self.values) > 8 * (high - low):
                self._middle, self._spread = float(middle), float(high - low) / 2
        if self._rounded:
            even = np.linspace(self.values[0], self.values[-1], resolution // 4)
            shares = np.linspace(0, 1, resolution - len(even))
            dense = np.quantile(known, shares, method="inverted_cdf")
            sparse = self.values[np.searchsorted(self.values, even)]
            self.values = np.unique([*dense, *sparse, *self.spikes])
        self._empty = not len(known)
        self._spline = None
        if len(self.values) > 1:
            support = self.values if size > 2 else self.values[[0, -1]]
            self._spline = thin_plate(self._scaled(support), size)
        penalty = self._spline.penalty if self._spline else np.zeros(0)
        self.penalties = _penalties(penalty, len(self.spikes) + self.has_missing)
        self._centre = np.zeros(self.size)
        rows = self.encode(data)
        mass = np.bincount(rows.codes, weight, len(rows.basis))[:-1]
        self._centre = mass @ rows.basis[:-1] / max(mass.sum(), 1e-300)

    @property
    def stretched(self) -> bool:
        """Whether the spline is on the inverse hyperbolic sine scale."""
        return self._spread > 0

    def _scaled(self, x: Floats) -> Floats:
        return (np.arcsinh((x - self._middle) / self._spread) if self._spread else x)[:, None]

    def basis(self, x: Floats) -> Floats:
        """A row for each of `x`, which is within the training range, then one for missing."""
        basis = np.zeros((len(x) + 1, self.size))
        if self._spline:
            smooth = len(self._spline.penalty)
            basis[:-1, :smooth] = self._spline.basis(self._scaled(x))
            basis[:-1, smooth : smooth + len(self.spikes)] = x[:, None] == self.spikes
        basis[:-1] -= self._centre
        if self.has_missing:
            basis[-1, -1] = 1.0
        return basis

    def locate(self, x: Floats) -> tuple[Ints, Floats]:
        """The rising values that stand for `x`, and codes into them; missing comes last."""
        clamped = np.clip(x, self.values[0], self.values[-1])
        if self._rounded:
            values = self.values
            plain = np.flatnonzero(~np.isin(values, self.spikes))
            codes = plain[np.searchsorted((values[plain[1:]] + values[plain[:-1]]) / 2, clamped)]
            for spike in self.spikes:
                codes[clamped == spike] = np.searchsorted(values, spike)
        else:
            codes, values = pd.factorize(clamped, sort=True)
        return np.where(np.isnan(x), len(values), codes).astype(np.int64), values

    def encode(self, data: pd.DataFrame) -> Encoded:
        x = finite(data[self.name])
        codes, values = self.locate(x)
        flagged = (x < self.values[0]) | (x > self.values[-1])
        if not (self.has_missing or self._empty):
            flagged |= np.isnan(x)
        return Encoded(codes, self.basis(values), flagged)


class Surface(Term):
    """An isotropic spline in km on the ground, flat beyond the training points' bounding box.

    With `size` 3 it is a plane. Over 3,000 distinct places are rounded to a grid 100 cells across.
    """

    name, columns = SPATIAL, ("latitude", "longitude")

    def __init__(self, data: pd.DataFrame, weight: Floats, size: int):
        self.kind = "surface" if size > 3 else "plane"
        _, places = _places(data)
        self._origin = centre_of(*places.T) if len(places) else (0.0, 0.0)
        km = plane_km(places[:, 0], places[:, 1], centre=self._origin)
        self._box = (km.min(axis=0), km.max(axis=0)) if len(km) else (np.zeros(2), np.zeros(2))
        extent = float((self._box[1] - self._box[0]).max())
        self._step = extent / _CELLS_ACROSS if len(km) > _MAX_PLACES else 0.0
        codes, points, _ = self._locate(data)
        self.has_missing = bool(len(points) and (codes == len(points)).any())
        self._spline = thin_plate(points, size) if len(points) > 1 else None
        penalty = self._spline.penalty if self._spline else np.zeros(0)
        self.penalties = _penalties(penalty, self.has_missing)
        self._centre = np.zeros(self.size)
        mass = np.bincount(codes, weight, len(points) + 1)[:-1]
        self._centre = mass @ self._basis(points)[:-1] / max(mass.sum(), 1e-300)

    def _locate(self, data: pd.DataFrame) -> tuple[Ints, Floats, Bools]:
        codes, places = _places(data)
        km = plane_km(places[:, 0], places[:, 1], centre=self._origin)
        points = np.clip(km, *self._box)
        outside = np.append((np.abs(points - km) > 1e-6).any(axis=1), False)[codes]
        if self._step:
            cell, points = _distinct(*(np.round(points / self._step) * self._step).T)
            codes = np.append(cell, len(points))[codes]
        return codes, points, outside

    def _basis(self, points: Floats) -> Floats:
        basis = np.zeros((len(points) + 1, self.size))
        if self._spline:
            basis[:-1, : len(self._spline.penalty)] = self._spline.basis(points)
        basis[:-1] -= self._centre
        if self.has_missing:
            basis[-1, -1] = 1.0
        return basis

    def encode(self, data: pd.DataFrame) -> Encoded:
        codes, points, outside = self._locate(data)
        unplaced = (codes == len(points)) & (not self.has_missing)
        return Encoded(codes, self._basis(points), outside | unplaced)


def _places(data: pd.DataFrame) -> tuple[Ints, Floats]:
    return _distinct(finite(data["latitude"]), finite(data["longitude"]))


def _distinct(first: Floats, second: Floats) -> tuple[Ints, Floats]:
    """The sorted distinct pairs, and codes into them; an incomplete pair comes last."""
    (a, firsts), (b, seconds) = pd.factorize(first, sort=True), pd.factorize(second, sort=True)
    known = (a >= 0) & (b >= 0)
    known_codes, keys = pd.factorize(a[known] * len(seconds) + b[known], sort=True)
    codes = np.full(len(first), len(keys), dtype=np.int64)
    codes[known] = known_codes
    width = max(len(seconds), 1)
    return codes, np.column_stack([firsts[keys // width], seconds[keys % width]])


class Interaction(Term):
    """The tensor product of two centred margins, without their main effects, as mgcv's `ti`.

    It has a penalty along each margin; that of a categorical margin shrinks towards zero.
    """

    kind = "interaction"

    def __init__(
        self, data: pd.DataFrame, pair: tuple[str, str], weight: Floats, numeric: Sequence[str]
    ):
        self.name, self.columns = " × ".join(pair), pair
        self._margins = [
            Curve(data, name, weight, 5, 48)
            if name in numeric
            else Categories(data, name, weight, 12)
            for name in pair
        ]
        first, second = (
            np.ones(margin.size) if isinstance(margin, Categories) else margin.penalties.sum(axis=0)
            for margin in self._margins
        )
        both = np.array(
            [np.kron(first, np.ones(len(second))), np.kron(np.ones(len(first)), second)]
        )
        self.penalties = both[both.any(axis=1)]

    def encode(self, data: pd.DataFrame) -> Encoded:
        first, second = (margin.encode(data) for margin in self._margins)
        width = len(second.basis)
        codes, cells = pd.factorize(first.codes * width + second.codes, sort=True)
        basis = first.basis[cells // width][:, :, None] * second.basis[cells % width][:, None, :]
        flagged = first.flagged | second.flagged
        return Encoded(codes.astype(np.int64), basis.reshape(len(cells), self.size), flagged)
