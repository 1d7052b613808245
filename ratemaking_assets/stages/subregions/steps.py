"""From regional levels and covariates to a risk level for every area."""

from collections.abc import Mapping
from itertools import chain

import numpy as np
import pandas as pd

from ratemaking_assets import subregions as method
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.glm import Standardised
from ratemaking_assets.inputs.maps.osm import read_roads
from ratemaking_assets.pipeline.step import Chains, Check, Result, Run, Scope, keys, step
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.data.mapping import neighbours_of
from ratemaking_assets.stages.subregions import charts
from ratemaking_assets.subregions import RegionalForest, RegionalLevels, predictors
from ratemaking_assets.subregions.borders import Borders, find_borders
from ratemaking_assets.subregions.levels import is_thin
from ratemaking_assets.subregions.validation import Lambda, lambda_from_claims
from ratemaking_assets.territory.neighbours import Graph
from ratemaking_assets.territory.residuals import area_residuals, first_target

STAGE = "subregions"
EXPLAINS = Check(
    "f_hat_explains_something",
    "Out of bag, f-hat predicts regional levels better than their mean does.",
    error=False,
)


_REGIONAL_MODEL = [needs.REGIONS, needs.REGIONAL_LEVELS, needs.COVARIATES]


@step(
    stage=STAGE,
    scope=Scope.STUDY,
    reads=keys("subregions", "roads", "road_types"),
    needs=[needs.asked("subregions.roads"), *_REGIONAL_MODEL],
    chains=Chains.TOTAL,
)
def road_network(run: Run, geography: pd.DataFrame) -> Result:
    """Road length, curvature and junctions by area, from an OpenStreetMap file."""
    path, types = run.study.subregions.roads, run.study.subregions.road_types
    assert path is not None
    if not run.facts.polygons:
        remedy = "Give [areas] a file of polygons, or remove the key."
        raise InputError(Problem("roads are clipped to polygons.", remedy, key="subregions.roads"))
    roads = read_roads(path, types=types, bounds=tuple(geography.total_bounds))
    totals = method.road_totals(roads, geography)
    km = totals.filter(regex="^km:")
    if not km.any(axis=None):
        message = f"no road of the types {', '.join(types)} lies in the areas."
        remedy = "Give an extract that covers them."
        raise InputError(Problem(message, remedy, file=str(path), key="subregions.roads"))
    warnings = []
    if lost := roads.loc[roads["latitude"].isna(), "road"].nunique():
        warnings.append(
            f"Roads with nodes that {path.name} lacks, measured without them: {lost:,}."
        )
    if len(bare := km.index[~km.any(axis=1)]):
        warnings.append(
            f"Areas without a road: {len(bare):,}, such as {bare[0]}. Does {path.name} cover them?"
        )
    totals = totals.reset_index()
    return Result(
        totals,
        tables={"roads": totals},
        figures={"km": float(km.sum(axis=None)), "junctions": int(totals["junctions"].sum())},
        warnings=warnings,
    )


@step(
    stage=STAGE,
    scope=Scope.STUDY,
    reads=[*keys("subregions", "blend_km", "border_km"), "territory.bridge_km"],
    needs=[*_REGIONAL_MODEL, needs.COORDINATES],
    chains=Chains.TOTAL,
)
def region_borders(
    run: Run, geography: pd.DataFrame, area_neighbours: Graph | None = None
) -> Result:
    """The pairs of areas that face each other across a regional border, and blending weights."""
    settings = run.study.subregions
    # Cells drawn around points adjoin as the points' triangulation does, which is quicker.
    polygons = run.facts.polygons
    areas = geography if polygons else geography.drop(columns="geometry", errors="ignore")
    graph = area_neighbours or neighbours_of(areas, run.study.territory, cells=not polygons)
    borders = find_borders(
        areas, blend_km=settings.blend_km, within_km=settings.border_km, graph=graph.matrix
    )
    return Result(borders, figures={"pairs": len(borders.pairs), "blend km": borders.blend_km})


