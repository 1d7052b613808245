"""The canonical policies as the tables that the premium methods take."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import PREMIUM, factor_column
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.core.zone_labels import zone_name
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.portfolio.hashing import mix
from ratemaking_assets.premium.formula import Bounds, Loads
from ratemaking_assets.premium.groups import Grouping, factor_groupings
from ratemaking_assets.premium.on_level import on_level_factors
from ratemaking_assets.study import Study
from ratemaking_assets.study.perils import all_factors
from ratemaking_assets.study.premium import PremiumSettings
from ratemaking_assets.tariff.accuracy import shared_luck
from ratemaking_assets.tariff.rating import Rated

# What a step must read to bring premium to today's level.
ON_LEVEL_KEYS = ("premium.rate_changes", "premium.term_months", "policies.valuation_date")
_FIRST_CALENDAR_YEAR = 1800  # a smaller number only counts periods
_LEAST_ROWS = 30  # in an area whose own change through territory is measured


def loads_of(settings: PremiumSettings | None) -> Loads:
    if settings is None:
        return Loads()
    return Loads(
        claims_expense=settings.claims_expense,
        fixed_expense=settings.fixed_expense,
        variable_expense=settings.variable_expense,
        profit=settings.profit,
    )


def bounds_of(settings: PremiumSettings) -> Bounds:
    return Bounds(
        minimum=settings.minimum,
        max_increase=settings.max_increase,
        max_decrease=settings.max_decrease,
    )


def on_level_by_year(years: Iterable[int], study: Study) -> pd.Series:
    """The study's on-level factor for each of `years`."""
    years, settings = sorted(map(int, years)), study.premium or PremiumSettings()
    if settings.rate_changes and years[0] < _FIRST_CALENDAR_YEAR:
        message = "the policies have no calendar year to set these dates against."
        remedy = "Give policies.year, or remove the changes."
        raise InputError(Problem(message, remedy, key="premium.rate_changes"))
    return on_level_factors(
        years,
        settings.rate_changes,
        term_months=settings.term_months,
        valuation_date=study.policies.valuation_date if study.policies else None,
    )


def with_premium(policies: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a premium. The claims of the others have nothing to be set against."""
    known = policies[PREMIUM].notna()
    return policies if known.all() else policies[known].reset_index(drop=True)


def in_force(policies: pd.DataFrame) -> pd.DataFrame:
    """The book that new premiums are solved on: the latest year's rows that pay a premium."""
    year = policies["year"].max()
    rows = policies[(policies["year"] == year) & (policies[PREMIUM] > 0)]
    if rows.empty:
        message = f"no policy of {year}, the latest year, has a premium above zero."
        remedy = "They are the book in force: fill in their premiums."
        raise InputError(Problem(message, remedy, key="policies.premium"))
    return rows.reset_index(drop=True)


def experience_of(policies: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The table of `premium.loss_ratios`, row for row, for policies that all have a premium."""
    factor = policies["year"].map(on_level_by_year(policies["year"].unique(), study))
    return pd.DataFrame(
        {
            "exposure": numbers(policies, "exposure"),
            "premium": numbers(policies, PREMIUM),
            "on_level_premium": numbers(policies, PREMIUM) * factor.to_numpy(float),
            "losses": policies.filter(["claim_amount", "excess_amount"]).sum(axis=1).to_numpy(),
            "year": policies["year"].to_numpy(),
            "risk": mix(shared_luck(policies).astype(np.uint64), policies["year"].to_numpy()),
        }
    )


def groupings_of(policies: pd.DataFrame, study: Study, rated: Rated | None) -> list[Grouping]:
    """The rows by zone, by each factor and by area, as far as they have them."""
    groupings = []
    if rated is not None and rated.placed is not None and rated.tariff.has_zones:
        zones = Grouping.of("zone", pd.Series(rated.placed.zone))
        if rated.tariff.territory and (labels := rated.tariff.territory.labels):
            shown = [zone_name(int(zone), labels) if int(zone) else "none" for zone in zones.labels]
            zones = replace(zones, labels=shown)
        groupings.append(zones)
    rated_on = all_factors(study)
    names = {factor_column(n): n for n in rated_on.names}
    factors = factor_groupings(policies, rated_on.resolve())
    groupings += [replace(grouping, factor=names[grouping.factor]) for grouping in factors]
    if "area" in policies:
        groupings.append(Grouping.of("area", policies["area"]))
    return groupings


def places_of(groupings: Iterable[Grouping]) -> Grouping | None:
    """What territory's part of a change goes by: the areas, with the small ones pooled by zone.

    On its own, a small area would take the changes of its few policies for its territory's.
    """
    by_kind = {grouping.by: grouping for grouping in groupings}
    if (areas := by_kind.get("area")) is None:
        return None
    zone = by_kind["zone"].codes if "zone" in by_kind else 0
    is_small = np.bincount(areas.codes)[areas.codes] < _LEAST_ROWS
    return Grouping.of("place", pd.Series(np.where(is_small, -1 - zone, areas.codes)))
