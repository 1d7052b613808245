"""The study file's [tariff] section."""

from ratemaking_assets.study.base import Section


class TariffSettings(Section):
    """Settings of the tariff stage."""
