"""What any fitted model does with its factors: partial dependence and Friedman's H.

After Friedman, "Greedy function approximation" (2001), and Friedman and Popescu, "Predictive
learning via rule ensembles" (2008). A model is a function from rows to one number per row.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.parallel import parallel_map

Predict = Callable[[pd.DataFrame], ArrayLike]

_ROWS_PER_CALL = 200_000
_ROUNDING = 1e-9  # an interaction this small beside the predictions is floating-point error


def partial_dependence(
    predict: Predict,
    data: pd.DataFrame,
    features: str | Sequence[str],
    *,
    weight: ArrayLike | None = None,
    points: int = 20,
    rows: int = 500,
    seed: int = 0,
) -> pd.DataFrame:
    """The mean prediction over `data` with one or two `features` set to each point of a grid.

    f(x) = Σ wᵢ predict(x, the rest of row i) / Σ wᵢ, over all rows or a seeded sample of `rows`.
    A feature's grid is its values, missing included. With more than `points` of them it is values
    spread over a number's range and quantiles, or the levels with most weight.

    Args:
        predict: A function from rows to predictions.
        data: Rows with the factors.
        features: One or two columns.
        weight: Each row's weight. By default all count alike.
        points: The most points in a feature's grid.
        rows: The most rows to average over.
        seed: Seeds the random draws.

    Returns:
        A table indexed by the grid, with `dependence` and `weight`: that of the rows nearest to the
        point. The curve means little where that is small, since the model is extrapolating.

    >>> data = pd.DataFrame({"a": [1.0, 1.0, 2.0], "b": [3.0, 6.0, 9.0]})
    >>> partial_dependence(lambda d: d["a"] * d["b"], data, "a").round(9).to_dict()
    {'dependence': {1.0: 6.0, 2.0: 12.0}, 'weight': {1.0: 2.0, 2.0: 1.0}}
    """
    names = [features] if isinstance(features, str) else list(features)
    weights = _weights(data, weight)
    axes = [_axis(data[name], weights, points) for name in names]
    shape = [len(values) for values, _ in axes]
    cells = np.indices(shape).reshape(len(shape), -1)
    grid = pd.DataFrame(
        {name: axes[k][0].array.take(cells[k]) for k, name in enumerate(names)},
    )
    nearest = np.array([position for _, position in axes])
    shown = (nearest >= 0).all(axis=0)
    cell = np.ravel_multi_index(tuple(nearest[:, shown]), shape)
    behind = np.bincount(cell, weights[shown], minlength=len(grid))
    background, shares = _sample(data, weights, rows, seed)
    columns = {"dependence": _average(predict, grid, background, shares), "weight": behind}
    return pd.DataFrame(columns, index=grid.set_index(names).index)


def friedman_h(
    predict: Predict,
    data: pd.DataFrame,
    features: Sequence[str] | Mapping[str, Sequence[str]],
    *,
    weight: ArrayLike | None = None,
    points: int = 1000,
    rows: int = 25,
    seed: int = 0,
) -> pd.DataFrame:
    """Every pair of `features` with the size of its interaction, strongest first.

    With centred partial dependences at the data's own points, `strength` is the root mean square
    of f_jk − f_j − f_k, and `h` is that over the root mean square of f_jk. Both are zero for an
    additive model, so pass the logarithm of a multiplicative one. The order is by `strength`:
    `h` is a ratio, and is large for two factors that both do next to nothing.

    Args:
        predict: A function from rows to predictions.
        data: Rows with the factors.
        features: The columns. A mapping names groups that move together, such as latitude and
            longitude.
        weight: Each row's weight. By default all count alike.
        points: The number of sampled rows at which the dependences are taken.
        rows: The number of others over which each is averaged.
        seed: Seeds the random draws.

    Returns:
        `first, second, h, strength`, a row per pair.
    """
    groups = dict(features) if isinstance(features, Mapping) else {f: [f] for f in features}
    weights = _weights(data, weight)
    at, shares = _sample(data, weights, points, seed)
    background, background_shares = _sample(data, weights, rows, seed + 1)

    def dependence(names: tuple[str, ...]) -> Floats:
        values = at[[column for name in names for column in groups[name]]]
        key = pd.util.hash_pandas_object(values, index=False).to_numpy()
        _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
        return _average(predict, values.iloc[first], background, background_shares)[inverse]

    pairs = list(combinations(groups, 2))
    subsets: list[tuple[str, ...]] = [*((name,) for name in groups), *pairs] if pairs else []
    by_subset = dict(zip(subsets, parallel_map(dependence, subsets), strict=True))

    def spread(values: Floats) -> float:
        return float(np.sqrt(shares @ (values - shares @ values) ** 2))

    records = []
    for first, second in pairs:
        joint = by_subset[first, second]
        strength = spread(joint - by_subset[first,] - by_subset[second,])
        if strength <= _ROUNDING * np.abs(joint).max():
            strength = 0.0
        h = strength / spread(joint) if strength and spread(joint) else 0.0
        records.append((first, second, h, strength))
    table = pd.DataFrame(records, columns=["first", "second", "h", "strength"])
    return table.sort_values("strength", ascending=False, kind="stable", ignore_index=True)


def _weights(data: pd.DataFrame, weight: ArrayLike | None) -> Floats:
    weights = np.ones(len(data)) if weight is None else np.asarray(weight, dtype=float)
    if weights.shape != (len(data),) or not (weights >= 0).all() or not weights.sum() > 0:
        raise ValueError("there must be rows, each with a weight of zero or more, not all zero.")
    return weights


def _sample(
    data: pd.DataFrame, weights: Floats, size: int, seed: int
) -> tuple[pd.DataFrame, Floats]:
    """Rows that stand for `data`, and their shares: all rows, or a draw in proportion to weight."""
    shares = weights / weights.sum()
    if len(data) <= size:
        return data, shares
    drawn = np.random.default_rng(seed).choice(len(data), size, p=shares)
    rows, counts = np.unique(drawn, return_counts=True)
    return data.iloc[rows], counts / size


def _axis(column: pd.Series, weights: Floats, points: int) -> tuple[pd.Series, Ints]:
    """A feature's grid, and each row's place on it: -1 for a level that is left off."""
    codes, values = pd.factorize(column, sort=True)
    known = codes >= 0
    totals = np.bincount(codes[known], weights[known], minlength=len(values))
    kept = place = np.arange(len(values))
    if len(values) > points and column.dtype.kind in "fiu":
        numbers = np.asarray(values, dtype=float)
        cumulative = np.cumsum(totals) / totals.sum()
        low, high = numbers[np.searchsorted(cumulative, [0.001, 0.999])]
        # Half by rank and half by distance: neither the crowded middle nor a tail goes unseen.
        scale = np.clip(cumulative, 0.001, 0.999)
        scale += (np.clip(numbers, low, high) - low) / ((high - low) or 1.0)
        targets = np.linspace(scale[numbers == low][0], scale[numbers == high][0], points)
        kept = np.unique(np.searchsorted(scale, targets).clip(np.searchsorted(numbers, low)))
        place = np.searchsorted((numbers[kept][1:] + numbers[kept][:-1]) / 2, numbers)
    elif len(values) > points:
        kept = np.sort(np.argsort(-totals, kind="stable")[:points])
        place = np.full(len(values), -1)
        place[kept] = np.arange(points)
    examples = np.zeros(len(values) + 1, dtype=np.int64)
    examples[codes] = np.arange(len(codes))  # the last slot takes a row whose value is missing
    chosen = examples[kept if known.all() else np.append(kept, -1)]
    return column.iloc[chosen], np.append(place, len(kept))[codes]


def _average(
    predict: Predict, grid: pd.DataFrame, background: pd.DataFrame, shares: Floats
) -> Floats:
    """For each row of `grid`, the mean prediction over `background` with its values put in."""
    size = len(background)
    step = max(1, _ROWS_PER_CALL // size)
    means = []
    for start in range(0, len(grid), step):
        part = grid.iloc[start : start + step]
        rows = background.iloc[np.tile(np.arange(size), len(part))].reset_index(drop=True)
        for name in part:
            rows[name] = part[name].array.repeat(size)
        predictions = np.asarray(predict(rows), dtype=float).reshape(len(part), size)
        means.append((predictions * shares).sum(axis=1))
    return np.concatenate(means)
