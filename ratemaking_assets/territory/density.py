"""Anderson's four measures of urban density."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from ratemaking_assets.columns import DENSITY_MEASURES
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.territory.experience import divide
from ratemaking_assets.territory.kernels import MIN_DISTANCE_KM, NEAREST, both_ways
from ratemaking_assets.territory.neighbours import (
    adjacency,
    located,
    pairs_within,
    points_km,
    radius_holding,
)


def urban_density(
    areas: pd.DataFrame,
    count: Floats,
    *,
    radius_km: float | None = None,
    graph: sparse.csr_array | None = None,
) -> pd.DataFrame:
    """`count` (people, or exposure) per km², a row per area and a column per measure.

    The measures take the area alone, its region (if areas have one), all areas within a radius (by
    default the one that holds 20 on average), and the area with those that adjoin it. Without
    `area_km2`, an area's size is a sixth of the circle that reaches its sixth nearest neighbour.

    Args:
        areas: The canonical areas.
        count: Each area's people, or exposure.
        radius_km: The radius.
        graph: The areas' `adjacency`, if it is at hand.

    Returns:
        The densities, by the index of `areas`.
    """
    known = located(areas)
    points = points_km(areas[known])
    size = np.full(len(areas), np.nan)
    if len(points) > 1:
        rank = min(6, len(points) - 1)
        size[known] = np.pi * KDTree(points).query(points, k=[rank + 1])[0][:, 0] ** 2 / rank
    if "area_km2" in areas:
        size = np.where(areas["area_km2"] > 0, areas["area_km2"], size)
    usable = np.isfinite(count) & (size > 0)
    both = np.where(usable[:, None], np.column_stack([count, size]), 0.0)

    sums = {"density_area": both}
    if "region" in areas:
        by_region = pd.DataFrame(both).groupby(areas["region"].to_numpy()).transform("sum")
        sums["density_region"] = by_region.to_numpy(float)
    sums["density_radius"] = np.zeros_like(both)
    if len(points):
        within = pairs_within(points, radius_km or radius_holding(points, 20))
        within.data[:] = 1.0
        sums["density_radius"][known] = both[known] + both_ways(within, both[known])
    sums["density_adjoining"] = both + (adjacency(areas) if graph is None else graph) @ both
    return pd.DataFrame(
        {name: divide(pair[:, 0], pair[:, 1], otherwise=np.nan) for name, pair in sums.items()},
        index=areas.index,
    )


def exposure_density(
    areas: pd.DataFrame,
    exposure: Floats,
    *,
    radius_km: float | None = None,
    graph: sparse.csr_array | None = None,
) -> pd.DataFrame:
    """`urban_density` of the portfolio itself, as a stand-in for that of people.

    Having no policy does not make an area rural: it may be a city district that is coded under
    another. So such an area takes the geometric mean of the nearest exposed areas' measures.
    """
    density = urban_density(areas, exposure, radius_km=radius_km, graph=graph)
    known = located(areas)
    sources, empty = known & (exposure > 0), known & (exposure <= 0)
    if sources.any() and empty.any():
        ranks = np.arange(min(NEAREST, sources.sum())) + 1
        distance, nearest = KDTree(points_km(areas[sources])).query(
            points_km(areas[empty]), k=ranks
        )
        weight = np.maximum(distance, MIN_DISTANCE_KM)[:, :, None] ** -2
        logs = np.log(density[sources].to_numpy())[nearest]
        density.loc[empty] = np.exp((weight * logs).sum(axis=1) / weight.sum(axis=1))
    return density


def standard_scores(table: pd.DataFrame, weight: Floats) -> pd.DataFrame:
    """Each column with mean 0 and s.d. 1 under `weight`, as a covariate of a log-linear model.

    A skewed column without negative values is logged first. Values are held to the range of the
    middle 99% of the weight, so that no rate rests on extrapolation. A missing value scores 0.
    """
    scores = {}
    for name, column in table.items():
        values = column.to_numpy(float)
        seen = np.isfinite(values) & (weight > 0)
        scores[name] = np.zeros(len(values))
        if not seen.any():
            continue
        low, middle, high = np.quantile(
            values[seen], [0.005, 0.5, 0.995], weights=weight[seen], method="inverted_cdf"
        )
        if high - low <= 1e-9 * abs(high):
            continue
        values = np.clip(values, low, high)
        if name in DENSITY_MEASURES or (low >= 0 and high - middle > 3 * (middle - low)):
            values = np.log(np.maximum(values, values[seen & (values > 0)].min() / 2))
        values = values - np.average(values[seen], weights=weight[seen])
        spread = np.sqrt(np.average(values[seen] ** 2, weights=weight[seen]))
        scores[name] = np.nan_to_num(values / spread)
    return pd.DataFrame(scores, index=table.index)
