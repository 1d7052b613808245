"""Prediction regions for claim rate and claim size, and intervals for payments."""

from ratemaking_assets.prediction_regions.cells import Cells, rating_cells
from ratemaking_assets.prediction_regions.compound import CompoundModel
from ratemaking_assets.prediction_regions.conditional import PowerNormalModel
from ratemaking_assets.prediction_regions.multivariate import MultivariatePowerNormal
from ratemaking_assets.prediction_regions.power_normal import PowerNormal
from ratemaking_assets.prediction_regions.region import Region
from ratemaking_assets.prediction_regions.scoring import coverage, interval_score
from ratemaking_assets.prediction_regions.zone_totals import next_year, payments_by_zone
from ratemaking_assets.prediction_regions.zoning import Zoning

__all__ = [
    "Cells",
    "CompoundModel",
    "MultivariatePowerNormal",
    "PowerNormal",
    "PowerNormalModel",
    "Region",
    "Zoning",
    "coverage",
    "interval_score",
    "next_year",
    "payments_by_zone",
    "rating_cells",
]
