import pickle
import shutil
from importlib import resources
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pydantic
import pytest

from ratemaking_assets.examples import simulate
from ratemaking_assets.inputs import clean, read_inputs
from ratemaking_assets.pipeline.step import Facts
from ratemaking_assets.report.blocks import Chart, Table
from ratemaking_assets.stages.prediction_regions import charts
from ratemaking_assets.stages.prediction_regions import steps as stage
from ratemaking_assets.stages.prediction_regions.chapter import prediction_regions_section
from ratemaking_assets.study import load_study

METHODS = ["compound", "power_normal", "power_normal_local"]
CELL_FACTORS = {"categorical": ["district", "make"], "numeric": ["bonus"]}
COMPOUND = {"methods": ["compound"]}


@pytest.fixture
def judge(make_run, monkeypatch):
    """Runs both steps of a split, without the chart."""
    monkeypatch.setattr(stage, "limits_chart", lambda *_: None)

    def run_split(training, test, *, factors=CELL_FACTORS, zones=None, **settings):
        run = make_run(partition="2025", factors=factors, prediction_regions=settings)
        fitted = stage.prediction_models.compute(run, training, zones)
        stored = pickle.loads(pickle.dumps(fitted.value))
        return fitted, stage.prediction_intervals.compute(run, stored, test)

    return run_split


@pytest.fixture(scope="module")
def years(draw_cells):
    cells = draw_cells()
    return cells[cells["year"] == 2024], cells[cells["year"] == 2025]


def test_rows_that_are_cells_get_their_own_intervals_and_a_chapter(judge, make_run, years):
    training, test = years[0], years[1][::3]
    _, result = judge(training, test, neighbours=60, zone_factor="district")
    table = result.tables["prediction_intervals"]
    assert table.columns[:4].tolist() == ["id", "method", "lower", "upper"]
    assert table["method"].unique().tolist() == METHODS
    for _, rows in table.groupby("method"):
        assert rows["id"].tolist() == test["id"].tolist()
        assert rows["upper"].nunique() == len(test)
    assert (table["applies_to"] == "row").all()
    assert ((table["lower"] >= 0) & (table["lower"] < table["upper"])).all()
    cells = result.tables["prediction_cells"].merge(test, on="id")
    assert (cells["district_x"] == cells["district_y"]).all()
    assert cells["observed"].tolist() == pytest.approx(cells.eval("claim_amount_y / exposure_y"))
    assert result.verdicts[0].passed

    run = make_run(factors=CELL_FACTORS, prediction_regions={"zone_factor": "district"})
    forecast = stage.next_year_payments.compute(run, pd.concat(years))
    assert forecast.tables["final/zone_payments"]["zone"].tolist() == [*"ABCDEF", "(all)"]
    splits = {"2025": pickle.loads(pickle.dumps(result.value))}
    section = prediction_regions_section.compute(run, splits, forecast.value).value
    assert [b.png[1:4] for b in section.blocks if isinstance(b, Chart)] == [b"PNG"] * 4
    assert [len(b.data) for b in section.blocks if isinstance(b, Table)] == [3, 9, 7]
    assert "32 test cells" in section.findings[0]
    assert "in 2026" in section.findings[1]


def test_policies_get_their_own_compound_interval_and_their_cells_other_ones(judge):
    book = simulate(areas=60, regions=4, years=3, policies=15_000)
    rows = book.policies
    training, test = rows[rows["year"] < 2025], rows[rows["year"] == 2025]
    areas = book.truth.assign(zone=np.where(book.truth["relativity"] > 1, 2, 1))
    relativity = areas.groupby("zone", as_index=False)["relativity"].mean()
    limits = relativity.eval("lower = relativity / 1.1").eval("upper = relativity * 1.1")
    zones = SimpleNamespace(areas=areas, zones=limits, target="frequency", labels=())
    factors = {"categorical": ["cover", "use"], "numeric": ["driver_age", "bonus"]}
    _, result = judge(training, test, factors=factors, zones=zones, methods=METHODS[:2])
    table = result.tables["prediction_intervals"]
    own, shared = (table[table["method"] == method] for method in METHODS[:2])
    assert own["id"].tolist() == shared["id"].tolist() == test["id"].tolist()
    assert (set(own["applies_to"]), set(shared["applies_to"])) == ({"row"}, {"cell"})
    observed = (test["claim_amount"] / test["exposure"]).to_numpy()
    assert ((own["lower"] <= observed) & (observed <= own["upper"])).mean() > 0.96
    cells = result.tables["prediction_cells"].query("method == 'power_normal'").set_index("cell")
    assert shared["upper"].tolist() == cells.loc[shared["cell"], "upper"].tolist()
    paid = test["claim_amount"].groupby(shared["cell"].to_numpy()).sum()
    assert cells["claim_amount"].tolist() == pytest.approx(paid.tolist())
    assert result.tables["zone_payments"]["zone"].tolist() == ["1", "2", "(all)"]
    assert result.verdicts[0].passed


