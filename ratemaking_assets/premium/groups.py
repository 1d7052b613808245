"""The ways to group a book's rows, and relativities that hold across several of them at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats, Ints, totals
from ratemaking_assets.core.banding import quantile_cuts
from ratemaking_assets.core.levels import Levels, numbers

_BANDS = 10
_SWEEPS, _SETTLED = 500, 1e-9


@dataclass(frozen=True)
class Grouping:
    """Rows in groups.

    Attributes:
        by: What kind of group, such as "year", "zone", "area" or "factor".
        codes: Each row's position in `labels`.
        labels: The groups' names, in the order in which to show them.
        factor: The rating factor's name, if it is one.
    """

    by: str
    codes: Ints
    labels: Sequence[str]
    factor: str = ""

    @classmethod
    def of(cls, by: str, values: pd.Series) -> "Grouping":
        """A group for each of the `values`, none of which is missing, in their order."""
        codes, labels = pd.factorize(values, sort=True)
        return cls(by, codes, [str(label) for label in labels])

    @classmethod
    def whole(cls, rows: int) -> "Grouping":
        """All of so many `rows` as one group."""
        return cls("all", np.zeros(rows, dtype=np.int64), ["all"])

    def total(self, values: Floats) -> Floats:
        """The sum of `values` in each group."""
        return totals(self.codes, values, len(self.labels))

    def table(self) -> pd.DataFrame:
        """`by, factor, level`, a row for each group."""
        return pd.DataFrame({"by": self.by, "factor": self.factor, "level": list(self.labels)})


def factor_groupings(policies: pd.DataFrame, factors: Factors) -> list[Grouping]:
    """The levels of each factor. A number takes its given bands, or ten of like exposure."""
    groupings = []
    for name in factors.names:
        cuts = factors.bands.get(name)
        if name in factors.numeric and cuts is None:
            values = numbers(policies, name)
            known = ~np.isnan(values)
            cuts = quantile_cuts(values[known], numbers(policies, "exposure")[known], bands=_BANDS)
        levels = Levels.of(policies, name, cuts)
        groupings.append(Grouping("factor", levels.codes(policies), levels.labels, name))
    return groupings


def marginal_totals(actual: Floats, base: Floats, groupings: Sequence[Grouping]) -> list[Floats]:
    """Relativities whose product takes `base` to the total of `actual` in every group.

    This is Bailey's method of marginal totals, which a Poisson GLM equals. Unlike one-way ratios,
    it does not credit a grouping with the effect of another that goes with it.

    Args:
        actual: Each row's amount.
        base: Each row's exposure or premium.
        groupings: What the relativities go by.

    Returns:
        For each grouping a relativity by group. Only their ratios within a grouping have meaning.
    """
    relativities = [np.ones(len(grouping.labels)) for grouping in groupings]
    wanted = [grouping.total(actual) for grouping in groupings]
    fitted = np.array(base, dtype=float)
    for _ in range(_SWEEPS):
        largest_step = 0.0
        for grouping, relativity, total in zip(groupings, relativities, wanted, strict=True):
            reached = grouping.total(fitted)
            step = np.divide(total, reached, out=np.ones(len(total)), where=reached > 0)
            relativity *= step
            fitted *= step[grouping.codes]
            largest_step = max(largest_step, float(np.abs(step - 1).max()))
        if largest_step < _SETTLED:
            break
    return relativities
