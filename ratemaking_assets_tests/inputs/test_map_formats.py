import json
import shutil
import sqlite3
import sys
import warnings
import zipfile

import geopandas as gpd
import pandas as pd
import pytest
import shapely

from ratemaking_assets.inputs import input_files

# Left to itself, GDAL takes codes like the first two for dates and times.
CODES = ["01-02-03", "10:20:30", "Großdorf"]
BOXES = [shapely.box(x, 50, x + 0.1, 50.1) for x in (4.0, 4.1, 4.2)]
MAP = gpd.GeoDataFrame({"code": CODES, "pop": [5, 10, 30]}, geometry=BOXES, crs=4326)


def read(folder, path, **keys):
    areas = {"path": path, "id": "code", "region_prefix": 1} | keys
    folder.write("regions.csv", "region,level\n0,1\n1,1\nG,1\nM,1\nO,1\nŁ,1\nМ,1\n")
    regions = {"path": "regions.csv", "id": "region", "risk_level": "level"}
    return folder.read(policies=None, areas=areas, regions=regions)


def longitudes(inputs):
    return dict(zip(inputs.areas["area"], inputs.areas["longitude"].round(3), strict=True))


def through_gdal(driver, crs=4326, **options):
    def write(table, path):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of 64-bit integers, which some formats lack
            table.to_crs(crs).to_file(path, driver=driver, **options)

    return write


def zipped(name, write):
    def pack(table, path):
        (inside := path.parent / "inside").mkdir()
        write(table, inside / name)
        with zipfile.ZipFile(path, "w") as archive:
            for file in inside.rglob("*"):
                archive.write(file, file.relative_to(inside))
        shutil.rmtree(inside)

    return pack


def write_topojson(table, path):
    rows = table.drop(columns="geometry").to_dict("records")
    shapes = [{"type": "Polygon", "arcs": [[k]], "properties": row} for k, row in enumerate(rows)]
    layer = {"type": "GeometryCollection", "geometries": shapes}
    arcs = [list(shape.exterior.coords) for shape in table.geometry]
    path.write_text(json.dumps({"arcs": arcs, "objects": {"a": layer}, "type": "Topology"}))


def write_esri_json(table, path):
    features = [
        {"attributes": {"code": code, "pop": pop}, "geometry": {"rings": [[*box.exterior.coords]]}}
        for code, pop, box in table.to_numpy()
    ]
    fields = [
        {"name": "code", "type": "esriFieldTypeString"},
        {"name": "pop", "type": "esriFieldTypeInteger"},
    ]
    document = {"geometryType": "esriGeometryPolygon", "spatialReference": {"wkid": 4326}}
    path.write_text(json.dumps(document | {"fields": fields, "features": features}))


def write_gml_without_schema(table, path):
    through_gdal("GML")(table, path.with_suffix(".gml"))
    path.with_suffix(".xsd").unlink()
    path.with_suffix(".gml").rename(path)


def write_extended_wkt(table, path):
    texts = table.to_crs(31370).to_wkt().rename(columns={"geometry": "contour"})
    texts.assign(contour="SRID=31370;" + texts["contour"]).to_csv(path, sep=";", index=False)


FORMATS = {
    "a.geojson": through_gdal("GeoJSON"),
    "a.shp": through_gdal("ESRI Shapefile", 31370),
    "a.gpkg": through_gdal("GPKG"),
    "topo.json": write_topojson,
    "a.topojson": write_topojson,
    "esri.json": write_esri_json,
    "a.kml": through_gdal("KML"),
    "a.kmz": zipped("doc.kml", through_gdal("KML")),
    "a.tab": through_gdal("MapInfo File"),
    "a.mif": through_gdal("MapInfo File"),
    "mapinfo.zip": zipped("a.tab", through_gdal("MapInfo File")),
    "a.fgb": through_gdal("FlatGeobuf", 3035),
    "a.gml": through_gdal("GML", 31370),
    "bare.xml": write_gml_without_schema,
    "a.gdb": through_gdal("OpenFileGDB", 31370),
    "a.gdb.zip": zipped("a.gdb", through_gdal("OpenFileGDB")),
    "wkt.csv": lambda table, path: table.to_wkt().to_csv(path, index=False),
    "extended.csv": write_extended_wkt,
    "wkt.parquet": lambda table, path: table.to_wkt().to_parquet(path),
    "wkb.parquet": lambda table, path: table.to_wkb().to_parquet(path),
    "hex.csv": lambda table, path: table.to_wkb(hex=True).to_csv(path, index=False),
}
AWKWARD = "!maps #1; 100% é [a]" + ("" if sys.platform == "win32" else ' ?"')


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_areas_from_any_path(folder, name):
    (plain := folder.path / "maps").mkdir()
    FORMATS[name](MAP, plain / name)
    written = sorted(plain.rglob("*"))
    expected = dict(zip(CODES, [4.05, 4.15, 4.25], strict=True))
    inputs = read(folder, f"maps/{name}", counts=["pop"])
    assert longitudes(inputs) == expected
    assert inputs.areas["pop"].tolist() == [5, 10, 30]
    assert inputs.areas["area_km2"].tolist() == pytest.approx([79.7] * 3, abs=0.1)
    assert sorted(plain.rglob("*")) == written
    # A change in any of the map's files makes a run read it again.
    assert input_files(plain / name) == [file for file in written if file.is_file()]
    if not name.endswith(".xml"):
        assert longitudes(read(folder, "maps")) == expected

    for file in plain.glob("*"):
        file.rename(file.with_name(f"a!b;{file.name}"))
    plain.rename(folder.path / AWKWARD)
    assert longitudes(read(folder, f"{AWKWARD}/a!b;{name}")) == expected


