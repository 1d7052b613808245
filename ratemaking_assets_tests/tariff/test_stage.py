import json
from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from ratemaking_assets.columns import Factors
from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import standardise
from ratemaking_assets.inputs import clean, read_inputs
from ratemaking_assets.report.page import render
from ratemaking_assets.stages.tariff import steps as stage
from ratemaking_assets.stages.tariff.chapter import tariff_section
from ratemaking_assets.stages.tariff.chapter_impact import impact_section
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.stages.territory import steps as territory_stage
from ratemaking_assets.study import Study
from ratemaking_assets.tariff import Constraints, score
from ratemaking_assets.tariff.adjoining import adjoining
from ratemaking_assets.tariff.build import build_tariff
from ratemaking_assets.tariff.current import read_current
from ratemaking_assets.tariff.layout import layout_of
from ratemaking_assets.territory import area_residuals, refit, smooth
from ratemaking_assets.territory.neighbours import adjacency, area_graph

SCORES = ["expected_claims", "expected_cost"]


def contents(folder):
    return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}


@pytest.fixture(scope="module")
def country():
    return simulate(areas=150, regions=10, years=1, policies=24_000, territory_strength=2.5)


def test_a_study_of_55_contiguous_zones_with_small_steps_and_its_revision(
    make_run, by_hand, country, tmp_path
):
    policies, areas = country.policies, country.areas
    zoning = {"smoother": "credibility", "zones": 55, "contiguous": True, "min_exposure": 150}
    run, graph = make_run(territory=zoning), area_graph(areas)
    glm = standardise(policies, Factors(categorical=("cover", "fuel")))
    smoothed = smooth(areas, area_residuals(policies, glm, areas=areas), smoother="credibility")
    zones = territory_stage.zones.compute(run, smoothed, areas, graph).value
    refitted = refit(policies, glm, zones, graph.matrix)

    def publish(**settings):
        run = make_run(tariff={"max_step": 0.1, "rounding": 0.01, **settings})
        made = stage.rate_tables.compute(run, policies, glm, areas, graph, zones, refitted).value
        result = stage.tariff.compute(run, made, policies, areas)
        return result.publish(tmp_path) if result.publish else result.verdicts[0].message

    publish()
    # Confirmed from the polygons, the policies and the scores alone.
    folder, shapes = tmp_path / "tariff", list(areas.geometry)
    same_risk = policies.iloc[[0] * 150].assign(area=areas["area"].to_numpy())
    touching = [(a, b) for a, b in combinations(range(150), 2) if shapes[a].intersects(shapes[b])]
    for by in ("area", "zone"):
        scored, everyone = score(folder, same_risk, by=by), score(folder, policies, by=by)
        cost = scored["expected_cost"].to_numpy()
        steps = [max(cost[a], cost[b]) / min(cost[a], cost[b]) for a, b in touching]
        assert 1.09 < max(steps) <= 1.1 + 1e-12
        totals = policies[["claim_count", "claim_amount"]].sum()
        np.testing.assert_allclose(everyone[SCORES].sum(), totals, rtol=1e-9)
    hand = by_hand(folder, same_risk, by="zone", area="area", exposure="exposure")
    np.testing.assert_allclose(scored[SCORES], hand, rtol=1e-9)
    assert 20 < scored["zone"].nunique() <= 55
    assert (scored.groupby("zone")["expected_cost"].nunique() == 1).all()
    assert everyone.groupby("zone")["exposure"].sum().min() >= 150
    for _, members in areas.geometry.groupby(scored["zone"].to_numpy()):
        assert shapely.union_all(shapely.buffer(list(members), 1e-7)).geom_type == "Polygon"

    (kept,), first = (tmp_path / "tariffs").iterdir(), contents(folder)
    assert json.loads((kept / "manifest.json").read_text())["seed"] == 0
    assert contents(kept) == first
    apart = dict(zip(areas["area"].iloc[list(touching[0])], (0.8, 1.2), strict=True))
    assert "overrides and max_step and rounding conflict" in publish(overrides=apart)
    assert contents(folder) == first

    publish(current=kept, max_change=0.05, max_step=None)
    assert len(list((tmp_path / "tariffs").iterdir())) == 2
    for by in ("area", "zone"):
        new, old = (score(path, same_risk, by=by)["expected_cost"] for path in (folder, kept))
        assert 0.04 < (new / old - 1).abs().max() <= 0.05 + 1e-9
    assert "Impact movers" in openpyxl.load_workbook(folder / "tariff.xlsx").sheetnames


