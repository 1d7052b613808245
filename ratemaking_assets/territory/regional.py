"""Territory without a map: each area is drawn towards its region, and that towards the portfolio.

This is hierarchical credibility (Jewell, 1975) on the log scale, under the claims' own likelihood.
"""

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints, totals
from ratemaking_assets.territory.experience import Experience
from ratemaking_assets.territory.latent import SD_BOUNDS, Field, LatentSmoother


def region_numbers(areas: pd.DataFrame) -> Ints:
    """Each area's region, from 0. An area that has none is a region by itself."""
    number = np.full(len(areas), -1, dtype=np.int64)
    if "region" in areas:
        number[:] = pd.factorize(areas["region"], sort=True)[0]
    alone = number < 0
    number[alone] = number.max() + 1 + np.arange(alone.sum())
    return number


class RegionalSmoother(LatentSmoother):
    """An effect that the areas of a region share, beside each area's own.

    The data sets the size of both. `trend` holds standardised covariates.
    """

    def _prepare(
        self, areas: pd.DataFrame, experience: Experience
    ) -> tuple[list[float], list[tuple[float, float]]]:
        self._region = region_numbers(areas)
        # Otherwise a region's effect could not be told from an area's, or from the overall level.
        self._has_regions = 1 < self._region.max() + 1 < len(areas)
        return [float(np.log(0.12))], [SD_BOUNDS]

    def _describe(self, theta: Floats) -> dict[str, float]:
        return {"region_sd": float(np.exp(theta[0]))} if self._has_regions else {}

    def _field(self, theta: Floats, weight: Floats) -> Field:
        return _Shared(self._region, float(np.exp(2 * theta[0])) * self._has_regions, weight)


class _Shared:
    """A field with one value in each `region`, of this prior `variance`."""

    def __init__(self, region: Ints, variance: float, weight: Floats) -> None:
        evidence = variance * totals(region, weight)
        self._region, self._variance = region, (variance / (1 + evidence))[region]
        self.log_determinant = float(np.log1p(evidence).sum())

    def smooth(self, weighted: Floats, *, everywhere: bool = False) -> Floats:
        by_region = np.column_stack([totals(self._region, column) for column in weighted.T])
        return np.asarray(self._variance[:, None] * by_region[self._region])

    def variance(self) -> Floats:
        return np.asarray(self._variance)

    def covariance(self, sources: Ints) -> Floats:
        same_region = self._region[sources] == self._region[:, None]
        return np.asarray(self._variance[:, None] * same_region)
