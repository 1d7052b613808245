"""Which areas a smoother can reach, and a rate for those that it cannot."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.territory.experience import Experience, Surface, divide
from ratemaking_assets.territory.neighbours import located, points_km, spacing_km


def modelled(areas: pd.DataFrame) -> Bools:
    """The areas that a smoother takes: those on the map or, without a map, all."""
    placed = located(areas)
    return placed if placed.any() else ~placed


def within_reach(areas: pd.DataFrame, exposed: Bools, reach_km: float | None) -> Bools:
    """The areas that have coordinates, and experience of their own or near enough to borrow."""
    near = located(areas).copy()
    if not near.any():  # a region has no reach
        return ~near
    if not (near & exposed).any():
        remedy = "Give the areas polygons, or latitude and longitude."
        raise InputError(Problem("no area with exposure has coordinates.", remedy, key="areas"))
    sources = points_km(areas[near & exposed])
    reach = reach_km or max(100.0, 10 * spacing_km(sources))
    near[near] = KDTree(sources).query(points_km(areas[near]))[0] <= reach
    return near


def complete(areas: pd.DataFrame, train: Experience, surface: Surface, mapped: Bools) -> Surface:
    """Give the empty areas that are out of reach their region's level, or the portfolio's."""
    if mapped.all():
        return surface
    placed = located(areas)
    effect, variance = np.zeros((2, len(areas)))
    effect[placed], variance[placed] = surface.effect, surface.variance
    weight = train.expected * mapped
    around = divide(
        region_totals(areas, weight * np.exp(effect)), region_totals(areas, weight), otherwise=1.0
    )
    spread = max(float(weight @ effect**2 / weight.sum()) if weight.any() else 0.0, 0.05**2)
    remote = Surface(np.log(around), np.full(len(areas), spread + variance[mapped].mean()))
    return Surface(effect, variance).where(mapped, remote)


def region_totals(areas: pd.DataFrame, values: Floats) -> Floats:
    """The total of each area's region; zero for an area without one."""
    if "region" not in areas:
        return np.zeros(len(areas))
    totals = pd.Series(values).groupby(areas["region"].to_numpy()).transform("sum")
    return np.asarray(totals.fillna(0.0), dtype=float)
