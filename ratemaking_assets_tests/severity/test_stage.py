import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from ratemaking_assets.columns import Factors
from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.report.blocks import Chart, Heading
from ratemaking_assets.severity.comparison import MODELS
from ratemaking_assets.severity.tuning import ForestGrid, tune_forest
from ratemaking_assets.stages.severity import charts as severity_charts
from ratemaking_assets.stages.severity.steps import forest_grid


def predictions(results):
    return results["severity_predictions"].tables["severity_predictions"]


def test_predictions_are_near_the_truth_and_flag_what_was_clamped(run_stage, draw_claims):
    test = draw_claims(500, 1)
    test.loc[0, "age"] = 120
    results = run_stage(draw_claims(4000), test, node_sizes=[200])
    table = predictions(results)
    assert table["id"].tolist() == test["id"].tolist()
    for name in MODELS:
        assert np.abs(table[name] / test["truth"] - 1).mean() < 0.12
    assert table["beyond_training"].tolist() == ["age"] + [""] * 499
    assert results["severity_predictions"].warnings[0].startswith("1 of 500 test rows")
    assert results["severity_predictions"].verdicts[0].passed
    assert results["severity_gam"].headline == "the GAM keeps cover, age"
    measures = results["severity_predictions"].tables["severity_measures"]
    row = measures.query("sample == 'test' and scale == 'amount' and model == 'gam'").iloc[0]
    assert row["mae"] == pytest.approx((test["claim_amount"] - table["gam"]).abs().mean())
    assert set(measures.query("scale == 'log'")["sample"]) == {"train", "test"}


def test_the_check_warns_when_a_model_misses_the_training_total(run_stage, draw_claims):
    train = draw_claims(1000)
    train.loc[train["age"].idxmax(), "claim_amount"] = 3e6
    (verdict,) = run_stage(train, draw_claims(20, 1), along=[])["severity_predictions"].verdicts
    assert (verdict.passed, verdict.error) == (False, False)
    assert "gam by +" in verdict.message


def test_test_amounts_change_no_prediction(run_stage, draw_claims):
    train, test = draw_claims(400), draw_claims(50, 1)
    one, other = (run_stage(train, rows) for rows in (test, test.assign(claim_amount=1.0)))
    pd.testing.assert_frame_equal(predictions(one)[list(MODELS)], predictions(other)[list(MODELS)])
    curves = (results["severity_profiles"].value.curves for results in (one, other))
    pd.testing.assert_frame_equal(*curves)


def test_inflation_is_pointed_out_and_once_given_carried_forward(run_stage, draw_claims):
    train = draw_claims(3000, sd=0.3, inflation=0.1)
    test = draw_claims(300, 1, sd=0.3).assign(year=2025)
    (warning,) = run_stage(train, test, along=[])["severity_gam"].warnings
    assert float(warning.split("+")[1].split("%")[0]) == pytest.approx(10, abs=1.5)
    results = run_stage(train, test, along=[], inflation=0.1)
    assert not results["severity_gam"].warnings
    for name in MODELS:
        assert predictions(results)[name].sum() / test["truth"].sum() == pytest.approx(
            1.1, abs=0.03
        )


def test_the_claims_of_one_policy_row_are_one_row_of_predictions(run_stage, draw_claims):
    test = draw_claims(2, 1).iloc[[0, 0, 1]].assign(claim_amount=[100.0, 300, 50])
    table = predictions(run_stage(draw_claims(100), test, along=[]))
    assert table[["id", "claims", "actual"]].to_numpy().tolist() == [["P0", 2, 200], ["P1", 1, 50]]


def test_profiles_take_their_values_from_the_study(run_stage, draw_claims):
    profiles = {"young": {"age": 19}, "old": {"age": 70, "colour": "red"}}
    results = run_stage(draw_claims(1500), draw_claims(9), profiles=profiles, along=["cover"])
    table = results["severity_profiles"].tables["severity_profiles"]
    assert ((table["lower"] < table["prediction"]) & (table["prediction"] < table["upper"])).all()
    gam = table[table["model"] == "gam"].set_index(["profile", "value"])["prediction"]
    assert gam["young", "basic"] / gam["old", "basic"] == pytest.approx(np.exp(0.9), rel=0.2)
    assert gam["old", "full"] / gam["old", "basic"] == pytest.approx(np.exp(0.4), rel=0.1)


