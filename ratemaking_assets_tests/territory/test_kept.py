"""`zones_from` and `assign`, from the study file to what is scored."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ratemaking_assets import territory
from ratemaking_assets.errors import InputError
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.stages.territory import boundaries
from ratemaking_assets.tariff import load_tariff, score
from ratemaking_assets.tariff.boundaries import read_boundaries, zones_of
from ratemaking_assets.territory.breaches import breaches
from ratemaking_assets.territory.joining import join_zones
from ratemaking_assets.territory.rules import ZoneRules
from ratemaking_assets_tests.inputs import peril_books
from ratemaking_assets_tests.stepping import run_files

STUDY = """
[policies]
path = "policies.csv"
id = "id"
year = 2025
exposure = 1
area = "zip"
claim_count = "claims"
claim_amount = "paid"
[areas]
path = "areas.csv"
id = "zip"
latitude = "lat"
longitude = "lon"
[territory]
smoother = "adjacency"
folds = 2
"""
# Six rows of six areas, in three bands from west to east.
COLUMN = np.arange(36) % 6
AREAS = pd.DataFrame({"zip": [f"{100 + n:04d}" for n in range(36)], "lon": 4 + 0.1 * COLUMN})
AREAS["lat"] = 50 + 0.1 * (np.arange(36) // 6)
BANDS = np.array(["West", "Middle", "East"])[COLUMN // 2]
RISK = {"West": 1.4, "Middle": 0.6, "East": 1.0}


@pytest.fixture
def study(tmp_path):
    rng = np.random.default_rng(0)
    at = rng.integers(0, 36, 9000)
    policies = pd.DataFrame({"id": np.arange(len(at)), "zip": AREAS["zip"].to_numpy()[at]})
    policies["claims"] = rng.poisson(0.3 * pd.Series(BANDS[at]).map(RISK))
    size = np.where(BANDS[at] == "East", 1500, 1000)
    policies["paid"] = rng.gamma(4 * policies["claims"], size / 4).round(2)
    policies.to_csv(tmp_path / "policies.csv", index=False)
    AREAS.to_csv(tmp_path / "areas.csv", index=False)
    # As a spreadsheet leaves it: without leading zeros. It lacks the last area, and has a stray.
    zones = pd.DataFrame({"ZIP": [*range(100, 135), 999], "Rating area": BANDS})
    zones.to_csv(tmp_path / "zones.csv", index=False)

    def write(keys):
        (tmp_path / "study.toml").write_text(STUDY + keys)
        return tmp_path / "study.toml"

    return write


def said(summary, check):
    final = (o for o in summary.outcomes if o.step == "zones" and o.partition == "final")
    return next(v for outcome in final for v in outcome.verdicts if v.check == check)


def test_named_zones_are_kept_and_re_rated_and_then_kept_from_the_tariff(study, tmp_path):
    keys = 'zones_from = "zones.csv"\ncontiguous = true\nassign = { "100" = "east" }\n'
    summary = run_files(study(keys + "[tariff]\nzone_overrides = { Middle = 0.6 }"), "tariff")
    wanted = ["East", *BANDS[1:]]
    for table in ("holdout/areas.csv", "final/areas.csv", "tariff/areas.csv"):
        assert pd.read_csv(summary.out / table)["zone"].tolist() == wanted
    assert score(summary.out / "tariff", AREAS)["zone"].tolist() == wanted
    rated = pd.read_csv(summary.out / "final/zones.csv", index_col="zone")
    assert rated["frequency_relativity"].to_dict() == pytest.approx(RISK, abs=0.1)
    severity = rated["severity_relativity"]
    assert severity["East"] / severity["West"] == pytest.approx(1.5, abs=0.1)
    published = pd.read_csv(summary.out / "tariff/zones.csv", index_col="zone")
    assert published["relativity"]["Middle"] == 0.6
    new = pd.read_csv(summary.out / "final/new_areas.csv", dtype=str)
    assert new.to_numpy().tolist() == [["0135", "East", "its neighbours"]]
    verdict = said(summary, "zones_meet_constraints")
    assert not verdict.passed
    assert "zone East lie(s) in several pieces; area 0100" in verdict.message

    (kept,) = (summary.out / "tariffs").iterdir()
    again = study(f'zones_from = "results/tariffs/{kept.name}"')
    assert inspect_study(again).problems == []
    found = read_boundaries(kept)
    assert zones_of(found, AREAS["zip"].tolist())[0].tolist() == wanted
    assert load_tariff(kept).territory.labels == ("East", "Middle", "West")
    assert "kept copy" in inspect_study(study('zones_from = "results/tariff"')).problems[0]


def test_a_peril_keeps_its_own_zones_and_a_flat_one_needs_none(tmp_path):
    text = peril_books.BY_VALUE.replace("[perils.glass]", "[perils.glass]\nflat = true")
    text = text.replace("[perils.liability]", "[perils.liability]\nflat = true")
    book = peril_books.book()
    out = run_files(peril_books.write(tmp_path, text, *book), "tariff").out
    (kept,) = (out / "tariffs").iterdir()
    own = load_tariff(kept).perils["theft"].territory.areas["zone"]
    assert read_boundaries(kept, peril="theft").rows["zone"].tolist() == list(map(str, own))
    text = text.replace("zones = 3", f'zones_from = "results/tariffs/{kept.name}"')
    assert inspect_study(peril_books.write(tmp_path, text, *book)).problems == []
    text = text.replace("flat = true", "flat = false", 1)
    (problem,) = inspect_study(peril_books.write(tmp_path, text, *book)).problems
    assert "no zones for liability" in problem


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ('zones_from = "zones.csv"\nassign = { "0100" = "North" }', "no zone 'North'"),
        ('zones_from = "zones.csv"\n[tariff]\nzone_overrides = { 2 = 1.1 }', "no zone 2"),
        ('assign = { "0200" = 1 }', "no area '0200'"),
        ('assign = { "0100" = 1, "100" = 2 }', "'0100' is given two zones"),
        ('zones_from = "areas.csv"', '"zone"'),
    ],
)
def test_check_names_what_does_not_exist_or_contradicts(study, keys, problem):
    assert problem in inspect_study(study(keys)).problems[0]


@pytest.mark.parametrize("zone", ["6", "0", '"West"'])
def test_a_zone_that_will_not_be_drawn_is_refused(study, zone):
    with pytest.raises(InputError, match=r"territory\.assign.*there is no zone"):
        inspect_study(study(f'zones = 5\nassign = {{ "0100" = {zone} }}'))


def test_check_names_new_and_foreign_areas_and_the_keys_that_give_way(study):
    found = inspect_study(study('zones_from = "zones.csv"\nzones = 5'))
    notices = " ".join(found.notices)
    assert not found.problems
    assert all(words in notices for words in ("'0135'", "'999'", "territory.zones: is not used"))


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("area,zone\n1,A\n2,B\n01,B\n", "rows 2, 4.*more than one zone"),
        ("area,zone\n1,A\n2,\n", "row 3.*the zone is missing"),
        ("area,zone\n1,1\n2,#DIV/0!\n", "row 3.*spreadsheet's error"),
        ("area,zone\n7,A\n8,B\n", "none of its areas"),
        ("1,1\n2,2\n3,1\n", "header"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, problem):
    (tmp_path / "zones.csv").write_text(text)
    with pytest.raises(InputError, match=problem):
        zones_of(read_boundaries(tmp_path / "zones.csv"), ["1", "2", "3"])


def test_a_table_in_another_encoding_is_not_told_to_set_a_key_that_it_lacks(tmp_path):
    (tmp_path / "zones.csv").write_text("area,zone\na,Liège\nb,Namur\n", encoding="cp1252")
    found = read_boundaries(tmp_path / "zones.csv")
    assert found.rows["zone"].tolist() == ["Liège", "Namur"]
    assert [(x.key, "UTF-8" in x.remedy) for x in found.notices] == [("territory.zones_from", True)]


def test_a_word_among_numbered_zones_gets_a_notice(tmp_path):
    (tmp_path / "zones.csv").write_text("area,zone\na,1\nb,2\nc,about 1\n")
    (notice,) = read_boundaries(tmp_path / "zones.csv").notices
    assert list(notice.rows) == [4]


def test_a_recoded_area_inherits_its_zone(tmp_path):
    (tmp_path / "zones.csv").write_text("area,zone\na,1\nb,2\nc,2\nd,1\ne,2\n")
    recode = {"a": "x", "b": "x", "c": "x", "e": "d"}
    zone, notices = zones_of(
        read_boundaries(tmp_path / "zones.csv"), ["d", "x", "y"], recode=recode
    )
    assert zone.fillna("new").tolist() == ["1", "2", "new"]
    assert "'d', 'x'" in notices[0].message


def test_new_areas_join_by_the_best_that_is_known_of_them():
    line = pd.DataFrame({"area": list("abcdefg"), "latitude": 50.0})
    line["longitude"] = [4.0, 4.1, 4.2, 4.25, 4.4, 4.5, 9.0]
    graph = np.eye(7, k=1) + np.eye(7, k=-1)
    graph[5, 6] = graph[6, 5] = 0
    zone, relativity = np.array([1, 0, 0, 2, 0, 0, 0]), np.array([1, 1, 2, 2, 2, 1, 1.1])
    joined, by = join_zones(line, zone, graph=sparse.csr_array(graph), relativity=relativity)
    assert joined.tolist() == [1, 1, 2, 2, 2, 2, 2]
    assert by.tolist() == ["its neighbours"] * 4 + ["the nearest area"]
    regions = line[["area"]].assign(region=["n", "n", "s", "s", "s", "w", None])
    joined, by = join_zones(regions, zone, graph=None, relativity=relativity)
    assert joined.tolist() == [1, 1, 2, 2, 2, 1, 1]
    assert by.tolist() == ["its region"] * 3 + ["its own relativity"] * 2


def test_each_broken_rule_is_named_and_drawn_zones_break_none(book, smoothed, graph):
    yearly = pd.DataFrame({2024: smoothed.areas["exposure"] / 2})
    region = book.areas["region"]
    rules = ZoneRules(
        yearly=yearly, min_exposure_per_year=1000, region=region, max_zones_in={region[0]: 1}
    )
    asked = {"contiguous": graph, "min_exposure": 2000, "rules": rules}
    assert not list(breaches(territory.draw_zones(smoothed, zones=4, **asked), **asked))
    zone = 1 + np.arange(len(region)) % 2
    zone[smoothed.areas["exposure"].idxmin()] = 3
    sentences = list(breaches(territory.rate_zones(smoothed, zone), **asked))
    keys = ["min_exposure", "min_exposure_per_year", "max_zones_in", "contiguous"]
    assert [text.split()[0] for text in sentences] == [f"territory.{key}" for key in keys]
    assert "zone 3 " in sentences[0]


def test_assign_keeps_the_numbers_of_drawn_zones_when_it_empties_one(smoothed):
    drawn = territory.draw_zones(smoothed, zones=4)
    second = drawn.areas.loc[drawn.areas["zone"] == 2, "area"]
    moved = boundaries.assigned(dict.fromkeys(second, 4), drawn, smoothed, trial=False)
    assert moved.labels == ("1", "3", "4")
    assert moved.zones["areas"].iloc[-1] == drawn.zones["areas"][[1, 3]].sum()
    assert moved.zones["relativity"].iloc[-1] < drawn.zones["relativity"].iloc[-1]
    beyond = {second.iloc[0]: 5}
    assert "no such zone" in boundaries.assigned(beyond, drawn, smoothed, trial=True).doubts[0]
    with pytest.raises(InputError, match="The zones are 1 to 4"):
        boundaries.assigned(beyond, drawn, smoothed, trial=False)


def test_a_later_grid_keeps_the_borders_of_an_earlier_one():
    latitude, longitude = np.random.default_rng(0).normal([50.8, 4.4], 0.2, (4000, 2)).T
    earlier = territory.build_grid(latitude, longitude, 1.0, max_exposure=30)
    later = territory.build_grid(latitude, longitude, 1.0, max_exposure=300, within=earlier["area"])
    assert later["area"].tolist() == earlier["area"].tolist()
