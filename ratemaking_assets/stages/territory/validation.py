"""Territory on the test rows, and Anderson's exhibits."""

import pandas as pd

from ratemaking_assets.glm import Standardised
from ratemaking_assets.pipeline.step import Check, Result, Run, Scope, Verdict, keys, step
from ratemaking_assets.stages.territory import charts
from ratemaking_assets.stages.territory import settings as configured
from ratemaking_assets.stages.territory.steps import SMOOTHING_KEYS
from ratemaking_assets.territory.diagnostics import diagnose
from ratemaking_assets.territory.neighbours import Graph
from ratemaking_assets.territory.refitting import Refitted
from ratemaking_assets.territory.smoothing import Smoothed
from ratemaking_assets.territory.validation import BASELINE, evaluate
from ratemaking_assets.territory.zones import Zones

BEATS = Check(
    "zones_beat_no_territory",
    "On the test rows, the zones have a lower deviance than the GLM without territory.",
    error=False,
    needs="zones",
)
_MANY_AREAS = 10_000  # above this, only effort = "thorough" fits the kernels that are not in use


@step(stage="territory", scope=Scope.TEST, checks=(BEATS,))
def evaluation(
    run: Run,
    test_policies: pd.DataFrame,
    standardising_glm: Standardised,
    zones: Zones | None = None,
    territory_glm: Refitted | None = None,
) -> Result:
    """Deviance, Gini and lift on the test rows, with and without territory."""
    tested = evaluate(test_policies, standardising_glm, zones=zones, refitted=territory_glm)
    if not tested.rows:
        blind = BEATS(False, "The test rows have no amounts to judge by.")
        return Result(tested, verdicts=[blind] if zones else [])
    summary = tested.summary.set_index("model")
    scores = summary[["deviance", "gini"]].stack().dropna()
    tables = {"evaluation": tested.summary, "lift": tested.lift, "zones_on_test": tested.by_zone}
    shown = summary["deviance"].filter([BASELINE, "zones"])
    return Result(
        tested,
        tables={name: table for name, table in tables.items() if table is not None},
        figures={f"{measure}, {model}": value for (model, measure), value in scores.items()},
        chart=charts.lift(tested),
        verdicts=[_beats(summary)] if zones else [],
        headline="As indicated, test deviance "
        + ", ".join(f"{v:.6g} with {k}" for k, v in shown.items()),
    )


def _beats(summary: pd.DataFrame) -> Verdict:
    row = summary.loc["zones"]
    figures = (
        f"Deviance is {row['deviance']:.6g} with zones and "
        f"{summary.loc[BASELINE, 'deviance']:.6g} without "
        f"(95% interval of the difference: {row['lower']:.2g} to {row['upper']:.2g})."
    )
    if row["difference"] < -1e-9 * row["deviance"]:
        return BEATS(True, figures)
    return BEATS(False, f"{figures} The data may not support rating by territory.")


@step(
    stage="report",
    scope=Scope.STUDY,
    reads=keys("territory", *SMOOTHING_KEYS),
    final_only=("smoothed_residuals",),
)
def territory_diagnostics(
    run: Run, smoothed_residuals: Smoothed, geography: pd.DataFrame, area_neighbours: Graph
) -> Result:
    """Anderson's exhibits: kernels, radius, credibility, influence, density and fresh zones."""
    settings, residuals = run.study.territory, smoothed_residuals.residuals
    density = configured.densities(settings, geography, residuals, area_neighbours.matrix)
    described = configured.describe(geography, density)
    implied = [name for name in ("latitude", "longitude", "area_km2") if name in described]
    diagnostics = diagnose(
        geography,
        smoothed_residuals,
        configured.anderson(settings, described, residuals),
        density=density["density_adjoining"],
        factors=described.drop(columns=[n for n in implied if n not in settings.geodemographics]),
        compared=list(dict.fromkeys(settings.geodemographics)),
        all_kernels=len(geography) <= _MANY_AREAS or run.study.effort == "thorough",
    )
    tables = {f"territory_{name}": table for name, table in vars(diagnostics).items()}
    tables["urban_density"] = pd.concat([geography["area"], density], axis=1)
    return Result(diagnostics, tables=tables, figures={"kernels": len(diagnostics.kernels)})
