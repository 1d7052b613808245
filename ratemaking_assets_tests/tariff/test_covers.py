"""Who holds each cover and for how long, from a study's files to the scores of its tariff."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs import read_inputs
from ratemaking_assets.study import load_study
from ratemaking_assets.tariff import load_tariff, score
from ratemaking_assets_tests.inputs import peril_books as books
from ratemaking_assets_tests.stepping import run_files

# Each cover has its own months, and the policy has no exposure.
STUDY = """
[policies]
path = "policies.csv"
year = "year"
exposure_unit = "months"
premium = "with_fees"
where = { fuel = { not = ["steam"] } }
[perils.liability]
flat = true
claim_count = "n_liability"
claim_amount = "cost_liability"
premium = "prem_liability"
exposure = "months"
[perils.theft]
flat = true
claim_count = "n_theft"
claim_amount = "cost_theft"
premium = "prem_theft"
exposure = "theft_months"
covered = { cover = ["C"], age = { not = [0] } }
[premium]
fixed_expense = 20.0
change = 0.0
max_increase = 0.01
"""


@pytest.fixture(scope="module")
def policies():
    rows = books.book(600)[0]
    rows.loc[:9, "fuel"] = "steam"
    rows["with_fees"] = 1.25 * (rows["prem_liability"] + rows["prem_theft"])
    return rows.assign(months=12 * rows["exposure"], theft_months=6 * rows["exposure"])


@pytest.fixture(scope="module")
def study(tmp_path_factory, policies):
    return books.write(tmp_path_factory.mktemp("covers"), STUDY, policies, *books.book(9)[1:])


@pytest.fixture(scope="module")
def total(study):
    summary = run_files(study, "tariff", "premium")
    assert summary.ok, summary.failure
    return load_tariff(summary.out / "tariff")


def with_rule(total, unseen_level):
    theft = total.perils["theft"]
    theft = replace(theft, rules=replace(theft.rules, unseen_level=unseen_level))
    return replace(total, perils={**total.perils, "theft": theft})


def test_a_policy_without_an_exposure_has_that_of_its_longest_cover(study, total, policies):
    read = read_inputs(load_study(study)).policies
    assert read["exposure"].sum() == pytest.approx(policies["exposure"].sum())
    latest = policies[policies["year"] == 2023].drop(columns="exposure")
    scores, paid = score(total, latest), latest["with_fees"]
    loaded = scores["expected_cost"] + 20 * latest["months"] / 12
    np.testing.assert_allclose(scores["uncapped_premium"], total.premium.scale["zone"] * loaded)
    assert scores["new_premium"].sum() == pytest.approx(paid.sum())
    for_a_year = score(total, latest, exposure=12)["new_premium"]
    assert (for_a_year / (paid * 12 / latest["months"])).max() == pytest.approx(1.01)


@pytest.mark.usefixtures("total")
def test_the_perils_changes_add_up_though_the_premium_also_pays_for_fees(study):
    moves = pd.read_csv(study.parent / "results/dislocation_groups.csv").query("by == 'peril'")
    assert len(moves) == 2
    assert moves["new_premium"].sum() == pytest.approx(moves["current_premium"].sum())


def test_the_policies_need_an_exposure_unless_every_peril_has_its_own(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace('exposure = "months"', ""))
    with pytest.raises(InputError, match="key policies: `exposure` is required"):
        load_study(tmp_path / "study.toml")


def test_an_unknown_cover_is_treated_as_an_unseen_level(total, policies):
    covers = ["C", " c", "A", "CC", None]
    quotes = policies.iloc[[20] * len(covers)].assign(cover=covers, age=17)  # any age may be new
    used = policies[policies["fuel"] != "steam"]
    by_cover = used.groupby("cover")["exposure"].sum() / used["exposure"].sum()
    stand_ins = {"average": by_cover["C"], "highest": 1, "base": by_cover.idxmax() == "C"}
    for rule, part in stand_ins.items():
        scores = score(with_rule(total, rule), quotes)
        cost = scores["expected_cost_theft"].to_numpy()
        np.testing.assert_allclose(cost / cost[0], [1, 1, 0, part, part], rtol=1e-4)
        assert (scores["note"] != "").tolist() == [False, False, False, True, True]
    note = score(total, quotes)["note"].iloc[3]
    assert note == "cover has an unseen level: theft is charged by the share that holds it"
    with pytest.raises(InputError, match=r"cover.*row 4.*unseen level"):
        score(with_rule(total, "error"), quotes)
    assert not pd.isna(score(with_rule(total, "error"), quotes.head(3))["new_premium"]).any()
