"""Bagging and the random forest (Breiman, 1996 and 2001), on Poisson trees."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.core.bagging import in_batches, times_drawn
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.frequency.base import TreeModel, first_best, grid
from ratemaking_assets.frequency.cart import Nodes, grow
from ratemaking_assets.frequency.sample import Codes, Sample

_BATCH = 10  # trees in a task
_PARTS, _MANY_ROWS = 8, 20_000  # predicting over this many rows is shared out in these parts
_SPLIT_MULTIPLES = (2, 4, 8, 16, 32, 128)
_NOT_WORTH_MORE_TREES = 1e-4
_LEVEL_PRICE = 1.0  # as AIC charges for a coefficient; a forest is not pruned as a tree is
_THINNED_TO = 0.5  # the most expected claims that a kept claim-free row stands for


class PoissonForest(TreeModel):
    """The mean rate of `trees` Poisson trees, each grown on a bootstrap sample of the policies.

    Where tuning cannot tell numbers of candidates apart, it takes the nearest to a third of the
    factors.

    Args:
        factors: The rating factors.
        trees: The number of trees. Of several, the least within 0.01% of the best is taken.
        candidates: How many factors are drawn at random for each split; all of them is bagging.
            Default: tuned.
        min_split: The least exposure in a node that is split, in the unit of `min_leaf`. Default:
            tuned.
        min_leaf: The least exposure in a leaf, as the claims that it would have at the portfolio's
            frequency.
        pilot: The trees that tuning grows for each number of candidates.
        folds: Tune by cross-validation over so many folds. Default: out of bag.
        seed: Seeds the random draws.
    """

    def __init__(
        self,
        factors: Factors,
        *,
        trees: int | Sequence[int] = 100,
        candidates: int | Sequence[int] | None = None,
        min_split: float | Sequence[float] | None = None,
        min_leaf: float | None = None,
        pilot: int = 20,
        folds: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(factors, min_leaf=min_leaf, seed=seed)
        count = max(len(factors.names), 1)
        if candidates is None:
            self._derived = ("candidates",)
            candidates = [max(1, round(count / part)) for part in (5, 3, 1)]
        self.trees = grid("trees", trees, 1)
        self.candidates = sorted({min(m, count) for m in grid("candidates", candidates, 1)})
        self.min_split = None if min_split is None else grid("min_split", min_split, 0.0)
        self.pilot = pilot
        self.folds = folds

    def _fit(self, sample: Sample) -> float:
        min_leaf = self._smallest_leaf(sample, 5.0)
        sizes = self.min_split or [min_leaf * multiple for multiple in _SPLIT_MULTIPLES]
        trees, candidates, min_split = self._tune(sample, min_leaf, sizes[::-1])
        seed = self.seed

        def grow_batch(numbers: range) -> list[tuple[Nodes, float]]:
            batch = []
            for number in numbers:
                counts, _, rng = _bootstrap(sample, (seed, 0, number))
                nodes = grow(
                    sample,
                    counts,
                    min_leaf=min_leaf,
                    min_split=min_split,
                    candidates=candidates,
                    rng=rng,
                    level_price=_LEVEL_PRICE,
                )
                relativity = nodes.relativity.take(nodes.leaf_of(sample.codes))
                batch.append((nodes, float((relativity * sample.expected).sum())))
            return batch

        grown = in_batches(grow_batch, trees, size=_BATCH, label="Growing the forest")
        self.nodes_ = [nodes for batch in grown for nodes, _ in batch]
        self.parameters_ = {"trees": trees, "candidates": candidates, "min_split": min_split}
        return float(np.mean([total for batch in grown for _, total in batch]))

    def _tune(self, sample: Sample, min_leaf: float, sizes: list[float]) -> tuple[int, int, float]:
        settings = list(product(self.trees, self.candidates, sizes))
        if len(settings) == 1:
            return settings[0]
        pilot, seed = self.pilot, self.seed
        folds = list(sample.folds(self.folds, seed)) if self.folds else []
        by_candidates = parallel_map(
            lambda m: _validate(sample, folds, m, np.array(sizes), min_leaf, pilot, seed),
            self.candidates[::-1],  # the slowest first
            label="Tuning the forest",
        )
        limit, variance = np.array(by_candidates[::-1]).transpose(1, 0, 2)
        deviance = np.array([(limit + variance / trees).ravel() for trees in self.trees])
        if np.isnan(deviance).any():
            return settings[0]
        self.tuning_ = pd.DataFrame(settings, columns=["trees", "candidates", "min_split"])
        self.tuning_["deviance"] = deviance.ravel()
        enough = first_best(deviance.min(axis=1), _NOT_WORTH_MORE_TREES)
        table = deviance[enough].reshape(len(self.candidates), len(sizes))
        # The pilot's own noise: the standard error of a difference between two of its forests.
        error = np.sqrt(
            8 * variance.flat[table.argmin()] / (pilot * len(sample) / (len(folds) or np.e))
        )
        close = np.flatnonzero(table.min(axis=1) <= table.min() + error)
        row = min(close, key=lambda k: abs(self.candidates[k] - len(sample.features) / 3))
        return self.trees[enough], self.candidates[row], sizes[first_best(table[row])]

    def _relativity(self, codes: Codes) -> Floats:
        def add_up(trees: list[Nodes]) -> Floats:
            total = np.zeros(len(codes))
            for nodes in trees:
                total += nodes.relativity.take(nodes.leaf_of(codes))
            return total

        parts = [self.nodes_[start::_PARTS] for start in range(_PARTS)]
        totals = parallel_map(add_up, parts) if len(codes) > _MANY_ROWS else map(add_up, parts)
        return np.asarray(sum(totals) / len(self.nodes_))

    def _gains(self) -> Floats:
        return np.asarray(np.sum([nodes.gains(len(self.features_)) for nodes in self.nodes_], 0))


def _bootstrap(sample: Sample, seed: tuple[int, ...]) -> tuple[Ints, Bools, np.random.Generator]:
    """Each row's count when policies are drawn with replacement, and the rows not drawn at all.

    Claim-free rows bring nothing but exposure, so of the small ones a tree keeps one in k, counted
    k times. That leaves exposure unbiased, and its noise averages out over the trees.
    """
    rng = np.random.default_rng(seed)
    counts = times_drawn(sample.policy, rng)
    thinned = min(_THINNED_TO, float(sample.claims.sum()) / 2000)
    k = np.maximum((thinned / sample.expected).astype(np.int64), 1)
    k[: np.count_nonzero(sample.claims)] = 1
    return counts * k * (rng.random(len(k)) * k < 1), counts == 0, rng


def _validate(
    sample: Sample,
    folds: list[Bools],
    candidates: int,
    sizes: Floats,
    min_leaf: float,
    pilot: int,
    seed: int,
) -> tuple[Floats, Floats]:
    """(D, V) for each least size of a split node: a forest of T trees has mean deviance D + V / T.

    To second order, the noise in a mean m of t trees with variance s² adds N s² / (t m²) to the
    deviance of a row with N claims. Taking that out lets a few trees stand for many; left in, it
    would favour small trees. One grown tree serves every size, by being cut back.
    """
    sums, squares = np.zeros((2, len(sample), len(sizes)))
    times = np.zeros(len(sample))
    for number in range(pilot):
        counts, unseen, rng = _bootstrap(sample, (seed, 1, number))
        if folds:
            unseen = folds[number % len(folds)]
            counts[unseen] = 0
        nodes = grow(
            sample,
            counts,
            min_leaf=min_leaf,
            min_split=sizes.min(),
            candidates=candidates,
            rng=rng,
            level_price=_LEVEL_PRICE,
        )
        out = np.flatnonzero(unseen)
        by_size = nodes.relativity[nodes.stand_ins(nodes.expected[:, None] >= sizes)]
        relativity = by_size.take(nodes.leaf_of(sample.codes.take(out, axis=0)), axis=0)
        sums[out] = sums.take(out, axis=0) + relativity
        times[out] += 1
        with_claims = np.searchsorted(out, np.count_nonzero(sample.claims))
        squares[out[:with_claims]] += relativity[:with_claims] ** 2
    seen = times > 1
    if not seen.any():
        return np.full(len(sizes), np.nan), np.full(len(sizes), np.nan)
    t, claims, expected = times[seen, None], sample.claims[seen, None], sample.expected[seen, None]
    mean = sums[seen] / t
    noise = claims * np.maximum(squares[seen] / t / mean**2 - 1, 0) * t / (t - 1)
    change = 2 * (expected * (mean - 1) - claims * np.log(mean)) - noise / t
    return sample.deviance(seen) / seen.sum() + change.mean(axis=0), noise.mean(axis=0)
