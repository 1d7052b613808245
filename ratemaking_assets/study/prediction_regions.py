"""The study file's [prediction_regions] section."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from ratemaking_assets.study.base import Section
from ratemaking_assets.study.marks import CategoricalFactorOrArea, FactorOrArea, Fraction

Method = Literal["compound", "power_normal", "power_normal_local"]
METHODS: tuple[Method, ...] = ("compound", "power_normal", "power_normal_local")


class PredictionRegionsSettings(Section):
    """Regions for claim rate and claim size, and intervals for payments."""

    level: float = Field(default=0.95, ge=0.5, le=0.999)
    """The probability with which a region or an interval should hold the outcome."""
    methods: list[Method] = Field(default_factory=lambda: list(METHODS), min_length=1)
    """The methods to run. The first is the one that the coverage check and the summary judge."""
    factors: list[FactorOrArea] | None = None
    """The factors that define a rating cell. Default: every factor if the rows already are cells,
    or else the strongest few that leave most cells with claims. With at most 50 areas, `area`
    counts as a factor. The compound method is fitted on every factor, whichever define the
    cells."""
    rows: Literal["auto", "cells", "policies"] = "auto"
    """What a row of the data is. `"auto"` takes rows as cells if most of the exposure lies in rows
    of more than two years. Above 50,000 training rows, it groups them all the same."""
    neighbours: int = Field(default=200, ge=20)
    """The number of nearest cells on which `power_normal_local` refits."""
    zone_factor: CategoricalFactorOrArea | None = None
    """A categorical factor by whose levels to total next year's payments. Default: the territory
    zones; without those, the areas if there are at most 50."""
    year_volatility: Annotated[float, Fraction()] | None = Field(default=None, ge=0, le=1)
    """The relative s.d. of the change from one year to the next, in claim rate and in claim size
    alike. Default: estimated from past years, and zero where there is one year only."""

    @field_validator("methods", "factors")
    @classmethod
    def _once_each(cls, names: list[str] | None) -> list[str] | None:
        if repeated := [name for name in names or () if (names or []).count(name) > 1]:
            raise ValueError(f"{repeated[0]!r} is listed twice. List each once.")
        return names
