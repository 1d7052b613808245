"""How the subregion predictors behave at borders and on test data."""

from typing import Any

import pandas as pd

from ratemaking_assets import subregions as method
from ratemaking_assets.glm import Standardised
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.stages import needs
from ratemaking_assets.subregions import RegionalLevels
from ratemaking_assets.subregions.borders import Borders
from ratemaking_assets.subregions.predictors import PREDICTORS
from ratemaking_assets.territory.residuals import area_residuals

STAGE = "subregions"


@step(stage=STAGE, scope=Scope.SPLIT)
def border_steps(run: Run, subregion_predictions: pd.DataFrame, region_borders: Borders) -> Result:
    """The mean step in each predictor between areas on either side of each regional border."""
    table = method.border_steps(
        subregion_predictions, region_borders.pairs, predictors=[*PREDICTORS]
    )
    means = table[[*PREDICTORS]].mul(table["pairs"], axis=0).sum() / max(table["pairs"].sum(), 1)
    figures = {f"mean step in {name}": float(mean) for name, mean in means.items()}
    return Result(table, tables={"border_steps": table}, figures=figures)


@step(stage=STAGE, scope=Scope.TEST, needs=[needs.REGIONS, needs.POLICIES_BY_AREA])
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
    if zones is not None and target == "frequency" and zones.target == "pure_premium":
        zones = zones.of_frequency()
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
