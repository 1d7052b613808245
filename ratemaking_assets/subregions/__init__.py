"""Risk levels for subregions from their regions' levels, by control variates.

The method is from Christiansen, Hirsch and Schmidt, "Prediction of regionalized car insurance
risks based on control variates".
"""

from ratemaking_assets.subregions.borders import blend_weights, border_pairs, border_steps
from ratemaking_assets.subregions.covariates import Covariates, build_covariates
from ratemaking_assets.subregions.forest import RegionalForest
from ratemaking_assets.subregions.levels import RegionalLevels, regional_levels
from ratemaking_assets.subregions.predictors import (
    class_cuts,
    combine,
    predict_subregions,
    risk_classes,
)
from ratemaking_assets.subregions.roads import road_totals
from ratemaking_assets.subregions.validation import compare_predictors, estimate_lambda

__all__ = [
    "Covariates",
    "RegionalForest",
    "RegionalLevels",
    "blend_weights",
    "border_pairs",
    "border_steps",
    "build_covariates",
    "class_cuts",
    "combine",
    "compare_predictors",
    "estimate_lambda",
    "predict_subregions",
    "regional_levels",
    "risk_classes",
    "road_totals",
]
