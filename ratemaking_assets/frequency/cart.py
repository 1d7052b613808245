"""Growing and cutting back one Poisson-deviance tree (Breiman, Friedman, Olshen and Stone, 1984).

No library tree will do: scikit-learn's cannot split off a claim-free group or take categories, and
LightGBM's splits on an approximation of the deviance. This one grows a whole level at a time
from histograms of claims and exposure.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.frequency.sample import MISSING, Codes, Sample

PRIOR_CLAIMS = 1.0  # the weight of its parent's rate in a node's own
_MAX_LEVELS = 60
_NO_GAIN = 1e-6
_FEW_LEVELS = 6  # so few can be put in order without fitting the noise
_ROWS_IN_CACHE = 2**15


@dataclass(frozen=True)
class Nodes:
    """A tree as arrays over its nodes. Parents come before children, and `right` is `left` + 1."""

    parent: Ints  # the root is its own
    depth: Ints
    left: Ints  # 0 for a leaf
    feature: Ints
    sides: NDArray[np.uint8]  # for each node, a packed bit per code: does it go right?
    gain: Floats  # the fall in deviance from the node's split
    claims: Floats
    expected: Floats
    relativity: Floats  # to the portfolio's frequency

    def goes_right(self) -> NDArray[np.uint8]:
        return np.unpackbits(self.sides, axis=1)

    def leaf_of(self, codes: Codes) -> Ints:
        """The leaf in which each row ends."""
        if len(self.left) == 1 or not len(codes):
            return np.zeros(len(codes), dtype=np.int64)
        # A state holds a node's place in `table` above its feature, so one look-up moves a row on.
        right, flat = self.goes_right(), codes.ravel()
        shift, width = codes.shape[1].bit_length(), right.shape[1]
        states = (np.arange(len(self.left)) * width << shift) + self.feature
        table = states.take(
            np.where(self.left > 0, self.left, np.arange(len(states)))[:, None] + right
        )
        leaves = []
        for first in range(0, len(codes), _ROWS_IN_CACHE):
            rows = np.arange(min(_ROWS_IN_CACHE, len(codes) - first))
            start, state = (first + rows) * codes.shape[1], np.full(len(rows), states[0])
            last = state.copy()
            for level in range(1, int(self.depth.max()) + 1):
                at = state & (2**shift - 1)
                at += start
                code = flat.take(at)
                np.right_shift(state, shift, out=at)
                at += code
                before, state = state, table.take(at)
                if level > 6 and level % 3 == 0:
                    last[rows] = state
                    going = np.flatnonzero(state != before)
                    rows, state, start = rows.take(going), state.take(going), start.take(going)
            last[rows] = state
            leaves.append((last >> shift) // width)
        return np.concatenate(leaves)

    def worth_splitting(self, penalties: Floats) -> Bools:
        """By node and penalty: is it split in the subtree of least deviance + penalty × leaves?"""
        benefit = np.zeros((len(self.left), len(penalties)))
        for depth in range(int(self.depth.max()) - 1, -1, -1):
            at = np.flatnonzero((self.depth == depth) & (self.left > 0))
            below = benefit[self.left[at]] + benefit[self.left[at] + 1]
            benefit[at] = np.maximum(self.gain[at, None] - penalties + below, 0)
        return benefit > 0

    def stand_ins(self, split: Bools) -> Ints:
        """By node and column of `split`: itself, or its highest ancestor that is not split."""
        stand_in = np.zeros(split.shape, dtype=np.int64)
        for depth in range(1, int(self.depth.max()) + 1):
            at = np.flatnonzero(self.depth == depth)
            parent = self.parent[at]
            reached = split[parent] & (stand_in[parent] == parent[:, None])
            stand_in[at] = np.where(reached, at[:, None], stand_in[parent])
        return stand_in

    def pruned(self, penalty: float) -> "Nodes":
        split = self.worth_splitting(np.array([penalty]))
        kept = self.stand_ins(split)[:, 0] == np.arange(len(self.left))
        number, inner = np.cumsum(kept) - 1, split[kept, 0]
        return Nodes(
            parent=number[self.parent[kept]],
            depth=self.depth[kept],
            left=number[self.left[kept]] * inner,
            feature=self.feature[kept] * inner,
            sides=self.sides[kept] * inner[:, None],
            gain=self.gain[kept] * inner,
            claims=self.claims[kept],
            expected=self.expected[kept],
            relativity=self.relativity[kept],
        )

    def tempered(self, constant: float) -> "Nodes":
        """The tree with each split's step in log rate times Z = gain / (gain + `constant`)."""
        relativity = self.relativity.copy()
        for depth in range(1, int(self.depth.max()) + 1):
            at = np.flatnonzero(self.depth == depth)
            parent = self.parent[at]
            z = self.gain[parent] / (self.gain[parent] + constant)
            step = self.relativity[at] / self.relativity[parent]
            relativity[at] = relativity[parent] * step**z
        return replace(self, relativity=relativity)

    def gains(self, features: int) -> Floats:
        inner = self.left > 0
        return np.bincount(self.feature[inner], self.gain[inner], features).astype(float)


