"""The cost that territory charges, on a lattice of areas with a known truth."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets import territory
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.stages.territory.rescaling import on_tariff_scale, rescaling
from ratemaking_assets.tariff import Constraints, build_tariff, load_tariff, save_tariff, score

EAST, NORTH = np.divmod(np.arange(64), 8)
LEAN = (EAST - 3.5) / EAST.std()
AREAS = pd.DataFrame(
    {
        "area": [f"A{number:02}" for number in range(64)],
        "latitude": 50 + 0.06 * NORTH,
        "longitude": 4 + 0.09 * EAST,
        "region": np.where(EAST < 4, "west", "east"),
    }
)
GRAPH = territory.adjacency(AREAS)


def book(rate, size=1.0, *, street=0.5, nil=0.0, rows=40_000, years=3):
    """`rate` multiplies frequency by area, or by year and area. Parking has no effect."""
    rng = np.random.default_rng(5)
    at, year = rng.integers(64, size=rows), rng.integers(years, size=rows)
    paid = rng.poisson(0.3 * np.broadcast_to(rate, (years, 64))[year, at])
    return pd.DataFrame(
        {
            "policy": np.arange(rows),
            "year": 2020 + year,
            "exposure": 1.0,
            "area": pd.Categorical.from_codes(at, AREAS["area"]),
            "parking": np.where(
                rng.random(rows) < np.broadcast_to(street, 64)[at], "street", "shed"
            ),
            "claim_count": paid + rng.poisson(np.broadcast_to(nil, 64)[at]),
            "costed_claims": paid,
            "claim_amount": rng.gamma(paid, 1000 * np.broadcast_to(size, 64)[at]),
        }
    )


def fit(rows, *, target="auto", banding="optimal", **options):
    glm = territory.fit_jointly(rows, standardise(rows, Factors(("parking",))), AREAS, **options)
    residuals = territory.area_residuals(rows, glm, areas=AREAS, target=target)
    smoothed = territory.smooth(AREAS, residuals, smoother="gaussian_process", graph=GRAPH)
    zones = territory.draw_zones(smoothed, zones=8, banding=banding)
    refitted = territory.refit(rows, glm, zones, GRAPH)

    def build(**more):
        areas = zones.areas.merge(AREAS)
        return build_tariff(rows, refitted, areas=areas, zones=zones.zones, **more)

    tariff = build()
    return SimpleNamespace(
        rows=rows, glm=glm, zones=zones, build=build, tariff=tariff, areas=tariff.territory.areas
    )


def assert_near(found, true, tolerance):
    np.testing.assert_allclose(found / np.mean(found), true / np.mean(true), rtol=tolerance)


@pytest.fixture(scope="module")
def opposed():
    return fit(book(np.exp(0.25 * LEAN), np.exp(-0.25 * LEAN)))


def test_more_claims_that_are_cheaper_cost_the_same(opposed):
    assert_near(opposed.areas["zone_relativity"], np.ones(64), 0.12)
    assert_near(opposed.areas["frequency_relativity"], np.exp(0.25 * LEAN), 0.12)
    assert_near(opposed.areas["severity_relativity"], np.exp(-0.25 * LEAN), 0.12)


def test_the_zones_of_frequency_print_although_they_have_no_limits(opposed):
    zones = opposed.zones.of_frequency()
    assert f"{zones.zones['relativity'].iloc[-1]:.4g}" in repr(zones)


@pytest.mark.parametrize(("by", "prefix"), [("area", ""), ("zone", "zone_")])
def test_a_stored_tariff_of_two_maps_scores_claims_by_frequencys(opposed, tmp_path, by, prefix):
    save_tariff(opposed.build(constraints=Constraints(max_relativity=1.02)), tmp_path / "tariff")
    tariff = load_tariff(tmp_path / "tariff")
    areas = pd.read_csv(tmp_path / "tariff/areas.csv")
    scored = score(tariff, AREAS.assign(exposure=1.0, parking="shed"), by=by)
    assert_near(scored["expected_claims"], areas[f"{prefix}frequency_relativity"], 1e-9)
    assert_near(scored["expected_cost"], areas[f"{prefix}relativity"], 1e-9)
    totals = score(tariff, opposed.rows, by=by)[["expected_claims", "expected_cost"]].sum()
    np.testing.assert_allclose(totals, opposed.rows[["claim_count", "claim_amount"]].sum())


def test_an_unknown_area_takes_both_maps_from_its_neighbours_or_region(opposed):
    known = AREAS.iloc[[0, 63]].assign(exposure=1.0, parking="shed")
    expected = score(opposed.tariff, known, by="area")["expected_claims"]
    unknown = known.assign(area="new")
    nearby = score(opposed.tariff, unknown, by="area")["expected_claims"]
    np.testing.assert_allclose(nearby, expected, rtol=1e-3)
    west, east = score(opposed.tariff, unknown.drop(columns="latitude"), by="area")[
        "expected_claims"
    ]
    assert east / west == pytest.approx(np.exp(0.25 * 4 / EAST.std()), rel=0.08)


def test_nil_claims_in_one_part_of_the_map_do_not_raise_its_cost():
    found = fit(book(1.0, nil=0.3 * (LEAN - LEAN.min()) / np.ptp(LEAN)))
    frequency, cost = (
        np.polyfit(LEAN, np.log(found.areas[name]), 1)[0]
        for name in ("frequency_relativity", "zone_relativity")
    )
    assert frequency > 0.2
    assert cost == pytest.approx(0, abs=0.03)


def test_a_factor_that_follows_the_map_keeps_none_of_it_and_severity_stays_flat():
    found = fit(book(np.exp(0.3 * LEAN), street=1 / (1 + np.exp(-2.5 * LEAN))))
    assert found.tariff.tables[0].rows["frequency"].between(0.96, 1.04).all()
    assert_near(found.areas["relativity"], np.exp(0.3 * LEAN), 0.17)
    np.testing.assert_allclose(found.areas["severity_relativity"], 1)
    assert found.glm.weights.events.empty
    assert found.glm.weights.half_life is None
    assert not found.zones.warnings


def test_a_hot_area_gets_a_zone_of_its_own_or_else_a_warning():
    rows = book(np.where(np.arange(64) == 27, 3.0, 1.0))
    found = fit(rows)
    assert found.zones.zones["areas"].iloc[-1] == 1
    assert found.areas["zone_relativity"][27] == pytest.approx(2.9, rel=0.15)
    assert "Area A27 is charged" in fit(rows, banding="equal_exposure").zones.doubts[0]


def test_a_thin_book_says_that_it_cannot_tell_its_zones_from_none():
    assert "cannot tell its zones" in fit(book(1.0, rows=1400)).zones.doubts[0]


def test_a_storm_is_named_left_out_and_loaded_back():
    hit = (abs(EAST - 5) <= 1) & (abs(NORTH - 2) <= 1)
    rows = book(1 + 2.0 * np.outer([0, 0, 1], hit))
    found, kept = fit(rows), fit(rows, events="keep")
    events = found.glm.weights.events
    assert set(events["year"]) == {2022}
    assert set(events["area"]) >= set(AREAS["area"][hit])
    assert_near(found.areas["zone_relativity"], np.ones(64), 0.08)
    assert kept.areas["zone_relativity"][hit].mean() > 1.3
    struck = rows[(rows["year"] == 2022) & rows["area"].isin(events["area"])]
    assert found.tariff.balance["events"]["cost"] == pytest.approx(struck["claim_amount"].sum())
    assert score(found.tariff, rows)["expected_cost"].sum() == pytest.approx(
        rows["claim_amount"].sum()
    )


def test_what_is_left_of_a_cluster_is_no_event_if_it_had_a_good_year(monkeypatch):
    storm, fringe = EAST == 0, EAST == 7
    rows = book(1 + np.outer([0, 0, 2.0], storm) - np.outer([0, 0.3, 0], fringe), rows=10_000)
    scanned = np.outer(storm, [0, 0, 1]) + np.outer(fringe, [0, 2, 0])
    monkeypatch.setattr(territory.joint, "find_events", lambda *_, **__: scanned)
    glm = standardise(rows, Factors(("parking",)), credibility=False)
    events = territory.fit_jointly(rows, glm, AREAS).weights.events
    assert set(events["year"]) == {2022}
    assert events["area"].tolist() == AREAS["area"][storm].tolist()


def test_the_appendix_gives_the_indication_on_the_tariffs_scale():
    found = fit(book(np.exp(0.4 * LEAN), rows=10_000))
    # The book that sets the level lies in the cheap west.
    rows = found.rows.assign(year=np.where(found.rows["area"].cat.codes < 24, 2022, 2020))
    areas, zones = found.zones.areas.merge(AREAS), found.zones.zones
    tariff = build_tariff(rows, found.glm, areas=areas, zones=zones, balance_years=[2022])
    assert rescaling(found.zones, tariff) > 1.3
    shown = on_tariff_scale(found.zones, tariff)
    for name in ("areas", "zones"):
        published = getattr(tariff.territory, name)
        for column in ("relativity", "lower", "upper", "frequency_relativity"):
            np.testing.assert_allclose(getattr(shown, name)[column], published[column])
    np.testing.assert_allclose(
        shown.areas["zone_relativity"], tariff.territory.areas["zone_relativity"]
    )


def test_a_drifting_map_is_rated_nearer_to_where_it_now_stands():
    drifting = np.exp(0.08 * np.outer(np.arange(8) - 3.5, LEAN))
    rows = book(drifting, years=8)
    found, unweighted = fit(rows), fit(rows, half_life="none")
    errors = [np.std(np.log(f.areas["relativity"] / drifting[-1])) for f in (found, unweighted)]
    assert found.glm.weights.events.empty
    assert errors[0] < 0.6 * errors[1]


def test_zones_of_severity_leave_expected_claims_alone():
    found = fit(book(1.0, np.exp(0.25 * LEAN)), target="severity")
    scored = score(found.tariff, AREAS.assign(exposure=1.0, parking="shed"))
    assert scored["expected_claims"].nunique() == 1
    assert_near(scored["expected_cost"], np.exp(0.25 * LEAN), 0.17)
