"""What a zone really pays, where a cap on change or an override holds areas off its relativity."""

import numpy as np
import pandas as pd

from ratemaking_assets.tariff.model import Territory

_RELATIVITIES = ("relativity", "frequency_relativity", "severity_relativity")


def off_their_zones(territory: Territory) -> pd.DataFrame:
    """The areas that, rated by zone, are not charged their zone's relativity."""
    areas = territory.areas
    usual = areas["zone"].map(territory.zones.set_index("zone")["relativity"])
    return areas[~np.isclose(areas["zone_relativity"], usual)]


def zones_as_charged(territory: Territory) -> pd.DataFrame:
    """`territory.zones`, with the average of what its areas pay as each zone's relativities.

    The relativity that is stored may be one that nobody pays, as every area can be held off it.
    `lowest` and `highest` are added: the range of what the zone's areas pay.
    """
    areas, zones = territory.areas, territory.zones.set_index("zone")
    zone = areas["zone"]
    # A zone without policies takes the plain average.
    weight = areas["weight"].where(areas["weight"].groupby(zone).transform("sum") > 0, 1.0)
    for name in (name for name in _RELATIVITIES if name in zones and f"zone_{name}" in areas):
        paid = (areas[f"zone_{name}"] * weight).groupby(zone).sum() / weight.groupby(zone).sum()
        zones[name] = paid.reindex(zones.index).fillna(zones[name])
    by_zone = areas.groupby("zone")["zone_relativity"]
    zones = zones.assign(lowest=by_zone.min(), highest=by_zone.max())
    if "held_by" in zones:  # a total of perils records none
        held = areas[areas["zone_held_by"] != ""].groupby("zone")["zone_held_by"]
        of_areas = held.agg(lambda keys: keys.mode().iloc[0]).reindex(zones.index, fill_value="")
        zones["held_by"] = zones["held_by"].where(zones["held_by"] != "", of_areas)
    return zones.reset_index()
