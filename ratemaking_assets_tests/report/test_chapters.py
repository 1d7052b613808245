"""The chapters on the data, the GLMs, the checks and the method, through their steps."""

import html
import re

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.glm import standardise
from ratemaking_assets.pipeline.step import Outcome, Verdict
from ratemaking_assets.report import Chart, Section, Table
from ratemaking_assets.stages.data import chapter as data
from ratemaking_assets.stages.data.chapter import data_section
from ratemaking_assets.stages.data.charts import reconciliation_chart
from ratemaking_assets.stages.glm import chapter as glm
from ratemaking_assets.stages.glm.chapter import glm_section
from ratemaking_assets.stages.glm.charts import relativity_chart
from ratemaking_assets.stages.glm.steps import glm_one_way, side_by_side
from ratemaking_assets.stages.report import closing
from ratemaking_assets.stages.report import page as stage

LEDGER = pd.DataFrame(
    [
        (2024, "policies", "input", 110, 105.0, 12, 9000.0),
        (2024, "policies", "missing area", 10, 5.0, 2, 1000.0),
        (2024, "policies", "output", 100, 100.0, 10, 8000.0),
        (2024, "claims", "input", 12, 0.0, 12, 9000.0),
        (2024, "claims", "its policy was set aside", 2, 0.0, 2, 1000.0),
        (2024, "claims", "open claim", 2, 0.0, 2, 0.0),
        (2024, "claims", "output", 8, 0.0, 8, 8000.0),
        (2025, "policies", "input", 390, 300.0, 40, 64000.0),
        (2025, "policies", "output", 390, 300.0, 40, 64000.0),
        (2025, "claims", "input", 40, 0.0, 40, 64000.0),
        (2025, "claims", "output", 40, 0.0, 40, 64000.0),
    ],
    columns=["year", "table", "item", "rows", "exposure", "claims", "amount"],
)
ASIDE = pd.DataFrame(
    {"table": "policies", "source_file": "p.csv", "source_row": range(11, 1, -1), "id": "x"}
).assign(reason="missing area")


def tables(section):
    return [block for block in section.blocks if isinstance(block, Table)]


def test_the_data_chapter_adds_up_the_ledger(make_run):
    inputs = {"reconciliation": LEDGER, "set_aside": ASIDE}
    section = data_section.compute(make_run(), inputs).value
    assert section.findings == [
        "The study rests on 50 claims from 2024 to 2025 on 400 policy-years: 12.5 claims per 100 "
        "policy-years, costing 1,500 on average.",
        "Set aside: 10 policy rows (2.00%; “missing area”) and 2 claim rows (3.85%; “its policy "
        "was set aside”). Left out of costs as open, nil or negative: 2 claim rows. The totals "
        "reconcile.",
    ]
    years, policies, claims, examples = (table.data for table in tables(section))
    assert years["Average claim"].tolist() == [1000, 1600, 1500]
    assert policies["Exposure"].tolist() == [405, 5, 400]
    assert "Exposure" not in claims
    assert examples["Row"].tolist() == [2, 3, 4]


def test_a_ledger_that_does_not_add_up_is_not_called_reconciled():
    section = data.chapter(LEDGER.drop(index=1), ASIDE.head(0))
    assert section.findings[1].endswith("The totals do not reconcile.")


def test_claims_alone_and_without_a_year():
    ledger = LEDGER.tail(2).assign(year=0)
    section = data.chapter(ledger, ASIDE.head(0))
    assert section.findings[0] == "The study rests on 40 claims, costing 1,600 on average."
    assert reconciliation_chart(ledger).startswith(b"\x89PNG")


def book(seed, rows=6000, van=2.0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"body": rng.choice(["car", "van"], rows), "exposure": 1.0, "year": 2024})
    table["age"] = rng.uniform(18, 80, rows)
    table["claim_count"] = rng.poisson(np.where(table["body"] == "van", 0.1 * van, 0.1))
    return table


def test_the_glm_chapter_shows_relativities_flags_and_a_shape_that_fails_on_test(make_run):
    training, test = book(1), book(2, van=1.0)
    training.loc[:4, ["body", "claim_count"]] = "$bus^$", 0
    models = standardise(training, Factors(("body",), ("age",), linear=("age",)))
    one_way = glm_one_way.compute(make_run(), models, training, test).value
    section = glm_section.compute(make_run(), models, {"2025": one_way}).value

    bands = one_way[one_way["factor"] == "age"].groupby("sample")["level"].agg(list)
    assert bands["training"] == bands["test"]
    frequency = training.groupby("body")["claim_count"].mean()
    ratio = float(
        re.search(r"([\d.]+) times as high for “van” as for “car”", section.findings[0])[1]
    )
    assert ratio == pytest.approx(frequency["van"] / frequency["car"], abs=0.02)
    _, credibility, summary, coefficients = tables(section)
    assert credibility.data["Factor"].tolist() == ["body", "age"]
    assert summary.data.loc[0, "Actual claims"] == test["claim_count"].sum()
    assert summary.data.loc[0, "Outside the band"] >= 2
    assert coefficients.data.loc[coefficients.flagged, "Level"].tolist() == ["$bus^$"]
    assert sum(isinstance(block, Chart) for block in section.blocks) == 2


