"""How far prices and zones move from one tariff to another.

Unlike `impact`, which balances both tariffs to one total, a change of level counts here.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.columns import PREMIUM
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.banding import CHANGE_BANDS, change_band
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.tariff.constraints import rebased
from ratemaking_assets.tariff.model import APPLIED, Basis, Tariff
from ratemaking_assets.tariff.places import place_names, zone_names
from ratemaking_assets.tariff.rating import Rated

_HAIR = 1e-9  # a change of exactly the limit is within it


@dataclass(frozen=True)
class PriceChanges:
    """Each row's `change` of `measure` as a share, its `exposure`, and the change of the total."""

    measure: str
    change: Floats
    exposure: Floats
    overall: float | None  # None where both sides were balanced to one total

    def share_beyond(self, limit: float) -> float:
        """The share of exposure whose price moves, either way, by more than `limit`."""
        return float(self.exposure @ (np.abs(self.change) > limit + _HAIR) / self.exposure.sum())

    def bands(self) -> pd.DataFrame:
        """`change`, a band, and its `share` of exposure."""
        exposure = np.bincount(change_band(self.change), self.exposure, len(CHANGE_BANDS))
        return pd.DataFrame({"change": CHANGE_BANDS, "share": exposure / exposure.sum()})

    def __str__(self) -> str:
        opening = self.measure.capitalize()
        if not self.share_beyond(0):
            return f"{opening}: no change."
        low, high = np.quantile(
            self.change, [0.05, 0.95], weights=self.exposure, method="inverted_cdf"
        )
        total = "" if self.overall is None else f"{self.overall:+z.1%} in total; "
        return (
            f"{opening}: {total}90% of the exposure moves between {low:+z.1%} and {high:+z.1%}, "
            f"and all of it between {self.change.min():+z.1%} and {self.change.max():+z.1%}."
        )


def price_changes(
    old: Rated, old_rows: pd.DataFrame, new: Rated, new_rows: pd.DataFrame, by: Basis = "zone"
) -> PriceChanges | None:
    """The change of premium, or else of cost, or else of claims: the first that both tariffs give.

    The rows are the same policies, as each tariff reads them. None if both price none of them.
    """
    tariffs = (old.tariff, new.tariff)
    if all(tariff.premium for tariff in tariffs):
        measure = "premium"
    elif all(tariff.has_cost for tariff in tariffs):
        measure = "expected cost"
    elif all(tariff.has_counts for tariff in tariffs):
        measure = "expected claims"
    else:
        return None
    before, after = _prices(old, old_rows, measure, by), _prices(new, new_rows, measure, by)
    priced = (before > 0) & np.isfinite(after)
    if not priced.any():
        return None
    overall = float(after[np.isfinite(before + after)].sum() / before[priced].sum() - 1)
    exposure = numbers(new_rows, "exposure")[priced]
    return PriceChanges(measure, after[priced] / before[priced] - 1, exposure, overall)


def _prices(rated: Rated, rows: pd.DataFrame, measure: str, by: Basis) -> Floats:
    expected = rated.expected("frequency" if measure == "expected claims" else "cost", by)
    if measure != "premium" or (pricing := rated.tariff.premium) is None:
        return expected
    current = numbers(rows, PREMIUM) if PREMIUM in rows else None
    return pricing.premiums(expected, numbers(rows, "exposure"), current, by=by)[1]


def area_changes(old: Tariff, new: Tariff, by: Basis = "zone") -> pd.DataFrame:
    """The areas that both tariffs rate, with `place`, `old` and `new` relativity, and `change`.

    Both relativities average 1 over these areas. A tariff without territory rates every area at 1.
    """
    known = [t.territory.areas.set_index("area") for t in (new, old) if t.territory]
    if not known:
        return pd.DataFrame()
    areas = known[0][known[0].index.isin(known[-1].index)]
    if not areas["weight"].sum() > 0:
        return pd.DataFrame()
    table = areas.filter(["name", "exposure", "latitude", "longitude"]).reset_index()
    for side, tariff in (("old", old), ("new", new)):
        relativity = np.ones(len(areas))
        if tariff.territory:
            own = tariff.territory.areas.set_index("area")[APPLIED[by]]
            relativity = own.reindex(areas.index).to_numpy(float)
        table[side] = rebased(relativity, areas["weight"].to_numpy(float))
    return table.assign(place=place_names(table), change=table["new"] / table["old"] - 1)


def territory_changes(areas: pd.DataFrame) -> PriceChanges | None:
    """The changes of price that territory alone makes, from `area_changes`."""
    if areas.empty or (held := areas[areas["exposure"] > 0]).empty:
        return None
    change, exposure = (held[name].to_numpy(float) for name in ("change", "exposure"))
    return PriceChanges("territory alone", change, exposure, None)


def largest_moves(areas: pd.DataFrame) -> list[str]:
    """A sentence on the areas with exposure whose territory rises and falls most, if any does."""
    if areas.empty:
        return []
    held = areas[areas["exposure"] > 0].sort_values("exposure", ascending=False, kind="stable")
    change = held["change"].round(3)  # so that the largest of a zone's areas speaks for it
    ends = [*change[change > 0].nlargest(1).index, *change[change < 0].nsmallest(1).index]
    moves = [f"{held['place'][at]} ({change[at]:+.1%})" for at in ends]
    return [f"Territory moves most in {' and '.join(moves)}."] if moves else []


def zone_moves(old: Tariff, new: Tariff, of: str = "") -> list[str]:
    """Sentences on the exposure that changes zone, and on areas that only one tariff has."""
    if old.territory is None or new.territory is None:
        gained = f"Territory{of} is rated now, and was not." if new.territory else ""
        lost = f"Territory{of} is no longer rated." if old.territory else ""
        return [text for text in (gained, lost) if text]
    if not (old.has_zones and new.has_zones):
        perils = [name for name in new.perils if name in old.perils]
        by_peril = (zone_moves(old.perils[n], new.perils[n], f" of {n}") for n in perils)
        return [text for texts in by_peril for text in texts] or ["The zones do not compare."]
    was, now = (
        territory.areas.set_index("area")["zone"].map(zone_names(territory))
        for territory in (old.territory, new.territory)
    )
    shared = now.index.isin(was.index)
    moved = shared & (now != was.reindex(now.index)).to_numpy()
    exposure = new.territory.areas["exposure"].to_numpy(float)
    text = "no area changes zone"
    if moved.any():
        share = exposure[moved].sum() / exposure.sum()
        text = f"{share:.1%} of the exposure changes zone, in {moved.sum():,} of {len(now):,} areas"
    if was.nunique() != now.nunique():
        text = f"{was.nunique()} become {now.nunique()}; {text}"
    added, dropped = (~shared).sum(), len(was) - shared.sum()
    if added or dropped:
        text += f"; areas added: {added:,}, and dropped: {dropped:,}"
    return [f"Zones{of}: {text}."]
