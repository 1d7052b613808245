"""Rating cells: the rows themselves where they are aggregated already, or else groups of rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.banding import quantile_cuts
from ratemaking_assets.core.display import Shown
from ratemaking_assets.core.levels import Levels, numbers
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.glm.design import cell_numbers
from ratemaking_assets.prediction_regions.region import outcomes

MOST_OWN_ROWS = 50_000  # training rows, above which even aggregated rows are grouped by default
_MOST_CELLS = 250
_LEAST_WITH_CLAIMS = 0.9  # share of cells
_LEAST_MEAN_CLAIMS = (5, 25)  # a hundredth of all claims, within these bounds
_BANDS = 4
_FEW_VALUES = 8  # a numeric factor with no more values than this is not banded


@dataclass(frozen=True)
class Cells(Shown):
    """How rows make cells.

    Attributes:
        factors: There is a cell for each combination of these and the year.
        axes: Each factor's levels or bands. Where it is None, each row is a cell.
    """

    factors: Factors
    axes: tuple[Levels, ...] | None

    def numbers(self, rows: pd.DataFrame) -> Ints:
        """Place rows in cells.

        Args:
            rows: Policies or cells, with the factors and `exposure`.

        Returns:
            Each row's cell, from 0.
        """
        if self.axes is None:
            return np.arange(len(rows))
        keys = [_codes(axis, rows) for axis in self.axes]
        if "year" in rows:
            keys.append(pd.factorize(rows["year"], sort=True)[0])
        cell = cell_numbers(keys, len(rows))
        if not keys:
            return cell
        first = np.unique(cell, return_index=True)[1]
        order = np.lexsort([key[first] for key in reversed(keys)])
        return np.asarray(np.argsort(order)[cell])

    def table(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Add rows up by cell.

        Args:
            rows: Policies or cells, with the factors and `exposure`.

        Returns:
            A row per cell, in order of `numbers`: its factors, year, exposure and paid claims. A
            banded factor holds the number of its band, from 1.
        """
        cell = self.numbers(rows)
        names = [*self.factors.names, *(["year"] if "year" in rows else [])]
        table = rows[names].iloc[np.unique(cell, return_index=True)[1]].reset_index(drop=True)
        for axis in self.axes or ():
            if axis.cuts is not None:
                table[axis.column] = np.where(
                    table[axis.column].isna(), np.nan, axis.codes(table) + 1
                )
        exposure, counts, amounts = (np.bincount(cell, values) for values in outcomes(rows))
        return table.assign(exposure=exposure, claim_count=counts, claim_amount=amounts)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put each band's range in place of its number.

        Args:
            table: Cells from `table`.

        Returns:
            Their factors.
        """
        shown = table[list(self.factors.names)]
        for axis in self.axes or ():
            if axis.cuts is not None:
                shown[axis.column] = shown[axis.column].map(dict(enumerate(axis.labels, 1)))
        return shown


def rating_cells(
    rows: pd.DataFrame,
    factors: Factors,
    *,
    chosen: Sequence[str] | None = None,
    aggregated: bool | None = None,
) -> Cells:
    """Define cells from training rows, on the `chosen` factors or on a default set.

    Rows that are `aggregated` (by default: most exposure is in rows of over two years) are their
    own cells, unless `chosen` leaves out a factor. Otherwise the default takes factors in order of
    their one-way effect on claims, each if it leaves at most 250 profiles, claims in 90% of the
    cells and 25 claims in the average cell (down to 5 where claims are few).

    Args:
        rows: Policies or cells, with the factors and `exposure`.
        factors: The rating factors.
        chosen: The factors that make the cells.
        aggregated: Whether the rows are cells already.

    Returns:
        The cells' definition, whose `table` adds rows up.
    """
    for name in chosen or ():
        if name not in factors.names:
            message = f"{name!r} is not one of the factors."
            key = "prediction_regions.factors"
            raise InputError(Problem(message, nearest(name, factors.names), key=key))
    exposure, counts, _ = outcomes(rows)
    if aggregated is None:
        aggregated = is_aggregated(rows) and (chosen is not None or len(rows) <= MOST_OWN_ROWS)
    if aggregated and (chosen is None or set(chosen) == set(factors.names)):
        return Cells(Factors(factors.categorical, factors.numeric), None)
    names = [n for n in factors.names if n not in factors.controls] if chosen is None else chosen
    axes = [_axis(rows, name, factors, exposure) for name in names]
    if chosen is None:
        axes = _coarse(rows, axes, exposure, counts)
    categorical = tuple(axis.column for axis in axes if axis.cuts is None)
    numeric = tuple(axis.column for axis in axes if axis.cuts is not None)
    return Cells(
        Factors(categorical, numeric), tuple(sorted(axes, key=lambda a: a.cuts is not None))
    )


def is_aggregated(rows: pd.DataFrame) -> bool:
    """Whether most of the exposure lies in rows that are too large to be one policy's year."""
    exposure = rows["exposure"]
    return bool(exposure[exposure > 2].sum() > exposure.sum() / 2)


def _axis(rows: pd.DataFrame, name: str, factors: Factors, exposure: Floats) -> Levels:
    if name in factors.categorical:
        return Levels.of(rows, name)
    if name in factors.bands:
        return Levels.of(rows, name, factors.bands[name])
    values = numbers(rows, name)
    distinct = np.sort(pd.unique(values[~np.isnan(values)]))
    if len(distinct) <= _FEW_VALUES:
        return Levels.of(rows, name, distinct[:-1].tolist())
    return Levels.of(rows, name, quantile_cuts(values, exposure, bands=_BANDS))


def _codes(axis: Levels, rows: pd.DataFrame) -> Ints:
    """Level numbers from 0. Each level that training did not see gets one of its own."""
    return Levels.of(rows, axis.column, axis.cuts).codes(rows)


def _coarse(
    rows: pd.DataFrame, axes: list[Levels], exposure: Floats, counts: Floats
) -> list[Levels]:
    codes = {axis.column: _codes(axis, rows) for axis in axes}
    rate = max(counts.sum(), 1.0) / exposure.sum()

    def strength(axis: Levels) -> float:
        """The Poisson deviance that the factor removes, per level."""
        actual, years = (np.bincount(codes[axis.column], values) for values in (counts, exposure))
        seen = years > 0
        gain = xlogy(actual[seen], actual[seen] / (rate * years[seen])).sum()
        return float(gain / max(seen.sum() - 1, 1))

    year = pd.factorize(rows["year"])[0] if "year" in rows else np.zeros(len(rows), dtype=np.int64)
    least = np.clip(counts.sum() / 100, *_LEAST_MEAN_CLAIMS)
    profile, taken = np.zeros(len(rows), dtype=np.int64), []
    for axis in sorted(axes, key=strength, reverse=True):
        finer = cell_numbers([profile, codes[axis.column]], len(rows))
        claims = np.bincount(cell_numbers([finer, year], len(rows)), counts)
        if (
            profile.max() < finer.max() < _MOST_CELLS
            and (claims > 0).mean() >= _LEAST_WITH_CLAIMS
            and claims.mean() >= least
        ):
            profile = finer
            taken.append(axis)
    return taken
