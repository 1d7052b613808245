"""Rating zones whose boundaries are given."""

import numpy as np
import pytest

from ratemaking_assets import territory
from ratemaking_assets.territory.given import move_areas


def scattered(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(50, 51, count), rng.uniform(4, 5.5, count)


def test_given_zones_keep_their_areas_and_numbers_and_are_balanced(book, smoothed):
    zone = book.areas["region"].factorize()[0] + 1
    rated = territory.rate_zones(smoothed, zone)
    assert rated.areas["zone"].tolist() == zone.tolist()
    assert rated.given
    charged = rated.areas["zone_relativity"]
    assert np.average(charged, weights=rated.areas["expected"]) == pytest.approx(1)
    zones = rated.zones
    assert np.corrcoef(zones["relativity"], zones["actual"] / zones["expected"])[0, 1] > 0.95
    with pytest.raises(ValueError, match="without a gap"):
        territory.rate_zones(smoothed, zone * 2)


def test_zones_that_know_what_the_map_cannot_see_get_their_own_claims(portfolio):
    zone, truth = np.arange(400) % 4, np.array([0.7, 0.9, 1.1, 1.3])
    areas, residuals = portfolio(*scattered(400), rows=100, rate=0.1 * truth[zone])
    smoothed = territory.smooth(areas, residuals, smoother="adjacency")
    rated = territory.rate_zones(smoothed, zone + 1).zones
    assert rated["relativity"].to_numpy() == pytest.approx(truth, abs=0.07)
    means = territory.rate_zones(smoothed, zone + 1, own_claims=False).zones
    assert np.ptp(means["relativity"]) < 0.6 * np.ptp(truth)


def test_zones_that_were_drawn_on_the_same_luck_do_not_charge_for_it(portfolio):
    areas, residuals = portfolio(*scattered(400), rows=100)
    smoothed = territory.smooth(areas, residuals, smoother="adjacency")
    earlier = residuals.tuning[0].train  # four fifths of the claims, as at last year's review
    zone = np.argsort(np.argsort(earlier.actual / earlier.expected)) // 80 + 1
    rated = territory.rate_zones(smoothed, zone).zones
    assert np.ptp(rated["actual"] / rated["expected"]) > 0.7
    assert np.ptp(rated["relativity"]) < 0.15


def test_both_maps_are_rated_and_multiply_to_the_cost(book, train, glm, graph):
    residuals = territory.area_residuals(train, glm, areas=book.areas, target="auto")
    smoothed = territory.smooth(book.areas, residuals, smoother="adjacency", graph=graph)
    zone = book.areas["region"].factorize()[0] + 1
    rated = territory.rate_zones(smoothed, zone, own_claims=False).zones
    product = rated["frequency_relativity"] * rated["severity_relativity"]
    assert rated["relativity"].to_numpy() == pytest.approx(product)
    areas = smoothed.areas
    mean = np.bincount(zone, areas["expected"] * areas["relativity"])[1:] / rated["expected"]
    assert np.ptp(rated["relativity"] / mean) < 1e-9


def test_moving_an_area_changes_only_the_two_zones_concerned(smoothed):
    drawn = territory.draw_zones(smoothed, zones=5)
    zone = drawn.areas["zone"].to_numpy().copy()
    zone[drawn.areas["exposure"].where(zone == 5).idxmax()] = 1
    moved = move_areas(smoothed, drawn, zone)
    change = (moved.zones["relativity"] / drawn.zones["relativity"]).to_numpy()
    assert moved.areas["zone"].tolist() == zone.tolist()
    assert change[0] > 1.02
    assert change[1:4] == pytest.approx(1, abs=0.005)
