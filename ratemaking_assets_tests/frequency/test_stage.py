"""The stage's steps, called in the order of their inputs."""

import copy
import re
import tomllib
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from ratemaking_assets.columns import Factors
from ratemaking_assets.evaluation import poisson_deviance
from ratemaking_assets.frequency import PoissonTree, compare, nested_cross_validation
from ratemaking_assets.frequency.interactions import missing_interactions
from ratemaking_assets.frequency.on_level import fit_on_level, on_level_glm, year_levels
from ratemaking_assets.glm import GLM, Standardised, standardise
from ratemaking_assets.pipeline.step import Facts, Run, Scope, Step
from ratemaking_assets.report.blocks import Bullets, Chart, Table
from ratemaking_assets.stages.frequency import comparison as tests
from ratemaking_assets.stages.frequency import steps as fits
from ratemaking_assets.stages.frequency.chapter import _next_step, frequency_section
from ratemaking_assets.study import Study
from ratemaking_assets_tests.stepping import run_steps

STEPS = {s.name: s for m in (fits, tests) for s in vars(m).values() if isinstance(s, Step)}
FACTORS = {"categorical": ["cover", "fuel"], "numeric": ["age"], "bands": {"age": [35, 55]}}
QUICK = {"forest_trees": 6, "forest_candidates": 2, "shrinkage": 0.2, "inner_folds": 2}


def run_of(factors=FACTORS, effort="standard", **frequency):
    policies = {"path": "p.csv", "year": "year", "exposure": "exposure", "claim_count": "n"}
    keys = {"factors": factors, "frequency": QUICK | frequency, "effort": effort}
    study = Study.model_validate({"policies": policies, **keys})
    return Run(study, Facts(True, True, True, True, True), "holdout", None, {}.get, tuple, dict)


def stage(run, training, test, **values):
    """The result of every step of one split."""
    glm = standardise(training, run.study.factors.resolve())
    values |= {"training_policies": training, "test_policies": test, "standardising_glm": glm}
    one_split = [name for name, step in STEPS.items() if step.scope is Scope.TEST]
    return run_steps(run, values, *one_split)


def chapter(results, splits=("holdout",), **more):
    step = frequency_section
    inputs = {name: dict.fromkeys(splits, results[name].value) for name in step.required}
    return step.compute(run_of(), **inputs, **more).value


def failed(results):
    return {v.check for result in results.values() for v in result.verdicts if not v.passed}


@pytest.fixture(scope="module")
def planted(draw):
    """Young drivers on diesel and old ones on petrol claim more, and so does the north."""
    areas = pd.DataFrame({"area": ["n", "s"], "latitude": [52.0, 50.0], "longitude": [4.0, 5.0]})
    parts = []
    for seed in (4, 5):
        rows = draw(4000, seed, interaction=0.7)
        rows["area"] = pd.Categorical(np.where(rows["noise"] > 0, "n", "s"))
        north = np.random.default_rng(seed).poisson(rows["true"] * rows["exposure"])
        rows["claim_count"] += north * (rows["area"] == "n")
        parts.append(rows.assign(age=rows["age"].mask(rows.index % 50 == 0)))
    return SimpleNamespace(training=parts[0], test=parts[1], areas=areas)


@pytest.fixture(scope="module")
def results(planted):
    relativity = pd.DataFrame({"area": ["n", "s"], "relativity": [2.0, 1.0]})
    offset = np.log(2) * (planted.training["area"] == "n")
    glm = standardise(planted.training, run_of().study.factors.resolve(), frequency_offset=offset)
    return stage(
        run_of(),
        planted.training,
        planted.test,
        geography=planted.areas,
        zones=SimpleNamespace(areas=relativity),
        territory_glm=SimpleNamespace(frequency=glm.frequency, frequency_share=1.0),
    )


def test_predictions_are_expected_claims_of_the_test_rows_with_territory(results, planted):
    table = results["frequency_predictions"].tables["frequency_predictions"]
    assert list(table.columns[:6]) == ["id", "glm", "gam", "tree", "forest", "gbm"]
    assert table["id"].equals(planted.test["id"])
    by_area = table.groupby(planted.test["area"]).sum(numeric_only=True)
    for model in table.columns[1:6]:
        np.testing.assert_allclose(by_area[model], by_area["claim_count"], rtol=0.15)
    assert not failed(results)


def test_the_chapter_calls_factors_by_their_labels(results, monkeypatch):
    drawn = []

    def note_texts(figure, *_, **__):
        drawn.extend(text.get_text() for text in figure.findobj(Text))
        return b""

    monkeypatch.setattr("ratemaking_assets.report.drawing.png", note_texts)
    monkeypatch.setattr("ratemaking_assets.stages.frequency.charts_tree.png", note_texts)
    run = run_of(FACTORS | {"labels": {"age": "Years lived", "fuel": "Engine"}})
    inputs = {name: {"holdout": results[name].value} for name in frequency_section.required}
    section = frequency_section.compute(run, **inputs).value
    assert {"Years lived", "Engine"} <= set(drawn)
    tables = [block.data.to_string() for block in section.blocks if hasattr(block, "data")]
    assert not re.search(r"\b(age|fuel)\b", " ".join([*drawn, *tables, *section.findings]))
    with pytest.raises(ValueError, match="would both be called 'fuel'"):
        run_of(FACTORS | {"labels": {"age": "fuel"}})


