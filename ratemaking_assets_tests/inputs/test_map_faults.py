"""Maps and coordinates with the faults that real ones have."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod

from ratemaking_assets.inputs.maps.coordinates import to_degrees
from ratemaking_assets.inputs.values.codes import match_codes

ONE_YEAR = {"year": 2024, "exposure": 1}
BY_CODE = ONE_YEAR | {"area": "zip"}
BY_PLACE = ONE_YEAR | {"latitude": "lat", "longitude": "lon"}
MAP = {"path": "areas.parquet", "id": "code"}


def write_map(folder, shapes, crs=4326, **columns):
    table = gpd.GeoDataFrame(
        {"code": list(shapes), **columns}, geometry=[*shapes.values()], crs=crs
    )
    table.to_parquet(folder.path / MAP["path"])


def write_policies(folder, **columns):
    folder.write("policies.csv", pd.DataFrame(columns).assign(n=1).reset_index(names="id"))


def notice(inputs, words):
    (found,) = (notice for notice in inputs.notices if words in notice.message)
    return found


def test_a_projected_map_across_the_date_line_holds_every_policy(folder):
    squares = {f"F{k:02d}": shapely.box(x, 4e6, x + 2e4, 4.02e6) for k, x in enumerate(FIJI)}
    write_map(folder, squares, crs=3460)
    rng = np.random.default_rng(0)
    square = rng.integers(0, len(squares), 500)
    east, north = FIJI[square] + rng.uniform(100, 19_900, 500), rng.uniform(4.001e6, 4.019e6, 500)
    places = gpd.GeoSeries.from_xy(east, north, crs=3460).to_crs(4326)
    assert places.x.min() < -179
    assert places.x.max() > 179
    write_policies(folder, lat=places.y, lon=places.x)
    inputs = folder.read(policies=BY_PLACE, areas=MAP)
    assert inputs.policies["area"].tolist() == [f"F{k:02d}" for k in square]
    assert inputs.areas["area_km2"].tolist() == pytest.approx([400] * len(squares), rel=2e-3)


FIJI = np.arange(2.06e6, 2.2e6, 2e4)
HOLE = shapely.Polygon([(179.9, 50.4), (-179.9, 50.4), (-179.9, 50.6), (179.9, 50.6)])


@pytest.mark.parametrize(
    "across",
    [
        shapely.Polygon([(179, 50), (-179, 50), (-179, 51), (179, 51)], [HOLE.exterior]),
        shapely.box(179, 50, 181, 51) - shapely.box(179.9, 50.4, 180.1, 50.6),
        shapely.box(-181, 50, -179, 51) - shapely.box(-180.1, 50.4, -179.9, 50.6),
        (shapely.box(179, 50, 180, 51) - shapely.box(179.9, 50.4, 180, 50.6))
        | (shapely.box(-180, 50, -179, 51) - shapely.box(-180, 50.4, -179.9, 50.6)),
    ],
    ids=["jumping", "beyond 180", "below -180", "cut"],
)
def test_each_way_to_draw_across_the_date_line_is_the_same_area(folder, across):
    write_map(folder, {"across": across, "west": shapely.box(178, 50, 179, 51)})
    write_policies(folder, lat=50.5, lon=[179.5, -179.5, 180.5, 178.5, 0.5, 179.95])
    inputs = folder.read(policies=BY_PLACE, areas=MAP)
    outside = "(outside every polygon)"
    assert inputs.policies["area"].tolist() == ["across"] * 3 + ["west", outside, outside]
    assert abs(inputs.areas["longitude"][0]) == pytest.approx(180)
    across_km2, west_km2 = inputs.areas["area_km2"]
    assert across_km2 == pytest.approx((2 - 0.04) * west_km2, rel=1e-4)


def test_the_smaller_of_overlapping_polygons_wins(folder):
    shapes = {
        "A": shapely.box(4, 50, 5, 51),
        "B": shapely.box(4.998, 50, 6, 51),  # a sliver over A, which is no news
        "ring": shapely.box(4.3, 50.3, 4.7, 50.7),
        "town": shapely.box(4.4, 50.4, 4.5, 50.5),
        "village": shapely.box(5.9, 50.1, 6.1, 50.2),
    }
    write_map(folder, shapes)
    write_policies(
        folder, lat=[50.1, 50.35, 50.45, 50.15, 50.15], lon=[4.1, 4.35, 4.45, 5.95, 6.05]
    )
    inputs = folder.read(policies=BY_PLACE, areas=MAP)
    assert inputs.policies["area"].tolist() == ["A", "ring", "town", "village", "village"]
    assert (
        "'ring' on 'A', 'town' on 'A', 'village' on 'B', 'town' on 'ring'."
        in notice(inputs, "polygons overlap").message
    )
    assert notice(inputs, "3 rows in polygons that overlap").rows == [3, 4, 5]
    land = shapely.union_all(list(shapes.values())).segmentize(0.01)
    km2 = abs(Geod(ellps="WGS84").geometry_area_perimeter(land)[0]) / 1e6
    assert inputs.areas["area_km2"].sum() == pytest.approx(km2, rel=2e-3)


def test_a_polygon_that_others_cover_holds_nobody_and_twins_keep_their_shape(folder):
    shapes = {
        "0": shapely.box(4, 50, 6, 51),
        "1": shapely.box(4, 50, 5, 51),
        "2": shapely.box(5, 50, 6, 51),
        "3": shapely.box(5, 50, 6, 51),
    }
    write_map(folder, shapes)
    write_policies(folder, lat=50.5, lon=[4.5, 5.5])
    inputs = folder.read(policies=BY_PLACE, areas=MAP)
    assert inputs.policies["area"].tolist() == ["1", "2"]
    assert inputs.areas["geometry"].isna().tolist() == [True, False, False, False]
    assert "one shape" in notice(inputs, "polygons overlap: '2' and '3'").message


def test_an_area_without_a_polygon_is_kept_at_its_point(folder):
    shapes = {
        "1": shapely.box(4, 50, 5, 51),
        "2": shapely.Point(4.2, 50.7),
        "3": shapely.Polygon([(6, 50), (6.2, 50), (6, 50), (6, 50)]),  # simplified to nothing
        "4": None,
    }
    write_map(folder, shapes, y=[None, None, None, 50.9], x=[None, None, None, 5.5])
    write_policies(folder, zip=list(shapes))
    inputs = folder.read(policies=BY_CODE, areas=MAP)
    assert inputs.areas["longitude"].tolist() == pytest.approx([4.5, 4.2, 6.1, np.nan], nan_ok=True)
    assert inputs.areas["geometry"].isna().tolist() == [False, True, True, True]
    assert "'2', '3'" in notice(inputs, "as a point").message
    assert "'4'" in notice(inputs, "no place on the map").message
    inputs = folder.read(policies=BY_CODE, areas=MAP | {"latitude": "y", "longitude": "x"})
    assert inputs.areas["longitude"].tolist() == pytest.approx([4.5, 4.2, 6.1, 5.5])


@pytest.mark.parametrize(
    "sections",
    [
        {"policies": BY_CODE | BY_PLACE},
        {"policies": BY_CODE | BY_PLACE, "areas": {"path": "policies.csv", "id": "zip"}},
        {
            "policies": BY_CODE,
            "areas": {"path": "policies.csv", "id": "zip", "latitude": "lat", "longitude": "lon"},
        },
    ],
    ids=["own codes", "lent to areas", "the file as areas"],
)
def test_strays_move_no_area_and_are_listed(folder, sections):
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(40), [2, 3, 4, *[10] * 37])
    true = np.column_stack([40 + area // 8 * 0.1, -90 + area % 8 * 0.1])
    true += rng.normal(0, 0.01, true.shape)
    given, strays = true.copy(), [0, 2, 5, 6, 20, 30, 40]
    given[strays[:4], 1] *= -1  # one of two, one of three, and two of four
    given[20], given[30], given[40] = true[20, ::-1] / 2, true[30] + [1, 0], [39.8, -98.6]
    write_policies(folder, zip=100 + area, lat=given[:, 0], lon=given[:, 1])
    inputs = folder.read(**sections)
    expected = (
        pd.DataFrame(true).groupby(area).apply(lambda x: x.drop(strays, errors="ignore").mean())
    )
    np.testing.assert_allclose(inputs.areas[["latitude", "longitude"]], expected, atol=1e-9)
    assert notice(inputs, "far from the others of their area").rows == [row + 2 for row in strays]


def test_a_wide_rural_area_among_town_ones_has_no_strays(folder):
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(21), 30)
    rural = area == 20
    lat = np.where(rural, rng.uniform(51, 52, 630), 50 + area * 0.01 + rng.normal(0, 0.002, 630))
    write_policies(folder, zip=100 + area, lat=lat, lon=4.0)
    inputs = folder.read(policies=BY_CODE | BY_PLACE)
    assert inputs.areas["latitude"].iloc[-1] == pytest.approx(lat[rural].mean())
    assert not any("far from" in notice.message for notice in inputs.notices)


# Trafalgar Square and Edinburgh Castle, and Manhattan and Brooklyn.
@pytest.mark.parametrize(
    ("east", "north", "crs", "words"),
    [
        ([-0.128, -3.2], [51.508, 55.949], "EPSG:27700", "look like degrees"),
        ([530.03, 325.15], [180.45, 673.5], "EPSG:27700", "look like kilometres"),
        ([-73.98, -73.95], [40.75, 40.65], "EPSG:2263", "look like degrees"),
        ([1.92e6, 1.94e6], [14.80e6, 14.77e6], "EPSG:26918", "outside the region"),
    ],
)
def test_units_that_contradict_the_crs_are_refused(folder, refusal, east, north, crs, words):
    write_policies(folder, zip=["A", "B"], lat=north, lon=east)
    problem = refusal(folder.read, policies=BY_CODE | BY_PLACE | {"crs": crs})
    assert (problem.key, words in problem.message) == ("policies.crs", True)
    write_map(folder, dict(zip("AB", shapely.points(east, north), strict=True)), crs=crs)
    problem = refusal(folder.read, policies=BY_CODE, areas=MAP)
    assert (problem.key, words in problem.message) == ("areas.crs", True)


def test_doubts_about_a_crs_are_noticed_and_small_true_coordinates_are_not(folder):
    def read(east, north, crs):
        write_policies(folder, zip=list("ABB")[: len(east)], lat=north, lon=east)
        return folder.read(policies=BY_CODE | BY_PLACE | {"crs": crs})

    singapore = read([15_000, 18_000], [19_000, 19_500], "EPSG:3414")
    assert not any(notice.key == "policies.crs" for notice in singapore.notices)
    metres_for_feet = read([301_000, 304_000], [65_000, 54_000], "EPSG:2263")
    assert "US survey foot" in notice(metres_for_feet, "outside the region").remedy
    mixed = read([530_030, 325_150, -3.2], [180_450, 673_500, 55.9], "EPSG:27700")
    assert notice(mixed, "look like degrees among").rows == [4]
    assert mixed.areas["latitude"].tolist() == pytest.approx([51.508, 55.949], abs=0.002)

    write_map(folder, {"A": shapely.Point(6.5e5, 6.7e5), "B": shapely.Point(7e5, 6.5e5)}, crs=31370)
    overridden = folder.read(policies=BY_CODE, areas=MAP | {"crs": "EPSG:3812"})
    assert "Lambert 72" in notice(overridden, "was read as").message


def test_a_scored_file_in_the_wrong_unit_is_refused_only_if_it_has_no_codes(refusal):
    rows = pd.DataFrame({"latitude": [51.5], "longitude": -0.1, "source_row": 2})
    rows["source_file"] = pd.Categorical(["quotes.csv"])
    assert "look like degrees" in refusal(to_degrees, rows, crs="EPSG:27700").message
    to_degrees(coded := rows.assign(area="A"), crs="EPSG:27700")
    assert coded["latitude"].isna().all()


def test_codes_of_mixed_length_match_by_their_start(folder):
    zips = ["60601", "606011234", "60601-1234", "2134", "21341234", "02134", "21201", "212011234"]
    expected = ["606"] * 3 + ["021"] * 3 + ["212"] * 2
    assert match_codes(pd.Series(zips), ["021", "212", "213", "606"], prefix=3).tolist() == expected
    write_policies(folder, zip=zips)
    folder.write("areas.csv", "code\n2134\n21201\n60601\n212019999\n")
    areas = {"path": "areas.csv", "id": "code"}
    assert (
        folder.read(policies=BY_CODE, areas=areas | {"prefix": 3}).policies["area"].tolist()
        == expected
    )
    inputs = folder.read(policies=BY_CODE, areas=areas | {"region_prefix": 2})
    assert inputs.areas["region"].tolist() == ["21", "21", "02", "60"]
    assert "areas.prefix = 5" in notice(inputs, "not in the geography").remedy


def test_one_long_code_in_the_map_matches_with_the_prefix_that_is_offered(folder):
    write_policies(folder, zip=["9661", "9662", "11000"])
    folder.write("areas.csv", "code\n09661\n09662000\n11000\n")
    areas = {"path": "areas.csv", "id": "code"}
    unmatched = notice(folder.read(policies=BY_CODE, areas=areas), "not in the geography")
    assert "areas.prefix = 5" in unmatched.remedy
    inputs = folder.read(policies=BY_CODE, areas=areas | {"prefix": 5})
    assert inputs.policies["area"].tolist() == ["09661", "09662", "11000"]


def test_lengths_that_are_stated_are_not_padded(folder):
    write_policies(folder, zip=["4000", "52062"])  # Liège and Aachen
    areas = {"path": "policies.csv", "id": "zip", "prefix": 2, "code_length": [4, 5]}
    assert folder.read(policies=BY_CODE, areas=areas).policies["area"].tolist() == ["40", "52"]


def test_a_code_that_a_spreadsheet_made_a_date_is_noticed(folder):
    table = pd.DataFrame({"id": [1, 2], "zip": ["13-40", pd.Timestamp("2024-01-02")], "n": 1})
    table.to_excel(folder.path / "a.xlsx", index=False)
    inputs = folder.read(policies=BY_CODE | {"path": "a.xlsx"})
    assert notice(inputs, "turned into a date").rows == [3]


def test_the_country_around_a_town_has_no_strays_but_the_true_one(folder):
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(21), 40)
    lat, lon = 50 + area * 0.01 + rng.normal(0, 0.002, 840), np.full(840, 4.0)
    ring, angle = area == 20, np.linspace(0, 2 * np.pi, 40, endpoint=False)
    lat[ring], lon[ring] = 50.1 + 0.2 * np.sin(angle), 4 + 0.3 * np.cos(angle)
    lon[-1] *= -1
    write_policies(folder, zip=100 + area, lat=lat, lon=lon)
    inputs = folder.read(policies=BY_CODE | BY_PLACE)
    centre = inputs.areas[["latitude", "longitude"]].iloc[-1].tolist()
    assert centre == pytest.approx([lat[800:-1].mean(), lon[800:-1].mean()])
    assert notice(inputs, "far from the others of their area").rows == [841]


def test_the_rows_lend_their_coordinates_to_the_areas_that_they_cover(folder):
    folder.write("areas.csv", "code\n1\n2\n3\n")
    write_policies(folder, zip=["1", "2"], y=[50.0, 50.5], x=[4.0, 4.5])
    policies = BY_CODE | {"latitude": "y", "longitude": "x"}
    inputs = folder.read(policies=policies, areas={"path": "areas.csv", "id": "code"})
    assert inputs.areas["longitude"].fillna(0).tolist() == [4.0, 4.5, 0]
    assert "'3'" in notice(inputs, "no place on the map").message
