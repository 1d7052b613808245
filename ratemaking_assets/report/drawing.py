"""The house style, and the charts that more than one chapter draws.

Nothing here touches pyplot or matplotlib's global settings, and no text is parsed as mathtext.
"""

import io
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.report import fonts
from ratemaking_assets.report.cells import compact
from ratemaking_assets.report.choropleth import choropleth
from ratemaking_assets.report.colours import GREY, INK, LIGHT, PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "GREY",
    "INK",
    "LIGHT",
    "PALETTE",
    "categories",
    "choropleth",
    "exposure_bars",
    "figure",
    "horizontal_bars",
    "lift_chart",
    "line",
    "panels",
    "percent_axis",
    "png",
    "ratio_axis",
    "shorten",
]

WIDTH = 9.0  # inches: the width of the report's text
_DPI = 130
MARKERS = "osD^vPX*"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9.0,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#9aa3ad",
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titley": 1.0,  # finding a title's height takes a third of the time to draw
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "grid.color": "#e6e9ed",
    "grid.linewidth": 0.6,
}


def figure(
    rows: int = 1,
    columns: int = 1,
    *,
    width: float = WIDTH,
    height: float | None = None,
    **layout: Any,
) -> tuple["Figure", Any]:
    """A figure (sizes in inches) and its axes, as `matplotlib.pyplot.subplots` returns them.

    `layout` goes to `Figure.subplots`: `sharey=True`, `squeeze=False`, `width_ratios=...`.
    """
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    with mpl.rc_context(_STYLE):
        size = (width, height or (3.4 if rows == 1 else 2.7 * rows))
        drawn = Figure(
            figsize=size, dpi=_DPI, layout=ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.08)
        )
        axes = drawn.subplots(rows, columns, **layout)
        for ax in drawn.axes:
            ax.set_prop_cycle(color=list(PALETTE))
            ax.grid(axis="y", color=_STYLE["grid.color"], linewidth=_STYLE["grid.linewidth"])
            _style_ticks(ax)
    return drawn, axes


def panels(count: int, *, columns: int = 2, height: float = 2.7) -> tuple["Figure", list[Any]]:
    """A figure of `count` panels in rows of `columns`, each row `height` inches high."""
    columns = max(1, min(columns, count))
    rows = max(1, -(-count // columns))
    drawn, grid = figure(rows, columns, height=height * rows, squeeze=False)
    axes = list(grid.flat)
    for spare in axes[count:]:
        spare.remove()
    return drawn, axes[:count]


def png(drawn: "Figure") -> bytes:
    """The figure as a PNG, with titles, legends and logarithmic axes put in the house style."""
    import matplotlib as mpl
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings(), fonts.any_weight():
        # A very long level is no reason to fail a run, and the chart itself tells of missing fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        warnings.filterwarnings("ignore", "Creating legend with loc")  # on a busy machine
        finish(drawn.axes, drawn)
        canvas: Any = FigureCanvasAgg(drawn)  # `savefig` would walk the figure twice
        _lay_out(drawn)
        canvas.print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()


def chart(draw: Callable[..., None], *data: Any, height: float | None = None) -> bytes:
    """The PNG of a figure with one pair of axes, on which `draw(ax, *data)` draws."""
    drawn, ax = figure(height=height)
    draw(ax, *data)
    return png(drawn)


def finish(axes: Sequence["Axes"], drawn: "Figure | None" = None) -> None:
    """Put `axes` in the house style, and with them the rest of the figure if it is `drawn` by us.

    Their text gets the fonts that it needs. Our own figure says if the machine lacks one.
    """
    from matplotlib.text import Text

    for ax in axes:
        _finish(ax)
    for legend in [*(drawn.legends if drawn else ()), *(ax.get_legend() for ax in axes)]:
        if legend is not None:
            legend.get_frame().set(linewidth=0, alpha=0.75)
            for text in (*legend.get_texts(), legend.get_title()):
                text.set_fontsize(8.5)
    texts = drawn.findobj(Text) if drawn else [text for ax in axes for text in ax.findobj(Text)]
    lettering = fonts.lettering(text.get_text() for text in texts)
    for text in texts:
        text.set_parse_math(False)
        if len(lettering.families) > 1:
            text.set_fontfamily(list(lettering.families))
    if drawn and lettering.complaint not in drawn.get_supxlabel():
        note = "\n".join(filter(None, [drawn.get_supxlabel(), lettering.complaint]))
        drawn.supxlabel(note, fontsize=8, color=GREY)


def _lay_out(drawn: "Figure") -> None:
    """Fix the margins. A map is measured as if it filled its panel, or its title may be cut off."""
    if engine := drawn.get_layout_engine():
        aspects = {ax: ax.get_aspect() for ax in drawn.axes if not ax.axison}
        for ax in aspects:
            ax.set_aspect("auto")
        engine.execute(drawn)
        drawn.set_layout_engine("none")
        for ax, aspect in aspects.items():
            ax.set_aspect(aspect)


def _style_ticks(ax: "Axes") -> None:
    ax.tick_params(labelsize=8.5, labelcolor=INK, color="#9aa3ad", length=2.5, width=0.7)


def _finish(ax: "Axes") -> None:
    from matplotlib import ticker

    if title := ax.get_title():
        ax.set_title("")
        ax.set_title(title, loc="left", fontsize=9.5, fontweight="bold", color=INK)
    if ax.get_label() == "<colorbar>":
        _style_ticks(ax)
        ax.yaxis.label.set(fontsize=9, color=INK)
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        plain = type(axis.get_major_formatter()) is ticker.ScalarFormatter
        if plain and high >= 1000 and not 1900 < low < high < 2100:  # years take no comma
            unit = high if axis is ax.xaxis or high >= 1e6 else 0.0
            axis.set_major_formatter(ticker.FuncFormatter(partial(_amount, largest=unit)))
        if isinstance(axis.get_major_formatter(), ticker.LogFormatter):  # it writes mathtext
            if axis.get_scale() == "log" and high < 300 * low:
                subs = (1, 2, 5) if high > 5 * low else None
                axis.set_major_locator(
                    ticker.LogLocator(subs=subs)
                    if subs
                    else ticker.MaxNLocator(8, steps=[1, 2, 5, 10])
                )
            axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: compact(value)))
            axis.set_minor_locator(ticker.NullLocator())


