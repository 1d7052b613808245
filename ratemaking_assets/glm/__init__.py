"""Generalised linear and additive models on rating factors."""

from ratemaking_assets.columns import Factors
from ratemaking_assets.glm.banding import gam_bands, natural_breaks
from ratemaking_assets.glm.credible import CredibleGLM
from ratemaking_assets.glm.gam import GAM
from ratemaking_assets.glm.model import GLM
from ratemaking_assets.glm.standardise import Standardised, one_way, standardise

__all__ = [
    "GAM",
    "GLM",
    "CredibleGLM",
    "Factors",
    "Standardised",
    "gam_bands",
    "natural_breaks",
    "one_way",
    "standardise",
]
