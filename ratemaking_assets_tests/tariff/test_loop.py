"""The daily loop on a small study: change a setting, see what changed, try a scenario, compare."""

import json
import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_tweedie_deviance
from typer.testing import CliRunner

from ratemaking_assets import terminal
from ratemaking_assets.cli import app
from ratemaking_assets.errors import InputError
from ratemaking_assets.files import tariff_id
from ratemaking_assets.pipeline import load_result
from ratemaking_assets.tariff import score
from ratemaking_assets.tariff.comparing import compare
from ratemaking_assets.tariff.differences import differences
from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.stepping import run_files

QUICK = 'smoother = "adjacency"\ntarget = "frequency"\n'
SCENARIO = "[scenarios.tight.tariff]\nmax_relativity = 1.05\nmin_relativity = 0.95\n"


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A study whose main tariff and scenario have been run, and the two summaries."""
    study = studies.small_study(tmp_path_factory.mktemp("loop"), years=2, extra=QUICK + SCENARIO)
    studies.edit(study, "[factors]", "[factors]\ncredibility = false")
    main = run_files(study, "tariff")
    before = contents(main.out)
    scenario = run_files(study, "tariff", scenario="tight")
    assert contents(main.out) == before
    return study, main, scenario


@pytest.fixture
def study(first, tmp_path):
    return studies.copy_study(first[0], tmp_path)


@pytest.fixture(scope="module")
def policies(first):
    """The latest year as the study rates it, in the user's columns."""
    rows = load_result(first[0], "rating_policies").query("year == year.max()")
    layout = json.loads((first[1].out / "tariff/tariff.json").read_text())["layout"]
    columns = ["exposure", "area", "claim_count", "claim_amount", *layout["factors"]]
    return rows[columns].rename(columns={"area": layout["area"], "exposure": "years"})


def contents(out):
    files = [*out.glob("*.*"), *out.glob("tariff*/**/*.*"), *out.glob("final/*")]
    return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in files}


def news(summary):
    (outcome,) = (outcome for outcome in summary.outcomes if outcome.step == "tariff")
    (verdict,) = (v for v in outcome.verdicts if v.check == "prices_move_little")
    return "\n".join(outcome.changes), verdict


def cost(folder, policies):
    return score(folder, policies, exposure="years")["expected_cost"].to_numpy()


def test_a_run_says_what_it_changed_and_warns_once(first, study, policies):
    assert news(first[1])[1].passed
    studies.edit(study, "zones = 5", "zones = 2")
    summary = run_files(study, "tariff")
    text, verdict = news(summary)
    old, new = first[1].out / "tariff", summary.out / "tariff"
    assert f"previous tariff ({tariff_id(old)}):\nterritory.zones: 5 → 2\nZones: 5 become 2" in text
    was, now = (pd.read_csv(folder / "areas.csv") for folder in (old, new))
    moved = now["exposure"][was["zone"] != now["zone"]].sum() / now["exposure"].sum()
    assert f"{moved:.1%} of the exposure changes zone" in text
    change = cost(new, policies) / cost(old, policies) - 1
    assert f"all of it between {change.min():+.1%} and {change.max():+.1%}" in text
    share = np.average(np.abs(change) > 0.05, weights=policies["years"])
    assert (verdict.passed, verdict.error, summary.ok) == (False, False, True)
    assert f"{share:.1%} of the exposure moves by more than 5%" in verdict.message

    text, verdict = news(run_files(study, "tariff"))
    assert verdict.passed
    assert text.startswith("Nothing: this run left the tariff as it was. The run that published")

    # Back again every fit is reused, but prices move all the same: here within a wider limit.
    studies.edit(study, "zones = 2", "zones = 5")
    studies.edit(study, "[tariff]", "[tariff]\nwarn_change = 0.9")
    text, verdict = news(run_files(study, "tariff"))
    assert "territory.zones: 2 → 5" in text
    assert verdict.passed
    assert tariff_id(new) == tariff_id(old)


def test_a_failed_run_is_passed_over_and_a_change_of_level_warns(first, study, policies, capsys):
    published = tariff_id(study.parent / "results/tariff")
    conflict = "[tariff]\nmax_relativity = 1.1\nzone_overrides = { 1 = 2.0 }"
    studies.edit(study, "[tariff]", conflict)
    failed = run_files(study, "tariff")
    assert not failed.ok
    terminal.show_summary(failed)
    assert f"is out of date: it still holds the tariff {published}" in capsys.readouterr().out

    studies.edit(study, conflict, "[tariff]\nbalance_years = [2025]\nwarn_change = 0.001")
    summary = run_files(study, "tariff")
    text, verdict = news(summary)
    before, after = (cost(done.out / "tariff", policies).sum() for done in (first[1], summary))
    assert f"({published})" in text
    assert f"Expected cost: {after / before - 1:+.1%} in total" in text
    assert "100.0% of the exposure moves" in verdict.message


def test_a_scenario_of_constraints_refits_nothing_and_follows_the_main_tariff(first, study):
    _, main, scenario = first
    fitted = {step for step, _ in scenario.computed}
    assert fitted <= {"rate_tables", "tariff_accuracy", "tariff_cost", "tariff_reversals", "tariff"}
    text, _ = news(scenario)
    assert f"main tariff ({tariff_id(main.out / 'tariff')})" in text
    assert "tariff.max_relativity: not set → 1.05" in text
    again = run_files(study, "tariff", scenario="tight")
    assert (news(again)[0], again.computed) == (text, ())

    studies.edit(study, "[tariff]", "[tariff]\nmax_relativity = 1.05\nmin_relativity = 0.95")
    run_files(study, "tariff")
    text, verdict = news(run_files(study, "tariff", scenario="tight"))
    assert "The settings and the data are the same" in text
    assert "Expected cost: no change" in text
    assert verdict.passed


