"""The study file's [subregions] section."""

from ratemaking_assets.study.base import Section


class SubregionsSettings(Section):
    """Settings of the subregions stage."""
