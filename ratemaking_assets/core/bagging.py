"""Bagging (Breiman, 1996): trees grown on bootstrap samples, and judged on the rows left out."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.parallel import parallel_map

Matrix = NDArray[np.float32]  # scikit-learn's trees split in single precision
T = TypeVar("T")


def times_drawn(policy: Ints, rng: np.random.Generator, *, most: int | None = None) -> Ints:
    """How often each row is in a bootstrap sample of `most` policies, or by default of them all.

    `policy` numbers each row's policy from 0. A policy's rows are drawn together.
    """
    policies = int(policy.max()) + 1
    drawn = rng.integers(policies, size=min(policies, most or policies))
    return np.bincount(drawn, minlength=policies).take(policy)


def in_batches(work: Callable[[range], T], trees: int, *, size: int, label: str = "") -> list[T]:
    """`work` done in parallel on the trees' numbers, `size` at a time.

    The size is the caller's, not the machine's, so that sums are the same on any number of cores.
    """
    batches = [range(trees)[start : start + size] for start in range(0, trees, size)]
    return parallel_map(work, batches, label=label)


def regression_tree(matrix: Matrix, y: Floats, weight: Floats | None = None, **shape: Any) -> Any:
    """The `tree_` of scikit-learn's `DecisionTreeRegressor(**shape)`, fitted without its checks.

    Its own forest spends most of its time validating each tree's arguments.
    """
    from sklearn import config_context
    from sklearn.tree import DecisionTreeRegressor

    with config_context(skip_parameter_validation=True, assume_finite=True):
        return DecisionTreeRegressor(**shape).fit(matrix, y, weight, check_input=False).tree_


def bag(
    grow: Callable[[int], tuple[Any, Ints]],
    matrix: Matrix,
    trees: int,
    *,
    batch: int,
    label: str = "",
) -> tuple[list[Any], Floats]:
    """Grow a forest on the rows of `matrix`.

    `grow` takes a tree's number, and returns the tree and how often it drew each row.

    Returns:
        The trees, and each row's mean prediction by those that did not draw it: NaN if all did.
    """

    def grow_batch(numbers: range) -> tuple[list[Any], Floats, Floats]:
        grown, total, votes = [], np.zeros(len(matrix)), np.zeros(len(matrix))
        for number in numbers:
            tree, times = grow(number)
            unseen = times == 0
            total[unseen] += tree.predict(matrix[unseen]).ravel()
            votes += unseen
            grown.append(tree)
        return grown, total, votes

    grown, totals, votes = zip(*in_batches(grow_batch, trees, size=batch, label=label), strict=True)
    voters = np.sum(votes, axis=0)
    out_of_bag = np.sum(totals, axis=0) / np.where(voters > 0, voters, np.nan)
    return [tree for part in grown for tree in part], out_of_bag


def mean_prediction(trees: list[Any], matrix: Matrix) -> Floats:
    """The forest's prediction for each row of `matrix`."""
    return np.asarray(sum(tree.predict(matrix).ravel() for tree in trees) / len(trees))
