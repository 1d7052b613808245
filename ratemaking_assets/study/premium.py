"""The study file's [premium] section."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from ratemaking_assets.study.base import Section
from ratemaking_assets.study.marks import Fraction

Change = Annotated[float, Field(gt=-1), Fraction()]
# The keys that say something of the premium that is charged today.
AGAINST_CURRENT = ("rate_changes", "change", "max_increase", "max_decrease")


class PremiumSettings(Section):
    """From the tariff's cost to what a customer pays. Without this section, there is only cost."""

    fixed_expense: float = Field(default=0.0, ge=0)
    """Expenses for each year of exposure, as an amount."""
    variable_expense: float = Field(default=0.0, ge=0, lt=1)
    """Commission and other expenses, as a share of premium."""
    profit: float = Field(default=0.0, gt=-1, lt=1)
    """The margin, as a share of premium."""
    claims_expense: Annotated[float, Fraction()] = Field(default=0.0, ge=0)
    """The expense of handling claims, as a share of their cost."""
    minimum: float = Field(default=0.0, ge=0)
    """The least premium for a year of exposure. `max_increase` goes before it."""
    rate_changes: dict[date, Change] = Field(default_factory=dict)
    """Past changes, which bring premium to today's level, as in `{ 2024-07-01 = 0.05 }`."""
    term_months: int = Field(default=12, ge=0, le=120)
    """How long a policy keeps its rates after a change, for `rate_changes` and
    `losses.trend_rate`. With 0, all change at once."""
    change: Change | None = None
    """The selected overall change, on premium at today's level. Default: the indicated one."""
    max_increase: Annotated[float, Field(ge=0), Fraction()] | None = None
    """The most by which a policy's premium may rise against `policies.premium`: 0.2 is 20%."""
    max_decrease: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The most by which it may fall."""

    @model_validator(mode="after")
    def _leaves_room_for_claims(self) -> Self:
        if (taken := self.variable_expense + self.profit) >= 1:
            raise ValueError(
                f"variable_expense and profit take {taken:.0%} of the premium, which leaves "
                "nothing for claims. Lower them."
            )
        return self
