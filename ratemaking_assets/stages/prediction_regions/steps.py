"""Prediction regions and intervals: on each test split, and for next year."""

from typing import Any

import pandas as pd

from ratemaking_assets.pipeline.step import FINAL, Check, Result, Run, Scope, Verdict, step
from ratemaking_assets.prediction_regions import CompoundModel, Zoning
from ratemaking_assets.prediction_regions.scoring import shortfalls
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.prediction_regions.charts import limits_chart, zones_chart
from ratemaking_assets.stages.prediction_regions.comparison import (
    NAMES,
    Comparison,
    Fitted,
    compare,
    fit_methods,
    forecast,
)

STAGE = "prediction_regions"
COVERS = Check(
    "coverage_reaches_level",
    "The leading method's intervals and regions cover no significantly smaller share of the test "
    "outcomes than their level.",
    error=False,
)


def _zoning(zones: Any) -> Zoning | None:
    if zones is None:
        return None
    return Zoning(zones.areas[["area", "zone"]], zones.zones, zones.target, zones.labels)


def _shortfall(line: Any, level: float) -> str:
    return (
        f"{NAMES[line.method]}: intervals hold {line.interval_coverage:.1%} and regions "
        f"{line.region_coverage:.1%} of {line.count:,} test {line.unit}s, against {level * 100:g}%."
    )


def _verdict(comparison: Comparison) -> tuple[Verdict, list[str]]:
    """The check on the leading method, and a warning for each other one that falls short."""
    if comparison.coverage.empty:
        return COVERS(False, "No method could be fitted. Supply more data."), []
    best = next(comparison.coverage.itertuples())
    short = list(shortfalls(comparison.coverage).itertuples())
    failed = [_shortfall(line, comparison.level) for line in short if line.method == best.method]
    warnings = [
        f"{_shortfall(line, comparison.level)} Do not rely on them at that level."
        for line in short
        if line.method != best.method
    ]
    if not failed:
        return COVERS(True, _shortfall(best, comparison.level)), warnings
    remedy = (
        "Look for a missing factor, heavy-tailed claims or a change between years "
        "(prediction_regions.year_volatility)."
        if best.method == "compound"
        else 'Put "compound" first in prediction_regions.methods.'
    )
    return COVERS(False, " ".join([*failed, remedy])), warnings


@step(stage=STAGE, scope=Scope.TEST, reads=["factors", STAGE], needs=[needs.AMOUNTS, needs.COUNTS])
def prediction_models(run: Run, training_policies: pd.DataFrame, zones: Any = None) -> Result:
    """Rating cells, and the compound and power-normal models of claim rate and claim size."""
    factors, settings = run.study.factors.resolve(), run.study.prediction_regions
    fitted = fit_methods(training_policies, factors, settings, zoning=_zoning(zones))
    figures: dict[str, float | int | str] = {
        "cell factors": ", ".join(fitted.cells.factors.names) or "none",
        "methods": ", ".join(fitted.models) or "none",
    }
    if isinstance(compound := fitted.models.get("compound"), CompoundModel):
        figures |= {"negative binomial theta": compound.theta_, "gamma shape": compound.shape_}
    return Result(fitted, figures=figures, warnings=fitted.warnings)


@step(stage=STAGE, scope=Scope.TEST, checks=[COVERS])
def prediction_intervals(
    run: Run, prediction_models: Fitted, test_policies: pd.DataFrame
) -> Result:
    """Intervals for each test row's payment per unit of exposure, and how often they hold."""
    intervals, comparison = compare(prediction_models, test_policies)
    tables = {
        "prediction_intervals": intervals,
        "prediction_cells": comparison.cell_table(),
        "prediction_coverage": comparison.coverage,
        "prediction_outlines": comparison.outlines,
    }
    if comparison.zones is not None:
        tables["zone_payments"] = comparison.zones
    verdict, warnings = _verdict(comparison)
    if comparison.coverage.empty:
        return Result(comparison, tables=tables, verdicts=[verdict])
    best = comparison.coverage.iloc[0]
    names = ("interval_coverage", "region_coverage", "mean_length", "interval_score")
    return Result(
        comparison,
        tables=tables,
        figures={name.replace("_", " "): float(best[name]) for name in names},
        chart=limits_chart(comparison, [best["method"]]),
        verdicts=[verdict],
        headline=f"{comparison.level * 100:g}% {best['method']} intervals hold "
        f"{best['interval_coverage']:.1%} of {best['count']:,} test cells",
        warnings=[*comparison.warnings, *warnings],
    )


@step(
    stage=STAGE,
    scope=Scope.STUDY,
    reads=["factors", *(f"{STAGE}.{key}" for key in ("level", "zone_factor", "year_volatility"))],
    needs=[needs.AMOUNTS, needs.COUNTS],
    final_only=["rating_policies", "zones"],
)
def next_year_payments(run: Run, rating_policies: pd.DataFrame, zones: Any = None) -> Result:
    """Intervals by zone for what the latest year's portfolio would cost in the year after."""
    factors, settings = run.study.factors.resolve(), run.study.prediction_regions
    payments = forecast(rating_policies, factors, settings, zoning=_zoning(zones))
    name = f"{FINAL}/zone_payments"
    if payments.zones is None:
        empty = pd.DataFrame(columns=["zone", "expected", "lower", "upper"])
        return Result(payments, tables={name: empty}, warnings=payments.warnings)
    total = payments.zones.iloc[-1]
    return Result(
        payments,
        tables={name: payments.zones},
        figures={key: float(total[key]) for key in ("expected", "lower", "upper")},
        chart=zones_chart(payments.zones) if len(payments.zones) > 1 else None,
        headline=f"payments {payments.when}: {total['expected']:,.0f} "
        f"({total['lower']:,.0f} to {total['upper']:,.0f})",
        warnings=payments.warnings,
    )
