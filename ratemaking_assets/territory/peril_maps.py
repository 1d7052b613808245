"""Several perils' maps, as the policies that hold their covers feel them.

A policy is charged the sum over its covers, so the perils' errors add up or cancel within its
package, and a peril that few hold matters to those few alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ratemaking_assets.columns import of_peril
from ratemaking_assets.core.arrays import Bools, Floats, Ints, group_means, totals
from ratemaking_assets.core.locations import area_positions
from ratemaking_assets.territory.experience import divide

# The weight of the perils' own errors beside the total's. With none, perils that cancel in every
# policy would lose their maps; with this much, the total gives up about half a point of its gain.
OWN_WEIGHT = 0.1
_MOST_PACKAGES = 32  # the last of them pools all rarer ones


@dataclass(frozen=True)
class PerilMaps:
    """The maps and the book that they rate. Arrays have a row for each area, unless said otherwise.

    Attributes:
        relativities: The smoothed ones, by area code and peril. Each peril's average 1.
        shares: Each peril's share of the cost.
        exposure: Of all policies.
        of_perils: The exposure of each peril.
        of_packages: The exposure of each package of covers.
        mix: In a row for each package, the perils' shares of its cost before territory.
    """

    relativities: pd.DataFrame
    shares: Floats
    exposure: Floats
    of_perils: Floats
    of_packages: Floats
    mix: Floats

    @classmethod
    def of(
        cls, relativities: pd.DataFrame, policies: pd.DataFrame, costs: Mapping[str, float]
    ) -> "PerilMaps":
        """Find the packages in a book.

        Args:
            relativities: A row for each area code, and a column for each peril with a map.
            policies: The total's canonical rows, which have each peril's exposure.
            costs: Each peril's, in any unit. One without a map is flat.
        """
        maps = relativities.reindex(columns=list(costs), fill_value=1.0)
        at, size = area_positions(policies, maps.index.to_series()), len(maps)
        years = policies["exposure"].to_numpy(float)
        exposure = totals(at, years, size)
        covers = policies[[of_peril("exposure", name) for name in costs]].to_numpy(float)
        of_perils = np.column_stack([totals(at, own, size) for own in covers.T])
        # A cover that was first sold after these years has a map from its own rows.
        of_perils = np.where(of_perils.any(axis=0), of_perils, exposure[:, None])

        shares = np.array(list(costs.values())) / sum(costs.values())
        cost = covers * (shares / of_perils.sum(axis=0))
        paying = cost.any(axis=1)
        package = _packages(cost[paying] > 0, years[paying])
        count = int(package.max()) + 1
        of_packages = totals(at[paying] * count + package, years[paying], size * count)
        mix = np.column_stack([totals(package, own) for own in cost[paying].T])
        return cls(
            maps / np.average(maps, axis=0, weights=of_perils),
            shares,
            exposure,
            of_perils,
            of_packages.reshape(size, count),
            mix / mix.sum(axis=1, keepdims=True),
        )

    @cached_property
    def values(self) -> Floats:
        return np.asarray(self.relativities.to_numpy(float))

    @property
    def total(self) -> Floats:
        """The log relativities at the book's mix of perils."""
        return np.asarray(np.log(self.values @ self.shares))

    @cached_property
    def points(self) -> Floats:
        """The areas, placed so that a squared distance is the cost of rating one as the other.

        That is the mean over policies of the squared gap in the log of their total, and at
        `OWN_WEIGHT` the same over the perils by their shares of the cost.
        """
        held = self.of_packages.sum(axis=0) / self.of_packages.sum()
        in_total = np.log(self.values @ self.mix.T) * np.sqrt((1 - OWN_WEIGHT) * held)
        alone = np.log(self.values) * np.sqrt(OWN_WEIGHT * self.shares)
        return np.hstack([in_total, alone])

    def charged(self, zones: list[Ints]) -> Floats:
        """The relativities when each peril is rated at the means of its own of the `zones`."""
        weights = self.of_perils + 1e-12 * self.of_perils.mean(axis=0)  # for a zone without any
        by_peril = zip(zones, self.values.T, weights.T, strict=True)
        return np.column_stack([group_means(zone, x, weight)[zone] for zone, x, weight in by_peril])

    def errors(self, charged: Floats) -> Floats:
        """The mean over policies of log(`charged` / by area)²: of each peril, then of the total."""
        alone = np.log(charged / self.values) ** 2
        in_total = np.log((charged @ self.mix.T) / (self.values @ self.mix.T)) ** 2
        of_perils = np.average(alone, axis=0, weights=self.of_perils)
        return np.append(of_perils, np.average(in_total, weights=self.of_packages))

    def kept(self, zones: list[Ints]) -> Floats:
        """The part of the `errors` of no territory that `zones` remove. A flat map loses none."""
        flat = self.errors(np.ones_like(self.values))
        return 1 - divide(self.errors(self.charged(zones)), np.where(flat > 1e-18, flat, 0.0))


def _packages(holds: Bools, exposure: Floats) -> Ints:
    """Each policy's package, from 0 for the commonest. `holds` has a column for each cover."""
    package = pd.DataFrame(holds).groupby(list(range(holds.shape[1]))).ngroup().to_numpy()
    rank = np.argsort(np.argsort(-totals(package, exposure), kind="stable"))
    return np.asarray(np.minimum(rank, _MOST_PACKAGES - 1)[package])