def test_a_planted_interaction_ranks_first_and_closes_the_gap(results, planted):
    strongest = results["frequency_explanation"].value.pairs.iloc[0]
    assert {strongest["first"], strongest["second"]} == {"age", "fuel"}
    advice = results["frequency_gap"].value
    assert advice.table["recommended"].tolist() == [True, False, False]
    summary = results["frequency_comparison"].value.summary.set_index("model")["deviance"]
    first = advice.table.iloc[0]
    closed = (summary["glm"] - first["deviance"]) / (summary["glm"] - summary["gbm"])
    assert first["gap_closed"] == pytest.approx(closed)
    assert closed > 0.8

    pasted = run_of(FACTORS | tomllib.loads(advice.line)).study.factors.resolve()
    north = [np.log(2) * (rows["area"] == "n") for rows in (planted.training, planted.test)]
    glm = standardise(planted.training, pasted, frequency_offset=north[0]).frequency
    expected = glm.predict(planted.test, exposure=planted.test["exposure"], offset=north[1])
    assert poisson_deviance(planted.test["claim_count"], expected) == pytest.approx(
        first["deviance"]
    )


@pytest.mark.parametrize("change", [{"controls": ("age",)}, {"interactions": (("fuel", "age"),)}])
def test_a_control_or_a_pair_in_the_glm_is_not_proposed(book, factors, change):
    glm = on_level_glm(standardise(book, replace(factors, **change)).frequency, book)
    ranked = pd.DataFrame({"first": ["age"], "second": ["fuel"], "h": 0.5, "strength": 0.1})
    assert missing_interactions(ranked, glm, book, most=3, seed=0).pairs.empty


def test_a_table_of_too_many_cells_is_passed_over(book):
    rows = book.assign(a=(book.index % 30).astype(str), b=(book.index % 31).astype(str))
    glm = on_level_glm(standardise(rows, Factors(categorical=("a", "b"))).frequency, rows)
    ranked = pd.DataFrame({"first": ["a"], "second": ["b"], "h": 0.5, "strength": 0.1})
    assert missing_interactions(ranked, glm, rows, most=3, seed=0).too_large == (("a", "b"),)


def test_no_fit_can_reach_the_test_rows():
    for step in STEPS.values():
        if step.compute.__module__ == fits.__name__:
            inputs = {*step.required, *step.optional}
            assert not inputs & {"test_policies", "test_claims", *vars(tests)} - set(vars(fits))


def test_the_chapter_shows_the_line_to_paste_and_the_nested_table(results, planted):
    run, rows = run_of(effort="thorough", outer_folds=2), planted.training.head(800)
    assert fits.frequency_nested_cv.lack(run.study, run.facts) is None
    assert fits.frequency_nested_cv.lack(run_of().study, run.facts) is not None
    glm = standardise(rows, run.study.factors.resolve())
    nested = fits.frequency_nested_cv.compute(run, rows, glm).value
    assert (nested["gbm_deviance"] < nested["constant_deviance"]).all()
    section = chapter(results, ("2019", "2020"), frequency_nested_cv=nested)
    assert Bullets([results["frequency_gap"].value.line]) in section.blocks
    assert "age × fuel" in section.findings[1]
    assert "boosting" in section.findings[0]
    assert sum(isinstance(block, Chart) for block in section.blocks) == 8
    table = [block for block in section.blocks if isinstance(block, Table)][-1].data
    assert table["Tree deviance"].iloc[-1] == pytest.approx(nested["tree_deviance"].mean())


def test_where_boosting_is_no_better_there_is_no_gap_to_close(results, planted):
    expected = results["frequency_predictions"].value.assign(gbm=lambda table: table["glm"])
    missing = results["frequency_interactions"].value
    advice = tests.frequency_gap.compute(run_of(), planted.test, expected, missing).value
    assert advice.table["gap_closed"].isna().all()
    finding = _next_step(advice, results["frequency_comparison"].value)
    assert "on the test rows" in finding
    assert "gap" not in finding


