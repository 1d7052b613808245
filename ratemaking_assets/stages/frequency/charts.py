"""Charts of the frequency models."""

from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.frequency.comparison import Comparison
from ratemaking_assets.frequency.explanation import Explanation
from ratemaking_assets.frequency.on_level import COORDINATES
from ratemaking_assets.report import drawing
from ratemaking_assets.report.drawing import GREY, INK, PALETTE

MODELS = {"glm": "GLM", "gam": "GAM", "tree": "Tree", "forest": "Forest", "gbm": "Boosting"}
MOST_FACTORS = 12
_SERIES = {name: position for position, name in enumerate(MODELS)}


def _legend(drawn: Any, ax: Any) -> None:
    handles, labels = ax.get_legend_handles_labels()
    drawn.legend(handles, labels, loc="outside upper center", ncols=len(labels))


def difference_chart(comparison: Comparison) -> bytes:
    """Each challenger's test deviance less the GLM's, with its interval."""
    rows = comparison.summary[comparison.summary["model"].isin(list(MODELS)[1:])]
    drawn, ax = drawing.figure(height=2.1)
    for y, row in enumerate(rows.itertuples()):
        colour = PALETTE[_SERIES[row.model]]
        if np.isfinite(row.lower):
            ax.plot([row.lower, row.upper], [y, y], color=colour, linewidth=2)
        ax.plot(row.difference, y, "o", color=colour)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(rows)), [MODELS[name] for name in rows["model"]])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Test deviance less the GLM's (left is better)")
    return drawing.png(drawn)


def lift_chart(comparison: Comparison) -> bytes:
    """Actual frequency by each model's own deciles, and that over what the model expected."""
    drawn, (lift, calibration) = drawing.figure(1, 2)
    for name, label in MODELS.items():
        rows = comparison.lift[comparison.lift["model"] == name]
        share = drawing.middles(rows["exposure"])
        drawing.line(lift, share, rows["actual_rate"], label=label, series=_SERIES[name])
        drawing.line(calibration, share, rows["actual"] / rows["expected"], series=_SERIES[name])
    for ax, title in ((lift, "Lift"), (calibration, "Calibration")):
        ax.set(title=title, xlabel="Exposure, by the model's rising frequency", xlim=(0, 1))
        drawing.percent_axis(ax, "x")
    lift.set_ylabel("Actual frequency")
    drawing.ratio_axis(calibration, "Actual / expected")
    _legend(drawn, lift)
    return drawing.png(drawn)


def double_lift_chart(comparison: Comparison) -> bytes:
    drawn, axes = drawing.panels(len(MODELS) - 1, height=2.3)
    for ax, name in zip(axes, list(MODELS)[1:], strict=True):
        rows = comparison.double_lift[comparison.double_lift["model"] == name]
        x = drawing.categories(ax, rows["band"])
        ax.plot(x, rows["actual_rate"], "o", color=INK, markersize=4, label="Actual", zorder=3)
        drawing.line(ax, x, rows["other_rate"], label="GLM")
        drawing.line(ax, x, rows["expected_rate"], label=MODELS[name], series=_SERIES[name])
        ax.set(xlabel=f"Band, by rising {MODELS[name]} / GLM", ylabel="Frequency")
        ax.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return drawing.png(drawn)


def importance_chart(importance: pd.DataFrame) -> bytes:
    rows, names = importance.head(MOST_FACTORS), list(MODELS)[2:]
    drawn, axes = drawing.figure(1, 3, height=0.9 + 0.22 * len(rows), sharex=True, sharey=True)
    for ax, name in zip(axes, names, strict=True):
        bars = ax.barh(range(len(rows)), rows[name], 0.68, color=PALETTE[_SERIES[name]])
        ax.bar_label(bars, [f"{share:.0%}" for share in rows[name]], padding=3, fontsize=8)
        ax.set(title=MODELS[name], xticks=[], xlim=(0, 1.2 * rows[names].max().max() or 1))
        ax.grid(visible=False)
        ax.spines["bottom"].set_visible(False)
    axes[0].set_yticks(range(len(rows)), map(drawing.shorten, rows["factor"]))
    axes[0].set_ylim(len(rows) - 0.4, -0.6)
    return drawing.png(drawn)


