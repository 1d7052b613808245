"""Intervals for the total payments of each zone and of the whole portfolio.

A run's totals for next year use all of the data, developed and trended but not capped.
"""

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.core.levels import positions_in, require_columns
from ratemaking_assets.core.zone_labels import zone_name
from ratemaking_assets.prediction_regions.compound import CompoundModel
from ratemaking_assets.prediction_regions.region import ordered_levels, outcomes, tails
from ratemaking_assets.prediction_regions.uncertainty import Shock

TOTAL = "(all)"
NO_ZONE = "(none)"


def next_year(rows: pd.DataFrame) -> pd.DataFrame:
    """The latest year's rows, renewed unchanged for the year after, without their claims.

    Args:
        rows: With a `year`.

    Returns:
        The renewed rows.
    """
    require_columns(rows, ["year"])
    latest = rows["year"].max()
    past = ["claim_count", "claim_amount", "costed_claims", "excess_amount"]
    return rows[rows["year"] == latest].drop(columns=past, errors="ignore").assign(year=latest + 1)


def payments_by_zone(
    model: CompoundModel, rows: pd.DataFrame, *, by: str | None = None, level: float = 0.95
) -> pd.DataFrame:
    """Predict each zone's total payments.

    Args:
        model: A fitted model.
        rows: Policies or cells, with the factors and `exposure`.
        by: The column of zones. Default: those of the model's zoning, whose relativities'
            uncertainty is then added.
        level: The probability that is to be covered.

    Returns:
        `zone, exposure, expected_claims, expected, lower, upper`, and `observed` where `rows` has
        outcomes. The last line, "(all)", is the whole portfolio.
    """
    whole = np.zeros(len(rows), dtype=np.int64)
    parts = [([TOTAL], whole, Shock())]
    zoning = model.zoning
    if by is not None:
        require_columns(rows, [by])
        parts.insert(0, (*_in_order(rows[by]), Shock()))
    elif zoning is not None:
        zone = zoning.zone_of(rows)
        numbers, codes = _in_order(zone)
        labels = [x if x == NO_ZONE else zone_name(int(x), zoning.labels) for x in numbers]
        variance = zoning.variance(zone.iloc[np.unique(codes, return_index=True)[1]])
        shock = Shock(size=variance) if zoning.target == "severity" else Shock(rate=variance)
        parts.insert(0, (labels, codes, shock))
    tables = []
    for labels, codes, shock in parts:
        payments = model.payments(rows, by=codes, shock=shock)
        lower, upper = (payments.quantile(p) for p in tails(level))
        table = pd.DataFrame(
            {
                "zone": labels,
                "exposure": payments.exposure,
                "expected_claims": payments.claims,
                "expected": payments.claims * payments.size,
                "lower": lower,
                "upper": upper,
            }
        )
        if "claim_amount" in rows:
            table["observed"] = np.bincount(codes, outcomes(rows)[2])
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _in_order(zone: pd.Series) -> tuple[list[str], Ints]:
    labels = ordered_levels(zone)
    position = positions_in(labels, zone, missing=len(labels))
    return [*labels, NO_ZONE] if zone.isna().any() else labels, position
