"""Maps with oceans in them, and what is built on their graphs."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ratemaking_assets import territory
from ratemaking_assets.columns import Factors
from ratemaking_assets.glm import standardise
from ratemaking_assets.tariff.adjoining import adjoining
from ratemaking_assets.territory.car import inverse_diagonal
from ratemaking_assets.territory.contiguous import contiguous_zones
from ratemaking_assets.territory.neighbours import area_graph


def squares(columns, rows, west, south, side=0.5):
    corners = [(west + side * x, south + side * y) for y in range(rows) for x in range(columns)]
    return [shapely.box(x, y, x + side, y + side) for x, y in corners]


def polygons(shapes):
    x, y = shapely.get_coordinates(shapely.centroid(shapes)).T
    codes = [f"{number:02d}" for number in range(len(shapes))]
    return gpd.GeoDataFrame(
        {"area": codes, "latitude": y, "longitude": x}, geometry=shapes, crs=4326
    )


def pairs(matrix):
    return np.column_stack(sparse.triu(matrix).nonzero()).tolist()


# A mainland of 25, an island 80 km off it, two more across the Atlantic, and one in the Pacific.
EMPIRE = polygons(
    squares(5, 5, 0, 44)
    + squares(1, 1, 3.5, 44)
    + squares(2, 1, -61.5, 15)
    + squares(1, 1, -150, -18)
)
PARTS = [0] * 26 + [1, 1, 2]


def test_no_bridge_is_longer_than_the_limit_and_the_long_ones_are_reported():
    graph = area_graph(EMPIRE, bridge_km=300)
    assert connected_components(graph.matrix)[1].tolist() == PARTS
    assert graph.long_links["linked"].tolist() == [False, False, True]
    atlantic, strait = graph.long_links["km"][1:]
    geod = Geod(ellps="WGS84")
    assert atlantic == pytest.approx(geod.inv(0, 44, -60.5, 15.5)[2] / 1000, rel=3e-3)
    assert strait == pytest.approx(geod.inv(2.5, 44.5, 3.5, 44.5)[2] / 1000, rel=0.01)
    apart, long = graph.warnings
    assert "3 parts" in apart
    assert f"00 to 27 ({atlantic:,.0f} km)" in apart
    assert "to 25 (80 km)" in long
    assert connected_components(territory.adjacency(EMPIRE, bridge_km=70))[0] == 4
    assert connected_components(territory.adjacency(EMPIRE))[0] == 1


@pytest.mark.parametrize("outline", [None, shapely.box(-160, -30, 10, 50).segmentize(1)])
def test_cells_around_points_do_not_meet_across_an_ocean(outline):
    points = pd.DataFrame(EMPIRE).drop(columns="geometry")
    cells = territory.voronoi_cells(points, outline=outline, bridge_km=300)
    assert shapely.contains_xy(cells.geometry, points["longitude"], points["latitude"]).all()
    assert outline is not None or cells["area_km2"].max() < 10_000
    graph = area_graph(cells, bridge_km=300, cells=True)
    assert (~graph.long_links["linked"]).sum() == 2
    for matrix in (graph.matrix, territory.adjacency(points, bridge_km=300)):
        assert connected_components(matrix)[1].tolist() == PARTS
    first, second = adjoining(cells, graph.matrix, cells_km=graph.cells_km).T
    assert np.array_equal(np.take(PARTS, first), np.take(PARTS, second))


@pytest.mark.parametrize(("centres", "parts"), [([(48, 2), (5, -52)], 2), ([(-17, 180)], 1)])
def test_a_grid_leaves_oceans_out_and_crosses_the_date_line(centres, parts):
    rng = np.random.default_rng(0)
    latitude, longitude = np.vstack([rng.normal(centre, 0.3, (400, 2)) for centre in centres]).T
    longitude = (longitude + 180) % 360 - 180
    grid = territory.build_grid(latitude, longitude, 1.0, bridge_km=300)
    assert None not in territory.locate(grid, latitude, longitude)
    assert grid["area_km2"].max() < 1000
    graph = area_graph(grid, bridge_km=300)
    assert connected_components(graph.matrix)[0] == parts
    assert graph.bridges.empty


def test_polygons_adjoin_across_the_date_line():
    cut = shapely.box(179.5, 1, 180, 2) | shapely.box(-180, 1, -179.5, 2)
    areas = polygons([shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -179, 1), cut])
    graph = area_graph(areas.assign(longitude=[179.5, -179.5, 180]), bridge_km=300)
    assert pairs(graph.matrix) == [[0, 1], [0, 2], [1, 2]]
    assert graph.bridges.empty


@pytest.mark.parametrize("corners", [2, 12])
def test_shared_corners_are_no_border(corners):
    # A comb stands on the tips of its teeth, and the lakes between them are a third area.
    xs = 4 + 0.1 * np.arange(corners)
    tips = [(x, 50) for x in xs]
    teeth = [point for x in xs for point in ((x, 50), (x + 0.05, 50.05))][:-1]
    land = shapely.Polygon([*tips, (xs[-1], 49.9), (4, 49.9)])
    comb = shapely.Polygon([*teeth, (xs[-1], 50.1), (4, 50.1)])
    lakes = shapely.box(4, 50, xs[-1], 50.1) - comb
    assert pairs(territory.adjacency(polygons([land, comb, lakes]))) == [[0, 2], [1, 2]]


def test_a_point_among_polygons_adjoins_the_one_that_it_lies_in():
    areas = polygons([*squares(3, 1, 4, 50), shapely.Point(4.6, 50.4)])
    areas.loc[3, "geometry"] = None
    assert pairs(territory.adjacency(areas)) == [[0, 1], [1, 2], [1, 3]]


def test_the_variances_of_a_field_in_parts_are_those_of_a_dense_inverse():
    graph = territory.adjacency(EMPIRE, bridge_km=300)
    extra = np.random.default_rng(0).uniform(0.1, 2, len(EMPIRE))
    matrix = sparse.csc_array(sparse.diags_array(graph.sum(axis=1) + extra) - graph)
    np.testing.assert_allclose(inverse_diagonal(matrix), np.diag(np.linalg.inv(matrix.toarray())))


@pytest.fixture(scope="module")
def residuals():
    """The Atlantic islands have twice the risk. The Pacific one has five policies and no claim."""
    rng = np.random.default_rng(0)
    area = np.concatenate([rng.integers(0, 28, 30_000), [28] * 5])
    risk = np.array([1.0] * 26 + [2, 2, 0])[area]
    numbers = np.arange(len(area), dtype=np.uint64)
    policies = pd.DataFrame({"record": numbers, "policy": numbers, "year": 2024, "exposure": 1.0})
    policies["area"] = pd.Categorical(EMPIRE["area"].to_numpy()[area])
    policies["claim_count"] = rng.poisson(0.15 * risk).astype(float)
    return territory.area_residuals(policies, standardise(policies, Factors()), areas=EMPIRE)


@pytest.mark.parametrize("smoother", ["adjacency", "gaussian_process", "credibility"])
def test_an_island_earns_its_own_rate_only_with_claims_to_show(residuals, smoother):
    graph = territory.adjacency(EMPIRE, bridge_km=300)
    smoothed = territory.smooth(EMPIRE, residuals, smoother=smoother, graph=graph, density=None)
    relativity = smoothed.areas["relativity"] / smoothed.areas["relativity"][:26].mean()
    assert relativity[26:28].tolist() == pytest.approx([2, 2], rel=0.15)
    assert 0.75 < relativity[28] < 1.5
    assert np.isfinite(smoothed.areas[["lower", "upper"]]).all(axis=None)


def test_contiguous_zones_keep_to_their_part_unless_it_is_too_small(residuals):
    graph = territory.adjacency(EMPIRE, bridge_km=300)
    smoothed = territory.smooth(EMPIRE, residuals, smoother="adjacency", graph=graph, density=None)
    for wanted, drawn in ((4, 4), (1, 2), ("auto", None)):
        zones = territory.draw_zones(smoothed, zones=wanted, contiguous=graph)
        zone = zones.areas["zone"].to_numpy()
        assert zone.max() == drawn or wanted == "auto"
        for number in np.unique(zone):
            members = np.flatnonzero(zone[:28] == number)
            assert connected_components(graph[members][:, members])[0] == 1
        assert "1 area(s), such as 28" in zones.warnings[-1]
        assert ("each separate part" in zones.warnings[0]) == (wanted == 1)
    zones = territory.draw_zones(smoothed, zones=3, contiguous=graph, min_exposure=5000)
    assert len(zones.zones) == 3
    assert zones.zones["exposure"].min() >= 5000


def test_a_tight_minimum_is_met_by_carving_the_mainland():
    areas = polygons(squares(6, 6, 0, 44) + squares(3, 3, -61, 15))
    graph = territory.adjacency(areas, bridge_km=300)
    values = np.random.default_rng(0).normal(size=45)
    (zone,) = contiguous_zones(values, np.ones(45), graph, [5], min_exposure=8)
    assert len(set(zone[:36])) == 4
    assert len(set(zone)) == 5
    assert np.bincount(zone).min() >= 8
