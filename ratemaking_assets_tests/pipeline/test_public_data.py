"""The public examples, from their study files to their tables."""

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.examples.public import fetch_example
from ratemaking_assets.pipeline import run_study
from ratemaking_assets.tariff import load_tariff, score
from ratemaking_assets_tests.stepping import run_files


def verdicts(summary):
    assert summary.ok, summary.failure
    return {v.check: v.passed for outcome in summary.outcomes for v in outcome.verdicts}


def test_belgium_gives_every_polygon_a_zone_and_beats_no_territory(public_data, belgium, tmp_path):
    study = fetch_example("belgium", tmp_path, source=public_data)
    summary = run_study(study, only=["territory", "subregions"])
    assert verdicts(summary)["zones_beat_no_territory"]
    for split in ("holdout", "final"):
        areas, zones, subregions = (
            pd.read_csv(summary.out / split / f"{name}.csv")
            for name in ("areas", "zones", "subregions")
        )
        assert areas["area"].nunique() == len(areas) == len(subregions) == 1146
        assert set(areas["zone"]) == set(zones["zone"])
    assert areas["actual"].sum() == belgium["nclaims"].sum()


BELGIAN_CONTROLS = """
monotone = { bm = "increasing", power = "increasing" }
fixed = { fuel = { gasoline = 1.0, diesel = 1.1 } }
groups = { coverage = { wide = ["TPL+", "TPL++"] } }
"""


@pytest.mark.slow
@pytest.mark.parametrize("credibility", ["true", "false"])
def test_the_controls_hold_in_belgian_scores(public_data, belgium, tmp_path, credibility):
    study = fetch_example("belgium", tmp_path, source=public_data)
    controls = f"[factors]\ncredibility = {credibility}{BELGIAN_CONTROLS}"
    text = study.read_text().replace("[factors]", controls)
    study.write_text(text.replace("[tariff]", "[tariff]\nrounding = 0.01"))
    summary = run_files(study, "tariff")
    assert summary.ok, summary.failure
    tariff = load_tariff(summary.out / "tariff")

    def costs(factor, values):
        quotes = belgium.iloc[[0] * len(values)].assign(**{factor: values})
        return score(tariff, quotes)["expected_cost"].to_numpy()

    for factor in ("bm", "power"):
        rises = np.diff(costs(factor, np.sort(belgium[factor].unique())))
        assert rises.min() >= 0 < rises.max()
    gasoline, diesel = costs("fuel", ["gasoline", "diesel"])
    assert diesel / gasoline == pytest.approx(1.1, rel=1e-12)
    basic, wider, widest = costs("coverage", ["TPL", "TPL+", "TPL++"])
    assert basic != wider == widest


def test_france_2015_has_territory_without_coordinates(public_data, tmp_path):
    study = fetch_example("france-2015", tmp_path, source=public_data)
    summary = run_study(study, only=["territory", "subregions"])
    assert verdicts(summary)["glm_converged"]
    assert verdicts(summary)["zones_beat_no_territory"]
    assert any("area_neighbours" in line and "coordinates" in line for line in summary.left_out)
    assert len(pd.read_csv(summary.out / "2010/subregions.csv")) == 471


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("sweden", "holdout/prediction_intervals.csv"),
        ("wisconsin", "2010/severity_predictions.csv"),
    ],
)
def test_every_stage_that_the_data_supports_runs(public_data, tmp_path, name, table):
    summary = run_study(fetch_example(name, tmp_path, source=public_data))
    assert summary.ok, summary.failure
    assert {table, "report.html"} <= set(summary.files)
