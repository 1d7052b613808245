"""A study of losses without counts, from its files to its report."""

import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ratemaking_assets import inputs
from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs.portfolio.reconcile import discrepancies
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.study import load_study
from ratemaking_assets.tariff import score
from ratemaking_assets.tariff.score_file import score_file
from ratemaking_assets_tests.pipeline.studies import edit
from ratemaking_assets_tests.stepping import run_files
from ratemaking_assets_tests.without_counts.cells import error, simulate_cells, write_study

EVERYTHING = """
[territory]
zones = 6
[premium]
change = 0.05
max_increase = 0.3
[audit]
share = "share"
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The summary of a whole run, and its rows."""
    rows, areas = simulate_cells(luck=0.4)
    areas["share"] = np.arange(len(areas)) % 10 / 10
    study = write_study(tmp_path_factory.mktemp("cells"), rows, areas, EVERYTHING)
    edit(study, 'id = "area"', 'id = "area"\nregion_prefix = 3')
    summary = run_files(study)
    assert summary.failure is None
    return summary, pd.read_csv(study.with_name("cells.csv"))


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path, *simulate_cells(side=3, years=2))


def test_scores_add_up_to_the_losses_and_lie_near_the_truth(finished):
    summary, rows = finished
    for by in ("zone", "area"):
        scored = score(summary.out / "tariff", rows, by=by)
        assert scored["expected_cost"].sum() == pytest.approx(rows["losses"].sum())
        assert error(scored["expected_cost"], rows["true_cost"]) < 0.08
    assert error(rows["exposure"], rows["true_cost"]) > 0.4
    latest = score(summary.out / "tariff", rows.query("year == 2025"))
    assert latest["new_premium"].sum() / latest["premium"].sum() == pytest.approx(1.05)


def test_the_checks_pass_and_what_needs_counts_is_left_out_with_the_reason(finished):
    summary, _ = finished
    judged = [outcome for outcome in summary.outcomes if outcome.stage != "subregions"]
    verdicts = {v.check: v.passed for outcome in judged for v in outcome.verdicts}
    assert all(verdicts.values())
    assert {"glm_balanced", "cost_calibrated_across_zones", "audit_is_measured"} <= set(verdicts)
    whole = [
        line.split(":")[0] for line in summary.left_out if "left out. The study has no c" in line
    ]
    assert {"frequency", "severity", "prediction_regions"} <= set(whole)


def test_no_claim_count_is_shown_anywhere(finished, tmp_path):
    summary, rows = finished
    counted = re.compile(
        r"^(\w+_)?(claims|claim_count|frequency|severity)(_(?!expense)\w+)?$", re.I
    )
    headers = [pd.read_csv(file, nrows=0).columns for file in summary.out.rglob("*.csv")]
    sheets = openpyxl.load_workbook(summary.out / "tariff/tariff.xlsx")
    headers += [[str(cell.value) for cell in sheet[1]] for sheet in sheets]
    page = (summary.out / "report.html").read_text(encoding="utf-8")
    headers.append(re.findall(r"<th[^>]*>([^<]*)</th>", page))
    rows.to_csv(tmp_path / "in.csv", index=False)
    said = str(score_file(summary.out / "tariff", tmp_path / "in.csv", tmp_path / "out.csv"))
    headers.append(pd.read_csv(tmp_path / "out.csv").columns)
    assert not [name for header in headers for name in header if counted.match(name)]
    about = [str(cell.value) for cell in sheets["About"]["A"]]
    text = " ".join([page, said, *about, *(outcome.headline for outcome in summary.outcomes)])
    assert not re.findall(r"\d (?:expected |training )?claims?\b|[Cc]laim frequency", text)
    document = json.loads((summary.out / "tariff/tariff.json").read_text(encoding="utf-8"))
    assert document["requires"] == ["cost_without_counts"]
    assert "claims" not in document["balance"]


def test_a_study_that_does_not_say_so_is_told_of_the_key(study):
    assert not any("counts = false" in notice for notice in inspect_study(study).notices)
    edit(study, "counts = false", "")
    assert any("`counts = false`" in notice for notice in inspect_study(study).notices)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("counts =", 'claim_count = "n"\ncounts =', "policies.claim_count"),
        ('claim_amount = "losses"', "", "policies.claim_amount"),
        ("[factors]", '[territory]\ntarget = "frequency"\n[factors]', "territory.target"),
        ("[factors]", "[losses]\ncount_development = {2020 = 1.1}\n[factors]", "count_development"),
        (
            "[factors]",
            '[perils.hail.territory]\ntarget = "severity"\n[factors]',
            "territory.target",
        ),
        ("[factors]", '[factors]\ninteractions = "auto"', "factors.interactions"),
    ],
)
def test_a_key_that_needs_counts_is_refused(study, old, new, named):
    edit(study, old, new)
    with pytest.raises(InputError, match=f"counts.*{named}"):
        load_study(study)


def cleaned(study):
    settings = load_study(study)
    read = inputs.read_inputs(settings)
    found = inputs.clean(read.policies, read.claims, read.areas, settings)
    assert not discrepancies(found.reconciliation)
    return found, " ".join(map(str, read.notices))


def test_a_blank_is_an_unknown_loss_beside_zeros_and_no_loss_without_any(study):
    rows = pd.read_csv(file := study.with_name("cells.csv"))
    rows.loc[:2, "losses"] = [np.nan, 0, -50]
    rows.to_csv(file, index=False)
    found, _ = cleaned(study)
    assert found.set_aside["reason"].tolist() == ["missing amount", "negative amount"]
    assert len(found.policies) == len(rows) - 1
    assert found.policies["claim_amount"].sum() == pytest.approx(rows["losses"].sum() + 50)
    rows.replace({"losses": {0: np.nan}}).to_csv(file, index=False)
    found, notices = cleaned(study)
    assert len(found.policies) == len(rows)
    assert "read as no loss" in notices


def test_payments_in_a_table_of_their_own_are_added_up_and_not_counted(study):
    rows = pd.read_csv(file := study.with_name("cells.csv")).rename_axis("cell").reset_index()
    rows.drop(columns="losses").to_csv(file, index=False)
    halves = rows.query("losses > 0").eval("paid = losses / 2")[["cell", "year", "paid"]]
    pd.concat([halves, halves]).to_csv(study.with_name("paid.csv"), index=False)
    edit(study, 'claim_amount = "losses"', 'id = "cell"')
    payments = '[claims]\npath = "paid.csv"\npolicy = "cell"\nyear = "year"\namount = "paid"\n'
    edit(study, "[factors]", f"{payments}[factors]")
    policies = cleaned(study)[0].policies
    assert "claim_count" not in policies
    by_cell = policies.set_index(policies["id"].astype(int))["claim_amount"].sort_index()
    np.testing.assert_allclose(by_cell, rows["losses"])


def test_a_year_that_lacks_its_losses_is_not_published(tmp_path):
    rows, areas = simulate_cells(side=3, years=3)
    rows.loc[rows["year"] == 2020, "claim_amount"] = 0
    study = write_study(tmp_path, rows, areas)
    edit(study, 'area = "area"', "")
    summary = run_files(study, "tariff")
    assert "2020 has policies but no claims" in summary.failure


def test_thorough_effort_does_not_cross_validate_counts_that_are_not_there(study):
    study.write_text(f'effort = "thorough"\n{study.read_text("utf-8")}', "utf-8")
    stages = next(line for line in inspect_study(study).facts if line.startswith("stages:"))
    assert "frequency" not in stages