@step(
    stage=STAGE,
    scope=Scope.SPLIT,
    reads=[
        *("areas.covariates", "areas.counts", "territory.target"),
        *keys("subregions", "target", "geographic", "exposure_density_km", "weight"),
        *keys("subregions", "inhabitants", "vehicles", "ratios"),
    ],
    sources=["regions"],
    needs=_REGIONAL_MODEL,
    only_if={
        "rating_policies": needs.POLICIES_BY_AREA,
        "standardising_glm": needs.POLICIES_BY_AREA,
    },
)
def regional_levels(
    run: Run,
    geography: pd.DataFrame,
    road_network: pd.DataFrame | None = None,
    rating_policies: pd.DataFrame | None = None,
    standardising_glm: Standardised | None = None,
) -> Result:
    """Each region's risk level, published or as 100·A/E, and covariates at both levels."""
    study, residuals = run.study, None
    assert study.areas is not None
    if rating_policies is not None and standardising_glm is not None:
        rated = study.territory.target
        target = study.subregions.target or (
            first_target(standardising_glm) if rated == "auto" else rated
        )
        counts_alone = standardising_glm.has_counts and not standardising_glm.severity
        if study.subregions.target and target != "frequency" and counts_alone:
            message, remedy = f"{target!r} needs claim amounts.", 'Supply them, or use "frequency".'
            raise InputError(Problem(message, remedy, key="subregions.target"))
        residuals = area_residuals(
            rating_policies, standardising_glm, areas=geography, target=target, seed=study.seed
        )
    levels = method.regional_levels(
        geography,
        residuals=residuals,
        published=run.source("regions"),
        covariates=study.areas.covariates,
        counts=study.areas.counts,
        roads=None if road_network is None else road_network.set_index("area"),
        settings=study.subregions,
    )
    known, covariates = levels.known["level"], levels.covariates
    return Result(
        levels,
        tables={
            "region_covariates": covariates.regions.reset_index(),
            "subregion_covariates": covariates.areas.reset_index(),
        },
        figures={
            "regions with a level": len(known),
            "lowest": float(known.min()),
            "highest": float(known.max()),
            "covariates": ", ".join(covariates.regions),
        },
        warnings=levels.warnings,
    )


@step(
    stage=STAGE,
    scope=Scope.SPLIT,
    reads=[*keys("subregions", "trees", "split_covariates"), "policies.counts"],
    checks=[EXPLAINS],
)
def f_hat(run: Run, regional_levels: RegionalLevels) -> Result:
    """A random forest of regional levels on regional covariates, with its out-of-bag error."""
    settings, known = run.study.subregions, regional_levels.known
    forest = RegionalForest(
        trees=settings.trees,
        split_covariates=settings.split_covariates,
        thorough=run.study.effort == "thorough",
        seed=run.study.seed,
    )
    covariates = regional_levels.covariates.regions.loc[known.index]
    forest.fit(covariates, known["level"], weight=known["weight"])
    fitted = regional_levels.table.join(forest.mispredictions())
    fitted.insert(len(regional_levels.table.columns), "f_hat", forest.fitted_)
    if run.study.policies and not run.study.policies.counts:  # they only stand for the evidence
        fitted = fitted.drop(columns="claims", errors="ignore")
    if np.isnan(forest.r2_):
        figures, finding, headline = {}, "the levels do not differ", ""
    else:
        figures = {"out-of-bag R²": forest.r2_, "out-of-bag error": forest.oob_error_}
        finding = f"out-of-bag R² is {forest.r2_:.3f}"
        headline = f"f-hat's {finding} on {len(known):,} regions"
    remedy = "" if forest.r2_ > 0 else " Find better covariates, or rate by the regions' levels."
    return Result(
        forest,
        tables={"regions": fitted.reset_index(), "f_hat_search": forest.search_},
        figures={**figures, "d′": forest.split_covariates_},
        chart=charts.fit_preview(forest),
        verdicts=[EXPLAINS(forest.r2_ > 0, f"Regions: {len(known):,}; {finding}.{remedy}")],
        headline=headline,
    )