@pytest.mark.parametrize("name", ["a.geojson", "topo.json", "bare.xml", "a.kml"])
@pytest.mark.parametrize(
    "codes", [["01-02-03", "01-02-04", "12-11-10"], ["2020/1/2", "2020/1/3"], ["007", "07", "1"]]
)
def test_codes_that_all_look_like_dates_or_numbers_stay_as_written(folder, name, codes):
    FORMATS[name](MAP[: len(codes)].assign(code=codes), folder.path / name)
    folder.write("policies.csv", pd.DataFrame({"id": codes, "n": 1}))
    policies = {"area": "id", "year": 2024, "exposure": 1}
    inputs = folder.read(policies=policies, areas={"path": name, "id": "code"})
    assert inputs.areas["area"].tolist() == codes


def test_a_features_own_id_is_a_column(folder, refusal):
    features = [
        {"type": "Feature", "id": number, "properties": {}, "geometry": box.__geo_interface__}
        for number, box in zip([107, 101, 101], BOXES, strict=True)
    ]
    folder.write("a.geojson", json.dumps({"type": "FeatureCollection", "features": features}))
    assert longitudes(read(folder, "a.geojson", id="id")) == {"101": 4.2, "107": 4.05}
    MAP.to_file(folder.path / "none.geojson")
    assert refusal(read, folder, "none.geojson", id="id").message == "no such column."


def test_a_layers_key_is_a_column(folder):
    MAP.assign(code=[107, 101, 103]).to_file(folder.path / "a.gpkg", FID="code")
    assert longitudes(read(folder, "a.gpkg")) == {"101": 4.15, "103": 4.25, "107": 4.05}


def test_topojson_names_its_layers_and_the_features_without_a_shape(folder, refusal):
    write_topojson(MAP, path := folder.path / "a.json")
    document = json.loads(path.read_text())
    layer = document["objects"]["a"]
    layer["geometries"] += [{"type": None, "properties": {"code": "Ort"}}]
    document["objects"]["b"] = {**layer, "geometries": layer["geometries"][:2]}
    path.write_text(json.dumps(document))
    assert "'a', 'b'" in refusal(read, folder, "a.json").message
    assert len(read(folder, "a.json", sheet="b").areas) == 2
    assert "no place on the map: 'Ort'" in str(read(folder, "a.json", sheet="a").notices)


@pytest.mark.parametrize(
    ("encoding", "names", "cpg", "guessed"),
    [
        ("UTF-8", ["Großdorf", "Mühlau", "Łódź"], None, False),
        ("UTF-8", ["Großdorf", "Mühlau", "Łódź"], "1252", False),
        ("CP1252", ["Großdorf", "Mühlau", "Orléans"], None, True),
        ("CP1252", ["Großdorf", "Mühlau", "Orléans"], "UTF-8", True),
        ("CP1252", ["Gacé", "Macé", "Océ"], None, True),
        ("CP1250", ["Gdańsk", "Ostrów", "Łódź"], "1250", False),
        ("CP1251", ["Магадан", "Москва", "Мурманск"], None, True),
    ],
)
def test_a_shapefiles_encoding_is_detected(folder, encoding, names, cpg, guessed):
    MAP.assign(code=names).to_file(folder.path / "a.shp", encoding=encoding)
    (folder.path / "a.cpg").unlink()
    if cpg:
        folder.write("a.cpg", cpg)
    inputs = read(folder, "a.shp")
    assert inputs.areas["area"].tolist() == names
    assert any(notice.key == "areas.encoding" for notice in inputs.notices) == guessed
    assert read(folder, "a.shp", encoding=encoding).areas["area"].tolist() == names


