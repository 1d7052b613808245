import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.inputs import read_inputs
from ratemaking_assets.pipeline.discovery import declared_steps
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets.report.page import Cover, render
from ratemaking_assets.study import load_study
from ratemaking_assets.tariff import score
from ratemaking_assets_tests.pipeline.studies import copy_study
from ratemaking_assets_tests.stepping import run_files

STUDY = """
[policies]
path = "policies.csv"
id = "id"
year = "year"
exposure = "exposure"
area = "area"
claim_count = "claim_count"
claim_amount = "claim_amount"
[areas]
path = "areas.csv"
id = "area"
latitude = "latitude"
longitude = "longitude"
covariates = ["renters"]
[factors]
categorical = ["cover", "fuel", "use"]
[territory]
smoother = "credibility"
zones = 5
geodemographics = ["renters"]
[tariff]
current = "current.csv"
"""
AUDIT = '[audit]\nshare = "minority"\nattribute = "sex"\n'


@pytest.fixture(scope="module")
def book():
    """The share follows true risk, and the current tariff is the truth with the group at +60%."""
    country = simulate(areas=60, regions=6, years=2, policies=30_000, territory_strength=1.5)
    rng, truth = np.random.default_rng(0), country.truth
    risk = truth["relativity"] * truth["severity_relativity"]
    areas = pd.DataFrame(country.areas[["area", "latitude", "longitude"]])
    areas["minority"] = (80 * (np.log(risk) + rng.normal(0, 0.1, 60)).rank(pct=True)).round(1)
    areas["renters"] = areas["minority"] + rng.normal(0, 5, 60)
    current = areas[["area"]].assign(relativity=risk * np.where(areas["minority"] > 50, 1.6, 1))
    policies = country.policies.drop(columns=["record", "policy"])
    policies["sex"] = rng.choice(["f", "m", "M", None], len(policies), p=[0.4, 0.5, 0.05, 0.05])
    return {"policies": policies, "areas": areas, "current": current}


def write(folder, book, text, **changed):
    for name, table in (book | changed).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


@pytest.fixture(scope="module")
def audited(book, tmp_path_factory):
    study = write(tmp_path_factory.mktemp("audited"), book, STUDY + AUDIT)
    assert not run_files(study, "tariff").failure
    return study


@pytest.fixture(scope="module")
def priced(book, tmp_path_factory):
    """The audit beside a premium, which today depends on sex alone, and an area set by hand."""
    rows = book["policies"]
    policies = rows.assign(paid=rows["exposure"] * np.where(rows["sex"] == "f", 250, 300))
    text = STUDY.replace("[areas]", 'premium = "paid"\n[areas]')
    text += f'overrides = {{ "{book["areas"]["area"][0]}" = 1.5 }}\n{AUDIT}[premium]\n'
    study = write(tmp_path_factory.mktemp("priced"), book, text, policies=policies)
    assert not run_files(study, "audit", "premium").failure
    return study


def table(study, name):
    return pd.read_csv(study.parent / f"results/tariff/audit/{name}.csv")


def verdict(summary, check):
    (found,) = (v for outcome in summary.outcomes for v in outcome.verdicts if v.check == check)
    return found


def test_a_loading_is_told_from_higher_risk(audited):
    summary = table(audited, "summary")
    assert list(summary)[:4] == ["tariff", "ratio", "lower", "upper"]
    new, current = summary[summary["by"] == "share"].itertuples()
    assert (new.tariff, current.tariff) == ("new", "current")
    assert new.premium_ratio > 1.3
    assert new.lower < 1 < new.upper
    assert 1 < current.lower < 1.6 < current.upper


def test_the_ratio_is_that_of_the_test_years_loss_ratios(audited, book):
    rows = book["policies"].query("year == 2025").astype({"area": "str"}).merge(book["areas"])
    sums = rows.groupby(rows["minority"] > 50)[["exposure", "claim_amount"]].sum()
    exposure, cost = sums.loc[True] / sums.loc[False]
    new = table(audited, "summary").iloc[0]
    assert new["exposure"] == pytest.approx(sums.loc[True, "exposure"])
    assert new["uncapped_ratio"] == pytest.approx(new["premium_ratio"] * exposure / cost)
    bands = table(audited, "bands").query("tariff == 'new' and by == 'share'")
    assert bands["exposure"].sum() == pytest.approx(rows["exposure"].sum())


def test_what_follows_the_share_and_what_goes_without_it(audited):
    followers = table(audited, "followers").set_index("measure")["correlation"]
    assert followers["renters"] > 0.9
    assert "density_adjoining" in followers
    zones = table(audited, "zones")
    assert zones["relativity"].iloc[0] > zones["relativity"].iloc[-1]
    without = table(audited, "without").set_index("without")
    assert without.index.tolist() == ["nothing", "renters", "territory"]
    assert without["ratio"].is_unique
    assert without.loc["nothing", "ratio"] == pytest.approx(table(audited, "summary")["ratio"][0])
    assert without.loc["territory", "upper"] < 1
    assert without.loc["territory", "difference"] > 0


