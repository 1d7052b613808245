"""What both methods hand back for one profile, and what they ask of their input."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.display import Shown
from ratemaking_assets.core.levels import require_columns
from ratemaking_assets.errors import InputError, Problem, nearest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Region(Shown):
    """Where a profile's claim rate and average claim size fall with probability `level`.

    Attributes:
        level: That probability.
        lower: The lower limit of payment per unit of exposure, the product of rate and size.
        upper: Its upper limit.
        claim_free: Whether a claim-free outcome belongs to the region. It has no size, so lies on
            no outline.
        boundary: A closed outline, with columns `rate` and `size`.
        distance: z₁² + z₂², as a function of rate and size.
    """

    level: float
    lower: float
    upper: float
    claim_free: bool
    boundary: pd.DataFrame = field(repr=False)
    distance: Callable[[float, float], float] = field(repr=False)

    def contains(self, rate: float, size: float) -> bool:
        """Whether an outcome lies in the region.

        Args:
            rate: Its claims per unit of exposure.
            size: Their average amount, which is ignored where `rate` is zero.

        Returns:
            True if it does.
        """
        if rate == 0:
            return self.claim_free
        return rate > 0 and size > 0 and self.distance(rate, size) <= chi_square(self.level)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the outline, over claim rate and average claim size.

        Args:
            ax: The axes to draw on. Default: a new figure.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        return plots.region(self, ax)


def tails(level: float) -> tuple[float, float]:
    """The probabilities below the two limits of a central interval."""
    if not 0 < level < 1:
        raise InputError(f"the level must lie between 0 and 1, as in 0.95, not {level}.")
    return (1 - level) / 2, (1 + level) / 2


def chi_square(level: float) -> float:
    """The `level` quantile of χ² with two degrees of freedom.

    >>> round(chi_square(0.95), 3)
    5.991
    """
    return float(-2 * np.log(2 * tails(level)[0]))


def column(rows: pd.DataFrame, name: str, *, positive: bool = False) -> Floats:
    """A column of exposures, counts or amounts, checked."""
    require_columns(rows, [name])
    values: Floats = rows[name].to_numpy(dtype=float)
    if not (np.isfinite(values) & ((values > 0) if positive else (values >= 0))).all():
        bound = "above zero" if positive else "of zero or more"
        raise InputError(Problem(f"every row needs a number {bound}.", column=name))
    return values


def outcomes(rows: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """Exposure, claims that cost something, and their total, of each row.

    The count is `costed_claims`, or `claim_count` in a table without that column.
    """
    counts = column(rows, "costed_claims" if "costed_claims" in rows else "claim_count")
    amounts = column(rows, "claim_amount")
    if ((amounts > 0) & (counts == 0)).any():
        raise InputError(Problem("a row has an amount but no claim.", column="claim_amount"))
    return column(rows, "exposure", positive=True), np.where(amounts > 0, counts, 0.0), amounts


def ordered_levels(values: pd.Series) -> list[str]:
    """The distinct values as text: numbers by value, then words."""

    def position(text: str) -> tuple[float, str]:
        return float(text) if re.fullmatch(r"-?\d+(\.\d+)?", text) else np.inf, text

    return sorted({str(value) for value in values.dropna().unique()}, key=position)


def levels_of(rows: pd.DataFrame, factors: Factors) -> dict[str, list[str]]:
    return {name: ordered_levels(rows[name]) for name in factors.categorical}


def profile_row(
    profile: Mapping[str, object], factors: Factors, levels: Mapping[str, list[str]]
) -> pd.DataFrame:
    """A profile as a table of one row. A missing factor or an unknown level is an error."""
    row = pd.DataFrame([dict(profile)])
    require_columns(row, factors.names)
    for name, known in levels.items():
        value = profile[name]
        if pd.isna(value):
            continue
        spellings = [str(value), f"{value:.15g}"] if isinstance(value, float) else [str(value)]
        if not (matches := [text for text in spellings if text in known]):
            message = f"the level {spellings[-1]!r} is not in the training rows."
            raise InputError(Problem(message, nearest(spellings[-1], known), column=name))
        row[name] = matches[0]
    return row
