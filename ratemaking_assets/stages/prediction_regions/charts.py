"""Charts of prediction regions and intervals."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemaking_assets.report import drawing
from ratemaking_assets.report.cells import counted, text_of
from ratemaking_assets.report.drawing import GREY, INK, PALETTE
from ratemaking_assets.stages.prediction_regions.comparison import CELL, NAMES, Comparison

CELLS_DRAWN = 100
_DASHES = ("-", "--", ":")
_MISS = PALETTE[3]


def _series(method: str) -> int:
    return list(NAMES).index(method)


def regions_chart(comparison: Comparison) -> bytes:
    """A panel for each outlined cell: every method's region, and the observed point."""
    cells = comparison.cells.drop_duplicates("cell").set_index("cell")
    outlined = comparison.outlines.groupby("cell", sort=False)
    drawn, axes = drawing.panels(outlined.ngroups, columns=3, height=3.1)
    for ax, (cell, outlines) in zip(axes, outlined, strict=True):
        for method, outline in outlines.groupby("method", sort=False):
            k, points = _series(method), (outline["rate"], outline["size"])
            drawing.outline(ax, *points, _DASHES[k], label=NAMES[method], series=k)
        exposure, claims, amount = cells.loc[cell, ["exposure", "claim_count", "claim_amount"]]
        ax.plot(claims / exposure, amount / claims, "o", color=INK, markersize=5, label="Observed")
        profile = ", ".join(
            f"{drawing.shorten(name, 16)} {drawing.shorten(text_of(value, ',.6g'), 16)}".replace(
                " ", "\N{NO-BREAK SPACE}"
            )
            for name, value in comparison.profiles.loc[cell].items()
        )
        lines = textwrap.wrap(profile, 42, max_lines=2, placeholder=" …")
        ax.text(0.04, 0.98, "\n".join(lines), transform=ax.transAxes, va="top", size=7.5, c=GREY)
        ax.set_title(f"{text_of(exposure, ',.0f')} years, {counted(claims, 'claim')}")
        ax.set(xlabel="Claims per year", xlim=(0, None), ylim=(0, 1.25 * ax.get_ylim()[1]))
    for ax in axes[::3]:
        ax.set_ylabel("Average claim size")
    drawn.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return drawing.png(drawn)


def limits_chart(comparison: Comparison, methods: Sequence[str]) -> bytes:
    """Each method's limits and the outcome, for up to 100 cells spread evenly by exposure."""
    height = 0.8 + 2.1 * len(methods)
    drawn, axes = drawing.figure(
        len(methods), height=height, squeeze=False, sharex=True, sharey=True
    )
    top = 0.0
    for ax, method in zip(axes[:, 0], methods, strict=True):
        cells = comparison.cells[comparison.cells["method"] == method].sort_values(
            ["exposure", "cell"]
        )
        cells = cells.iloc[np.unique(np.linspace(0, len(cells) - 1, CELLS_DRAWN).round())]
        x, seen = np.arange(len(cells)), cells["observed"].to_numpy()
        inside = cells["observed"].between(cells["lower"], cells["upper"]).to_numpy()
        colour = PALETTE[_series(method)]
        ax.vlines(x, cells["lower"], cells["upper"], color=colour, alpha=0.45, linewidth=3.5)
        ax.plot(x[inside], seen[inside], "o", color=INK, markersize=2.5, label="Observed, inside")
        ax.plot(x[~inside], seen[~inside], "x", color=_MISS, mew=1.5, ms=5, label="Outside")
        ax.set(title=NAMES[method], ylabel="Payment per year")
        tallest = min(cells["upper"].max(), 2 * cells["upper"].quantile(0.9))
        top = max(top, 1.05 * seen.max(), 1.05 * tallest)
    ticks = np.unique(np.linspace(0, len(cells) - 1, 9).round().astype(int))
    years = cells["exposure"].iloc[ticks]
    ax.set_xticks(ticks, [f"{e:,.0f}" if e >= 10 else f"{e:.2g}" for e in years])
    ax.set_xlabel("Test cells in order of exposure (years)")
    ax.set_ylim(-0.02 * (top or 1), top or 1)
    ax.margins(x=0.01)
    axes[0, 0].legend(loc="upper right", ncols=2)
    return drawing.png(drawn)


def coverage_chart(comparison: Comparison) -> bytes | None:
    """Coverage of cells by band of exposure, if there are bands."""
    table = comparison.coverage
    table = table[(table["unit"] == CELL) & table["subset"].str.startswith("exposure")]
    if table.empty:
        return None
    drawn, axes = drawing.figure(1, 2, sharey=True)
    for ax, kind in zip(axes, ("interval", "region"), strict=True):
        x = drawing.categories(ax, table["subset"].str.removeprefix("exposure ").unique())
        ax.axhline(
            comparison.level, color=GREY, linewidth=0.9, linestyle="--", label="Nominal level"
        )
        for method, bands in table.groupby("method", sort=False):
            covered = bands[f"{kind}_coverage"]
            drawing.line(ax, x, covered, label=NAMES[method], series=_series(method))
        ax.set(title=f"{kind.capitalize()}s", xlabel="Exposure of the cell (years)")
        drawing.percent_axis(ax)
    axes[0].set_ylabel("Test cells covered")
    drawn.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return drawing.png(drawn)


def zones_chart(zones: pd.DataFrame) -> bytes:
    """Each zone's interval per year of exposure, with the outcome where there is one."""
    drawn, ax = drawing.figure()
    x = drawing.categories(ax, zones["zone"])
    expected, lower, upper = (zones[n] / zones["exposure"] for n in ("expected", "lower", "upper"))
    label = "Expected, and interval"
    drawing.line(ax, x, expected, lower=lower, upper=upper, label=label, joined=False)
    if "observed" in zones:
        ax.plot(x + 0.12, zones["observed"] / zones["exposure"], "D", c=INK, ms=4, label="Observed")
    ax.set(xlabel="Zone", ylabel="Payment per year of exposure", ylim=(0, None))
    ax.legend(loc="lower right", ncols=2)
    return drawing.png(drawn)
