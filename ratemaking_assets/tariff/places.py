"""What readers call a tariff's areas and zones."""

import pandas as pd

from ratemaking_assets.core.zone_labels import zone_name
from ratemaking_assets.tariff.model import Territory


def place_names(areas: pd.DataFrame) -> pd.Series:
    """Each area's code, with its place name where it has one.

    >>> place_names(pd.DataFrame({"area": ["1000", "1001"], "name": ["Brussels", None]})).tolist()
    ['1000 Brussels', '1001']
    """
    codes = areas["area"].astype("str")
    return (codes + " " + areas["name"].astype("str")).fillna(codes) if "name" in areas else codes


def zone_names(territory: Territory) -> dict[int, str]:
    """Each zone's name, by its number."""
    return {zone: zone_name(zone, territory.labels) for zone in territory.zones["zone"].tolist()}
