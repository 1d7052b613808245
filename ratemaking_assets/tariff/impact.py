"""What replacing the current tariff does to premiums, with both balanced to the same total."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.banding import CHANGE_BANDS, change_band
from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.errors import InputError
from ratemaking_assets.tariff.build import with_current
from ratemaking_assets.tariff.constraints import change, rebased
from ratemaking_assets.tariff.covers import with_covers
from ratemaking_assets.tariff.current import Current
from ratemaking_assets.tariff.model import APPLIED, BASES, Basis, Tariff, Territory
from ratemaking_assets.tariff.placing import match_areas
from ratemaking_assets.tariff.plans.assembly import RELATIVE_ONLY
from ratemaking_assets.tariff.rating import Rated, rate
from ratemaking_assets.tariff.total import with_a_cover

CURRENT: dict[Basis, str] = {"zone": "zone_current", "area": "current"}
_MOVERS = 10


@dataclass(frozen=True)
class Impact:
    """The tables of the comparison. Policies and exposure are of the latest balance year.

    `level_change` is the new total over the current one, less 1, where the current tariff is a
    whole one with a level of cost. `has_factors` says that the changes by policy include those of
    the rating factors.
    """

    areas: pd.DataFrame
    zones: pd.DataFrame  # current_zone, zone, areas, exposure
    distribution: pd.DataFrame  # by, change, policies, exposure, areas
    movers: pd.DataFrame
    summary: pd.DataFrame  # by, and figures of the change by policy
    level_change: float | None
    warnings: tuple[str, ...]
    has_factors: bool = False


def comparable(current: Current, tariff: Tariff, rows: pd.DataFrame) -> tuple[Rated | None, str]:
    """`rows` rated with the whole current tariff, or None and why that cannot be done."""
    old = current.tariff
    if old is None:
        return None, ""
    needed = [factor_column(column) for column in old.axes]
    if old.territory:
        needed.append("latitude" if old.territory.grid else "area")
    if absent := [column for column in needed if column not in rows]:
        return None, f"it rates on {absent[0]!r}, which this study lacks"
    if tariff.has_cost and not old.has_cost:
        return None, "it has no costs"
    if not tariff.has_cost and not old.has_counts:
        return None, "it has no claim frequencies"
    for column, axis in old.axes.items():
        if axis.kind != "categorical" and rows[factor_column(column)].dtype.kind not in "fiu":
            return None, f"it takes {column!r} as a number"
    if (covered := with_covers(rows, old) if old.perils else rows) is None:
        return None, "this study does not tell who holds the covers of its perils"
    if len(with_a_cover(old, covered)) < len(rows):
        return None, "some policies hold none of its covers"
    try:
        return rate(old, covered), ""
    except InputError as error:
        return None, f"it cannot rate all policies ({error.problems[0].message.rstrip('.')})"


def current_relativities(tariff: Tariff, current: Current) -> pd.DataFrame:
    """The tariff's areas with `current` and `zone_current`, scaled to average 1 like its own."""
    assert tariff.territory is not None
    areas = with_current(tariff.territory.areas, current.areas)
    weight = areas["weight"].to_numpy()
    return areas.assign(**{c: rebased(areas[c].to_numpy(float), weight) for c in CURRENT.values()})


def current_expected(
    current: Current, new: Rated, old: Rated | None, measure: str, by: Basis
) -> Floats | None:
    """What the current tariff expects, on any scale, of the rows that `new` rates.

    `old` is from `comparable`. Without it, the current territory goes with the new factor tables.
    """
    if old:
        return old.expected(measure, by)
    if new.placed is None:
        return None
    relativity = current_relativities(new.tariff, current)[CURRENT[by]].fillna(1.0)
    return np.asarray(new.factors[measure] * np.append(relativity, 1.0)[new.placed.area])


def impact(tariff: Tariff, current: Current, book: pd.DataFrame) -> Impact | None:
    """Compare on `book`, the rows that `tariff` is balanced on. None if nothing can be compared."""
    book = with_a_cover(tariff, book)
    latest = (book["year"] == book["year"].max()).to_numpy()
    exposure = book["exposure"].to_numpy(float)[latest]
    old, obstacle = comparable(current, tariff, book)
    areas, level = pd.DataFrame(), None
    by_policy: dict[Basis, Floats] = {}
    if tariff.territory:
        places = book.filter(["exposure", "area", "latitude", "longitude"])[latest]
        areas, by_policy = _by_area(tariff, tariff.territory, current, places)
        if tariff.perils and not old:  # an area's policies differ in their covers
            by_policy = {by: _of_total(tariff, current, book, by)[latest] for by in BASES}
    if old:
        new, measure = rate(tariff, book), "cost" if tariff.has_cost else "frequency"
        for by in reversed(BASES):
            after, before = new.expected(measure, by), old.expected(measure, by)
            level = float(after.sum() / before.sum() - 1)
            by_policy[by] = (after / before)[latest] / (1 + level) - 1
    if not by_policy:
        return None
    warnings = [f"Only the current tariff's territory is compared: {obstacle}."] if obstacle else []
    labels = tariff.territory.labels if tariff.territory else ()
    return Impact(
        areas=labelled(areas, labels),
        zones=labelled(_migration(areas), labels) if tariff.has_zones else pd.DataFrame(),
        distribution=pd.concat(
            [_distribution(by, by_policy[by], exposure, areas) for by in BASES], ignore_index=True
        ),
        movers=labelled(_movers(areas), labels),
        summary=pd.DataFrame([_summary(by, by_policy[by]) for by in BASES]),
        level_change=None if old and old.tariff.balance.get(RELATIVE_ONLY) else level,
        has_factors=old is not None,
        warnings=tuple(warnings),
    )


