"""The indication on the tariff's scale.

The maps average 1 over the claims as they weigh them, where older years and large rows count for
less. The tariff averages 1 over the expected cost that it is balanced on. The two differ by one
factor, which is large only where the book has moved across the map.
"""

from dataclasses import replace

import pandas as pd

from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.territory.zones import Zones

_SCALED = ("relativity", "lower", "upper", "frequency_relativity", "held_out_ratio")


def rescaling(zones: Zones, tariff: Tariff | None) -> float:
    """What `tariff` multiplies the relativities of `zones` by, before any constraint."""
    if tariff is None or tariff.territory is None:
        return 1.0
    return _factor(zones.zones, tariff.territory.zones)


def on_tariff_scale(zones: Zones, tariff: Tariff | None) -> Zones:
    """`zones` with the relativities and limits that `tariff` calls indicated."""
    if tariff is None or tariff.territory is None:
        return zones
    of_zones, of_areas = rescaling(zones, tariff), _factor(zones.areas, tariff.territory.areas)
    areas = _scaled(zones.areas, of_areas)
    areas["zone_relativity"] *= of_zones
    return replace(zones, areas=areas, zones=_scaled(zones.zones, of_zones))


def _factor(fitted: pd.DataFrame, published: pd.DataFrame) -> float:
    return float(published["indicated"].max() / fitted["relativity"].max())


def _scaled(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    return table.assign(**{name: table[name] * factor for name in _SCALED if name in table})