@step(stage=STAGE, scope=Scope.SPLIT, reads=keys("subregions", "groups"))
def f_hat_importance(run: Run, regional_levels: RegionalLevels, f_hat: RegionalForest) -> Result:
    """Both importance scores of each covariate, and f-hat's error with a group of them dropped."""
    names, own = list(f_hat.covariates_), run.study.subregions.groups
    for name in chain(*own.values()):
        if name not in names:
            message = f"{name!r} is not a covariate of f-hat."
            raise InputError(Problem(message, nearest(name, names), key="subregions.groups"))
    kinds = {f"{k} covariates": group for k, group in regional_levels.covariates.groups.items()}
    importance = f_hat.importance()
    ranked = tuple(importance["covariate"])
    if len(kinds) == 1:
        halves = ranked[: len(ranked) // 2], ranked[len(ranked) // 2 :]
        kinds = {", ".join(half): half for half in halves if half}
    tables = {"f_hat_importance": importance, "f_hat_without": f_hat.without(own or kinds)}
    return Result(tables, tables=tables, figures={"most important": ", ".join(ranked[:3])})


@step(stage=STAGE, scope=Scope.SPLIT)
def residual_weight(run: Run, regional_levels: RegionalLevels, f_hat: RegionalForest) -> Result:
    """λ: how much of a region's residual its areas share, estimated from own claims by area."""
    share = lambda_from_claims(regional_levels, f_hat)
    if np.isnan(share.estimate):
        return Result(share, figures={"λ": "no claims by area to estimate it from"})
    table = pd.DataFrame({"estimate": [share.estimate], "standard_error": share.standard_error})
    warning = (
        f"λ is estimated at {share.estimate:.2f} (standard error {share.standard_error:.2f}). "
        "Under 1/2, Θ⁽³⁾ is expected to do worse than Θ⁽²⁾: prefer theta_lambda."
    )
    return Result(
        share,
        tables={"subregion_lambda": table},
        figures={"λ": share.estimate},
        warnings=[warning] if share.estimate < 0.5 else [],
    )


@step(
    stage=STAGE,
    scope=Scope.SPLIT,
    reads=keys("subregions", "residual_weight", "classes", "class_cuts", "class_predictor"),
    ends_main_chain=True,
)
def subregion_predictions(
    run: Run,
    regional_levels: RegionalLevels,
    f_hat: RegionalForest,
    residual_weight: Lambda,
    region_borders: Borders | None = None,
) -> Result:
    """Θ⁽¹⁾, Θ⁽²⁾, Θ⁽³⁾ and its balanced, λ-weighted and blended forms, with risk classes."""
    settings, covariates = run.study.subregions, regional_levels.covariates
    weight = (
        residual_weight.usable if settings.residual_weight is None else settings.residual_weight
    )
    blend = region_borders.blend if region_borders else None
    table = method.predict_subregions(f_hat, covariates, residual_weight=weight, blend=blend)
    if not regional_levels.published:
        thin = regional_levels.table.index[is_thin(regional_levels.table)]
        table = predictors.add_flag(table, predictors.THIN, table["region"].isin(thin))
    if settings.class_predictor not in table:
        message, key = "blending needs areas with coordinates.", "subregions.class_predictor"
        raise InputError(Problem(message, "Choose another predictor.", key=key))
    levels = table[settings.class_predictor]
    classes = predictors.class_table(
        levels, table["weight"], count=settings.classes, cuts=settings.class_cuts
    )
    number = method.risk_classes(levels, classes["up_to"].dropna())
    table.insert(table.columns.get_loc("region_level"), "risk_class", number)
    low, high = table["theta3"].min(), table["theta3"].max()
    return Result(
        table,
        tables={"subregions": table, "subregion_classes": classes},
        figures={"lowest Θ⁽³⁾": float(low), "highest Θ⁽³⁾": float(high), "λ used": weight},
        chart=charts.predictions_preview(table),
        headline=f"{len(table):,} areas, with Θ⁽³⁾ from {low:.4g} to {high:.4g}",
        warnings=_warnings(table, f_hat.outside(covariates.areas).sum().to_dict()),
    )


def _warnings(table: pd.DataFrame, outside: Mapping[str, int]) -> list[str]:
    def flagged(flag: str) -> int:
        return int(table["flag"].str.contains(flag, regex=False).sum())

    warnings = []
    if count := flagged(predictors.OUTSIDE):
        most = sorted((n for n in outside if outside[n]), key=lambda n: -outside[n])[:3]
        warnings.append(
            f"{count:,} of {len(table):,} areas have a covariate outside the range of the regions "
            f"(most often {', '.join(most)}), where f-hat is flat. They are flagged."
        )
    if count := flagged(predictors.FLOORED):
        warnings.append(f"Areas raised to the floor of half the lowest regional level: {count:,}.")
    return warnings
