"""The study file's [severity] section."""

from ratemaking_assets.study.base import Section


class SeveritySettings(Section):
    """Settings of the severity stage."""
