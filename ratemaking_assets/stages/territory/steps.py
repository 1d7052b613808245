"""The territory stage: residuals by area, their smoothing, zones, and the GLM refitted on them."""

from dataclasses import replace
from itertools import pairwise

import pandas as pd

from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.glm import Standardised
from ratemaking_assets.pipeline.step import (
    FINAL,
    Chains,
    Check,
    Result,
    Run,
    Scope,
    Verdict,
    keys,
    step,
)
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.data.mapping import neighbours_of
from ratemaking_assets.stages.data.splits import sampled_share
from ratemaking_assets.stages.territory import boundaries, charts
from ratemaking_assets.stages.territory.settings import (
    current_complement,
    smooth_as_set,
    subregion_complement,
    zone_rules,
)
from ratemaking_assets.study.territory import ZONE_KEYS, TerritorySettings
from ratemaking_assets.tariff.current import Current
from ratemaking_assets.territory.breaches import breaches
from ratemaking_assets.territory.events import describe_events
from ratemaking_assets.territory.joint import fit_jointly
from ratemaking_assets.territory.neighbours import Graph
from ratemaking_assets.territory.refitting import refit
from ratemaking_assets.territory.residuals import Residuals, area_residuals
from ratemaking_assets.territory.shared import SharedZones
from ratemaking_assets.territory.smoothing import Smoothed
from ratemaking_assets.territory.zones import Zones, draw_zones, stability

ONE_ZONE = Check("every_area_has_one_zone", "Every area has exactly one zone, with a relativity.")
CONSTRAINTS = Check(
    "zones_meet_constraints",
    "The zones are as many as asked for, and meet the minimum exposure and the other rules.",
    error=False,
)

_AREAS = [needs.POLICIES_BY_AREA]
_RATED = [*_AREAS, needs.MAP_IF_NEEDED]
RESIDUAL_KEYS = ("target", "residual", "split", "validation", "folds")
JOINT_KEYS = ("target", "events", "half_life")
# The inputs that the smoother takes only as the complement that the study asks for.
COMPLEMENTS = {
    "subregion_predictions": needs.asked("territory.complement", "subregions"),
    "current_rates": needs.asked("territory.complement", "current"),
}
MAP_KEYS = ("bridge_km", "outline", "grid_exposure", "grid_min_km")
SMOOTHING_KEYS = tuple(
    key
    for key in TerritorySettings.model_fields
    if key not in ("shared_zones", *JOINT_KEYS, *RESIDUAL_KEYS, *ZONE_KEYS, *MAP_KEYS)
)


