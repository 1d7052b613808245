"""The premium on real books: US crop's own, and one made up for Belgium."""

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.examples.public import fetch_example
from ratemaking_assets.tariff import score
from ratemaking_assets_tests.pipeline.studies import edit
from ratemaking_assets_tests.stepping import run_files

BELGIUM = """
[policies]
path = "policies.parquet"
id = "id"
year = 1997
exposure = "expo"
area = "postcode"
latitude = "lat"
longitude = "long"
claim_count = "nclaims"
claim_amount = "amount"
premium = "premium"
[factors]
categorical = ["coverage", "fuel"]
numeric = ["ageph", "bm"]
[territory]
smoother = "credibility"
[premium]
fixed_expense = 25.0
variable_expense = 0.15
change = 0.06
max_increase = 0.20
max_decrease = 0.15
"""


def test_us_crop_shows_each_countys_loss_ratio_and_the_expected_one(public_data, tmp_path):
    study = fetch_example("us-crop", tmp_path, source=public_data)
    edit(study, "{ not = [2020] }", "[2016, 2017, 2018, 2019]")
    rows = pd.read_csv(file := tmp_path / "sobcov_acres_all.csv").query("2016 <= year <= 2019")
    rows = rows[rows["fips"] // 1000 == 48]  # Texas
    rows.to_csv(file, index=False)
    study.write_text(study.read_text() + '[territory]\nsmoother = "credibility"\n')
    summary = run_files(study, "premium", "tariff")
    assert summary.failure is None
    table = pd.read_csv(summary.out / "loss_ratios.csv", dtype={"level": str}).query("by == 'area'")
    table = table.set_index(table["level"].astype(int)).sort_index()
    rows = rows[rows["fips"].isin(table.index) & (rows["liability_amt"] > 0)]
    sums = score(summary.out / "tariff", rows).groupby("fips").sum(numeric_only=True)
    assert len(table) > 200
    np.testing.assert_allclose(table["loss_ratio"], sums["indem_amt"] / sums["prem_amt"])
    expected = sums["expected_cost"] / sums["prem_amt"]
    np.testing.assert_allclose(table["expected_loss_ratio"], expected)
    assert table["loss_ratio"].between(table["lower"], table["upper"]).all()


def test_belgium_meets_a_selected_change_with_every_policy_within_the_caps(belgium, tmp_path):
    rows = belgium.assign(premium=belgium["expo"] * 200 * 1.04 ** belgium["bm"].astype(float))
    rows.to_parquet(tmp_path / "policies.parquet")
    (study := tmp_path / "study.toml").write_text(BELGIUM)
    summary = run_files(study, "premium")
    assert summary.failure is None
    for by in ("zone", "area"):
        scored = score(summary.out / "tariff", rows, by=by)
        assert scored["new_premium"].sum() / rows["premium"].sum() == pytest.approx(1.06, abs=1e-6)
        change = scored["new_premium"] / rows["premium"] - 1
        assert (change.min(), change.max()) == pytest.approx((-0.15, 0.20))
