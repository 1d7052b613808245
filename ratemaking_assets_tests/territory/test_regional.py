"""Territory for areas that have no coordinates."""

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets import territory
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.tariff import load_tariff, score
from ratemaking_assets.territory.regional import RegionalSmoother
from ratemaking_assets_tests.stepping import run_files

AREAS, REGIONS = 300, 15


def country(*, region_sd=0.25, area_sd=0.15, rows=45_000, seed=0):
    """Areas, their true log relativities, and policies in all but the first two of them."""
    rng = np.random.default_rng(seed)
    region = np.arange(AREAS) % REGIONS
    codes = np.array([f"a{number:03d}" for number in range(AREAS)])
    areas = pd.DataFrame({"area": codes, "region": [f"r{number}" for number in region]})
    areas.loc[1, "region"] = "unwritten"
    truth = rng.normal(0, region_sd, REGIONS)[region] + rng.normal(0, area_sd, AREAS)
    where = rng.integers(2, AREAS, rows)
    policies = pd.DataFrame({"policy": np.arange(rows), "area": codes[where], "exposure": 1.0})
    policies["year"] = 2023 + policies["policy"] % 3
    policies["claim_count"] = rng.poisson(0.15 * np.exp(truth[where]))
    return areas, truth - np.log(np.exp(truth[where]).mean()), policies


def smoothed_of(areas, policies, factors=None):
    glm = territory.fit_jointly(policies, standardise(policies, factors or Factors()), areas)
    return glm, territory.smooth(areas, territory.area_residuals(policies, glm, areas=areas))


def test_credibility_finds_both_variances_and_its_limits_cover_the_truth():
    areas, truth, policies = country()
    smoothed = smoothed_of(areas, policies)[1]
    fitted = smoothed.parameters["regions"]
    assert fitted["region_sd"] == pytest.approx(0.25, rel=0.35)
    assert fitted["area_sd"] == pytest.approx(0.15, rel=0.25)
    table = smoothed.areas
    assert 0.91 < pd.Series(np.exp(truth)).between(table["lower"], table["upper"]).mean() < 0.99

    def error(relativity):
        return np.sqrt(np.mean((np.log(relativity) - truth)[2:] ** 2))

    sums = table.groupby(areas["region"])[["actual", "expected"]].transform("sum")
    by_region, raw = sums["actual"] / sums["expected"], table["actual"] / table["expected"]
    without_regions = smoothed_of(areas[["area"]], policies)[1].areas["relativity"]
    assert error(table["relativity"]) < 0.9 * min(error(by_region), error(without_regions))
    assert error(without_regions) < 0.9 * error(raw)

    assert table["source"][:3].tolist() == ["parent region", "portfolio average", "own experience"]
    assert table["relativity"][0] == pytest.approx(by_region[0], rel=0.06)
    assert table["relativity"][1] == pytest.approx(1, abs=0.06)


def test_the_fit_is_the_mode_of_the_two_level_model():
    areas, _, policies = country(rows=15_000)
    residuals = territory.area_residuals(policies, standardise(policies, Factors()), areas=areas)
    seen = residuals.experience
    model = RegionalSmoother().fit(areas, seen)
    effect, fitted = model.predict(seen).effect, model.parameters_
    same_region = areas["region"].to_numpy()[:, None] == areas["region"].to_numpy()
    prior = 1 + fitted["region_sd"] ** 2 * same_region + fitted["area_sd"] ** 2 * np.eye(AREAS)
    pull = seen.evidence - seen.information * np.exp(effect)
    assert np.linalg.solve(prior, effect) == pytest.approx(pull, abs=0.01)


def test_a_book_without_territory_is_left_nearly_flat():
    areas, _, policies = country(region_sd=0, area_sd=0)
    assert smoothed_of(areas, policies)[1].areas["relativity"].std() < 0.015


def test_a_factor_that_follows_the_regions_does_not_keep_their_effect():
    areas, truth, policies = country()
    risk = policies["area"].map(dict(zip(areas["area"], truth, strict=True)))
    on_street = np.random.default_rng(1).random(len(risk)) < 1 / (1 + np.exp(-8 * risk))
    policies["parking"] = np.where(on_street, "street", "garage")
    factors = Factors(categorical=("parking",))
    alone, joint = standardise(policies, factors), smoothed_of(areas, policies, factors)[0]
    assert np.ptp(alone.frequency.terms_[-1].effects) > 0.25
    assert np.ptp(joint.frequency.terms_[-1].effects) < 0.06


@pytest.mark.parametrize(
    ("column", "struck", "extra"), [("region", "r3", 0.3), ("area", "a007", 2)]
)
def test_one_years_storm_in_a_region_or_an_area_is_not_rated(column, struck, extra):
    areas, _, policies = country()
    inside = areas.loc[areas[column] == struck, "area"]
    hit = policies["area"].isin(inside) & (policies["year"] == 2024)
    policies.loc[hit, "claim_count"] += np.random.default_rng(1).poisson(extra, hit.sum())
    events = smoothed_of(areas, policies)[0].weights.events
    assert set(events["area"]) == set(inside)
    assert set(events["year"]) == {2024}


STUDY = """
[policies]
path = "policies.csv"
id = "policy"
year = 2025
exposure = 1
area = "area"
claim_count = "claim_count"
[areas]
path = "areas.csv"
id = "area"
region = "region"
"""


@pytest.fixture
def study(tmp_path):
    areas, _, policies = country(rows=9000)
    areas.to_csv(tmp_path / "areas.csv", index=False)
    policies.to_csv(tmp_path / "policies.csv", index=False)
    return tmp_path / "study.toml"


def test_regions_alone_give_zones_a_tariff_and_its_rules(study):
    study.write_text(STUDY + "[territory]\nzones = 4\nmin_exposure_share = 0.1\n")
    summary = run_files(study, "territory", "tariff")
    assert all(verdict.passed for outcome in summary.outcomes for verdict in outcome.verdicts)
    policies = pd.read_csv(study.with_name("policies.csv"))
    scored = score(summary.out / "tariff", policies)
    assert sorted(scored["zone"].unique()) == [1, 2, 3, 4]
    assert scored["expected_claims"].sum() == pytest.approx(policies["claim_count"].sum())
    assert "met" in set(pd.read_csv(summary.out / "tariff/audit/rules.csv")["verdict"])


RULES = "[tariff]\nmax_step = 0.1\n[territory]\ncontiguous = true\n"


def test_rules_about_neighbours_without_a_map_leave_a_tariff_without_territory(study):
    study.write_text(STUDY + RULES)
    found = inspect_study(study)
    assert not found.problems
    assert sum("the tariff has no territory" in notice for notice in found.notices) == 2
    summary = run_files(study, "territory", "tariff")
    assert all(verdict.passed for outcome in summary.outcomes for verdict in outcome.verdicts)
    assert load_tariff(summary.out / "tariff").territory is None


def test_check_names_the_keys_that_need_a_map(study):
    study.write_text(STUDY + RULES + "assign = { a005 = 1 }")
    problems = " ".join(inspect_study(study).problems)
    assert "territory.contiguous" in problems
    assert "tariff.max_step" in problems
    study.write_text(STUDY + '[territory]\nsmoother = "adjacency"\n')
    found = inspect_study(study)
    assert not found.problems
    assert any("territory.smoother" in notice for notice in found.notices)
