"""A policy's price taken apart, for `score --explain`."""

import numpy as np
import pandas as pd

from ratemaking_assets.columns import of_peril
from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.tariff.lookup import relativities
from ratemaking_assets.tariff.model import Basis
from ratemaking_assets.tariff.rating import Rated


def itemised(rated: Rated, rows: pd.DataFrame, by: Basis) -> dict[str, Floats]:
    """Columns whose product is each row's expected cost or, without amounts, its expected claims.

    They are `exposure_years`, `base_rate`, `relativity_FACTOR` for each table, and
    `territory_relativity`. With perils each has its own, which end in `_NAME`.
    """
    if not rated.perils:
        everyone = np.ones(len(rows), dtype=bool)
        return _of_cover(rated, rows, numbers(rows, "exposure"), everyone, by)
    columns: dict[str, Floats] = {}
    for name, own in rated.perils.items():
        exposure = numbers(rows, of_peril("exposure", name))
        for column, values in _of_cover(own, rows, exposure, exposure != 0, by).items():
            label = f"{column}_{name}"
            while label in columns:  # "a_b" of the peril "c", and "a" of the peril "b_c"
                label += "_"
            columns[label] = values
    return columns


def _of_cover(
    rated: Rated, rows: pd.DataFrame, exposure: Floats, holds: Bools, by: Basis
) -> dict[str, Floats]:
    """Rows that do not hold the cover need not have its factors, and get 1 for each."""
    tariff, held = rated.tariff, rows if holds.all() else rows[holds]
    measure = "cost" if tariff.has_cost else "frequency"
    columns = {
        "exposure_years": np.where(np.isfinite(rated.factors[measure]), exposure, np.nan),
        "base_rate": np.full(len(rows), tariff.base_rate(measure, by)),
    }
    for table in tariff.tables:
        columns[f"relativity_{table.name}"] = relativity = np.ones(len(rows))
        relativity[holds] = relativities([table], held, tariff.rules, [measure])[0][measure]
    if rated.placed and tariff.territory:
        of_cost, severity = rated.placed.relativity[by], rated.placed.severity.get(by)
        columns["territory_relativity"] = tariff.territory.effect(of_cost, measure, severity)
    return columns
