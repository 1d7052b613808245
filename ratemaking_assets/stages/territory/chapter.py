"""The report's chapter on territory."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.report.blocks import Block, Chart, Heading, MapLayer, Section, Table, Text
from ratemaking_assets.report.cells import counted
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.stages.territory import chapter_maps, chapter_regions, charts
from ratemaking_assets.stages.territory.charts import TARGETS
from ratemaking_assets.stages.territory.rescaling import on_tariff_scale, rescaling
from ratemaking_assets.territory.diagnostics import Diagnostics
from ratemaking_assets.territory.refitting import Refitted
from ratemaking_assets.territory.residuals import Residuals
from ratemaking_assets.territory.smoothing import Smoothed
from ratemaking_assets.territory.zones import Zones

_VISIBLE = 0.0003  # in a relativity with three decimals
_SMOOTHERS = {
    "credibility": "Anderson's credibility formula",
    "adjacency": "Adjacency (BYM)",
    "gaussian_process": "Gaussian process",
    "blend": "Blend of the three",
    "geodemographics": "Geodemographic factors",
}
_USES = {
    "none": "Not used",
    "standardise": "Standardised for before smoothing",
    "alongside": "Alongside the smoothed value",
}
_METHOD = (
    "Territory follows Duncan Anderson's Geographical Spatial Analysis in Personal Lines "
    "Territorial Ratemaking (2003): a GLM of the rating factors standardises the experience, and "
    "what it leaves in each area is smoothed and cut into zones. Besides his credibility formula "
    "there are a Gaussian process and an adjacency model, both on the claims' own likelihood. Zone "
    "relativities are calibrated on claims that played no part in drawing the zones. With "
    "credibility the GLM is fitted beside a spatial field, so that no factor keeps part of the map."
)
_GIVEN = (
    "The boundaries were given, and only the relativities are new. A zone starts at the mean of "
    "its areas' smoothed relativities. Its own claims move it from there, with credibility, unless "
    "the boundaries follow these claims so closely that they must have been drawn on them."
)
_MAP_LIMIT = (
    "Territory's intervals take the GLM and the smoother's parameters as known. Smoothing spreads "
    "a true step, such as a border or a flood line, over the areas on both sides."
)
_PROXY_LIMIT = (
    "A territory effect can stand in for characteristics that may not be rated on. The model "
    "cannot tell why an area's claims differ."
)


@step(
    stage="report",
    scope=Scope.STUDY,
    final_only=("smoothed_residuals", "zones", "territory_glm", "rate_tables"),
    spare=["rate_tables"],
)
def territory_section(
    run: Run,
    geography: pd.DataFrame,
    smoothed_residuals: Smoothed,
    zones: Zones,
    territory_glm: Refitted | None = None,
    zone_stability: pd.DataFrame | None = None,
    territory_diagnostics: Diagnostics | None = None,
    rate_tables: Draft | None = None,
) -> Result:
    """The report's chapter on territory."""
    tariff = rate_tables.tariff if rate_tables else None
    return Result(
        section(
            geography,
            smoothed_residuals,
            on_tariff_scale(zones, tariff),
            refitted=territory_glm,
            stability=zone_stability,
            diagnostics=territory_diagnostics,
            rescaled=rescaling(zones, tariff),
        )
    )


def table(caption: str, data: pd.DataFrame, columns: Mapping[str, tuple[str, str]]) -> Table:
    """`columns` gives each shown column its header and format; absent ones are passed over."""
    shown = {name: pair for name, pair in columns.items() if name in data}
    headers = {name: header for name, (header, _) in shown.items()}
    formats = {header: spec for header, spec in shown.values() if spec}
    return Table(caption, data[list(shown)].rename(columns=headers), formats)


