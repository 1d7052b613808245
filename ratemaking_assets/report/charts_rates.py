"""The rate tables as charts: a panel for each factor, with a line for each set of relativities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.report import drawing
from ratemaking_assets.tariff.model import Axis, RateTable, Tariff

MOST_PANELS = 12  # on a printed page
_MOST_LEVELS = 12  # of a categorical factor, in its panel
_LABELLED_LEVELS = 6
_LEAST_RANGE = (0.72, 1.3)  # so that a weak factor looks weak
_SKEWED = 6  # the last cut over the middle one, from which the axis is logarithmic


@dataclass(frozen=True)
class Line:
    """One `column` of a factor's `table`, in the colour `series` of the palette."""

    name: str
    table: RateTable
    column: str
    series: int = 0
    dashed: bool = False

    @property
    def axis(self) -> Axis:
        return self.table.axes[0]

    @property
    def style(self) -> dict[str, Any]:
        colour = drawing.PALETTE[self.series % len(drawing.PALETTE)]
        return {"color": colour, "label": drawing.shorten(self.name)}


def own_tables(tariff: Tariff) -> list[RateTable]:
    """The tables of single factors, which a panel can show."""
    return [table for table in tariff.tables if table.name == table.axes[0].column]


def lines_of(table: RateTable, measure: str) -> list[Line]:
    """What is published of `measure`, and the indicated and current relativities if they differ."""
    rows = table.rows
    lines = [Line("Selected and published" if "selected" in rows else "Published", table, measure)]
    if "indicated" in rows and (np.log(rows["indicated"] / rows[measure]).abs() > 1e-6).any():
        lines.append(Line("Indicated", table, "indicated", series=1, dashed=True))
    if "current" in rows and rows["current"].notna().any():
        lines.append(Line("Current", table, "current", series=2, dashed=True))
    return lines


def factors(panels: Sequence[tuple[str, Sequence[Line]]]) -> bytes:
    """A panel for each title and its lines. The first line's table gives the exposure."""
    drawn, axes = drawing.panels(len(panels), columns=3 if len(panels) > 4 else 2, height=2.15)
    legend: dict[str, Any] = {}
    for ax, (title, lines) in zip(axes, panels, strict=True):
        panel(ax, title, lines)
        handles, names = ax.get_legend_handles_labels()
        legend |= dict(zip(names, handles, strict=True))
    if len(legend) > 1:
        drawn.legend(
            list(legend.values()),
            list(legend),
            loc="outside upper right",
            ncols=min(len(legend), 6),
        )
    return drawing.png(drawn)


def panel(ax: Any, title: str, lines: Sequence[Line]) -> None:
    """One factor's `lines`."""
    categorical = lines[0].axis.kind == "categorical"
    alike = [line for line in lines if (line.axis.kind == "categorical") == categorical]
    note = (_by_level if categorical else _by_value)(ax, alike)
    drawing.ratio_axis(ax, "")
    low, high = ax.get_ylim()
    low, high = min(low, _LEAST_RANGE[0]), max(high, _LEAST_RANGE[1])
    ax.set_ylim(max(0, low - 0.12 * (high - low)), high + 0.06 * (high - low))
    ax.set_title(drawing.shorten(title, 38 - len(note)) + note)


def _by_level(ax: Any, lines: Sequence[Line]) -> str:
    """Points by level. Returns a note for the title if some levels are left out."""
    rows = lines[0].table.rows.iloc[:-1]  # the last is for unseen levels
    shown = rows.nlargest(_MOST_LEVELS, "exposure").sort_index()
    x = drawing.categories(ax, shown["level"])
    _exposure(ax, x - 0.4, np.full(len(x), 0.8), shown["exposure"].to_numpy())
    for at, line in enumerate(lines):
        own = line.table.rows.drop_duplicates("level").set_index("level")
        values = own[line.column].reindex(shown["level"])
        across = x + min(0.2, 0.7 / len(lines)) * (at - (len(lines) - 1) / 2)
        marker = drawing.MARKERS[line.series % len(drawing.MARKERS)]
        hollow = "none" if line.dashed else None
        ax.plot(across, values, marker, markersize=5, markerfacecolor=hollow, **line.style)
        if len(shown) <= _LABELLED_LEVELS and (len(lines) == 1 or (at == 0 and lines[1].dashed)):
            for spot in zip(across, values, strict=True):
                above = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
                ax.annotate(f"{spot[1]:.2f}", spot, fontsize=8, color=drawing.INK, **above)
    return f" ({len(shown)} of {len(rows):,})" if len(shown) < len(rows) else ""


def _by_value(ax: Any, lines: Sequence[Line]) -> str:
    """Steps or curves over the factor's values. Returns a note on any rate for a missing one."""
    main = lines[0]
    cuts = np.unique(np.concatenate([line.axis.cuts for line in lines]))
    logarithmic = len(cuts) > 2 and cuts[0] > 0 and cuts[-1] > _SKEWED * np.median(cuts)
    scale, unscale = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    low, high = main.axis.minimum or 0.0, main.axis.maximum or 0.0
    if len(cuts) > 1:  # the open bands at the ends are as wide as shows them, and no wider
        scaled = scale(cuts)
        margin = max(np.median(np.diff(scaled)), 0.04 * np.ptp(scaled))
        first, last = float(unscale(scaled[0] - margin)), float(unscale(scaled[-1] + margin))
        # Nor do they pass the data, as to an age below zero, unless it ends at their cut.
        low = max(first, low) if low < cuts[0] else first
        high = min(last, high) if high > cuts[-1] else last
    elif len(cuts):
        margin = max(high - low, 1.0) / 10
        low, high = min(low, cuts[0] - margin), max(high, cuts[0] + margin)
    high = high if high > low else low + 1
    for line in lines:
        values = line.table.rows[line.column].to_numpy(float)[: line.axis.named]
        style = {"linestyle": "--" if line.dashed else "-", "linewidth": 1.5, **line.style}
        if line.axis.kind == "linear":
            x = np.linspace(low, high, 60)
            ax.plot(x, values[0] ** (x - (line.axis.reference or 0.0)), **style)
        else:
            ax.stairs(values, [low, *line.axis.cuts, high], baseline=None, **style)
    ax.set(xlim=(low, high), xscale="log" if logarithmic else "linear")
    if main.axis.kind == "banded":
        edges = np.array([low, *main.axis.cuts, high])
        exposure = main.table.rows["exposure"].to_numpy(float)[: main.axis.named]
        _exposure(ax, edges[:-1], np.diff(edges), exposure / np.diff(scale(edges)))
    missing: pd.Series = main.table.rows.query("match == 'missing'")[main.column]
    return f" (missing: {missing.iloc[0]:.2f})" if len(missing) and len(lines) == 1 else ""


def _exposure(ax: Any, left: np.ndarray, widths: np.ndarray, heights: np.ndarray) -> None:
    """Pale bars along the foot of a panel, on no scale."""
    from matplotlib.collections import PolyCollection

    across = left[:, None] + widths[:, None] * np.array([0, 0, 1, 1])
    up = 0.3 * heights[:, None] / (heights.max() or 1.0) * np.array([0, 1, 1, 0])
    bars = PolyCollection(list(np.stack([across, up], axis=-1)), zorder=0.6, linewidths=0)
    bars.set(facecolor=drawing.LIGHT, transform=ax.get_xaxis_transform())
    ax.add_collection(bars, autolim=False)
