"""Tree models of claim frequency, as challengers to the GLM.

After Tober, "Tree-based Machine Learning Models with Applications in Insurance Frequency
Modelling" (2020).
"""

from ratemaking_assets.frequency.boosting import PoissonBoosting
from ratemaking_assets.frequency.comparison import compare
from ratemaking_assets.frequency.forest import PoissonForest
from ratemaking_assets.frequency.nested import nested_cross_validation
from ratemaking_assets.frequency.tree import PoissonTree

__all__ = ["PoissonBoosting", "PoissonForest", "PoissonTree", "compare", "nested_cross_validation"]
