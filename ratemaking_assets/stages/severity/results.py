"""What the severity models predict, and how they did on the test rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.locations import with_coordinates
from ratemaking_assets.pipeline.step import Check, Result, Run, Scope, Verdict, step
from ratemaking_assets.severity.comparison import MODELS, Comparison, SeverityModels, compare
from ratemaking_assets.severity.forest import SeverityForest
from ratemaking_assets.severity.profiles import predict_profiles
from ratemaking_assets.severity.regression import BandedGLM
from ratemaking_assets.stages.severity import charts
from ratemaking_assets.stages.severity.steps import SeverityData

TOLERANCE = 0.05
BALANCED = Check(
    "severity_models_balanced",
    "Every severity model is within 5% of the training claims' total.",
    error=False,
)
Forests = Mapping[str, SeverityForest]


def _models(data: SeverityData, glm: BandedGLM, forests: Forests) -> SeverityModels:
    return SeverityModels(glm.source, glm, forests["forest"], forests["forest_log"], data.inflation)


def balance(comparison: Comparison) -> Verdict:
    errors = comparison.scores("train").loc[list(MODELS), "re"]
    missed = errors[~(errors.abs() <= TOLERANCE)]
    if missed.empty:
        return BALANCED(True, f"The largest miss is {errors.abs().max():.1%}.")
    listed = ", ".join(f"{name} by {-error:+.1%}" for name, error in missed.items())
    remedy = "Look for very large claims, and do not price from these models as they are."
    return BALANCED(False, f"The training total is missed: {listed}. {remedy}")


@step(stage="severity", scope=Scope.TEST, checks=[BALANCED])
def severity_predictions(
    run: Run,
    severity_data: SeverityData | None,
    severity_banded_glm: BandedGLM | None,
    severity_forests: Forests | None,
    test_claims: pd.DataFrame,
    geography: pd.DataFrame | None = None,
) -> Result:
    """Each model's mean severity for the test rows, and RE, RMSE, MAE, ABC, ICC and deviance."""
    if severity_data is None or severity_banded_glm is None or severity_forests is None:
        blank = test_claims.drop_duplicates("record")[["id"]].assign(
            **dict.fromkeys(MODELS, np.nan)
        )
        verdict = BALANCED(False, "There are too few training claims to fit a model on.")
        return Result(None, tables={"severity_predictions": blank}, verdicts=[verdict])
    models = _models(severity_data, severity_banded_glm, severity_forests)
    comparison = compare(models, severity_data.claims, with_coordinates(test_claims, geography))
    deviance = comparison.scores("test")["gamma_deviance"]
    warnings = [] if len(deviance) else ["No test row has an amount to judge severity models on."]
    tested = len(comparison.predictions)
    if beyond := int((comparison.predictions["beyond_training"] != "").sum()):
        warnings.append(
            f"{beyond:,} of {tested:,} test rows lie beyond the severity GAM's "
            "training data and take its nearest or average effect: see severity_predictions.csv."
        )
    headline = ""
    if len(deviance):
        best = deviance.drop("constant").idxmin()
        headline = (
            f"{best} has the lowest test gamma deviance, {deviance[best]:.4f}, "
            f"against {deviance['constant']:.4f} for a constant"
        )
    return Result(
        comparison,
        tables={
            "severity_predictions": comparison.predictions,
            "severity_measures": comparison.measures,
            "severity_smearing": comparison.smearing,
        },
        figures={f"test gamma deviance, {name}": float(x) for name, x in deviance.items()},
        chart=charts.gain_chart(comparison) if len(deviance) else None,
        verdicts=[balance(comparison)],
        headline=headline,
        warnings=warnings,
    )


@step(
    stage="severity",
    scope=Scope.TEST,
    reads=["factors", "severity.profiles", "severity.along", "severity.bootstrap_samples"],
)
def severity_profiles(
    run: Run,
    severity_data: SeverityData | None,
    severity_banded_glm: BandedGLM | None,
    severity_forests: Forests | None,
    geography: pd.DataFrame | None = None,
) -> Result:
    """Predictions for chosen risks along a factor, with bootstrap intervals, and across the map."""
    if severity_data is None or severity_banded_glm is None or severity_forests is None:
        return Result(None)
    settings = run.study.severity
    listed = run.study.factors.names
    profiles = predict_profiles(
        _models(severity_data, severity_banded_glm, severity_forests),
        severity_data.real,
        profiles={
            profile: {factor_column(n) if n in listed else n: value for n, value in given.items()}
            for profile, given in settings.profiles.items()
        },
        along=None if settings.along is None else [factor_column(n) for n in settings.along],
        areas=geography,
        samples=settings.bootstrap_samples,
        trees=50 if run.study.effort == "thorough" else 4,
        seed=run.study.seed,
    )
    return Result(
        profiles,
        tables={"severity_profiles": profiles.curves, "severity_map": profiles.by_area},
        chart=charts.profile_chart(profiles, most=2) if len(profiles.curves) else None,
    )
