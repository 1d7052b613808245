"""How far each area's own claims, and those of the areas around it, count in its relativity.

A weight is an elasticity of the fitted smoother. If area j has 1% more claims than the map expects
of it, the relativity of area i rises by weight(i, j) × 1%. The smoother's tuning, and the scale
that makes the map average 1, are held as they are.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.territory.kernels import MIN_DISTANCE_KM
from ratemaking_assets.territory.neighbours import located, points_km

NAMED = 5  # neighbours in the table
_NEAREST, _HEAVIEST, _SEARCHED = 12, 24, 128


def nearby_sources(areas: pd.DataFrame, information: Floats) -> Ints:
    """For each of `areas`, its own position and then those of its likely lenders.

    A weight for every pair would not fit in memory. The lenders are the nearest areas with
    experience and, further out, those with most of it for their distance.
    """
    placed, own = located(areas), np.arange(len(areas))[:, None]
    exposed = np.flatnonzero(placed & (information > 0))
    if not len(exposed):
        return own
    ranks = np.arange(min(_SEARCHED, len(exposed))) + 1
    km, nearest = KDTree(points_km(areas.iloc[exposed])).query(points_km(areas[placed]), k=ranks)
    pull = information[exposed][nearest] / np.maximum(km, MIN_DISTANCE_KM)
    pull[:, :_NEAREST] = np.inf
    chosen = np.argsort(-pull, axis=1, kind="stable")[:, : _NEAREST + _HEAVIEST]
    sources = np.repeat(own, 1 + chosen.shape[1], axis=1)
    sources[placed, 1:] = exposed[np.take_along_axis(nearest, chosen, axis=1)]
    return sources


@dataclass(frozen=True)
class Influence:
    """Row i has the positions of the areas that count in area i, itself first, and how far."""

    sources: Ints
    weights: Floats

    def scaled(self, share: float) -> "Influence":
        """Of a map whose log relativities are multiplied by `share`."""
        return Influence(self.sources, share * self.weights)

    def table(self, codes: pd.Series) -> pd.DataFrame:
        """`own_weight`, then `neighbour_1, weight_1` and so on for the heaviest neighbours."""
        others, sources = self.weights[:, 1:], self.sources[:, 1:]
        order = np.argsort(-others, axis=1, kind="stable")[:, :NAMED]
        rows, names = np.arange(len(others)), codes.to_numpy(object)
        table = pd.DataFrame({"own_weight": self.weights[:, 0]}, index=codes.index)
        for rank, column in enumerate(order.T, start=1):
            weight = others[rows, column]
            neighbour = np.where(weight > 0, names[sources[rows, column]], None)
            table[f"neighbour_{rank}"] = pd.array(neighbour, dtype="str")
            table[f"weight_{rank}"] = np.where(weight > 0, weight, np.nan)
        return table
