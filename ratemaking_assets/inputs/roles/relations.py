"""What the values of one column say of another's."""

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.inputs.roles.profile import FEW_ROWS, Profile

_FEWEST_TELLING = 15  # rows that all have claims, before that is more than chance
_MOST_BANDS = 30


def stray_share(cost: Profile, claimed: Bools) -> float:
    """The share of the rows with a cost that have no claim."""
    paid = cost.amounts > 0
    return float(np.mean(~claimed[paid])) if paid.any() else 0.0


def overlap(cost: Profile, claimed: Bools) -> float:
    """Of the rows with a cost or a claim, the share that have both."""
    paid = cost.amounts > 0
    return float((paid & claimed).sum() / max((paid | claimed).sum(), 1))


def goes_with(cost: Profile, claimed: Bools) -> bool:
    """Whether `cost` is positive where there are claims and nil elsewhere, beyond coincidence.

    Some claims cost nothing, and a few costs may have lost their count.
    """
    strays, by_chance = stray_share(cost, claimed), 1 - claimed.mean()
    expected_strays = by_chance * np.sum(cost.amounts > 0)
    return bool(
        expected_strays >= 4 and strays <= 0.05 * by_chance and overlap(cost, claimed) > 0.4
    )


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's correlation, or 0 if either has one value only."""
    ranks = [pd.Series(values).rank().to_numpy() for values in (first, second)]
    return float(np.corrcoef(ranks)[0, 1]) if min(map(np.ptp, ranks)) > 0 else 0.0


def accrues(values: Floats, exposure: Floats) -> bool:
    """Whether rows with more exposure clearly have more of `values`, as they do of claims."""
    short = exposure < exposure.mean()
    if min(short.sum(), (~short).sum()) < FEW_ROWS:
        return False
    less, more = values[short], values[~short]
    error = np.sqrt(less.var() / len(less) + more.var() / len(more))
    return bool(less.mean() < 0.8 * more.mean() and more.mean() - less.mean() > 4 * error)


def is_divided_by(costs: Floats, divisor: Floats) -> bool:
    """Whether `costs` clearly fall in proportion to `divisor`, as no claim's own cost does."""
    known = divisor > 0
    if known.sum() < FEW_ROWS or np.ptp(divisor[known]) == 0:
        return False
    # On logarithms the slope is -1 if they do, and near 0 if they do not.
    x, y = np.log(divisor[known]), np.log(costs[known])
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    error = np.std(y - slope * x) / np.sqrt(x @ x)
    return bool(slope < -0.6 and slope < -4 * error)


def foretells(column: Profile, claimed: Bools, exposure: Floats | None) -> bool:
    """Whether some of its values all but guarantee a claim, as no rating factor's do."""
    if claimed.sum() < _FEWEST_TELLING:
        return False
    # A large fleet or cell is sure to claim whatever its factors, so allow for each row's size.
    size = np.ones(len(claimed)) if exposure is None else np.maximum(exposure, 0)
    chance = 1 - np.exp(-_claim_rate(claimed, size) * size)
    codes = column.codes + 1
    groupings = [codes, codes != np.bincount(codes).argmax()]  # each level; all but the commonest
    if column.numbers is not None:
        tail = claimed.mean() / 4
        low, high = np.quantile(column.known, [tail, 1 - tail])
        groupings += [column.numbers.to_numpy() <= low, column.numbers.to_numpy() >= high]
    for groups in groupings:
        rows = np.bincount(groups)
        enough = rows >= _FEWEST_TELLING
        actual, expected = (
            np.bincount(groups, x)[enough] / rows[enough] for x in (claimed, chance)
        )
        is_sure = (1 - actual <= 0.15 * (1 - expected)) & (expected < 0.6)
        # The normal approximation, with a wide margin since many groups are tried.
        is_clear = (actual - expected) ** 2 * rows[enough] > 36 * expected * (1 - expected)
        if (is_sure & is_clear).any():
            return True
    return False


def _claim_rate(claimed: Bools, size: Floats) -> float:
    """The Poisson rate at which as many rows as were seen would claim, by bisection."""
    low, high = 1e-12, 1e6
    for _ in range(20):
        rate = np.sqrt(low * high)
        low, high = (
            (rate, high) if np.sum(1 - np.exp(-rate * size)) < claimed.sum() else (low, rate)
        )
    return float(low)


def is_constant_within(column: Profile, area: Profile) -> bool:
    """Whether `column` varies, but never between two rows of one `area`."""
    known = (column.codes >= 0) & (area.codes >= 0)
    if column.levels < 2 or known.sum() <= 2 * area.levels:
        return False
    pairs = np.unique(area.codes[known] * column.levels + column.codes[known])
    return len(pairs) == len(np.unique(area.codes[known]))


def _often_changes(coarse: Profile, *, along: Profile) -> bool:
    """A quick look that rules out most pairs, of which a wide table has thousands."""
    levels = coarse.codes[along.some_in_order]
    levels = levels[levels >= 0]
    borders = along.levels if along.numbers is None else coarse.levels + 1
    unusual = len(levels) - np.bincount(levels).max(initial=0)
    return bool(np.count_nonzero(np.diff(levels)) > borders + 0.2 * unusual + 4)


def is_coarser(coarse: Profile, fine: Profile) -> bool:
    """Whether `coarse` is bands of the numbers in `fine`, or groups of its levels."""
    is_numeric = fine.numbers is not None
    most = min(fine.levels, _MOST_BANDS) if is_numeric else fine.levels
    if not 1 < coarse.levels <= most or _often_changes(coarse, along=fine):
        return False
    known = (coarse.codes >= 0) & (fine.codes >= 0)
    if known.sum() < FEW_ROWS + (0 if is_numeric else 3 * most):
        return False
    values = (fine.amounts if is_numeric else fine.codes)[known]
    position = np.unique(values, return_inverse=True)[1]
    pairs, rows = np.unique(position * coarse.levels + coarse.codes[known], return_counts=True)
    # For each fine value in rising order, the coarse level that most of its rows have.
    order = np.lexsort((-rows, pairs // coarse.levels))
    usual = order[np.unique(pairs[order] // coarse.levels, return_index=True)[1]]
    misfits = known.sum() - rows[usual].sum()
    unusual = known.sum() - np.bincount(coarse.codes[known]).max()
    if unusual < 10 or misfits > 0.02 * unusual:
        return False
    stretches = 1 + np.count_nonzero(np.diff(pairs[usual] % coarse.levels))
    return not is_numeric or bool(stretches <= coarse.levels + 1)  # one band may hold both ends
