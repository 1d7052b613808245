"""The ratio of premium at equal risk: what a group pays over what others would pay for its risk.

Risk comes either as observed losses, which are noisy but unbiased, or as an estimate that is taken
to be exact. The two need different methods. A curve of premium on noisy losses is too flat, and so
finds a gap wherever a group's risk is high. Totals of losses have no such bias.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Bools, Floats, Ints, totals
from ratemaking_assets.glm.gam import GAM

_RESAMPLES = 200
_LEAST_MULTIPLE = 4.0  # of the average claim, below which no claim is large


@dataclass(frozen=True)
class Gap:
    """The `ratio` at equal risk with its 95% limits. All are NaN where it cannot be measured."""

    ratio: float = np.nan
    lower: float = np.nan
    upper: float = np.nan


def gap_from_losses(rows: pd.DataFrame, group: Bools, *, units: Mapping[str, float]) -> Gap:
    """The group's premium over what its losses would cost at the other rows' loss ratio.

    Args:
        rows: Amounts of `premium` and `losses`, and the part of the premium that is `fixed`,
            which is charged whatever the risk.
        group: Which rows are the group's.
        units: Columns that each name what could have been drawn otherwise, such as the area,
            with a multiple for its variance. Each is resampled by the jackknife, and the widest
            limits are kept.
    """
    amounts = rows[["premium", "fixed", "losses"]].to_numpy(float)
    by_side = np.hstack([amounts * group[:, None], amounts * ~group[:, None]])
    ratio = float(_ratio(by_side.sum(axis=0)))
    if not 0 < ratio < np.inf or not rows["losses"][group].sum() > 0:
        return Gap()
    margins = [
        margin * np.sqrt(multiple)
        for unit, multiple in units.items()
        if (margin := _margin(by_side, pd.factorize(rows[unit])[0])) is not None
    ]
    margin = max(margins, default=np.nan)
    return Gap(ratio, ratio * float(np.exp(-margin)), ratio * float(np.exp(margin)))


def _ratio(sums: Floats) -> Floats:
    premium, fixed, losses, other_premium, other_fixed, other_losses = sums.T
    with np.errstate(divide="ignore", invalid="ignore"):
        price_of_losses = (other_premium - other_fixed) / other_losses
        return np.asarray(premium / (fixed + losses * price_of_losses))


def _margin(by_side: Floats, unit: Ints) -> float | None:
    """Half the width of the log ratio's 95% interval. None if a side is a single unit."""
    sums = np.column_stack([totals(unit, column) for column in by_side.T])
    premiums = sums[:, [0, 3]]
    if (premiums > 0).sum(axis=0).min() < 2:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        without_each = np.log(_ratio(sums.sum(axis=0) - sums))
    if not np.isfinite(without_each).all():  # one unit has all the losses of its side
        return np.inf
    error = np.sqrt((len(sums) - 1) * without_each.var())
    # A few large units say little about their own scatter. Satterthwaite's degrees of freedom,
    # from each side's effective number of units, widen the limits for that.
    size = premiums.sum(axis=0)
    effective = size**2 / (premiums**2).sum(axis=0)
    freedom = (1 / size).sum() ** 2 / (1 / size**2 / np.maximum(effective - 1, 1)).sum()
    return float(stdtrit(freedom, 0.975) * error)


def capped(losses: Floats, claims: Floats, expected_size: Floats) -> Floats:
    """Each row's `losses`, with the largest √n of n `claims` cut to one multiple of their size.

    A multiple of the expected size, unlike one amount for all, takes as much from cheap risks as
    from dear ones, and so favours no group.
    """
    costed = claims > 0
    if not costed.any():
        return losses
    expected, number = (claims * expected_size)[costed], claims[costed]
    multiple = losses[costed] / expected
    rank = 1 - 1 / np.sqrt(max(number.sum(), 1))
    limit = np.quantile(multiple, rank, weights=number, method="inverted_cdf")
    usual = np.average(np.minimum(multiple, limit), weights=number)
    kept = losses.copy()
    kept[costed] = np.minimum(losses[costed], expected * max(limit, _LEAST_MULTIPLE * usual))
    return kept


class PremiumCurve:
    """Premium as a smooth function of risk, fitted to `rows` of `premium, risk, weight`."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self._rows = rows
        self._gam = GAM(Factors(numeric=("risk",)), "gaussian", spatial=False)
        self._gam.fit(rows, rows["premium"], weight=rows["weight"] / rows["weight"].mean())

    def mean(self, rows: pd.DataFrame) -> float:
        """The curve's mean at the risks of `rows`."""
        return float(np.average(self._gam.predict(rows), weights=rows["weight"]))

    def gap(self, group: pd.DataFrame, *, seed: int) -> Gap:
        """The premium of the rows `group` over this curve's at their risks.

        The limits are from the Bayesian bootstrap of both sets of rows, with smoothness held.
        """
        rng, gam, own = np.random.default_rng(seed), self._gam, self._rows
        premium, weight = group["premium"].to_numpy(), group["weight"].to_numpy()
        own_weight = (own["weight"] / own["weight"].mean()).to_numpy()
        fitted_on, scored_on = gam.blocks(own), gam.blocks(group)
        draws = []
        for _ in range(_RESAMPLES):
            redrawn = own_weight * rng.exponential(size=len(own))
            response = gam.response(own, own["premium"], weight=redrawn)
            curve = response.fit(fitted_on, start=gam.fit_, hold=True)
            redrawn = weight * rng.exponential(size=len(group))
            draws.append(redrawn @ premium / (redrawn @ curve.predictor(scored_on, len(group))))
        ratio = float(np.average(premium, weights=weight)) / self.mean(group)
        effective = weight.sum() ** 2 / (weight**2).sum()
        # The bootstrap's variance is too small by (n - 1) / (n + 1), which matters for few rows.
        freedom = max(effective - 1, 1)
        error = np.std(draws, ddof=1) / ratio * np.sqrt((effective + 1) / freedom)
        margin = stdtrit(freedom, 0.975) * error
        return Gap(ratio, ratio * float(np.exp(-margin)), ratio * float(np.exp(margin)))