def test_the_audit_changes_no_rate_and_its_fault_withholds_none(
    audited, book, tmp_path, monkeypatch
):
    def rates(study):
        files = (study.parent / "results/tariff").rglob("*.csv")
        return {f.name: f.read_bytes() for f in files if f.parent.name != "audit"}

    plain = write(tmp_path, book, STUDY)
    run_files(plain, "tariff")
    assert rates(plain) == rates(audited)
    assert not (tmp_path / "results/tariff/audit").exists()

    steps = declared_steps()
    broken = replace(steps["audit_prices"], compute=lambda *_, **__: 1 / 0)
    monkeypatch.setitem(steps, "audit_prices", broken)
    assert run_files(write(tmp_path, book, STUDY + AUDIT), "tariff").failure
    assert rates(plain) == rates(audited)


def test_the_chapter_passes_no_judgement(audited):
    summary = run_files(audited, "audit")
    assert verdict(summary, "attribute_changes_no_price").passed
    assert table(audited, "attribute")["proxy_discrimination"].max() < 0.01
    project = Project(Workspace(audited))
    section = project.store.load(project.units(["audit_section"]))
    assert len(section.findings) == 5
    page = render([section], cover=Cover("Audit", {}, "", "", ()))
    assert not re.search(r"\b((un)?fair(ly)?|complian\w+)\b", page, re.IGNORECASE)


def test_a_rated_attribute_and_an_empty_group_fail_their_checks(book, tmp_path):
    text = STUDY + '[audit]\nshare = "minority"\nabove = 90\nattribute = "cover"\n'
    study = write(tmp_path, book, text)
    summary = run_files(study, "audit")
    assert not summary.failure
    assert "audit.above" in verdict(summary, "audit_is_measured").message
    assert not verdict(summary, "attribute_changes_no_price").passed
    cost = pd.read_csv(tmp_path / "results/tariff/factor_cover.csv")["cost"]
    largest = table(study, "attribute")["largest_change"][0]
    assert largest == pytest.approx(cost.max() / cost.min() - 1)


@pytest.mark.parametrize(
    ("audit", "message"),
    [
        ('share = "minorty"', "audit.share.*Did you mean 'minority'"),
        ('share = "longitude"', "areas.csv.*rows 2, 3.*from 0 to 100"),
        ('attribute = "driver_age"', "compares 2 to 20 groups"),
        ("above = 0.4", "name a column"),
    ],
)
def test_what_cannot_be_audited_is_refused(book, tmp_path, audit, message):
    with pytest.raises(InputError, match=message):
        read_inputs(load_study(write(tmp_path, book, f"{STUDY}[audit]\n{audit}")))


def test_the_exhibit_of_rules_needs_no_audit_and_shows_what_is_not_met(book, tmp_path):
    rules = "zones = 5\nmin_exposure_per_year = 4000\n"  # five zones have 5,000 each in two years
    text = STUDY.replace("zones = 5\n", rules) + "territory_weight = 0.75\n"
    study = write(tmp_path, book, text)
    assert not verdict(run_files(study, "audit"), "territory_rules_hold").passed
    exhibit = table(study, "rules").set_index("key")
    assert exhibit.loc["territory.zones", ["measured", "verdict"]].tolist() == [3, "not met"]
    assert exhibit.loc["territory.min_exposure_per_year", "verdict"] == "met"
    assert exhibit.loc["tariff.territory_weight", "measured"] == pytest.approx(0.75)
    for name in ("zones", "areas"):
        rated = pd.read_csv(tmp_path / f"results/tariff/{name}.csv")
        np.testing.assert_allclose(rated["relativity"], 0.75 * rated["indicated"] + 0.25)


def test_a_misspelt_region_is_refused(book, tmp_path):
    text = STUDY.replace("[factors]", "region_prefix = 1\n[factors]")
    text = text.replace("zones = 5", 'max_zones_in = { "66" = 2 }')
    with pytest.raises(InputError, match=r"max_zones_in.*no region '66'"):
        run_files(write(tmp_path, book, text), "tariff")


def test_the_premium_is_audited_with_its_loads_and_against_what_was_paid(audited, book, tmp_path):
    policies = book["policies"].assign(paid=300 * book["policies"]["exposure"])
    text = STUDY.replace("[areas]", 'premium = "paid"\n[areas]') + AUDIT
    text += "[premium]\nfixed_expense = 150\nvariable_expense = 0.2\n"
    study = write(tmp_path, book, text, policies=policies)
    assert not run_files(study, "tariff").failure
    (new, current), of_cost = (
        table(study, "summary").iloc[:2].itertuples(),
        table(audited, "summary"),
    )
    # The fixed expense narrows the difference in premium, and draws the gap towards none.
    assert 1 < new.premium_ratio < 0.9 * of_cost["premium_ratio"][0]
    assert 0.4 < np.log(new.ratio) / np.log(of_cost["ratio"][0]) < 0.9
    assert current.premium_ratio == pytest.approx(1)
    assert current.upper < 1


