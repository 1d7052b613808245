"""The tariff of several perils: each keeps its own tables, and a policy is charged their sum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.columns import PREMIUM, of_peril
from ratemaking_assets.core.arrays import Floats, totals
from ratemaking_assets.core.zone_labels import zone_column
from ratemaking_assets.tariff.model import APPLIED, BASES, Layout, Tariff, Territory
from ratemaking_assets.tariff.placing import match_areas
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.territory.experience import divide

EVERYONE: Mapping[str, Any] = {"covered": {}, "premium": [], "exposure": None}
_PARTS = ("exposure", "claim_count", "costed_claims", "claim_amount", "excess_amount", PREMIUM)
_COMMON = 0.01  # of the exposure, for a package of covers
_ADDED_UP = ("claims", "cost", "capped_cost", "excess_cost", "claims_without_amount")


def combine(
    perils: Mapping[str, Tariff],
    book: pd.DataFrame,
    *,
    covers: Mapping[str, Mapping[str, Any]] | None = None,
    layout: Layout | None = None,
    shared_zones: bool = False,
    name: str = "tariff",
) -> Tariff:
    """The total of the `perils`' tariffs.

    Args:
        perils: By name. Those with territory rate the same areas.
        book: The total's canonical rows, which give the mix of perils in each area.
        covers: How a user's file tells who holds each cover, from `study.perils.cover_rules`.
            By default everyone does.
        layout: The columns that all perils share.
        shared_zones: Whether the perils' zones have the same boundaries.
        name: The study's.
    """
    bases = [own.base.assign(peril=peril) for peril, own in perils.items()]
    base = pd.concat(bases, join="inner", ignore_index=True)
    first = next(iter(perils.values()))
    total = Tariff(
        name=name,
        base=base[["peril", *base.columns.drop("peril")]],
        tables=(),
        territory=None,
        layout=layout or Layout(),
        rules=next((own.rules for own in perils.values() if own.territory), first.rules),
        balance=_balance(perils, book),
        constraints={},
        effective=first.effective,
        currency=first.currency,
        labels={factor: x for own in perils.values() for factor, x in own.labels.items()},
        perils=dict(perils),
        covers=covers or dict.fromkeys(perils, EVERYONE),
        shared_zones=shared_zones and any(own.territory for own in perils.values()),
    )
    balance = {**total.balance, "packages": _packages(total, book)}
    return replace(total, territory=_territory(total, book), balance=balance)


def with_a_cover(tariff: Tariff, rows: pd.DataFrame) -> pd.DataFrame:
    """The canonical `rows` that hold a cover. Of the others nothing is expected, or judged."""
    if not tariff.perils:
        return rows
    holds = (rows[[of_peril("exposure", name) for name in tariff.perils]] > 0).any(axis=1)
    return rows if holds.all() else rows[holds]


def rows_of_peril(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Those of the total's `rows` that hold a peril's cover, with its own exposure, claims and any
    premium in place of the total's. They keep their index."""
    held = rows[rows[of_peril("exposure", name)] > 0]
    own = {part: held[of_peril(part, name)] for part in _PARTS if of_peril(part, name) in held}
    return held.drop(columns=list(_PARTS), errors="ignore").assign(**own)


@dataclass(frozen=True)
class Mix:
    """How the book's expected cost before territory falls to each area (row) and peril (column).

    Without amounts it is the expected claims. All of `weights` add up to 1.
    """

    weights: Floats

    @classmethod
    def of(cls, total: Tariff) -> "Mix":
        assert total.territory is not None
        return cls(total.territory.areas[[f"weight_{name}" for name in total.perils]].to_numpy())

    @property
    def of_areas(self) -> Floats:
        """Each area's share of the book."""
        return np.asarray(self.weights.sum(axis=1))

    @property
    def of_book(self) -> Floats:
        """The perils' shares of the book, repeated for every area."""
        return np.broadcast_to(self.weights.sum(axis=0), self.weights.shape)

    @property
    def own(self) -> Floats:
        """The perils' shares within each area. One without policies takes the book's."""
        whole = self.of_areas[:, None]
        return np.asarray(np.divide(self.weights, whole, out=self.of_book.copy(), where=whole > 0))

    def averaging_one(self, relativities: Floats) -> Floats:
        """Each peril's `relativities` with its off-balance taken in. Unknown ones stay NaN."""
        known = np.where(np.isnan(relativities), 0.0, self.weights)
        average = divide(np.nansum(known * relativities, axis=0), known.sum(axis=0), otherwise=1.0)
        return np.asarray(relativities / average)


def relativities_of(total: Tariff, column: str) -> Floats:
    """A `column` of each peril's areas, side by side. A peril without territory has 1."""
    size = max(len(own.territory.areas) for own in total.perils.values() if own.territory)
    places = (own.territory for own in total.perils.values())
    return np.column_stack([own.areas[column] if own else np.ones(size) for own in places])


