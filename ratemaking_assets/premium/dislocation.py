"""Who pays more and who pays less, by how much, and why.

A `book` has a row for each policy row in force:

    policy, id          rows of one policy share them, and count as one
    current_premium     above zero
    on_level_premium    the same at today's rates
    technical_premium   the new tariff's cost with its loads, on any scale
    uncapped_premium    at the solved base, with the minimum
    new_premium         after the caps
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.banding import CHANGE_BANDS, change_band
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.premium.groups import Grouping, marginal_totals

_MOVERS = 10
_PREMIUMS = ["current_premium", "uncapped_premium", "new_premium"]
HELD_DOWN, HELD_UP = "max_increase", "max_decrease"


@dataclass(frozen=True)
class Dislocation:
    """Changes are against what each policy pays now.

    Attributes:
        bands: `change, policies, current_premium, new_premium, policies_unbounded`; the last
            counts those that the band would hold with no minimum and no caps.
        groups: `by, factor, level, policies, current_premium, new_premium, change, capped`; the
            last is the share of the policies that a cap holds.
        movers: `largest, id, current_premium, uncapped_premium, new_premium, change, amount`.
        parts: `part, net, rises, falls`, as shares of the current total. The nets add up.
        caps: `cap, policies, amount`: what the policies that a cap holds pay less or more for it.
    """

    bands: pd.DataFrame
    groups: pd.DataFrame
    movers: pd.DataFrame
    parts: pd.DataFrame
    caps: pd.DataFrame

    @property
    def change(self) -> float:
        """Of the whole book."""
        return float(self.bands["new_premium"].sum() / self.bands["current_premium"].sum() - 1)

    def __str__(self) -> str:
        return str(self.bands.to_string(index=False))


def dislocation(
    book: pd.DataFrame,
    groupings: Sequence[Grouping] = (),
    *,
    territory: Grouping | None = None,
) -> Dislocation:
    """Compare the new premiums with the current ones.

    Args:
        book: See the module's description.
        groupings: Of its rows, such as zones and factors.
        territory: The places by which the change through territory is measured.
    """
    by_policy = book.groupby("policy", sort=True)
    policies = by_policy[_PREMIUMS].sum().assign(id=by_policy["id"].first())
    policies["change"] = policies["new_premium"] / policies["current_premium"] - 1
    policies["amount"] = policies["new_premium"] - policies["current_premium"]
    factors = [grouping for grouping in groupings if grouping.factor]
    return Dislocation(
        bands=_bands(book, policies),
        groups=by_group(book, groupings),
        movers=_movers(policies),
        parts=_parts(book, territory, factors),
        caps=_caps(book),
    )


def _without_bounds(book: pd.DataFrame) -> pd.Series:
    """What each row would pay if neither a minimum nor a cap stood in the way of the same total."""
    return book["technical_premium"] * book["new_premium"].sum() / book["technical_premium"].sum()


def _bands(book: pd.DataFrame, policies: pd.DataFrame) -> pd.DataFrame:
    band = Grouping("change", change_band(numbers(policies, "change")), CHANGE_BANDS)
    free = _without_bounds(book).groupby(book["policy"], sort=True).sum()
    free_band = change_band((free / policies["current_premium"] - 1).to_numpy())
    return pd.DataFrame(
        {
            "change": CHANGE_BANDS,
            "policies": np.bincount(band.codes, minlength=len(CHANGE_BANDS)),
            "current_premium": band.total(numbers(policies, "current_premium")),
            "new_premium": band.total(numbers(policies, "new_premium")),
            "policies_unbounded": np.bincount(free_band, minlength=len(CHANGE_BANDS)),
        }
    )


def by_group(book: pd.DataFrame, groupings: Sequence[Grouping]) -> pd.DataFrame:
    """The table `Dislocation.groups`."""
    policy = pd.factorize(book["policy"])[0]
    is_capped = (book["new_premium"] != book["uncapped_premium"]).to_numpy()
    tables = []
    for grouping in groupings:
        groups = len(grouping.labels)
        cell = policy * groups + grouping.codes  # a policy counts once in each group that it is in
        table = grouping.table()
        table["policies"] = np.bincount(pd.unique(cell) % groups, minlength=groups)
        for name in ("current_premium", "new_premium"):
            table[name] = grouping.total(numbers(book, name))
        table["change"] = table["new_premium"] / table["current_premium"] - 1
        capped = np.bincount(pd.unique(cell[is_capped]) % groups, minlength=groups)
        table["capped"] = capped / table["policies"]
        tables.append(table[table["policies"] > 0])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["by"])


def _movers(policies: pd.DataFrame) -> pd.DataFrame:
    """The largest moves each way. Among those held at one cap, the most held comes first."""
    wanted = policies["uncapped_premium"] / policies["current_premium"]
    ranks = policies.assign(change=policies["change"].round(9), wanted=wanted)
    rises, falls = ranks[ranks["change"] > 0], ranks[ranks["change"] < 0]
    largest = {
        "rise in per cent": rises.nlargest(_MOVERS, ["change", "wanted"]),
        "fall in per cent": falls.nsmallest(_MOVERS, ["change", "wanted"]),
        "rise in money": rises.nlargest(_MOVERS, "amount"),
        "fall in money": falls.nsmallest(_MOVERS, "amount"),
    }
    lists = [policies.loc[rows.index].assign(largest=name) for name, rows in largest.items()]
    return pd.concat(lists, ignore_index=True)[["largest", "id", *_PREMIUMS, "change", "amount"]]


def _parts(
    book: pd.DataFrame, territory: Grouping | None, factors: Sequence[Grouping]
) -> pd.DataFrame:
    """From the current premium to the new one in steps. After the level, each keeps the total."""
    current, on_level = numbers(book, "current_premium"), numbers(book, "on_level_premium")
    new, unbounded = numbers(book, "new_premium"), _without_bounds(book).to_numpy()
    levelled = on_level * new.sum() / on_level.sum()
    stages = {"rate changes already made": on_level, "level": levelled}
    if territory is not None:
        # The premiums themselves tell what today's tariff charges for a place, once the other
        # factors are allowed for.
        relativity = marginal_totals(unbounded, levelled, [territory, *factors])[0]
        placed = levelled * relativity[territory.codes]
        stages["territory"] = placed * new.sum() / placed.sum()
    stages |= {"other factors": unbounded, "minimum and caps": new}
    rows, before = [], current
    for part, after in stages.items():
        move = (after - before) / current.sum()
        net = round(move.sum(), 10) + 0.0  # a step that keeps the total shows neither 1e-17 nor -0
        rows.append((part, net, move[move > 0].sum(), move[move < 0].sum()))
        before = after
    return pd.DataFrame(rows, columns=["part", "net", "rises", "falls"])


def _caps(book: pd.DataFrame) -> pd.DataFrame:
    effect = book["new_premium"] - book["uncapped_premium"]
    held = {HELD_DOWN: effect < 0, HELD_UP: effect > 0}
    rows = [(cap, book["policy"][at].nunique(), effect[at].sum()) for cap, at in held.items()]
    return pd.DataFrame(rows, columns=["cap", "policies", "amount"])
