from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.pipeline.step import Facts
from ratemaking_assets.report.blocks import Chart, Table
from ratemaking_assets.stages.data import geography as places
from ratemaking_assets.stages.territory import charts as territory_charts
from ratemaking_assets.stages.territory import steps as stage
from ratemaking_assets.stages.territory import validation as judging
from ratemaking_assets.stages.territory.chapter import territory_section
from ratemaking_assets.stages.territory.chapter_validation import validation_section
from ratemaking_assets.study.territory import TerritorySettings
from ratemaking_assets.territory import draw_zones
from ratemaking_assets.territory.neighbours import area_graph
from ratemaking_assets_tests.stepping import run_steps


@pytest.fixture(scope="module")
def neighbours(book):
    return area_graph(book.areas)


@pytest.fixture
def no_charts(monkeypatch):
    """Drawing is most of a step's cost here, and one test draws everything."""
    for name in ("residual_funnel", "relativity_map", "zone_relativities"):
        monkeypatch.setattr(territory_charts, name, lambda *_: b"")
    monkeypatch.setattr(judging.charts, "lift", lambda *_: b"")


@pytest.fixture
def chain(make_run, book, train, test_rows, glm, neighbours):
    def run_chain(**settings):
        run = make_run(territory=settings)
        values = {"rating_policies": train, "test_policies": test_rows, "standardising_glm": glm}
        values |= {"geography": book.areas, "area_neighbours": neighbours}
        names = ("glm_residuals", "smoothed_residuals", "zones", "territory_glm", "evaluation")
        results = run_steps(run, values, "joint_glm", *names)
        return run, *(results[name] for name in names)

    return run_chain


def test_from_policies_to_the_report(chain, book, neighbours):
    run, _, smoothed, zones, refitted, judged = chain(zones="auto")
    promised = "area exposure actual expected residual smoothed zone relativity source"
    assert set(promised.split()) <= set(zones.tables["areas"])
    assert list(zones.tables["zones"])[:6] == [
        *("zone", "areas", "exposure", "relativity", "lower", "upper")
    ]
    assert all(verdict.passed for verdict in (*zones.verdicts, *judged.verdicts))

    found = judging.territory_diagnostics.compute(run, smoothed.value, book.areas, neighbours).value
    assert found.radius["error_saved"].iloc[-1] == pytest.approx(found.kernels["error_saved"][0])
    assert found.radius["error_saved"].iloc[0] < found.radius["error_saved"].iloc[-1]
    assert found.factor_use["use"].tolist() == ["none", "standardise", "alongside"]
    assert found.influence.groupby(["kernel", "setting"])["share"].last().tolist() == [1.0] * 6
    spread = found.fresh_zones.groupby("basis")["observed"].std()
    assert spread["smoothed"] > spread["unsmoothed"]

    moves = stage.zone_stability.compute(
        run, {"2025": draw_zones(smoothed.value), "final": zones.value}
    )
    inputs = (book.areas, smoothed.value, zones.value, refitted.value, moves.value, found)
    section = territory_section.compute(run, *inputs).value
    assert {"Raw residual", "Smoothed residual", "Zone"} <= {
        layer.title for layer in section.layers
    }
    assert all(b.png.startswith(b"\x89PNG") for b in section.blocks if isinstance(b, Chart))
    assert all(len(block.data) for block in section.blocks if isinstance(block, Table))
    validation = validation_section.compute(run, {"2025": judged.value}).value
    assert "by more than chance" in validation.findings[0]


@pytest.mark.usefixtures("no_charts")
@pytest.mark.parametrize(
    "settings",
    [
        {"target": "severity", "smoother": "gaussian_process", "residual": "ratio"},
        {"target": "pure_premium", "smoother": "adjacency", "split": "time", "banding": "optimal"},
        {"contiguous": True, "min_exposure_share": 0.05, "validation": "three_way"},
        {
            "smoother": "credibility",
            "geodemographics": ["density_region"],
            "credibility": {"kernel": "offset_power", "metric": "density_area", "m": 0.5},
        },
    ],
)
def test_study_keys_reach_the_methods(chain, settings):
    _, _, smoothed, zones, refitted, judged = chain(zones=8, **settings)
    target = settings.get("target", "frequency")
    assert zones.value.two_maps == ("target" not in settings)
    assert zones.value.of_frequency().target == judged.value.target == target
    assert all(verdict.passed for verdict in zones.verdicts)
    share = 1 if zones.value.two_maps else refitted.value.frequency_share
    assert {"frequency": share == 1, "severity": share == 0, "pure_premium": 0 < share <= 1}[target]
    assert np.isfinite(judged.value.summary["deviance"]).all()
    if "credibility" in settings:
        found = smoothed.value.parameters
        assert found["credibility"]["m"] == 0.5
        assert {"b", "s"} <= set(found["credibility"])
        assert "density_region" in found["geodemographics"]
    if "contiguous" in settings:
        exposure = zones.value.zones["exposure"]
        assert exposure.min() >= 0.05 * exposure.sum()


@pytest.mark.usefixtures("no_charts")
def test_subregions_as_the_complement(make_run, book, residuals, neighbours):
    run = make_run(territory={"smoother": "credibility", "complement": "subregions"})
    run = replace(run, facts=replace(run.facts, published_levels=True))
    inputs = (run, residuals, book.areas, neighbours)
    with pytest.raises(InputError, match="needs the subregions stage"):
        stage.smoothed_residuals.compute(*inputs)
    perfect = book.areas[["area", "region"]].assign(theta3=7 * book.truth["relativity"])
    found = stage.smoothed_residuals.compute(*inputs, perfect[::-1]).value.areas
    assert np.corrcoef(found["relativity"], book.truth["relativity"])[0, 1] > 0.98


