"""Generalised linear and additive models on rating factors."""

from ratemaking_assets.columns import Factors
from ratemaking_assets.glm.model import GLM
from ratemaking_assets.glm.standardise import Standardised, one_way, standardise

__all__ = ["GLM", "Factors", "Standardised", "one_way", "standardise"]
