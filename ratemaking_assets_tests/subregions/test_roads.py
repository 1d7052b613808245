import sys

import geopandas as gpd
import numpy as np
import pytest
import shapely

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs.maps import osm
from ratemaking_assets.inputs.maps.osm import read_roads
from ratemaking_assets.subregions import road_totals
from ratemaking_assets.subregions import roads as roads_module

TYPES = ["primary", "residential"]
UNIT = 0.001  # degrees; on the equator, so that north and east are known lengths
EAST_KM, NORTH_KM = 0.1113195, 0.1105743

#          5         |          12---13
#          |         |          |    |
#     1----2----3----|----4-----10---11      and a footway from 3 to 8
#          |         |
#          6----7    |
NODES = {1: (1, 0), 2: (2, 0), 3: (3, 0), 4: (6, 0), 5: (2, 1), 6: (2, -1), 7: (3, -1), 8: (3, 1)}
NODES |= {10: (7, 0), 11: (8, 0), 12: (7, 1), 13: (8, 1)}
WAYS = [
    ("primary", [1, 2]),
    ("primary", [2, 3, 3, 4]),
    ("residential", [5, 2, 6, 7]),
    ("residential", [4, 10]),
    ("residential", [10, 11, 13, 12, 10]),
    ("footway", [3, 8]),
]


def write(path, ways=WAYS, nodes=NODES, *, sign=1, nodes_first=True):
    points = [
        f'<node id="{sign * n}" lon="{x * UNIT}" lat="{y * UNIT}"/>' for n, (x, y) in nodes.items()
    ]
    lines = []
    for number, (kind, refs) in enumerate(ways, 1):
        members = "".join(f'<nd ref="{sign * n}"/>' for n in refs)
        lines.append(f'<way id="{number}">{members}<tag k="highway" v="{kind}"/></way>')
    body = "".join(points + lines if nodes_first else lines + points)
    path.write_text(f'<?xml version="1.0"?><osm version="0.6">{body}</osm>')
    return path


@pytest.fixture
def areas():
    boxes = [shapely.box(x, -2 * UNIT, x + 5 * UNIT, 2 * UNIT) for x in (0, 5 * UNIT)]
    table = {"area": ["left", "right"], "region": ["one", "two"], "area_km2": 0.246}
    return gpd.GeoDataFrame(
        table | {"latitude": 0.0, "longitude": [0.0025, 0.0075]}, geometry=boxes
    )


@pytest.mark.parametrize("style", [{}, {"sign": -1}, {"nodes_first": False}])
def test_a_made_up_network_is_measured_exactly(tmp_path, areas, style, monkeypatch):
    monkeypatch.setattr(osm, "_BATCH", 3)
    monkeypatch.setattr(osm, "_INDEX_ON_DISK_ABOVE", 0 if style else 1e9)
    monkeypatch.setattr(roads_module, "_CHUNK", 4)
    path = write(tmp_path / "net.osm", **style)
    totals = road_totals(read_roads(path, types=TYPES, bounds=areas.total_bounds), areas)
    expected = {
        "km:primary": [4 * EAST_KM, EAST_KM],
        "km:residential": [2 * NORTH_KM + EAST_KM, 3 * EAST_KM + 2 * NORTH_KM],
        "degrees:primary": [0, 0],
        "degrees:residential": [90, 360],
        "junctions": [1, 1],  # nodes 2 and 10: at 4 the road only changes its type
        "junctions:primary:primary": [0, 0],
        "junctions:primary:residential": [1, 0],
        "junctions:residential:residential": [0, 1],
    }
    assert list(totals) == list(expected)
    for name, values in expected.items():
        assert totals[name].tolist() == pytest.approx(values, rel=1e-6, abs=1e-6), name


def test_a_missing_node_is_not_bridged(tmp_path, areas):
    ways = [("primary", [1, 2, 99, 6, 7, 3]), ("primary", [5, 2]), ("primary", [98, 97])]
    totals = road_totals(read_roads(write(tmp_path / "cut.osm", ways), types=TYPES), areas)
    left = totals.loc["left", ["km:primary", "degrees:primary", "junctions"]]
    assert left.tolist() == pytest.approx([2 * EAST_KM + 2 * NORTH_KM, 90, 1], rel=1e-6)


