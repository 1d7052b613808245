"""The frequency models on the test rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.locations import with_coordinates
from ratemaking_assets.frequency.comparison import Comparison, compare
from ratemaking_assets.frequency.interactions import MissingInteractions, gap_closed, study_line
from ratemaking_assets.frequency.on_level import OnLevelModel, on_level_exposure
from ratemaking_assets.pipeline.step import Check, Result, Run, Scope, Verdict, step
from ratemaking_assets.stages.frequency import charts
from ratemaking_assets.stages.frequency.settings import MODELS
from ratemaking_assets.stages.frequency.steps import Training

POSITIVE = Check(
    "predictions_positive", "Every model expects a finite number of claims above zero."
)
BEAT_CONSTANT = Check(
    "models_beat_a_constant",
    "On the test rows, no model has a higher deviance than one rate for everybody.",
    error=False,
)
CALIBRATED = Check(
    "models_calibrated",
    "Actual test claims are within 5% of each model's expected claims, give or take chance.",
    error=False,
)
_TOLERANCE = 0.05


@dataclass(frozen=True)
class Advice:
    """The table of `interactions.gap_closed`, and the study's line for the recommended pairs."""

    table: pd.DataFrame
    line: str


@step(stage="frequency", scope=Scope.TEST, checks=[POSITIVE])
def frequency_predictions(
    run: Run,
    test_policies: pd.DataFrame,
    frequency_glm: OnLevelModel[Any],
    frequency_gam: OnLevelModel[Any],
    frequency_tree: OnLevelModel[Any],
    frequency_forest: OnLevelModel[Any],
    frequency_boosting: OnLevelModel[Any],
    geography: pd.DataFrame | None = None,
) -> Result:
    """Each test row's expected claims by the GLM, the GAM, the tree, the forest and boosting."""
    rows = with_coordinates(test_policies, geography)
    fits = (frequency_glm, frequency_gam, frequency_tree, frequency_forest, frequency_boosting)
    expected = {name: fit.expected(rows) for name, fit in zip(MODELS, fits, strict=True)}
    table = rows[["id"]].assign(**expected).join(rows[["year", "exposure", "claim_count"]])
    bad = {name: int((~(np.isfinite(x) & (x > 0))).sum()) for name, x in expected.items()}
    wrong = ", ".join(f"{count:,} from {name}" for name, count in bad.items() if count)
    remedy = "Look for extreme values of the factors in the test rows."
    message = f"Unusable predictions: {wrong}. {remedy}" if wrong else f"{len(rows):,} rows rated."
    return Result(
        table,
        tables={"frequency_predictions": table},
        figures={f"expected claims, {name}": float(x.sum()) for name, x in expected.items()},
        verdicts=[POSITIVE(not wrong, message)],
    )


def comparison_verdicts(comparison: Comparison) -> list[Verdict]:
    summary = comparison.summary.set_index("model")
    constant, models = summary.loc["constant", "deviance"], summary.drop(index="constant")
    worse = models.loc[models["deviance"] > constant * (1 + 1e-6), "deviance"]
    named = ", ".join(f"{name} ({deviance:.6g})" for name, deviance in worse.items())
    beat = f"A constant has deviance {constant:.6g}"
    off = (models["ratio_lower"] > 1 + _TOLERANCE) | (models["ratio_upper"] < 1 - _TOLERANCE)
    ratios = ", ".join(f"{k} {v:.3f}" for k, v in models["actual_over_expected"].items())
    cause = " Look for a trend, or for claims of the test rows that are not yet reported."
    return [
        BEAT_CONSTANT(
            not named,
            f"{beat}, lower than {named}. The data may be too thin for these models."
            if named
            else f"{beat}, and the worst model {models['deviance'].max():.6g}.",
        ),
        CALIBRATED(not off.any(), f"Actual over expected: {ratios}.{cause if off.any() else ''}"),
    ]


@step(stage="frequency", scope=Scope.TEST, checks=[BEAT_CONSTANT, CALIBRATED])
def frequency_comparison(
    run: Run,
    test_policies: pd.DataFrame,
    frequency_predictions: pd.DataFrame,
    frequency_training: Training,
) -> Result:
    """Deviance with paired intervals, Gini, lift, double lift and calibration on the test rows."""
    rows, years = frequency_training.rows, frequency_training.years
    frequency = rows["claim_count"].sum() / on_level_exposure(rows, years).sum()
    constant = frequency * on_level_exposure(test_policies, years)
    comparison = compare(
        frequency_predictions[list(MODELS)].assign(constant=constant),
        test_policies["claim_count"],
        exposure=test_policies["exposure"],
        policy=test_policies["policy"],
    )
    deviance = comparison.summary.set_index("model")["deviance"].drop("constant")
    return Result(
        comparison,
        tables={
            "frequency_comparison": comparison.summary,
            "frequency_differences": comparison.differences,
            "frequency_lift": comparison.lift,
            "frequency_double_lift": comparison.double_lift,
        },
        figures={f"deviance, {name}": value for name, value in deviance.items()},
        chart=charts.difference_chart(comparison),
        verdicts=comparison_verdicts(comparison),
        headline="Test deviance: " + ", ".join(f"{k} {v:.5g}" for k, v in deviance.items()),
    )


def _line(run: Run, missing: MissingInteractions) -> str:
    factors = run.study.factors
    names = {factor_column(name): name for name in factors.names}
    return study_line([*factors.resolve().interactions, *missing.recommended], names)


@step(stage="frequency", scope=Scope.TEST, reads=["factors"])
def frequency_gap(
    run: Run,
    test_policies: pd.DataFrame,
    frequency_predictions: pd.DataFrame,
    frequency_interactions: MissingInteractions,
) -> Result:
    """How much of the gap between the GLM and boosting the missing interactions close."""
    table = gap_closed(frequency_interactions, test_policies, frequency_predictions)
    line = _line(run, frequency_interactions) if frequency_interactions.recommended else ""
    return Result(
        Advice(table, line),
        tables={"frequency_interactions": table},
        figures={"add to [factors]": line or "nothing"},
        headline=f"The GLM would gain from [factors] {line}" if line else "",
    )
