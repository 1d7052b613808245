"""Multiplying out a tariff for rows in canonical form."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.tariff.lookup import Notes, relativities
from ratemaking_assets.tariff.model import Basis, Layout, Tariff
from ratemaking_assets.tariff.placing import Placed, place


@dataclass(frozen=True)
class Rated:
    """`factors` holds exposure × the factors' relativities, for each of the tariff's measures."""

    tariff: Tariff
    factors: dict[str, Floats]
    placed: Placed | None
    notes: Notes

    def expected(self, measure: str, by: Basis) -> Floats:
        """Each row's expected claims, for the `measure` "frequency", or its expected "cost"."""
        expected = self.tariff.base_rate(measure, by) * self.factors[measure]
        territory = self.tariff.territory
        if self.placed and territory:
            severity = self.placed.severity.get(by)
            expected *= territory.effect(self.placed.relativity[by], measure, severity)
        return expected


def rate(tariff: Tariff, rows: pd.DataFrame, *, layout: Layout | None = None) -> Rated:
    """Rate `rows`, whose exposure is in years. `layout` is for area codes as a user writes them."""
    factors, notes = relativities(tariff.tables, rows, tariff.rules, tariff.measures)
    exposure = rows["exposure"].to_numpy(dtype=float, na_value=np.nan)
    usable = np.isfinite(exposure) & (exposure >= 0)
    if not usable.all():
        notes["exposure missing or negative: not rated"] = ~usable
        exposure = np.where(usable, exposure, np.nan)
    for product in factors.values():
        product *= exposure
    placed = None
    if tariff.territory:
        reach = tariff.rules.neighbour_km
        placed = place(tariff.territory, rows, layout or Layout(), reach_km=reach)
        notes = placed.notes | notes
    return Rated(tariff, factors, placed, notes)
