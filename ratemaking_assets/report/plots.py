"""What the results' `plot` methods draw, from the same charts as the report.

This is the one module of `report` that a method may import, and only inside its `plot`. Each
function takes the result and the caller's axes, or None for a new pyplot figure.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.errors import InputError, nearest
from ratemaking_assets.report import charts_glm, charts_rates, charts_territory, drawing
from ratemaking_assets.report.choropleth import zone_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ratemaking_assets.glm import GAM, GLM
    from ratemaking_assets.prediction_regions import Region
    from ratemaking_assets.tariff import Tariff
    from ratemaking_assets.territory import Residuals, Smoothed, Zones

_CHART = {"width": 7.0, "height": 3.6}  # inches
_MAP = {"width": 7.0, "height": 5.6}


@contextmanager
def _canvas(ax: "Axes | None", size: Mapping[str, Any] = _CHART) -> Iterator["Axes"]:
    """Axes to draw on, which are then put in the house style. A figure's other axes are not."""
    is_new = ax is None
    if ax is None:
        drawn, ax = drawing.figure(**size)
    others = set(ax.figure.axes) - {ax}
    yield ax
    drawing.finish([own for own in ax.figure.axes if own not in others])
    if is_new:
        from matplotlib import pyplot

        pyplot.figure(drawn)  # so that a notebook, or `pyplot.show`, shows it


def _check_factor(factor: str, known: Sequence[str]) -> None:
    if factor not in known:
        raise InputError(f"there is no factor {factor!r} to plot. {nearest(factor, known)}")


def _map(
    ax: "Axes | None",
    areas: pd.DataFrame,
    rated: pd.DataFrame,
    column: str,
    label: str,
    zone_labels: Sequence[str] | None = None,
) -> "Axes":
    """The `column` of `rated` on the map of `areas`, with its zones if they have `zone_labels`."""
    if "area" not in areas or not areas["area"].astype(str).isin(rated["area"]).any():
        raise InputError(
            "`areas` needs a column 'area' with the result's area codes. Pass the canonical "
            "areas, as `read_frames` gives them."
        )
    table = rated.set_index("area")
    with _canvas(ax, _MAP) as ax:
        if zone_labels is None:
            drawing.choropleth(ax, areas, table[column], label=label, centre=1.0)
        else:
            zone_map(ax, areas, table[column], table["zone"], label=label, names=zone_labels)
    return ax


def glms(models: Mapping[str, "GLM"], ax: "Axes | None", factor: str | None) -> "Axes":
    """Every level of the first of `models`, or one `factor` in all of them."""
    first = next(iter(models.values()))
    if factor is None:
        with _canvas(ax) as ax:
            charts_glm.all_levels(ax, first.coefficients())
            ax.set_title(next(iter(models)))
        return ax
    terms = {term.name: term for term in first.terms_ if term.kind != "interaction"}
    _check_factor(factor, list(terms))
    with _canvas(ax) as ax:
        charts_glm.one_factor(ax, models, terms[factor], factor)
        if len(models) > 1:
            ax.legend()
    return ax


def gam(model: "GAM", ax: "Axes | None", factor: str | None, *, is_log: bool) -> "Axes":
    """One `factor`'s effect, as a relativity if it `is_log`; without one, each term's size."""
    if factor is None:
        terms = model.summary()
        return bars(terms.set_index("term")["edf"], ax, "Effective degrees of freedom")
    _check_factor(factor, [name for name, term in model.terms_.items() if len(term.columns) == 1])
    table = model.effect(factor)
    curve = table[["effect", "lower", "upper"]]
    effect, lower, upper = (np.exp(curve) if is_log else curve).to_numpy().T
    with _canvas(ax) as ax:
        is_numeric = factor in model.factors.numeric
        x = table[factor] if is_numeric else drawing.categories(ax, table[factor])
        drawing.line(ax, x, effect, lower=lower, upper=upper, joined=is_numeric)
        ax.set(title=drawing.shorten(factor), ylabel="Effect")
        if is_log:
            drawing.ratio_axis(ax)
    return ax