@step(
    stage="territory",
    scope=Scope.STUDY,
    reads=["territory.bridge_km"],
    needs=[*_AREAS, needs.COORDINATES],
    chains=Chains.TOTAL,
)
def area_neighbours(
    run: Run, geography: pd.DataFrame, area_grid: pd.DataFrame | None = None
) -> Result:
    """Which areas adjoin, with islands and gaps between polygons bridged."""
    cells = not run.facts.polygons and area_grid is None
    graph = neighbours_of(geography, run.study.territory, cells=cells)
    figures = {"borders": graph.matrix.nnz // 2, "bridges": len(graph.bridges)}
    tables = {"area_bridges": graph.bridges}
    if len(graph.long_links):
        tables["area_long_links"] = graph.long_links
    return Result(graph, tables=tables, figures=figures, warnings=graph.warnings)


@step(stage="territory", scope=Scope.SPLIT, reads=keys("territory", *JOINT_KEYS), needs=_RATED)
def joint_glm(
    run: Run,
    rating_policies: pd.DataFrame,
    standardising_glm: Standardised,
    geography: pd.DataFrame,
) -> Result:
    """The rating factors estimated together with place, without storms; and the map's drift."""
    settings = run.study.territory
    models = fit_jointly(
        rating_policies,
        standardising_glm,
        geography,
        target=settings.target,
        events=settings.events,
        half_life=settings.half_life,
    )
    events, half_life = models.weights.events, models.weights.half_life
    return Result(
        models,
        tables={"events": events} if len(events) else {},
        figures={"area-years in events": len(events), "half-life": half_life or "none"},
        headline=f"in the maps a year's weight halves in {half_life:g} years" if half_life else "",
        warnings=describe_events(events),
    )


@step(
    stage="territory",
    scope=Scope.SPLIT,
    reads=keys("territory", *RESIDUAL_KEYS),
    needs=_AREAS,
)
def glm_residuals(
    run: Run,
    rating_policies: pd.DataFrame,
    standardising_glm: Standardised,
    geography: pd.DataFrame | None = None,
    joint_glm: Standardised | None = None,
) -> Result:
    """What the GLM leaves unexplained in each area: (A - E) / exposure, or A / E."""
    settings = run.study.territory
    residuals = area_residuals(
        rating_policies,
        joint_glm or standardising_glm,
        areas=geography,
        target=settings.target,
        residual=settings.residual,
        split=settings.split,
        validation=settings.validation,
        folds=settings.folds,
        seed=run.study.seed,
    )
    return Result(
        residuals,
        tables={"area_residuals": residuals.areas}
        | ({"area_severity_residuals": residuals.severity.areas} if residuals.severity else {}),
        figures={
            "areas": len(residuals.areas),
            "areas with exposure": int((residuals.areas["exposure"] > 0).sum()),
            "dispersion": residuals.dispersion,
        },
        chart=charts.residual_funnel(residuals),
        warnings=residuals.warnings,
    )


@step(
    stage="territory",
    scope=Scope.SPLIT,
    reads=[*keys("territory", *SMOOTHING_KEYS), "subregions.target"],
    needs=_RATED,
    only_if=COMPLEMENTS,
)
def smoothed_residuals(
    run: Run,
    glm_residuals: Residuals,
    geography: pd.DataFrame,
    area_neighbours: Graph | None = None,
    subregion_predictions: pd.DataFrame | None = None,
    current_rates: Current | None = None,
) -> Result:
    """Residuals smoothed over the map, or without one towards each region and the portfolio."""
    settings, complement = run.study.territory, None
    if settings.complement == "subregions":
        complement = subregion_complement(
            glm_residuals,
            subregion_predictions,
            published=run.facts.published_levels,
            target=run.study.subregions.target,
        )
    elif settings.complement == "current" and current_rates is not None:
        complement = current_complement(glm_residuals, current_rates)
    smoothed = smooth_as_set(
        settings,
        geography,
        glm_residuals,
        area_neighbours.matrix if area_neighbours else None,
        complement=complement,
        thorough=run.study.effort == "thorough",
        influence=run.partition == FINAL,
    )
    parameters = smoothed.parameter_table()
    named = {f"{row.smoother} {row.parameter}": row.value for row in parameters.itertuples()}
    return Result(
        smoothed,
        tables={"smoothers": smoothed.comparison, "smoother_parameters": parameters},
        figures={"smoother": smoothed.smoother, **named},
        chart=charts.relativity_map(geography, smoothed.areas)
        if area_neighbours
        else charts.shrinkage(smoothed.areas),
        warnings=smoothed.warnings,
    )


@step(
    stage="territory",
    scope=Scope.SPLIT,
    reads=[
        *keys("territory", *ZONE_KEYS),
        "territory.shared_zones",
        "split.test_column",
        "split.holdout_share",
        *boundaries.READS,
    ],
    only_if={"rating_policies": needs.asked("territory.min_exposure_per_year")},
    checks=(ONE_ZONE, CONSTRAINTS),
    ends_main_chain=True,
)
def zones(
    run: Run,
    smoothed_residuals: Smoothed,
    geography: pd.DataFrame,
    area_neighbours: Graph | None = None,
    rating_policies: pd.DataFrame | None = None,
    shared_zones: SharedZones | None = None,
) -> Result:
    """Zones, drawn or kept, with relativities that do not charge for the luck that drew them."""
    settings, total = run.study.territory, smoothed_residuals.areas["exposure"].sum()
    graph = area_neighbours.matrix if area_neighbours and settings.contiguous else None
    floor = max(settings.min_exposure, settings.min_exposure_share * total)
    rules = zone_rules(settings, geography, rating_policies, sampled=sampled_share(run))
    new_areas, is_shared = pd.DataFrame(), settings.shared_zones and run.peril is not None
    if settings.zones_from is not None:
        kept = boundaries.kept_zones(
            run.study, geography, run.out / "tariff", peril=None if is_shared else run.peril
        )
        zoned, new_areas = boundaries.rate_kept(
            kept, smoothed_residuals, geography, area_neighbours, shared=is_shared
        )
    elif shared_zones:
        zoned = shared_zones.rated(smoothed_residuals)
    else:
        zoned = draw_zones(
            smoothed_residuals,
            zones=settings.zones,
            banding=settings.banding,
            contiguous=graph,
            min_exposure=floor,
            rules=rules,
        )
    if settings.assign and settings.zones_from is None:
        trial = run.partition != FINAL
        zoned = boundaries.assigned(settings.assign, zoned, smoothed_residuals, trial=trial)
    if settings.assign or settings.zones_from is not None:
        if is_shared:  # the floors are on the total's exposure, and `territory_rules` measures them
            floor, rules = 0.0, rules and replace(rules, yearly=None)
        broken = breaches(zoned, contiguous=graph, min_exposure=floor, rules=rules)
        zoned = replace(zoned, unmet=(*zoned.unmet, *broken))
    count, (low, high) = len(zoned.zones), zoned.zones["relativity"].agg(["min", "max"])
    tables = {"areas": zoned.areas, "zones": zoned.zones, "new_areas": new_areas}
    tables = {name: labelled(table, zoned.labels) for name, table in tables.items() if len(table)}
    met = f"{count} zones; the smallest has an exposure of {zoned.zones['exposure'].min():,.0f}."
    return Result(
        zoned,
        tables=tables if zoned.counts is None else tables | {"zone_counts": zoned.counts},
        figures={"zones": count, "lowest relativity": low, "highest relativity": high},
        chart=charts.zone_relativities(tables["zones"]),
        verdicts=[
            one_zone_each(zoned, geography),
            CONSTRAINTS(not zoned.unmet, " ".join(zoned.unmet) or met),
        ],
        warnings=zoned.doubts,
        headline=f"{count} zone(s) over {len(zoned.areas):,} areas, indicated at "
        f"{low:.2f} to {high:.2f} (smoother: {smoothed_residuals.smoother})",
    )


def one_zone_each(zoned: Zones, geography: pd.DataFrame) -> Verdict:
    rated = zoned.zones.loc[zoned.zones["relativity"].between(0, float("inf"), "neither"), "zone"]
    listed = zoned.areas.loc[zoned.areas["zone"].isin(rated), "area"].value_counts()
    wrong = geography["area"][listed.reindex(geography["area"]).to_numpy() != 1]
    if len(wrong):
        examples = ", ".join(wrong.head(5))
        return ONE_ZONE(False, f"{len(wrong):,} area(s) lack one rated zone, such as {examples}.")
    return ONE_ZONE(True, f"All {len(geography):,} areas have one zone.")


@step(stage="territory", scope=Scope.SPLIT)
def territory_glm(
    run: Run,
    rating_policies: pd.DataFrame,
    joint_glm: Standardised,
    zones: Zones,
    area_neighbours: Graph | None = None,
) -> Result:
    """The GLM refitted with territory as an offset, and Moran's I before and after."""
    refitted = refit(
        rating_policies, joint_glm, zones, area_neighbours.matrix if area_neighbours else None
    )
    measured = refitted.moran.dropna()
    figures = {f"Moran's I {row.residuals}": row.morans_i for row in measured.itertuples()}
    fits = [glm for glm in (refitted.frequency, refitted.severity) if glm is not None]
    unsettled = "The GLM with territory as an offset did not converge."
    return Result(
        refitted,
        tables={"morans_i": refitted.moran, "territory_glm": refitted.frequency.coefficients()},
        figures=figures,
        warnings=[] if all(glm.converged_ for glm in fits) else [unsettled],
    )


@step(stage="territory", scope=Scope.STUDY)
def zone_stability(run: Run, zones: dict[str, Zones]) -> Result:
    """How much exposure changes zone from one split to the next, and by how much."""
    tables = [
        stability(zones[before], zones[after]).assign(before=before, after=after)
        for before, after in pairwise(zones)
    ]
    if not tables:
        return Result(pd.DataFrame(), figures={"splits": 1})
    table = pd.concat(tables, ignore_index=True)
    table = table[["before", "after", *table.columns[:-2]]]
    moved = float(tables[-1].query("move != 0")["share"].sum())
    return Result(
        table, tables={"zone_stability": table}, figures={"share that changes zone": moved}
    )