def _balance(perils: Mapping[str, Tariff], book: pd.DataFrame) -> dict[str, Any]:
    own = [tariff.balance for tariff in perils.values()]
    balance: dict[str, Any] = {
        "years": sorted({year for one in own for year in one["years"]}),
        "rows": len(book),
        "exposure": float(book["exposure"].sum()),
    }
    shared = [key for key in _ADDED_UP if all(key in one for one in own)]
    balance |= {key: float(sum(one[key] for one in own)) for key in shared}
    if "cost" in balance:
        capped, excess = balance["capped_cost"], balance["excess_cost"]
        balance["large_loss_load"] = 1 + excess / capped
        fills = any(one["uncosted_load"] != 1 for one in own)
        balance["uncosted_load"] = balance["cost"] / (capped + excess) if fills else 1.0
    return balance


def _packages(total: Tariff, book: pd.DataFrame) -> list[dict[str, float]]:
    """For each common set of covers, the perils' shares of its policies' cost before territory."""
    measure, covers = "cost" if total.has_cost else "frequency", rate(total, book).perils
    costs = pd.DataFrame(
        {
            n: own.tariff.base_rate(measure, "area") * own.factors[measure]
            for n, own in covers.items()
        }
    )
    package = [(costs[name] > 0).to_numpy() for name in costs]
    exposure = pd.Series(book["exposure"].to_numpy()).groupby(package).sum()
    common = costs.groupby(package).sum()[exposure >= _COMMON * exposure.sum()]
    return [
        {name: cost / sum(row.values()) for name, cost in row.items() if cost > 0}
        for row in common.to_dict("records")
        if any(row.values())
    ]


def _territory(total: Tariff, book: pd.DataFrame) -> Territory | None:
    """The perils' territories side by side, and their average at the book's mix of perils."""
    mapped = {name: own.territory for name, own in total.perils.items() if own.territory}
    if not mapped:
        return None
    first = next(iter(mapped.values()))
    alike = all(own.areas["zone"].equals(first.areas["zone"]) for own in mapped.values())
    if total.shared_zones and not alike:
        raise ValueError("the perils' zones are not the same, and so cannot be shared")
    at = match_areas(first.areas["area"], book, grid=first.grid)
    measure, size = "cost" if total.has_cost else "frequency", len(first.areas)
    weights = []
    for rated in rate(total, book).perils.values():
        before_territory = totals(at, rated.factors[measure], size)
        charged = rated.expected(measure, "area").sum()
        weights.append(before_territory * charged / (before_territory.sum() or 1.0))
    mix = Mix(np.column_stack(weights) / np.sum(weights))

    areas = first.areas[["area"]].assign(zone=first.areas["zone"] if total.shared_zones else 0)
    balanced = {by: mix.averaging_one(relativities_of(total, APPLIED[by])) for by in BASES}
    for by in BASES:
        areas[APPLIED[by]] = (mix.of_book * balanced[by]).sum(axis=1)
    areas["exposure"] = totals(at, book["exposure"].to_numpy(float), size)
    areas["weight"] = mix.of_areas
    areas = areas.join(first.areas.filter(["region", "latitude", "longitude", "name"]))
    charged = mix.own * balanced["zone"]
    for column, name in enumerate(total.perils):
        own = mapped[name].areas if name in mapped else None
        if own is not None and not total.shared_zones:
            areas[f"zone_{name}"] = zone_column(own["zone"], mapped[name].labels)
        for applied in APPLIED.values():
            areas[f"{applied}_{name}"] = 1.0 if own is None else own[applied]
        areas[f"weight_{name}"] = mix.weights[:, column]
        areas[f"share_{name}"] = charged[:, column] / charged.sum(axis=1)
    zones = _shared_zones(total, areas, mix) if total.shared_zones else pd.DataFrame({"zone": []})
    regions = pd.DataFrame(columns=["region", *APPLIED.values()])
    labels = first.labels if total.shared_zones else ()
    return replace(
        first, frequency_share=1.0, areas=areas, zones=zones, regions=regions, labels=labels
    )


def _shared_zones(total: Tariff, areas: pd.DataFrame, mix: Mix) -> pd.DataFrame:
    sums = areas.assign(areas=1).groupby("zone")[["areas", "exposure", "weight"]].sum()
    by_peril = pd.DataFrame(1.0, index=sums.index, columns=list(total.perils))
    for name, own in total.perils.items():
        if own.territory:
            by_peril[name] = own.territory.zones.set_index("zone")["relativity"]
    applied = relativities_of(total, APPLIED["zone"])
    off_balance = mix.averaging_one(applied)[0] / applied[0]
    sums.insert(0, "relativity", by_peril @ (mix.of_book[0] * off_balance))
    return sums.join(by_peril.add_prefix("relativity_")).reset_index()
