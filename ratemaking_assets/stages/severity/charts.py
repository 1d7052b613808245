"""The charts of the severity chapter."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.report import drawing
from ratemaking_assets.report.colours import scale_of
from ratemaking_assets.report.drawing import GREY, INK, LIGHT, PALETTE, png, shorten
from ratemaking_assets.severity.comparison import MODELS, Comparison
from ratemaking_assets.severity.distributions import Distributions
from ratemaking_assets.severity.effects import Effects
from ratemaking_assets.severity.profiles import Profiles
from ratemaking_assets.severity.tuning import Tuning

NAMES = {
    "gam": "GAM",
    "glm": "Banded GLM",
    "forest": "Forest on S",
    "forest_log": "Forest on log S",
    "gamma_glm": "Gamma GLM",
    "constant": "Constant",
}
FAMILIES = {"weibull": "Weibull", "gamma": "Gamma", "lognormal": "Log-normal"}
SAMPLES = {"train": "Training", "test": "Test"}
_COLOURS = {name: PALETTE[i % len(PALETTE)] for i, name in enumerate(MODELS)}


def distribution_chart(fits: Distributions) -> bytes:
    figure, (left, right) = drawing.figure(1, 2, height=3.1)
    bins, quantiles = fits.histogram, fits.quantiles
    edges = [*bins["low"], bins["high"].iloc[-1]]
    left.stairs(bins["observed"], edges, fill=True, color=LIGHT, label="Observed")
    ends = quantiles["observed"].iloc[[0, -1]]
    right.plot(ends, ends, color=GREY, linewidth=0.8)
    for colour, (name, label) in zip(PALETTE, FAMILIES.items(), strict=False):
        left.plot(np.sqrt(bins["low"] * bins["high"]), bins[name], color=colour, label=label)
        right.plot(quantiles["observed"], quantiles[name], color=colour)
    left.set(xscale="log", xlabel="Amount", ylabel="Share of claims", title="Distribution")
    drawing.percent_axis(left)
    left.legend()
    right.set(xscale="log", yscale="log", xlabel="Observed quantile", ylabel="Fitted quantile")
    right.set(ylim=(ends.iloc[0] / 5, ends.iloc[1] * 5), title="Quantile against quantile")
    return png(figure)


def terms_chart(terms: pd.DataFrame) -> bytes:
    figure, ax = drawing.figure(height=1.2 + 0.22 * min(len(terms), 20))
    label = "Effective degrees of freedom"
    drawing.horizontal_bars(ax, terms["term"], terms["edf"], xlabel=label, format=".1f")
    return png(figure)


def effects_chart(effects: Effects, *, most: int = 12) -> bytes:
    curves = list(effects.curves.groupby("term", sort=False))[:most]
    figure, axes = drawing.panels(len(curves), columns=2 if len(curves) in (2, 4) else 3)
    for ax, (name, rows) in zip(axes, curves, strict=True):
        x = rows["value"].to_numpy()
        groups = rows.groupby(np.arange(len(rows)) // 8)
        width = 8 * (x[1] - x[0]) or 1.0
        drawing.exposure_bars(
            ax, groups["value"].mean(), groups["claims"].sum(), label="Claims", width=0.92 * width
        )
        low, high = np.exp(rows["lower"].clip(-20)), np.exp(rows["upper"].clip(upper=20))
        drawing.line(ax, x, np.exp(rows["effect"]), lower=low, upper=high, label="GAM")
        if rows["banded"].notna().any():
            ax.step(x, np.exp(rows["banded"]), color=PALETTE[1], linewidth=1.2, label="Bands")
            ax.legend()
        if high.max() > 5 * low.min():
            ax.set_yscale("log")
        drawing.ratio_axis(ax)
        ax.set_xlabel(shorten(name))
    return png(figure)


def banding_chart(trail: pd.DataFrame, *, most: int = 12) -> bytes:
    terms = list(trail.groupby("term", sort=False))[:most]
    figure, axes = drawing.panels(len(terms), columns=2 if len(terms) in (2, 4) else 3, height=2.3)
    for ax, (name, rows) in zip(axes, terms, strict=True):
        by_alpha = rows["alpha"].notna().all()
        x, excess = rows["alpha" if by_alpha else "classes"], rows["bic"] - rows["bic"].min()
        ax.plot(x, excess, color=PALETTE[0], marker="" if by_alpha else "o", markersize=3)
        ax.plot(x[rows["chosen"]], excess[rows["chosen"]], "o", color=PALETTE[1])
        classes = rows.loc[rows["chosen"], "classes"].iloc[0]
        ax.set(xscale="log" if by_alpha else "linear", xlabel="α" if by_alpha else "Classes")
        ax.set(ylabel="BIC above the best", title=f"{shorten(name, 18)}: {classes} chosen")
    return png(figure)


def _two_maps() -> tuple[Any, Any]:
    """The layout does not reckon with a map's fixed shape, so titles and keys get a margin."""
    figure, axes = drawing.figure(1, 2, height=4.4)
    engine: Any = figure.get_layout_engine()
    engine.set(rect=(0, 0.05, 1, 0.91))
    return figure, axes


