"""The audit's tables."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.audit.attribute import (
    best_estimates,
    demographic_unfairness,
    proxy_discrimination,
)
from ratemaking_assets.audit.gap import gap_from_losses
from ratemaking_assets.audit.shares import experience_by, followers, share_bands
from ratemaking_assets.columns import ATTRIBUTE, PREMIUM, factor_column, of_peril, perils_in
from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.core.locations import by_area
from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.evaluation.comparison import Scorecard
from ratemaking_assets.evaluation.deviance import Family
from ratemaking_assets.stages.audit.prices import (
    CURRENT,
    NEW,
    expected_by,
    losses_of,
    measure_of,
)
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.tariff.accuracy import levelled
from ratemaking_assets.tariff.lookup import positions
from ratemaking_assets.tariff.model import Rules, Tariff
from ratemaking_assets.tariff.rating import rate

BY_SHARE, BY_ATTRIBUTE = "share", "attribute"
PUBLISHED = "nothing"  # what the published tariff goes without


@dataclass(frozen=True)
class Contrast:
    """A group and the rows that it is set against. Both are flags on the held-out rows."""

    by: str
    group: str
    against: str
    inside: Bools
    outside: Bools

    def measure(self, rows: pd.DataFrame) -> dict[str, object]:
        """A row of the summary."""
        # A test split's tariff also carries the chance in its training claims. That has the
        # variance of these claims, times their exposure over the training exposure.
        fitted = rows["territory_fitted" if self.by == BY_SHARE else "factors_fitted"]
        units = {"customer": 1 + fitted.sum()}
        units |= {"area": 1} if self.by == BY_SHARE else {}
        either = self.inside | self.outside
        rows, inside = rows[either], self.inside[either]
        gap = gap_from_losses(rows, inside, units=units)
        uncapped = gap_from_losses(rows.assign(losses=rows["uncapped"]), inside, units={})
        amounts = rows[["exposure", "premium", "losses"]]
        own, others = (amounts[side].sum() for side in (inside, ~inside))
        relative = (own / own["exposure"]) / (others / others["exposure"])
        return asdict(gap) | {
            "by": self.by,
            "group": self.group,
            "against": self.against,
            "premium_ratio": relative["premium"],
            "cost_ratio": relative["losses"],
            "uncapped_ratio": uncapped.ratio,
            "exposure": own["exposure"],
            "areas": rows["area"][inside].nunique() if self.by == BY_SHARE else None,
        }


@dataclass(frozen=True)
class Groups:
    """Who is compared: areas by their `share`, and the attribute's `levels`, the largest first."""

    share: pd.Series | None  # by area code
    above: float
    levels: tuple[str, ...]

    def contrasts(self, rows: pd.DataFrame) -> Iterator[Contrast]:
        """The areas over the threshold against the others, then each level against the first."""
        if self.share is not None:
            share, group = by_area(rows, self.share), f"share over {100 * self.above:.4g}%"
            yield Contrast(BY_SHARE, group, "other areas", share > self.above, share <= self.above)
        for level in self.levels[1:]:
            inside, outside = ((rows[ATTRIBUTE] == x).to_numpy() for x in (level, self.levels[0]))
            yield Contrast(BY_ATTRIBUTE, level, self.levels[0], inside, outside)

    def summary(self, priced: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """The ratio of premium at equal risk, for each tariff and group."""
        measured = [
            {"tariff": tariff} | contrast.measure(rows)
            for tariff, rows in priced.items()
            for contrast in self.contrasts(rows)
        ]
        table = pd.DataFrame(measured).astype({"areas": "Int64"})
        return table.sort_values("by", ascending=False, kind="stable", ignore_index=True)

    def bands(self, priced: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """Premium, cost and loss ratio for each tariff, by band of share and by level."""
        tables = {}
        if self.share is not None:
            exposure = priced[NEW].groupby("area")["exposure"].sum()
            known = self.share.dropna()
            weight = exposure.reindex(known.index, fill_value=0.0).to_numpy(float)
            band = pd.Series(share_bands(known.to_numpy(), weight, self.above), index=known.index)
            for tariff, rows in priced.items():
                own = band.reindex(rows["area"]).set_axis(rows.index)
                tables[tariff, BY_SHARE] = experience_by(rows, own)
        for tariff, rows in priced.items() if self.levels else ():
            tables[tariff, BY_ATTRIBUTE] = experience_by(rows, rows[ATTRIBUTE])
        stacked = pd.concat(tables, names=["tariff", "by"]).reset_index(["tariff", "by"])
        return stacked.reset_index(drop=True)

    def without(self, variants: Mapping[str, pd.DataFrame], family: Family) -> pd.DataFrame:
        """The gap and the accuracy of each of the `variants`, which price the same rows."""
        rows = variants[PUBLISHED]
        scores = Scorecard(
            rows["losses"],
            {name: own["expected"] for name, own in variants.items()},
            exposure=rows["exposure"],
            family=family,
            policy=rows["customer"],
        )
        accuracy = scores.summary(PUBLISHED).drop(columns="model")
        accuracy = accuracy.rename(
            columns={"lower": "difference_lower", "upper": "difference_upper"}
        )
        contrast = next(self.contrasts(rows))
        gaps = [{"without": name} | contrast.measure(own) for name, own in variants.items()]
        shown = ["without", "group", "premium_ratio", "ratio", "lower", "upper"]
        return pd.DataFrame(gaps)[shown].join(accuracy)


def following(
    tariff: Tariff, policies: pd.DataFrame, measures: pd.DataFrame, share: pd.Series, above: float
) -> dict[str, pd.DataFrame]:
    """The "followers" of the share among the `measures` and the tariff's parts, and its "zones".

    Args:
        tariff: The published tariff.
        policies: The rows that it was fitted on.
        measures: Covariates and densities, by area code.
        share: The group's share, by area code.
        above: The threshold of the group.
    """
    by_factors = rate(tariff, policies).factors[measure_of(tariff)]
    sums = policies[["exposure"]].assign(factors=by_factors).groupby(policies["area"]).sum()
    sums = sums.reindex(measures.index, fill_value=0.0)
    parts = {"the rating factors": sums["factors"] / sums["exposure"]}
    tables = {}
    if tariff.territory:
        areas = tariff.territory.areas
        parts["the zones' relativities"] = areas.set_index("area")["zone_relativity"]
    if tariff.territory and tariff.has_zones:
        tables["zones"] = labelled(
            _zones_by_share(areas, by_area(areas, share), above), tariff.territory.labels
        )
    aligned, exposure = share.reindex(measures.index).to_numpy(), sums["exposure"].to_numpy()
    return tables | {"followers": followers(measures.assign(**parts), aligned, exposure)}


def _zones_by_share(areas: pd.DataFrame, share: Floats, above: float) -> pd.DataFrame:
    """Each zone's mean `share`, and the part of its exposure that is `in_group`; highest first."""
    exposure = areas["exposure"]
    parts = {
        "exposure": exposure,
        "relativity": exposure * areas["zone_relativity"],
        "known": exposure.where(~np.isnan(share), 0.0),
        "share": exposure * share,
        "in_group": exposure * (share > above),
    }
    sums = pd.DataFrame(parts).groupby(areas["zone"]).sum()
    sums["relativity"] /= sums["exposure"]
    sums[["share", "in_group"]] = sums[["share", "in_group"]].div(sums.pop("known"), axis=0)
    return sums.reset_index().sort_values("share", ascending=False, ignore_index=True)


def attribute_measures(draft: Draft, policies: pd.DataFrame, name: str) -> pd.DataFrame:
    """For each tariff its two measures, and the `largest_change` of a price with the attribute.

    Args:
        draft: The published tariff and the current one.
        policies: The rows that the tariff was fitted on.
        name: The user's name of the attribute, which may also be a rating factor.
    """
    assert draft.tariff is not None
    rows = policies[policies[ATTRIBUTE].notna()].reset_index(drop=True)
    group, exposure = pd.factorize(rows[ATTRIBUTE])[0], rows["exposure"].to_numpy(float)
    measured = []
    for which in (NEW, CURRENT):
        if which == CURRENT and PREMIUM in rows and not (draft.current and draft.current.tariff):
            measured.append({"tariff": which, "demographic_unfairness": _unfairness_as_paid(rows)})
            continue
        prices = _in_each_group(which, draft, rows, group, name)
        if prices is None:
            continue
        price = prices[np.arange(len(rows)), group]
        losses = levelled(losses_of(draft.tariff, rows), price * exposure, rows)
        levels = _levels(draft.tariff, rows, but=name)
        if which == CURRENT and draft.current and "area" in rows:
            zone = draft.current.areas.set_index("area")["zone"].reindex(rows["area"])
            levels.append(pd.factorize(zone, use_na_sentinel=False)[0])
        costs = best_estimates(prices, group, levels, losses=losses, exposure=exposure)
        proxy = np.nan if costs is None else proxy_discrimination(price, costs, weight=exposure)
        measured.append(
            {
                "tariff": which,
                "proxy_discrimination": proxy,
                "demographic_unfairness": demographic_unfairness(price, group, weight=exposure),
                "largest_change": float((prices.max(axis=1) / prices.min(axis=1)).max() - 1),
            }
        )
    return pd.DataFrame(measured)


def _unfairness_as_paid(rows: pd.DataFrame) -> float:
    """The one measure that needs no price for a policy in another group than its own."""
    paid = rows[rows[PREMIUM] > 0]
    if paid.empty:
        return np.nan
    exposure = paid["exposure"]
    return demographic_unfairness(paid[PREMIUM] / exposure, paid[ATTRIBUTE], weight=exposure)


def _in_each_group(
    which: str, draft: Draft, rows: pd.DataFrame, group: Ints, name: str
) -> Floats | None:
    """A column for each group: every row's price for a year, with only the attribute changed."""
    holders = [column for column in (ATTRIBUTE, factor_column(name)) if column in rows]
    covers = [of_peril("exposure", peril) for peril in perils_in(rows)]
    a_year = {column: rows[column] / rows["exposure"] for column in ("exposure", *covers)}
    prices = []
    for member in np.unique(group, return_index=True)[1]:
        everyone = np.full(len(rows), member)
        changed = {column: rows[column].array.take(everyone) for column in holders}
        prices.append(expected_by(which, draft, rows.assign(**a_year, **changed)))
    known = [price for price in prices if price is not None]
    return np.column_stack(known) if known else None


def _levels(tariff: Tariff, rows: pd.DataFrame, *, but: str) -> list[Ints]:
    """Each row's level of every rating factor `but` one, and its zone; with perils, in each."""
    levels = []
    for peril, own in tariff.perils.items():
        holds = (rows[of_peril("exposure", peril)] > 0).to_numpy()
        levels += [holds.astype(np.int64), *(holds * at for at in _levels(own, rows, but=but))]
    if levels:
        return levels
    for name, axis in tariff.axes.items():
        values = rows[factor_column(name)]
        if name == but:
            continue
        if axis.kind == "linear":  # its table has one row, so tenths stand for its levels
            tenth = np.ceil(10 * values.rank(pct=True))
            levels.append(pd.factorize(tenth, use_na_sentinel=False)[0])
        else:
            levels.append(positions(axis, values, Rules())[0])
    if tariff.territory:
        zone = tariff.territory.areas.set_index("area")["zone"]
        levels.append(by_area(rows, zone, otherwise=0).astype(np.int64))
    return levels
