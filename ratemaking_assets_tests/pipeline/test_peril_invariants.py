"""What holds between a study with perils and the studies that it stands for."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.tariff import load_tariff, score
from ratemaking_assets_tests.inputs import peril_books as books
from ratemaking_assets_tests.inputs.peril_books import BY_VALUE, HOLDERS, IN_COLUMNS
from ratemaking_assets_tests.pipeline.test_thin_perils import uneven_book
from ratemaking_assets_tests.stepping import run_files


def charged(folder, text, policies, claims, areas):
    """What the study's tariff charges its own policies."""
    summary = run_files(books.write(folder, text, policies, claims, areas), "tariff")
    assert summary.ok, summary.failure
    return score(load_tariff(summary.out / "tariff"), policies)


@pytest.fixture(scope="module")
def book():
    return books.book()


def test_one_declared_peril_charges_what_none_does(tmp_path, book):
    columns = 'claim_count = "n_liability"\nclaim_amount = "cost_liability"'
    one = charged(tmp_path, f"{books.POLICIES}{books.REST}[perils.all]\n{columns}", *book)
    text, *tables = books.alone("liability", IN_COLUMNS, *book)
    none = charged(tmp_path / "none", text, *tables)
    for measure in ("expected_claims", "expected_cost"):
        np.testing.assert_allclose(one[measure], none[measure], rtol=1e-12)


def test_a_joint_study_is_the_separate_studies_and_each_peril_balances(tmp_path, book):
    policies, claims, _ = book
    joint = charged(tmp_path, BY_VALUE, *book)
    alone = charged(tmp_path / "theft", *books.alone("theft", BY_VALUE, *book))
    holds = policies["cover"].isin(HOLDERS["theft"]).to_numpy()
    cost = joint["expected_cost_theft"].to_numpy()
    np.testing.assert_allclose(cost[holds], alone["expected_cost"], rtol=1e-12)
    assert not cost[~holds].any()
    actual = claims.groupby("guarantee")["paid"].agg(["size", "sum"])
    accounts = pd.read_csv(tmp_path / "results/reconciliation_by_peril.csv", index_col="peril")
    for name, (number, paid) in actual.iterrows():
        assert joint[f"expected_claims_{name}"].sum() == pytest.approx(number)
        assert joint[f"expected_cost_{name}"].sum() == pytest.approx(paid)
        assert accounts.loc[name, ["claims_used", "amount_used"]].tolist() == pytest.approx(
            [number, paid]
        )
    assert joint["expected_cost"].sum() == pytest.approx(accounts.loc["total", "amount_read"])


def test_thin_perils_get_flat_rates_that_balance(tmp_path):
    text, policies, claims, areas = uneven_book()
    text = text.replace("[perils.liability]", "[perils.liability]\nflat = true")
    scored = charged(
        tmp_path, text + "[tariff]\nbalance_years = [2022, 2023]", policies, claims, areas
    )
    for name, paid in claims.groupby("guarantee")["paid"].sum().items():
        assert scored[f"expected_cost_{name}"].sum() == pytest.approx(paid)
    yearly = scored["expected_cost_fire"].to_numpy() / policies["exposure"]
    assert yearly.max() == pytest.approx(yearly.min())
    perils = load_tariff(tmp_path / "results/tariff").perils
    assert [name for name, own in perils.items() if own.territory] == ["glass"]
    assert [name for name, own in perils.items() if not own.tables] == ["liability", "fire"]


# Only glass is fitted, and on so few claims it has no map.
QUICK = BY_VALUE.replace("[perils.liability]", "[perils.liability]\nflat = true")
WITHOUT_FUEL = "[perils.glass.factors]\ncategorical = []\n"


def test_the_data_is_read_once_and_a_change_to_one_peril_redoes_no_other(tmp_path, monkeypatch):
    opened, open_file = Counter(), Opener.open

    def counted(opener, file, *arguments):
        opened[file.name] += 1
        return open_file(opener, file, *arguments)

    monkeypatch.setattr(Opener, "open", counted)
    study = books.write(tmp_path, QUICK, *books.book(250))
    assert run_files(study, "tariff").ok
    assert opened == {"policies.csv": 1, "claims.csv": 1, "areas.csv": 1}
    study.write_text(QUICK + WITHOUT_FUEL)
    project = Project(Workspace(study))
    units = project.units(project.graph.for_stages(["tariff"]))
    due = {unit.step.peril for unit in units if not project.store.reusable(unit)}
    assert due == {"glass", None}


def test_a_plan_may_rate_on_a_factor_that_a_peril_drops(tmp_path):
    plan = "factor,level,relativity\nfuel,diesel,1.2\nfuel,petrol,1\nage,18-39,1.5\nage,40+,1\n"
    (tmp_path / "plan.csv").write_text(plan)
    text = f'{QUICK}{WITHOUT_FUEL}complement = "current"\n[tariff]\ncurrent = "plan.csv"\n'
    study = books.write(tmp_path, text, *books.book(250))
    summary = run_files(study, "tariff")
    assert summary.ok, summary.failure
    (age,) = load_tariff(summary.out / "tariff").perils["glass"].tables
    today = age.rows["current"].dropna()
    assert today.max() / today.min() == pytest.approx(1.5)
    (tmp_path / "plan.csv").write_text(plan.replace("fuel", "colour"))
    assert "'colour', which is no factor" in str(inspect_study(study).problems[0])
