"""Regional borders: the steps across them, and the weights that blend residuals over them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from ratemaking_assets.territory.neighbours import (
    adjacency,
    located,
    pairs_within,
    points_km,
    spacing_km,
)

_REACH = 6  # times the blending distance; the weight there is a quarter of a percent


@dataclass(frozen=True)
class Borders:
    """The `border_pairs` to measure steps on, and the `blend_weights` with their distance."""

    pairs: pd.DataFrame
    blend: pd.DataFrame
    blend_km: float


def find_borders(
    areas: pd.DataFrame,
    *,
    blend_km: float | None = None,
    within_km: float | None = None,
    graph: sparse.csr_array | None = None,
) -> Borders:
    adjacent = border_pairs(areas, graph=graph)
    km = blend_km or blending_distance(areas, adjacent)
    pairs = adjacent if within_km is None else border_pairs(areas, within_km=within_km)
    return Borders(pairs, blend_weights(areas, pairs=adjacent, km=km), km)


def border_pairs(
    areas: pd.DataFrame, *, within_km: float | None = None, graph: sparse.csr_array | None = None
) -> pd.DataFrame:
    """Pairs of areas that adjoin across a region's border.

    Args:
        areas: The canonical areas, with their `region`.
        within_km: Take the areas whose centres are this close instead.
        graph: The areas' `adjacency`, if it is at hand.

    Returns:
        `area, other, region, other_region, km`, with each pair once.
    """
    placed = located(areas)
    areas, graph = areas[placed], None if graph is None else graph[placed][:, placed]
    points = points_km(areas)
    if within_km is None:
        near = sparse.triu(adjacency(areas) if graph is None else graph)
    else:
        near = pairs_within(points, within_km)
    ends = np.array(near.tocoo().coords, dtype=np.int64)
    rank = pd.factorize(areas["region"].astype("str"), sort=True)[0]
    ends = ends[:, (rank[ends[0]] != rank[ends[1]]) & (rank[ends] >= 0).all(axis=0)]
    first, second = np.where(rank[ends[0]] < rank[ends[1]], ends, ends[::-1])
    area, region = (areas[name].astype("str").array for name in ("area", "region"))
    pairs = {
        "area": area[first],
        "other": area[second],
        "region": region[first],
        "other_region": region[second],
        "km": np.linalg.norm(points[first] - points[second], axis=1),
    }
    return pd.DataFrame(pairs).sort_values(["area", "other"], ignore_index=True)


def blending_distance(areas: pd.DataFrame, pairs: pd.DataFrame) -> float:
    """The median distance between adjacent areas in different regions, in km."""
    apart = pairs.loc[pairs["km"] > 0, "km"]
    return float(apart.median()) if len(apart) else spacing_km(points_km(areas[located(areas)]))


def blend_weights(
    areas: pd.DataFrame, *, pairs: pd.DataFrame | None = None, km: float | None = None
) -> pd.DataFrame:
    """How much each area takes of each region's residual.

    Its own region has weight 1, and a region that adjoins its own has exp(-d/km), d being the
    distance to that region's nearest area.

    Args:
        areas: The canonical areas, with their `region`.
        pairs: The adjacent `border_pairs`, if they are at hand.
        km: The blending distance. Default: found from the areas.

    Returns:
        `area, region, weight`, not normalised.
    """
    pairs = border_pairs(areas) if pairs is None else pairs
    km = km or blending_distance(areas, pairs)
    areas = areas[areas["region"].notna()].sort_values("area")
    points, region = points_km(areas), areas["region"].astype("str")
    members = region.groupby(region.where(located(areas))).indices  # those on the map
    links = pairs[["region", "other_region"]].drop_duplicates().to_numpy()
    both_ways = pd.DataFrame(np.vstack([links, links[:, ::-1]]), columns=["giver", "taker"])
    rows, givers, weights = [np.arange(len(areas))], [region.to_numpy()], [np.ones(len(areas))]
    for giver, takers in both_ways.groupby("giver")["taker"]:
        taking = np.concatenate([members[taker] for taker in sorted(takers)])
        distance = KDTree(points[members[giver]]).query(points[taking])[0]
        near = distance <= _REACH * km
        rows.append(taking[near])
        givers.append(np.full(near.sum(), giver, dtype=object))
        weights.append(np.exp(-distance[near] / km))
    return pd.DataFrame(
        {
            "area": areas["area"].array[np.concatenate(rows)],
            "region": np.concatenate(givers),
            "weight": np.concatenate(weights),
        }
    )


def pair_steps(
    predictions: pd.DataFrame, pairs: pd.DataFrame, predictors: Sequence[str]
) -> pd.DataFrame:
    """`pairs` with each predictor's absolute step, where both regions have a level."""
    rated = predictions[predictions["region_level"].notna()].set_index("area")[list(predictors)]
    pairs = pairs[pairs["area"].isin(rated.index) & pairs["other"].isin(rated.index)]
    steps = np.abs(rated.loc[pairs["area"]].to_numpy() - rated.loc[pairs["other"]].to_numpy())
    return pairs.assign(**dict(zip(predictors, steps.T, strict=True)))


def border_steps(
    predictions: pd.DataFrame,
    pairs: pd.DataFrame,
    *,
    predictors: Sequence[str] = ("theta1", "theta3", "theta_blended"),
) -> pd.DataFrame:
    """How far each predictor steps across each border.

    Args:
        predictions: From `predict_subregions`.
        pairs: From `border_pairs`.
        predictors: The columns to measure.

    Returns:
        By border, its number of `pairs` and each predictor's mean absolute step; steepest first.
    """
    borders = pair_steps(predictions, pairs, predictors).groupby(["region", "other_region"])
    table = borders[list(predictors)].mean()
    table.insert(0, "pairs", borders.size())
    return table.sort_values(predictors[0], ascending=False, kind="stable").reset_index()
