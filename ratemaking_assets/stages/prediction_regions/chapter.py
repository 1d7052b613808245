"""The report's chapter on prediction regions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.prediction_regions.scoring import ALL, SIGNIFICANCE
from ratemaking_assets.report.blocks import Block, Chart, Heading, Section, Table, Text
from ratemaking_assets.report.cells import counted
from ratemaking_assets.report.labels import labeller
from ratemaking_assets.stages.prediction_regions import charts
from ratemaking_assets.stages.prediction_regions.comparison import (
    CELL,
    NAMES,
    Comparison,
    Forecast,
)

_METHOD = (
    "The compound method takes claim counts from a negative binomial GLM and sizes from a gamma "
    "GLM, and inverts the distribution of their total, allowing for the error in the coefficients. "
    'The power-normal methods follow Pan, Soo and Pooi, "Prediction region for average claim '
    'occurrence rate and average claim size in motor insurance": one fit to all cells with claims, '
    "or a local fit to the nearest ones."
)
_LIMITS = (
    "The compound method takes counts and sizes as independent and sizes as gamma, so it "
    "understates the chance of a very large claim.",
    "The power-normal methods ignore exposure and claim-free cells, and must not be used to price.",
    "The intervals for next year assume an unchanged portfolio and project no trend of their own.",
)
_HEADERS = {
    "split": "Split",
    "method": "Method",
    "subset": "Judged on",
    "count": "Number",
    "interval_coverage": "In interval",
    "region_coverage": "In region",
    "mean_length": "Mean length",
    "interval_score": "Interval score",
}
_ZONE_HEADERS = {
    "zone": "Zone",
    "exposure": "Exposure",
    "expected_claims": "Paid claims",
    "expected": "Expected payments",
    "lower": "Lower",
    "upper": "Upper",
}


@step(stage="report", scope=Scope.STUDY, reads=["factors.labels"])
def prediction_regions_section(
    run: Run, prediction_intervals: Mapping[str, Comparison], next_year_payments: Forecast
) -> Result:
    """The report's chapter on prediction regions."""
    label = labeller(run.study.factors.labels)
    splits = {
        split: replace(own, profiles=own.profiles.rename(columns=label))
        for split, own in prediction_intervals.items()
    }
    return Result(section(splits, next_year_payments))


def section(splits: Mapping[str, Comparison], forecast: Forecast) -> Section:
    """Coverage on every test split, the last one in detail, and next year's payments."""
    judged = {
        name: comparison for name, comparison in splits.items() if not comparison.coverage.empty
    }
    level = f"{forecast.level * 100:g}%"
    blocks: list[Block] = []
    findings = []
    if judged:
        split, comparison = list(judged.items())[-1]
        best = comparison.coverage.iloc[0]
        findings.append(
            f"The {level} intervals of the {NAMES[best['method']].lower()} method held the "
            f"payments of {best['interval_coverage']:.0%} of {counted(best['count'], 'test cell')}."
        )
        blocks += [
            _introduction(comparison, level),
            _overall(judged),
            *_detail(split, comparison, level),
        ]
    else:
        blocks.append(Text("There are too few claims to fit any of the methods.", warning=True))
    if forecast.zones is not None:
        total = forecast.zones.iloc[-1]
        findings.append(
            f"An unchanged portfolio should cost between {total['lower']:,.0f} and "
            f"{total['upper']:,.0f} {forecast.when} ({level} interval)."
        )
        blocks += _next_year(forecast, forecast.zones, level)
    return Section("Prediction regions", 80, blocks, findings, limits=_LIMITS, method=_METHOD)


def _introduction(comparison: Comparison, level: str) -> Text:
    names = ", ".join(comparison.profiles.columns)
    if comparison.rows_are_cells:
        cells = "Each row of the data is a rating cell."
    elif names:
        cells = f"Rows are grouped into rating cells by {names}."
    else:
        cells = "All rows of a year make one rating cell."
    return Text(
        f"A region shows where a cell's claim rate and average claim size should fall together, "
        f"{level} of the time. An interval does the same for their product, the payment per year "
        f"of exposure. {cells} The interval score is the length plus a penalty for each miss: "
        "lower is better."
    )