def _by_area(
    tariff: Tariff, territory: Territory, current: Current, policies: pd.DataFrame
) -> tuple[pd.DataFrame, dict[Basis, Floats]]:
    both = current_relativities(tariff, current)
    at = match_areas(both["area"], policies, grid=territory.grid)
    table = both[["area"]].assign(
        policies=np.bincount(at, minlength=len(both)),
        exposure=np.bincount(at, policies["exposure"].to_numpy(float), len(both)),
        current_zone=both["area"].map(current.areas.set_index("area")["zone"]),
        zone=both["zone"] if tariff.has_zones else None,
    )
    weight = both["weight"].to_numpy()
    for by in BASES:
        new, old = both[APPLIED[by]].to_numpy(), both[CURRENT[by]].to_numpy()
        table[f"current_by_{by}"], table[f"new_by_{by}"] = old, rebased(new, weight)
        table[f"change_by_{by}"] = change(new, old, weight)
    return table, {by: table[f"change_by_{by}"].to_numpy()[at] for by in BASES}


def _of_total(tariff: Tariff, current: Current, rows: pd.DataFrame, by: Basis) -> Floats:
    """Each row's change through territory, under the perils' new tables of factors."""
    new, measure = rate(tariff, rows), "cost" if tariff.has_cost else "frequency"
    assert new.placed is not None
    relativity = current_relativities(tariff, current)[CURRENT[by]].to_numpy()[new.placed.area]
    after, before = new.expected(measure, by), new.factors[measure] * relativity
    known = ~np.isnan(before)
    return np.asarray(after / before * before[known].sum() / after[known].sum() - 1)


def _migration(areas: pd.DataFrame) -> pd.DataFrame:
    """Areas and exposure by old and new zone, the old zones from cheap to dear."""
    if areas.empty:
        return pd.DataFrame()
    rank = areas.groupby("current_zone")["current_by_zone"].mean().rank(method="first")
    table = areas.assign(areas=1).groupby(["current_zone", "zone"])[["areas", "exposure"]].sum()
    table = table.reset_index().sort_values("zone", kind="stable")
    order = table["current_zone"].map(rank).to_numpy().argsort(kind="stable")
    return table.iloc[order].reset_index(drop=True)


def _counts(changes: Floats, weight: Floats | None = None) -> Floats:
    """Totals by band."""
    known = ~np.isnan(changes)
    counted = None if weight is None else weight[known]
    return np.asarray(np.bincount(change_band(changes[known]), counted, len(CHANGE_BANDS)))


def _distribution(by: str, changes: Floats, exposure: Floats, areas: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame({"by": by, "change": CHANGE_BANDS, "policies": _counts(changes)})
    table["exposure"] = _counts(changes, exposure)
    return (
        table if areas.empty else table.assign(areas=_counts(areas[f"change_by_{by}"].to_numpy()))
    )


def _movers(areas: pd.DataFrame) -> pd.DataFrame:
    """The largest rises and falls by zone among areas with policies; the larger area wins a tie."""
    if areas.empty:
        return areas
    held = areas[areas["policies"] > 0].sort_values("exposure", ascending=False, kind="stable")
    moved = held["change_by_zone"].round(9)
    up, down = moved[moved > 0].nlargest(_MOVERS), moved[moved < 0].nsmallest(_MOVERS)
    return held.loc[[*up.index, *down.index]].reset_index(drop=True)


def _summary(by: str, changes: Floats) -> dict[str, object]:
    known = pd.Series(changes).dropna()
    return {
        "by": by,
        "policies": len(known),
        "mean_absolute_change": known.abs().mean(),
        "up_over_10_percent": (known > 0.1 + 1e-9).mean(),
        "down_over_10_percent": (known < -0.1 - 1e-9).mean(),
        "largest_fall": min(known.min(), 0.0),
        "largest_rise": max(known.max(), 0.0),
    }
