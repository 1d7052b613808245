from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ratemaking_assets import territory
from ratemaking_assets.evaluation import poisson_deviance
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.territory.bands import band
from ratemaking_assets.territory.contiguous import contiguous_zones
from ratemaking_assets.territory.refitting import morans_i


def within(values, weight, zone):
    means = np.bincount(zone, weight * values) / np.bincount(zone, weight)
    return weight @ (values - means[zone]) ** 2


def connected(graph, zone):
    return all(connected_components(graph[zone == z][:, zone == z])[0] == 1 for z in set(zone))


def lattice(side):
    path = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
    graph = sparse.csr_array(sparse.kronsum(path, path))
    graph.eliminate_zeros()
    return graph


def every_cut(size, count):
    for cuts in combinations(range(1, size), count - 1):
        yield np.searchsorted(cuts, np.arange(size), side="right")


@pytest.mark.parametrize("seed", range(5))
def test_bands_match_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    values, weight = np.sort(rng.normal(size=11)), rng.lognormal(size=11)
    best = min(within(values, weight, zone) for zone in every_cut(11, 4))
    assert within(values, weight, band(values, weight, 4, method="optimal")) == pytest.approx(best)

    highest = max(np.bincount(zone, weight).min() for zone in every_cut(11, 4))
    for method in ("optimal", "equal_exposure"):
        for floor, count in ((highest, 4), (highest * 1.001, 3)):
            held = np.bincount(band(values, weight, 4, method=method, min_exposure=floor), weight)
            assert held.min() >= floor * (1 - 1e-9)
            assert len(held) == 4 if count == 4 else len(held) < 4


def test_equal_bands_keep_their_count_beside_a_huge_area():
    assert np.bincount(band(np.arange(100.0), np.ones(100), 5)).tolist() == [20] * 5
    weight = np.array([1, 1, 1000, 1, 1, 0.0])
    assert band(np.arange(6.0), weight, 4).max() == 3
    assert band(np.array([1, 1, 1, 2.0]), np.ones(4), 3).tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("side", [20, 70])
