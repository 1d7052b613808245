import shutil

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from pyproj import Geod

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs import facts_of, read_inputs
from ratemaking_assets.inputs.files import limits
from ratemaking_assets.inputs.values.codes import match_codes, match_levels

TABLE = {"path": "areas.csv", "id": "code"}
POINTS = TABLE | {"latitude": "lat", "longitude": "lon"}
SQUARES = gpd.GeoDataFrame(
    {"code": ["01", "02", "02"], "pop": [5, 10, 30], "lat": 50.05, "lon": [4.05, 4.15, 4.25]},
    geometry=[shapely.box(x, 50, x + 0.1, 50.1) for x in (4.0, 4.1, 4.2)],
    crs=4326,
)


def read(folder, codes, areas, **sections):
    folder.write("policies.csv", pd.DataFrame({"id": range(len(codes)), "zip": codes, "n": 1}))
    keys = {"area": "zip", "year": 2015, "exposure": 1}
    return folder.read(policies=keys, **({"areas": areas} if areas else {}), **sections)


def areas_of(inputs):
    return inputs.policies["area"].astype(object).fillna("").tolist()


@pytest.mark.parametrize(
    ("known", "given", "keys", "expected"),
    [
        (["01234", "2A004"], ["01234", "1234", "1234.0", "2a004"], {}, ["01234"] * 3 + ["2A004"]),
        (["1234", "5678"], ["01234", "5.678", "9"], {}, ["1234", "5678", "9"]),
        (["007", "07", "1"], ["007", "07", "7"], {}, ["007", "07", "7"]),
        (["NA", "RM"], ["NA", "rm", "NULL"], {}, ["NA", "RM", ""]),
        (["1", "2"], ["NA", "1", "2"], {}, ["", "1", "2"]),
        (["AB1 2CD", "E1 1AA"], ["ab1 2cd", "AB12CD", "e11aa"], {}, ["AB1 2CD"] * 2 + ["E1 1AA"]),
        (["E1", "E11"], ["e1 1aa", "E111AA", "E11"], {"prefix": "district"}, ["E1", "E11", "E11"]),
        (["E1 1", "E11 1"], ["E11AA", "E11 1AA"], {"prefix": "sector"}, ["E1 1", "E11 1"]),
        (["01", "12", "2A"], ["1234", "12345", "2A004"], {"prefix": 2}, ["01", "12", "2A"]),
        (["01", "02", "12"], ["1234", "2345"], {"prefix": 2, "code_length": 5}, ["01", "02"]),
        (["01067", "12345"], ["1099", "2345", "12999"], {"prefix": 2}, ["01", "2345", "12"]),
    ],
)
def test_codes_match_the_geography_where_that_is_certain(folder, known, given, keys, expected):
    folder.write("areas.csv", pd.DataFrame({"code": known}))
    assert areas_of(read(folder, given, TABLE | keys)) == expected


def test_matching_is_the_same_for_one_value_as_for_many():
    assert match_codes(pd.Series(["1234"]), ["01", "12"], prefix=2, width=5).tolist() == ["01"]
    levels = match_levels(pd.Series([" third party", "3.0", "03"]), ["Third Party", "3"])
    assert levels.astype(object).fillna("").tolist() == ["Third Party", "3", ""]


def test_without_a_geography_leading_zeros_are_not_guessed(folder, refusal):
    inputs = read(folder, ["ab1", "AB1", "AB1", "12.0", "NA"], None)
    assert areas_of(inputs) == ["AB1", "AB1", "AB1", "12", ""]
    assert inputs.areas["area"].tolist() == ["12", "AB1"]
    assert areas_of(read(folder, ["NA", "RM", "MI"], None)) == ["NA", "RM", "MI"]
    assert "leading zeros" in refusal(read, folder, ["01234", "1234"], None).message


def test_old_codes_become_new_ones(folder, refusal):
    folder.write("areas.csv", "code\n01\n05\n")
    folder.write("moves.csv", "old;new\n02;03\n03;05\n")
    areas = TABLE | {"recode": "moves.csv"}
    assert areas_of(read(folder, ["1", "2", "03"], areas)) == ["01", "05", "05"]
    for rows, words in (("2;3\n3;2", "circle"), ("2;1\n2;5", "exactly one")):
        folder.write("moves.csv", f"old;new\n{rows}\n")
        assert words in refusal(read, folder, ["1", "5"], areas).message


