"""Territory where only some of the areas have coordinates."""

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets import territory
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.subregions.borders import find_borders
from ratemaking_assets.subregions.covariates import exposure_density
from ratemaking_assets.tariff import score
from ratemaking_assets.territory.breaches import breaches
from ratemaking_assets.territory.enclaves import pieces
from ratemaking_assets.territory.rules import ZoneRules
from ratemaking_assets_tests.stepping import run_files
from ratemaking_assets_tests.territory.test_regional import STUDY

SIDE = 8
OVERSEAS = "r0"  # a dear region, none of whose areas has coordinates


def country(*, rows=20_000, seed=0):
    """Areas, their true log relativities, and policies in all but the first area."""
    rng = np.random.default_rng(seed)
    north, east = np.divmod(np.arange(SIDE**2), SIDE)
    areas = pd.DataFrame({"area": [f"a{number:02d}" for number in range(SIDE**2)]})
    areas = areas.assign(region=[f"r{row}" for row in north])
    areas = areas.assign(latitude=50 + north / 10, longitude=4 + east / 7)
    truth = np.where(north == 0, 0.6, 0.08 * (north - 5)) + rng.normal(0, 0.08, SIDE**2)
    areas.loc[(north == 0) | (np.arange(SIDE**2) % 9 == 4), ["latitude", "longitude"]] = np.nan
    where = rng.integers(1, SIDE**2, rows)
    policies = pd.DataFrame({"policy": np.arange(rows), "area": areas["area"].to_numpy()[where]})
    policies = policies.assign(exposure=1.0, year=2023 + policies["policy"] % 3)
    policies["claim_count"] = rng.poisson(0.2 * np.exp(truth[where]))
    return areas, truth - np.log(np.exp(truth[where]).mean()), policies


@pytest.fixture(scope="module")
def fitted():
    areas, truth, policies = country()
    residuals = territory.area_residuals(policies, standardise(policies, Factors()), areas=areas)
    return areas, truth, territory.smooth(areas, residuals, smoother="adjacency")


def test_an_area_without_coordinates_leans_on_all_of_its_region(fitted):
    areas, truth, smoothed = fitted
    table, off = smoothed.areas, areas["latitude"].isna()
    assert table["source"][0] == "parent region"
    assert np.log(table["relativity"][0]) == pytest.approx(truth[1:SIDE].mean(), abs=0.12)
    exposed = off & (table["exposure"] > 0)
    misses = np.log([table["relativity"], (table["actual"] / table["expected"]).fillna(1)]) - truth
    credible, raw = (misses[:, exposed] ** 2).mean(axis=1)
    assert credible < raw
    without_a_map = territory.smooth(areas[["area", "region"]], smoothed.residuals).areas
    rated = ["relativity", "lower", "upper"]
    assert np.ptp(np.log(table[rated] / without_a_map[rated])[off].to_numpy()) < 1e-9


def test_off_the_map_a_storm_is_not_rated_and_no_factor_keeps_a_regions_effect():
    areas, _, policies = country()
    rng = np.random.default_rng(1)
    overseas = policies["area"].isin(areas.loc[areas["region"] == OVERSEAS, "area"])
    policies["parking"] = np.where(rng.random(len(policies)) < 0.1 + 0.8 * overseas, "a", "b")
    hit = overseas & (policies["year"] == 2024)
    policies.loc[hit, "claim_count"] += rng.poisson(0.8, hit.sum())
    factors = Factors(categorical=("parking",))
    alone = standardise(policies, factors)
    joint = territory.fit_jointly(policies, alone, areas)
    assert set(joint.weights.events["area"]) == set(policies.loc[overseas, "area"])
    assert set(joint.weights.events["year"]) == {2024}
    before, after = (np.ptp(glm.frequency.terms_[-1].effects) for glm in (alone, joint))
    assert before > 0.4
    assert after < before / 4


def test_contiguity_binds_the_areas_on_the_map_and_a_cap_binds_all(fitted):
    areas, _, smoothed = fitted
    placed, graph = areas["latitude"].notna().to_numpy(), territory.adjacency(areas)
    rules = ZoneRules(region=areas["region"], max_zones_in={OVERSEAS: 1, "r4": 1}, placed=placed)
    asked = {"contiguous": graph, "min_exposure": 1500, "rules": rules}
    zones = territory.draw_zones(smoothed, zones=4, **asked)
    zone = zones.areas["zone"].to_numpy()
    assert len(np.unique(pieces(zone, graph)[placed])) == zone.max() == 4
    assert set(zone[:SIDE]) == {4}
    assert not zones.unmet
    assert not list(breaches(zones, **asked))


def test_borders_and_density_are_those_of_the_areas_on_the_map():
    areas = country(rows=100)[0]
    on_map = areas.dropna()
    found, wanted = find_borders(areas), find_borders(on_map)
    pd.testing.assert_frame_equal(found.pairs, wanted.pairs)
    is_on_map = found.blend["area"].isin(on_map["area"])
    assert found.blend[is_on_map].to_numpy().tolist() == wanted.blend.to_numpy().tolist()
    assert found.blend.loc[~is_on_map, "weight"].tolist() == [1] * (len(areas) - len(on_map))
    density = exposure_density(areas, np.ones(len(areas))).dropna()
    pd.testing.assert_frame_equal(density, exposure_density(on_map, np.ones(len(on_map))))


def test_no_policy_is_set_aside_and_every_area_is_charged_by_a_zone(tmp_path):
    areas, _, policies = country(rows=8000)
    areas.to_csv(tmp_path / "areas.csv", index=False)
    policies.to_csv(tmp_path / "policies.csv", index=False)
    keys = 'latitude = "latitude"\nlongitude = "longitude"\n[tariff]\nmax_step = 0.3\n'
    keys += '[territory]\nzones = 4\ncontiguous = true\nsmoother = "adjacency"\nfolds = 2\n'
    (tmp_path / "study.toml").write_text(STUDY + keys)
    summary = run_files(tmp_path / "study.toml", "territory", "tariff")
    assert all(verdict.passed for outcome in summary.outcomes for verdict in outcome.verdicts)
    assert set(score(summary.out / "tariff", areas)["zone"]) == {1, 2, 3, 4}
    scored = score(summary.out / "tariff", policies)
    assert scored["expected_claims"].sum() == pytest.approx(policies["claim_count"].sum())