def grow(
    sample: Sample,
    counts: Ints | Bools,
    *,
    min_leaf: float,
    min_split: float = 0.0,
    candidates: int | None = None,
    rng: np.random.Generator | None = None,
    level_price: float = 0.0,
) -> Nodes:
    """The tree on `sample` with each row taken `counts` times. Sizes are in expected claims.

    With `rng`, a node chooses among `candidates` features drawn at random, and draws again from
    the rest if none of them can split it. A split on a factor with many levels in the node must
    pay `level_price` for each, in log-likelihood: ordering them by their own claims gains that
    much from noise alone.
    """
    features, width, flat = len(sample.features), sample.width, sample.codes.ravel()
    tried = min(candidates or features, features)
    categorical = np.array([feature.cuts is None for feature in sample.features], dtype=bool)
    rows = np.flatnonzero(counts)
    expected, claims = sample.expected[rows] * counts[rows], sample.claims[rows] * counts[rows]
    claims = claims[: np.count_nonzero(claims)]  # the rows with claims come first
    start, slot = rows * features, np.zeros(len(rows), dtype=np.int64)
    min_split = max(min_split, 2 * min_leaf)
    tree = _Growth(claims.sum(), expected.sum(), int(expected.sum() / min_leaf) + 1, width)

    def shuffled(count: int) -> Ints:
        order = np.tile(np.arange(features), (count, 1))
        return order if rng is None else rng.permuted(order, axis=1)

    # The nodes still to be split, each with its order of features and how many it has tried.
    open_ = np.flatnonzero([features > 0 and len(claims) > 0 and expected.sum() >= min_split])
    order, spent = shuffled(len(open_)), np.zeros(len(open_), dtype=np.int64)
    for _ in range(_MAX_LEVELS):
        if not len(open_):
            break
        size, base = len(open_) * width, slot * width
        histograms = np.empty((2, len(open_), tried, width))
        for column in range(tried):
            key = base + flat.take(start + order[:, column].take(slot))
            for histogram, values in zip(histograms, (claims, expected), strict=True):
                sums = np.bincount(key[: len(values)], values, size)
                histogram[:, column] = sums.reshape(-1, width)
        unordered = categorical[order[:, :tried]]
        best, gain, right = _best_splits(histograms, unordered, min_leaf, level_price)
        each = np.arange(len(open_))
        feature, split = order[each, best], gain > _NO_GAIN
        chosen = histograms[:, each, best][:, split]
        children = tree.split(open_[split], feature[split], gain[split], right[split], chosen)

        large = (tree.expected[children] >= min_split) & (tree.claims[children] > 0)
        again = ~split & (spent + tried < features)
        onward = np.full((len(open_), 2), -1)
        onward[split] = np.where(large, np.cumsum(large).reshape(-1, 2) - 1, -1)
        onward[again] = large.sum() + np.arange(again.sum())[:, None]
        table = np.where(right, onward[:, 1:], onward[:, :1])
        slot = table.take(base + flat.take(start + feature.take(slot)))
        if (slot < 0).any():
            going = np.flatnonzero(slot >= 0)
            claims = claims.take(going[: np.searchsorted(going, len(claims))])
            slot, start, expected = slot.take(going), start.take(going), expected.take(going)
        open_ = np.concatenate([children[large], open_[again]])
        order = np.concatenate([shuffled(large.sum()), np.roll(order[again], -tried, axis=1)])
        spent = np.concatenate([np.zeros(large.sum(), dtype=np.int64), spent[again] + tried])
    return tree.nodes()


