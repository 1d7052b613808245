import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.pipeline.api import run_study
from ratemaking_assets.pipeline.stages import tariff as stage
from ratemaking_assets.report.page import render
from ratemaking_assets.tariff import Constraints, score
from ratemaking_assets.tariff.adjoining import adjoining
from ratemaking_assets.tariff.current import read_current
from ratemaking_assets.tariff.drafting import Draft
from ratemaking_assets.territory.neighbours import adjacency

STUDY = """
[territory]
smoother = "credibility"
zones = 55
contiguous = true
min_exposure = 150

[tariff]
max_step = 0.1
rounding = 0.01
"""


def contents(folder):
    return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}


def test_a_study_of_55_contiguous_zones_with_small_steps_from_first_run_to_revision(
    by_hand, tmp_path
):
    portfolio = simulate(areas=150, regions=10, years=2, policies=24_000, territory_strength=2.5)
    study, out = portfolio.write(tmp_path, file_type="parquet"), tmp_path / "out"
    text = study.read_text() + STUDY
    study.write_text(text)
    assert run_study(study, out=out, only=["tariff"]).ok

    # Confirmed from the input's polygons, the policies and the scores alone.
    quotes = portfolio.policies.rename(columns={"area": "postcode"})
    same_risk = quotes.iloc[[0] * 150].assign(postcode=portfolio.areas["area"].to_numpy())
    shapes = list(portfolio.areas.geometry)
    touching = [(a, b) for a, b in combinations(range(150), 2) if shapes[a].intersects(shapes[b])]
    for by in ("area", "zone"):
        scored = score(out / "tariff", same_risk, by=by)
        cost = scored["expected_cost"].to_numpy()
        steps = [max(cost[a], cost[b]) / min(cost[a], cost[b]) for a, b in touching]
        assert 1.09 < max(steps) <= 1.1 + 1e-12
        everyone = score(out / "tariff", quotes, by=by)
        totals = everyone[["expected_claims", "expected_cost"]].sum()
        np.testing.assert_allclose(totals, quotes[["claim_count", "claim_amount"]].sum(), rtol=1e-9)
    hand = by_hand(out / "tariff", same_risk, by="zone", exposure="exposure")
    np.testing.assert_allclose(scored[["expected_claims", "expected_cost"]], hand, rtol=1e-9)
    assert 20 < scored["zone"].nunique() <= 55
    assert (scored.groupby("zone")["expected_cost"].nunique() == 1).all()
    assert everyone.groupby("zone")["exposure"].sum().min() >= 150
    for _, members in portfolio.areas.geometry.groupby(scored["zone"].to_numpy()):
        assert shapely.union_all(shapely.buffer(list(members), 1e-7)).geom_type == "Polygon"
    assert "unconstrained" in (out / "2025" / "tariff_accuracy.csv").read_text()

    (kept,), first = (out / "tariffs").iterdir(), contents(out / "tariff")
    assert json.loads((kept / "manifest.json").read_text())["seed"] == 0
    assert contents(kept).items() > first.items()

    a, b = portfolio.areas["area"].iloc[list(touching[0])]
    study.write_text(text + f'overrides = {{ "{a}" = 0.8, "{b}" = 1.2 }}')
    failed = run_study(study, out=out, only=["tariff"])
    assert "overrides and max_step and rounding conflict" in failed.failure
    assert contents(out / "tariff") == first

    revised = f'current = "out/tariffs/{kept.name}"\nmax_change = 0.05\nmax_relativity = 9'
    study.write_text(text.replace("zones = 55", "zones = 4") + revised)
    assert run_study(study, out=out, only=["tariff"]).ok
    assert len(list((out / "tariffs").iterdir())) == 2
    moves = pd.read_csv(out / "tariff" / "impact" / "areas.csv")
    assert 0.04 < moves["change_by_zone"].abs().max() <= 0.05 + 1e-9
    assert "Impact movers" in openpyxl.load_workbook(out / "tariff" / "tariff.xlsx").sheetnames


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
    assert "Rating factors" in render([stage.tariff_section.compute(run, result.value).value])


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
    steps = (stage.tariff_section, stage.impact_section)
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