def test_a_difference_that_is_noise_is_not_sold_as_a_finding():
    models = standardise(book(1, rows=600, van=1.0), Factors(("body",)))
    assert glm.chapter(models, {}).findings[0].endswith("that may be chance.")


def test_bands_are_put_in_words():
    policies = book(1)
    policies["claim_count"] += policies["age"].between(30, 50) * 2 + (policies["age"] > 50)
    models = standardise(policies, Factors(numeric=("age",), bands={"age": (30, 50)}))
    finding = glm.chapter(models, {}).findings[0]
    assert finding.endswith("for values over 30 and up to 50 as for values up to 30.")


def test_a_study_without_factors_has_a_glm_chapter(make_run):
    policies = book(1, rows=200)
    models = standardise(policies, Factors())
    one_way = glm_one_way.compute(make_run(), models, policies, policies).value
    section = glm.chapter(models, {"holdout": one_way})
    assert "no rating factors" in section.findings[0]
    assert tables(section)[0].data["Base value"][0] == f"{policies['claim_count'].mean():.4f}"
    assert relativity_chart(models.frequency.coefficients()).startswith(b"\x89PNG")


def test_a_true_model_leaves_one_level_in_twenty_outside_the_band():
    rng = np.random.default_rng(0)
    levels = pd.DataFrame({"factor": np.repeat(range(1500), 4), "level": np.tile(range(4), 1500)})
    mean = np.tile([40, 100, 200, 600], 1500)
    fitted = rng.poisson(mean)
    training = levels.assign(actual=fitted, expected=fitted)
    test = levels.assign(actual=rng.poisson(0.6 * mean), expected=0.5 * fitted)  # a worse year
    judged = glm.against_chance(side_by_side(training, test), dispersion=1.0)
    assert judged["outside"].mean() == pytest.approx(0.05, abs=0.01)


def test_the_report_opens_with_failed_checks_and_lists_all_others(make_run):
    passed = Verdict("reconciliation", True, True, "All accounted for.")
    failed = Verdict("zones_beat_no_territory", False, False, "Zones gain nothing.")
    outcomes = [
        *(Outcome("cleaned_data", "data", str(y), (passed,), "", ("Odd.",)) for y in (1, 2, 3)),
        Outcome("evaluation", "territory", "2025", (failed,), "", ()),
    ]
    run = make_run(outcomes=outcomes, report={"title": "Motor review", "prepared_by": "Pricing"})
    section = Section("Zones", 30, [], ["A finding."], limits=["A limit."], method="A method.")
    result = stage.report.compute(run, zones_section=section)
    assert not (run.out / "report.html").exists()
    (path,) = result.publish(run.out)
    first, rest = html.unescape(path.read_text("utf-8")).split('<section id="zones"')
    for text in (
        *("<h1>Motor review</h1>", "Pricing", "A finding."),
        "1 of 4 checks did not pass. The chapter on checks lists 1 warning.",
        "Zones beat no territory (2025): Zones gain nothing.",
    ):
        assert text in first
    assert rest.index("Not passed") < rest.index("All accounted for.") < rest.index("Odd.")
    assert rest.count("1–3") == 2
    assert rest.index("A method.") < rest.index("A limit.")


def test_settings_are_those_chosen_with_the_manifests_relative_paths():
    study = {"seed": 0, "policies": {"path": "p.csv", "exposure_unit": "years"}}
    inputs = [{"key": "policies.path", "path": "p.csv", "sha256": "ab" * 32}]
    manifest = {"inputs": inputs, "study": study, "versions": {}, "seed": 0}
    chosen = {"policies": {"path": "/home/someone/p.csv"}, "run": {"scheduler": "an address"}}
    files, settings = tables(closing.method_chapter([], manifest, chosen))
    assert files.data.to_numpy().tolist() == [["policies.path", "p.csv", "ab" * 8]]
    assert settings.data.to_numpy().tolist() == [["policies.path", '"p.csv"']]
