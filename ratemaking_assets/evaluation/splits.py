"""The one splitter. A policy's part depends on its key and the seed, never on row order."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats, Ints, uniform


def policy_draw(policy: ArrayLike, *, seed: int, purpose: str) -> Floats:
    """A uniform number in [0, 1) for each row, the same for all rows of a policy.

    Draws for different seeds or purposes are independent of each other.
    """
    salt = pd.util.hash_array(np.array([f"{purpose}/{seed}"], dtype=object))[0]
    mixed = pd.util.hash_array(pd.util.hash_array(np.asarray(policy)) ^ salt)
    return uniform(mixed)


def assign_folds(
    policy: ArrayLike,
    folds: int,
    *,
    seed: int = 0,
    stratify: ArrayLike | None = None,
    purpose: str = "folds",
) -> Ints:
    """Deal rows into folds, keeping each policy's rows together.

    Policies are shuffled and dealt out in turn, so the folds differ by at most one policy.

    Args:
        policy: Each row's policy.
        folds: The number of folds.
        seed: Seeds the random draws.
        stratify: Values such as claim counts. Policies are dealt in order of their total, so that
            each fold gets a like share.
        purpose: Changes the shuffle. Give nested folds their own.

    Returns:
        Each row's fold, from 0 to `folds - 1`.

    >>> sorted(assign_folds(["a", "b", "c", "d"], 2).tolist())
    [0, 0, 1, 1]
    """
    codes, keys = pd.factorize(np.asarray(policy))
    order = np.argsort(policy_draw(keys, seed=seed, purpose=purpose))
    if stratify is not None:
        totals = np.bincount(codes, weights=np.asarray(stratify, dtype=float))
        order = order[np.argsort(totals[order].round(9), kind="stable")]
    fold = np.empty(len(keys), dtype=np.int64)
    fold[order] = np.arange(len(keys)) % folds
    return np.asarray(fold[codes])
