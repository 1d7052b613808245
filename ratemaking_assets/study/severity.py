"""The study file's [severity] section."""

from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from ratemaking_assets.study.base import Section
from ratemaking_assets.study.marks import Factor, FactorOrArea, Fraction, Level

Grid = Annotated[list[PositiveInt], Field(min_length=1)]


class SeveritySettings(Section):
    """The comparison of severity models on the test split."""

    inflation: Annotated[float, Fraction(doubtful=0.5)] = Field(default=0.0, gt=-0.5, lt=1)
    """Claims inflation a year, as in `0.03`. Models are fitted at constant prices. The run warns,
    and gives the rate, if like-for-like amounts trend away from this by over 1% a year and three
    standard errors."""
    select: bool = True
    """Whether BIC chooses the GAM's terms. If not, it keeps every factor."""
    min_band_share: Annotated[float, Fraction(doubtful=0.5)] = Field(default=0.01, ge=0, le=0.5)
    """The least share of the claims in a band of the data-driven GLM."""
    split_factors: Grid | None = None
    """The forests' grid for m, the factors tried at a split. Default: 2, 5 and 10, or the paper's 1
    to 50 under thorough effort."""
    node_sizes: Grid | None = None
    """The forests' grid for the size below which a node is not split. Default: 50 to 1,000."""
    trees: Grid | None = None
    """The forests' grid for the number of trees. Default: 200 and 500, each on at most 30,000 rows,
    or 500 to 2,000 on all rows under thorough effort."""
    tuning_interval: Literal["paper", "paired"] = "paper"
    """The best forest's 95% interval: from its RMSE by fold, or (narrower) from differences. On
    noisy amounts the paper's is so wide that it often admits the simplest forest of the grid."""
    profiles: dict[str, dict[FactorOrArea, Level]] = Field(default_factory=dict)
    """Named risks, as in `{ young = { age = 22, area = "1000" } }`. A factor that is left out takes
    its commonest level or its median."""
    along: list[Factor] | None = None
    """The factors along which the profiles are predicted. Default: the GAM's two strongest."""
    bootstrap_samples: int = Field(default=100, ge=10)
    """The number of bootstrap samples behind the profiles' intervals."""
