"""The rules for zones, checked on the drawn maps with SciPy's image labelling and with shapely."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import ndimage

from ratemaking_assets.territory.cutting import Zoning
from ratemaking_assets.territory.enclaves import bridged_zones, enclosed, on_the_edge
from ratemaking_assets.territory.neighbours import area_graph
from ratemaking_assets.territory.rules import ZoneRules, whole_years
from ratemaking_assets_tests.stepping import run_files

SIDE = 14
ROW, COLUMN = np.divmod(np.arange(SIDE**2), SIDE)


def squares(west, south):
    west, south = 0.1 * np.asarray(west), 0.1 * np.asarray(south)
    columns = {"area": [f"a{n:03}" for n in range(len(west))]}
    columns |= {"latitude": south + 0.05, "longitude": west + 0.05}
    return gpd.GeoDataFrame(columns, geometry=shapely.box(west, south, west + 0.1, south + 0.1))


@pytest.fixture(scope="module")
def board():
    areas = squares(COLUMN, ROW)
    return area_graph(areas).matrix, on_the_edge(areas)


def draw(values, exposure, graph, count, **rules):
    return Zoning(exposure, "optimal", graph, 0.0, ZoneRules(**rules)).draw(values, [count])[0]


def in_one_piece(zone):
    return all(ndimage.label((zone == z).reshape(SIDE, SIDE))[1] == 1 for z in set(zone))


def has_enclave(zone):
    masks = [(zone == z).reshape(SIDE, SIDE) for z in set(zone)]
    return any((ndimage.binary_fill_holes(mask) != mask).any() for mask in masks)


@pytest.mark.parametrize("contiguous", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_all_rules_hold_together_at_the_full_count(board, contiguous, seed):
    rng, (graph, edge) = np.random.default_rng(seed), board
    values = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 1).ravel()
    size = rng.lognormal(0, 0.7, SIDE**2)
    # The book moves east, and the capped suburbs lie in three pieces.
    yearly = pd.DataFrame({2023: size * (2 - COLUMN / 10), 2024: size * (0.7 + COLUMN / 10)})
    region = np.where((ROW < 8) & (COLUMN < 8), "city", "")
    region = np.where((ROW > 10) & np.isin(COLUMN, [0, 6, 13]), "suburbs", region)
    exposure, floor = yearly.sum(axis=1).to_numpy(), 0.045 * yearly.sum().min()
    graph = graph if contiguous else None
    rules = {"yearly": yearly, "min_exposure_per_year": floor, "region": pd.Series(region)}
    rules |= {"max_zones_in": {"city": 3, "suburbs": 2}, "edge": edge if contiguous else None}

    def holds(zone):
        capped = len(set(zone[region == "city"])) <= 3 and len(set(zone[region == "suburbs"])) <= 2
        return capped and yearly.groupby(zone).sum().min(axis=None) >= floor

    zone = draw(values, exposure, graph, 10, **rules)
    assert not holds(draw(values, exposure, graph, 10))
    assert holds(zone)
    assert len(set(zone)) == 10
    if contiguous:
        assert in_one_piece(zone)
        assert not has_enclave(zone)


def test_a_hot_spot_keeps_its_zone_by_a_corridor(board):
    graph, edge = board
    hot = (np.abs(ROW - 4) <= 1) & (np.abs(COLUMN - 7) <= 1)
    free = draw(hot * 1.0, np.ones(SIDE**2), graph, 2)
    assert has_enclave(free)
    assert enclosed(free, graph, edge) == [(1, 0)]
    zone = draw(hot * 1.0, np.ones(SIDE**2), graph, 2, edge=edge)
    assert in_one_piece(zone)
    assert not has_enclave(zone)
    assert (zone[hot] == 1).all()
    assert zone.sum() == hot.sum() + 3  # the shortest way to the border


def test_the_floor_goes_before_the_count_and_an_impossible_one_is_reported(board):
    yearly = pd.DataFrame({2023: np.ones(SIDE**2), 2024: 0.6})
    rules = {"yearly": yearly, "min_exposure_per_year": 35}
    zone = draw(ROW * 1.0, yearly.sum(axis=1).to_numpy(), board[0], 10, **rules)
    assert len(set(zone)) == 3  # 2024 has 117.6 in all
    (message,) = ZoneRules(yearly=yearly, min_exposure_per_year=150).unmet(zone)
    assert "in 2024 all areas together have 117.6" in message


def test_only_an_end_year_can_be_a_part_year():
    yearly = pd.DataFrame([[1.0, 10, 3, 10, 6]], columns=range(2020, 2025))
    assert list(whole_years(yearly)) == [2021, 2022, 2023, 2024]


def test_only_a_zone_that_needs_its_bridge_is_listed():
    areas = squares([0, 1, 2, 3, -2, 5], [0] * 6)  # an island off each end of a strip
    table = bridged_zones(areas.assign(zone=[1, 1, 2, 2, 1, 3]), area_graph(areas))
    assert table.to_numpy().tolist() == [[1, "a000", "a004"]]


@pytest.mark.slow
def test_belgium_in_30_zones_under_every_rule(belgium, public_data, tmp_path):
    policies = belgium[["id", "expo", "postcode", "nclaims", "coverage", "fuel"]].copy()
    policies["year"] = np.where(policies["id"].astype(int) % 5 < 2, 1997, 1996)
    policies.to_csv(tmp_path / "policies.csv", index=False)
    shapefile = public_data / "belgium/npc96_region_Project1.shp"
    (tmp_path / "study.toml").write_text(f"""
        [policies]
        path = "policies.csv"
        year = "year"
        exposure = "expo"
        area = "postcode"
        claim_count = "nclaims"
        [factors]
        categorical = ["coverage", "fuel"]
        [areas]
        path = '{shapefile}'
        id = "POSTCODE"
        region_prefix = 1
        [territory]
        smoother = "adjacency"
        zones = 30
        contiguous = true
        enclaves = false
        min_exposure_per_year = 1200
        max_zones_in = {{ "1" = 3 }}
        [tariff]
        max_step = 0.10
    """)
    assert not run_files(tmp_path / "study.toml", "tariff").failure
    rated = pd.read_csv(tmp_path / "results/tariff/areas.csv").set_index("area")
    assert rated["zone"].nunique() == 30
    zone = policies["postcode"].astype(int).map(rated["zone"])
    yearly = policies["expo"].groupby([zone, policies["year"]]).sum()
    assert len(yearly) == 60
    assert yearly.min() >= 1200
    assert rated.loc[rated.index < 2000, "zone"].nunique() <= 3

    drawn = gpd.read_file(shapefile)
    shapes = drawn.make_valid().groupby(drawn["POSTCODE"].astype(int)).agg(shapely.union_all)
    shapes = shapes[rated.index].to_numpy()
    first, second = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    for column in ("zone_relativity", "relativity"):
        relativity = rated[column].to_numpy()
        assert (relativity[first] / relativity[second]).max() <= 1.1 + 1e-8
    zones = rated["zone"].to_numpy()
    for number in range(1, 31):
        reached, before = {np.flatnonzero(zones == number)[0]}, None
        while reached != before:
            before, onward = reached, np.isin(first, list(reached)) & (zones[second] == number)
            reached = reached | set(second[onward])
        assert len(reached) == (zones == number).sum()
    outlines = [shapely.union_all(shapes[zones == number]) for number in range(1, 31)]
    for host in outlines:
        filled = shapely.union_all(
            shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(host)))
        )
        assert sum(filled.contains(other) for other in outlines if other is not host) == 0

    exhibit = pd.read_csv(tmp_path / "results/tariff/audit/rules.csv").set_index("key")
    assert set(exhibit["verdict"].drop("territory.min_exposure")) == {"met"}
    measured = exhibit.loc["territory.min_exposure_per_year", "measured"]
    assert measured == pytest.approx(yearly.min())
