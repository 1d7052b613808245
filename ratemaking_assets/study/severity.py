"""The study file's [severity] section."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from ratemaking_assets.errors import nearest
from ratemaking_assets.study.base import Section

Grid = Annotated[list[PositiveInt], Field(min_length=1)]


class SeveritySettings(Section):
    """The comparison of severity models on the test split."""

    inflation: float = Field(default=0.0, gt=-0.5, lt=1)
    """Claims inflation a year, as in `0.03`. Models are fitted at constant prices."""
    select: bool = True
    """Whether BIC chooses the GAM's terms. If not, it keeps every factor."""
    min_band_share: float = Field(default=0.01, ge=0, le=0.5)
    """The least share of the claims in a band of the data-driven GLM."""
    split_factors: Grid | None = None
    """The forests' grid for m, the factors tried at a split. Default: set by `effort`."""
    node_sizes: Grid | None = None
    """The forests' grid for the size below which a node is not split. Default: 50 to 1,000."""
    trees: Grid | None = None
    """The forests' grid for the number of trees. Default: set by `effort`."""
    tuning_interval: Literal["paper", "paired"] = "paper"
    """The best forest's 95% interval: from its RMSE by fold, or (narrower) from differences."""
    profiles: dict[str, dict[str, int | float | str]] = Field(default_factory=dict)
    """Named risks, as in `{ young = { age = 22, area = "1000" } }`. Other factors are typical."""
    along: list[str] | None = None
    """The factors along which the profiles are predicted. Default: the GAM's two strongest."""
    bootstrap_samples: int = Field(default=100, ge=10)
    """The number of bootstrap samples behind the profiles' intervals."""

    def check_factors(self, categorical: Sequence[str], numeric: Sequence[str]) -> None:
        """Raise ValueError if `profiles` or `along` does not fit the study's factors."""
        names = [*categorical, *numeric]
        for name in self.along or ():
            if name not in names:
                hint = nearest(name, names)
                raise ValueError(f"severity.along names {name!r}, which is no factor. {hint}")
        for profile, values in self.profiles.items():
            for name, value in values.items():
                key = f"severity.profiles.{profile}"
                if name not in (*names, "area"):
                    hint = nearest(name, [*names, "area"])
                    raise ValueError(f"{key} names {name!r}, which is no factor. {hint}")
                if name in numeric and isinstance(value, str):
                    raise ValueError(f"{key} gives text for {name!r}. Give a number.")