@pytest.mark.parametrize("name", ["a.geojson", "topo.json"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_that_windows_has_saved(folder, name, encoding):
    FORMATS[name](MAP, path := folder.path / name)
    document = json.loads(path.read_text(encoding="utf-8"))
    path.write_text(json.dumps(document, ensure_ascii=False), encoding=encoding)
    assert read(folder, name).areas["area"].tolist() == CODES


@pytest.mark.parametrize("name", ["a.kml", "a.gml"])
@pytest.mark.parametrize("encoding", ["utf-16", "windows-1252"])
def test_xml_that_windows_has_saved(folder, name, encoding):
    FORMATS[name](MAP, path := folder.path / name)
    text = path.read_text(encoding="utf-8").replace("utf-8", encoding).replace("UTF-8", encoding)
    path.write_text(text, encoding=encoding)
    assert read(folder, name).areas["area"].tolist() == CODES


def test_a_licence_in_an_archive_is_not_taken_for_the_map(folder, refusal):
    for name in ("a.kmz", "a.gdb.zip"):
        FORMATS[name](MAP, folder.path / name)
        with zipfile.ZipFile(folder.path / name, "a") as archive:
            archive.writestr("LICENCE.txt", "Free to use.")
    assert read(folder, "a.kmz").areas["area"].tolist() == CODES
    assert 'sheet = "a.gdb"' in refusal(read, folder, "a.gdb.zip").remedy
    assert read(folder, "a.gdb.zip", sheet="a.gdb").areas["area"].tolist() == CODES


def test_shapes_in_a_column_of_a_query(folder, monkeypatch):
    with sqlite3.connect(folder.path / "a.db") as connection:
        MAP.to_wkt().to_sql("areas", connection)
    connection.close()
    monkeypatch.setenv("MAPS", f"sqlite:///{folder.path / 'a.db'}")
    inputs = read(folder, None, query="select * from areas", url_env="MAPS")
    assert list(longitudes(inputs).values()) == [4.05, 4.15, 4.25]


def test_a_column_of_shapes_that_cannot_be_trusted_is_refused(folder, refusal):
    texts = MAP.to_wkt()
    folder.write("a.csv", texts.assign(centre="POINT (4 50)"))
    assert "geometry" in read(folder, "a.csv").areas  # polygons go before points
    folder.write("a.csv", texts.assign(other=texts["geometry"]))
    assert "more than one column" in refusal(read, folder, "a.csv").message
    folder.write("a.csv", MAP.to_crs(31370).to_wkt())
    assert refusal(read, folder, "a.csv").key == "areas.crs"
    assert longitudes(read(folder, "a.csv", crs="EPSG:31370"))["Großdorf"] == 4.25
    texts.loc[1, "geometry"] = texts.loc[1, "geometry"][:30]
    folder.write("a.csv", texts)
    assert refusal(read, folder, "a.csv").rows == [3]


def test_a_map_must_be_whole_and_what_its_name_says(folder, refusal):
    FORMATS["a.tab"](MAP, folder.path / "a.tab")
    (folder.path / "a.map").unlink()
    assert "no .map file" in refusal(read, folder, "a.tab").message
    for name in ("b.kml", "b.gml", "b.fgb", "b.mif"):
        folder.write(name, "code,pop\n1,2\n")
        assert "is not a" in refusal(read, folder, name).message
    folder.write("text.tab", "code\tpop\n1\t2\n")
    assert read(folder, "text.tab").areas["area"].tolist() == ["1"]


@pytest.mark.parametrize("name", ["topo.json", "a.kml", "a.gml", "a.fgb", "a.mif"])
def test_a_map_that_is_cut_short_is_refused(folder, refusal, name):
    FORMATS[name](MAP, path := folder.path / name)
    path.write_bytes(path.read_bytes()[:-90])
    assert "truncated" in refusal(read, folder, name).message


@pytest.mark.parametrize("fault", ["twice", "in metres", "cut short"])
def test_a_table_with_its_own_coordinates_is_read_without_faulty_shapes(folder, refusal, fault):
    table = MAP.to_crs(31370 if fault == "in metres" else 4326).to_wkt()
    if fault == "twice":
        table["simplified"] = table["geometry"]
    elif fault == "cut short":
        table["geometry"] = table["geometry"].str[:30]
    folder.write("a.csv", table.assign(lat=50.05, lon=[4.01, 4.11, 4.21]))
    inputs = read(folder, "a.csv", latitude="lat", longitude="lon")
    assert list(longitudes(inputs).values()) == [4.01, 4.11, 4.21]
    assert "geometry" not in inputs.areas
    assert sum("shapes was not used" in notice.message for notice in inputs.notices) == 1

    # Policies without codes can only be placed by the shapes.
    folder.write("policies.csv", "id,year,expo,n,lat,lon\na,2024,1,1,50.05,4.01\n")
    areas = {"path": "a.csv", "id": "code", "covariates": ["pop"]}
    policies = {"latitude": "lat", "longitude": "lon"}
    assert refusal(folder.read, policies=policies, areas=areas).file == "a.csv"
