"""The study file's [report] section."""

from ratemaking_assets.study.base import Section


class ReportSettings(Section):
    """Settings of the report stage."""
