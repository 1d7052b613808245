import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ratemaking_assets import territory
from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs.maps.outline import read_outline
from ratemaking_assets.territory.neighbours import area_graph, pairs_within, points_km


def polygons(shapes):
    x, y = shapely.get_coordinates(shapely.centroid(shapes)).T
    codes = [str(number) for number in range(len(shapes))]
    return gpd.GeoDataFrame(
        {"area": codes, "latitude": y, "longitude": x}, geometry=shapes, crs=4326
    )


def board(gap=0.0):
    corners = [(4 + 0.1 * x, 50 + 0.1 * y) for y in range(3) for x in range(3)]
    return [shapely.box(x, y, x + 0.1 - gap, y + 0.1 - gap) for x, y in corners]


def points(latitude, longitude):
    codes = [str(number) for number in range(len(latitude))]
    return pd.DataFrame({"area": codes, "latitude": latitude, "longitude": longitude})


CELLS = [(x, y) for y in range(3) for x in range(3)]
ROOK = cdist(CELLS, CELLS, "cityblock") == 1


@pytest.mark.parametrize("gap", [0, 1e-9, 4e-6, -1e-4])
def test_a_border_makes_neighbours_and_a_corner_does_not(gap):
    graph = area_graph(polygons(board(gap)))
    found = graph.matrix.toarray() == 1
    assert found[ROOK].all()
    assert gap < 0 or not found[~ROOK].any()
    assert graph.bridges.empty


def test_a_border_needs_no_shared_vertex():
    shapes = [shapely.box(4, 50, 4.1, 50.3), shapely.box(4.1, 50.1, 4.2, 50.2)]
    graph = area_graph(polygons(shapes))
    assert graph.matrix[0, 1] == 1
    assert graph.bridges.empty


def test_wider_gaps_are_all_bridged():
    assert territory.adjacency(polygons(board(gap=0.002))).toarray()[ROOK].all()


def test_an_island_is_bridged_to_the_nearest_land():
    graph = area_graph(polygons([*board(), shapely.box(4.6, 50.12, 4.65, 50.18)]))
    assert graph.matrix[[9]].indices.tolist() == [5]
    assert sorted(graph.bridges.iloc[0]) == ["5", "9"]


def test_an_invalid_polygon_keeps_its_neighbours():
    bow_tie = shapely.Polygon([(4.3, 50), (4.4, 50.1), (4.4, 50), (4.3, 50.1)])
    assert not bow_tie.is_valid
    assert territory.adjacency(polygons([*board(), bow_tie]))[2, 9] == 1


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [
        ([50], [4]),
        ([50, 50], [4, 4]),
        ([50, 51], [4, 4]),
        ([50, 50.1, 50.2, 50.3], [4, 4, 4, 4]),
        ([50, 50, 50.1, 50.2, 16], [4, 4, 4.2, 4.1, -61]),
        ([-17, -17.1, -16.9], [179.9, -179.9, 179.8]),
    ],
)
def test_any_points_are_connected_and_get_valid_cells(latitude, longitude):
    areas = points(latitude, longitude)
    cells = territory.voronoi_cells(areas)
    assert cells.is_valid.all()
    assert (cells["area_km2"] > 0).all()
    for matrix in map(territory.adjacency, (areas, cells)):
        assert connected_components(matrix)[0] == 1
        assert (matrix != matrix.T).nnz == 0
        assert not matrix.diagonal().any()


def test_pairs_match_geodesic_distances(book):
    areas = book.areas.head(60)
    lon, lat = areas["longitude"].to_numpy(), areas["latitude"].to_numpy()
    i, j = np.triu_indices(60, k=1)
    true = Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2] / 1000
    found = pairs_within(points_km(areas), 25).toarray()[i, j]
    assert 0 < (found > 0).sum() < len(i)
    np.testing.assert_allclose(found, np.where(true <= 25, true, 0), rtol=1e-5)


def test_voronoi_cells_tile_the_outline(tmp_path):
    rng = np.random.default_rng(0)
    areas = points(rng.uniform(50, 51, 40), rng.uniform(4, 5, 40))
    country = shapely.box(3.9, 49.9, 5.1, 51.1).segmentize(0.02)
    gpd.GeoSeries([country], crs=4326).to_crs(3035).to_file(tmp_path / "outline.gpkg")
    cells = territory.voronoi_cells(areas, outline=read_outline(tmp_path / "outline.gpkg"))
    assert shapely.contains_xy(cells.geometry, areas["longitude"], areas["latitude"]).all()
    true_km2 = abs(Geod(ellps="WGS84").geometry_area_perimeter(country)[0]) / 1e6
    assert cells["area_km2"].sum() == pytest.approx(true_km2, rel=1e-4)


def test_a_wrong_outline_is_named(tmp_path):
    with pytest.raises(InputError, match="no area lies inside"):
        territory.voronoi_cells(points([50, 51], [4, 5]), outline=shapely.box(0, 0, 1, 1))
    with pytest.raises(InputError, match=r"territory\.outline"):
        read_outline(tmp_path / "absent.shp")


def test_the_grid_is_finer_in_town_and_locates_by_its_codes():
    rng = np.random.default_rng(0)
    town, country = (
        rng.normal([50.5, 4.5], 0.03, (4000, 2)),
        rng.uniform([50, 4], [51, 5], (2000, 2)),
    )
    latitude, longitude = np.vstack([town, country]).T
    grid = territory.build_grid(latitude, longitude, 1.0, max_exposure=100)
    codes = territory.locate(grid, latitude, longitude)
    cells = grid.set_index("area").loc[codes]
    assert shapely.intersects_xy(cells.geometry, longitude, latitude).all()
    assert pd.Series(codes).value_counts().max() <= 100
    assert cells["area_km2"].iloc[:4000].median() < cells["area_km2"].iloc[4000:].median() / 10
    assert shapely.union_all(grid.geometry).area == pytest.approx(shapely.area(grid.geometry).sum())
    assert area_graph(grid).bridges.empty

    again = territory.build_grid(latitude[::-1], longitude[::-1], 1.0, max_exposure=100)
    assert again["area"].equals(grid["area"])
    new = territory.locate(list(grid["area"]), [50.77, 10, np.nan], [4.11, 10, 4])
    assert [code is not None for code in new] == [True, False, False]


def test_a_grid_over_one_point_stops_at_the_narrowest_cell():
    grid = territory.build_grid([50.0] * 500, [4.0] * 500, 1.0, min_km=1)
    assert territory.locate(grid, [50.0], [4.0])[0] in set(grid["area"])
    assert grid["area_km2"].min() >= 1


def test_locating_needs_only_numpy():
    code = (
        "import sys; from ratemaking_assets.territory import locate;"
        "assert not {'pandas', 'scipy', 'shapely'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_four_densities_by_hand():
    areas = polygons(board()).assign(area_km2=2.0, region=list("aaabbbccc"))
    density = territory.urban_density(areas, np.arange(9.0) * 10, radius_km=8)
    # Cells are 7.2 km apart from east to west, and 11.1 km from north to south.
    assert density.iloc[3].to_dict() == {
        "density_area": 30 / 2,
        "density_region": (30 + 40 + 50) / 6,
        "density_radius": (30 + 40) / 4,
        "density_adjoining": (30 + 0 + 40 + 60) / 8,
    }
