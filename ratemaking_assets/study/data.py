"""The study file's sections that say where the data is and how to clean it."""

from typing import Literal

from ratemaking_assets.study.base import InputPath, Section


class PoliciesSettings(Section):
    """One row per policy and period, or per aggregated cell."""

    path: InputPath
    id: str | list[str] | None = None
    year: int | str
    exposure: float | str
    exposure_unit: Literal["years", "months", "days"] = "years"
    area: str | None = None
    claim_count: str | None = None
    claim_amount: str | None = None


class ClaimsSettings(Section):
    """One row per claim."""

    path: InputPath
    policy: str | list[str] | None = None
    amount: str | None = None
    year: int | str | None = None


class AreasSettings(Section):
    """The areas that get a rate."""

    path: InputPath
    id: str
    latitude: str | None = None
    longitude: str | None = None
    region: str | None = None
    region_prefix: int | None = None
    covariates: list[str] = []


class RegionsSettings(Section):
    """Published regional risk levels, in place of own claims."""

    path: InputPath
    id: str
    risk_level: str


class CleaningSettings(Section):
    """What happens to rows that cannot be used as they are."""

    max_set_aside: float = 0.1