def spatial_chart(spatial: pd.DataFrame, areas: pd.DataFrame) -> bytes:
    figure, (left, right) = _two_maps()
    by_area = spatial.set_index("area")
    drawing.choropleth(left, areas, np.exp(by_area["effect"]), label="Relativity", centre=1.0)
    drawing.choropleth(right, areas, by_area["class"], label="Class, from the cheapest")
    left.set_title("GAM")
    right.set_title("Banded GLM")
    return png(figure)


def tuning_chart(tunings: Mapping[str, Tuning], *, with_trees: bool = True) -> bytes:
    figure, axes = drawing.figure(1 + with_trees, len(tunings), squeeze=False)
    for column, (name, tuning) in enumerate(tunings.items()):
        table, shape, ax = tuning.table, tuning.shape, axes[0, column]
        shown = table[table["trees"] == shape.trees]
        for series, (size, rows) in enumerate(shown.groupby("node_size")):
            drawing.line(ax, rows["m"], rows["rmse"], label=f"{size:,}", series=series)
        chosen = table[table["chosen"]]
        ax.axhline(chosen["limit"].iloc[0], color=GREY, linestyle="--", linewidth=1)
        ax.plot(chosen["m"], chosen["rmse"], "o", color=INK, fillstyle="none", markersize=11)
        ax.set(xlabel="Factors tried at a split, m", ylabel="RMSE", title=NAMES[name])
        ax.set_xticks(shown["m"].unique())
        if with_trees:
            rows = table[(table["m"] == shape.m) & (table["node_size"] == shape.node_size)]
            reach = 1.96 * rows["std_error"]
            low, high, below = rows["rmse"] - reach, rows["rmse"] + reach, axes[1, column]
            drawing.line(below, rows["trees"], rows["rmse"], lower=low, upper=high, joined=False)
            below.set(xlabel="Trees", ylabel="RMSE", xticks=rows["trees"])
            below.margins(x=0.3)
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, title="Node size", loc="outside right upper")
    return png(figure)


def residual_chart(comparison: Comparison) -> bytes:
    models = list(comparison.residuals.groupby("model", sort=False))
    figure, axes = drawing.figure(1, len(models), height=2.9, sharey=True)
    for ax, (name, rows) in zip(axes, models, strict=True):
        x = rows["prediction"]
        ax.scatter(x, rows["residual"], s=4, color=GREY, alpha=0.35, linewidths=0)
        ax.plot(x, rows["trend"], color=PALETTE[0], label="Mean")
        ax.plot(x, rows["trend"] + rows["sd"], color=PALETTE[1], label="± one s.d.")
        ax.plot(x, rows["trend"] - rows["sd"], color=PALETTE[1])
        ax.set(xlabel="Predicted log S", title=NAMES[name])
    axes[0].set_ylabel("Standardised residual")
    axes[0].legend(ncols=2, loc="lower left")
    return png(figure)


def gain_chart(comparison: Comparison) -> bytes:
    rows = comparison.differences
    figure, ax = drawing.figure(height=2.2)
    y = np.arange(len(rows))
    colours = [_COLOURS[name] for name in rows["model"]]
    ax.hlines(y, rows["lower"], rows["upper"], colors=colours)
    ax.scatter(rows["difference"], y, color=colours)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(y, [NAMES[name] for name in rows["model"]])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Test gamma deviance less a constant's")
    return png(figure)


