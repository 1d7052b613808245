"""The charts of the chapters on loss ratios and on the premium."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratemaking_assets.report import drawing

_MOST_LEVELS = 30
_MOST_PANELS = 6  # on a printed page


def by_factor(rows: pd.DataFrame) -> list[dict[str, pd.DataFrame]]:
    """The rows of each factor by its name, in as many pages of panels as it takes."""
    panels = list(rows.groupby("factor", sort=False))
    return [dict(panels[at : at + _MOST_PANELS]) for at in range(0, len(panels), _MOST_PANELS)]


def _largest(table: pd.DataFrame, by: str) -> pd.DataFrame:
    """The levels that a panel has room for, in their own order."""
    return table.loc[table[by].nlargest(_MOST_LEVELS).index.sort_values()]


def _title(name: str, shown: pd.DataFrame, table: pd.DataFrame) -> str:
    cut = f" (the largest {len(shown)} of {len(table):,})" if len(shown) < len(table) else ""
    return drawing.shorten(name, 40) + cut


def loss_ratios(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A panel of loss ratios with their limits for each of `tables`, over its premium."""
    drawn, axes = drawing.panels(len(tables), height=3.0)
    for ax, (name, table) in zip(axes, tables.items(), strict=True):
        shown = table if (table["by"] != "factor").all() else _largest(table, "on_level_premium")
        x = drawing.categories(ax, shown["level"])
        drawing.exposure_bars(ax, x, shown["on_level_premium"], label="Premium")
        limits = {"lower": shown["lower"], "upper": shown["upper"]}
        drawing.line(ax, x, shown["loss_ratio"], **limits, label="Actual", joined=False)
        if "expected_loss_ratio" in shown:
            expected = shown["expected_loss_ratio"]
            drawing.line(ax, x, expected, label="Expected", series=1, joined=False)
        if shown["par"].notna().any():
            ax.hlines(shown["par"], x - 0.5, x + 0.5, color=drawing.GREY, linewidth=1, label="Par")
        # The limits of a thin level must not flatten all the others.
        ratios = shown.filter(["loss_ratio", "expected_loss_ratio", "par"]).max(axis=None)
        top = min(shown["upper"].max(), max(1.15 * ratios, 1.3 * shown["upper"].median()))
        ax.set(title=_title(name, shown, table), ylim=(0, 1.05 * top), ylabel="Loss ratio")
        drawing.percent_axis(ax)
    drawn.legend(*axes[-1].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return drawing.png(drawn)


def double_lift(table: pd.DataFrame) -> bytes:
    """The actual loss ratio, in bands of the new tariff's cost over the premium charged."""
    drawn, ax = drawing.figure()
    x = drawing.categories(ax, (f"{r - 1:+.0%}" for r in table["expected"] / table["other"]))
    lines = {"Actual": "actual", "New tariff, by zone": "expected", "Premium charged": "other"}
    for series, (label, column) in enumerate(lines.items()):
        drawing.line(ax, x, table[column] / table["on_level_premium"], label=label, series=series)
    ax.legend(loc="upper left")
    ax.set_xlabel("New tariff against the premium charged, in bands of like exposure")
    ax.set_ylabel("Loss ratio")
    drawing.percent_axis(ax)
    return drawing.png(drawn)


def bands(table: pd.DataFrame) -> bytes:
    """The share of policies in each band of change, beside what it would be without bounds."""
    series = {"As charged": "policies"}
    if (table["policies"] != table["policies_unbounded"]).any():
        series["With no minimum and no caps"] = "policies_unbounded"
    drawn, ax = drawing.figure()
    x, width = np.arange(len(table)), 0.8 / len(series)
    colours = (drawing.PALETTE[0], drawing.PALETTE[-1])
    for at, (label, column) in enumerate(series.items()):
        share = table[column] / table[column].sum()
        bars = ax.bar(x - 0.4 + (at + 0.5) * width, share, width, label=label, color=colours[at])
        ax.bar_label(bars, [f"{s:.0%}" if s >= 0.005 else "" for s in share], fontsize=7.5)
    ax.set_xticks(x, ["\n".join(band.rsplit(" ", 1)) for band in table["change"]])
    ax.set(xlabel="Change of premium", ylabel="Share of policies")
    ax.margins(y=0.12)
    drawing.percent_axis(ax)
    if len(series) > 1:
        drawn.legend(loc="outside upper right", ncols=2)
    return drawing.png(drawn)


def changes(tables: Mapping[str, pd.DataFrame], overall: float) -> bytes:
    """A panel of the change by level for each of `tables`, with a line at the `overall` one."""
    drawn, axes = drawing.panels(len(tables), height=2.8)
    for ax, (name, table) in zip(axes, tables.items(), strict=True):
        shown = table if (table["by"] != "factor").all() else _largest(table, "current_premium")
        x = drawing.categories(ax, shown["level"])
        drawing.exposure_bars(ax, x, shown["policies"], label="Policies")
        drawing.line(ax, x, shown["change"], joined=False)
        ax.axhline(overall, color=drawing.GREY, linewidth=0.8, zorder=1)
        ax.set(title=_title(name, shown, table), ylabel="Change")
        drawing.percent_axis(ax)
    # One scale for all, so that a small move looks small.
    low, high = min(ax.get_ylim()[0] for ax in axes), max(ax.get_ylim()[1] for ax in axes)
    for ax in axes:
        ax.set_ylim(low, high)
    return drawing.png(drawn)
