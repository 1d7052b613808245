"""The study file's [frequency] section."""

from ratemaking_assets.study.base import Section


class FrequencySettings(Section):
    """Settings of the frequency stage."""
