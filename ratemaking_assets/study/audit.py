"""The study file's [audit] section."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from ratemaking_assets.study.base import Section


class AuditSettings(Section):
    """The protected group against which prices are measured. Nothing named here enters a rate."""

    share: str | None = Field(default=None, min_length=1)
    """The column of [areas] with the group's share of each area, from 0 to 1 or from 0 to 100."""
    above: float = Field(default=0.5, gt=0, lt=100)
    """An area is in the group if its share is over this. A number over 1 is a percentage."""
    attribute: str | None = Field(default=None, min_length=1)
    """The column of [policies] with each policy's group, such as its holder's sex."""

    @field_validator("above")
    @classmethod
    def _as_fraction(cls, above: float) -> float:
        if above == 1:
            raise ValueError("no share is over 100%. If you mean 1%, write 0.01.")
        return above / 100 if above > 1 else above

    @model_validator(mode="after")
    def _names_a_group(self) -> Self:
        if self.share is None and self.attribute is None:
            raise ValueError(
                "name a column of [areas] in `share`, or of [policies] in `attribute`."
            )
        if self.share is None and self.above != type(self).model_fields["above"].default:
            raise ValueError("`above` needs `share`. Add it, or remove `above`.")
        return self
