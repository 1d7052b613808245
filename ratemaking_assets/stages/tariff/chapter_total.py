"""What the tariff's chapter says of the total of several perils."""

import pandas as pd

from ratemaking_assets.report.blocks import Block, Bullets, Heading, Table, Text
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.as_charged import zones_as_charged
from ratemaking_assets.tariff.model import Tariff

_SHARING = {
    "peril": "Peril",
    "share_of_cost": "Share of cost",
    "spread": "Spread of its map",
    "kept_shared": "Shared zones",
    "kept_separate": "Its own zones",
    "kept_by_total": "Zones of the total",
}


def total_blocks(total: Tariff, sharing: pd.DataFrame | None) -> list[Block]:
    """The perils and their covers; and any shared zones, with their table of `sharing`."""
    blocks: list[Block] = [
        Text("A policy is charged the sum over the perils whose cover it holds."),
        Bullets(wording.covers(total)),
        _perils(total),
    ]
    if total.territory and total.shared_zones:
        zones = zones_as_charged(total.territory).drop(columns=["weight", "lowest", "highest"])
        for name, own in total.perils.items():
            if own.territory:
                zones[f"relativity_{name}"] = zones_as_charged(own.territory)["relativity"]
        names = {f"relativity_{name}": name for name in total.perils} | {"relativity": "Total"}
        table = zones.rename(columns=lambda column: names.get(column, column.capitalize()))
        formats = dict.fromkeys(names.values(), ".3f") | {"Exposure": ",.0f"}
        caption = "Each peril's relativity, and their average at the book's mix of perils."
        blocks += [Heading("Shared zones"), Table(caption, table, formats)]
    if sharing is not None:
        blocks += _cost_of_sharing(sharing)
    return blocks


def _cost_of_sharing(sharing: pd.DataFrame) -> list[Block]:
    total = sharing.iloc[-1]
    shared, separate = (
        total["spread"] * max(1 - total[kept], 0.0) ** 0.5
        for kept in ("kept_shared", "kept_separate")
    )
    text = (
        f"In the shared zones a policy's total is typically {shared:.1%} from what its area's own "
        f"relativities indicate. In as many zones for each peril it would be {separate:.1%}, and "
        f"without territory {total['spread']:.1%}. These are root mean squares over the policies, "
        "each with the covers that it holds, before any constraint on the rates."
    )
    caption = (
        "What sharing costs: the part of the variance between areas that the zones keep, beside as "
        "many drawn for each peril alone, or cut from the total's map."
    )
    formats = dict.fromkeys(list(_SHARING.values())[1:], ".0%")
    return [Text(text), Table(caption, sharing.rename(columns=_SHARING), formats)]


def _perils(total: Tariff) -> Table:
    shown = [key for key in ("exposure", "claims", "cost") if key in total.balance]
    table = pd.DataFrame([own.balance for own in total.perils.values()])[shown]
    table["share"] = table[shown[-1]] / table[shown[-1]].sum()
    table["zones"] = [len(x.territory.zones) if x.territory else 1 for x in total.perils.values()]
    table.insert(0, "peril", list(total.perils))
    formats = dict.fromkeys(["Exposure", "Claims", "Cost"], ",.0f") | {"Share": ".1%"}
    return Table("What each peril is balanced to.", table.rename(columns=str.capitalize), formats)
