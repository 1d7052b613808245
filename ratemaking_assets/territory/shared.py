"""One set of zones for several perils, drawn on all their maps together, and what it costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from ratemaking_assets.core.arrays import Floats, Ints, group_means
from ratemaking_assets.territory.clusters import cluster
from ratemaking_assets.territory.contiguous import contiguous_zones
from ratemaking_assets.territory.cutting import Zoning, unmet_constraints
from ratemaking_assets.territory.given import rate_zones
from ratemaking_assets.territory.peril_maps import PerilMaps
from ratemaking_assets.territory.rules import RuledZoning
from ratemaking_assets.territory.smoothing import Smoothed
from ratemaking_assets.territory.zones import COUNTS, Zones

_ENOUGH = 0.95  # of the maps' variance: "auto" takes the fewest zones that keep this
_NEGLIGIBLE = 1e-4  # of that variance, along an axis
_MOST_MERGINGS, _AREAS_IN_ALL_MERGINGS = 12, 12_000  # a large map gets fewer starts


@dataclass(frozen=True)
class SharedZones:
    """Boundaries alone: `rated` gives a peril its relativities in them.

    Attributes:
        zone: Each area's, from 1. Drawn ones are numbered by rising total relativity.
        unmet: The constraints that could not hold.
        contiguous: Whether each zone was to be one piece of the map.
        sharing: Their `cost_of_sharing`, once that is measured.
    """

    zone: Ints
    unmet: tuple[str, ...] = ()
    contiguous: bool = False
    sharing: pd.DataFrame | None = None

    def rated(self, smoothed: Smoothed) -> Zones:
        """The zones of the peril whose map is `smoothed`."""
        zones = rate_zones(smoothed, self.zone, own_claims=False)
        return replace(zones, contiguous=self.contiguous, unmet=self.unmet)


def share_zones(
    maps: PerilMaps, zoning: Zoning, *, zones: int | Literal["auto"] = 20, seed: int = 0
) -> SharedZones:
    """Draw the zones on the maps' `points`, by weighted k-means or, if contiguous, Ward's merging.

    Args:
        maps: The perils' maps, and who holds their covers.
        zoning: The constraints, on the exposure of all policies. Bands of equal exposure are cut
            from the total's map.
        zones: How many. The constraints come before it.
        seed: For the starts of k-means.
    """
    exposure = zoning.exposure
    points = _on_main_axes(maps.points, exposure)
    variance = exposure @ (points**2).sum(axis=1)
    for count in COUNTS if zones == "auto" else [zones]:
        if zoning.banding == "equal_exposure" and zoning.graph is None:
            (zone,) = zoning.draw(maps.total, [count])
        else:
            zone = _on_all_maps(points, zoning, count, seed)
        between = exposure @ (group_means(zone, points, exposure)[zone] ** 2).sum(axis=1)
        if between >= _ENOUGH * variance:
            break
    zone = np.argsort(np.argsort(zoning.means(maps.total, zone), kind="stable"))[zone]
    wanted = int(zone.max()) + 1 if zones == "auto" else zones
    unmet = unmet_constraints(zoning, wanted, zone, maps.relativities.index.to_series())
    return SharedZones(zone + 1, unmet, zoning.graph is not None)


def cost_of_sharing(maps: PerilMaps, zoning: Zoning, zone: Ints) -> pd.DataFrame:
    """What the shared `zone`, from 1, keeps of rating by area, beside two other ways to zone.

    Returns:
        `peril, share_of_cost, spread, kept_shared, kept_separate, kept_by_total`, with a last row
        for each policy's total. `spread` is the root mean square over policies of their areas' log
        relativities. The others are the parts of its square that zones keep: these, as many drawn
        under the same `zoning` for each peril alone, and as many cut from the total's map.
    """
    count, perils = [int(zone.max())], list(maps.relativities)
    # Scaled to the whole book, so that a minimum exposure is the same share for every peril.
    scaled = maps.of_perils * (zoning.exposure.sum() / maps.of_perils.sum(axis=0))
    separate = [
        replace(zoning, exposure=exposure).draw(np.log(own), count)[0] if np.ptp(own) else zone - 1
        for own, exposure in zip(maps.values.T, scaled.T, strict=True)
    ]
    return pd.DataFrame(
        {
            "peril": [*perils, "total"],
            "share_of_cost": [*maps.shares, 1.0],
            "spread": np.sqrt(maps.errors(np.ones_like(maps.values))),
            "kept_shared": maps.kept([zone - 1] * len(perils)),
            "kept_separate": maps.kept(separate),
            "kept_by_total": maps.kept(zoning.draw(maps.total, count) * len(perils)),
        }
    )


def _on_main_axes(points: Floats, exposure: Floats) -> Floats:
    """The `points` centred and turned, without the axes on which they hardly differ.

    There may be dozens of packages, but they move together, and zoning is quicker on a few axes.
    """
    centred = (points - np.average(points, axis=0, weights=exposure)).round(12)
    variances, axes = np.linalg.eigh((centred.T * exposure) @ centred)
    return np.asarray(centred @ axes[:, variances >= _NEGLIGIBLE * variances.sum()])


def _on_all_maps(values: Floats, zoning: Zoning, count: int, seed: int) -> Ints:
    def cut(
        values: Floats,
        exposure: Floats,
        graph: sparse.csr_array | None,
        counts: Sequence[int],
        floor: float,
    ) -> list[Ints]:
        if graph is not None:
            starts = int(np.clip(_AREAS_IN_ALL_MERGINGS // len(values), 1, _MOST_MERGINGS))
            return contiguous_zones(
                values, exposure, graph, counts, min_exposure=floor, starts=starts
            )
        return [cluster(values, exposure, n, min_exposure=floor, seed=seed) for n in counts]

    exposure, graph, floor = zoning.exposure, zoning.graph, zoning.min_exposure
    if zoning.rules is None:
        return cut(values, exposure, graph, [count], floor)[0]
    return RuledZoning(zoning.rules, values, exposure, graph, floor).zones(cut, count)