def test_the_attribute_does_not_decide_the_year_of_an_undated_claim(book, tmp_path):
    policies = book["policies"].head(2000).assign(start="2024-07-01", end="2025-06-30")
    text = STUDY.replace('year = "year"', 'start = "start"\nend = "end"')
    plain, audited = (
        read_inputs(load_study(write(tmp_path, book, text + more, policies=policies))).policies
        for more in ("", AUDIT)
    )
    assert (plain.groupby("year")["claim_count"].sum() > 20).tolist() == [True, True]
    pd.testing.assert_frame_equal(audited[plain.columns], plain)


def test_borrowed_factors_are_not_judged_by_the_claims_that_made_them(book, tmp_path):
    text = STUDY.replace('year = "year"', "year = 2025") + AUDIT.replace("sex", "fuel")
    policies = book["policies"].query("year == 2025")
    study = write(tmp_path, book, text, policies=policies)
    assert not run_files(study, "tariff").failure
    summary = table(study, "summary")
    exposure = summary.pivot_table("exposure", "by", "tariff", "sum")
    assert exposure.loc["attribute", "current"] == pytest.approx(exposure.loc["attribute", "new"])
    assert exposure.loc["share", "current"] > 4 * exposure.loc["share", "new"]


def test_the_caps_do_not_hold_back_changes_of_rates_since_the_test_year(book, tmp_path):
    """A flat premium was doubled after the test year, whose own would hold every row at its cap."""
    rows = book["policies"]
    policies = pd.concat([rows, rows.query("year == 2024").assign(year=2026)])
    rate = rows["claim_amount"].sum() / rows["exposure"].sum()
    policies["paid"] = rate * policies["exposure"] * np.where(policies["year"] < 2026, 0.5, 1)
    text = STUDY.replace("[areas]", 'premium = "paid"\n[areas]') + AUDIT
    text += "[split]\ntest_years = [2025]\n[premium]\nchange = 0\nmax_increase = 0.3\n"
    text += "rate_changes = { 2026-01-01 = 1.0 }\nterm_months = 0\n"
    study = write(tmp_path, book, text, policies=policies)
    assert not run_files(study, "tariff").failure
    scored = score(tmp_path / "results/tariff", policies.query("year == 2026"))
    scored = scored.astype({"area": "str"}).merge(book["areas"])
    sums = scored.groupby(scored["minority"] > 50)[["new_premium", "exposure"]].sum()
    premium, exposure = sums.loc[True] / sums.loc[False]
    assert premium / exposure > 1.15
    assert table(study, "summary")["premium_ratio"][0] == pytest.approx(
        premium / exposure, abs=0.06
    )


def test_a_premium_that_was_paid_by_the_attribute_is_not_shown_as_blind_to_it(priced):
    current = table(priced, "attribute").set_index("tariff").loc["current"]
    assert current["demographic_unfairness"] == pytest.approx(1)
    assert current[["proxy_discrimination", "largest_change"]].isna().all()
    outcomes = run_files(priced, "audit").outcomes
    assert not [w for outcome in outcomes for w in outcome.warnings if "is not measured" in w]


def test_the_exhibit_of_rules_counts_the_areas_with_a_rate_of_their_own(priced):
    rates = pd.read_csv(priced.parent / "results/tariff/areas.csv")["zone_relativity"].nunique()
    zones, apart = table(priced, "rules").query("key == 'territory.zones'")["measured"]
    assert (zones, apart, rates) == (5, 1, 6)


def test_only_the_steps_that_set_the_premium_withhold_the_tariff(priced, tmp_path, monkeypatch):
    study, steps, stages = copy_study(priced, tmp_path), declared_steps(), ("audit", "premium")
    project, tariff = Project(Workspace(study)), tmp_path / "results/tariff"
    names = [name for name, step in project.graph.steps.items() if step.stage in stages]
    published = set()
    for name in names:
        aside = (project.store.root / name).rename(tmp_path / "aside")
        shutil.rmtree(tariff, ignore_errors=True)
        with monkeypatch.context() as patch:
            patch.setitem(steps, name, replace(steps[name], compute=lambda *_, **__: 1 / 0))
            assert run_files(study, *stages).failure.startswith(name)
        aside.rename(project.store.root / name)
        assert (tariff / "premium.csv").exists() == tariff.exists()
        published |= {name} if tariff.exists() else set()
    assert set(names) - published == {"rate_indication", "premium_rates"}
