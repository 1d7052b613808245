"""The study file's [territory] section."""

from ratemaking_assets.study.base import Section


class TerritorySettings(Section):
    """Settings of the territory stage."""