def violin_chart(comparison: Comparison) -> bytes:
    samples = list(comparison.spread.groupby("sample", sort=False))
    figure, axes = drawing.figure(1, len(samples), height=3.1, sharey=True, squeeze=False)
    for ax, (sample, rows) in zip(axes[0], samples, strict=True):
        for x, (name, values) in enumerate(rows.groupby("model", sort=False)["prediction"]):
            if values.std() > 1e-9 * values.mean():
                body: Any = ax.violinplot([values], [x], widths=0.8, showextrema=False)["bodies"]
                body[0].set(facecolor=_COLOURS[name], alpha=0.55)
            low, middle, high = values.quantile([0.25, 0.5, 0.75])
            ax.vlines(x, low, high, color=INK, linewidth=1.5)
            ax.plot(x, middle, "o", color=INK, markersize=4)
        ax.set_xticks(range(len(MODELS)), [NAMES[name].replace(" ", "\n", 1) for name in MODELS])
        ax.set_title(SAMPLES[sample])
    if comparison.spread["prediction"].max() > 20 * comparison.spread["prediction"].min():
        axes[0, 0].set_yscale("log")
    axes[0, 0].set_ylabel("Predicted mean severity")
    return png(figure)


def lift_chart(comparison: Comparison, sample: str) -> bytes:
    """Concentration and Lorenz curves by model, then ABC against ICC."""
    figure, axes = drawing.panels(len(MODELS) + 1, columns=3, height=2.6)
    curves, scores = comparison.curves, comparison.scores(sample)
    for ax, name in zip(axes, MODELS, strict=False):
        rows = curves[(curves["sample"] == sample) & (curves["model"] == name)]
        ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.6)
        ax.plot(rows["share"], rows["concentration"], color=_COLOURS[name], label="Concentration")
        ax.plot(rows["share"], rows["lorenz"], "--", color=INK, linewidth=1, label="Lorenz")
        ax.set(title=NAMES[name], xlabel="Claims, cheapest prediction first")
        drawing.percent_axis(ax, "x")
        drawing.percent_axis(ax, "y")
        axes[-1].plot(
            *scores.loc[name, ["abc", "icc"]], "o", color=_COLOURS[name], label=NAMES[name]
        )
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower right", ncols=5)
    for ax in axes[::3]:
        ax.set_ylabel("Share of cost")
    axes[0].legend()
    axes[-1].axvline(0, color=GREY, linewidth=0.8)
    axes[-1].set(xlabel="ABC (best at zero)", ylabel="ICC (lower is better)", title="All models")
    axes[-1].locator_params(nbins=4)
    return png(figure)


def profile_chart(profiles: Profiles, *, most: int = 12) -> bytes:
    panels = list(profiles.curves.groupby(["profile", "factor"], sort=False))[:most]
    figure, axes = drawing.panels(len(panels), height=2.9)
    for ax, ((profile, factor), rows) in zip(axes, panels, strict=True):
        numeric = factor in profiles.numeric
        for series, (name, line) in enumerate(rows.groupby("model", sort=False)):
            if numeric:
                x = line["value"].astype(float)
            else:
                x = drawing.categories(ax, line["value"]) + 0.15 * (series - 1)
            drawing.line(
                ax,
                x,
                line["prediction"],
                lower=line["lower"],
                upper=line["upper"],
                label=NAMES[name],
                series=series,
                joined=numeric,
            )
        if rows["upper"].max() > 20 * rows["lower"].min():
            ax.set_yscale("log")
        ax.set(xlabel=shorten(factor), ylabel="Mean severity", title=f"Profile: {shorten(profile)}")
    axes[0].legend()
    return png(figure)


def prediction_maps(by_area: pd.DataFrame, areas: pd.DataFrame) -> bytes:
    means = by_area.set_index("area")[["gam", "forest"]]
    figure, axes = _two_maps()
    scale = scale_of(means.to_numpy().ravel())
    for ax, (name, values) in zip(axes, means.items(), strict=True):
        drawing.choropleth(ax, areas, values, label="Mean severity", scale=scale)
        ax.set_title(NAMES[name])
    return png(figure)
