"""The table that lets a tariff's folder tell how each area came to its rate."""

from collections.abc import Mapping

import pandas as pd

from ratemaking_assets.evaluation.comparison import stacked
from ratemaking_assets.territory.smoothing import Smoothed


def experience_table(
    smoothed: Smoothed | None, by_peril: Mapping[str, Smoothed] | None
) -> pd.DataFrame | None:
    """A row for each map and area: its claims, and whose claims count in its relativity."""
    if by_peril:
        return stacked({name: _of_maps(own) for name, own in by_peril.items()}, "peril")
    return _of_maps(smoothed) if smoothed else None


def _of_maps(smoothed: Smoothed) -> pd.DataFrame:
    tables = []
    for one_map in filter(None, (smoothed, smoothed.severity)):
        areas = one_map.areas
        assert one_map.influence is not None
        table = areas[["area", "exposure", "actual", "expected"]].assign(
            smoothed=areas.get("frequency_relativity", areas["relativity"])
        )
        table.insert(0, "map", one_map.residuals.target)
        tables.append(table.join(one_map.influence.table(areas["area"]).round(4)))
    return pd.concat(tables, ignore_index=True)
