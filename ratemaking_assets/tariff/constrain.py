"""The admissible territory relativities that lie closest to the indicated ones.

With indicated relativities t and weights w (expected cost without territory), the result r
minimises Σ w (r - t)² / t, the second-order term of the Poisson deviance, subject to Σ w r = Σ w
and the constraints. What rounding leaves of the off-balance goes into the base rate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.tariff.constraints import ConflictError, Constraints, rebased
from ratemaking_assets.tariff.limits import Bound, Limits
from ratemaking_assets.tariff.optimum import balancing_scale, closest

NO_LOCATION = "max_step needs to know which areas adjoin, and they have no location."
_ROUNDS = 12


@dataclass(frozen=True)
class Constrained:
    """`areas`: relativity and held_by, then zone_relativity and zone_held_by for rating by zone.

    `zones`: relativity and held_by. `scale`: by basis, the factor on the relativities that no
    constraint holds, which pays for those that one does.
    """

    areas: pd.DataFrame
    zones: pd.DataFrame
    scale: dict[str, float]


@dataclass(frozen=True)
class _Solution:
    values: Floats  # by area
    wanted: Floats  # by area, had the limits on areas not held
    scale: float
    zone_values: Floats | None = None


def constrain(
    areas: pd.DataFrame, zones: pd.DataFrame, constraints: Constraints, *, pairs: Ints | None = None
) -> Constrained:
    """Apply `constraints`, or raise `ConflictError`.

    `areas` has area, zone, weight, indicated and, for caps on change, current (and zone_current, if
    that differs by zone); `zones` has zone and indicated. `pairs` has a row for each two positions
    in `areas` that adjoin. By zone, an area leaves its zone's relativity only where an override or
    a cap on change leaves no other way.
    """
    if constraints.max_step is not None and pairs is None:
        raise ConflictError(NO_LOCATION)
    pairs = np.empty((0, 2), dtype=np.int64) if pairs is None else pairs
    weight = areas["weight"].to_numpy(float) / areas["weight"].sum()
    indicated = constraints.weighted(areas["indicated"]).to_numpy(float)
    member = pd.Index(zones["zone"]).get_indexer(areas["zone"])
    zone_indicated = constraints.weighted(zones["indicated"]).to_numpy(float)

    optimum: list[tuple[Floats, float]] = []  # later rounds narrow the limits by a hair only

    def by_area(limits: Limits) -> _Solution:
        if not optimum:
            optimum.append(closest(indicated, weight, limits))
        best, scale = optimum[0]
        more = balancing_scale(lambda more: limits.clip(more * best), weight)
        return _Solution(limits.admit(more * best), more * scale * indicated, more * scale)

    def by_zone(limits: Limits) -> _Solution:
        def areas_at(scale: float) -> Floats:
            return limits.clip(of_zones.clip(scale * shape)[member])

        more = balancing_scale(areas_at, weight)
        values = of_zones.admit(more * shape)
        return _Solution(limits.clip(values[member]), values[member], more * zone_scale, values)

    area, of_areas = _settle(by_area, areas, weight, pairs, constraints)
    if "zone_current" in areas:
        areas = areas.assign(current=areas["zone_current"])
    of_zones = zone_limits(zones, member[pairs], constraints)
    shape, zone_scale = zone_indicated, 1.0
    if of_zones.steep(shape).any():
        zone_weight = np.bincount(member, weights=weight, minlength=len(zones)).astype(float)
        shape, zone_scale = closest(zone_indicated, zone_weight, of_zones)
    zone, exception_limits = _settle(by_zone, areas, weight, pairs, constraints)
    assert zone.zone_values is not None
    zone_held = of_zones.held_by(zone.zone_values, zone.scale * zone_indicated)
    return Constrained(
        areas=pd.DataFrame(
            {
                "relativity": area.values,
                "held_by": of_areas.held_by(area.values, area.wanted),
                "zone_relativity": zone.values,
                "zone_held_by": exception_limits.held_by(zone.values, zone.wanted),
            },
            index=areas.index,
        ),
        zones=pd.DataFrame({"relativity": zone.zone_values, "held_by": zone_held}, zones.index),
        scale={"area": area.scale, "zone": zone.scale},
    )


def _range(constraints: Constraints) -> list[Bound]:
    return [
        Bound("min_relativity", low=constraints.min_relativity or np.nan),
        Bound("max_relativity", high=constraints.max_relativity or np.nan),
    ]


def zone_limits(zones: pd.DataFrame, pairs: Ints, constraints: Constraints) -> Limits:
    """What `constraints` leave to `zones`, of which each of `pairs` of positions adjoin."""
    fixed = zones["zone"].map(dict(constraints.zone_overrides)).to_numpy(float)
    return Limits(
        [f"zone {zone}" for zone in zones["zone"]],
        [Bound("zone_overrides", fixed, fixed), *_range(constraints)],
        pairs=np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0),
        step=constraints.max_step,
        unit=constraints.rounding,
    )


def _change_range(
    areas: pd.DataFrame, weight: Floats, c: Constraints
) -> tuple[Floats | float, Floats | float]:
    """The least and the most that the caps on change allow of relativities that average 1."""
    current = rebased(areas["current"].to_numpy(float), weight) if c.caps_change else np.nan
    floor = current * (np.nan if c.max_decrease is None else 1 - c.max_decrease)
    return floor, current * (np.nan if c.max_increase is None else 1 + c.max_increase)


def area_limits(
    areas: pd.DataFrame,
    weight: Floats,
    pairs: Ints,
    constraints: Constraints,
    *,
    average: tuple[float, float],
) -> Limits:
    """What `constraints` leave to `areas`, for any average relativity in the range `average`."""
    c, names = constraints, [f"area {area}" for area in areas["area"].tolist()]
    own = areas["area"].isin(list(c.overrides)).to_numpy()
    by_area, by_zone = (np.where(rows, c.fixed(areas), np.nan) for rows in (own, ~own))
    bounds = [Bound("overrides", by_area, by_area), Bound("zone_overrides", by_zone, by_zone)]
    down, up = "max_decrease", "max_increase"
    if c.max_increase == c.max_decrease:
        down = up = "max_change"
    (floor, ceiling), (least, most) = _change_range(areas, weight, c), average
    caps = [Bound(down, low=floor * most), Bound(up, high=ceiling * least)]
    return Limits(
        names, [*bounds, *_range(c), *caps], pairs=pairs, step=c.max_step, unit=c.rounding
    )


def _settle(
    solve: Callable[[Limits], _Solution],
    areas: pd.DataFrame,
    weight: Floats,
    pairs: Ints,
    constraints: Constraints,
) -> tuple[_Solution, Limits]:
    """Solve until the caps on change hold with the off-balance that the solution itself needs.

    The caps are turned into bounds that are safe for any average relativity in a range. That
    range starts at 1, and widens to take in the average that rounding or overrides bring about.
    """
    c = constraints
    floor, ceiling = _change_range(areas, weight, c)
    least = most = mean = 1.0
    for attempt in range(_ROUNDS):
        try:
            limits = area_limits(areas, weight, pairs, c, average=(least, most))
        except ConflictError:
            if attempt:
                break
            raise
        solution = solve(limits)
        mean = float(weight @ solution.values)
        balanced = solution.values / mean
        if not ((balanced < floor * (1 - 1e-11)) | (balanced > ceiling * (1 + 1e-11))).any():
            return solution, limits
        margin = 1e-6 * 2**attempt
        least, most = min(least, mean - margin), max(most, mean + margin)
    raise ConflictError(
        f"{' and '.join(c.given())} conflict with the off-balance: they leave the average "
        f"relativity at {mean:.4f}, and restoring the total breaks the cap on change."
    )
