"""The charts of the subregion stage."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.report import drawing
from ratemaking_assets.report.choropleth import paint
from ratemaking_assets.report.colours import NO_VALUE, Scale, scale_of
from ratemaking_assets.report.drawing import GREY, LIGHT, PALETTE, figure, png
from ratemaking_assets.report.outlines import outlines_of
from ratemaking_assets.subregions import RegionalForest

_MAP_STEPS = 600
_MOST_BARS = 12


def _diagonal(ax: Any, x: pd.Series, y: pd.Series, *, xlabel: str, ylabel: str) -> None:
    size = float(np.clip(3000 / len(x), 2, 22))
    ax.scatter(x, y, s=size, color=PALETTE[0], alpha=0.6, linewidths=0)
    ax.axline((x.mean(), x.mean()), slope=1, color=GREY, linewidth=0.8)
    low, high = min(x.min(), y.min()), max(x.max(), y.max())
    margin = 0.05 * (high - low or high)
    limits = (low - margin, high + margin)
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=limits, ylim=limits)


def _fit(ax: Any, forest: RegionalForest) -> None:
    labels = {"xlabel": "Region's level", "ylabel": "f-hat, out of bag"}
    _diagonal(ax, forest.level_, forest.oob_prediction_, **labels)


def fit_preview(forest: RegionalForest) -> bytes:
    drawn, ax = figure(width=4.5, height=3.2)
    _fit(ax, forest)
    return png(drawn)


def predictions_preview(predictions: pd.DataFrame) -> bytes:
    drawn, ax = figure(width=4.5, height=3.2)
    labels = {"xlabel": "Θ⁽¹⁾, the region's level", "ylabel": "Θ⁽³⁾ of its areas"}
    _diagonal(ax, predictions["theta1"], predictions["theta3"], **labels)
    return png(drawn)


def fit_chart(forest: RegionalForest) -> bytes:
    if len(forest.search_) == 1:
        return fit_preview(forest)
    drawn, (left, right) = figure(1, 2)
    _fit(left, forest)
    left.set_title("Regions, each predicted without itself")
    search = forest.search_
    drawing.line(right, search["split_covariates"], search["oob_error"])
    right.set_xticks(search["split_covariates"][:: -(-len(search) // 12)])
    right.set(xlabel="d′, covariates tried at each split", ylabel="Out-of-bag error")
    right.set_title("Choice of d′")
    return png(drawn)


def importance_chart(importance: pd.DataFrame) -> bytes:
    shown = importance.head(_MOST_BARS)
    drawn, axes = figure(1, 2, height=1.0 + 0.26 * len(shown), sharey=True)
    for series, (ax, column, title, label) in enumerate(
        (
            (axes[0], "permutation", "Type 1: permutation", "Rise in out-of-bag squared error"),
            (axes[1], "impurity", "Type 2: impurity", "Fall in the sum of squares"),
        )
    ):
        bars = ax.barh(range(len(shown)), shown[column], height=0.68, color=PALETTE[series])
        values = [f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}" for x in shown[column]]
        ax.bar_label(bars, values, padding=3, fontsize=8)
        ax.margins(x=0.16)
        ax.grid(visible=False)
        ax.tick_params(axis="y", length=0)
        ax.set(title=title, xlabel=label)
    axes[0].set_yticks(range(len(shown)), [drawing.shorten(n, 42) for n in shown["covariate"]])
    axes[0].invert_yaxis()
    return png(drawn)


def maps(
    areas: pd.DataFrame, values: Mapping[str, pd.Series], *, label: str, centre: float | None
) -> bytes:
    """Maps side by side on one scale; each of `values` is by area code."""
    numbers = {title: x.reindex(areas["area"]).to_numpy(float) for title, x in values.items()}
    scale = scale_of(np.concatenate(list(numbers.values())), centre=centre)
    outlines = outlines_of(areas, steps=_MAP_STEPS)
    drawn, axes = figure(1, len(values), height=_height(outlines, len(values)) + 1.0)
    for ax, (title, shown) in zip(axes, numbers.items(), strict=True):
        paint(ax, outlines, shown, scale, label=label)
        ax.set_title(title)
    return png(drawn)


def misprediction_maps(areas: pd.DataFrame, error: pd.Series) -> bytes:
    """Regions that f-hat puts too low or too high; `error` is relative, by region."""
    from matplotlib.patches import Patch

    by_area = areas["region"].map(error).to_numpy(float)
    kinds = {
        "Underestimated": PALETTE[1],
        "Within the limit": "#f1f3f5",
        "Overestimated": PALETTE[0],
    }
    scale = Scale(-1.5, 1.5, tuple(kinds.values()), below=False, above=False, whole=True)
    outlines = outlines_of(areas, steps=_MAP_STEPS)
    drawn, axes = figure(1, 2, height=_height(outlines, 2) + 0.7)
    for ax, limit in zip(axes, (0.05, 0.10), strict=True):
        paint(ax, outlines, np.sign(by_area) * (np.abs(by_area) > limit), scale, label="")
        for key in list(ax.child_axes):  # three kinds read better as a legend than as a scale
            key.remove()
        ax.set_title(f"Off by over {limit:.0%}: {(error.abs() > limit).sum():,} of {len(error):,}")
    kinds |= {"No level": NO_VALUE} if np.isnan(by_area).any() else {}
    patches = [Patch(facecolor=c, edgecolor=GREY, linewidth=0.4, label=n) for n, c in kinds.items()]
    drawn.legend(handles=patches, loc="outside lower center", ncols=len(kinds))
    return png(drawn)


def comparison_chart(comparison: pd.DataFrame, names: Mapping[str, str]) -> bytes:
    drawn, ax = figure(height=1.1 + 0.28 * len(comparison))
    rows, floor = range(len(comparison)), float(comparison["noise_floor"].iloc[0])
    ax.axvspan(0, floor, color=LIGHT, label="Noise floor: what the true levels would score")
    ax.errorbar(
        comparison["error"],
        rows,
        xerr=1.96 * comparison["change_se"].fillna(0),
        fmt="o",
        color=PALETTE[0],
        markersize=4.5,
        linewidth=1.2,
        label="Error, with the 95% interval of its difference from Θ⁽¹⁾",
    )
    ax.set_yticks(rows, [names[name] for name in comparison["predictor"]])
    reach = 1.96 * comparison["change_se"].fillna(0)
    low = min(floor, (comparison["error"] - reach).min())
    high = max(floor, (comparison["error"] + reach).max())
    margin = 0.1 * (high - low) or 1.0
    ax.set(xlim=(max(0, low - margin), high + margin), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel("Weighted squared error against the areas' observed levels")
    drawn.legend(loc="outside lower center", ncols=2)
    return png(drawn)


def _height(outlines: Any, columns: int) -> float:
    """The inches that a map of this shape takes in one of so many columns."""
    west, south, east, north = outlines.frame
    shape = (north - south) / (east - west) if east > west else 1.0
    return float(np.clip(drawing.WIDTH / columns * shape, 1.8, 4.6))
