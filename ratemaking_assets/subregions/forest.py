"""f-hat: a random forest of regional risk levels on regional covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.bagging import Matrix, bag, mean_prediction, regression_tree
from ratemaking_assets.core.estimator import Estimator
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.errors import InputError, nearest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_UNSPLIT_NODE = 5  # Breiman's default for regression


@dataclass(frozen=True)
class _Trees:
    """Fitted trees, their out-of-bag predictions, and the mean squared error of those."""

    trees: list[Any]
    out_of_bag: Floats
    error: float


class RegionalForest(Estimator):
    """Breiman's regression forest, with the out-of-bag figures of Christiansen, Hirsch and Schmidt.

    After `fit`: `oob_error_` is the mean of (θ - out-of-bag prediction)², `r2_` is one minus that
    over the sample variance of θ (NaN if θ does not vary), `fitted_` and `oob_prediction_` are by
    region, and `search_` holds the error of each d′ tried.

    Args:
        trees: The number of trees.
        split_covariates: d′, the number of covariates tried at each split. Default: the one with
            the least out-of-bag error among d/6, d/3 and 2d/3.
        thorough: Whether to search all values of d′.
        seed: Seeds the random draws.
    """

    def __init__(
        self,
        *,
        trees: int = 500,
        split_covariates: int | None = None,
        thorough: bool = False,
        seed: int = 0,
    ) -> None:
        self.trees = trees
        self.split_covariates = split_covariates
        self.thorough = thorough
        self.seed = seed

    def fit(
        self, covariates: pd.DataFrame, level: ArrayLike, *, weight: ArrayLike | None = None
    ) -> Self:
        """Grow the trees.

        Args:
            covariates: A row per region, indexed by its code.
            level: Each region's level.
            weight: Bootstrap samples draw a region in proportion to this. It counts for at most
                three times the median, so that every region is out of bag for some trees.

        Returns:
            This model.
        """
        if covariates.empty:
            raise InputError("f-hat needs at least one region with a level, and one covariate.")
        order = covariates.index.argsort(kind="stable")
        self.covariates_ = covariates.iloc[order]
        self.level_ = pd.Series(np.asarray(level, dtype=float)[order], self.covariates_.index)
        weights = np.ones(len(order)) if weight is None else np.asarray(weight, dtype=float)
        if not (np.isfinite(self.level_).all() and (weights > 0).all()):
            raise InputError("f-hat needs a finite level and a positive weight for every region.")
        chance = np.minimum(weights[order], 3 * np.median(weights))
        # Every forest of this fit has the same samples, so differences between them are paired.
        self._samples = np.random.default_rng([self.seed, 0]).choice(
            len(order), size=(self.trees, len(order)), p=chance / chance.sum()
        )
        # Trees split in single precision and take values within 1e-7 as tied, whatever the unit.
        self._low = self.covariates_.min().to_numpy(dtype=float)
        span = self.covariates_.max().to_numpy(dtype=float) - self._low
        self._scale = 1024 / np.where(span > 0, span, 1.0)

        x, y = self._matrix(self.covariates_), self.level_.to_numpy()
        candidates = self._candidates(x.shape[1])
        forests = parallel_map(
            lambda tried: _grow(x, y, self._samples, tried, self.seed), candidates
        )
        errors = np.array([forest.error for forest in forests])
        best = int(np.argmin(np.nan_to_num(errors)))
        self._forest = forests[best]
        self.split_covariates_ = candidates[best]
        self.oob_error_ = float(errors[best])
        self.oob_prediction_ = pd.Series(self._forest.out_of_bag, self.covariates_.index)
        self.fitted_ = pd.Series(self.predict(self.covariates_), self.covariates_.index)
        self.r2_ = self._r2(self.oob_error_)
        self.search_ = pd.DataFrame(
            {"split_covariates": candidates, "oob_error": errors, "r2": map(self._r2, errors)}
        )
        return self

    def predict(self, covariates: pd.DataFrame) -> Floats:
        """Predict levels.

        Args:
            covariates: A row per region or subregion.

        Returns:
            f-hat at each row.
        """
        return mean_prediction(self._forest.trees, self._matrix(covariates))

    def importance(self) -> pd.DataFrame:
        """Both scores by covariate, the most important first.

        `permutation` (type 1) is the rise in a tree's mean squared error on the regions that it
        did not see when the covariate is shuffled among them, averaged over trees, with its
        standard error. `impurity` (type 2) is the fall in the sum of squares at the covariate's
        splits, averaged over trees.
        """
        x, y = self._matrix(self.covariates_), self.level_.to_numpy()
        count = x.shape[1]
        random = np.random.default_rng([self.seed, 1])
        rises, impurity = [], np.zeros(count)
        for tree, drawn in zip(self._forest.trees, self._samples, strict=True):
            unseen = np.bincount(drawn, minlength=len(y)) == 0
            falls = tree.compute_feature_importances(normalize=False)
            impurity += falls * tree.weighted_n_node_samples[0]
            if unseen.any():
                # A copy of the rows per covariate, with that one shuffled; the last is intact.
                copies = np.tile(x[unseen], (count + 1, 1, 1))
                copies[np.arange(count), :, np.arange(count)] = random.permuted(x[unseen].T, axis=1)
                predicted = tree.predict(copies.reshape(-1, count)).reshape(count + 1, -1)
                error = ((predicted - y[unseen]) ** 2).mean(axis=1)
                rises.append(error[:-1] - error[-1])
        by_tree = pd.DataFrame(rises, columns=range(count), dtype=float)
        table = pd.DataFrame(
            {
                "covariate": self.covariates_.columns,
                "permutation": by_tree.mean(),
                "permutation_se": by_tree.sem(),
                "impurity": impurity / self.trees,
            }
        )
        return table.sort_values("permutation", ascending=False, kind="stable", ignore_index=True)

    def without(self, groups: Mapping[str, Sequence[str]]) -> pd.DataFrame:
        """The out-of-bag error when each group of covariates is dropped and the forest regrown.

        d′ keeps its share of the covariates. `change` is against the full forest, and its
        standard error is paired by region. With no covariate left, a region is predicted by the
        mean of the others.

        Args:
            groups: The covariates to drop together, by a name for them.

        Returns:
            A row for the full forest, and one for each group.
        """
        names = list(self.covariates_.columns)
        for name in chain(*groups.values()):
            if name not in names:
                raise InputError(f"{name!r} is not a covariate of f-hat. {nearest(name, names)}")
        x, y = self._matrix(self.covariates_), self.level_.to_numpy()
        samples, seed = self._samples, self.seed
        share = self.split_covariates_ / len(names)

        def regrow(group: Sequence[str]) -> Floats:
            kept = np.ascontiguousarray(x[:, [name not in group for name in names]])
            if kept.size == 0:
                return (y.sum() - y) / (len(y) - 1 or np.nan)  # type: ignore[no-any-return]
            tried = max(1, round(share * kept.shape[1]))
            return _grow(kept, y, samples, tried, seed).out_of_bag

        full = (self.level_ - self.oob_prediction_) ** 2
        rows = []
        for title, predicted in zip(groups, parallel_map(regrow, groups.values()), strict=True):
            error = (self.level_ - predicted) ** 2
            rows.append(
                {
                    "dropped": title,
                    "covariates_left": len(set(names) - set(groups[title])),
                    "oob_error": error.mean(),
                    "r2": self._r2(error.mean()),
                    "change": (error - full).mean(),
                    "change_se": (error - full).sem(),
                }
            )
        whole = {"dropped": "nothing", "covariates_left": len(names), "oob_error": self.oob_error_}
        return pd.DataFrame([whole | {"r2": self.r2_, "change": 0.0, "change_se": 0.0}, *rows])

    def mispredictions(self) -> pd.DataFrame:
        """By region, f-hat's out-of-bag prediction over the level, minus one."""
        error = self.oob_prediction_ / self.level_ - 1
        return pd.DataFrame(
            {
                "out_of_bag": self.oob_prediction_,
                "relative_error": error,
                "off_by_5_percent": error.abs() > 0.05,
                "off_by_10_percent": error.abs() > 0.10,
            }
        )

    def outside(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """Which values lie outside the range of the regions. A forest is flat out there.

        Args:
            covariates: A row per region or subregion.

        Returns:
            True or false for each value.
        """
        values = covariates[self.covariates_.columns]
        slack = 1e-9 * self.covariates_.abs().max()
        low, high = self.covariates_.min() - slack, self.covariates_.max() + slack
        return values.lt(low) | values.gt(high)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each covariate's permutation `importance`.

        Args:
            ax: The axes to draw on. Default: a new figure.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        self._require_fit()
        rises = self.importance().set_index("covariate")["permutation"]
        return plots.bars(rises, ax, "Rise in out-of-bag squared error")

    def score(self, covariates: pd.DataFrame, level: ArrayLike) -> float:
        """Judge f-hat against known levels.

        Args:
            covariates: A row per region or subregion.
            level: Each row's level.

        Returns:
            Minus the mean squared error, so that higher is better.
        """
        return -float(np.mean((np.asarray(level, dtype=float) - self.predict(covariates)) ** 2))

    def _candidates(self, count: int) -> list[int]:
        if self.split_covariates is not None:
            if not 1 <= self.split_covariates <= count:
                raise InputError(
                    f"split_covariates is {self.split_covariates}, and f-hat has {count} "
                    f"covariates. Choose from 1 to {count}, or leave it out."
                )
            return [self.split_covariates]
        if self.thorough or count <= 3:
            return list(range(1, count + 1))
        third = max(2, round(count / 3))
        return [third // 2, third, 2 * third]

    def _matrix(self, covariates: pd.DataFrame) -> Matrix:
        values = covariates[self.covariates_.columns].to_numpy(dtype=float)
        if not (known := np.isfinite(values).all(axis=0)).all():
            name = self.covariates_.columns[~known][0]
            raise InputError(f"covariate {name!r} has missing or infinite values. Fill them.")
        return np.ascontiguousarray((values - self._low) * self._scale, dtype=np.float32)

    def _r2(self, error: float) -> float:
        varies = self.level_.nunique() > 1
        return float(1 - error / self.level_.var(ddof=1)) if varies else float("nan")


def _grow(x: Matrix, y: Floats, samples: Ints, tried: int, seed: int) -> _Trees:
    """A tree on each of the `samples` of rows, trying `tried` covariates at each split."""
    state = np.random.RandomState(seed)  # runs through all of the trees, so they are one batch

    def grow_tree(number: int) -> tuple[Any, Ints]:
        rows, smallest = samples[number], _LARGEST_UNSPLIT_NODE + 1
        tree = regression_tree(
            x[rows], y[rows], max_features=tried, min_samples_split=smallest, random_state=state
        )
        return tree, np.bincount(rows, minlength=len(y))

    trees, out_of_bag = bag(grow_tree, x, len(samples), batch=len(samples))
    squares = (y - out_of_bag) ** 2
    error = float("nan") if np.isnan(squares).all() else float(np.nanmean(squares))
    return _Trees(trees, out_of_bag, error)
