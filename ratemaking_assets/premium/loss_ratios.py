"""Loss ratios with their limits, from premium and amounts alone: no claim is counted.

An `experience` table has a row for each policy row that has a premium:

    exposure           years
    premium            as earned
    on_level_premium   at today's rates
    losses             developed and trended
    risk               rows with one value share their luck, such as a customer's in one year
    year               optional: shows whether whole years are good or bad together
    expected_cost      optional: what the new tariff expects of the row

The limits are a gamma interval after Fay and Feuer, from the spread of the risks' results. Where
whole years differ by more than that explains, as weather makes them, the spread of the years is
used. One year's own limits cannot allow for that.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from ratemaking_assets.core.arrays import Floats, Ints, totals
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.premium.formula import Loads
from ratemaking_assets.premium.groups import Grouping

TOO_CHEAP, TOO_DEAR = "too cheap", "too dear"
_TAIL = 0.025
_SURELY_SHARED = 0.99  # the level from which the years' spread is more than their risks explain


def loss_ratios(
    experience: pd.DataFrame, groupings: Sequence[Grouping], *, loads: Loads | None = None
) -> pd.DataFrame:
    """Premium, losses and their ratio in every group.

    Args:
        experience: See the module's description.
        groupings: Of the rows of `experience`.
        loads: With a fixed expense, a group of small premiums needs a lower loss ratio.

    Returns:
        `by, factor, level, exposure, premium, on_level_premium, losses`; the `loss_ratio` on
        on-level premium with its 95% limits `lower` and `upper`; `par`, the ratio at which the
        group would do as well as the whole book; a `verdict` where the limits exclude par; and,
        given an expected cost, the `expected_loss_ratio`.
    """
    loads = loads or Loads()
    book = experience[["exposure", "on_level_premium", "losses"]].sum()
    book_ratio = book["losses"] / book["on_level_premium"]
    fixed_expense = loads.fixed_expense / (1 + loads.claims_expense)  # in terms of losses
    book_fixed_ratio = fixed_expense * book["exposure"] / book["on_level_premium"]
    risk = pd.factorize(experience["risk"])[0]
    # What one more loss would add: the size at which a Poisson count has the book's variance.
    independent, _ = _spread(experience, Grouping.whole(len(experience)), risk)
    typical_loss = independent[0] / book["losses"] if book["losses"] > 0 else np.nan

    tables = []
    for grouping in groupings:
        table = grouping.table()
        for name in ("exposure", "premium", "on_level_premium", "losses"):
            table[name] = grouping.total(numbers(experience, name))
        premium = table["on_level_premium"].where(table["on_level_premium"] > 0)
        losses = numbers(table, "losses")
        variance = _variances(experience, grouping, risk)
        # A lone risk shows no spread of its own.
        variance = np.where(variance > 0, variance, typical_loss * losses)
        table["loss_ratio"] = losses / premium
        table["lower"] = _gamma_quantile(losses, variance, _TAIL) / premium
        one_more = (losses + typical_loss, variance + typical_loss**2)
        table["upper"] = _gamma_quantile(*one_more, 1 - _TAIL) / premium
        table["par"] = book_ratio + book_fixed_ratio - fixed_expense * table["exposure"] / premium
        table["verdict"] = verdicts(table)
        if "expected_cost" in experience:
            expected = grouping.total(numbers(experience, "expected_cost"))
            table["expected_loss_ratio"] = expected / premium
        tables.append(table[table["exposure"] > 0])
    return pd.concat(tables, ignore_index=True)


def verdicts(table: pd.DataFrame) -> np.ndarray:
    """Too cheap or too dear for each row whose limits exclude its `par`, or else an empty text."""
    beyond_chance = [table["lower"] > table["par"], table["upper"] < table["par"]]
    return np.select(beyond_chance, [TOO_CHEAP, TOO_DEAR], "")


def loss_variance(experience: pd.DataFrame) -> float:
    """The variance of the total losses of `experience`, given its premium."""
    whole = Grouping.whole(len(experience))
    return float(_variances(experience, whole, pd.factorize(experience["risk"])[0])[0])


def _variances(experience: pd.DataFrame, grouping: Grouping, risk: Ints) -> Floats:
    """The variance of each group's losses: by its risks or, if they move together, by its years."""
    by_risk, _ = _spread(experience, grouping, risk)
    if "year" not in experience:
        return by_risk
    by_year, years = _spread(experience, grouping, pd.factorize(experience["year"])[0])
    # A few years give a noisy variance, so it counts only where a chi-square test says it must.
    half_freedom = np.maximum(years - 1, 1) / 2
    by_chance = by_risk * gammaincinv(half_freedom, _SURELY_SHARED) / half_freedom
    return np.where(by_year > by_chance, by_year, by_risk)


def _spread(experience: pd.DataFrame, grouping: Grouping, unit: Ints) -> tuple[Floats, Ints]:
    """Each group's variance of losses if its units are independent, and its number of units."""
    premium, losses = numbers(experience, "on_level_premium"), numbers(experience, "losses")
    groups, earned = len(grouping.labels), grouping.total(premium)
    ratio = np.divide(grouping.total(losses), earned, out=np.zeros(groups), where=earned > 0)
    cell, cells = pd.factorize(unit * groups + grouping.codes)
    surprise = totals(cell, losses - ratio[grouping.codes] * premium)
    group = cells % groups
    units = np.bincount(group, minlength=groups)
    unbiased = np.divide(units, units - 1, out=np.zeros(groups), where=units > 1)
    return totals(group, surprise**2, groups) * unbiased, units


def _gamma_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    """Of the gamma distribution with these moments; the mean itself where it has no spread."""
    with np.errstate(divide="ignore", invalid="ignore"):
        quantile = gammaincinv(mean**2 / variance, level) * variance / mean
    return np.where((mean > 0) & (variance > 0), quantile, mean)
