"""Whole studies with perils, from their files to a published tariff."""

import re

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.stages.tariff.chapter_total import total_blocks
from ratemaking_assets.study import load_study
from ratemaking_assets.study.perils import study_of_peril
from ratemaking_assets.tariff import load_tariff, score
from ratemaking_assets_tests.inputs.peril_books import (
    BY_VALUE,
    HOLDERS,
    IN_COLUMNS,
    book,
    write,
)
from ratemaking_assets_tests.stepping import final_values, run_files

SHARED = IN_COLUMNS.replace("zones = 3", 'zones = 4\nshared_zones = true\nassign = { "1000" = 4 }')
PRICED = """
[perils.glass.losses]
trend = { 2022 = 1.2, 2023 = 1.1 }
[tariff]
current = "current.csv"
max_change = 0.2
[premium]
fixed_expense = 20.0
variable_expense = 0.2
change = 0.05
max_increase = 0.3
[audit]
attribute = "fuel"
"""


@pytest.fixture(scope="module")
def priced(tmp_path_factory):
    """The results of a study with shared zones, caps, a premium and an audit; and its policies."""
    folder, (policies, claims, areas) = tmp_path_factory.mktemp("priced"), book()
    policies.loc[::200, policies.filter(regex="^(prem|n|cost)_").columns] = 0  # no cover at all
    areas[["zip"]].assign(relativity=1.0).to_csv(folder / "current.csv", index=False)
    study = write(folder, SHARED + PRICED, policies, claims, areas)
    summary = run_files(study, "tariff", "premium", "audit")
    assert summary.failure is None, summary.failure
    return folder / "results", policies


def test_the_perils_share_their_zones_and_each_balances(priced):
    results, policies = priced
    total, scores = load_tariff(results / "tariff"), score(results / "tariff", policies)
    for own in total.perils.values():
        assert own.territory.areas["zone"].equals(total.territory.areas["zone"])
    assert set(scores["zone"][policies["zip"] == 1000]) == {4}
    trended = policies["cost_glass"] @ policies["year"].map({2022: 1.2, 2023: 1.1})
    assert scores["expected_cost_glass"].sum() == pytest.approx(trended)
    assert scores["expected_cost_theft"].sum() == pytest.approx(policies["cost_theft"].sum())
    changes = pd.read_csv(results / "tariff/impact/areas.csv")["change_by_zone"]
    assert changes.abs().max() <= 0.2 + 1e-9
    assert "total max_change" in set(total.perils["theft"].territory.areas["zone_held_by"])
    with pd.ExcelFile(results / "tariff/tariff.xlsx", engine="openpyxl") as workbook:
        sheets = workbook.sheet_names
    assert {"Zones", "theft - Zones", "glass - age", "Indication by peril"} <= set(sheets)


def test_the_premium_is_on_the_total_and_is_told_by_peril(priced):
    results, policies = priced
    latest = policies[(policies["year"] == 2023) & (policies["prem_liability"] > 0)]
    paid, scores = latest.filter(like="prem_").sum(axis=1), score(results / "tariff", latest)
    assert scores["new_premium"].sum() == pytest.approx(1.05 * paid.sum())
    assert (scores["new_premium"] / paid).max() <= 1.3 + 1e-9

    moves = pd.read_csv(results / "dislocation_groups.csv").query("by == 'peril'")
    assert np.allclose(moves["current_premium"], latest.filter(like="prem_").sum())
    assert moves["new_premium"].sum() == pytest.approx(scores["new_premium"].sum())
    ratios = pd.read_csv(results / "loss_ratios.csv").query("by == 'peril'").set_index("level")
    theft = policies["cost_theft"].sum() / policies["prem_theft"].sum()
    assert ratios.loc["theft", "loss_ratio"] == pytest.approx(theft)
    by_peril = pd.read_csv(results / "rate_indication_by_peril.csv")
    whole = pd.read_csv(results / "rate_indication.csv").set_index("item")["value"]
    assert by_peril["peril"].tolist() == list(HOLDERS)
    average = np.average(by_peril["indicated"], weights=by_peril["on_level_premium"])
    assert average == pytest.approx(whole["Indicated change, by loss ratio"])


def test_the_total_is_judged_and_audited_though_some_policies_hold_no_cover(priced):
    results, _ = priced
    assert np.isfinite(pd.read_csv(results / "2023/cost_accuracy.csv")["deviance"]).all()
    summary = pd.read_csv(results / "tariff/audit/summary.csv")
    assert summary["tariff"].tolist() == ["new", "current"]
    assert np.isfinite(summary["ratio"]).all()
    rules = pd.read_csv(results / "tariff/audit/rules.csv").query("key == 'tariff.max_increase'")
    assert rules[["peril", "verdict"]].to_numpy().tolist() == [["total", "met"]]


def test_the_study_caps_the_total_and_an_overlay_its_peril(tmp_path):
    text = f"{BY_VALUE}[tariff]\nmax_step = 0.1\nrounding = 0.01\n"
    text += "[perils.theft.tariff]\nmax_step = 0.3\n[perils.glass.tariff]\nmax_relativity = 2.0\n"
    study = load_study(write(tmp_path, text, *book(50)))
    own = [study_of_peril(study, name).tariff for name in HOLDERS]
    assert [(x.max_step, x.rounding) for x in own] == [(None, 0.01), (0.3, 0.01), (None, 0.01)]
    with pytest.raises(InputError, match=r"perils\.theft\.territory\.zones"):
        load_study(write(tmp_path, f"{SHARED}[perils.theft.territory]\nzones = 9\n", *book(50)))


def test_kept_boundaries_are_shared_and_what_they_cost_is_told(tmp_path):
    policies, claims, areas = book(years=(2023,), size=3000)
    row = np.arange(25) // 5  # theft rises from row to row, and glass does not
    kept = areas[["zip"]].assign(zone=np.array(["south", "south", "mid", "north", "north"])[row])
    kept[:-1].to_csv(tmp_path / "kept.csv", index=False)
    keys = 'shared_zones = true\nzones_from = "kept.csv"\nassign = { "1000" = "mid" }'
    study = write(tmp_path, BY_VALUE.replace("zones = 3", keys), policies, claims, areas)
    theft, glass, shared = final_values(study, "theft/zones", "glass/zones", "shared_zones")
    for own in (theft, glass):
        assert [own.labels[zone - 1] for zone in own.areas["zone"]] == ["mid", *kept["zone"][1:]]

    told = shared.sharing.set_index("peril")
    assert told.loc["glass", "kept_shared"] < 0.3 < 0.7 < told.loc["glass", "kept_separate"]
    squares = np.log(theft.areas["zone_relativity"] / theft.areas["relativity"]) ** 2
    lost = told.loc["theft", "spread"] ** 2 * (1 - told.loc["theft", "kept_shared"])
    assert lost == pytest.approx(np.average(squares, weights=theft.areas["exposure"]), rel=0.05)


def test_the_chapter_tells_what_sharing_costs_a_policy(priced):
    results, _ = priced
    sharing = pd.read_csv(results / "final/shared_zones.csv")
    sharing.loc[3, ["spread", "kept_shared", "kept_separate"]] = 0.2, 0.75, 0.96
    *_, text, _table = total_blocks(load_tariff(results / "tariff"), sharing)
    assert re.findall(r"[\d.]+%", text.text) == ["10.0%", "4.0%", "20.0%"]