def section(
    geography: pd.DataFrame,
    smoothed: Smoothed,
    zones: Zones,
    *,
    refitted: Refitted | None = None,
    stability: pd.DataFrame | None = None,
    diagnostics: Diagnostics | None = None,
    rescaled: float = 1.0,
) -> Section:
    residuals, areas = smoothed.residuals, zones.areas.set_index("area")
    low, high = zones.zones["relativity"].agg(["min", "max"])
    shape = "contiguous zone" if zones.contiguous else "zone"
    on_map = "latitude" in geography
    finding = (
        f"{counted(len(areas), 'area')} are rated in {counted(len(zones.zones), shape)}. "
        f"For the same policy, the indicated {TARGETS[zones.target]} is {high / low:.2f} times as "
        "high in the dearest zone as in the cheapest."
    )
    scale = ""
    if abs(rescaled - 1) >= _VISIBLE:
        scale = (
            "Relativities and held-out A/E are on the tariff's scale, which averages 1 over the "
            f"book's expected cost. That is {rescaled:.3f} times the scale of the residuals and "
            "of final/zones.csv, which averages 1 over the claims as the map weighs them."
        )
    blocks: list[Block] = [
        Text(f"{finding} This chapter shows the indication from all of the data. {scale}".strip()),
        *(Text(reason, warning=True) for reason in zones.warnings),
        *(
            [Chart("From raw experience to zones", charts.maps(geography, zones.areas))]
            if on_map
            else []
        ),
        *chapter_maps.departures(smoothed),
        *chapter_maps.two_maps(geography, smoothed, zones.areas),
        *_zones(zones, cross_fitted=residuals.cross_fitted),
        *(
            _smoothing(smoothed, refitted)
            if on_map
            else chapter_regions.credibility(geography, smoothed)
        ),
    ]
    if refitted is not None:
        blocks += chapter_maps.weighed_down(refitted.weights)
    if stability is not None and len(stability):
        blocks += _stability(stability)
    if diagnostics is not None:
        blocks += _diagnostics(diagnostics, residuals)
    centre = float(residuals.kind == "ratio")
    spec = ",.0f" if residuals.target != "frequency" and not centre else ".3f"
    layers = [
        # The committee's pages put the tariff's own layers in place of these two.
        MapLayer("Area's indicated relativity", areas["relativity"], "diverging", 1.0),
        MapLayer("Zone", areas["zone"], format=".0f", zone_names=zones.labels),
        MapLayer("Raw residual", areas["residual"], "diverging", centre, spec),
        MapLayer("Smoothed residual", areas["smoothed"], "diverging", centre, spec),
        MapLayer("Uncertainty (95% margin)", charts.uncertainty(areas), format=".1%"),
    ]
    if zones.two_maps:
        for name in ("frequency", "severity"):
            title = f"Indicated {name} relativity"
            layers.append(MapLayer(title, areas[f"{name}_relativity"], "diverging", 1.0))
    return Section(
        "Territory",
        30,
        blocks,
        findings=[finding],
        layers=[
            replace(layer, printed=False) for layer in layers if on_map
        ],  # its figures show them
        limits=(_MAP_LIMIT if on_map else chapter_regions.LIMIT, _PROXY_LIMIT),
        highlights={"Indicated zone relativities": f"{low:.2f} to {high:.2f}"},
        method=_METHOD if on_map else chapter_regions.METHOD,
    )


def _funnel(residuals: Residuals) -> Chart:
    caption = "Raw experience by area: mostly chance in small ones. Outliers sit on the top edge."
    return Chart(caption, charts.residual_funnel(residuals))


def _zones(zones: Zones, *, cross_fitted: bool) -> Iterator[Block]:
    yield Heading("Zones")
    fresh = (
        "Each fold of the data was placed in zones drawn without it."
        if cross_fitted
        else "Two thirds of the data drew the zones, and the last third was saved to rate them."
    )
    drawn = (
        f"{fresh} Those held-out claims decide how far the smoothed values are stretched or "
        "flattened, so a zone's relativity is not a prophecy that fulfils itself."
    )
    yield Text(_GIVEN if zones.given else drawn)
    rates = labelled(zones.zones, zones.labels)
    if zones.given:
        rates = rates.assign(ratio=rates["actual"] / rates["expected"])
    yield Chart("Indicated relativity and exposure by zone", charts.zone_relativities(rates))
    yield table(
        "Zones, with 95% limits",
        rates.dropna(axis=1, how="all"),
        {
            "zone": ("Zone", ""),
            "areas": ("Areas", ",d"),
            "exposure": ("Exposure", ",.0f"),
            "relativity": ("Indicated", ".3f"),
            "lower": ("Lower", ".3f"),
            "upper": ("Upper", ".3f"),
            "frequency_relativity": ("Frequency", ".3f"),
            "severity_relativity": ("Severity", ".3f"),
            "ratio": ("A/E" + (" of claims" if zones.two_maps else ""), ".3f"),
            "held_out_ratio": ("Held-out A/E" + (" of claims" if zones.two_maps else ""), ".3f"),
        },
    )
    if zones.counts is not None:
        caption = "The number of zones: the fewest that keep 98% of the best gain on fresh data"
        yield Chart(caption, charts.zone_counts(zones.counts))
    sources = zones.areas.groupby("source", as_index=False).agg(
        areas=("area", "size"), low=("relativity", "min"), high=("relativity", "max")
    )
    yield table(
        "Where each area's rate comes from. Own experience is always blended with others'.",
        sources.assign(source=sources["source"].str.capitalize()),
        {
            "source": ("Source", ""),
            "areas": ("Areas", ",d"),
            "low": ("Lowest relativity", ".3f"),
            "high": ("Highest relativity", ".3f"),
        },
    )


