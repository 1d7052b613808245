"""The study file's [prediction_regions] section."""

from ratemaking_assets.study.base import Section


class PredictionRegionsSettings(Section):
    """Settings of the prediction_regions stage."""
