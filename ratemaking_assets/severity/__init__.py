"""Claim severity: a GAM, the GLM banded from it and random forests, after Staudt and Wagner."""

from ratemaking_assets.severity.comparison import measure
from ratemaking_assets.severity.distributions import fit_distributions
from ratemaking_assets.severity.forest import ForestShape, SeverityForest
from ratemaking_assets.severity.regression import BandedGLM, LogGAM
from ratemaking_assets.severity.smearing import smear
from ratemaking_assets.severity.tuning import ForestGrid, tune_forest

__all__ = [
    "BandedGLM",
    "ForestGrid",
    "ForestShape",
    "LogGAM",
    "SeverityForest",
    "fit_distributions",
    "measure",
    "smear",
    "tune_forest",
]