def test_the_summary_gives_the_published_tariff_and_an_outdated_report(study, capsys):
    out = study.parent / "results/scenarios/tight"
    (out / "report.html").write_text('<meta name="ratemaking-tariff" content="0ld">')
    terminal.show_summary(run_files(study, "tariff", scenario="tight"))
    said = capsys.readouterr().out
    assert "it charges territory relativities from 0.95 to 1.05" in said
    assert re.search(r"zones \[final\]: .* indicated at", said)
    assert re.search(r"tariff.areas\.csv  \(what each area is charged", said)
    assert re.search(r"final.areas\.csv  \(indicated, before the constraints", said)
    assert f"out of date: it describes the tariff 0ld, and not {tariff_id(out / 'tariff')}" in said


def test_compare_agrees_with_scoring_both_tariffs(first, policies, tmp_path):
    a, b = (summary.out / "tariff" for summary in first[1:])
    found = compare(a, b, policies, exposure="years", cost="claim_amount")
    before, after = cost(a, policies), cost(b, policies)
    np.testing.assert_allclose(found.prices.change, after / before - 1, atol=1e-12)
    assert found.prices.overall == pytest.approx(after.sum() / before.sum() - 1)
    actual, years = policies["claim_amount"], policies["years"]
    level = after * actual.sum() / after.sum()
    deviance = mean_tweedie_deviance(actual / years, level / years, sample_weight=years, power=1.5)
    assert found.accuracy["deviance"].iloc[-1] == pytest.approx(deviance)
    validated = pd.read_csv(first[1].out / "2025/tariff_accuracy.csv")["deviance"][0]
    assert found.accuracy["deviance"][0] == pytest.approx(validated)
    # With the same factors, territory alone differs from the whole price only by a scale.
    alone = compare(a, b).areas.set_index("area")["change"][policies["postcode"]]
    assert np.ptp((1 + alone.to_numpy()) / (after / before)) < 1e-9

    policies.to_csv(file := tmp_path / "policies.csv", index=False)
    options = ["--policies", file, "--exposure", "years", "--claims", "claim_count"]
    arguments = ["compare", a, b, *options, "--out", page := tmp_path / "page.html"]
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 0, done.output
    for shown in (done.output, page.read_text(encoding="utf-8")):
        assert str(found.prices) in shown
        assert "tariff.min_relativity: not set → 0.95" in shown
        assert re.search("On the policies(&#39;|') claims B ", shown)
    assert "Change of territory, A to B" in page.read_text(encoding="utf-8")
    with pytest.raises(InputError, match="nonesuch"):
        compare(a, b, policies, exposure="years", cost="nonesuch")


def test_stored_accuracy_is_judged_only_on_the_same_test_claims(first, study):
    a, b = (summary.out / "tariff" for summary in first[1:])
    found = compare(a, b)
    stored = [pd.read_csv(x.parent / "2025/tariff_accuracy.csv")["deviance"][0] for x in (a, b)]
    assert found.accuracy["deviance"].tolist() == pytest.approx(stored)
    assert f"B's differs by {stored[1] / stored[0] - 1:+.2%}" in found.verdict

    tests = pd.read_csv(file := study.parent / "results/tariff/accuracy.csv")
    claims = load_result(study, "rating_policies").query("year == 2025")
    uncapped = claims.filter(["claim_amount", "excess_amount"]).sum().sum()
    assert tests["actual"][0] == pytest.approx(uncapped)
    tests.assign(actual=uncapped + 100).to_csv(file, index=False)
    assert "do not compare" in compare(a, file.parent).verdict


def test_a_tariff_of_format_1_is_compared_with_one_of_another_map(first, tmp_path):
    old = str(Path(__file__).with_name("format_1"))
    arguments = ["compare", old, str(first[1].out / "tariff"), "--out", str(tmp_path / "p.html")]
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == 0, done.output
    assert "behind one of them are not known" in done.output
    assert "areas added" in done.output
    assert "B on the test split 2025: deviance" in done.output


def test_differences_name_files_and_the_years_of_a_database():
    def manifest(files, rows="same", **study):
        inputs = [{"key": "policies.path", "path": p, "sha256": h} for p, h in files.items()]
        return {"study": study, "inputs": inputs, "tables": {"claims": {"2024": "", "2025": rows}}}

    def between(before, after):
        return list(map(str, differences(before, after)))

    assert between(manifest({"a": 1, "b": 1}), manifest({"a": 2, "c": 1})) == [
        f"policies.path: {change}" for change in ("a is changed", "c is new", "b is gone")
    ]
    assert between(manifest({}), manifest({}, "other")) == ["claims: the rows of 2025 differ"]
    held = manifest({}, tariff={"overrides": {"A": 0.8}}, report={"title": "New"})
    assert between(manifest({}, tariff={"overrides": {}}), held) == [
        "tariff.overrides.A: not set → 0.8"
    ]


def test_progress_counts_steps_done_of_steps_due(capsys):
    log = logging.getLogger("ratemaking.progress")
    with terminal.progress():
        log.info("Steps due: 2", extra={"due": 2})
        for name in ("zones", "tariff"):
            log.info(name, extra={"step": True})
    assert re.findall(r"\d of \d done  \w+", capsys.readouterr().err) == [
        "0 of 2 done  zones",
        "1 of 2 done  tariff",
    ]