def test_a_road_on_the_border_is_shared_and_one_that_passes_through_is_clipped(tmp_path, areas):
    nodes = {1: (5, -1), 2: (5, 1), 3: (-9, 1), 4: (20, 1), 5: (30, 0), 6: (31, 0)}
    ways = [("primary", [1, 2]), ("residential", [3, 4]), ("primary", [5, 6])]
    path = write(tmp_path / "edge.osm", ways, nodes)
    roads = read_roads(path, types=TYPES, bounds=areas.total_bounds)
    assert roads["road"].unique().tolist() == [1, 2]
    totals = road_totals(roads, areas)
    assert totals["km:primary"].tolist() == pytest.approx([NORTH_KM] * 2, rel=1e-6)
    assert totals["km:residential"].tolist() == pytest.approx([5 * EAST_KM] * 2, rel=1e-6)


def test_the_stage_learns_from_roads_and_reports_lost_nodes(tmp_path, areas, run_stage):
    regions = areas[["region"]].assign(risk_level=[90.0, 110.0])
    path = write(tmp_path / "net.osm", [*WAYS, ("primary", [7, 99])])
    done = run_stage({"geography": areas}, regions=regions, roads=path)
    assert done.road_network.warnings[0].endswith("measured without them: 1.")
    covariates = done.regional_levels.tables["subregion_covariates"]
    assert covariates["primary_road_km_per_km2"].to_numpy() * 0.246 == pytest.approx(
        [4 * EAST_KM, EAST_KM], rel=1e-6
    )
    assert "roads covariates" in done.f_hat_importance.tables["f_hat_without"]["dropped"].tolist()
    with pytest.raises(InputError, match="no road of the types motorway"):
        run_stage({"geography": areas}, regions=regions, roads=path, road_types=["motorway"])
    with pytest.raises(InputError, match="clipped to polygons"):
        run_stage({"geography": areas.drop(columns="geometry")}, regions=regions, roads=path)


def test_unreadable_files_are_named(tmp_path, monkeypatch):
    whole = write(tmp_path / "net.osm").read_text()
    for name, content in (("cut.osm", whole[:200]), ("junk.osm.pbf", "junk"), ("net.txt", whole)):
        (tmp_path / name).write_text(content)
        with pytest.raises(InputError, match=f"{name}.*cannot be read as OpenStreetMap"):
            read_roads(tmp_path / name, types=TYPES)
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'net\.osm'"):
        read_roads(tmp_path / "nett.osm", types=TYPES)
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(InputError, match=r'pip install "\.\[osm\]"'):
        read_roads(tmp_path / "net.osm", types=TYPES)


def test_liechtenstein(public_data, tmp_path):
    from ratemaking_assets.inputs import read_inputs
    from ratemaking_assets.study import Study

    folder = public_data / "liechtenstein"
    (tmp_path / "levels.csv").write_text("district,level\nWahlkreis Unterland,95\n")
    study = {
        "areas": {"path": folder / "municipalities.geojson", "id": "name", "region": "district"},
        "regions": {"path": tmp_path / "levels.csv", "id": "district", "risk_level": "level"},
    }
    areas = read_inputs(Study.model_validate(study)).areas
    types = ["primary", "secondary", "residential"]
    totals = road_totals(read_roads(folder / "liechtenstein-latest.osm.pbf", types=types), areas)
    found = areas.set_index("area")[["area_km2"]].join(totals.filter(like="km:"))
    # km², then km of each type: geodesic, clipped to the municipality, computed independently.
    reference = {
        "Eschen": [10.39, 1.74, 4.35, 20.24],
        "Schaan": [26.98, 5.72, 6.56, 26.21],
        "Vaduz": [17.29, 0, 10.77, 27.48],
        "Planken": [5.35, 0, 0, 4.44],
    }
    np.testing.assert_allclose(found.loc[list(reference)], list(reference.values()), rtol=0.005)
