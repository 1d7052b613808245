"""A design matrix that is never built: its products are cross-tabulations of level codes."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ratemaking_assets.core.arrays import Floats, Ints

_DENSE_TABLE = 4_000_000  # cells of a two-way table above which only the filled ones are kept
_LARGEST_BUNDLE = 1200  # codes: a table of two such still fits the processor's cache
_GLANCE = 10_000  # rows that mostly suffice to show that one term does not settle another


@dataclass(frozen=True)
class Coded:
    """One term on the rows: which of its `size` coefficients each row takes, times `values`."""

    codes: Ints
    size: int
    values: Floats | None = None


@dataclass
class _Bundle:
    """Several terms as one code per row. `columns` holds each term's coefficient for each code."""

    codes: NDArray[np.int32]
    columns: list[Ints]
    values: Floats | None

    @property
    def size(self) -> int:
        return len(self.columns[0])

    def scaled(self, by_row: Floats) -> Floats:
        return by_row if self.values is None else by_row * self.values

    def implied(self, term: Coded) -> Ints | None:
        """The level of `term` for each code, if the code settles it, as a place does its region."""
        level = np.zeros(self.size, dtype=np.int64)
        for rows in (slice(_GLANCE), slice(None)):
            level[self.codes[rows]] = term.codes[rows]
            if not np.array_equal(level[self.codes[rows]], term.codes[rows]):
                return None
        return level

    def totals(self, by_row: Floats) -> Floats:
        return np.asarray(np.bincount(self.codes, self.scaled(by_row), self.size), dtype=float)


class Design:
    """The matrix X with a column for each coefficient of `terms`, on `rows` rows.

    Small terms share one code per row, so that a product costs a few passes over the rows however
    many factors there are.

    >>> design = Design([Coded(np.array([0, 1, 1]), 2), Coded(np.zeros(3, int), 1)], 3)
    >>> design.gram(np.ones(3)).toarray().tolist()
    [[1.0, 0.0, 1.0], [0.0, 2.0, 2.0], [1.0, 2.0, 3.0]]
    """

    def __init__(self, terms: Iterable[Coded], rows: int) -> None:
        self.size = 0
        self._bundles: list[_Bundle] = []
        # A two-way table of bundles should have fewer cells than there are rows to count.
        largest = min(np.sqrt(rows), _LARGEST_BUNDLE)
        for term in terms:
            self._add(term, largest)
            self.size += term.size
        # From the codes of all bundles, one after another, to the coefficients that they take.
        self._spread = sparse.vstack([self._to_coefficients(b) for b in self._bundles], "csr")

    def _add(self, term: Coded, largest: float) -> None:
        own = self.size + np.arange(term.size)
        plain = [b for b in self._bundles if term.values is None and b.values is None]
        for bundle in plain:
            if (implied := bundle.implied(term)) is not None:
                bundle.columns.append(own[implied])
                return
        for bundle in plain:
            if bundle.size * term.size <= largest:
                repeated = [np.repeat(column, term.size) for column in bundle.columns]
                bundle.columns = [*repeated, np.tile(own, bundle.size)]
                bundle.codes = bundle.codes * np.int32(term.size) + term.codes.astype(np.int32)
                return
        self._bundles.append(_Bundle(term.codes.astype(np.int32), [own], term.values))

    def _to_coefficients(self, bundle: _Bundle) -> sparse.csr_array:
        codes = np.tile(np.arange(bundle.size), len(bundle.columns))
        entries = (np.ones(len(codes)), (codes, np.concatenate(bundle.columns)))
        return sparse.csr_array(entries, shape=(bundle.size, self.size))

    def predictor(self, coefficients: Floats) -> Floats:
        """X·β, by row."""
        ends = np.cumsum([bundle.size for bundle in self._bundles])
        by_code = np.split(self._spread @ coefficients, ends[:-1])
        total = np.zeros(len(self._bundles[0].codes))
        for bundle, effects in zip(self._bundles, by_code, strict=True):
            total += bundle.scaled(effects.take(bundle.codes))
        return total

    def totals(self, by_row: Floats) -> Floats:
        """X'·v, by coefficient."""
        by_code = np.concatenate([bundle.totals(by_row) for bundle in self._bundles])
        return np.asarray(by_code @ self._spread)

    def gram(self, weight: Floats) -> sparse.csr_array:
        """X'·W·X."""
        # The upper triangle of the bundles' own table, with half of its diagonal.
        count = len(self._bundles)
        blocks: list[list[sparse.coo_array | None]] = [[None] * count for _ in range(count)]
        for at, bundle in enumerate(self._bundles):
            half = bundle.totals(bundle.scaled(weight)) / 2
            blocks[at][at] = sparse.diags_array(half, format="coo")
        for (row, first), (column, second) in combinations(enumerate(self._bundles), 2):
            blocks[row][column] = _two_way(first, second, weight)
        upper = self._spread.T @ (sparse.block_array(blocks, format="csr") @ self._spread)
        return sparse.csr_array(upper + upper.T)


def _two_way(first: _Bundle, second: _Bundle, weight: Floats) -> sparse.coo_array:
    values, shape = first.scaled(second.scaled(weight)), (first.size, second.size)
    if first.size * second.size > _DENSE_TABLE:
        return sparse.csr_array((values, (first.codes, second.codes)), shape=shape).tocoo()
    cells = first.codes * np.int32(second.size) + second.codes
    return sparse.coo_array(np.bincount(cells, values, shape[0] * shape[1]).reshape(shape))
