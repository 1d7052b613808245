from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from ratemaking_assets.errors import InputError
from ratemaking_assets.pipeline.discovery import declared_steps
from ratemaking_assets.pipeline.graph import Graph
from ratemaking_assets.pipeline.step import Facts
from ratemaking_assets.report.blocks import Chart, Table
from ratemaking_assets.study import Study
from ratemaking_assets.study.subregions import SubregionsSettings
from ratemaking_assets.subregions import compare_predictors
from ratemaking_assets.subregions.levels import experience_levels
from ratemaking_assets.subregions.predictors import PREDICTORS
from ratemaking_assets.territory.experience import Experience


@pytest.fixture(autouse=True)
def no_previews(monkeypatch):
    """The shared run below draws the previews once; they cost more than the rest of a run."""
    for name in ("fit_preview", "predictions_preview"):
        monkeypatch.setattr(f"ratemaking_assets.stages.subregions.charts.{name}", repr)


@pytest.fixture(scope="module")
def done(run_stage, own_claims, portfolio):
    return run_stage(own_claims, covariates=portfolio.covariates, report=True)


@pytest.fixture
def run_published(run_stage, published):
    def run(areas=published[0], regions=published[1], **keys):
        keys = {"covariates": ["x"], "geographic": False} | keys
        return run_stage({"geography": areas}, regions=regions, **keys)

    return run


def test_own_levels_are_actual_over_expected(done, own_claims):
    rows = own_claims["rating_policies"].join(
        own_claims["standardising_glm"].expected(own_claims["rating_policies"])
    )
    region = rows["area"].astype("str").map(own_claims["geography"].set_index("area")["region"])
    sums = rows.groupby(region)[["claim_count", "expected_claims"]].sum().query("claim_count > 0")
    theta1 = done.subregion_predictions.value.groupby("region")["theta1"].first()[sums.index]
    np.testing.assert_allclose(theta1, 100 * sums["claim_count"] / sums["expected_claims"], 1e-5)


def test_the_predictors_follow_their_definitions(done):
    table = done.subregion_predictions.tables["subregions"]
    free = table[~table["flag"].str.contains("floor")]
    residual, weight = free["theta1"] - free["f_region"], done.residual_weight.value.usable
    np.testing.assert_allclose(free["theta3"], free["theta2"] + residual)
    np.testing.assert_allclose(free["theta_lambda"], free["theta2"] + weight * residual)
    for _, rows in table.groupby("region"):
        mean = np.average(rows["theta3_balanced"], weights=rows["weight"])
        assert mean == pytest.approx(rows["theta1"].iloc[0])
    sizes = table.groupby("risk_class")["theta3"].agg(["size", "min", "max"])
    assert sizes.index.tolist() == list(range(1, 13))
    assert sizes["size"].between(15, 19).all()
    assert (sizes["min"].to_numpy()[1:] > sizes["max"].to_numpy()[:-1]).all()


def test_theta3_is_nearer_the_truth_and_the_comparison_sees_it(done, portfolio):
    table = done.subregion_predictions.value
    truth = 100 * portfolio.truth["relativity"]
    truth *= 100 / np.average(truth, weights=table["weight"])
    real = {n: np.average((table[n] - truth) ** 2, weights=table["weight"]) for n in PREDICTORS}
    assert real["theta3"] < real["theta1"]
    seen = done.subregion_comparison.value.set_index("predictor")
    assert seen.index.tolist() == ["country", *PREDICTORS]
    for name in PREDICTORS:
        gap = real[name] - real["theta1"]
        assert abs(seen.loc[name, "change"] - gap) <= 3 * seen.loc[name, "change_se"]
    assert done.f_hat.verdicts[0].passed


