"""Every set-up that the manual's tables offer passes `check`, and runs to its result."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.tariff import score
from ratemaking_assets_tests.stepping import run_files

DOCS = Path(__file__).parents[2] / "docs"
RATED = """
[territory]
zones = 2
folds = 2
smoother = "adjacency"
contiguous = true
[tariff]
max_step = 0.1
"""
POLICIES = """
[policies]
path = "policies.csv"
id = "id"
year = 2024
exposure = 1
claim_count = "claims"
"""
CODE, PLACE = 'area = "zip"\n', 'latitude = "lat"\nlongitude = "lon"\n'
POLYGONS = '[areas]\npath = "areas.geojson"\nid = "zip"\n'
TABLE = '[areas]\npath = "areas.csv"\nid = "zip"\n'
CLAIMS = '[claims]\npath = "claims.csv"\namount = "paid"\n'

ON_POINTS = "`[areas]` with points, or a code and coordinates on each policy"

# Each study, with the rows of the manual's tables that it stands for.
ZONED = {
    "polygons": (
        POLICIES + 'claim_amount = "paid"\n' + CODE + POLYGONS,
        "Policies with claim counts and costs, or aggregated cells",
        "`[areas]` with polygons",
    ),
    "points": (
        POLICIES + CODE + CLAIMS + 'policy = "id"\n' + TABLE + PLACE,
        "Policies, and a row per claim",
        ON_POINTS,
    ),
    "own centres": (
        POLICIES + CODE + PLACE,
        ON_POINTS,
    ),
    "lent centres": (POLICIES + CODE + PLACE + TABLE,),
    "in polygons": (POLICIES + PLACE + POLYGONS, "`[areas]` with polygons"),
    "grid": (
        POLICIES + PLACE,
        "Coordinates alone",
    ),
}
NO_MAP = (
    POLICIES.replace("policies.csv", "years").replace("year = 2024\n", "") + CODE,
    "A file per year",
    "Codes alone",
)
NO_COUNTS = (
    POLICIES.replace('claim_count = "claims"', 'claim_amount = "paid"\ncounts = false') + CODE,
    "Losses without claim counts",
)
CLAIMS_ALONE = (CLAIMS + "year = 2024\n" + CODE, "Claims alone, for severity")
REGIONS = (
    TABLE + PLACE + 'region_prefix = 2\n[regions]\npath = "regions.csv"\nid = "region"\n'
    'risk_level = "level"\n[subregions]\ntrees = 50\nsplit_covariates = 1\n',
    "Published regional levels",
)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """Twelve squares, a point in one of them, and two islands overseas with thrice the risk."""
    folder, rng = tmp_path_factory.mktemp("set_ups"), np.random.default_rng(0)
    west = np.array([*(4 + 0.1 * (np.arange(12) % 4)), -61.0, -60.9, 4.01])
    south = np.array([*(50 + 0.1 * (np.arange(12) // 4)), 15.0, 15.0, 50.01])
    shapes = shapely.box(west, south, west + 0.1, south + 0.1)
    shapes[-1] = shapely.Point(4.06, 50.06)
    areas = pd.DataFrame({"zip": 1000 + 100 * np.arange(15), "lat": south, "lon": west})
    gpd.GeoDataFrame(areas[["zip"]], geometry=shapes, crs=4326).to_file(folder / "areas.geojson")
    areas.to_csv(folder / "areas.csv", index=False)
    regions = pd.DataFrame({"region": 10 + np.arange(15), "level": rng.uniform(80, 120, 15)})
    regions.to_csv(folder / "regions.csv", index=False)

    policies = areas.sample(1500, replace=True, random_state=0, ignore_index=True)
    policies[["lat", "lon"]] += rng.uniform(0.01, 0.08, (1500, 2))
    policies["claims"] = rng.poisson(np.where(policies["lon"] < 0, 0.9, 0.3))
    policies["paid"] = rng.gamma(2 * policies["claims"], 500).round(2)
    policies = policies.reset_index(names="id")
    policies.to_csv(folder / "policies.csv", index=False)
    claims = policies.loc[policies.index.repeat(policies["claims"])]
    claims.assign(paid=claims["paid"] / claims["claims"]).to_csv(folder / "claims.csv", index=False)
    (folder / "years").mkdir()
    for year in (2023, 2024):
        policies[year % 2 :: 2].to_csv(folder / "years" / f"{year}.csv", index=False)
    return folder, policies


def check_and_run(folder, out, text, stage):
    study = folder / "study.toml"
    study.write_text(text)
    inspection = inspect_study(study)
    assert inspection.problems == []
    assert run_files(study, stage, out=out).ok
    return inspection


def test_every_row_of_the_manuals_tables_has_a_study():
    offered = set()
    for page in ("your-data.md", "geography.md"):
        text = (DOCS / page).read_text(encoding="utf-8")
        for table in re.findall(r"^\| (?:You|The policies) have .*\n.*\n((?:\|.*\n)+)", text, re.M):
            offered |= {row.split("|")[1].strip() for row in table.splitlines()}
    studies = (*ZONED.values(), NO_MAP, NO_COUNTS, CLAIMS_ALONE, REGIONS)
    assert offered == {row for _, *rows in studies for row in rows}


@pytest.mark.parametrize("name", ZONED)
def test_each_kind_of_map_gives_a_tariff_with_no_cap_across_the_ocean(book, tmp_path, name):
    folder, policies = book
    inspection = check_and_run(folder, tmp_path, ZONED[name][0] + RATED, "tariff")
    assert "2024: 1,500 policy rows" in inspection.facts[0]
    assert any("in 2 parts" in notice for notice in inspection.notices)
    assert pd.read_csv(tmp_path / "set_aside.csv").empty
    assert pd.read_csv(tmp_path / "area_long_links.csv")["km"].min() > 6000
    scored = score(tmp_path / "tariff", policies)["expected_claims"]
    assert scored.sum() == pytest.approx(policies["claims"].sum())
    overseas = policies["lon"] < 0
    ratio = scored[overseas.to_numpy()].mean() / scored[~overseas.to_numpy()].mean()
    assert ratio == pytest.approx(3, rel=0.25)


def test_codes_without_coordinates_give_a_tariff_with_territory(book, tmp_path):
    folder, policies = book
    check_and_run(folder, tmp_path, NO_MAP[0], "tariff")
    scored = score(tmp_path / "tariff", policies)["expected_claims"]
    assert scored.sum() == pytest.approx(policies["claims"].sum())
    overseas = (policies["lon"] < 0).to_numpy()
    assert scored[overseas].mean() / scored[~overseas].mean() == pytest.approx(3, rel=0.25)


def test_losses_without_counts_give_a_tariff_of_cost(book, tmp_path):
    folder, policies = book
    check_and_run(folder, tmp_path, NO_COUNTS[0], "tariff")
    scored = score(tmp_path / "tariff", policies)["expected_cost"]
    assert scored.sum() == pytest.approx(policies["paid"].sum())


def test_claims_alone_are_modelled(book, tmp_path):
    settings = "[severity]\nbootstrap_samples = 10\ntrees = [10]\n"
    check_and_run(book[0], tmp_path, CLAIMS_ALONE[0] + settings, "severity")
    predicted = pd.read_csv(tmp_path / "holdout" / "severity_predictions.csv")["gamma_glm"]
    assert predicted.mean() == pytest.approx(1000, rel=0.1)  # as simulated


def test_published_levels_are_spread_over_the_areas(book, tmp_path):
    check_and_run(book[0], tmp_path, REGIONS[0], "subregions")
    rated = pd.read_csv(tmp_path / "final" / "subregions.csv")
    published = pd.read_csv(book[0] / "regions.csv")
    assert rated["region_level"].tolist() == pytest.approx(published["level"].tolist())
    borders = pd.read_csv(tmp_path / "final" / "border_steps.csv")
    overseas = borders[["region", "other_region"]].isin([22, 23])
    assert overseas.sum(axis=1).value_counts().to_dict() == {0: len(borders) - 1, 2: 1}
