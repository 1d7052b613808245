"""Nested cross-validation: the error of a model together with its tuning."""

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.evaluation import assign_folds, poisson_deviance
from ratemaking_assets.frequency.base import TreeModel


def nested_cross_validation(
    models: Mapping[str, TreeModel],
    data: pd.DataFrame,
    y: ArrayLike,
    *,
    exposure: ArrayLike,
    folds: int = 6,
    seed: int = 0,
) -> pd.DataFrame:
    """Let each model tune itself on all outer folds but one, and test it on that one.

    Folds are stratified by claims, and keep together the rows that share a `policy`.

    Args:
        models: Unfitted tree models, by name.
        data: Rows with the factors.
        y: Each row's claim count.
        exposure: Each row's exposure.
        folds: The number of outer folds.
        seed: Seeds the random draws.

    Returns:
        A row per fold, unless it is empty or holds every claim: `fold, rows, claims,
        constant_deviance`, then for each model NAME its chosen parameters as `NAME_parameter`, and
        `NAME_deviance`.
    """
    claims, volume = np.asarray(y, dtype=float), np.asarray(exposure, dtype=float)
    policy = data["policy"] if "policy" in data else np.arange(len(data))
    fold = assign_folds(policy, folds, seed=seed, stratify=claims, purpose="outer folds")
    usable = [k for k in range(folds) if (fold == k).any() and claims[fold != k].any()]

    def test(task: tuple[str, int]) -> dict[str, float]:
        name, held = task[0], fold == task[1]
        model = copy.copy(models[name]).fit(data[~held], claims[~held], exposure=volume[~held])
        deviance = poisson_deviance(claims[held], model.predict(data[held], exposure=volume[held]))
        figures = {**model.parameters_, "deviance": deviance}
        return {f"{name}_{key}": value for key, value in figures.items()}

    records = {}
    for k in usable:
        held = fold == k
        constant = volume[held] * claims[~held].sum() / volume[~held].sum()
        records[k] = {"fold": k + 1, "rows": int(held.sum()), "claims": claims[held].sum()}
        records[k]["constant_deviance"] = poisson_deviance(claims[held], constant)
    tasks = [(name, k) for name in models for k in usable]
    results = parallel_map(test, tasks, label="Nested cross-validation")
    for (_, k), columns in zip(tasks, results, strict=True):
        records[k].update(columns)
    return pd.DataFrame(records.values(), columns=None if records else ["fold"])