def test_the_noise_floor_is_the_error_of_the_true_levels():
    random = np.random.default_rng(0)
    expected, truth = random.uniform(2, 30, 20_000), random.gamma(20, 1 / 20, 20_000)
    actual = random.poisson(expected * truth).astype(float)
    levels = {"theta1": np.full(len(truth), 100.0), "truth": 100 * truth}
    seen = Experience(expected, actual, expected, actual, expected)
    flat, true = compare_predictors(levels, seen).itertuples()
    assert true.error == pytest.approx(true.noise_floor, rel=0.03)
    assert flat.above_floor == pytest.approx(100**2 / 20, rel=0.05)


def test_smoothed_residuals_join_the_comparison(run_stage, own_claims, portfolio):
    from types import SimpleNamespace

    zones = SimpleNamespace(areas=portfolio.truth[::-1], target="frequency")
    done = run_stage(own_claims | {"zones": zones}, split_covariates=1)
    assert done.subregion_comparison.value.set_index("predictor")["error"].idxmin() == "smoothed"
    assert list(done.regional_levels.value.covariates.groups) == ["geographic", "exposure"]


def test_lambda_is_not_fooled_by_claims_that_a_region_shares_with_its_areas(run_stage, own_claims):
    rows, glm = own_claims["rating_policies"], own_claims["standardising_glm"]
    random = np.random.default_rng(0)
    mean = 5 * glm.expected(rows)["expected_claims"]
    areas = own_claims["geography"]
    effect = dict(zip(areas["region"].unique(), random.gamma(4, 1 / 4, 40), strict=True))
    regional = rows["area"].astype("str").map(areas.set_index("area")["region"].map(effect))
    found = {}
    for name, risk in (("noise", 1.0), ("real", regional)):
        policies = rows.assign(claim_count=random.poisson(mean * risk))
        values = {"geography": areas, "rating_policies": policies, "standardising_glm": glm}
        done = run_stage(values, split_covariates=1)
        found[name] = done.residual_weight
    table = done.subregion_predictions.value
    truth = table["region"].map(effect)
    truth *= 100 / np.average(truth, weights=table["weight"])
    residual = table["theta1"] - table["f_region"]
    best = np.average((truth - table["theta2"]) / residual, weights=table["weight"] * residual**2)
    assert found["noise"].value.estimate < 0.5
    assert "Under 1/2" in found["noise"].warnings[0]
    assert found["real"].value.estimate == pytest.approx(best, abs=0.1)
    assert not found["real"].warnings


def test_published_levels_are_judged_on_their_own_scale(run_stage, own_claims, done, portfolio):
    levels = done.regional_levels.value.table["level"]
    runs = [
        run_stage(
            own_claims,
            regions=(levels / scale).rename("risk_level").reset_index(),
            covariates=portfolio.covariates,
            split_covariates=1,
        )
        for scale in (1, 128)
    ]
    weights = [run.residual_weight.value.estimate for run in runs]
    errors = [run.subregion_comparison.value["error"] for run in runs]
    assert weights[0] == pytest.approx(weights[1])
    np.testing.assert_allclose(errors[0], errors[1] * 128**2)


def test_levels_can_measure_cost(run_stage, own_claims):
    done = run_stage(own_claims, target="pure_premium", split_covariates=1)
    table = done.regional_levels.value.table
    assert table["actual"].sum() == pytest.approx(
        own_claims["rating_policies"]["claim_amount"].sum()
    )
    assert np.isfinite(done.subregion_comparison.value.iloc[:, 1:]).all(axis=None)


def test_a_region_without_claims_is_not_free_and_one_without_exposure_has_no_level():
    actual, expected = np.array([0.0, 13, 0]), np.array([3.0, 10, 0])
    seen = Experience(expected, actual, expected, actual, expected)
    level = experience_levels(seen, pd.Series(["a", "b", "c"]))["level"]
    assert level.tolist() == pytest.approx([25, 130, np.nan], nan_ok=True)


