"""DataFrames are read as a run reads their files."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from ratemaking_assets import territory
from ratemaking_assets.errors import InputError, RatemakingWarning
from ratemaking_assets.examples import simulate
from ratemaking_assets.frames import read_frames
from ratemaking_assets.glm import standardise
from ratemaking_assets.tariff import build_tariff, score
from ratemaking_assets_tests.stepping import run_files

STUDY = """
[policies]
path = "cars.parquet"
year = "An"
exposure = "Durée"
area = "CP"
claim_count = "Nb"
claim_amount = "Coût"
[areas]
path = "map.parquet"
id = "Code"
[factors]
categorical = ["area"]
[territory]
zones = 40
"""
KEYS = {
    "year": "An",
    "exposure": "Durée",
    "area": "CP",
    "claim_count": "Nb",
    "claim_amount": "Coût",
}


@pytest.fixture(scope="module")
def tables():
    """A user's own: other names, a factor called "area", and a map in metres."""
    book = simulate(areas=30, regions=4, years=2, policies=6000, large_share=0.1)
    cars = book.policies[[*KEYS, "cover"]].rename(columns=KEYS | {"cover": "area"})
    shapes = book.areas[["area", "geometry"]].rename(columns={"area": "Code"})
    return cars, shapes.rename_geometry("Forme").to_crs(3857)


def read(cars, shapes, **sections):
    areas = {"table": shapes, "id": "Code"}
    return read_frames(policies={"table": cars, **KEYS}, areas=areas, **sections)


def test_the_notebooks_tariff_charges_what_the_studys_does(tables, tmp_path):
    """More zones are asked for than there are areas: the run says so, and does not also warn."""
    cars, shapes = tables
    cars.to_parquet(tmp_path / "cars.parquet")
    shapes.to_parquet(tmp_path / "map.parquet")
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    with warnings.catch_warnings(action="error", category=RatemakingWarning):
        summary = run_files(tmp_path / "study.toml", "tariff")
    assert summary.ok, summary.failure
    assert any("cannot hold" in v.message for o in summary.outcomes for v in o.verdicts)
    out = summary.out

    before = cars.copy()
    book = read(cars, shapes.set_index("Code"), factors={"categorical": ["area"]})
    rows, areas = book.policies, book.areas
    glm = territory.fit_jointly(rows, standardise(rows, book.factors), areas)
    residuals = territory.area_residuals(rows, glm, areas=areas, target="auto")
    zones = territory.draw_zones(territory.smooth(areas, residuals), zones=40, banding="optimal")
    glm = territory.refit(rows, glm, zones, None)
    tariff = build_tariff(rows, glm, areas=zones.areas, zones=zones.zones, layout=book.layout)

    assert rows["excess_amount"].any()
    ours, theirs = (score(one, cars)["expected_cost"] for one in (tariff, out / "tariff"))
    assert np.allclose(ours, theirs, rtol=1e-6)
    pd.testing.assert_frame_equal(cars, before)


def test_rows_set_aside_are_a_warning_and_too_many_are_an_error(tables):
    cars, shapes = tables
    one_bad = cars.assign(Durée=cars["Durée"].mask(cars.index == 4, -1.0))
    with pytest.warns(RatemakingWarning, match="set aside"):
        book = read(one_bad, shapes)
    assert book.set_aside.query("table == 'policies'")["source_row"].tolist() == [5]
    with pytest.raises(InputError, match="max_set_aside"):
        read(cars.assign(Durée=cars["Durée"].mask(cars.index % 3 == 0, -1.0)), shapes)


def test_points_get_cells_and_policies_with_coordinates_get_a_grid(tables):
    cars, shapes = tables
    points = gpd.GeoDataFrame(shapes[["Code"]], geometry=shapes.centroid).to_crs(4326)
    assert set(read(cars, points).areas.geom_type) <= {"Polygon", "MultiPolygon"}
    spots = points.set_index("Code").geometry[cars["CP"].astype(str)]
    located = cars.assign(lat=spots.y.to_numpy(), lon=spots.x.to_numpy())
    keys = KEYS | {"area": None, "latitude": "lat", "longitude": "lon"}
    book = read_frames(policies={"table": located, **keys})
    assert book.policies["area"].isin(book.areas["area"]).all()


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"factors": {"categorical": ["aera"]}}, "the policies table.*Did you mean 'area'"),
        ({"factors": {"categoricl": ["area"]}}, "Did you mean 'categorical'"),
        ({"factors": {"categorical": ["area"], "base": {"area": "none such"}}}, "none such"),
        ({"factors": {"interactions": "auto"}}, "factors.interactions: needs a run"),
        ({"factors": {"credibility": False}}, "Pass it to `standardise`"),
        ({"losses": {"trend_rate": 0.02}}, "each year's factor"),
        ({"claims": pd.DataFrame()}, r"claims=dict\(table="),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tables, sections, message):
    with pytest.raises(InputError, match=message):
        read(*tables, **sections)


def test_the_controls_on_the_factors_reach_what_is_charged(tables):
    cars, shapes = tables
    base, fixed = sorted(cars["area"].unique())[:2]
    controls = {"base": {"area": base}, "fixed": {"area": {fixed: 3.0}}}
    book = read(cars, shapes, factors={"categorical": ["area"], **controls})
    glm = standardise(book.policies, book.factors)
    tariff = build_tariff(book.policies, glm, layout=book.layout)
    at_base, at_fixed = (
        score(tariff, cars.head(1).assign(area=level))["expected_cost"].sum()
        for level in (base, fixed)
    )
    assert at_fixed / at_base == pytest.approx(3.0)