def test_nested_folds_are_stratified_whole_policies_that_the_fit_never_sees(book, factors):
    seen = []

    class Spy(PoissonTree):
        def fit(self, data, y, *, exposure):
            self.trained_on = set(data["policy"])
            return super().fit(data, y, exposure=exposure)

        def predict(self, data, *, exposure):
            assert not self.trained_on & set(data["policy"])
            expected = super().predict(data, exposure=exposure)
            seen.append((list(data.index), poisson_deviance(data["claim_count"], expected)))
            return expected

    rows = book.assign(policy=book["policy"] // 2)
    models = {"tree": Spy(factors, min_leaf=100, folds=2)}
    table = nested_cross_validation(models, rows, rows["claim_count"], exposure=rows["exposure"])
    assert sorted(row for index, _ in seen for row in index) == list(rows.index)
    assert sorted(table["tree_deviance"]) == sorted(deviance for _, deviance in seen)
    assert table["fold"].tolist() == [1, 2, 3, 4, 5, 6]
    assert np.ptp(table["claims"]) <= 6


def test_with_no_factors_every_model_is_the_same_constant(book, draw):
    found = stage(run_of({}), book, draw(2000, 2))
    summary = found["frequency_comparison"].value.summary
    np.testing.assert_allclose(summary["deviance"], summary["deviance"][0], rtol=1e-7)
    np.testing.assert_allclose(summary["gini"], 0, atol=1e-9)
    assert "every challenger is a constant" in found["frequency_training"].warnings[0]
    assert "no challenger" in chapter(found).findings[0]
    assert not failed(found)


def test_a_tiny_study_with_a_claim_free_test_runs_with_a_warning(book, draw):
    found = stage(run_of(), book.head(25), draw(3, 2).assign(claim_count=0))
    assert "can find little" in found["frequency_training"].warnings[0]
    assert not failed(found) & {"model_balanced", "predictions_positive"}
    assert found["frequency_comparison"].value.summary["gini"].isna().all()
    assert len(chapter(found).findings) == 1


def test_later_years_are_rated_at_the_undeveloped_level_of_the_latest(draw, factors):
    early, late = draw(3000, 6, year=2019), draw(3000, 7, year=2020)
    rows = pd.concat([early.assign(claim_count=2 * early["claim_count"]), late], ignore_index=True)
    developed = rows["claim_count"] * np.where(rows["year"] == 2020, 1.5, 1)
    glm = GLM(factors).fit(rows, developed, exposure=rows["exposure"])
    tree = fit_on_level(PoissonTree(factors, cp=0.002, min_leaf=50), rows, year_levels(glm, rows))
    for model in (on_level_glm(glm, rows), tree):
        assert fits.balanced(model, rows).passed
        next_year = model.expected(late.assign(year=2021)).sum()
        assert next_year == pytest.approx(late["claim_count"].sum(), rel=0.02)


def test_a_large_book_is_sampled_by_policy_and_coordinates_can_be_left_out(planted):
    rows = planted.training.assign(policy=planted.training["policy"] // 2)
    glm = Standardised(GLM(Factors()).fit(rows, rows["claim_count"]), None)
    run = run_of(max_rows=1000, coordinates=False)
    result = fits.frequency_training.compute(run, rows, glm, planted.areas)
    assert 850 < len(result.value.rows) < 1150
    assert (result.value.rows["policy"].value_counts() == 2).all()
    assert "latitude" not in result.value.rows
    assert "frequency.max_rows" in result.warnings[0]


def test_an_unbalanced_model_fails_its_check(results):
    rows, fit = results["frequency_training"].value.rows, results["frequency_tree"].value
    assert not fits.balanced(replace(fit, years=fit.years * 1.001), rows).passed


def test_a_rate_of_zero_fails_its_check(results, planted):
    step = tests.frequency_predictions
    inputs = {name: copy.deepcopy(results[name].value) for name in step.required[1:]}
    inputs["frequency_tree"].model.nodes_.relativity[-1] = 0
    (verdict,) = step.compute(run_of(), planted.test, **inputs, geography=planted.areas).verdicts
    assert not verdict.passed
    assert "from tree" in verdict.message


def test_comparison_measures_known_faults_and_its_checks_fail_on_them(draw):
    rows = draw(20_000, 8)
    true, exposure = rows["true"] * rows["exposure"], rows["exposure"]
    models = {"true": true, "high": 1.25 * true, "wide": true * rows["true"] ** 2}
    models["wide"] *= true.sum() / models["wide"].sum()
    models["constant"] = exposure * true.sum() / exposure.sum()
    found = compare(pd.DataFrame(models), rows["claim_count"], exposure=exposure)
    summary = found.summary.set_index("model")
    assert summary["slope"].head(3).tolist() == pytest.approx([1, 1, 1 / 3], rel=0.06)
    assert summary.loc["high", "ratio_lower"] < 0.8 < summary.loc["high", "ratio_upper"]
    theory = 2 * true.mean() * (0.25 - np.log(1.25))
    assert 0 < summary.loc["high", "lower"] < theory < summary.loc["high", "upper"]
    assert len(found.differences) == 6
    beat, calibrated = tests.comparison_verdicts(found)
    assert (beat.passed, calibrated.passed) == (False, False)
    assert "wide" in beat.message
