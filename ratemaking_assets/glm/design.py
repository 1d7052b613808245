"""From terms to a design matrix on aggregated cells, with each level's role in the fit.

Rows that agree in every factor are added up before the fit, which is exact. The base level is the
one with most exposure or, for amounts, most claims. A level that earlier factors already determine
is fixed at the base level, and flagged.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.glm.terms import Term

if TYPE_CHECKING:
    import tabmat

BASE = "base level"
NO_DATA = "no data: rated at the average"
SHRUNK = "too few claims: shrunk towards the base level"
ALIASED = "aliased with earlier factors: rated as the base level"
_DENSE_ENTRIES = 300_000  # below this, a split matrix's overhead outweighs its savings


def cell_numbers(keys: Iterable[Ints | Floats], rows: int) -> Ints:
    """A number for each row, from 0 by first appearance, shared by rows that agree in all keys."""
    cell, size = np.zeros(rows, dtype=np.int64), 1
    for key in keys:
        codes = key if key.dtype.kind == "i" else pd.factorize(key, use_na_sentinel=False)[0]
        count = int(codes.max(initial=0)) + 1
        if size * count >= 2**62:
            cell, distinct = pd.factorize(cell)
            size = len(distinct)
        cell = cell * count + codes
        size *= count
    return np.asarray(pd.factorize(cell)[0], dtype=np.int64)


@dataclass(frozen=True)
class Block:
    """A term's part of the design. Only its `free` levels have a coefficient."""

    term: Term
    free: Bools
    scale: float = 1.0  # a linear term's values are divided by this, for conditioning

    def per_unit(self) -> Floats:
        """What turns each level's coefficient into an effect: 1, but for a linear term's slope."""
        return np.append(1 / self.scale, np.ones(len(self.free) - 1))

    def dense(self, cells: pd.DataFrame) -> Floats:
        codes, free = self.term.codes(cells), np.flatnonzero(self.free)
        columns = (codes[:, None] == free).astype(float)
        if self.term.kind == "linear" and self.free[0]:
            columns[:, 0] = self.term.shifted(cells) / self.scale
        return np.asarray(columns)

    def matrix(self, cells: pd.DataFrame) -> "tabmat.MatrixBase":
        import tabmat

        if self.term.kind == "linear":
            return tabmat.DenseMatrix(np.asfortranarray(self.dense(cells)))
        column = np.append(np.where(self.free, self.free.cumsum(), 0), 0)[self.term.codes(cells)]
        levels = pd.Categorical.from_codes(column, range(int(self.free.sum()) + 1))
        return tabmat.CategoricalMatrix(levels, drop_first=True)


def plan_block(
    term: Term, cells: pd.DataFrame, weight: Floats, thin: Bools, *, bases: Bools | None = None
) -> Block:
    """Choose the base level, among `bases` if there are any, and flag the others.

    `thin` marks levels with too few claims.
    """
    seen = term.weights > 0
    flags = np.where(seen, "", NO_DATA).astype(object)
    free, scale = seen.copy(), 1.0
    if term.kind == "linear":
        scale = float(np.sqrt(np.average(term.shifted(cells) ** 2, weights=weight))) or 1.0
        flags[1:][(seen & thin)[1:]] = SHRUNK
    elif term.kind != "interaction":
        flags[seen & thin] = SHRUNK
        sound = seen & ~thin if (seen & ~thin).any() else seen
        if bases is not None and bases.any():
            sound = bases
        latest = np.arange(1, len(seen) + 1)
        base = int(np.argmax(sound * (latest if term.kind == "year" else term.weights)))
        flags[base], free[base] = BASE, False
    return Block(replace(term, flags=tuple(flags)), free, scale)


def dense_matrix(blocks: Sequence[Block], cells: pd.DataFrame) -> Floats:
    """The intercept's column, then a column for each free level."""
    return np.column_stack([np.ones(len(cells)), *(block.dense(cells) for block in blocks)])


def design_matrix(blocks: Sequence[Block], cells: pd.DataFrame) -> "tabmat.MatrixBase":
    """`dense_matrix` in the form that is quickest to fit on."""
    import tabmat  # it takes half a second, and only the classical fit needs it

    used = [block for block in blocks if block.free.any()]
    if len(cells) * sum(block.free.sum() for block in used) < _DENSE_ENTRIES:
        return tabmat.DenseMatrix(dense_matrix(used, cells))
    intercept = tabmat.DenseMatrix(np.ones((len(cells), 1)))
    return tabmat.SplitMatrix([intercept, *(block.matrix(cells) for block in used)])


def spans(blocks: Sequence[Block]) -> list[slice]:
    """Each block's columns in the design matrix."""
    ends = np.cumsum([1, *(block.free.sum() for block in blocks)])
    return [slice(int(ends[i]), int(ends[i + 1])) for i in range(len(blocks))]


def cross_product(matrix: "tabmat.MatrixBase", weight: Floats) -> Floats:
    """X'WX."""
    product = matrix.sandwich(weight)
    return np.asarray(product.toarray() if hasattr(product, "toarray") else product, dtype=float)


def without_aliases(
    blocks: Sequence[Block], cells: pd.DataFrame, weight: Floats, penalised: Bools
) -> list[Block]:
    """The blocks with each column fixed at zero that earlier columns already span, as R does."""
    gram = cross_product(design_matrix(blocks, cells), weight)
    factor, aliased = np.zeros_like(gram), np.zeros(len(gram), dtype=bool)
    for j in np.flatnonzero(~penalised):  # Cholesky, skipping the columns that add nothing
        rest = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        aliased[j] = rest[0] <= 1e-10 * gram[j, j]
        if not aliased[j]:
            factor[j:, j] = rest / np.sqrt(rest[0])
    kept = []
    for block, span in zip(blocks, spans(blocks), strict=True):
        dropped = np.zeros_like(block.free)
        dropped[block.free] = aliased[span]
        flags = tuple(np.where(dropped, ALIASED, np.array(block.term.flags, dtype=object)))
        kept.append(Block(replace(block.term, flags=flags), block.free & ~dropped, block.scale))
    return kept
