"""Finding the column of premiums."""

from collections.abc import Sequence

import numpy as np

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.inputs.drafting.guessing import Choice
from ratemaking_assets.inputs.portfolio.premiums import likely_basis
from ratemaking_assets.inputs.roles import names
from ratemaking_assets.inputs.roles.profile import Profile

# Money that goes with a premium, or a premium that was not charged for this row.
_NOT_CHARGED = (
    r"subsidy|commission|tax\w*|fees?|unearned|pure|risk|technical|new|next|renewal|quoted?"
    rf"|{names.AVERAGE}|{names.HISTORY}"
)
_EARNED = r"earned\w*|[gn]ep|ep|acquises?|verdien\w+"
_ANNUAL = r"annual\w*|yearly|annuel\w*|jahres\w*|jaar\w*"


def charged(premiums: Sequence[Profile]) -> list[Profile]:
    """Of the columns that are named like a premium, those that a row was charged."""
    return [column for column in premiums if not column.named(_NOT_CHARGED)]


def find_premium(premiums: Sequence[Profile]) -> Choice:
    """The premium that each row was charged, among the columns that are named like one."""
    paid = charged(premiums)
    earned = [column for column in paid if column.named(_EARNED)]
    if len(paid) == 1:
        return Choice(paid[0], "the premium, for loss ratios")
    for among in (earned, paid):
        if total := _total_of(among):
            return Choice(total, "the premium, which the other columns of premium add up to")
    if len(earned) == 1:
        return Choice(earned[0], "the earned premium, for loss ratios")
    return Choice(None, "name one, or list those that add up to the premium", earned or paid)


def is_annual(premium: Profile, years: Floats | None) -> bool:
    """Whether a premium is for a year whatever the row's `years`: by its values, else its name."""
    basis = None if years is None else likely_basis(premium.amounts, years)
    return basis == "annual" if basis else bool(premium.named(_ANNUAL))


def _total_of(columns: Sequence[Profile]) -> Profile | None:
    """The one of three or more columns that is the sum of the rest, give or take rounding."""
    if len(columns) < 3:
        return None
    largest = max(columns, key=lambda column: column.amounts.sum())
    rest = np.sum([column.amounts for column in columns if column is not largest], axis=0)
    agrees = np.isclose(largest.amounts, rest, rtol=0.005, atol=0.01 * len(columns))
    return largest if agrees.mean() > 0.95 else None
