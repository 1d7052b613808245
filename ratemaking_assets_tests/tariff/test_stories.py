"""`explain`, and the finding on who is charged far from their indication."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.tariff import Constraints, load_tariff, save_tariff
from ratemaking_assets.tariff.explaining import explain
from ratemaking_assets.tariff.findings import far_from_indication
from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.stepping import run_files


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stories")
    study = studies.small_study(folder, years=2, extra='smoother = "gaussian_process"\n')
    studies.edit(study, "[factors]", "[factors]\ncredibility = false")
    places = gpd.read_parquet(path := folder / "simulated/postcodes.parquet")
    names = ["Saint-Étienne", "Newtown", "Newtown", "=Formula", *(f"Town {n}" for n in range(56))]
    places.assign(town=names).to_parquet(path)
    studies.edit(study, "[areas]", '[areas]\nname = "town"')
    studies.edit(study, "[tariff]", "[tariff]\nmax_relativity = 1.05")
    return run_files(study, "tariff").out


def read(path):
    return pd.read_csv(path, dtype={"area": str, "postcode": str})


def test_a_story_has_the_figures_of_the_results_and_needs_only_the_folder(results, tmp_path):
    alone = shutil.copytree(results / "tariff", tmp_path / "copy")
    areas, zones = read(alone / "areas.csv"), read(alone / "zones.csv").set_index("zone")
    area = areas.loc[areas["indicated"].idxmax()]
    fitted = read(results / "final/areas.csv").set_index("area").loc[area["area"]]
    impact = read(alone / "impact/areas.csv").set_index("area").loc[area["area"]]
    title, *paragraphs = explain(alone, area["area"])
    story = dict(paragraph.split(": ", 1) for paragraph in paragraphs)
    assert title == f"{area['area']} {area['name']}"
    assert "is 1.05, in zone 5 of 5" in story["Published"]
    assert f"exposure is {fitted['exposure']:.0f}." in story["Experience"]
    assert f"had {fitted['actual']:.0f} claims" in story["Experience"]
    assert f"({fitted['actual'] / fitted['expected'] - 1:+.0%})" in story["Experience"]
    shares = re.findall(r"(\d+)%", story["Smoothing of claim frequency"])
    assert len(shares) >= 6  # its own, and five neighbours'
    assert sum(map(int, shares)) == 100
    limits = f"(95% limits {area['lower']:.2f} to {area['upper']:.2f})"
    assert f"{area['indicated']:.2f} {limits}" in story["Indicated"]
    assert f"indicated at {zones['indicated'][5]:.2f}" in story["Zone"]
    assert story["Constraints"].startswith("max_relativity holds its zone at 1.05")
    assert f"{1 - 1.05 / area['indicated']:.0%} below its own" in story["Constraints"]
    assert f"{impact['change_by_zone']:+.1%}" in story["Current"]


def test_an_area_is_found_by_its_code_or_its_name(results):
    folder = results / "tariff"
    codes = load_tariff(folder).territory.areas.groupby("name")["area"].agg(list)
    (code,) = codes["Saint-Étienne"]
    for typed in (code, code.lstrip("0"), "saint etienne", "ETIENNE", f"{code} Saint-Étienne"):
        assert explain(folder, typed)[0] == f"{code} Saint-Étienne"
    assert explain(folder, "town 1")[0].endswith(" Town 1")
    assert explain(folder / "tariff.json", "=Formula")[0].endswith(" =Formula")
    with pytest.raises(
        InputError, match="could be {} Newtown, {} Newtown".format(*codes["Newtown"])
    ):
        explain(folder, "newtown")
    with pytest.raises(InputError, match=r"no area 'Nevtown'\. Did you mean 'Newtown'"):
        explain(folder, "Nevtown")


def test_explain_loads_no_library_of_models_maps_or_runs(results):
    script = (
        "import sys; from ratemaking_assets.cli import app\n"
        "app(['explain', sys.argv[1], 'Town 7'], standalone_mode=False)\n"
        "heavy = {'dagster', 'scipy', 'glum', 'matplotlib', 'shapely'}\n"
        "assert not heavy & set(sys.modules), heavy & set(sys.modules)"
    )
    command = [sys.executable, "-c", script, results / "tariff"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "its own claims count for" in done.stdout


def test_a_tariff_of_format_1_tells_what_it_can():
    folder = Path(__file__).with_name("format_1")
    area = load_tariff(folder).territory.areas.iloc[0]
    story = " ".join(explain(folder, area["area"]))
    assert f"relativity is {area['zone_relativity']:.2f}" in story
    assert "does not record the area's claims" in story
    assert "count for" not in story


def test_a_tariff_without_territory_says_so(build, tmp_path):
    save_tariff(build(areas=None, zones=None), tmp_path / "flat")
    with pytest.raises(InputError, match="no territory"):
        explain(tmp_path / "flat", "0101")


def test_the_finding_names_who_is_held_and_by_what(book, build, tariff):
    assert far_from_indication(tariff) == []
    assert far_from_indication(build(constraints=Constraints(rounding=0.01))) == []

    dearest = tariff.territory.areas.nlargest(1, "indicated").iloc[0]
    held = build(constraints=Constraints(overrides={dearest["area"]: 0.8}))
    named = held.territory.areas.assign(name="Capital")
    (*_, on_areas) = far_from_indication(
        replace(held, territory=replace(held.territory, areas=named))
    )
    gap = 0.8 / dearest["indicated"] - 1
    assert "1 area is charged" in on_areas
    assert on_areas.endswith(
        f"{dearest['area']} Capital pays 0.80 for an indicated {dearest['indicated']:.2f} "
        f"({gap:+.0%}), through overrides."
    )

    top = tariff.territory.zones["indicated"].iloc[-1]
    for key, value in (("max_relativity", 1.0), ("territory_weight", 0.0)):
        on_zones, _ = far_from_indication(build(constraints=Constraints(**{key: value})))
        assert f"zone 6 pays 1.00 for an indicated {top:.2f} ({1 / top - 1:+.0%})" in on_zones
        assert f"through {key}" in on_zones

    capped = build(constraints=Constraints(max_relativity=1.0))
    areas = capped.territory.areas
    largest = areas[areas["zone"] == 6].nlargest(1, "exposure")["area"].item()
    named = replace(capped.territory, areas=areas.assign(name="Town " + areas["area"]))
    on_zones, _ = far_from_indication(replace(capped, territory=named))
    assert f"zone 6 (with Town {largest}) pays 1.00" in on_zones