def _smoothing(smoothed: Smoothed, refitted: Refitted | None) -> Iterator[Block]:
    yield Heading("Smoothing")
    if smoothed.severity is not None:
        yield Text("From here on, the exhibits are those of frequency's map.")
    yield _funnel(smoothed.residuals)
    compared = smoothed.comparison
    yield table(
        "Scaled deviance saved on held-out folds of the training data, against no territory. "
        'With "auto", the blend stands unless another smoother leads it by a standard error. '
        "Where one smoother has nearly all of the blend's weight, the two are the same.",
        compared.assign(
            smoother=compared["smoother"].map(_SMOOTHERS),
            chosen=np.where(compared["chosen"], "Yes", ""),
            standard_error=compared["standard_error"].where(compared["standard_error"] > 0),
        ).dropna(axis=1, how="all"),
        {
            "smoother": ("Smoother", ""),
            "gain": ("Deviance saved", ",.1f"),
            "standard_error": ("Standard error against the blend", ",.1f"),
            "chosen": ("In use", ""),
        },
    )
    rows = [
        (_SMOOTHERS[name], ", ".join(f"{key} = {_round(value)}" for key, value in fitted.items()))
        for name, fitted in smoothed.parameters.items()
        if name != "map"  # how much of it is charged, which has a passage of its own
    ]
    yield Table(
        "Fitted parameters. Those of density and other factors are log relativities per standard "
        "deviation; the blend's are its weights.",
        pd.DataFrame(rows, columns=["Smoother", "Parameters"]),
    )
    if refitted is not None and len(moran := refitted.moran.dropna()):
        yield table(
            "Moran's I of the residuals between adjoining areas. Above zero, neighbours are alike. "
            "A fit pulls it below zero on its own training data.",
            moran.assign(residuals=moran["residuals"].str.capitalize()),
            {
                "residuals": ("Residuals", ""),
                "morans_i": ("Moran's I", ".3f"),
                "z": ("z", ".1f"),
                "p_value": ("p-value", ".3f"),
            },
        )


def _round(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _stability(moves: pd.DataFrame) -> Iterator[Block]:
    rows = [
        {
            "splits": f"{before} to {after}",
            "same": group.loc[group["move"] == 0, "share"].sum(),
            "one": group.loc[group["move"].abs() == 1, "share"].sum(),
            "more": group.loc[group["move"].abs() > 1, "share"].sum(),
            "change": group["share"] @ group["mean_absolute_change"],
        }
        for (before, after), group in moves.groupby(["before", "after"], sort=False)
    ]
    yield Heading("Stability")
    yield table(
        "Exposure by how far its zone moves from one split to the next. Zones are numbered by "
        "rank, and successive splits share most of their data.",
        pd.DataFrame(rows),
        {
            "splits": ("Splits", ""),
            "same": ("Same zone", ".1%"),
            "one": ("Moves one zone", ".1%"),
            "more": ("Moves further", ".1%"),
            "change": ("Mean change in relativity", ".1%"),
        },
    )


def _diagnostics(diagnostics: Diagnostics, residuals: Residuals) -> Iterator[Block]:
    yield Heading("Smoothed against unsmoothed zones")
    yield Chart(
        "Both sets of bands on claims that did not draw them, with 95% intervals. The steeper line "
        "separates risk better.",
        charts.fresh_zones(diagnostics.fresh_zones),
    )
    yield Heading("Anderson's smoother in detail")
    yield table(
        "Each kernel at its best parameters. Most held-out error is chance, which nothing saves.",
        diagnostics.kernels.assign(kernel=diagnostics.kernels["kernel"].map(charts.KERNELS)),
        {
            "kernel": ("Kernel", ""),
            "a": ("a", ",.0f"),
            "m": ("m", ".2f"),
            "n": ("n", ".3g"),
            "b": ("b (km)", ".3g"),
            "s": ("s (km)", ".3g"),
            "error_saved": ("Held-out error saved", ".2%"),
        },
    )
    weight = "claims" if residuals.target == "severity" else "exposure"
    caption = (
        "Credibility, the radius, and how much of the neighbours' weight lies within a distance"
    )
    yield Chart(caption, charts.anderson(diagnostics, weight=weight))
    columns = {"radius_km": ("Radius (km)", ",.1f"), "error_saved": ("Held-out error saved", ".2%")}
    yield table("Error against radius, the other parameters held", diagnostics.radius, columns)
    yield Heading("Urban density and other geodemographic factors")
    yield table(
        "Each factor alone against the GLM's residuals, per standard deviation. The limits take "
        "areas as independent, so they are too narrow for a factor that varies smoothly.",
        diagnostics.factors,
        {
            "factor": ("Factor", ""),
            "relativity": ("Relativity", ".3f"),
            "lower": ("Lower", ".3f"),
            "upper": ("Upper", ".3f"),
            "p_value": ("p-value", ".3f"),
        },
    )
    uses = diagnostics.factor_use
    yield table(
        f"Which use of {uses['factors'].iloc[-1]} predicts better, with Anderson's smoother",
        uses.assign(use=uses["use"].map(_USES)),
        {"use": ("Use", ""), "gain": ("Held-out deviance saved", ",.1f")},
    )
