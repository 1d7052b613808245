"""What a pricing committee may ask of territory relativities, and a check of the result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats, Ints

TOLERANCE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Limits on territory relativities, which average 1 over the book.

    Attributes:
        max_increase: The most that an area's premium may rise against the current tariff, with both
            tariffs balanced to the same total.
        max_decrease: The most that it may fall, likewise.
        max_step: The limit of dearer / cheaper - 1 for adjoining areas.
        min_relativity: The lowest relativity.
        max_relativity: The highest.
        territory_weight: Draws the indicated relativities towards 1 before any limit applies.
        rounding: The step to which relativities are rounded.
        overrides: Fixed relativities by area code. They go before those of the area's zone.
        zone_overrides: Fixed relativities by zone.
    """

    max_increase: float | None = None
    max_decrease: float | None = None
    max_step: float | None = None
    min_relativity: float | None = None
    max_relativity: float | None = None
    territory_weight: float | None = None
    rounding: float | None = None
    overrides: Mapping[str, float] = field(default_factory=dict)
    zone_overrides: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def stored(cls, given: Mapping[str, Any]) -> Self:
        """The inverse of `given`, also once JSON has made text of the zones' numbers.

        Args:
            given: The constraints that are set, by name.

        Returns:
            The constraints.
        """
        by_zone = {int(zone): x for zone, x in given.get("zone_overrides", {}).items()}
        return cls(**{**given, "zone_overrides": by_zone})

    def given(self) -> dict[str, object]:
        """The constraints that are set, by name."""
        return {key: value for key, value in vars(self).items() if value not in (None, {})}

    @property
    def caps_change(self) -> bool:
        """Whether it limits the change from the current tariff."""
        return self.max_increase is not None or self.max_decrease is not None

    def weighted(self, indicated: pd.Series) -> pd.Series:
        """Apply `territory_weight`.

        Args:
            indicated: Relativities.

        Returns:
            weight × `indicated` + (1 - weight) × 1.
        """
        weight = self.territory_weight
        return indicated if weight is None else weight * indicated + (1 - weight)

    def fixed(self, areas: pd.DataFrame) -> Floats:
        """Look up the overrides.

        Args:
            areas: `area` and `zone`.

        Returns:
            Each row's override, or NaN.
        """
        own = areas["area"].map(dict(self.overrides)).astype(float)
        return np.asarray(own.fillna(areas["zone"].map(dict(self.zone_overrides))), dtype=float)


class ConflictError(ValueError):
    """No tariff meets all of the constraints. The message names those that collide, and where."""


def change(relativity: Floats, current: Floats, weight: Floats) -> Floats:
    """Each area's change of premium, with both sets of relativities balanced to one total.

    An area that the current tariff lacks (NaN) counts as average there, and has no change.

    >>> change(np.array([1.0, 3.0]), np.array([100.0, 100.0]), np.array([1.0, 1.0]))
    array([-0.5,  0.5])
    """
    new = relativity / np.average(relativity, weights=weight)
    return np.asarray(new / rebased(current, weight) - 1)


def rebased(relativity: Floats, weight: Floats) -> Floats:
    """`relativity` scaled so that the known values average 1."""
    known = ~np.isnan(relativity)
    return np.asarray(relativity / np.average(relativity[known], weights=weight[known]))


def breaches(
    constraints: Constraints, areas: pd.DataFrame, relativity: Floats, pairs: Ints | None
) -> list[str]:
    """A sentence for each constraint that `relativity` breaks.

    `areas` has area, zone, weight and, for caps on change, current; `pairs` has a row for each two
    positions in it that adjoin. This shares nothing with the solver, whose work it checks.
    """
    c, codes = constraints, areas["area"].to_numpy()
    broken: dict[str, Bools] = {}
    if c.min_relativity is not None:
        broken["min_relativity"] = relativity < c.min_relativity - TOLERANCE
    if c.max_relativity is not None:
        broken["max_relativity"] = relativity > c.max_relativity + TOLERANCE
    if c.rounding is not None:
        nearest = np.round(relativity / c.rounding) * c.rounding
        broken["rounding"] = np.abs(relativity - nearest) > TOLERANCE
    broken["overrides"] = np.abs(relativity - c.fixed(areas)) > TOLERANCE
    if c.caps_change:
        moved = change(relativity, areas["current"].to_numpy(), areas["weight"].to_numpy())
        if c.max_increase is not None:
            broken["max_increase"] = moved > c.max_increase + TOLERANCE
        if c.max_decrease is not None:
            broken["max_decrease"] = -moved > c.max_decrease + TOLERANCE
    if c.max_step is not None and pairs is not None:
        steep = pairs[steps(relativity, pairs) > c.max_step + TOLERANCE]
        broken["max_step"] = np.isin(np.arange(len(areas)), steep)
    return [
        f"{key} is broken in {where.sum():,} of the areas, such as {codes[where.argmax()]}"
        for key, where in broken.items()
        if where.any()
    ]


def steps(relativity: Floats, pairs: Ints) -> Floats:
    """Dearer / cheaper - 1 for each pair of positions."""
    ends = relativity[pairs]
    return np.asarray(ends.max(axis=1) / ends.min(axis=1) - 1)