def test_codes_that_match_nothing_and_too_many_areas(folder, refusal, monkeypatch):
    folder.write("areas.csv", "code\nA\nB\nC\n")
    assert "none of its codes" in refusal(read, folder, ["1", "2"], TABLE).message
    monkeypatch.setattr(limits, "MAX_AREAS", 2)
    assert "past the limit" in refusal(read, folder, ["A", "B"], TABLE).message


def test_rows_of_one_code_are_merged(folder):
    folder.write(
        "areas.csv",
        """
        code;gps;density;pop;dept
        A;50.0,179.0;1;10;x
        a;51.0,-177.0;;20;y
        A;52.0,179.5;4;30;Y
        B;0.1,0.1;2;;z
        C;0,0;2;1;z
        """,
    )
    keys = {"latitude": "gps", "covariates": ["density"], "counts": ["pop"], "region": "dept"}
    inputs = read(folder, ["A", "B"], TABLE | keys)
    assert inputs.areas.fillna(-1).to_dict("list") == {
        "area": ["A", "B", "C"],
        "latitude": [51, 0.1, -1],
        "longitude": [-179.5, 0.1, -1],
        "density": [2.5, 2, 2],
        "pop": [60, -1, 1],
        "region": ["Y", "z", "z"],
    }
    assert "kept 1 area with no place" in str(inputs.notices[-1])


def write_zipped_shapefile(path):
    (path.parent / "maps").mkdir()
    SQUARES.to_crs(31370).to_file(path.parent / "maps" / "areas.shp")
    shutil.make_archive(path.with_suffix(""), "zip", path.parent, "maps")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("areas.shp", SQUARES.to_crs(31370).to_file),
        ("areas.zip", write_zipped_shapefile),
        ("areas.geojson", SQUARES.to_file),
        ("areas.gpkg", SQUARES.to_crs(3857).to_file),
        ("areas.parquet", SQUARES.to_crs(3035).to_parquet),
    ],
)
def test_polygons_in_every_format(folder, refusal, name, write):
    write(folder.path / name)
    keys = {"path": name, "id": "CODE", "counts": ["pop"]}
    areas = read(folder, ["1", "2"], keys).areas
    assert (areas.crs, areas["area"].tolist(), areas["pop"].tolist()) == (
        4326,
        ["01", "02"],
        [5, 40],
    )
    assert areas["longitude"].tolist() == pytest.approx([4.05, 4.2])
    assert areas["latitude"].tolist() == pytest.approx([50.05, 50.05])
    square = Geod(ellps="WGS84").geometry_area_perimeter(SQUARES.geometry[0])[0] / 1e6
    assert areas["area_km2"].tolist() == pytest.approx([square, 2 * square], rel=1e-5)
    folder.write(name, (folder.path / name).read_bytes()[:-60])
    assert "truncated" in refusal(read, folder, ["1", "2"], keys).message


def test_a_shapefile_without_prj_asks_for_the_crs(folder, refusal):
    SQUARES.to_crs(31370).to_file(folder.path / "areas.shp")
    (folder.path / "areas.prj").unlink()
    keys = {"path": "areas.shp", "id": "code"}
    assert refusal(read, folder, ["1", "2"], keys).key == "areas.crs"
    assert "metres" in refusal(read, folder, ["1", "2"], keys | {"crs": "EPSG:4326"}).message
    assert refusal(read, folder, ["1", "2"], keys | {"crs": "Lambert?"}).key == "areas.crs"
    areas = read(folder, ["1", "2"], keys | {"crs": "EPSG:31370"}).areas
    assert areas["longitude"].tolist() == pytest.approx([4.05, 4.2])


def test_invalid_polygons_are_repaired_and_points_give_coordinates(folder):
    bow_tie = shapely.Polygon([(4, 50), (5, 51), (5, 50), (4, 51)])
    keys = {"path": "areas.geojson", "id": "code"}
    SQUARES.set_geometry([bow_tie, *SQUARES.geometry[1:]]).to_file(folder.path / keys["path"])
    shape = read(folder, ["1", "2"], keys).areas.geometry[0]
    assert (shape.is_valid, shape.area) == (True, 0.5)
    SQUARES.set_geometry(shapely.points([4, 5, 6], 50)).to_file(folder.path / keys["path"])
    areas = read(folder, ["1", "2"], keys).areas
    assert areas.to_dict("list") == {
        "area": ["01", "02"],
        "latitude": [50, 50],
        "longitude": [4, 5.5],
    }