def _amount(value: float, _position: object, *, largest: float) -> str:
    value = round(value, 6) + 0  # neither 1e-13 nor -0
    return compact(value, largest) if largest else f"{value:,.12g}"


def shorten(text: object, length: int = 28) -> str:
    """`text`, cut to `length` characters for use as a label. Its end often tells it from others.

    >>> shorten("Manufacturer number 12", 16)
    'Manufactur…er 12'
    """
    label = " ".join(str(text).split())
    end = length // 3
    return label if len(label) <= length else f"{label[: length - end - 1]}…{label[-end:]}"


def categories(ax: "Axes", labels: Iterable[object]) -> np.ndarray:
    """Put `labels` at x = 0, 1, ..., slanted and thinned as the room demands; return those x."""
    texts = [shorten(label, 20) for label in labels]
    positions = np.arange(len(texts))
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    longest = max(map(fonts.width, texts), default=0)
    upright = 0.075 * longest + 0.04  # inches that a label takes
    slanted = longest > 2 and len(texts) * upright > inches
    every = max(1, int(np.ceil(len(texts) * (0.165 if slanted else upright) / inches)))
    angle = 40 if inches > 0.3 * len(texts) else 60
    slant: dict[str, Any] = {"rotation": angle, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(positions[::every], texts[::every], **(slant if slanted else {}))
    ax.set_xlim(-0.6, max(len(texts), 1) - 0.4)
    return positions


def exposure_bars(
    ax: "Axes", x: ArrayLike, exposure: ArrayLike, *, label: str = "Exposure", width: float = 0.8
) -> "Axes":
    """Pale bars behind what `ax` shows, on an axis of their own at the right, which is returned."""
    from matplotlib import ticker
    from matplotlib.collections import PolyCollection

    middle, top = np.asarray(x, dtype=float), np.nan_to_num(np.asarray(exposure, dtype=float))
    across = middle[:, None] + np.array([-0.5, -0.5, 0.5, 0.5]) * width
    corners = np.stack([across, top[:, None] * np.array([0, 1, 1, 0])], axis=-1)
    behind = ax.twinx()
    behind.add_collection(PolyCollection(list(corners), facecolors=LIGHT, linewidths=0))
    tallest = float(top.max(initial=0)) or 1.0
    behind.set_ylim(0, 2.4 * tallest)
    ticks = np.asarray(ticker.MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, tallest))
    ticks = ticks[ticks <= 1.25 * tallest]
    behind.set_yticks(ticks)
    behind.yaxis.set_major_formatter(ticker.FuncFormatter(lambda y, _: compact(y, ticks[-1])))
    behind.set_ylabel(label, color=GREY, fontsize=8.5, loc="bottom")
    behind.tick_params(labelsize=8, labelcolor=GREY, length=0)
    behind.spines[:].set_visible(False)
    ax.set_zorder(behind.get_zorder() + 1)
    ax.patch.set_visible(False)
    return behind