def test_policies_without_codes_are_scored_in_the_polygons_that_the_study_placed_them_in(
    make_run, book, tariff
):
    areas = book.portfolio.areas
    inside = shapely.get_coordinates(shapely.point_on_surface(list(areas.geometry)))
    x, y = inside[pd.Index(areas["area"]).get_indexer(book.policies["area"].astype(str))].T
    source = {"path": "p.csv", "exposure": "years", "latitude": "y", "longitude": "x"}
    run = make_run(policies=source, areas={"path": "a.gpkg", "id": "code"})
    policies = book.policies.assign(latitude=y, longitude=x)
    zones = SimpleNamespace(areas=book.areas, zones=book.zones, labels=())
    made = stage.rate_tables.compute(run, policies, book.glm, areas, None, zones).value
    stage.tariff.compute(run, made, policies, areas).publish(run.out)

    quotes = book.quotes.drop(columns="postcode").assign(x=x, y=y)
    scored = score(run.out / "tariff", quotes, by="area")
    np.testing.assert_allclose(scored[SCORES], score(tariff, book.quotes, by="area")[SCORES])
    assert not scored["note"].str.contains("area").any()
    lost = score(run.out / "tariff", quotes.head(2).assign(y=[-80, None]))
    faults = [note.split(":")[0] for note in lost["note"]]
    assert faults == ["outside every area", "no location given"]


def failures(make_run, book, tariff, **draft):
    result = stage.tariff.compute(make_run(), Draft(tariff, **draft), book.policies, book.areas)
    failed = {verdict.check: verdict.message for verdict in result.verdicts if not verdict.passed}
    assert (result.publish is None) == bool(failed)
    return failed


def test_each_check_fails_on_the_fault_that_it_is_for(make_run, book, tariff):
    def with_areas(areas):
        return replace(tariff, territory=replace(tariff.territory, areas=areas))

    assert failures(make_run, book, tariff) == {}
    dearer = replace(tariff, base=tariff.base.assign(cost=tariff.base["cost"] * [1, 1.000001]))
    assert list(failures(make_run, book, dearer)) == ["tariff_balanced"]
    capped = replace(tariff, constraints={"max_relativity": 1.01})
    assert list(failures(make_run, book, capped)) == ["constraints_hold"]
    areas = tariff.territory.areas
    assert "no rate for 1 of" in failures(make_run, book, with_areas(areas[1:]))["all_areas_rated"]
    found = failures(make_run, book, with_areas(areas.assign(zone=9)))
    assert list(found) == ["all_areas_rated"]
    assert "a and b" in failures(make_run, book, None, conflict="a and b")["constraints_hold"]


def test_without_zones_there_is_a_tariff_and_a_warning(make_run, book):
    run = make_run(tariff={"max_step": 0.1})
    made = stage.rate_tables.compute(run, book.policies, book.glm, book.areas).value
    result = stage.tariff.compute(run, made, book.policies, book.areas)
    assert "no territory" in result.warnings[0]
    assert "max_step" in result.warnings[1]
    assert "areas.csv" not in [path.name for path in result.publish(run.out)]
    assert "Rating factors" in render([tariff_section.compute(run, result.value).value])


def test_a_current_tariff_with_nothing_to_compare_gives_a_chapter_that_says_so(
    make_run, book, tmp_path
):
    book.areas[["area", "relativity"]].to_csv(tmp_path / "old.csv", index=False)
    run = make_run(tariff={"current": tmp_path / "old.csv"})
    made = stage.rate_tables.compute(run, book.policies, book.glm).value
    published = stage.tariff.compute(run, made, book.policies).value
    assert "no territory" in impact_section.compute(run, published).value.blocks[0].text


