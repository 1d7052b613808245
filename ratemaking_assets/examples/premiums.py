"""What the fictional insurer charges: a tariff that is cruder than the truth."""

from datetime import date

import numpy as np
import pandas as pd

from ratemaking_assets.premium.formula import Loads
from ratemaking_assets.premium.on_level import on_level_factors

# The demo's study states the same changes and loads.
RATE_CHANGES = {date(2022, 7, 1): 0.03, date(2023, 7, 1): 0.04}
_LOADS = Loads(fixed_expense=25, variable_expense=0.15, profit=0.05)
_BASE_COST = 194.0


def earned_premium(rows: pd.DataFrame, current: pd.DataFrame) -> pd.Series:
    """Each policy row's premium. It ignores fuel and the vehicle's age, and undercharges the young.

    Args:
        rows: `year`, `exposure`, `postcode` and the simulator's factors.
        current: `area, relativity`: the territory of the tariff in force.
    """
    relativity = (
        rows["postcode"].astype("str").map(current.set_index("area")["relativity"]).fillna(1.0)
        * np.select([rows["driver_age"] < 25, rows["driver_age"] < 35], [1.6, 1.2], 1.0)
        * np.select([rows["cover"] == "full", rows["cover"] == "extended"], [1.6, 1.15], 1.0)
        * np.where(rows["use"] == "business", 1.15, 1.0)
        * (rows["power"] / 75) ** 0.6
        * 0.96 ** rows["bonus"]
    )
    exposure = rows["exposure"].to_numpy(float)
    today = _LOADS.technical_premium(_BASE_COST * relativity.to_numpy(float) * exposure, exposure)
    return (today / rows["year"].map(on_level_factors(rows["year"].unique(), RATE_CHANGES))).round(
        2
    )
