"""One set of zones for several perils."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ratemaking_assets.territory.bands import band
from ratemaking_assets.territory.clusters import cluster
from ratemaking_assets.territory.enclaves import enclosed, pieces
from ratemaking_assets.territory.rules import ZoneRules
from ratemaking_assets.territory.shared import share_zones

NORTH, EAST = np.divmod(np.arange(100), 10)
GRID = sparse.csr_array(abs(NORTH[:, None] - NORTH) + abs(EAST[:, None] - EAST) == 1, dtype=float)
EXPOSURE = np.random.default_rng(0).lognormal(3, 0.7, 100)
HALVES = {"theft": 0.5, "glass": 0.5}


@pytest.mark.parametrize("contiguous", [None, GRID], ids=["banded", "contiguous"])
def test_quarters_with_the_same_total_are_kept_apart(contiguous):
    maps = pd.DataFrame({"theft": 1.0 + (NORTH > 4), "glass": 1.0 + (EAST > 4)})
    found = share_zones(maps, EXPOSURE, HALVES, zones="auto", contiguous=contiguous)
    assert found.zone.max() == 4
    assert (maps.groupby(found.zone).nunique() == 1).all(axis=None)
    assert maps.sum(axis=1).groupby(found.zone).mean().tolist() == [2, 3, 3, 4]
    assert found.sharing["kept_shared"].tolist() == pytest.approx([1, 1, 1])
    if contiguous is None:
        assert found.sharing["kept_by_total"].iloc[-1] < 0.6


def test_a_peril_counts_by_its_share_of_the_cost():
    maps = pd.DataFrame({"theft": 1.0 + (NORTH > 4), "glass": 1.0 + 2 * (EAST > 4)})
    found = share_zones(maps, EXPOSURE, {"theft": 0.9, "glass": 0.1}, zones=2)
    assert np.array_equal(found.zone, 1 + (NORTH > 4))


@pytest.mark.parametrize("contiguous", [None, GRID], ids=["banded", "contiguous"])
def test_the_rules_hold(contiguous):
    hill = np.exp(-((NORTH - 5) ** 2 + (EAST - 5) ** 2) / 6)
    maps = pd.DataFrame({"theft": 1 + 2 * hill, "glass": np.exp(EAST / 10)})
    yearly = pd.DataFrame({2023: EXPOSURE * (0.3 + NORTH / 25)})
    yearly[2024] = EXPOSURE - yearly[2023]
    edge = (NORTH % 9 == 0) | (EAST % 9 == 0)
    rules = ZoneRules(
        yearly=yearly,
        min_exposure_per_year=100,
        region=pd.Series(np.where(NORTH < 3, "south", "north")),
        max_zones_in={"south": 2},
        edge=None if contiguous is None else edge,
    )
    found = share_zones(
        maps, EXPOSURE, HALVES, zones=5, contiguous=contiguous, min_exposure=250, rules=rules
    )
    assert (found.zone.max(), found.unmet) == (5, ())
    sums = yearly.groupby(found.zone).sum()
    assert sums.min(axis=None) >= 100
    assert sums.sum(axis=1).min() >= 250
    assert len(set(found.zone[NORTH < 3])) <= 2
    if contiguous is not None:
        assert len(set(pieces(found.zone, GRID))) == 5
        assert not enclosed(found.zone - 1, GRID, edge)


def test_a_count_that_the_minimum_rules_out_is_told():
    maps = pd.DataFrame({"theft": np.exp(NORTH / 10), "glass": np.exp(EAST / 10)})
    found = share_zones(maps, EXPOSURE, HALVES, zones=8, min_exposure=0.3 * EXPOSURE.sum())
    assert found.zone.max() == 3
    assert "8 zones cannot hold" in found.unmet[0]


def test_on_one_map_k_means_comes_close_to_the_exact_bands():
    values = np.random.default_rng(1).normal(size=100)

    def within(zone):
        means = np.bincount(zone, EXPOSURE * values) / np.bincount(zone, EXPOSURE)
        return EXPOSURE @ (values - means[zone]) ** 2

    exact = within(band(values, EXPOSURE, 6, method="optimal"))
    assert within(cluster(values[:, None], EXPOSURE, 6)) <= 1.05 * exact