def _best_splits(
    histograms: Floats, categorical: Bools, min_leaf: float, level_price: float
) -> tuple[Ints, Floats, Bools]:
    """For each node: which of its candidates splits it best, the gain, and the codes that go right.

    `histograms` holds claims and expected claims by node, candidate and code. Categories are put
    in order of frequency, in which the best of all subsets is a run from one end. Missing numbers
    are tried on both sides, and a code that the node lacks goes with the larger side.
    """
    _, nodes, tried, width = histograms.shape
    filled = np.flatnonzero(histograms[1].ravel() > 0)
    claims, expected = histograms.reshape(2, -1).take(filled, axis=1)
    run, code = np.divmod(filled, width)  # a run is one candidate of one node
    unordered = np.flatnonzero(categorical.ravel()[run])
    if len(unordered):
        ranked = unordered[np.lexsort((claims[unordered] / expected[unordered], run[unordered]))]
        for values in (claims, expected, code):
            values[unordered] = values[ranked]
    first = np.searchsorted(run, np.arange(nodes * tried))
    node = run // tried
    total_claims, total_expected = histograms[:, :, 0].sum(axis=2)

    def running(values: Floats) -> Floats:
        sums = np.cumsum(values)
        return np.asarray(sums - (sums - values)[first][run])

    def fit(left_claims: Floats, left_expected: Floats) -> Floats:
        right_expected = total_expected[node] - left_expected
        both = _fit(left_claims, left_expected)
        both += _fit(total_claims[node] - left_claims, right_expected)
        return np.where(np.minimum(left_expected, right_expected) >= min_leaf, both, -np.inf)

    left_claims, left_expected = running(claims), running(expected)
    score, moved = fit(left_claims, left_expected), np.zeros(len(run), dtype=bool)
    missing = (histograms[..., MISSING] * ~categorical).reshape(2, -1)
    if missing.any():
        other = fit(left_claims - missing[0, run], left_expected - missing[1, run])
        moved = other > score
        score, left_expected = np.maximum(score, other), left_expected - moved * missing[1, run]
    if level_price and len(unordered):
        levels = np.bincount(run[unordered], minlength=nodes * tried)
        score -= level_price * np.where(levels > _FEW_LEVELS, levels, 0)[run]

    top = np.maximum.reduceat(score, first[::tried])
    tops = np.flatnonzero(score == top[node])
    best = tops[np.searchsorted(node[tops], np.arange(nodes))]
    column, larger_right = run[best] % tried, 2 * left_expected[best] < total_expected
    numeric = ~categorical[np.arange(nodes), column]
    cut = (code[best] + code.take(best + 1, mode="clip")) // 2 * (code[best] != MISSING)
    right = np.where(numeric[:, None], np.arange(width) > cut[:, None], larger_right[:, None])
    right[:, MISSING] = larger_right
    seen = np.flatnonzero(run == run[best][node])
    right[node[seen], code[seen]] = seen > best[node[seen]]
    right[moved[best], MISSING] = True
    return column, 2 * (top - _fit(total_claims, total_expected)), right


def _fit(claims: Floats, expected: Floats) -> Floats:
    """N log(N / E): a group's log-likelihood at its own rate, less what no split changes."""
    return np.asarray(claims * np.log(np.maximum(claims, 1e-30) / np.maximum(expected, 1e-30)))


class _Growth:
    """The arrays of a tree that is being grown."""

    def __init__(self, claims: float, expected: float, leaves: int, width: int) -> None:
        room = 2 * leaves
        self.size = 1
        self.parent, self.depth, self.left, self.feature = np.zeros((4, room), dtype=np.int64)
        self.gain, self.claims, self.expected, self.relativity = np.zeros((4, room))
        self.right = np.zeros((room, width), dtype=bool)
        self.claims[0], self.expected[0] = claims, expected
        self.relativity[0] = (claims + PRIOR_CLAIMS) / (expected + PRIOR_CLAIMS)

    def split(self, at: Ints, feature: Ints, gain: Floats, right: Bools, by_code: Floats) -> Ints:
        """Split the nodes `at`, and return the left and right child of each."""
        children = self.size + np.arange(2 * len(at)).reshape(-1, 2)
        self.size += children.size
        self.left[at], self.feature[at] = children[:, 0], feature
        self.gain[at], self.right[at] = gain, right
        self.parent[children], self.depth[children] = at[:, None], self.depth[at, None] + 1
        for totals, histogram in zip((self.claims, self.expected), by_code, strict=True):
            totals[children[:, 1]] = (histogram * right).sum(axis=1)
            totals[children[:, 0]] = totals[at] - totals[children[:, 1]]
        # The mean of a gamma posterior whose prior is the parent's rate: never zero.
        prior_expected = PRIOR_CLAIMS / self.relativity[at, None]
        self.relativity[children] = (self.claims[children] + PRIOR_CLAIMS) / (
            self.expected[children] + prior_expected
        )
        return children

    def nodes(self) -> Nodes:
        used = np.arange(self.size)
        return Nodes(
            parent=self.parent[used],
            depth=self.depth[used],
            left=self.left[used],
            feature=self.feature[used],
            sides=np.packbits(self.right[used], axis=1),
            gain=self.gain[used],
            claims=self.claims[used],
            expected=self.expected[used],
            relativity=self.relativity[used],
        )
