"""One set of zones for several perils, drawn on all their maps together.

The zones keep Σ w(area) Σ s(peril) (log relativity - its zone's mean)² low, with w the area's
exposure and s the peril's share of the cost. So theft's towns and glass's countryside stay apart,
though their total may be the same.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from ratemaking_assets.core.arrays import Floats, Ints, group_means
from ratemaking_assets.territory.bands import Banding
from ratemaking_assets.territory.clusters import cluster
from ratemaking_assets.territory.contiguous import contiguous_zones
from ratemaking_assets.territory.cutting import Zoning, unmet_constraints
from ratemaking_assets.territory.given import rate_zones
from ratemaking_assets.territory.rules import RuledZoning, ZoneRules
from ratemaking_assets.territory.smoothing import Smoothed
from ratemaking_assets.territory.zones import COUNTS, Zones

_ENOUGH = 0.95  # of the maps' variance: "auto" takes the fewest zones that keep this


@dataclass(frozen=True)
class SharedZones:
    """Boundaries alone: `rated` gives a peril its relativities in them.

    Attributes:
        zone: Each area's, from 1 by rising total relativity.
        sharing: `peril, share_of_cost, spread, kept_shared, kept_separate, kept_by_total`, and a
            last row for all perils. `spread` is the standard deviation of the log relativities by
            area. The others are the parts of their variance that lie between zones: these, as many
            drawn for each peril alone, and as many cut from the total's map.
        unmet: The constraints that could not hold.
        contiguous: Whether each zone was to be one piece of the map.
    """

    zone: Ints
    sharing: pd.DataFrame
    unmet: tuple[str, ...]
    contiguous: bool

    def rated(self, smoothed: Smoothed) -> Zones:
        """The zones of the peril whose map is `smoothed`."""
        found = rate_zones(smoothed, self.zone, own_claims=False)
        return replace(found, contiguous=self.contiguous, unmet=self.unmet)


def share_zones(
    relativities: pd.DataFrame,
    exposure: Floats,
    shares: Mapping[str, float],
    *,
    zones: int | Literal["auto"] = 20,
    banding: Banding = "optimal",
    contiguous: sparse.csr_array | None = None,
    min_exposure: float = 0.0,
    rules: ZoneRules | None = None,
    seed: int = 0,
) -> SharedZones:
    """Draw the zones by weighted k-means or, if contiguous, by Ward's merging.

    Args:
        relativities: The smoothed ones, with a row for each area code and a column for each peril.
        exposure: Each area's, of all policies.
        shares: Each peril's share of the cost.
        zones: How many. Contiguity, `min_exposure` and the `rules` come before it.
        banding: "equal_exposure" cuts such bands of the total's map in place of k-means.
        contiguous: The areas' `adjacency`, for zones that are each one piece.
        min_exposure: Of a zone.
        rules: Any further ones.
        seed: For the starts of k-means.
    """
    share = np.array([shares[name] for name in relativities])
    effects = np.log(relativities.to_numpy(float))
    total = np.log(np.exp(effects) @ share / share.sum())
    zoning = Zoning(exposure, banding, contiguous, min_exposure, rules)

    def kept(values: Floats, zone: Ints) -> Floats:
        return _variance(group_means(zone, values, exposure)[zone], exposure)

    variance = _variance(effects, exposure)
    for count in COUNTS if zones == "auto" else [zones]:
        if banding == "equal_exposure" and contiguous is None:
            (zone,) = zoning.draw(total, [count])
        else:
            zone = _on_all_maps(effects * np.sqrt(share), zoning, count, seed)
        if kept(effects, zone) @ share >= _ENOUGH * variance @ share:
            break
    size = int(zone.max()) + 1
    zone = np.argsort(np.argsort(zoning.means(total, zone), kind="stable"))[zone]

    separate = [kept(own[:, None], zoning.draw(own, [size])[0])[0] for own in effects.T]
    between = {
        "kept_shared": kept(effects, zone),
        "kept_separate": np.array(separate),
        "kept_by_total": kept(effects, zoning.draw(total, [size])[0]),
    }
    wanted = size if zones == "auto" else zones
    unmet = unmet_constraints(zoning, wanted, zone, relativities.index.to_series())
    sharing = _sharing(list(relativities), share, variance, between)
    return SharedZones(zone + 1, sharing, unmet, contiguous is not None)


def _on_all_maps(values: Floats, zoning: Zoning, count: int, seed: int) -> Ints:
    def cut(
        values: Floats,
        exposure: Floats,
        graph: sparse.csr_array | None,
        counts: Sequence[int],
        floor: float,
    ) -> list[Ints]:
        if graph is not None:
            return contiguous_zones(values, exposure, graph, counts, min_exposure=floor)
        return [cluster(values, exposure, n, min_exposure=floor, seed=seed) for n in counts]

    exposure, graph, floor = zoning.exposure, zoning.graph, zoning.min_exposure
    if zoning.rules is None:
        return cut(values, exposure, graph, [count], floor)[0]
    return RuledZoning(zoning.rules, values, exposure, graph, floor).zones(cut, count)


def _variance(values: Floats, exposure: Floats) -> Floats:
    """Of each column."""
    centred = values - np.average(values, axis=0, weights=exposure)
    return np.asarray(np.average(centred**2, axis=0, weights=exposure))


def _sharing(
    perils: list[str], share: Floats, variance: Floats, between: Mapping[str, Floats]
) -> pd.DataFrame:
    def with_total(values: Floats) -> pd.Series:
        return pd.Series([*values, values @ share / share.sum()])

    whole = with_total(variance)
    table = pd.DataFrame({"peril": [*perils, "total"], "share_of_cost": [*share, share.sum()]})
    table["spread"] = np.sqrt(whole)
    for name, kept in between.items():  # a flat map loses nothing
        table[name] = (with_total(kept) / whole).where(whole > 1e-18, 1.0)
    return table