def test_the_chapter(done):
    section = done.subregions_section.value
    pictures = [block.png for block in section.blocks if isinstance(block, Chart)]
    pictures += [done.f_hat.chart, done.subregion_predictions.chart]
    assert [picture[:4] for picture in pictures] == [b"\x89PNG"] * 8
    assert sum(isinstance(block, Table) for block in section.blocks) == 4
    assert f"{done.f_hat.value.r2_:.0%}" in section.findings[0]
    theta3 = done.subregion_predictions.value.set_index("area")["theta3"]
    pd.testing.assert_series_equal(section.layers[0].values, theta3)


def test_the_check_fails_on_covariates_that_explain_nothing(run_published, published):
    regions = published[1].assign(risk_level=100 + 20 * (published[1]["x"].round() % 2))
    (verdict,) = run_published(regions=regions).f_hat.verdicts
    assert (verdict.passed, verdict.error) == (False, False)
    assert run_published().f_hat.verdicts[0].passed


def test_a_region_without_a_level_gets_theta2_and_a_flag(run_published, published):
    areas, regions = published
    areas = areas.assign(region=areas["region"].mask(areas.index == 35))
    done = run_published(areas, regions.assign(risk_level=regions["risk_level"][1:]).drop(index=1))
    table = done.subregion_predictions.value
    blank = table[table["flag"].str.contains("region has no level")]
    assert blank.index.tolist() == [0, 1, 2, 3, 4, 5, 35]
    assert blank[list(PREDICTORS)].eq(blank["theta2"], axis=0).all(axis=None)
    assert blank["region_level"].isna().all()
    warnings = " ".join([*done.regional_levels.warnings, *done.subregion_predictions.warnings])
    for words in ("too few regions", "get Θ⁽²⁾: r00, r01", "without a region", "outside the range"):
        assert words in warnings


def test_no_level_is_zero_or_negative(run_published, published):
    areas, regions = published
    top = regions["x"].idxmax()
    regions = regions.assign(risk_level=(1 + 30 * regions["x"]).mask(regions.index == top, 2.0))
    areas = areas.assign(x=areas["x"].mask(areas.index == 3 * top, 0.0))
    done = run_published(areas, regions, residual_weight=1.5)
    table = done.subregion_predictions.value
    assert table.loc[3 * top, "theta3"] == pytest.approx(0.5)
    assert "floor" in table.loc[3 * top, "flag"]
    assert "floor" in done.subregion_predictions.warnings[-1]
    assert (table[list(PREDICTORS)] > 0).all(axis=None)
    np.testing.assert_allclose(
        table.groupby("region")["theta3_balanced"].mean(), regions["risk_level"]
    )


