"""Cutting a map into zones, and saying which of their constraints could not hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.territory.bands import Banding, band
from ratemaking_assets.territory.contiguous import contiguous_zones, separate_parts
from ratemaking_assets.territory.rules import RuledZoning, ZoneRules


@dataclass(frozen=True)
class Zoning:
    """How zones are to be cut, from any map of the areas."""

    exposure: Floats
    banding: Banding
    graph: sparse.csr_array | None
    min_exposure: float
    rules: ZoneRules | None = None

    def draw(self, effect: Floats, counts: Sequence[int], *, quick: bool = False) -> list[Ints]:
        """For each count, the zone of every area, from 0 by rising mean."""

        def cut(
            values: Floats,
            exposure: Floats,
            graph: sparse.csr_array | None,
            counts: Sequence[int],
            floor: float,
        ) -> list[Ints]:
            if graph is None:
                return [
                    band(values, exposure, count, method=self.banding, min_exposure=floor)
                    for count in counts
                ]
            return contiguous_zones(
                values, exposure, graph, counts, min_exposure=floor, quick=quick
            )

        if self.rules is None:
            drawn = cut(effect, self.exposure, self.graph, counts, self.min_exposure)
        else:
            ruled = RuledZoning(self.rules, effect, self.exposure, self.graph, self.min_exposure)
            drawn = [ruled.zones(cut, count, quick=quick) for count in counts]
        return [np.argsort(np.argsort(self.means(effect, zone)))[zone] for zone in drawn]

    def parts(self, graph: sparse.csr_array) -> tuple[int, Bools]:
        """How many separate parts of the map take a zone, and the areas in the smaller parts."""
        placed = np.ones(len(self.exposure), dtype=bool)
        if self.rules and self.rules.placed is not None:
            placed = self.rules.placed
        on_map = graph[placed][:, placed]
        part, alone = separate_parts(self.exposure[placed], on_map, self.min_exposure)
        stranded = np.zeros(len(placed), dtype=bool)
        stranded[placed] = ~alone[part]
        return int(alone.sum()), stranded

    def means(self, effect: Floats, zone: Ints) -> Floats:
        """The log of each zone's mean relativity, weighted by exposure."""
        totals = np.bincount(zone, self.exposure * np.exp(effect))
        return np.log(totals / np.bincount(zone, self.exposure))


def unmet_constraints(zoning: Zoning, wanted: int, zone: Ints, areas: pd.Series) -> tuple[str, ...]:
    """A sentence for each constraint that `zone`, from 0 for each of the `areas`, does not meet."""
    unmet = (*_unmet(zoning, wanted, int(zone.max()) + 1), *_stranded(zoning, areas))
    return (*unmet, *(zoning.rules.unmet(zone) if zoning.rules else ()))


def _unmet(zoning: Zoning, wanted: int, drawn: int) -> tuple[str, ...]:
    floor, total = zoning.min_exposure, float(zoning.exposure.sum())
    exposed = int((zoning.exposure > 0).sum())
    if total < floor * (1 - 1e-9):
        return (
            f"The minimum exposure of {floor:,.6g} cannot hold: all areas together have "
            f"{total:,.6g}. There is one zone. Lower territory.min_exposure.",
        )
    if drawn == wanted:
        return ()
    remedy = "Lower territory.zones or the minimum exposure."
    if drawn > wanted:
        reason = "each separate part of the map needs a zone"
        remedy = "Raise territory.zones or territory.bridge_km."
    elif wanted * floor > total * (1 + 1e-9):
        reason = f"they need {floor:,.6g} of exposure each, and there is {total:,.6g} in all"
    elif wanted > exposed:
        reason, remedy = f"only {exposed:,} area(s) have exposure", "Lower territory.zones."
    elif zoning.rules is not None:
        reason = "no cut into so many was found that meets the rules"
        remedy = "Lower territory.zones, or relax a minimum, max_zones_in or enclaves."
    elif floor > 0:
        shape = "bands" if zoning.graph is None else "contiguous zones"
        reason = f"no cut into so many {shape}, each with an exposure of {floor:,.6g}, was found"
    else:
        reason, remedy = "the areas have too few distinct relativities", "Lower territory.zones."
    return (f"The count of {wanted} zones cannot hold, and {drawn} were drawn: {reason}. {remedy}",)


def _stranded(zoning: Zoning, areas: pd.Series) -> tuple[str, ...]:
    """A warning of the areas with exposure that are not connected to the rest of their zone."""
    if zoning.graph is None:
        return ()
    stranded = areas[zoning.parts(zoning.graph)[1] & (zoning.exposure > 0)].tolist()
    if not stranded:
        return ()
    return (
        f"{len(stranded):,} area(s), such as {stranded[0]}, lie in parts of the map with too "
        "little exposure for a zone of their own. Each such part joined the zone most like it.",
    )
