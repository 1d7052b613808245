"""The study file's [tariff] section."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, model_validator

from ratemaking_assets.study.base import InputPath, Section
from ratemaking_assets.study.marks import AreaCode, DataYear, Fraction, Relativity, Zone

Reduction = Annotated[float, Field(ge=0, lt=1)]

# With perils, these bind the total where the study sets them, and a peril where its overlay does.
ON_THE_TOTAL = ("max_change", "max_increase", "max_decrease", "max_step")


class TariffSettings(Section):
    """The rate tables: what they balance to, what constrains them, and what they replace.

    With perils, the caps on change and `max_step` bind their total, and the other keys each peril.
    To cap a peril, set the key under `[perils.NAME.tariff]`.
    """

    effective: date | None = None
    """The first day on which policies are written at the new rates, as in `2027-01-01`."""
    currency: str | None = Field(default=None, min_length=1, max_length=12)
    """The currency of the amounts, such as `"EUR"`. It is a label: nothing is converted."""

    balance_years: list[DataYear] | None = Field(default=None, min_length=1)
    """The years whose claims the tariff reproduces, which sets its level. Default: all. Other years
    count in no loss ratio but their own."""
    uncosted_claims: Literal["nil", "average"] = "nil"
    """What claims without a usable amount add to the cost target: nothing, or the average cost."""

    current: InputPath | None = None
    """The tariff in force: a table of areas and relativities, a folder kept in `tariffs/`, or
    [your own plan](steering.md#your-own-plan) as tables or a workbook."""
    current_area: str | None = None
    """That table's column of area codes. Default: `area`, or the name that the study uses."""
    current_relativity: str = "relativity"
    """That table's column of relativities, on any scale."""
    current_zone: str | None = None
    """That table's column of zones. Default: `zone` if present, else bands of the relativity."""

    max_change: Reduction | None = None
    """The most that territory may move an area's premium against `current`: 0.1 is ±10%. An area
    that `current` lacks has no cap."""
    max_increase: Annotated[float, Field(ge=0), Fraction()] | None = None
    """Replaces `max_change` for increases."""
    max_decrease: Reduction | None = None
    """Replaces `max_change` for decreases."""
    max_step: Annotated[float, Field(ge=0, le=5), Fraction()] | None = None
    """The most by which an area or zone may be dearer than one that adjoins it: 0.1 is 10%."""
    min_relativity: Annotated[float, Field(gt=0, le=1)] | None = None
    """The lowest territory relativity. The average is 1."""
    max_relativity: Annotated[float, Field(ge=1), Fraction(doubtful=20)] | None = None
    """The highest territory relativity. The average is 1."""
    territory_weight: float = Field(default=1.0, ge=0, le=1)
    """Before the other limits, territory becomes weight × indicated + (1 - weight) × 1."""
    rounding: Annotated[float, Field(ge=1e-8, le=0.25)] | None = None
    """Every relativity of territory, level or band is a multiple of this, such as 0.01. A factor's
    frequency and severity are rounded, but not their product, a relativity per unit or the base
    rates."""
    overrides: dict[AreaCode, Relativity] = Field(default_factory=dict)
    """Relativities set by hand for areas, as in `{ "1000" = 1.25 }`."""
    zone_overrides: dict[Zone, Relativity] = Field(default_factory=dict)
    """Relativities set by hand for every area of a zone, as in `{ 20 = 1.5 }`. An area's own
    override goes first. The numbers of drawn zones change with the data."""

    warn_change: Annotated[float, Field(ge=0), Fraction()] = 0.05
    """A run warns if it moves prices by more than this against the previous tariff: 0.05 is ±5%."""
    warn_share: float = Field(default=0.01, ge=0, le=1)
    """The share of exposure that may move so far without that warning. 0 warns of any one
    policy."""

    unseen_level: Literal["average", "base", "highest", "error"] = "average"
    """How scoring rates a level, or a missing value, that the data did not have."""
    out_of_range: Literal["nearest", "as_unseen", "error"] = "nearest"
    """How scoring rates a number outside the range of the data."""
    neighbour_km: PositiveFloat | None = None
    """How far scoring looks for an unknown area's neighbours. Default: from the areas' spacing."""

    @model_validator(mode="after")
    def _change_needs_current(self) -> "TariffSettings":
        for key in ("max_change", "max_increase", "max_decrease", "current_area", "current_zone"):
            if getattr(self, key) is not None and self.current is None:
                raise ValueError(f"{key} needs the tariff in force. Name its file in `current`.")
        return self
