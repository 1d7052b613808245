"""The study file's [frequency] section."""

from typing import Annotated

from pydantic import Field, PositiveInt

from ratemaking_assets.study.base import Section
from ratemaking_assets.study.marks import Fraction


class FrequencySettings(Section):
    """The GLM's challengers for claim frequency. A parameter that is left out is tuned."""

    coordinates: bool = True
    """Give the challengers latitude and longitude, where the study has them."""
    cp: float | None = Field(default=None, ge=0, le=1)
    """The share of the root's deviance that a split of the tree must save. 1 allows no split."""
    forest_trees: PositiveInt | None = None
    """Trees in the forest. Default: 100, or tuned from 100 to 500 under thorough effort."""
    forest_candidates: PositiveInt | None = None
    """Factors tried at each split of the forest. All of them, or any number above, is bagging.
    Default: a fifth, a third or all of them, or from a sixth to all under thorough effort."""
    boosting_trees: PositiveInt | None = None
    """Trees in the boosted model. Default: found by early stopping."""
    boosting_depth: int | None = Field(default=None, ge=1, le=255)
    """Splits in each boosted tree. 1 allows no interaction. Default: 3 or 5, or from 1 to 5 under
    thorough effort."""
    shrinkage: Annotated[float, Fraction()] = Field(default=0.04, ge=0.001, le=1)
    """The share of each boosted tree's step that is taken."""
    interactions: int = Field(default=3, ge=0, le=20)
    """How many of the strongest pairs that the GLM lacks are tried in it. Controls, and tables of
    over 600 cells, are passed over. The test figures flatter a pair only if you choose pairs by
    them."""
    nested_cv: bool | None = None
    """Run the nested cross-validation on all the data. Default: under thorough effort only."""
    outer_folds: int = Field(default=6, ge=2, le=20)
    """Test folds of the nested cross-validation."""
    inner_folds: int = Field(default=5, ge=2, le=20)
    """Folds for tuning. At standard effort boosting uses at most three, and the forest none."""
    max_rows: int = Field(default=1_000_000, ge=1000)
    """With more training rows, the challengers are fitted on a sample of policies of this size."""
