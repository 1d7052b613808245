"""The Gaussian-process smoother.

Detail that is finer than its knots is left to the adjacency smoother, which works on every area.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.spatial.distance import cdist

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.territory.experience import Experience
from ratemaking_assets.territory.latent import SD_BOUNDS, Field, LatentSmoother
from ratemaking_assets.territory.neighbours import points_km, spacing_km
from ratemaking_assets.territory.pools import compact_groups

_CHUNK = 2000  # areas whose covariance with the knots is held at once


class GaussianProcessSmoother(LatentSmoother):
    """A field whose covariance at ground distance d is sd²·exp(-d / range).

    Args:
        trend: Standardised covariates, a row per area.
        knots: Up to so many exposed areas it is exact. Beyond, nearby areas pool their experience
            at a knot, most finely where there is most of it, and every area is kriged from the
            knots: the cost is linear in the number of areas.
    """

    def __init__(self, *, trend: pd.DataFrame | None = None, knots: int = 1200) -> None:
        super().__init__(trend=trend)
        self.knots = knots

    def _prepare(
        self, areas: pd.DataFrame, experience: Experience
    ) -> tuple[list[float], list[tuple[float, float]]]:
        self._points = points_km(areas)
        exposed = np.flatnonzero(experience.information > 0)
        weight = experience.information[exposed]
        knot = compact_groups(self._points[exposed], weight, self.knots)
        shape = (knot.max() + 1, len(areas))
        self._pool = sparse.csr_array((np.ones(len(knot)), (knot, exposed)), shape=shape)
        moments = self._pool @ (experience.information[:, None] * self._points)
        self._knots = moments / np.bincount(knot, weight)[:, None]
        self._between = cdist(self._knots, self._knots)
        near = spacing_km(self._knots)
        far = max(float(self._between.max()), 4 * near)
        self._usual_range = float(np.log(near * far) / 2)
        ranges = (float(np.log(near / 2)), float(np.log(3 * far)))
        return [float(np.log(0.12)), self._usual_range], [SD_BOUNDS, ranges]

    def _penalty(self, theta: Floats) -> float:
        return super()._penalty(theta) + float(((theta[1] - self._usual_range) / 1.5) ** 2)

    def _describe(self, theta: Floats) -> dict[str, float]:
        sd, range_km = map(float, np.exp(theta))
        return {"spatial_sd": sd, "range_km": range_km, "knots": float(len(self._knots))}

    def _field(self, theta: Floats, weight: Floats) -> Field:
        return _Kriging(self._points, self._knots, self._between, self._pool, theta, weight)


class _Kriging:
    """Works with B = I + √W·C·√W over the knots, which is well conditioned whatever C is."""

    def __init__(
        self,
        points: Floats,
        knots: Floats,
        between: Floats,
        pool: sparse.csr_array,
        theta: Floats,
        weight: Floats,
    ) -> None:
        self._points, self._knots, self._pool = points, knots, pool
        self._sd, self._range = np.exp(theta)
        self._root = np.sqrt(pool @ weight)
        self._covariance = self._kernel(between)
        inner = self._root[:, None] * self._covariance
        inner *= self._root
        inner[np.diag_indices_from(inner)] += 1
        self._factor = linalg.cholesky(inner.T, lower=True, overwrite_a=True, check_finite=False)
        self.log_determinant = 2 * float(np.log(np.diag(self._factor)).sum())

    def smooth(self, weighted: Floats, *, everywhere: bool = False) -> Floats:
        root = self._root[:, None]
        scaled = (self._pool @ weighted) / np.where(root > 0, root, 1)
        dual = root * linalg.cho_solve((self._factor, True), scaled, check_finite=False)
        if everywhere:
            return np.vstack([block @ dual for block in self._with_knots()])
        return np.asarray(self._pool.T @ (self._covariance @ dual))

    def variance(self) -> Floats:
        explained = [
            (linalg.solve_triangular(self._factor, (block * self._root).T, lower=True) ** 2).sum(0)
            for block in self._with_knots()
        ]
        return np.asarray(np.maximum(self._sd**2 - np.concatenate(explained), 0))

    def covariance(self, sources: Ints) -> Floats:
        root = self._root[:, None]
        per_knot = np.diag(1 / np.where(self._root > 0, self._root, 1))
        dual = root * linalg.cho_solve((self._factor, True), per_knot, check_finite=False)
        knots = (self._pool.T @ np.arange(len(root))).astype(np.int64)[sources]
        chunks = np.split(knots, range(_CHUNK, len(knots), _CHUNK))
        return np.vstack(
            [
                np.take_along_axis(block @ dual, chunk, axis=1)
                for block, chunk in zip(self._with_knots(), chunks, strict=True)
            ]
        )

    def _kernel(self, distance: Floats) -> Floats:
        # The cut at e⁻⁶⁰ changes nothing, but keeps slow subnormal numbers out of the factor.
        exponent = np.maximum(distance * (-1 / self._range), -60)
        exponent += 2 * np.log(self._sd)
        return np.asarray(np.exp(exponent, out=exponent))

    def _with_knots(self) -> Iterator[Floats]:
        for start in range(0, len(self._points), _CHUNK):
            yield self._kernel(cdist(self._points[start : start + _CHUNK], self._knots))
