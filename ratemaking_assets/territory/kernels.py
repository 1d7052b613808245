"""Anderson's neighbouring experience: a distance-weighted mean over a sparse graph."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.territory.neighbours import pairs_within, radius_holding

Kernel = Literal["power", "offset_power", "exponential"]

MIN_DISTANCE_KM = 0.1  # two areas on one point would otherwise weigh infinitely
NEAREST = 5  # exposed areas that stand in where none is inside the radius
_MOST_PAIRS = 60e6  # about 3 GB


def log_weight(kernel: Kernel, distance: Floats, parameters: Mapping[str, float]) -> Floats:
    """log f(d)."""
    n = parameters["n"]
    if kernel == "exponential":
        return -n * distance
    if kernel == "power":
        return -n * np.log(distance)
    return np.asarray(-np.log(distance**n + parameters["b"] ** n))


class Neighbourhood:
    """The pairs of areas within a radius, each stored once. An area is never its own neighbour.

    `q` is the extra dimension of the metric. The radius is on the ground, so it ignores `q`.
    """

    def __init__(self, points: Floats, radius_km: float, q: Floats | None = None) -> None:
        if len(points) ** 2 / 2 > _MOST_PAIRS:
            largest = radius_holding(points, 2 * _MOST_PAIRS / len(points))
            if radius_km > largest:
                message = f"a radius of {radius_km:g} km holds too many pairs of areas for memory."
                remedy = f"Use at most {largest:.3g} km, or leave the key out."
                raise InputError(Problem(message, remedy, key="territory.credibility.radius_km"))
        self._points, self._q = points, q
        # Pairs are stored in the tree's order, in which neighbours lie close together in memory.
        self._order = KDTree(points).indices
        self._pairs = pairs = pairs_within(points[self._order], radius_km)
        np.maximum(pairs.data, MIN_DISTANCE_KM, out=pairs.data)
        if q is not None:
            q = q[self._order]
            self._gaps = (np.repeat(q, np.diff(pairs.indptr)) - q[pairs.indices]) ** 2

    @cached_property
    def _log_distance(self) -> Floats:
        return np.asarray(np.log(self._pairs.data))

    def weights(self, kernel: Kernel, parameters: Mapping[str, float]) -> Floats:
        """f(d) for every pair."""
        distance = self._pairs.data
        if self._q is not None:
            distance = np.sqrt(distance**2 + parameters["s"] ** 2 * self._gaps)
        if kernel == "power" and self._q is None:
            values = -parameters["n"] * self._log_distance
        else:
            values = log_weight(kernel, distance, parameters)
        return np.exp(values, out=values)

    def total(self, weights: Floats, columns: Floats) -> Floats:
        """For every area, the sum over its neighbours of the pair's weight times `columns`."""
        pairs = self._pairs
        upper = sparse.csr_array((weights, pairs.indices, pairs.indptr), shape=pairs.shape)
        sums = np.empty_like(columns)
        sums[self._order] = both_ways(upper, columns[self._order])
        return sums

    def between(self, weights: Floats, rows: Ints, columns: Ints) -> Floats:
        """The weight of each of these pairs of areas: zero beyond the radius."""
        pairs, place = self._pairs, np.argsort(self._order)
        upper = sparse.csr_array((weights, pairs.indices, pairs.indptr), shape=pairs.shape)
        first, second = np.sort([place[rows], place[columns]], axis=0)
        return np.asarray(upper[first, second])

    def stand_ins(
        self, kernel: Kernel, parameters: Mapping[str, float], lonely: Bools, exposed: Bools
    ) -> sparse.csr_array:
        """Weights from each `lonely` area to its nearest `exposed` ones, however far they are."""
        rows, sources = np.flatnonzero(lonely), np.flatnonzero(exposed)
        shape = self._pairs.shape
        if not len(rows) or not len(sources):
            return sparse.csr_array(shape)
        ranks = np.arange(min(NEAREST + 1, len(sources))) + 1
        distance, nearest = KDTree(self._points[sources]).query(self._points[rows], k=ranks)
        columns = sources[nearest]
        other = columns != rows[:, None]
        other &= other.cumsum(axis=1) <= NEAREST
        distance = np.maximum(distance, MIN_DISTANCE_KM)
        if self._q is not None:
            distance = np.hypot(
                distance, parameters["s"] * (self._q[rows, None] - self._q[columns])
            )
        logs = np.where(other, log_weight(kernel, distance, parameters), -1e300)
        values = np.exp(logs - logs.max(axis=1, keepdims=True))  # no underflow, however far
        return sparse.csr_array((values[other], (rows[other.nonzero()[0]], columns[other])), shape)


def both_ways(upper: sparse.csr_array, columns: Floats) -> Floats:
    """The symmetric matrix whose upper triangle is given, times `columns`."""
    return np.asarray(upper @ columns + upper.T @ columns)
