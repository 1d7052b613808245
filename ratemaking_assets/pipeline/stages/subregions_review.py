"""How the subregion predictors behave at borders and on test data, and their report chapter."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ratemaking_assets import subregions as method
from ratemaking_assets.glm import Standardised
from ratemaking_assets.pipeline.step import Facts, Result, Run, Scope, step
from ratemaking_assets.report.sections.subregions import subregions_chapter
from ratemaking_assets.study import Study
from ratemaking_assets.subregions import RegionalForest, RegionalLevels
from ratemaking_assets.subregions.borders import Borders
from ratemaking_assets.subregions.predictors import PREDICTORS
from ratemaking_assets.subregions.validation import Lambda
from ratemaking_assets.territory.residuals import area_residuals

STAGE = "subregions"


def _no_areas(study: Study, facts: Facts) -> str | None:
    return (
        "the policies have no area"
        if facts.regions and not facts.rated_areas and facts.policies
        else None
    )


@step(stage=STAGE, scope=Scope.SPLIT)
def border_steps(run: Run, subregion_predictions: pd.DataFrame, region_borders: Borders) -> Result:
    """The mean step in each predictor between areas on either side of each regional border."""
    table = method.border_steps(
        subregion_predictions, region_borders.pairs, predictors=[*PREDICTORS]
    )
    means = table[[*PREDICTORS]].mul(table["pairs"], axis=0).sum() / max(table["pairs"].sum(), 1)
    figures = {f"mean step in {name}": float(mean) for name, mean in means.items()}
    return Result(table, tables={"border_steps": table}, figures=figures)


@step(stage=STAGE, scope=Scope.TEST, unless=_no_areas)
def subregion_comparison(
    run: Run,
    regional_levels: RegionalLevels,
    subregion_predictions: pd.DataFrame,
    test_policies: pd.DataFrame,
    standardising_glm: Standardised,
    zones: Any = None,
) -> Result:
    """Every predictor, and the smoothed residuals, against the levels seen in the test data."""
    table, country = subregion_predictions, regional_levels.country
    assert regional_levels.residuals is not None
    target = regional_levels.residuals.target
    if not test_policies["claim_count" if target == "frequency" else "claim_amount"].sum() > 0:
        warning = "The test data has no claims, so the subregion predictors are not compared."
        return Result(pd.DataFrame({"predictor": []}), warnings=[warning])
    seen = area_residuals(
        test_policies, standardising_glm, areas=table, target=target, seed=run.study.seed
    )
    levels = {"country": pd.Series(country, table.index), **table.filter([*PREDICTORS])}
    warnings = []
    if zones is not None and zones.target == target:
        levels["smoothed"] = country * table["area"].map(
            zones.areas.set_index("area")["relativity"]
        )
    elif zones is not None:
        warnings.append(
            f"Territory rates {zones.target}, so it is not compared with {target} levels."
        )
    result = method.compare_predictors(levels, seen.everything, country=country)
    error, floor = result.set_index("predictor")["error"], float(result["noise_floor"].iloc[0])
    shown = ", ".join(f"Θ⁽{mark}⁾ {error[f'theta{n}']:,.1f}" for n, mark in enumerate("¹²³", 1))
    return Result(
        result,
        tables={"subregion_comparison": result},
        figures={
            **{f"error of {name}": float(x) for name, x in error.items()},
            "noise floor": floor,
        },
        headline=f"squared error by area: {shown}; noise floor {floor:,.1f}",
        warnings=warnings,
    )


@step(
    stage="report",
    scope=Scope.STUDY,
    reads=[
        f"subregions.{key}"
        for key in ("residual_weight", "class_predictor", "class_cuts", "classes")
    ],
    final_only=[
        *("regional_levels", "f_hat", "f_hat_importance", "residual_weight"),
        *("subregion_predictions", "border_steps"),
    ],
)
def subregions_section(
    run: Run,
    geography: pd.DataFrame,
    regional_levels: RegionalLevels,
    f_hat: RegionalForest,
    f_hat_importance: Mapping[str, pd.DataFrame],
    residual_weight: Lambda,
    subregion_predictions: pd.DataFrame,
    region_borders: Borders | None = None,
    border_steps: pd.DataFrame | None = None,
    subregion_comparison: Mapping[str, pd.DataFrame] | None = None,
) -> Result:
    """The report's chapter on subregions."""
    chapter = subregions_chapter(
        areas=geography,
        levels=regional_levels,
        forest=f_hat,
        importance=f_hat_importance["f_hat_importance"],
        dropped=f_hat_importance["f_hat_without"],
        weight=residual_weight,
        predictions=subregion_predictions,
        borders=region_borders,
        steps=border_steps,
        comparisons=subregion_comparison or {},
        settings=run.study.subregions,
    )
    return Result(chapter)
