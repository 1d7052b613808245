"""Thin plate regression splines in one or two dimensions (Wood, 2003)."""

from dataclasses import dataclass

import numpy as np

from ratemaking_assets.core.arrays import Floats

_MAX_KNOTS = 500
_CHUNK = 4096


@dataclass(frozen=True)
class ThinPlate:
    """A basis without the constant, whose wiggliness penalty is diagonal.

    The integrated squared second derivative of `basis(x) @ b` is proportional to
    `sum(penalty * b**2)`. The last columns are the coordinates themselves, with penalty zero.
    """

    origin: Floats
    scale: float
    knots: Floats
    rotation: Floats
    trend: Floats
    penalty: Floats

    def basis(self, points: Floats) -> Floats:
        """A row per point; `points` has a column per dimension."""
        x = (points - self.origin) / self.scale
        curved = np.empty((len(x), self.rotation.shape[1]))
        for start in range(0, len(x), _CHUNK):
            rows = slice(start, start + _CHUNK)
            curved[rows] = _radial(x[rows], self.knots) @ self.rotation
        return np.hstack([curved - _plane(x) @ self.trend, x])


def thin_plate(points: Floats, size: int) -> ThinPlate:
    """The best basis of rank `size` (the constant included) for two or more distinct `points`.

    With few points the rank falls, down to a straight line or a plane.
    """
    origin = points.mean(axis=0)
    scale = float(np.sqrt(points.var(axis=0).mean()))
    knots = (points - origin) / scale
    if len(knots) > _MAX_KNOTS:
        knots = knots[np.linspace(0, len(knots) - 1, _MAX_KNOTS).round().astype(int)]
    plane = _plane(knots)
    if size <= plane.shape[1]:
        flat = np.zeros((plane.shape[1], 0))
        return ThinPlate(origin, scale, knots[:0], flat[:0], flat, np.zeros(points.shape[1]))
    radial = _radial(knots, knots)
    values, vectors = np.linalg.eigh(radial)
    leading = np.argsort(-np.abs(values), kind="stable")[:size]
    values, vectors = values[leading], vectors[:, leading]
    # The radial coefficients must be orthogonal to the unpenalised plane.
    free = np.linalg.qr(vectors.T @ plane, mode="complete").Q[:, plane.shape[1] :]
    energy, axes = np.linalg.eigh(free.T @ (values[:, None] * free))
    usable = energy > 1e-11 * np.abs(values).max()
    rotation = vectors @ free @ axes[:, usable]
    trend = np.linalg.lstsq(plane, radial @ rotation, rcond=1e-9)[0]
    spread = (radial @ rotation - plane @ trend).std(axis=0)
    penalty = np.concatenate([energy[usable] / spread**2, np.zeros(points.shape[1])])
    return ThinPlate(origin, scale, knots, rotation / spread, trend / spread, penalty)


def _plane(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), x])


def _radial(x: Floats, knots: Floats) -> Floats:
    """r³ on a line, r² log r in the plane."""
    east: Floats = np.abs(x[:, :1] - knots[:, 0])
    if x.shape[1] == 1:
        return east * east * east
    squared = east**2 + (x[:, 1:] - knots[:, 1]) ** 2
    return np.asarray(0.5 * squared * np.log(np.maximum(squared, 1e-300)), dtype=float)