def dependence_chart(explanation: Explanation) -> bytes:
    """A panel per factor and a line per model, with the exposure behind each point."""
    factors = list(dict.fromkeys(explanation.one_way["factor"]))[:MOST_FACTORS]
    drawn, axes = drawing.panels(len(factors), columns=2 if len(factors) < 9 else 3, height=2.4)
    for ax, factor in zip(axes, factors, strict=True):
        rows = explanation.one_way[explanation.one_way["factor"] == factor]
        grid = rows[rows["model"] == "gbm"]
        x = pd.to_numeric(grid["value"], errors="coerce").to_numpy(dtype=float, copy=True)
        known = np.isfinite(x)
        numeric = factor in explanation.numeric and known.sum() > 1
        if numeric:
            span = float(np.ptp(x[known]))
            width = 0.8 * max(float(np.diff(x[known]).min()), span / 45)
            x[~known] = x[known].max() + span / 8 + width
            for at in x[~known]:
                ax.text(at, 0.98, "missing", transform=ax.get_xaxis_transform(), **_SIDEWAYS)
        else:
            x, width, known = drawing.categories(ax, grid["value"]), 0.7, np.zeros_like(known)
        drawing.exposure_bars(ax, x, grid["exposure"], width=width)
        for name, label in MODELS.items():
            y, k = rows.loc[rows["model"] == name, "frequency"].to_numpy(), _SERIES[name]
            ax.plot(x[known], y[known], color=PALETTE[k], linewidth=1.3, label=label)
            aside = 0.0 if numeric else 0.1 * (k - 2)
            drawing.line(ax, x[~known] + aside, y[~known], series=k, joined=False)
        low, high = rows["frequency"].min(), rows["frequency"].max()
        # At least 10% either way, so that a factor that does nothing looks flat.
        margin = max(0.1 * high - (high - low) / 2, 0.08 * (high - low))
        ax.set(title=drawing.shorten(factor), ylabel="Frequency")
        ax.set_ylim(max(low - margin, 0), high + margin)
    _legend(drawn, axes[0])
    return drawing.png(drawn)


_SIDEWAYS: dict[str, Any] = {"rotation": 90, "ha": "right", "va": "top", "size": 8, "color": GREY}


def surface_chart(two_way: pd.DataFrame) -> bytes:
    """Boosting's frequency over two factors at a time; a cell without exposure is left blank."""
    surfaces = list(two_way.groupby(["first", "second"], sort=False))
    drawn, axes = drawing.panels(len(surfaces), height=3.3)
    for ax, ((first, second), rows) in zip(axes, surfaces, strict=True):
        across, up = (list(dict.fromkeys(rows[f"{k}_value"])) for k in ("first", "second"))
        # Values that differ only by rounding, as the centres of a row of squares do, are one cell.
        by_cell = rows.groupby(["first_value", "second_value"], sort=False)
        cells = by_cell.agg({"frequency": "mean", "exposure": "sum"})
        frequency, exposure = (
            cells[name].to_numpy().reshape(len(across), -1).T for name in ("frequency", "exposure")
        )
        shown = np.ma.masked_where(exposure == 0, frequency)
        image = ax.imshow(shown, origin="lower", aspect="auto", cmap="YlOrRd")
        y, x = np.indices(exposure.shape)
        largest = 4500 / max(exposure.shape) ** 2
        sizes = min(largest, 90) * exposure / exposure.max()
        ax.scatter(x, y, sizes, color=INK, alpha=0.7, edgecolors="white", linewidths=0.4)
        if first in COORDINATES:
            across, up = ([_degrees(value) for value in side] for side in (across, up))
        drawing.categories(ax, across)
        every = -(-len(up) // 13)
        ax.set_yticks(range(0, len(up), every), [drawing.shorten(v, 16) for v in up[::every]])
        ax.set(xlabel=drawing.shorten(first), ylabel=drawing.shorten(second))
        ax.grid(visible=False)
        drawn.colorbar(image, ax=ax, label="Frequency", aspect=30).outline.set_visible(False)
    return drawing.png(drawn)


def _degrees(value: str) -> str:
    return value if value == "(missing)" else f"{float(value):.2f}"


def nested_chart(nested: pd.DataFrame) -> bytes:
    """Each fold's deviance less a constant's, which takes out the luck of the fold."""
    drawn, ax = drawing.figure(height=2.6)
    x = drawing.categories(ax, nested["fold"])
    for name in list(MODELS)[2:]:
        gain = nested[f"{name}_deviance"] - nested["constant_deviance"]
        drawing.line(ax, x, gain, label=MODELS[name], series=_SERIES[name], joined=False)
    ax.set(xlabel="Outer fold", ylabel="Deviance less a constant's")
    _legend(drawn, ax)
    return drawing.png(drawn)