def test_a_measure_that_the_areas_lack_names_its_key(make_run, book, residuals, neighbours):
    run = make_run(territory={"geodemographics": ["density_region"]})
    with pytest.raises(InputError, match=r"territory\.geodemographics.*Did you mean"):
        stage.smoothed_residuals.compute(
            run, residuals, book.areas.drop(columns="region"), neighbours
        )


@pytest.mark.parametrize("damage", ["lost", "twice", "unknown zone", "no relativity"])
def test_the_one_zone_check_fails(book, smoothed, damage):
    good = draw_zones(smoothed)
    areas, zones = good.areas, good.zones
    bad = {
        "lost": {"areas": areas[1:]},
        "twice": {"areas": pd.concat([areas, areas[:1]])},
        "unknown zone": {"areas": areas.assign(zone=areas["zone"].mask(areas.index == 0, 99))},
        "no relativity": {"zones": zones.assign(relativity=zones["relativity"].shift())},
    }[damage]
    assert stage.one_zone_each(good, book.areas).passed
    assert not stage.one_zone_each(replace(good, **bad), book.areas).passed


@pytest.mark.usefixtures("no_charts")
def test_the_warning_checks_fail(make_run, book, test_rows, glm, smoothed, neighbours):
    run = make_run(territory={"zones": 500})
    result = stage.zones.compute(run, smoothed, book.areas, neighbours)
    assert [verdict.passed for verdict in result.verdicts] == [True, False]

    areas = result.value.areas
    backwards = replace(
        result.value, areas=areas.assign(zone_relativity=1 / areas["zone_relativity"])
    )
    (verdict,) = judging.evaluation.compute(run, test_rows, glm, backwards).verdicts
    assert not verdict.passed
    assert not verdict.error


@pytest.mark.usefixtures("no_charts")
def test_without_coordinates_the_chapter_has_regions_for_maps(make_run, book, train, glm):
    run = make_run(facts=Facts(policies=True, rated_areas=True))
    assert "no coordinates" in stage.area_neighbours.lack(run.study, run.facts)
    areas = pd.DataFrame(book.areas[["area", "region"]])
    residuals = stage.glm_residuals.compute(run, train, glm, areas).value
    assert residuals.areas["actual"].sum() == train["claim_count"].sum()
    smoothed = stage.smoothed_residuals.compute(run, residuals, areas).value
    zones = stage.zones.compute(run, smoothed, areas).value
    chapter = territory_section.compute(run, areas, smoothed, zones).value
    assert not chapter.layers
    assert any("no coordinates" in getattr(block, "text", "") for block in chapter.blocks)
    assert len(chapter.blocks[-1].data) == areas["region"].nunique()


@pytest.mark.usefixtures("no_charts")
def test_without_areas_the_glm_is_still_judged(make_run, test_rows, glm):
    run = make_run(facts=Facts(policies=True))
    judged = judging.evaluation.compute(run, test_rows, glm).value
    assert judged.summary["model"].tolist() == ["constant", "no territory"]
    assert "constant rate" in validation_section.compute(run, {"2025": judged}).value.findings[0]


def test_geography_draws_cells_or_a_grid(make_run, book):
    points = pd.DataFrame(book.areas[["area", "latitude", "longitude"]])
    run = make_run(sources={"areas": points, "policies": points.assign(exposure=50.0)})
    assert places.geography.compute(run).value.is_valid.all()
    grid = places.area_grid.compute(run).value
    assert places.geography.compute(run, grid).value["area"].str.startswith("q").all()


@pytest.mark.parametrize(("key", "needs"), [("b", "offset_power"), ("s", "metric")])
def test_a_parameter_that_nothing_would_use_is_refused(key, needs):
    TerritorySettings(credibility={key: 2, "kernel": "offset_power", "metric": "density_area"})
    with pytest.raises(ValueError, match=needs):
        TerritorySettings(credibility={key: 2})


def test_a_complement_of_another_target_is_refused(make_run, book, residuals, neighbours):
    run = make_run(territory={"complement": "subregions"}, subregions={"target": "severity"})
    levels = book.areas[["area", "region"]].assign(theta3=100.0)
    with pytest.raises(InputError, match="measure severity, and territory rates frequency"):
        stage.smoothed_residuals.compute(run, residuals, book.areas, neighbours, levels)


@pytest.mark.usefixtures("no_charts")
def test_a_factor_too_rare_to_be_fitted_is_named(make_run, book, residuals, neighbours):
    smallest = residuals.areas["expected"].rank(method="first") == 1
    areas = book.areas.assign(flood=smallest.astype(float))
    run = make_run(
        areas={"path": "areas.gpkg", "id": "area", "covariates": ["flood"]},
        territory={"smoother": "adjacency", "geodemographics": ["flood", "latitude"]},
    )
    (warning,) = stage.smoothed_residuals.compute(run, residuals, areas, neighbours).warnings
    assert "'flood' has no effect" in warning


def test_few_claims_are_warned_of(portfolio, residuals):
    few = portfolio([50.0, 50.1, 50.2], [4.0, 4.1, 4.0], rows=40)[1]
    (warning,) = few.warnings
    assert f"only {few.areas['actual'].sum():.0f} training claim(s)" in warning
    assert not residuals.warnings


def test_an_outline_that_clips_nothing_is_warned_of(make_run, book):
    run = make_run(territory={"outline": "country.gpkg"}, sources={"areas": book.areas})
    assert "not used" in places.geography.compute(run).warnings[0]
