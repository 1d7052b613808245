"""One set of zones for several perils."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ratemaking_assets.columns import of_peril
from ratemaking_assets.core.arrays import group_means
from ratemaking_assets.territory.bands import band
from ratemaking_assets.territory.clusters import cluster
from ratemaking_assets.territory.contiguous import contiguous_zones
from ratemaking_assets.territory.cutting import Zoning
from ratemaking_assets.territory.enclaves import enclosed, pieces
from ratemaking_assets.territory.peril_maps import PerilMaps
from ratemaking_assets.territory.rules import ZoneRules
from ratemaking_assets.territory.shared import cost_of_sharing, share_zones

NORTH, EAST = np.divmod(np.arange(100), 10)
GRID = sparse.csr_array(abs(NORTH[:, None] - NORTH) + abs(EAST[:, None] - EAST) == 1, dtype=float)
EXPOSURE = np.random.default_rng(0).lognormal(3, 0.7, 100)
HALVES = {"theft": 0.5, "glass": 0.5}
CODES = np.arange(100).astype(str)


def policies_of(packages):
    """A row for each area and package. `packages` has each one's part of the areas' exposure."""
    parts = [
        pd.DataFrame({"area": CODES, "exposure": part * EXPOSURE}).assign(
            **{of_peril("exposure", name): part * EXPOSURE for name in covers}
        )
        for covers, part in packages.items()
    ]
    return pd.concat(parts, ignore_index=True).fillna(0.0).astype({"area": "category"})


def shared(maps, costs, *, zones, packages=None, contiguous=None, min_exposure=0.0, rules=None):
    """The shared zones with their cost. By default every policy holds every cover."""
    policies = policies_of(packages or {tuple(costs): 1.0})
    maps = PerilMaps.of(maps.set_axis(CODES), policies, costs)
    zoning = Zoning(maps.exposure, "optimal", contiguous, min_exposure, rules)
    found = share_zones(maps, zoning, zones=zones)
    return replace(found, sharing=cost_of_sharing(maps, zoning, found.zone))


@pytest.mark.parametrize("contiguous", [None, GRID], ids=["banded", "contiguous"])
def test_quarters_with_the_same_total_are_kept_apart(contiguous):
    maps = pd.DataFrame({"theft": 1.0 + (NORTH > 4), "glass": 1.0 + (EAST > 4)})
    apart = {("theft",): 0.5, ("glass",): 0.5}
    found = shared(maps, HALVES, zones="auto", packages=apart, contiguous=contiguous)
    assert found.zone.max() == 4
    assert (maps.groupby(found.zone).nunique() == 1).all(axis=None)
    assert maps.sum(axis=1).groupby(found.zone).mean().tolist() == [2, 3, 3, 4]
    assert found.sharing["kept_shared"].tolist() == pytest.approx([1, 1, 1])
    if contiguous is None:
        by_total = shared(maps, HALVES, zones=2, packages=apart).sharing["kept_by_total"]
        assert by_total.iloc[-1] < 0.6


def test_a_peril_counts_by_its_share_of_the_cost():
    maps = pd.DataFrame({"theft": 1.0 + (NORTH > 4), "glass": 1.0 + 2 * (EAST > 4)})
    found = shared(maps, {"theft": 0.9, "glass": 0.1}, zones=2)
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
    found = shared(maps, HALVES, zones=5, contiguous=contiguous, min_exposure=250, rules=rules)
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
    found = shared(maps, HALVES, zones=8, min_exposure=0.3 * EXPOSURE.sum())
    assert found.zone.max() == 3
    assert "8 zones cannot hold" in found.unmet[0]


def test_on_one_map_k_means_comes_close_to_the_exact_bands():
    values = np.random.default_rng(1).normal(size=100)

    def within(zone):
        means = np.bincount(zone, EXPOSURE * values) / np.bincount(zone, EXPOSURE)
        return EXPOSURE @ (values - means[zone]) ** 2

    exact = within(band(values, EXPOSURE, 6, method="optimal"))
    assert within(cluster(values[:, None], EXPOSURE, 6)) <= 1.05 * exact


@pytest.mark.parametrize("contiguous", [None, GRID], ids=["banded", "contiguous"])
def test_perils_that_cancel_in_a_policy_count_for_less_than_when_they_are_sold_apart(contiguous):
    town = 1.0 + (EAST > 4)
    maps = pd.DataFrame({"liability": 1 + 0.4 * (NORTH > 4), "theft": town, "glass": 3 - town})
    costs = {"liability": 2, "theft": 1, "glass": 1}
    together = shared(maps, costs, zones=2, contiguous=contiguous)
    assert np.array_equal(together.zone, 1 + (NORTH > 4))
    packages = {("liability", "theft"): 0.5, ("liability", "glass"): 0.5}
    apart = shared(maps, costs, zones=2, packages=packages, contiguous=contiguous)
    assert (pd.Series(apart.zone).groupby(town).nunique() == 1).all()


def test_perils_that_cancel_in_every_policy_keep_their_maps():
    maps = pd.DataFrame({"theft": 1 + EAST / 9, "glass": 2 - EAST / 9})
    assert shared(maps, HALVES, zones="auto").sharing["kept_shared"][:2].min() > 0.94


def test_the_cost_of_sharing_is_that_of_pricing_each_policy():
    rng = np.random.default_rng(2)
    maps = pd.DataFrame(rng.lognormal(0, [0.2, 0.6], (100, 2)), columns=["liability", "theft"])
    costs = {"liability": 5, "theft": 2, "flat": 1}
    sold = np.where(NORTH < 3, 0.0, 0.4)  # theft is not sold in the south
    packages = {("liability",): 0.7 - sold, ("liability", "theft", "flat"): sold, ("flat",): 0.3}
    found = shared(maps, costs, zones=4, packages=packages)

    policies = policies_of(packages).query("exposure > 0")
    at, prices = policies.index % 100, {}
    for name, cost in costs.items():
        years = policies[of_peril("exposure", name)]
        by_area = years * (maps[name].to_numpy()[at] if name in maps else 1)
        sums = pd.DataFrame({"cost": by_area, "years": years}).groupby(found.zone[at]).sum()
        by_zone = years * (sums["cost"] / sums["years"]).fillna(0)[found.zone[at]].to_numpy()
        own = pd.DataFrame({"flat": years, "area": by_area, "zone": by_zone})
        prices[name] = cost * own / own.sum()
    prices["total"] = sum(prices.values())
    for name in ("liability", "theft", "total"):
        own = prices[name].query("area > 0")
        squares = np.log(own[["flat", "zone"]].div(own["area"], axis=0)) ** 2
        flat, zoned = np.average(squares, axis=0, weights=policies["exposure"][own.index])
        told = found.sharing.set_index("peril").loc[name]
        assert [told["spread"], told["kept_shared"]] == pytest.approx([flat**0.5, 1 - zoned / flat])
        assert told["kept_separate"] > told["kept_shared"]


def test_rare_packages_are_pooled_and_none_is_lost():
    names = list("abcdefg")
    packages = dict.fromkeys([x for size in (2, 3) for x in combinations(names, size)], 1 / 56)
    relativities = pd.DataFrame(dict.fromkeys(names, 1.0 + EAST), CODES)
    maps = PerilMaps.of(relativities, policies_of(packages), dict.fromkeys(names, 1.0))
    assert len(maps.mix) < len(packages)
    assert maps.of_packages.sum(axis=1) == pytest.approx(EXPOSURE)


def test_further_starts_find_closer_contiguous_zones():
    def within(values, starts):
        (zone,) = contiguous_zones(values, EXPOSURE, GRID, [6], min_exposure=200, starts=starts)
        assert len(set(pieces(zone, GRID))) == zone.max() + 1 == 6
        assert np.bincount(zone, EXPOSURE).min() >= 200
        return EXPOSURE @ ((values - group_means(zone, values, EXPOSURE)[zone]) ** 2).sum(axis=1)

    maps = np.random.default_rng(3).normal(np.c_[NORTH, EAST] / 2, size=(4, 100, 2))
    saved = [within(values, 1) - within(values, 12) for values in maps]
    assert min(saved) >= 0
    assert max(saved) > 0