def bars(values: pd.Series, ax: "Axes | None", label: str, format: str = ".3g") -> "Axes":
    """The largest of `values`, by their index."""
    with _canvas(ax) as ax:
        drawing.horizontal_bars(ax, values.index, values, xlabel=label, format=format)
    return ax


def residuals(result: "Residuals", ax: "Axes | None", areas: pd.DataFrame | None) -> "Axes":
    if areas is not None:
        table = result.areas
        ratio = table["actual"] / table["expected"].where(table["expected"] > 0)
        return _map(ax, areas, table.assign(ratio=ratio), "ratio", "Actual / expected")
    with _canvas(ax) as ax:
        charts_territory.funnel(ax, result.everything)
    return ax


def smoothed(result: "Smoothed", ax: "Axes | None", areas: pd.DataFrame | None) -> "Axes":
    if areas is not None:
        return _map(ax, areas, result.areas, "relativity", "Smoothed relativity")
    with _canvas(ax) as ax:
        charts_territory.shrinkage(ax, result.areas)
    return ax


def zones(result: "Zones", ax: "Axes | None", areas: pd.DataFrame | None) -> "Axes":
    if areas is not None:
        return _map(ax, areas, result.areas, "zone_relativity", "Zone's relativity", result.labels)
    with _canvas(ax) as ax:
        charts_territory.indicated_zones(ax, labelled(result.zones, result.labels))
    return ax


def lift(table: pd.DataFrame, ax: "Axes | None", names: Mapping[str, str] | None = None) -> "Axes":
    """The lift `table` of several models, a line for each that ranks the rows at all."""
    with _canvas(ax) as ax:
        for series, (name, rows) in enumerate(table.groupby("model", sort=False)):
            if len(rows) > 1:
                label = (names or {}).get(name) or drawing.shorten(name)
                middles = drawing.middles(rows["exposure"])
                drawing.line(ax, middles, rows["actual_rate"], label=label, series=series)
        ax.set(xlabel="Exposure, by the model's rising rate", ylabel="Actual rate", xlim=(0, 1))
        drawing.percent_axis(ax, "x")
        if ax.lines:
            ax.legend(loc="upper left")
    return ax


def region(result: "Region", ax: "Axes | None") -> "Axes":
    with _canvas(ax) as ax:
        drawing.outline(ax, result.boundary["rate"], result.boundary["size"])
        ax.set(xlabel="Claims per year", ylabel="Average claim size")
        ax.set_title(f"{100 * result.level:g}% prediction region")
    return ax


def tariff(
    result: "Tariff", ax: "Axes | None", areas: pd.DataFrame | None, factor: str | None
) -> "Axes":
    if result.territory is None and areas is None:
        factor = factor or next(iter(result.axes), None)
    if factor is not None:
        if areas is not None:
            raise InputError("a plot shows either `areas` or a `factor`. Give one.")
        return _rate_table(result, ax, factor)
    if (territory := result.territory) is None:
        raise InputError("this tariff has no territory to plot.")
    if areas is not None:
        labels = territory.labels if result.has_zones else None
        return _map(ax, areas, territory.areas, "zone_relativity", "Published relativity", labels)
    with _canvas(ax) as ax:
        if result.perils:
            charts_territory.zones_of_perils(ax, result)
            ax.legend(loc="upper left")
        else:
            charts_territory.published_zones(ax, territory)
    return ax


def _rate_table(result: "Tariff", ax: "Axes | None", factor: str) -> "Axes":
    """One factor's table or, with perils, that of each peril which rates on it."""
    _check_factor(factor, list(result.axes))
    measure, lines = result.measures[-1], []
    for series, (name, own) in enumerate((result.perils or {"": result}).items()):
        for table in charts_rates.own_tables(own):
            if table.name == factor and result.perils:
                lines.append(charts_rates.Line(name, table, measure, series))
            elif table.name == factor:
                lines += charts_rates.lines_of(table, measure)
    with _canvas(ax) as ax:
        charts_rates.panel(ax, result.label(factor), lines)
        ax.set_ylabel(f"Relativity of {measure}")
        if len(lines) > 1:
            ax.legend()
    return ax
