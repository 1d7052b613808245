"""Two tariffs side by side, as one page."""

import numpy as np
import pandas as pd

from ratemaking_assets.report import drawing
from ratemaking_assets.report.blocks import (
    AreaNotes,
    Block,
    Bullets,
    Chart,
    MapLayer,
    Section,
    Table,
    Text,
)
from ratemaking_assets.report.page import Cover, render
from ratemaking_assets.tariff.comparing import Comparison

_MOVERS = 10  # each way


def comparison_page(comparison: Comparison) -> str:
    """The comparison as HTML that needs no other file. A tariff keeps only its areas' centres."""
    details = {"A": str(comparison.a), "B": str(comparison.b), "Rated by": comparison.by}
    title = f"{comparison.b.tariff.name}: tariff B against tariff A"
    cover = Cover(title, details, alerts=comparison.warnings)
    differs = Section("What differs", 50, [Bullets(comparison.settings())], comparison.settings())
    mapped = comparison.areas if "latitude" in comparison.areas else None
    names = comparison.areas.set_index("area")["name"] if "name" in comparison.areas else None
    sections = [_dislocation(comparison), _accuracy(comparison), differs]
    return render(sections, cover=cover, areas=mapped, notes=AreaNotes(names=names))


def _dislocation(comparison: Comparison) -> Section:
    blocks: list[Block] = []
    highlights = {}
    if prices := comparison.prices:
        caption = f"The share of exposure in each band of change from A to B: {prices.measure}."
        blocks.append(Chart(caption, _bands(prices.bands())))
        if prices.overall is not None:
            highlights[f"Total {prices.measure}"] = f"{prices.overall:+z.1%}"
        highlights["Exposure that moves over 5%"] = f"{prices.share_beyond(0.05):.0%}"
        highlights["Largest fall and rise"] = (
            f"{min(prices.change.min(), 0):+z.0%}, {max(prices.change.max(), 0):+z.0%}"
        )
    layers = []
    if len(comparison.areas):
        blocks += _movers(comparison.areas)
        areas = comparison.areas.set_index("area")
        layers = [
            MapLayer("Change of territory, A to B", areas["change"], "diverging", 0.0, "+.1%"),
            MapLayer("Territory in A", areas["old"], "diverging", 1.0, ".2f"),
            MapLayer("Territory in B", areas["new"], "diverging", 1.0, ".2f"),
        ]
    findings = comparison.dislocation()
    blocks = blocks or [Text("Neither territory nor any policies are there to compare.")]
    return Section("Dislocation", 10, blocks, findings, layers, highlights=highlights)


def _movers(areas: pd.DataFrame) -> list[Block]:
    held = areas[areas["exposure"] > 0].sort_values("exposure", ascending=False, kind="stable")
    change = held["change"].round(3)
    rises, falls = change[change > 0].nlargest(_MOVERS), change[change < 0].nsmallest(_MOVERS)
    names = {"place": "Area", "exposure": "Exposure", "old": "A", "new": "B", "change": "Change"}
    table = held.loc[[*rises.index, *falls.index], list(names)].rename(columns=names)
    formats = {"Exposure": ",.0f", "A": ".2f", "B": ".2f", "Change": "+.1%"}
    caption = "The areas whose territory relativity rises and falls most. Both average 1."
    return [Table(caption, table, formats)] if len(table) else []


def _accuracy(comparison: Comparison) -> Section:
    blocks: list[Block] = [Text(comparison.verdict)]
    if len(comparison.accuracy):
        table = comparison.accuracy.rename(columns=str.capitalize)
        caption = "Deviance, of which less is better, and Gini, of which more is."
        blocks.append(Table(caption, table, {"Deviance": ".5g", "Gini": ".3f"}))
    if comparison.double_lift is not None:
        caption = "The policies by how B prices them against A. Actual follows the better tariff."
        blocks.append(Chart(caption, _double_lift(comparison.double_lift)))
    return Section("Accuracy", 20, blocks, [comparison.verdict])


def _bands(table: pd.DataFrame) -> bytes:
    drawn, ax = drawing.figure(height=2.8)
    x = np.arange(len(table))
    labels = [f"{share:.0%}" if share >= 0.005 else "" for share in table["share"]]
    ax.bar_label(ax.bar(x, table["share"]), labels, fontsize=8)
    ax.set_xticks(x, ["\n".join(band.rsplit(" ", 1)) for band in table["change"]])
    ax.set(xlabel="Change from A to B", ylabel="Share of exposure")
    ax.margins(y=0.12)
    drawing.percent_axis(ax)
    return drawing.png(drawn)


def _double_lift(table: pd.DataFrame) -> bytes:
    drawn, ax = drawing.figure(height=2.8)
    lines = {"Actual": table["actual"], "B": table["expected"], "A": table["other"]}
    drawing.lift_chart(
        ax,
        [f"{ratio - 1:+z.1%}" for ratio in table["expected"] / table["other"]],
        {name: values / table["other"] for name, values in lines.items()},
        xlabel="B against A, in bands of like exposure",
        ylabel="Ratio to A",
    )
    return drawing.png(drawn)
