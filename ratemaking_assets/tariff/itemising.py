"""A policy's price taken apart, for `score --explain`."""

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.tariff.lookup import relativities
from ratemaking_assets.tariff.model import Basis
from ratemaking_assets.tariff.rating import Rated


def itemised(rated: Rated, rows: pd.DataFrame, by: Basis) -> dict[str, Floats]:
    """Columns whose product is each row's expected cost or, without amounts, its expected claims.

    They are `exposure_years`, `base_rate`, `relativity_FACTOR` for each table, and
    `territory_relativity`.
    """
    tariff = rated.tariff
    measure = "cost" if tariff.has_cost else "frequency"
    priced = np.isfinite(rated.factors[measure])
    columns = {
        "exposure_years": np.where(priced, numbers(rows, "exposure"), np.nan),
        "base_rate": np.full(len(rows), tariff.base_rate(measure, by)),
    }
    for table in tariff.tables:
        found, _ = relativities([table], rows, tariff.rules, [measure])
        columns[f"relativity_{table.name}"] = found[measure]
    if rated.placed and tariff.territory:
        relativity, severity = rated.placed.relativity[by], rated.placed.severity.get(by)
        columns["territory_relativity"] = tariff.territory.effect(relativity, measure, severity)
    return columns