def test_blending_and_steps_match_a_naive_version(run_published):
    done = run_published(blend_km=9.0)
    table = done.subregion_predictions.value
    residual = (table["theta1"] - table["f_region"]).to_numpy()[::3]
    for n, row in enumerate(table.itertuples()):
        gaps = {n // 3: 0, n // 3 - 1: n % 3 + 1, n // 3 + 1: 3 - n % 3}
        weights = {r: np.exp(-gap * 7.1696 / 9) for r, gap in gaps.items() if 0 <= r < 12}
        blended = np.average(residual[list(weights)], weights=list(weights.values()))
        assert row.theta_blended == pytest.approx(row.theta2 + blended, abs=1e-3)
    steps = done.border_steps.value.sort_values("region")
    for name in PREDICTORS:
        np.testing.assert_allclose(steps[name], table[name].diff().abs()[3::3])
    assert run_published(border_km=15.0).border_steps.value["pairs"].tolist() == [3] * 11


def test_own_cuts_weights_and_groups(run_published, published):
    areas = published[0].assign(cars=np.tile([0.0, 1.0, 0.0], 12))
    keys = {"class_cuts": [90, 110], "class_predictor": "theta1", "groups": {"all": ["x"]}}
    done = run_published(areas, counts=["cars"], weight="cars", **keys)
    table = done.subregion_predictions.value
    assert table["risk_class"].tolist() == [1 + (x > 90) + (x > 110) for x in table["theta1"]]
    np.testing.assert_allclose(table["theta3_balanced"][1::3], table["theta1"][1::3])
    assert done.f_hat_importance.value["f_hat_without"]["dropped"].tolist() == ["nothing", "all"]


def test_row_order_changes_nothing(run_published, published):
    first = run_published(geographic=True)
    second = run_published(*(t.sample(frac=1, random_state=0) for t in published), geographic=True)
    for name in ("subregion_predictions", "border_steps"):
        pd.testing.assert_frame_equal(
            getattr(first, name).value, getattr(second, name).value, check_exact=True
        )


@pytest.mark.parametrize("size", [1, 6])
def test_a_tiny_study_runs_to_its_chapter(run_stage, published, size):
    areas, regions = published[0][:size], published[1][: -(-size // 3)]
    done = run_stage({"geography": areas}, regions=regions, covariates=["x"], report=True)
    table = done.subregion_predictions.value
    np.testing.assert_allclose(table["theta3"], table["theta1"])
    assert not done.f_hat.verdicts[0].passed
    assert "explain none" in done.subregions_section.value.findings[0]


def test_regions_without_areas_still_teach_f_hat(run_stage, published):
    areas, regions = published
    done = run_stage({"geography": areas[:6]}, regions=regions, covariates=["x"])
    assert done.f_hat.value.covariates_.shape == (12, 1)
    done = run_stage({"geography": areas[:6]}, regions=regions.drop(columns="x"))
    assert done.f_hat.value.covariates_.columns.tolist() == ["longitude", "latlon"]
    assert "neither areas nor covariates, left out: 10" in done.regional_levels.warnings[0]


def test_a_test_year_without_claims_is_not_compared(run_stage, own_claims):
    quiet = own_claims["test_policies"].assign(claim_count=0, claim_amount=0.0, costed_claims=0)
    done = run_stage(own_claims | {"test_policies": quiet}, split_covariates=1)
    assert done.subregion_comparison.value.empty
    assert "no claims" in done.subregion_comparison.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"groups": {"a": ["all_road_km_per_km2"]}}, "subregions.groups: .* not a covariate"),
        ({"exposure_density_km": [5]}, "no policies by area"),
        ({"regions": pd.DataFrame({"region": ["r00"], "risk_level": 0.0})}, "has the level 0"),
        ({"regions": pd.DataFrame({"region": ["z"], "risk_level": 1.0})}, "z; the areas': r00"),
    ],
)
def test_bad_studies_are_refused(run_published, keys, message):
    with pytest.raises(InputError, match=message):
        run_published(**keys)


@pytest.mark.parametrize(
    "keys", [{"class_cuts": [2, 1]}, {"class_cuts": [1], "classes": 5}, {"road_types": ["a", "a"]}]
)
def test_bad_settings_are_refused(keys):
    with pytest.raises(ValidationError):
        SubregionsSettings(**keys)


def test_the_graph_holds_what_the_data_supports():
    source = {"path": "file.csv", "id": "code"}
    study = Study.model_validate({"areas": source, "regions": source | {"risk_level": "level"}})
    facts = Facts(geography=True, coordinates=True, regions=True, published_levels=True)
    assert "subregions_section" in Graph.of(study, facts, declared_steps()).steps
    for change, reason in (
        ({"regions": False}, "no region"),
        ({"published_levels": False}, "neither policies"),
        ({"coordinates": False}, "neither covariates"),
    ):
        graph = Graph.of(study, replace(facts, **change), declared_steps())
        assert reason in graph.left_out["subregion_predictions"].why
    own = replace(facts, policies=True, rated_areas=True)
    upstream = Graph.of(study, own, declared_steps()).needed(["subregion_predictions"])
    assert not {"test_policies", "smoothed_residuals"} & set(upstream)