def test_the_check_fails_when_the_test_year_is_dearer_and_no_limit_moves(judge, years):
    training, test = years
    _, usual = judge(training, test, **COMPOUND)
    _, dear = judge(training, test.assign(claim_amount=2 * test["claim_amount"]), **COMPOUND)
    assert usual.verdicts[0].passed
    assert (dear.verdicts[0].passed, dear.verdicts[0].error) == (False, False)
    assert "year_volatility" in dear.verdicts[0].message
    name = "prediction_intervals"
    pd.testing.assert_frame_equal(usual.tables[name], dear.tables[name])


def test_another_method_that_falls_short_warns_and_fails_the_check_if_it_leads(
    judge, draw_cells, years
):
    small = draw_cells(seed=1, years=[2025], exposure=15)[:30]
    _, result = judge(years[0], small, methods=METHODS[:2])
    assert result.verdicts[0].passed
    assert result.warnings[0].startswith("Power-normal: intervals hold")
    assert not judge(years[0], small, methods=METHODS[1::-1])[1].verdicts[0].passed


def test_the_level_sets_the_coverage(judge, years):
    _, result = judge(*years, level=0.5, **COMPOUND)
    assert result.figures["interval coverage"] == pytest.approx(0.5, abs=0.15)


def test_a_few_areas_act_as_a_factor_and_as_zones(judge, years):
    training, test = (rows.rename(columns={"district": "area"}) for rows in years)
    factors = {"categorical": ["make"], "numeric": ["bonus"]}
    found = judge(training, test, factors=factors, **COMPOUND)[1].tables
    expected = judge(*years, zone_factor="district", **COMPOUND)[1].tables
    pd.testing.assert_frame_equal(found["zone_payments"], expected["zone_payments"], rtol=1e-4)


def test_an_unseen_level_is_rated_with_a_warning(judge, years):
    _, result = judge(years[0], years[1][:4].assign(make=["new", "x", "x", None]))
    assert "1 test rows have a level that training did not see" in result.warnings[0]
    assert np.isfinite(result.tables["prediction_intervals"]["upper"]).sum() == 12


def test_without_factors_the_compound_method_still_runs(judge, years):
    training, test = (rows.assign(exposure=1.0) for rows in years)
    fitted, result = judge(training, test, factors={})
    assert [w.split(": no intervals, as ")[0] for w in fitted.warnings] == [
        "Power-normal",
        "Power-normal, local",
    ]
    assert len(result.tables["prediction_intervals"]) == len(test)
    assert len(result.tables["prediction_cells"]) == 1
    assert charts.regions_chart(result.value).startswith(b"\x89PNG")


def test_too_few_claims_leave_empty_tables_and_reasons(judge, make_run, years):
    fitted, result = judge(years[0][:3], years[1])
    assert len(fitted.warnings) == 3
    assert result.tables["prediction_intervals"].empty
    assert not result.verdicts[0].passed
    forecast = stage.next_year_payments.compute(make_run(), years[0][:3])
    assert forecast.warnings[0].startswith("No forecast")
    section = prediction_regions_section.compute(
        make_run(), {"2025": result.value}, forecast.value
    ).value
    assert [block.warning for block in section.blocks] == [True]


def test_the_forecast_restores_capped_amounts_and_says_what_it_leaves_out(make_run, years):
    run, rows = make_run(factors=CELL_FACTORS), years[1]
    whole = stage.next_year_payments.compute(run, rows)
    assert whole.figures["expected"] == pytest.approx(rows["claim_amount"].sum(), rel=0.03)
    assert "no change between years" in whole.warnings[0]
    half = rows["claim_amount"] / 2
    capped = rows.assign(claim_amount=half, excess_amount=half, costed_claims=rows["claim_count"])
    found = stage.next_year_payments.compute(
        run, capped.assign(claim_count=2 * rows["claim_count"])
    )
    assert found.figures == pytest.approx(whole.figures)
    assert "50.0% of claims are nil or open" in found.warnings[1]


def test_bad_settings_are_explained(judge, make_run, years):
    with pytest.raises(pydantic.ValidationError, match=r"zone_factor.*Did you mean 'district'"):
        judge(*years, zone_factor="distrct")
    with pytest.raises(pydantic.ValidationError, match="listed twice"):
        make_run(prediction_regions={"methods": ["compound", "compound"]})
    assert "no claim amounts" in stage.prediction_models.lack(
        make_run().study, Facts(policies=True)
    )


def test_the_swedish_example_reads_every_cell(public_data, tmp_path, make_run):
    text = resources.files("ratemaking_assets.examples").joinpath("studies/sweden.toml").read_text()
    (tmp_path / "study.toml").write_text(text)
    shutil.copy(public_data / "sweden" / "motorins.csv", tmp_path)
    study = load_study(tmp_path / "study.toml")
    inputs = read_inputs(study)
    rows = clean(inputs.policies, inputs.claims, inputs.areas, study).policies
    assert rows["id"].nunique() == 2182
    sections = study.model_dump(include={"factors", "prediction_regions"})
    table = stage.next_year_payments.compute(make_run(**sections), rows).value.zones
    paid = [*rows.groupby("Zone")["claim_amount"].sum(), rows["claim_amount"].sum()]
    assert ((table["lower"] < paid) & (paid < table["upper"])).all()
