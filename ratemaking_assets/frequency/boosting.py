"""Gradient boosting (Friedman, 2001) with the Poisson deviance, by LightGBM.

Unlike Tober's algorithm, each tree sees a subsample of the rows, and a leaf takes one limited
Newton step in place of the exact minimum. Importance is LightGBM's second-order estimate of the
fall in deviance.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.core.parallel import cores, parallel_map
from ratemaking_assets.frequency.base import TreeModel, first_best, grid
from ratemaking_assets.frequency.sample import MISSING, Codes, Sample

if TYPE_CHECKING:
    from lightgbm import Booster, Dataset

_STRIDE = 5  # trees between two looks at the validation rows
_TUNING_SHRINKAGE = 0.16
_PATIENCE = 5.0  # stop when this much of shrinkage × trees has brought no improvement
_ROWS_PER_THREAD = 60_000  # with fewer, threads spend longer waiting than working


class PoissonBoosting(TreeModel):
    """log rate = a constant + `shrinkage` × the sum of small trees, each fitted to what is left.

    Tuning is by early stopping on the folds' joint deviance. It takes k times the step with a k-th
    of the trees, k making the step about 0.16.

    Args:
        factors: The rating factors.
        trees: The number of trees. Default: tuned.
        depth: A tree's number of splits, as in R's gbm, so 1 allows no interaction. Of several, the
            best is taken.
        shrinkage: The size of each tree's step.
        subsample: The random share of the rows that each tree sees.
        max_trees: The most trees that tuning may choose.
        min_leaf: The least exposure in a leaf, as the claims that it would have at the portfolio's
            frequency.
        folds: The number of cross-validation folds in tuning.
        seed: Seeds the random draws.
    """

    def __init__(
        self,
        factors: Factors,
        *,
        trees: int | None = None,
        depth: int | Sequence[int] = (2, 3, 5),
        shrinkage: float = 0.04,
        subsample: float = 0.75,
        max_trees: int = 3000,
        min_leaf: float | None = None,
        folds: int = 5,
        seed: int = 0,
    ) -> None:
        super().__init__(factors, min_leaf=min_leaf, seed=seed)
        if not (0 < shrinkage <= 1 and 0 < subsample <= 1):
            raise ValueError("shrinkage and subsample must be above 0 and at most 1.")
        self.trees = trees
        self.depth = grid("depth", depth, 1)
        self.shrinkage = shrinkage
        self.subsample = subsample
        self.max_trees = max_trees
        self.folds = folds

    def _fit(self, sample: Sample) -> float:
        import lightgbm

        trees, depth = self._tune(sample) if _varies(sample.codes) else (0, self.depth[0])
        self.booster_: Booster | None = None
        self.parameters_ = {"trees": trees, "depth": depth, "shrinkage": self.shrinkage}
        if not trees:
            return float(sample.expected.sum())
        options = self._options(sample, depth)
        training = _dataset(sample, slice(None), options)
        booster = lightgbm.train(options, training, trees, keep_training_booster=True)
        # Training has the fitted claims already; predicting them again would take a third longer.
        total = booster.eval_train(lambda fitted, _: ("total", fitted.sum(), False))[-1][2]
        self.booster_ = lightgbm.Booster(model_str=booster.model_to_string())
        return float(total)

    def _options(self, sample: Sample, depth: int) -> dict[str, Any]:
        return {
            "objective": "poisson",
            "metric": "poisson",
            "boost_from_average": False,  # the offset holds the portfolio's frequency
            "num_leaves": depth + 1,
            "learning_rate": self.shrinkage,
            # Plain Newton steps, so that shrinkage means what it says, but none that overshoots.
            "poisson_max_delta_step": 1e-9,
            "max_delta_step": 2.0,
            "bagging_fraction": self.subsample if len(sample) >= 100 else 1.0,
            "bagging_freq": 1,
            # The hessian is the expected claims: a row may be a day's cover or a million policies.
            "min_sum_hessian_in_leaf": self._smallest_leaf(sample, 5.0),
            "min_data_in_leaf": 0,
            "min_data_in_bin": 1,
            "min_data_per_group": 1,
            # LightGBM ignores a level with fewer rows than this, however large those rows are.
            "cat_smooth": min(10.0, 2 / float(sample.expected.mean())),
            "feature_pre_filter": False,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": _threads(len(sample)),
            "seed": self.seed,
            "verbosity": -1,
        }

    def _tune(self, sample: Sample) -> tuple[int, int]:
        if self.trees is not None and len(self.depth) == 1:
            return self.trees, self.depth[0]
        folds = [h for h in sample.folds(self.folds, self.seed) if _varies(sample.codes[~h])]
        if not folds:
            return self.trees or 0, self.depth[0]
        curves = parallel_map(
            lambda depth: self._validate(sample, folds, depth), self.depth, label="Tuning boosting"
        )
        self.tuning_ = pd.concat(curves, ignore_index=True)
        allowed = self.tuning_
        if self.trees is not None:
            allowed = allowed[allowed["trees"] == self.trees]
        best = allowed.iloc[first_best(allowed["deviance"])]
        return int(best["trees"]), int(best["depth"])

    def _validate(self, sample: Sample, folds: list[Bools], depth: int) -> pd.DataFrame:
        """The deviance of the held-out rows as the folds' models grow side by side."""
        import lightgbm

        pace = max(1, round(_TUNING_SHRINKAGE / self.shrinkage)) if self.trees is None else 1
        options = self._options(sample, depth) | {"learning_rate": pace * self.shrinkage}
        boosters = []
        for held in folds:
            training = _dataset(sample, ~held, options)
            booster = lightgbm.Booster(options, training)
            boosters.append(booster.add_valid(_dataset(sample, held, options, training), "held"))
        rows = np.concatenate([np.flatnonzero(held) for held in folds])
        claims, expected = sample.claims[rows], sample.expected[rows]
        sizes = np.sum(folds, axis=1)
        null = sum(sample.deviance(held) for held in folds) / len(rows)
        # LightGBM's metric is the mean of μ − N log μ: half the deviance, less a constant.
        constant = null - 2 * float(np.mean(expected - claims * np.log(expected)))
        limit = self.max_trees if self.trees is None else self.trees
        curve, grown = {0: null}, 0
        while grown < limit:
            stride = min(_STRIDE * pace, limit - grown)
            for booster in boosters:
                for _ in range(-(-stride // pace)):
                    booster.update()
            grown += stride
            losses = [booster.eval_valid()[0][2] for booster in boosters]
            curve[grown] = constant + 2 * float(np.average(losses, weights=sizes))
            best = list(curve)[first_best(list(curve.values()), 1e-5)]
            if self.trees is None and (grown - best) * self.shrinkage >= _PATIENCE:
                break
        return pd.DataFrame({"depth": depth, "trees": list(curve), "deviance": curve.values()})

    def _relativity(self, codes: Codes) -> Floats:
        if self.booster_ is None:
            return np.ones(len(codes))
        score = self.booster_.predict(
            _matrix(codes), raw_score=True, num_threads=_threads(len(codes))
        )
        return np.asarray(np.exp(score), dtype=float)

    def _gains(self) -> Floats:
        if self.booster_ is None:
            return np.zeros(len(self.features_))
        return np.asarray(self.booster_.feature_importance("gain"), dtype=float)


def _threads(rows: int) -> int:
    return max(1, min(cores(), rows // _ROWS_PER_THREAD))


def _varies(codes: Codes) -> bool:
    return bool((codes != codes[0]).any())


def _matrix(codes: Codes) -> Any:
    return np.where(codes == MISSING, np.float32(np.nan), codes)


def _dataset(
    sample: Sample, rows: Bools | slice, options: dict[str, Any], like: "Dataset | None" = None
) -> "Dataset":
    import lightgbm

    return lightgbm.Dataset(
        _matrix(sample.codes[rows]),
        label=sample.claims[rows],
        init_score=np.log(sample.expected[rows]),
        categorical_feature=[k for k, f in enumerate(sample.features) if f.cuts is None],
        reference=like,
        params=options,
    )
