"""The charts of the territory stage."""

import pandas as pd

from ratemaking_assets.report import charts_territory, drawing
from ratemaking_assets.report.colours import scale_of
from ratemaking_assets.report.drawing import GREY, choropleth, figure, line, png
from ratemaking_assets.territory.diagnostics import Diagnostics
from ratemaking_assets.territory.residuals import Residuals
from ratemaking_assets.territory.validation import BASELINE, MODELS, Evaluation

TARGETS = {"frequency": "claim frequency", "severity": "severity", "pure_premium": "pure premium"}
KERNELS = {"power": "1/dⁿ", "offset_power": "1/(dⁿ + bⁿ)", "exponential": "exp(-n·d)"}


def residual_funnel(residuals: Residuals) -> bytes:
    return drawing.chart(charts_territory.funnel, residuals.everything)


def shrinkage(areas: pd.DataFrame) -> bytes:
    return drawing.chart(charts_territory.shrinkage, areas)


def zone_relativities(zones: pd.DataFrame) -> bytes:
    return drawing.chart(charts_territory.indicated_zones, zones)


def relativity_map(geography: pd.DataFrame, areas: pd.DataFrame) -> bytes:
    drawn, ax = figure(width=6, height=4.5)
    choropleth(ax, geography, areas.set_index("area")["relativity"], label="Relativity", centre=1)
    return png(drawn)


def maps(geography: pd.DataFrame, areas: pd.DataFrame) -> bytes:
    table = areas.set_index("area")
    drawn, axes = figure(2, 2, height=7.4)
    raw = table["actual"] / table["expected"].where(table["expected"] > 0)
    scale = scale_of(pd.concat([table["relativity"], table["zone_relativity"]]), centre=1.0)
    first, second, third, fourth = axes.flat
    two = "severity_relativity" in table
    for ax, title, values, label in (
        (first, "Unsmoothed", raw, "Actual / expected" + (" claims" if two else "")),
        (second, "Smoothed", table["relativity"], "Relativity"),
        (third, "Zones", table["zone_relativity"], "Zone's relativity"),
    ):
        choropleth(ax, geography, values, label=label, scale=scale)
        ax.set_title(title)
    choropleth(fourth, geography, uncertainty(table), label="95% margin", format=".0%")
    fourth.set_title("Uncertainty")
    return png(drawn)


def two_maps(geography: pd.DataFrame, areas: pd.DataFrame) -> bytes:
    table = areas.set_index("area")[["frequency_relativity", "severity_relativity"]]
    drawn, axes = figure(1, 2, height=3.7)
    scale = scale_of(table.stack(), centre=1.0)
    for ax, title, name in zip(axes, ("Frequency", "Severity"), table, strict=True):
        choropleth(ax, geography, table[name], label="Relativity", scale=scale)
        ax.set_title(title)
    return png(drawn)


def uncertainty(areas: pd.DataFrame) -> pd.Series:
    return areas["upper"] / areas["relativity"] - 1


def zone_counts(counts: pd.DataFrame) -> bytes:
    drawn, ax = figure(height=2.8)
    line(ax, counts["zones"], counts["gain"])
    chosen = counts.loc[counts["chosen"], "zones"].iloc[0]
    ax.axvline(chosen, color=GREY, linewidth=1, linestyle="--", label=f"Chosen: {chosen}")
    ax.set(xlabel="Number of zones", ylabel="Held-out deviance saved")
    ax.legend(loc="lower right")
    return png(drawn)


def fresh_zones(table: pd.DataFrame) -> bytes:
    drawn, ax = figure()
    for series, (basis, rows) in enumerate(table.groupby("basis")):
        limits = {"lower": rows["lower"], "upper": rows["upper"]}
        label = f"Bands of {basis} residuals"
        line(ax, rows["zone"], rows["observed"], **limits, label=label, series=series)
    ax.set(xlabel="Band of equal exposure, lowest risk first", xticks=table["zone"].unique())
    drawing.ratio_axis(ax, "Actual / expected on fresh data")
    ax.legend(loc="upper left")
    return png(drawn)


def anderson(diagnostics: Diagnostics, *, weight: str) -> bytes:
    drawn, axes = figure(2, 2, height=5.8)
    (curves, radius), (urban, rural) = axes
    for series, (kernel, rows) in enumerate(diagnostics.credibility.groupby("kernel", sort=False)):
        line(curves, rows["exposure"], rows["credibility"], label=KERNELS[kernel], series=series)
        for ax, setting in ((urban, "urban"), (rural, "rural")):
            shares = diagnostics.influence.query("kernel == @kernel and setting == @setting")
            line(ax, shares["distance_km"], shares["share"], series=series)
            ax.set_title(f"Influence on {setting} area {drawing.shorten(shares['area'].iloc[0])}")
            ax.set(xlabel="Distance (km)", ylabel="Share of neighbours' weight", ylim=(0, 1.02))
    curves.set(title="Credibility", xlabel=f"The area's {weight}", ylabel="Z", ylim=(0, 1))
    curves.legend(title="Kernel")
    line(radius, diagnostics.radius["radius_km"], diagnostics.radius["error_saved"])
    radius.set(title="Error against radius", xlabel="Radius (km)", ylabel="Held-out error saved")
    for ax in (radius, urban, rural):
        drawing.percent_axis(ax)
    return png(drawn)


def lift(tested: Evaluation) -> bytes:
    bands = tested.lift["model"].value_counts()  # without rating factors the GLM has a single one
    models = [model for model in (BASELINE, "zones") if bands.get(model, 0) > 1] or [BASELINE]
    drawn, axes = drawing.figure(1, len(models), sharey=True, squeeze=False)
    for ax, model in zip(axes.flat, models, strict=True):
        rows = tested.lift[tested.lift["model"] == model]
        drawing.lift_chart(
            ax,
            rows["band"],
            {"Actual": rows["actual_rate"], "Predicted": rows["expected_rate"]},
            xlabel="Band of predicted risk",
            ylabel=TARGETS[tested.target].capitalize() if model == models[0] else "",
        )
        ax.set_title(MODELS[model])
    return drawing.png(drawn)
