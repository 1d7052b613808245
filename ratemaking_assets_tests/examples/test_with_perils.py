"""The examples with perils."""

import numpy as np
import pandas as pd

from ratemaking_assets.examples import demo, simulate
from ratemaking_assets.examples.public import fetch_example
from ratemaking_assets.inputs import read_inputs
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.study import load_study


def test_the_demo_s_perils_have_covers_premiums_and_maps_of_their_own(tmp_path, monkeypatch):
    portfolio = simulate(areas=40, regions=4, years=2, policies=20_000)
    monkeypatch.setattr(demo, "simulate", lambda: portfolio)
    perils = read_inputs(load_study(demo.prepare_demo(tmp_path, perils=True))).perils
    covers = portfolio.policies["cover"]
    holders = [len(covers), (covers == "full").sum(), (covers != "basic").sum()]
    assert [len(own.policies) for own in perils.values()] == holders
    assert len(perils["liability"].claims) == len(portfolio.claims)
    for own in perils.values():
        assert 0.3 < own.claims["claim_amount"].sum() / own.policies["charged_premium"].sum() < 1
    truth = np.log(pd.read_csv(tmp_path / "simulated/truth.csv", index_col="area"))
    assert truth["theft"].corr(truth["glass"]) < -0.5


def test_france_2004_has_six_guarantees_on_the_policies_that_pay_for_them(tmp_path, public_data):
    found = inspect_study(fetch_example("france-2004", tmp_path, source=public_data))
    assert found.problems == []
    perils = [line for line in found.facts if line.startswith("peril ")]
    assert len(perils) == 6
    # Counted in the R files: the rows with PremDamAll above zero, and the claims under Damage.
    assert perils[2].startswith("peril Damage: 25,862 policy-years, 607 of 953 claims used")
