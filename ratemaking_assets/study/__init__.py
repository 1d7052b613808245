"""The study file: one TOML document that names the data and every setting."""

from ratemaking_assets.study.loading import load_study
from ratemaking_assets.study.schema import Study

__all__ = ["Study", "load_study"]