def test_what_a_study_leaves_to_be_detected_is_settled_in_the_tariff(tmp_path):
    rows = {"from": "2024-01-01", "to": "2025-01-01", "code": ["1234", "12345"], "claims": 0}
    pd.DataFrame(rows).to_csv(tmp_path / "p.csv", index=False)
    policies = {"start": "from", "end": "to", "area": "code", "claim_count": "claims"}
    sections = {
        "policies": {"path": tmp_path / "p.csv", **policies},
        "areas": {"path": "a.csv", "id": "id", "prefix": 2, "latitude": "y", "longitude": "x"},
    }
    layout = layout_of(Study.model_validate(sections))
    assert (layout.end_inclusive, layout.code_width, layout.latitude) == (False, 5, "y")


def test_the_tariff_that_a_run_replaces_cannot_be_its_current_one(make_run, book, tmp_path):
    run = make_run(tariff={"current": tmp_path / "tariff"})
    with pytest.raises(InputError, match="Name its kept copy"):
        stage.rate_tables.compute(run, book.policies, book.glm, book.areas)


def test_publishing_twice_gives_the_same_bytes_and_the_chapters_escape_names(
    make_run, book, build, tmp_path
):
    old = book.areas[["area"]].assign(relativity=1.0, zone="<script>alert(1)</script>")
    old.to_csv(tmp_path / "old.csv", index=False)
    current = read_current(tmp_path / "old.csv", book.areas["area"].tolist())
    tariff = build(constraints=Constraints(max_increase=0.1), current=current.areas)
    run, made = make_run(), Draft(tariff, unconstrained=build(), current=current)
    tests = {"2025": stage.tariff_accuracy.compute(run, made, book.policies).value}
    result = stage.tariff.compute(run, made, book.policies, book.areas, tests)
    first = [path.read_bytes() for path in result.publish(run.out)]
    assert [path.read_bytes() for path in result.publish(run.out)] == first
    assert len(list((run.out / "tariffs").iterdir())) == 1
    steps = (tariff_section, impact_section)
    sections = [step.compute(run, result.value).value for step in steps]
    page = render(sections)
    assert "&lt;script&gt;alert(1)" in page
    assert "<script>alert(1)" not in page
    assert "What the constraints cost" in page
    assert "Double lift" in page
    assert sections[1].layers[0].values.max() == pytest.approx(0.1)


def test_polygons_that_share_only_a_corner_adjoin():
    corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) / 10
    areas = pd.DataFrame(corners + 0.05, columns=["longitude", "latitude"])
    areas = areas.assign(area=list("abcd"), geometry=shapely.box(*corners.T, *(corners + 0.1).T))
    assert adjoining(areas, adjacency(areas)).tolist() == list(map(list, combinations(range(4), 2)))


def test_factors_named_area_and_area_factor_stay_apart(make_run, tmp_path):
    cells = pd.DataFrame({"area": list("aabb"), "area_factor": list("xyxy"), "years": 1e6})
    cells["claims"] = [100_000, 300_000, 200_000, 600_000]  # b doubles the rate, and y triples it
    cells.to_csv(tmp_path / "cells.csv", index=False)
    source = {"path": tmp_path / "cells.csv", "exposure": "years", "claim_count": "claims"}
    run = make_run(policies=source, factors={"categorical": ["area", "area_factor"]})
    read = read_inputs(run.study)
    policies = clean(read.policies, read.claims, None, run.study).policies
    glm = standardise(policies, run.study.factors.resolve())
    tariff = stage.rate_tables.compute(run, policies, glm).value.tariff
    assert [table.name for table in tariff.tables] == ["area", "area_factor"]
    assert score(tariff, cells)["expected_claims"].tolist() == pytest.approx(cells["claims"], 1e-3)
    # So they do in the tariff of a test split, and in one that is built without a study.
    trial = stage.rate_tables.compute(replace(run, partition="holdout"), policies, glm).value.tariff
    for other, rows in ((trial, cells), (build_tariff(policies, glm), policies)):
        assert sorted(score(other, rows.assign(exposure=1e6))["expected_claims"]) == pytest.approx(
            sorted(cells["claims"]), 1e-3
        )
