"""What a study says of its tariff that changes no rate."""

from datetime import date

import geopandas as gpd
import pandas as pd

from ratemaking_assets.tariff import load_tariff
from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.stepping import run_files


def test_a_tariff_keeps_its_date_its_currency_and_the_names_of_its_places(tmp_path):
    study = studies.small_study(tmp_path, years=1)
    file = tmp_path / "simulated/postcodes.parquet"
    places = gpd.read_parquet(file)
    places["town"] = ("Sankt  " + places["postcode"]).mask(places.index == 0)
    places.to_parquet(file)
    studies.edit(study, "[areas]", '[areas]\nname = "town"')
    studies.edit(study, "[tariff]", '[tariff]\neffective = 2027-01-01\ncurrency = "EUR"')
    folder = run_files(study, "tariff").out / "tariff"
    tariff = load_tariff(folder)
    assert (tariff.effective, tariff.currency) == (date(2027, 1, 1), "EUR")
    areas = pd.read_csv(folder / "areas.csv", dtype=str).set_index("area")
    assert areas.columns[-1] == "name"
    named = areas["name"].dropna()
    assert set(areas.index) - set(named.index) == {places["postcode"][0]}
    assert (named == "Sankt " + named.index).all()