@pytest.mark.parametrize(
    ("profile", "error", "message"),
    [
        ({"agee": 3}, ValidationError, "Did you mean 'age'"),
        ({"age": "old"}, ValidationError, "Give a number"),
        ({"cover": "ful"}, InputError, "Did you mean 'full'"),
        ({"area": "1000"}, InputError, "no area has coordinates"),
    ],
)
def test_a_wrong_profile_is_refused(run_stage, draw_claims, profile, error, message):
    with pytest.raises(error, match=message):
        run_stage(draw_claims(30), draw_claims(5), profiles={"p": profile})


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.head(10),
        lambda rows: rows.assign(claim_amount=500.0),
        lambda rows: rows.assign(policy=1),
        lambda rows: rows.assign(age=np.nan, cover=None),
        lambda rows: rows.assign(age=rows["age"].mask(rows["noise"] < 0.3)),
        lambda rows: rows.assign(latitude=50.0, longitude=rows["noise"].mask(rows["age"] < 30)),
    ],
    ids=["ten claims", "one amount", "one policy", "empty factors", "missing ages", "odd places"],
)
def test_thin_data_still_gives_predictions(run_stage, draw_claims, change):
    train = change(draw_claims(300))
    table = predictions(run_stage(train, change(draw_claims(40, 1)), select=False, along=["age"]))
    ratio = table[list(MODELS)].median() / train["claim_amount"].mean()
    assert ratio.between(0.3, 3).all()


def test_without_factors_or_test_claims_there_is_still_a_chapter(run_stage, draw_claims):
    train = draw_claims(200)
    results = run_stage(train, train.head(0), factors=Factors())
    assert predictions(results).empty
    assert results["severity_predictions"].value.scores("train")["re"].abs().max() < 0.01
    assert not results["section"]().findings


def test_too_few_claims_give_a_warning_and_no_numbers(run_stage, draw_claims):
    results = run_stage(draw_claims(3), draw_claims(4))
    assert "3 training rows" in results["severity_data"].warnings[0]
    assert predictions(results)[list(MODELS)].isna().all(axis=None)
    assert results["section"]().blocks[0].warning


def test_thorough_effort_runs_the_papers_grid(make_run):
    grid = forest_grid(make_run(effort="thorough"), 50_000)
    assert (len(grid.m), list(grid.trees), grid.draws) == (14, [500, 1000, 1500, 2000], None)
    assert forest_grid(make_run(effort="thorough", severity={"trees": [7]}), 100).trees == [7]


def test_the_tuning_chart_draws_the_limit_that_was_applied(draw_claims, factors, monkeypatch):
    monkeypatch.setattr(severity_charts, "png", lambda figure: figure)
    tuning = tune_forest(draw_claims(400), factors, grid=ForestGrid(grown=3), paired=True)
    ax = severity_charts.tuning_chart({"forest": tuning}, with_trees=False).axes[0]
    (line,) = (line for line in ax.lines if line.get_color() == severity_charts.GREY)
    assert line.get_ydata()[0] == tuning.table.query("chosen")["limit"].item()


def test_the_chapter_maps_a_spatial_effect(run_stage):
    book = simulate(areas=40, regions=4, years=2, policies=20_000, territory_strength=6)
    train, test = (book.claims[book.claims["year"] == year] for year in (2024, 2025))
    profiles = {"here": {"area": book.areas["area"].iloc[0]}}
    results = run_stage(train, test, geography=book.areas, factors=book.factors, profiles=profiles)
    by_area = results["severity_profiles"].tables["severity_map"]
    assert np.corrcoef(by_area["gam"], book.truth["severity_relativity"])[0, 1] > 0.5
    section = results["section"]()
    assert sum(isinstance(block, Heading) for block in section.blocks) == 6
    captions = " ".join(block.caption for block in section.blocks if isinstance(block, Chart))
    assert "natural breaks" in captions
    assert "“here” in each area" in captions
    assert [len(layer.values) for layer in section.layers] == [40, 40]