def _coverage_table(caption: str, table: pd.DataFrame) -> Table:
    short = table[["interval_p", "region_p"]].min(axis=1) < SIGNIFICANCE
    units = np.where(table["unit"] == CELL, "Cells", "Single rows")
    subset = (", " + table["subset"]).where(table["subset"] != ALL, "")
    shown = table.assign(method=table["method"].map(NAMES), subset=units + subset)
    shown = shown[[name for name in _HEADERS if name in shown]].rename(columns=_HEADERS)
    formats = {"In interval": ".1%", "In region": ".1%"}
    note = " Marked lines are significantly under the level." if short.any() else ""
    return Table(caption + note, shown, formats, flagged=short.tolist())


def _overall(splits: Mapping[str, Comparison]) -> Table:
    table = pd.concat(
        [comparison.coverage.assign(split=name) for name, comparison in splits.items()]
    )
    table = table[table["subset"] == ALL].reset_index(drop=True)
    caption = "Test outcomes inside their interval and region."
    if (table["unit"] != CELL).any():
        caption += (
            " Most single rows have no claim, so their intervals start at zero and hold more."
        )
    return _coverage_table(caption, table)


def _detail(split: str, comparison: Comparison, level: str) -> list[Block]:
    blocks: list[Block] = []
    if not comparison.outlines.empty:
        caption = f"{level} regions of test cells with claims, from small to large ({split})."
        blocks.append(Chart(caption, charts.regions_chart(comparison)))
    caption = f"{level} intervals of up to {charts.CELLS_DRAWN} test cells ({split})."
    blocks.append(
        Chart(caption, charts.limits_chart(comparison, comparison.cells["method"].unique()))
    )
    scores = comparison.coverage[comparison.coverage["subset"] == ALL]["interval_score"]
    if scores.duplicated().any():
        text = "The two power-normal methods agree, as the nearest cells are all that there are."
        blocks.append(Text(text))
    if chart := charts.coverage_chart(comparison):
        table = comparison.coverage
        bands = table[(table["unit"] == CELL) & table["subset"].str.startswith("exposure")]
        blocks += [
            Heading("Coverage by exposure"),
            Chart(f"Coverage of test cells by band of exposure ({split}).", chart),
            _coverage_table(f"Coverage by band of exposure, in years ({split}).", bands),
        ]
    if comparison.zones is not None and len(comparison.zones) > 1:
        zones = comparison.zones.iloc[:-1]
        inside = zones["observed"].between(zones["lower"], zones["upper"]).sum()
        caption = (
            f"The test rows' payments lie inside the {level} interval in {inside} of "
            f"{counted(len(zones), 'zone')} ({split})."
        )
        blocks += [
            Heading("Test payments by zone"),
            Chart(caption, charts.zones_chart(comparison.zones)),
        ]
    return blocks


def _next_year(forecast: Forecast, zones: pd.DataFrame, level: str) -> list[Block]:
    rate, size = forecast.year_step.rate**0.5, forecast.year_step.size**0.5
    text = (
        f"What the latest portfolio would cost {forecast.when}, by the compound "
        "method on all of the data. Its models are not the tariff's, so the expected payments "
        "differ from what is charged. The limits allow for chance, for error in the fitted rates, "
        f"and for a change between years with a standard deviation of {rate:.1%} in claim rate and "
        f"{size:.1%} in claim size. The zones' limits do not add up to the portfolio's."
    )
    table = zones[list(_ZONE_HEADERS)].rename(columns=_ZONE_HEADERS)
    formats = dict.fromkeys(table.columns[1:], ",.0f")
    return [
        Heading(f"Payments {forecast.when}"),
        Text(text),
        Table(f"Payments {forecast.when}, with {level} limits.", table, formats),
    ]
