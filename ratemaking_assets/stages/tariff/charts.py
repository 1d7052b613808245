"""The charts of the chapters on the tariff and its impact."""

import numpy as np
import pandas as pd

from ratemaking_assets.report import charts_territory, drawing
from ratemaking_assets.tariff.accuracy import IN_FORCE, Accuracy
from ratemaking_assets.tariff.model import Territory

_LABELLED_CELLS = 25


def zones(territory: Territory) -> bytes:
    """Published and indicated relativities by zone."""
    return drawing.chart(charts_territory.published_zones, territory, height=2.7)


def double_lift(tested: Accuracy) -> bytes:
    """Actual against both tariffs, in bands of their ratio."""
    table = tested.double_lift
    assert table is not None
    other = "Current tariff" if tested.against == IN_FORCE else "No territory"
    ratio = table["expected"] / table["other"]
    drawn, ax = drawing.figure()
    x = drawing.categories(ax, (f"{value - 1:+.0%}" for value in ratio))
    drawing.line(ax, x, table["actual"] / table["other"], label="Actual")
    drawing.line(ax, x, ratio, label="New tariff, by zone", series=1)
    drawing.line(ax, x, np.ones(len(x)), label=other, series=2)
    ax.legend(loc="upper left")
    ax.set_xlabel(f"New tariff against {other.lower()}, in bands of like exposure")
    ax.set_ylabel(f"{tested.measure.capitalize()} / {other.lower()}")
    return drawing.png(drawn)


def distribution(table: pd.DataFrame) -> bytes:
    """The shares of policies, and of areas, in each band of change."""
    counted = [name for name in ("policies", "areas") if name in table]
    drawn, axes = drawing.panels(len(counted), columns=1, height=2.8)
    bases = table["by"].unique() if "areas" in table else table["by"].unique()[:1]
    for ax, name in zip(axes, counted, strict=True):
        for at, by in enumerate(bases):
            rows = table[table["by"] == by]
            x = np.arange(len(rows))
            share, width = rows[name] / max(rows[name].sum(), 1), 0.8 / len(bases)
            bars = ax.bar(x - 0.4 + (at + 0.5) * width, share, width, label=f"Rated by {by}")
            ax.bar_label(bars, [f"{s:.0%}" if s >= 0.005 else "" for s in share], fontsize=7.5)
        ax.set_xticks(x, ["\n".join(band.rsplit(" ", 1)) for band in rows["change"]])
        ax.set(title=name.capitalize(), ylabel=f"Share of {name}")
        ax.margins(y=0.12)
        drawing.percent_axis(ax)
    if len(bases) > 1:
        axes[0].legend()
    axes[-1].set_xlabel("Change of premium")
    return drawing.png(drawn)


def migration(table: pd.DataFrame) -> bytes:
    """The cross-table of current and new zones, as a heat map of the number of areas."""
    grid = table.pivot(index="current_zone", columns="zone", values="areas")
    grid = grid.loc[table["current_zone"].unique()].sort_index(axis=1)
    drawn, ax = drawing.figure(height=float(np.clip(1.2 + 0.24 * len(grid), 2.2, 7)))
    counts = grid.to_numpy(float)
    top = np.nanmax(counts)
    image = ax.imshow(counts, cmap="Blues", aspect="auto", origin="lower", vmin=-top / 8, vmax=top)
    if max(counts.shape) <= _LABELLED_CELLS:
        for row, column in zip(*np.nonzero(counts > 0), strict=True):
            colour = "white" if counts[row, column] > 0.55 * top else drawing.INK
            text = f"{counts[row, column]:,.0f}"
            ax.text(column, row, text, ha="center", va="center", fontsize=7.5, color=colour)
    else:
        drawn.colorbar(image, ax=ax, label="Areas").ax.set_ylim(0, top)
    drawing.categories(ax, grid.columns)
    every = -(-len(grid) // 30)
    ax.set_yticks(range(0, len(grid), every), [drawing.shorten(z) for z in grid.index[::every]])
    ax.set(xlabel="New zone", ylabel="Current zone")
    ax.grid(visible=False)
    return drawing.png(drawn)