def line(
    ax: "Axes",
    x: ArrayLike,
    y: ArrayLike,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    label: str | None = None,
    series: int = 0,
    joined: bool = True,
) -> None:
    """A line in the colour and marker of `series`, its interval a band.

    With `joined=False`, for levels that have no order, it is points with whiskers.
    """
    across, values = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    colour = PALETTE[series % len(PALETTE)]
    if lower is not None and upper is not None:
        low, high = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
        if joined and len(across) > 1:
            ax.fill_between(across, low, high, color=colour, alpha=0.16, linewidth=0)
        else:
            ax.vlines(across, low, high, color=colour, linewidth=1.2, alpha=0.7)
    ax.plot(
        across,
        values,
        color=colour,
        label=label,
        linewidth=1.5,
        linestyle="-" if joined else "none",
        marker=MARKERS[series % len(MARKERS)] if len(across) <= 40 or not joined else "",
        markersize=3.5 if joined else 4.5,
    )


def lift_chart(
    ax: "Axes",
    groups: Iterable[object],
    lines: Mapping[str, ArrayLike],
    *,
    exposure: ArrayLike | None = None,
    xlabel: str = "",
    ylabel: str = "",
    joined: bool = True,
) -> None:
    """Named `lines` (put the actual first) over ordered `groups`, with their exposure behind."""
    x = categories(ax, groups)
    if exposure is not None:
        exposure_bars(ax, x, exposure)
    for series, (name, values) in enumerate(lines.items()):
        line(ax, x, values, label=name, series=series, joined=joined)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if len(lines) > 1:
        ax.legend(ax.lines[-len(lines) :], [shorten(name, 40) for name in lines])


def middles(exposure: pd.Series) -> pd.Series:
    """The share of `exposure` that lies below the middle of each band."""
    return (exposure.cumsum() - exposure / 2) / exposure.sum()


def outline(
    ax: "Axes", x: ArrayLike, y: ArrayLike, dashes: str = "-", *, label: str = "", series: int = 0
) -> None:
    """A closed region, lightly filled."""
    ax.fill(x, y, color=PALETTE[series], alpha=0.1, linewidth=0)
    ax.plot(x, y, dashes, color=PALETTE[series], linewidth=1.4, label=label)


def horizontal_bars(
    ax: "Axes",
    labels: Iterable[object],
    values: ArrayLike,
    *,
    xlabel: str = "",
    format: str = ".3g",
    series: int = 0,
    most: int = 20,
) -> None:
    """The `most` largest values as labelled bars, the largest on top: importances, for one."""
    bars = pd.Series(np.asarray(values, dtype=float), index=[shorten(name) for name in labels])
    bars = bars.dropna().sort_values(ascending=False, kind="stable").head(most)
    drawn = ax.barh(range(len(bars)), bars, height=0.68, color=PALETTE[series % len(PALETTE)])
    ax.bar_label(drawn, [f"{value:{format}}" for value in bars], padding=3, fontsize=8, color=INK)
    ax.set_yticks(range(len(bars)), list(bars.index))
    ax.set_ylim(max(len(bars), 1) - 0.4, -0.6)
    ax.margins(x=0.14)
    ax.tick_params(axis="y", length=0)
    ax.grid(visible=False)
    ax.set_xlabel(xlabel)
    if format.endswith("%"):
        percent_axis(ax, "x")


def percent_axis(ax: "Axes", axis: str = "y") -> None:
    """Show fractions on the axis "x" or "y" as percentages."""
    from matplotlib import ticker

    formatter = ticker.FuncFormatter(lambda value, _: f"{round(100 * value, 6) + 0:g}%")
    (ax.xaxis if axis == "x" else ax.yaxis).set_major_formatter(formatter)


def ratio_axis(ax: "Axes", label: str = "Relativity") -> None:
    """Label the y axis as a ratio, and rule a line at one."""
    ax.axhline(1.0, color=GREY, linewidth=0.8, zorder=1)
    ax.set_ylabel(label)