def test_contiguous_zones_find_plateaus(side):
    y, x = np.divmod(np.arange(side**2), side)
    true = (x >= side // 2) + 2 * (y >= side // 4)
    values = np.array([0, 1, 1, 0])[true] + np.random.default_rng(0).normal(0, 0.05, side**2)
    (zone,) = contiguous_zones(values, np.ones(side**2), lattice(side), [4], min_exposure=10)
    assert len(set(zip(zone, true, strict=True))) == len(set(zone)) == 4


@pytest.mark.parametrize(("count", "tightness"), [(55, 0.3), (55, 0.8), (10, 0.9), (2, 0.98)])
def test_count_floor_and_contiguity_hold_together(count, tightness):
    rng, graph = np.random.default_rng(0), lattice(25)
    exposure = rng.lognormal(0, 0.8, 625) * (rng.random(625) < 0.8)
    floor = tightness * exposure.sum() / count
    (zone,) = contiguous_zones(rng.normal(size=625), exposure, graph, [count], min_exposure=floor)
    assert zone.max() + 1 == count
    assert np.bincount(zone, exposure).min() >= floor
    assert connected(graph, zone)


@pytest.mark.parametrize("shape", ["equal_exposure", "optimal", "contiguous"])
def test_zones_are_ordered_balanced_and_near_the_truth(book, smoothed, graph, shape):
    options = {"contiguous": graph} if shape == "contiguous" else {"banding": shape}
    found = territory.draw_zones(smoothed, zones=8, min_exposure=1500, **options)
    areas, zones = found.areas, found.zones
    assert not found.unmet
    assert zones["zone"].tolist() == list(range(1, 9))
    assert zones["relativity"].is_monotonic_increasing
    assert zones["exposure"].min() >= 1500
    assert areas["zone_relativity"] @ areas["expected"] == pytest.approx(areas["actual"].sum())
    assert shape != "contiguous" or connected(graph, areas["zone"].to_numpy())
    true = np.bincount(areas["zone"] - 1, book.truth["relativity"] * areas["expected"])
    true = true / zones["expected"] * zones["expected"].sum() / true.sum()
    assert true.between(zones["lower"], zones["upper"]).sum() >= 7


@pytest.mark.parametrize("validation", ["cross_fit", "three_way"])
@pytest.mark.parametrize("contiguous", [False, True])
def test_zones_drawn_on_noise_fulfil_no_prophecy(portfolio, validation, contiguous):
    place = np.random.default_rng(0).uniform([50, 4], [51, 5.5], (200, 2)).T
    areas, residuals = portfolio(*place, validation=validation)
    smoothed = territory.smooth(areas, residuals, smoother="credibility")

    def raw(experience):
        return np.log((experience.actual + 1) / (experience.expected + 1))

    unsmoothed = replace(
        smoothed,
        areas=smoothed.areas.assign(relativity=np.exp(raw(residuals.experience))),
        held_out=tuple(raw(fold.train) for fold in residuals.rating),
    )
    graph = territory.adjacency(areas) if contiguous else None
    zones = territory.draw_zones(unsmoothed, zones=10, contiguous=graph).zones
    assert zones["relativity"].std() < 0.4 * (zones["actual"] / zones["expected"]).std()


def test_the_saved_third_draws_nothing(book, train, glm):
    parted = territory.area_residuals(train, glm, areas=book.areas, validation="three_way")
    (fold,) = parted.rating
    np.testing.assert_allclose(
        fold.held_out.actual + parted.experience.actual, parted.areas["actual"]
    )
    assert fold.held_out.exposure.sum() == pytest.approx(train["exposure"].sum() / 3, rel=0.03)
    reversed_third = replace(fold.held_out, evidence=fold.held_out.evidence[::-1])
    other = replace(parted, rating=(replace(fold, held_out=reversed_third),))
    first, second = (
        territory.draw_zones(territory.smooth(book.areas, r, smoother="adjacency")).areas
        for r in (parted, other)
    )
    assert first["zone"].equals(second["zone"])
    assert not np.allclose(first["zone_relativity"], second["zone_relativity"], rtol=0.01)


@pytest.mark.parametrize("contiguous", [False, True])
@pytest.mark.parametrize(
    ("zones", "share", "reason"),
    [
        (200, 0, "only 150 area"),
        (20, 0.1, "in all"),
        (2, 1.5, "minimum exposure"),
        (100, 0.00999, "no cut"),
    ],
)
def test_a_constraint_that_cannot_hold_is_named(smoothed, graph, contiguous, zones, share, reason):
    floor = share * smoothed.areas["exposure"].sum()
    found = territory.draw_zones(
        smoothed, zones=zones, min_exposure=floor, contiguous=graph if contiguous else None
    )
    assert reason in found.warnings[0]
    assert found.warnings == (*found.unmet, *found.doubts)
    assert len(found.zones) < zones
    assert share > 1 or found.zones["exposure"].min() >= floor


def test_the_number_of_zones_is_chosen_on_fresh_data(portfolio):
    latitude = np.linspace(50, 52, 60)
    rate = np.where(latitude < 51, 0.1, 0.4)
    areas, residuals = portfolio(latitude, np.full(60, 4.0), rows=500, rate=rate)
    found = territory.draw_zones(territory.smooth(areas, residuals), zones="auto")
    assert found.areas["zone"].tolist() == [1] * 30 + [2] * 30
    assert found.counts["gain"][0] == 0


def test_stability_by_hand(smoothed):
    def zoning(zone, relativity):
        table = {"area": list("abc"), "exposure": [1, 1, 2], "zone": zone}
        areas = pd.DataFrame(table | {"zone_relativity": relativity})
        return replace(territory.draw_zones(smoothed), areas=areas)

    table = territory.stability(zoning([1, 1, 2], [1, 1, 2]), zoning([1, 2, 2], [1, 1.5, 1.5]))
    assert table["move"].tolist() == [0, 1]
    assert table["share"].tolist() == [0.75, 0.25]
    assert table["mean_change"].tolist() == pytest.approx([-0.5 / 3, 0.5])


def test_morans_i_matches_its_definition_and_its_null():
    graph, rng = lattice(8), np.random.default_rng(0)
    assert morans_i((np.arange(64) + np.arange(64) // 8) % 2.0, graph)["morans_i"] == pytest.approx(
        -1
    )
    z = [morans_i(rng.normal(size=64), graph)["z"] for _ in range(600)]
    assert np.mean(z) == pytest.approx(0, abs=0.12)
    assert np.std(z) == pytest.approx(1, abs=0.1)


def test_the_refit_takes_territory_out_of_a_confounded_factor(book, train, smoothed, graph):
    risky = book.truth.set_index("area")["relativity"].loc[train["area"]].to_numpy() > 1
    flipped = np.random.default_rng(0).random(len(train)) < 0.25
    rows = train.assign(garage=pd.Categorical(np.where(risky ^ flipped, "no", "yes")))
    glm = standardise(rows, Factors(categorical=("garage",)))
    refitted = territory.refit(rows, glm, territory.draw_zones(smoothed), graph)
    before, after = (
        m.frequency.coefficients()["estimate"][1:].abs().max() for m in (glm, refitted)
    )
    assert after < before / 2
    assert refitted.moran["z"][0] > 3 > refitted.moran["z"][1]


def test_evaluation_scores_the_test_rows(train, test_rows, glm, smoothed, graph):
    zones = territory.draw_zones(smoothed)
    refitted = territory.refit(train, glm, zones, graph)
    found = territory.evaluate(test_rows, glm, zones=zones, refitted=refitted)
    summary = found.summary.set_index("model")
    rate = zones.areas.set_index("area")["relativity"].loc[test_rows["area"]].to_numpy()
    by_hand = refitted.expected(test_rows)["expected_claims"] * rate
    assert summary["deviance"]["areas"] == pytest.approx(
        poisson_deviance(test_rows["claim_count"], by_hand)
    )
    assert summary["upper"]["zones"] < 0
    assert summary["gini"]["zones"] > summary["gini"]["no territory"]
    assert found.by_zone["actual"].sum() == test_rows["claim_count"].sum()
