"""Measures of a model's predictions, and the splits that they are taken on."""

from ratemaking_assets.evaluation.dependence import friedman_h, partial_dependence
from ratemaking_assets.evaluation.deviance import (
    gamma_deviance,
    paired_difference,
    poisson_deviance,
    unit_deviance,
)
from ratemaking_assets.evaluation.ranking import (
    abc_icc,
    concentration,
    double_lift_table,
    gini,
    lift_table,
)
from ratemaking_assets.evaluation.splits import assign_folds

__all__ = [
    "abc_icc",
    "assign_folds",
    "concentration",
    "double_lift_table",
    "friedman_h",
    "gamma_deviance",
    "gini",
    "lift_table",
    "paired_difference",
    "partial_dependence",
    "poisson_deviance",
    "unit_deviance",
]
