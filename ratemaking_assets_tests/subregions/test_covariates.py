import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.subregions import build_covariates
from ratemaking_assets.subregions.covariates import exposure_density


@pytest.fixture
def areas():
    return pd.DataFrame(
        {
            "area": ["a", "b", "c", "d"],
            "region": ["north", "north", "south", "south"],
            "latitude": [52.0, 54.0, 48.0, 47.0],
            "longitude": [10.0, 12.0, 7.0, 9.0],
            "area_km2": [10.0, 90.0, 20.0, 20.0],
            "altitude": [0.0, 40.0, 500.0, 700.0],
            "people": [3000.0, 1000.0, 500.0, 1500.0],
            "cars": [900.0, 700.0, 400.0, 600.0],
        }
    )


def test_a_region_has_the_covariates_of_its_areas_taken_as_one(areas):
    built = build_covariates(
        areas,
        means=["altitude"],
        geographic=True,
        counts=["people", "cars"],
        inhabitants="people",
        vehicles="cars",
        ratios={"people_per_car": ("people", "cars")},
        weight=areas.set_index("area")["people"],
    )
    north = {"altitude": 10, "latitude": 52.5, "longitude": 10.5, "latlon": 63}
    north |= {"people_per_km2": 40, "cars_per_km2": 16}
    north |= {"vehicles_per_inhabitant": 0.4, "people_per_car": 2.5}
    assert built.regions.loc["north"].to_dict() == pytest.approx(north)
    assert built.areas.loc["a"].tolist() == pytest.approx([0, 52, 10, 62, 300, 90, 0.3, 10 / 3])
    assert list(built.groups) == ["own", "geographic", "demographic"]
    assert not built.notes


def test_road_covariates_are_ratios_of_sums(areas):
    roads = pd.DataFrame(
        {
            "km:primary": [5.0, 15.0, 0.0, 2.0],
            "degrees:primary": [100.0, 100.0, 0.0, 90.0],
            "junctions": [4, 1, 0, 8],
        },
        index=areas["area"],
    )
    counts = {"counts": ["people", "cars"], "inhabitants": "people", "vehicles": "cars"}
    built = build_covariates(areas, roads=roads, **counts)
    names = [f"primary_road_{x}" for x in ("km_per_km2", "km_per_inhabitant", "km_per_vehicle")]
    names += ["primary_road_degrees_per_km", "junctions_per_km2"]
    assert built.regions.loc["north", names].tolist() == [0.2, 0.005, 0.0125, 10, 0.05]
    assert built.areas.loc["a", names].tolist() == [0.5, 5 / 3000, 5 / 900, 20, 0.4]
    assert built.areas.loc["c", "all_road_degrees_per_km"] == 0


def test_published_values_win_but_never_mix_with_part_of_a_region(areas):
    regions = pd.DataFrame(
        {"region": ["north", "south"], "altitude": [33.0, np.nan], "people": [9e6, 2e6]}
    )
    built = build_covariates(areas, regions=regions, means=["altitude"], counts=["people"])
    assert built.regions.to_dict("list") == {"altitude": [33, 600], "people_per_km2": [40, 50]}
    whole = build_covariates(areas, regions=regions.assign(area_km2=1e4), counts=["people"])
    assert whole.regions["people_per_km2"].tolist() == [900, 200]


def test_gaps_are_filled_and_said(areas):
    areas = areas.assign(altitude=[np.nan, 40, 500, 700], flat=1.0).drop(columns="area_km2")
    built = build_covariates(areas, means=["altitude", "flat"], counts=["people"])
    assert built.areas.to_dict("list") == {"altitude": [40, 40, 500, 700]}
    assert built.filled.tolist() == [True, False, False, False]
    notes = " ".join(built.notes)
    assert "'people' makes no covariate" in notes
    assert "the same in every region: flat" in notes
    assert "1 of 4 areas lack a covariate (altitude)" in notes


def test_coordinates_are_not_repeated_and_survive_the_date_line(areas):
    built = build_covariates(areas.assign(lat=areas["latitude"]), means=["lat"], geographic=True)
    assert list(built.regions) == ["lat", "longitude", "latlon"]
    pacific = build_covariates(areas.assign(longitude=[179, -179, 170, 172]), geographic=True)
    assert pacific.regions["longitude"].tolist() == [180, 171]


def test_exposure_density_counts_what_lies_in_the_circle(areas):
    line = areas.assign(latitude=[0, 0, 0.05, 1.0], longitude=0.0)  # 0, 0, 5.5 and 111 km
    density = exposure_density(line, [1, 2, 4, 8], radii_km=[5, 6])
    assert density.iloc[:, 0].to_numpy() * np.pi * 25 == pytest.approx([3, 3, 4, 8])
    assert density.iloc[:, 1].to_numpy() * np.pi * 36 == pytest.approx([7, 7, 7, 8])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no covariate"),
        ({"counts": ["people"], "inhabitants": "peple"}, "Did you mean 'people'"),
        ({"means": ["altitude"], "ratios": {"altitude": ("area_km2",) * 2}}, "two different"),
        ({"geographic": True, "weight": pd.Series({"a": -1.0})}, "negative weight"),
    ],
)
def test_bad_input_is_refused(areas, options, message):
    with pytest.raises(InputError, match=message):
        build_covariates(areas, **options)
