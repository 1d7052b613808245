"""A single pruned tree."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.frequency.base import TreeModel, first_best, grid
from ratemaking_assets.frequency.cart import grow
from ratemaking_assets.frequency.sample import MISSING, Codes, Feature, Sample

CP_PATH = tuple(float(f"{cp:.2g}") for cp in np.geomspace(1e-6, 1, 91))
_LEAF_SHARES = (0.001, 0.01)
_NOT_WORTH_MORE_LEAVES = 5e-5
_FEWEST_CLAIMS = 10.0


class PoissonTree(TreeModel):
    """CART with the Poisson deviance D, pruned to minimise D + cp × leaves × D(root).

    `cp`, `credibility` and `min_leaf` are tuned together by cross-validation.

    Args:
        factors: The rating factors.
        cp: One or several costs of a leaf: 1 leaves no split and 0 prunes nothing.
        credibility: One or several constants. A split is believed to the degree gain / (gain +
            `credibility`), so that one which barely survives pruning moves the rate less; 0 is
            plain CART.
        min_leaf: The least exposure in a leaf, as the claims that it would have at the portfolio's
            frequency. Default: 0.1% or 1% of the portfolio.
        folds: The number of cross-validation folds in tuning.
        seed: Seeds the random draws.
    """

    def __init__(
        self,
        factors: Factors,
        *,
        cp: float | Sequence[float] = CP_PATH,
        credibility: float | Sequence[float] = (0.0, 10.0),
        min_leaf: float | None = None,
        folds: int = 5,
        seed: int = 0,
    ) -> None:
        super().__init__(factors, min_leaf=min_leaf, seed=seed)
        self.cp = grid("cp", cp, 0.0)
        self.credibility = grid("credibility", credibility, 0.0)
        self.folds = folds

    def _fit(self, sample: Sample) -> float:
        sizes = {max(float(sample.claims.sum()) * s, _FEWEST_CLAIMS) for s in _LEAF_SHARES}
        min_leaf, credibility, cp = self._tune(
            sample, [self.min_leaf] if self.min_leaf else sorted(sizes, reverse=True)
        )
        grown = grow(sample, np.ones(len(sample), dtype=bool), min_leaf=min_leaf)
        self.nodes_ = nodes = grown.pruned(cp * sample.deviance()).tempered(credibility)
        leaves = nodes.left == 0
        self.parameters_ = {
            "cp": cp,
            "min_leaf": min_leaf,
            "credibility": credibility,
            "leaves": int(leaves.sum()),
        }
        return float((nodes.expected * nodes.relativity)[leaves].sum())

    def _tune(self, sample: Sample, sizes: list[float]) -> tuple[float, float, float]:
        path, constants = self.cp[::-1], self.credibility  # the smallest trees come first
        settings = list(product(sizes, constants, path))
        folds = list(sample.folds(self.folds, self.seed)) if len(settings) > 1 else []
        if not folds:
            return settings[0]
        totals = parallel_map(
            lambda held: [_validate(sample, held, size, constants, path) for size in sizes],
            folds,
            label="Pruning the tree",
        )
        deviance = np.sum(totals, axis=0).reshape(-1, len(path)) / np.sum(folds)
        self.tuning_ = pd.DataFrame(settings, columns=["min_leaf", "credibility", "cp"])
        self.tuning_["deviance"] = deviance.ravel()
        row, first = divmod(first_best(deviance.ravel(), _NOT_WORTH_MORE_LEAVES), len(path))
        # Where a run of cp gives the same trees, its middle is the safest on all the rows.
        run = np.flatnonzero(deviance[row] == deviance[row, first])
        return settings[row * len(path) + (run[(len(run) - 1) // 2] if first else 0)]

    def _relativity(self, codes: Codes) -> Floats:
        return self.nodes_.relativity.take(self.nodes_.leaf_of(codes))

    def _gains(self) -> Floats:
        return self.nodes_.gains(len(self.features_))

    def nodes(self, label: Callable[[str], str] = str) -> pd.DataFrame:
        """The fitted tree as a table.

        Args:
            label: Gives what the conditions call each factor.

        Returns:
            A row per node, the root first: the `condition` that leads to it from its `parent`, the
            whole `rule`, its training `exposure` and `claims`, its `frequency`, and its split's
            `gain`.
        """
        nodes = self.nodes_
        right = nodes.goes_right().astype(bool)
        # For each node, the codes of each feature that can still reach it.
        reaching: list[dict[int, Bools]] = [{}]
        conditions, rules = ["all"], ["all"]
        for node, parent in enumerate(nodes.parent[1:], 1):
            position = int(nodes.feature[parent])
            feature = self.features_[position]
            side = right[parent, : feature.width] == (node != nodes.left[parent])
            earlier = reaching[parent].get(position, np.True_)
            reaching.append({**reaching[parent], position: side & earlier})
            conditions.append(_condition(feature, label, side, earlier))
            parts = (
                _condition(self.features_[k], label, codes) for k, codes in reaching[node].items()
            )
            rules.append("; ".join(parts))
        return pd.DataFrame(
            {
                "node": np.arange(len(rules)),
                "parent": np.where(nodes.depth > 0, nodes.parent, -1),
                "depth": nodes.depth,
                "leaf": nodes.left == 0,
                "condition": conditions,
                "rule": rules,
                "exposure": nodes.expected / self.frequency_,
                "claims": nodes.claims,
                "frequency": nodes.relativity * self.frequency_ * self.balance_,
                "gain": nodes.gain,
            }
        )


def _validate(
    sample: Sample, held: Bools, min_leaf: float, constants: list[float], path: list[float]
) -> Floats:
    """By credibility and cp, the deviance of the rows `held` out of one tree grown on the rest."""
    nodes = grow(sample, ~held, min_leaf=min_leaf * float(1 - held.mean()))
    stand_ins = nodes.stand_ins(nodes.worth_splitting(np.array(path) * sample.deviance(~held)))
    relativity = np.array([nodes.tempered(k).relativity[stand_ins] for k in constants])
    leaf = nodes.leaf_of(sample.codes[held])
    claims = np.bincount(leaf, sample.claims[held], len(stand_ins))[:, None]
    expected = np.bincount(leaf, sample.expected[held], len(stand_ins))[:, None]
    change = expected * (relativity - 1) - claims * np.log(relativity)
    return np.asarray(sample.deviance(held) + 2 * change.sum(axis=1))


def _condition(
    feature: Feature,
    label: Callable[[str], str],
    codes: Bools,
    earlier: Bools | np.bool_ = np.True_,
) -> str:
    """`codes` of `feature` in words, naming no level that `earlier` has ruled out."""
    name, possible = label(feature.name), codes & earlier
    missing = feature.has_missing and possible[MISSING]
    if feature.cuts is None:
        levels = [level for code, level in enumerate(feature.levels, 1) if possible[code]]
        if feature.has_other and possible[-1]:
            levels.append("(other)")
        if missing:
            levels.append("(missing)")
        return f"{name} = {', '.join(levels)}"
    bins = np.flatnonzero(codes[1:])
    if not possible[1:].any():
        return f"{name} missing"
    low = f"{feature.cuts[bins[0] - 1]:.7g}" if bins[0] > 0 else ""
    high = f"{feature.cuts[bins[-1]]:.7g}" if bins[-1] < len(feature.cuts) else ""
    if low and high:
        text = f"{low} < {name} ≤ {high}"
    elif low:
        text = f"{name} > {low}"
    else:
        text = f"{name} ≤ {high}" if high else f"{name} known"
    return f"{text} or missing" if missing else text
