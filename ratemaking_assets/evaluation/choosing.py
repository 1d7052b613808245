"""Picking the best of several models on test rows, without flattering it."""

from collections.abc import Mapping

import numpy as np

from ratemaking_assets.core.arrays import Floats, Ints


def best_elsewhere(losses: Mapping[str, Floats], fold: Ints, folds: int) -> list[str]:
    """For each of `folds` folds, the model with the least loss on the rows of all the others.

    The least loss of several on the same rows owes something to luck. Rows that are scored by a
    model which they had no part in choosing show what choosing the best would truly bring.

    >>> best_elsewhere({"a": np.array([0.0, 5]), "b": np.array([1.0, 1])}, np.array([0, 1]), 2)
    ['b', 'a']
    """
    names = list(losses)
    by_fold = np.array([np.bincount(fold, losses[name], folds) for name in names], dtype=float)
    elsewhere = by_fold.sum(axis=1, keepdims=True) - by_fold
    return [names[best] for best in elsewhere.argmin(axis=0)]
