"""The report's chapter on subregions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.report.blocks import Block, Chart, Heading, MapLayer, Section, Table, Text
from ratemaking_assets.report.cells import counted
from ratemaking_assets.stages.subregions import charts
from ratemaking_assets.stages.wording import split_name
from ratemaking_assets.study.subregions import SubregionsSettings
from ratemaking_assets.subregions import RegionalForest, RegionalLevels
from ratemaking_assets.subregions.borders import Borders, pair_steps
from ratemaking_assets.subregions.predictors import PREDICTORS, class_table
from ratemaking_assets.subregions.validation import Lambda

_NAMES = {"country": "One level for all", **PREDICTORS, "smoothed": "Smoothed residuals"}
_AT_BORDERS = {"theta1": "Before: Θ⁽¹⁾", "theta3": "After: Θ⁽³⁾", "theta_blended": "Blended"}
_METHOD = (
    "Subregion levels follow Christiansen, Hirsch and Schmidt, “Prediction of regionalized car "
    "insurance risks based on control variates”. A random forest, f-hat, learns regional levels "
    "from regional covariates. An area's Θ⁽³⁾ is f-hat at its own covariates, plus the part of its "
    "region's level that f-hat does not explain."
)
_LIMIT = (
    "Subregion levels assume that covariates act within regions as they do between them, which "
    "only claims by area can test."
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


def subregions_chapter(
    *,
    areas: pd.DataFrame,
    levels: RegionalLevels,
    forest: RegionalForest,
    importance: pd.DataFrame,
    dropped: pd.DataFrame,
    weight: Lambda,
    predictions: pd.DataFrame,
    borders: Borders | None,
    steps: pd.DataFrame | None,
    comparisons: Mapping[str, pd.DataFrame],
    settings: SubregionsSettings,
) -> Section:
    """The chapter for the final fit, with `comparisons` on the test data of each split."""
    mapped = areas if "latitude" in areas else None
    comparisons = {split: table for split, table in comparisons.items() if len(table)}
    blocks = _predictions(mapped, levels, predictions, weight, settings)
    blocks += _forest(mapped, forest, importance, dropped)
    if borders is not None and steps is not None and len(steps):
        blocks += _borders(areas, predictions, borders, steps)
    for split, comparison in comparisons.items():
        blocks += _comparison(split, comparison, first=split == next(iter(comparisons)))

    low, high = predictions["theta3"].min(), predictions["theta3"].max()
    explained = f"{forest.r2_:.0%}" if forest.r2_ >= 0.005 else "none"
    findings = [
        f"Covariates explain {explained} of the differences between regions. With them, risk "
        f"levels by area run from {low:.3g} to {high:.3g}, the country being {levels.country:.3g}. "
        "These levels are indications, and are not charged."
    ]
    if comparisons:
        findings.append(_verdict(*list(comparisons.items())[-1]))
    theta3 = predictions.set_index("area")["theta3"]
    title, digits = "Subregion level Θ⁽³⁾ (not charged)", _digits(theta3)
    layer = MapLayer(title, theta3, "diverging", levels.country, digits, printed=False)
    layers = [] if mapped is None else [layer]
    return Section("Subregions", 40, blocks, findings, layers, [_LIMIT], method=_METHOD)


def _digits(levels: pd.Series) -> str:
    if levels.median() >= 20:
        return ",.1f"
    return ",.2f" if levels.median() >= 2 else ",.3f"


def _predictions(
    areas: pd.DataFrame | None,
    levels: RegionalLevels,
    predictions: pd.DataFrame,
    weight: Lambda,
    settings: SubregionsSettings,
) -> list[Block]:
    source = "are as published, on their own scale"
    if not levels.published and levels.residuals is not None:
        target = levels.residuals.target.replace("_", " ")
        source = f"are actual over expected {target}, with the country at 100"
    blocks: list[Block] = [
        Text(
            f"The levels of {counted(len(levels.known), 'region')} {source}. Each of "
            f"{counted(len(predictions), 'area')} gets its region's level (Θ⁽¹⁾), a level from its "
            "covariates alone (Θ⁽²⁾), and the two combined (Θ⁽³⁾): the region's level, moved by as "
            "much as the area's covariates differ in risk from the region's."
        )
    ]
    by_area, spec = predictions.set_index("area"), _digits(predictions["theta3"])
    if areas is None:
        blocks.append(Chart("Areas against their region", charts.predictions_preview(predictions)))
    else:
        values = {PREDICTORS[name]: by_area[name] for name in ("theta1", "theta2", "theta3")}
        picture = charts.maps(areas, values, label="Risk level", centre=levels.country)
        blocks.append(Chart("The three predictors", picture))

    estimate = "There are no claims by area to estimate λ from."
    if not np.isnan(weight.estimate):
        estimate = (
            f"Claims by area put λ at {weight.estimate:.2f} (standard error "
            f"{weight.standard_error:.2f}); Θ⁽³⁾ beats Θ⁽²⁾ where λ is above 1/2."
        )
    used = weight.usable if settings.residual_weight is None else settings.residual_weight
    blocks.append(
        Text(
            "Θ⁽³⁾ hands all of a region's unexplained level down to its areas; the general "
            f"predictor hands down a share λ. {estimate} The column theta_lambda uses {used:.2f}.",
            warning=weight.estimate < 0.5,
        )
    )
    levels, shares = predictions[settings.class_predictor], predictions["weight"]
    classes = class_table(levels, shares, count=settings.classes, cuts=settings.class_cuts)
    classes.columns = ["Class", "Above", "Up to", "Areas", "Share of weight", "Mean level"]
    formats = {"Share of weight": ".1%"} | dict.fromkeys(["Above", "Up to", "Mean level"], spec)
    blocks.append(
        Table(f"Risk classes of {PREDICTORS[settings.class_predictor]}", classes, formats)
    )
    return blocks


def _forest(
    areas: pd.DataFrame | None,
    forest: RegionalForest,
    importance: pd.DataFrame,
    dropped: pd.DataFrame,
) -> list[Block]:
    heading = Heading("What the covariates explain")
    if np.isnan(forest.r2_):
        return [heading, Text("The regions' levels do not differ, so f-hat has nothing to learn.")]
    error = forest.mispredictions()["relative_error"]
    table = dropped.set_axis(
        ["Dropped", "Covariates left", "Out-of-bag error", "R²", "Change", "Standard error"], axis=1
    )
    blocks: list[Block] = [
        heading,
        Text(
            f"f-hat has {forest.trees} trees and tries {forest.split_covariates_} of "
            f"{counted(len(importance), 'covariate')} at each split. Predicting each region from "
            f"the trees that did not see it, its mean squared error is {forest.oob_error_:,.4g} "
            f"and R² is {forest.r2_:.3f}. It is off by over 5% in {(error.abs() > 0.05).mean():.0%}"
            f" of regions, and by over 10% in {(error.abs() > 0.1).mean():.0%}."
        ),
        Chart("f-hat out of bag", charts.fit_chart(forest)),
        Chart("The most important covariates", charts.importance_chart(importance)),
        Table("f-hat regrown without a group of covariates", table, {"R²": ".3f"}),
    ]
    if areas is not None:
        picture = charts.misprediction_maps(areas, error)
        blocks.append(Chart("Regions that f-hat mispredicts, out of bag", picture))
    return blocks


def _borders(
    areas: pd.DataFrame, predictions: pd.DataFrame, borders: Borders, steps: pd.DataFrame
) -> list[Block]:
    pairs = pair_steps(predictions, borders.pairs, [*_AT_BORDERS])
    before, after, blended = pairs[[*_AT_BORDERS]].mean()
    sides = pd.concat([pairs.set_index("area"), pairs.set_index("other")])
    by_area = sides[[*_AT_BORDERS]].groupby(level=0).mean()
    values = {title: by_area[name] for name, title in _AT_BORDERS.items()}
    names = {"region": "Region", "other_region": "Borders on", "pairs": "Pairs", **_AT_BORDERS}
    formats = dict.fromkeys(_AT_BORDERS.values(), _digits(predictions["theta3"]))
    return [
        Heading("Steps across regional borders"),
        Text(
            f"Over {counted(len(pairs), 'pair')} of neighbouring areas in different regions, the "
            f"mean step is {before:.3g} with regional levels and {after:.3g} with Θ⁽³⁾. Blending "
            f"in the adjacent regions' residuals, which fade over {borders.blend_km:.3g} km, makes "
            f"it {blended:.3g}."
        ),
        Table("The steepest borders", steps.head(10)[[*names]].rename(columns=names), formats),
        Chart(
            "Each area's mean step to its neighbours in other regions; grey areas have none",
            charts.maps(areas, values, label="Step in risk level", centre=None),
        ),
    ]


def _comparison(split: str, comparison: pd.DataFrame, *, first: bool) -> list[Block]:
    table = comparison.assign(predictor=comparison["predictor"].map(_NAMES))
    floor = table.pop("noise_floor").iloc[0]
    table.columns = [
        *("Predictor", "Error", "Above the floor"),
        *("Change from Θ⁽¹⁾", "Standard error"),
    ]
    spec = ",.1f" if comparison["error"].max() >= 20 else ".4f"
    opening: list[Block] = [
        Heading("The predictors on independent data"),
        Text(
            "Each predictor is fitted without the test data and compared with the level that each "
            "area shows in it. Those levels are mostly chance: even the true levels would score "
            "the noise floor. The floor is itself an estimate, so an error can fall under it."
        ),
    ]
    return [
        *(opening if first else []),
        Chart(f"Error on {split_name(split)}", charts.comparison_chart(comparison, _NAMES)),
        Table(
            f"Squared error on {split_name(split)}; the noise floor is {floor:{spec}}",
            table,
            dict.fromkeys(table, spec),
        ),
    ]


def _verdict(split: str, comparison: pd.DataFrame) -> str:
    rows = comparison.set_index("predictor")
    change, spread = rows.loc["theta3", ["change", "change_se"]]
    if not rows.loc["theta1", "error"] > 0:
        return f"On {split_name(split)}, regional levels leave no error to reduce."
    chance = "" if abs(change) > 1.96 * spread else ", which could be chance"
    share = abs(change) / rows.loc["theta1", "error"]
    return (
        f"On {split_name(split)}, these levels have {share:.1%} "
        f"{'less' if change < 0 else 'more'} squared error than regional levels alone{chance}."
    )