def test_swapped_and_metric_coordinates_are_caught(folder, refusal):
    codes = ["A", "B"]
    folder.write("areas.csv", "code,lat,lon\nA,151.2,-33.9\nB,150.1,-34.0\n")
    assert "swapped" in refusal(read, folder, codes, POINTS).message
    folder.write("areas.csv", "code,lat,lon\nA,50.8,4.4\nB,50.6,5.6\n")
    swapped = TABLE | {"latitude": "lon", "longitude": "lat"}
    assert "swapped" in refusal(read, folder, codes, swapped).message
    SQUARES.assign(lat=SQUARES["lon"], lon=SQUARES["lat"]).to_parquet(folder.path / "a.parquet")
    assert "swapped" in refusal(read, folder, ["1", "2"], POINTS | {"path": "a.parquet"}).message
    # Trafalgar Square and Edinburgh Castle on the British national grid.
    folder.write("areas.csv", "code,lat,lon\nA,180450,530030\nB,673500,325150\n")
    assert refusal(read, folder, codes, POINTS).key == "areas.crs"
    areas = read(folder, codes, POINTS | {"crs": "EPSG:27700"}).areas
    assert areas["latitude"].tolist() == pytest.approx([51.508, 55.949], abs=0.002)
    assert areas["longitude"].tolist() == pytest.approx([-0.128, -3.2], abs=0.002)
    rows = "".join(f"{i},50.{i},4.{i}\n" for i in range(10, 30))
    folder.write("areas.csv", f"code,lat,lon\n{rows}99,4.2,50.2\n")
    assert read(folder, ["10", "11"], POINTS).notices[0].rows == [22]


def test_policies_with_their_own_coordinates(folder, refusal):
    folder.write(
        "policies.csv",
        """
        id,year,expo,n,zip,y,x
        a,2015,1,1,A,50.02,4.01
        b,2015,1,0,A,50.04,4.25
        c,2015,1,0,B,50.2,4.1
        d,2015,1,0,B,,
        """,
    )
    own = {"latitude": "y", "longitude": "x"}
    derived = folder.read(policies=own | {"area": "zip"}).areas
    assert derived["latitude"].tolist() == pytest.approx([50.03, 50.2])
    study = folder.study(policies=own)
    on_a_grid = read_inputs(study)
    assert (on_a_grid.areas, facts_of(study, on_a_grid)["coordinates"]) == (None, True)
    SQUARES.to_parquet(folder.path / "a.parquet")
    polygons = {"path": "a.parquet", "id": "code"}
    cleaned = folder.clean(policies=own, areas=polygons)
    assert cleaned.policies.set_index("id")["area"].to_dict() == {"a": "01", "b": "02"}
    reasons = ["area not in the geography", "missing coordinates"]
    assert cleaned.set_aside["reason"].tolist() == reasons
    swapped = {"latitude": "x", "longitude": "y"}
    assert "swapped" in refusal(folder.read, policies=swapped, areas=polygons).message
    folder.write("policies.csv", "id;year;expo;n;zip;gps\na;2015;1;1;A;9000,4\n")
    with pytest.raises(InputError, match="may be metres"):
        folder.read(policies={"latitude": "gps", "area": "zip"})


def test_published_regions_are_matched_as_areas_are(folder, refusal):
    folder.write("areas.csv", "code,density\n1067,1\n20095,2\n99999,3\n")
    folder.write("regions.csv", "dept;index;density\n1;95,5;1\n20;;2\n")
    sections = {
        "policies": None,
        "areas": TABLE | {"region_prefix": 2, "covariates": ["density"]},
        "regions": {"path": "regions.csv", "id": "dept", "risk_level": "index"},
    }
    inputs = folder.read(**sections)
    assert inputs.areas["region"].tolist() == ["1", "20", "99"]
    assert inputs.regions.fillna(-1).to_numpy().tolist() == [["1", 95.5, 1], ["20", -1, 2]]
    assert "lacks 1 region" in str(inputs.notices[-1])
    folder.write("regions.csv", "dept,index\n1,95\n1,96\n")
    assert refusal(folder.read, **sections).rows == [2, 3]
