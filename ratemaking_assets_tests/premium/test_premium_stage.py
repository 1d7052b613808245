import shutil
import subprocess
from dataclasses import replace
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.examples.demo import prepare_demo
from ratemaking_assets.pipeline.step import Facts
from ratemaking_assets.premium.formula import Bounds, Pricing
from ratemaking_assets.report.page import render
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.stages.premium import pricing as solving
from ratemaking_assets.stages.premium import steps
from ratemaking_assets.stages.premium.experience import premium_double_lift
from ratemaking_assets.study import load_study
from ratemaking_assets.tariff import load_tariff, score
from ratemaking_assets.tariff.score_file import score_file
from ratemaking_assets_tests.conftest import require
from ratemaking_assets_tests.pipeline.studies import copy_study, edit, published
from ratemaking_assets_tests.stepping import run_files, run_steps

PREMIUMS = ["uncapped_premium", "new_premium"]
read_sheet = partial(pd.read_excel, engine="openpyxl")


def small_book():
    return simulate(areas=40, regions=8, years=3, policies=9000, territory_strength=2)


@pytest.fixture(scope="module")
def priced(tmp_path_factory):
    """The demo's study on a small book, run as far as its premium. Copy it to change it."""
    study = small_book().write(tmp_path_factory.mktemp("priced"))
    edit(study, 'out = "."', 'out = "results"')
    edit(study, "[run]", '[territory]\nzones = 4\nsmoother = "credibility"\n[run]')
    assert run_files(study, "premium").failure is None
    return study


@pytest.fixture
def study(priced, tmp_path):
    return copy_study(priced, tmp_path)


def folder_of(study):
    return study.parent / "results/tariff"


def result(study, name):
    return pd.read_csv(study.parent / f"results/{name}.csv", dtype={"level": str})


def rows_of(study, table="policies", years="2025"):
    files = sorted((study.parent / "simulated" / table).glob(f"{years}.csv"))
    return pd.concat([pd.read_csv(f, dtype={"postcode": str}) for f in files], ignore_index=True)


@pytest.mark.parametrize("by", ["zone", "area"])
def test_scores_give_the_selected_total_within_the_caps_by_the_stated_formula(priced, by):
    scored = score(folder_of(priced), rows_of(priced), by=by)
    change = scored["new_premium"] / scored["premium"] - 1
    assert scored["new_premium"].sum() / scored["premium"].sum() == pytest.approx(1.06, rel=1e-9)
    assert (change.min(), change.max()) == pytest.approx((-0.15, 0.2))
    base = result(priced, "tariff/premium").set_index("setting")["value"][f"scale_by_{by}"]
    technical = (scored["expected_cost"] + 25 * scored["exposure"]) / 0.8
    uncapped = np.maximum(120 * scored["exposure"], base * technical)
    np.testing.assert_allclose(scored["uncapped_premium"], uncapped)
    new = uncapped.clip(0.85 * scored["premium"], 1.2 * scored["premium"])
    np.testing.assert_allclose(scored["new_premium"], new)


def test_the_exhibits_agree_with_the_files_and_the_scores(priced):
    policies, claims = rows_of(priced, years="*"), rows_of(priced, "claims", "*")
    ratios = result(priced, "loss_ratios")
    years = ratios[ratios["by"] == "year"]
    np.testing.assert_allclose(years["premium"], policies.groupby("year")["premium"].sum())
    np.testing.assert_allclose(years["losses"], claims.groupby("year")["paid"].sum())
    factors = [1.0712 / (1 + 0.03 * 7 / 8 + 0.0412 / 8), 1.0712 / (1.03 + 0.0412 * 7 / 8), 1]
    np.testing.assert_allclose(years["on_level_premium"] / years["premium"], factors)
    totals = ratios.fillna({"factor": ""}).groupby(["by", "factor"])["losses"].sum()
    assert len(totals) == 11  # the book, years, zones, areas and seven factors
    np.testing.assert_allclose(totals, claims["paid"].sum())

    lines = result(priced, "rate_indication").set_index("item")["value"]
    needed = (claims["paid"].sum() + 25 * policies["exposure"].sum()) / 0.8
    indicated = needed / years["on_level_premium"].sum() - 1
    assert lines["Indicated change, by loss ratio"] == pytest.approx(indicated)
    assert lines["Large-loss load"] > 0

    scored, groups = score(folder_of(priced), rows_of(priced)), result(priced, "dislocation_groups")
    by_zone = groups.loc[groups["by"] == "zone", "new_premium"]
    np.testing.assert_allclose(by_zone, scored.groupby("zone")["new_premium"].sum())
    forgone = (scored["uncapped_premium"] - scored["new_premium"]).clip(lower=0).sum()
    assert result(priced, "dislocation_caps")["amount"][0] == pytest.approx(-forgone)
    lift = result(priced, "2025/premium_double_lift")
    assert lift["on_level_premium"].sum() == pytest.approx(scored["premium"].sum())


def test_new_business_is_not_capped_and_the_user_is_told(priced, tmp_path):
    rows = rows_of(priced).head(50)
    rows.drop(columns="premium").to_csv(tmp_path / "quotes.csv", index=False)
    summary = score_file(folder_of(priced), tmp_path / "quotes.csv", tmp_path / "out.xlsx")
    written = read_sheet(tmp_path / "out.xlsx")
    assert "no column 'premium', so no premium is capped" in str(summary)
    np.testing.assert_allclose(written["new_premium"], score(folder_of(priced), rows)[PREMIUMS[0]])
    with pytest.warns(UserWarning, match="no column 'premium', so no premium is capped"):
        quoted = score(folder_of(priced), rows.drop(columns="premium"))
    np.testing.assert_allclose(quoted["new_premium"], written["new_premium"])
    mixed = score(folder_of(priced), rows.head(3).assign(premium=[1.0, np.nan, 0]))
    assert mixed["new_premium"].tolist() == [1.2, *mixed["uncapped_premium"][1:]]
    assert mixed["note"].str.contains("not capped").tolist() == [False, True, True]


def test_a_cap_compares_like_exposure_with_like(priced):
    tariff, rows = load_tariff(folder_of(priced)), rows_of(priced).query("exposure < 0.5")
    expected = score(tariff, rows)["new_premium"] / rows["exposure"]
    np.testing.assert_allclose(score(tariff, rows, exposure=1)["new_premium"], expected)
    annual = rows.assign(premium=rows["premium"] / rows["exposure"])
    renewals = score(tariff, annual.drop(columns="exposure"), exposure=1)
    np.testing.assert_allclose(renewals["new_premium"], expected)
    by_year = replace(tariff, premium=replace(tariff.premium, annual=True))
    np.testing.assert_allclose(score(by_year, annual)["new_premium"] / rows["exposure"], expected)


def test_a_premium_in_parts_needs_them_all(priced):
    tariff, rows = load_tariff(folder_of(priced)), rows_of(priced).head(20)
    in_parts = replace(tariff, premium=replace(tariff.premium, columns=("a", "b")))
    parts = rows.assign(a=rows["premium"] - 5, b=5)
    np.testing.assert_allclose(score(in_parts, parts)[PREMIUMS], score(tariff, rows)[PREMIUMS])
    with pytest.raises(InputError, match=r"'b'.*the other parts"):
        score(in_parts, parts.drop(columns="b"))


@pytest.mark.slow
@pytest.mark.parametrize("caps", [(None, 0.15), (0.2, None)])
def test_the_workbook_recalculates_to_the_scores(priced, tmp_path, caps):
    office = require(shutil.which("soffice"), "LibreOffice is not installed")
    tariff, rows = load_tariff(folder_of(priced)), rows_of(priced).query("exposure < 1").head(4)
    tariff = replace(
        tariff,
        premium=replace(
            tariff.premium, bounds=Bounds(minimum=250, max_increase=caps[0], max_decrease=caps[1])
        ),
    )
    rows = rows.assign(premium=rows["exposure"] * [50, 5000, np.nan, 260])
    scored = score(tariff, rows, by="area")
    book = openpyxl.load_workbook(folder_of(priced) / "tariff.xlsx")
    sheet = book["Premium"]
    sheet["B7"], sheet["B8"], sheet["B9"] = 250, *caps
    for row, risk in enumerate(scored.itertuples(), 15):
        current = None if np.isnan(risk.premium) else risk.premium
        for column, value in zip(
            "BCDE", ("area", risk.exposure, risk.expected_cost, current), strict=True
        ):
            sheet[f"{column}{row}"] = value
    book.save(tmp_path / "typed.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = [
        office,
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        "out",
        "typed.xlsx",
    ]
    subprocess.run(convert, cwd=tmp_path, check=True, capture_output=True)
    worked = read_sheet(tmp_path / "out/typed.xlsx", "Premium", header=13)
    np.testing.assert_allclose(worked[PREMIUMS], scored[PREMIUMS])


def test_the_workbook_shows_the_premium_without_recalculating(priced):
    sheets = read_sheet(folder_of(priced) / "tariff.xlsx", None)
    assert {"Indication", "Dislocation bands"} <= set(sheets)
    risks = read_sheet(folder_of(priced) / "tariff.xlsx", "Premium", header=13)
    base = load_tariff(folder_of(priced)).premium.scale["zone"]
    np.testing.assert_allclose(risks["new_premium"], base * (risks["expected_cost"] + 25) / 0.8)


def test_a_change_out_of_reach_names_the_range_and_publishes_nothing(study):
    before = published(folder_of(study))
    edit(study, "change = 0.06", "change = 0.25")
    summary = run_files(study, "tariff")
    (problem,) = inspect_study(study).problems
    for message in (summary.failure, problem):
        assert "+25.00%: the caps and the minimum allow changes from -1" in message
        assert "to +20.00%" in message
    assert published(folder_of(study)) == before


def test_a_wrong_base_or_a_broken_cap_fails_its_check_and_publishes_nothing(study, monkeypatch):
    shutil.rmtree(folder_of(study))
    edit(study, "change = 0.06", "change = 0.05")
    with monkeypatch.context() as patch:
        patch.setattr(steps, "solved", lambda pricing, *_: pricing)
        assert "premium_total_is_selected" in run_files(study, "tariff").failure
    assert not folder_of(study).exists()
    book = pd.DataFrame({"exposure": 1.0, "premium": [100.0, 100], "on_level_premium": 100.0})
    pricing = Pricing(bounds=Bounds(minimum=60, max_increase=0.2, max_decrease=0.1), change=0.0)
    monkeypatch.setattr(Pricing, "premiums", lambda _, cost, *__, by: (cost, cost))
    total, caps = solving.verdicts(pricing, book, {"zone": np.array([50.0, 150])})
    assert (total.passed, caps.passed) == (True, False)
    assert all(key in caps.message for key in ("max_increase", "max_decrease", "minimum"))


def test_the_default_is_the_indicated_change_on_premium_at_todays_level(study):
    edit(study, "change = 0.06", "")
    edit(study, "2023-07-01 = 0.04", "2025-01-01 = 0.04")
    edit(study, "max_increase = 0.20", "max_increase = 0.6")
    edit(study, "max_decrease = 0.15", "")
    summary = run_files(study, "tariff")
    assert not {"standardising_glm", "zones", "rate_tables"} & dict(summary.computed).keys()
    indicated = result(study, "rate_indication").set_index("line")["value"][20]
    scored = score(folder_of(study), rows_of(study))
    on_level = scored["premium"].sum() * 1.04 / 1.02
    assert scored["new_premium"].sum() / on_level - 1 == pytest.approx(indicated)


@pytest.fixture(scope="module")
def rows():
    """Canonical policies of two years, whose premium is in proportion to the true cost."""
    book = simulate(areas=20, regions=4, years=2, policies=4000)
    return book.policies.assign(charged_premium=book.true_cost / 0.7)


@pytest.fixture
def exhibits(make_run):
    """Runs the premium's steps on `policies`, with a tariff that has no territory."""

    def run(policies, *, column="premium", also=(), **sections):
        source = {
            "path": "p.csv",
            "exposure": "exposure",
            "claim_amount": "paid",
            "premium": column,
        }
        factors = {"categorical": ["cover"], "numeric": ["power"], "bands": {"power": [75]}}
        made = make_run(policies=source, factors=factors, facts=Facts(True, True), **sections)
        wanted = ("rating_policies", "standardising_glm", "rate_tables", "premium", *also)
        return run_steps(made, {"training_policies": policies}, *wanted)

    return run


def test_loss_ratios_need_only_premium_and_amounts(make_run, rows):
    source = {"path": "p.csv", "exposure": "exposure", "claim_amount": "paid", "premium": "p"}
    bare = rows[["policy", "year", "area", "exposure", "claim_amount", "charged_premium"]]
    wanted = ("premium", "loss_ratio_section", "premium_section")
    results = run_steps(make_run(policies=source), {"rating_policies": bare}, *wanted)
    assert set(results) == {"loss_ratios", "loss_ratio_section"}
    (layer,) = results["loss_ratio_section"].value.layers
    sums = bare.groupby("area")[["claim_amount", "charged_premium"]].sum()
    np.testing.assert_allclose(layer.values, sums["claim_amount"] / sums["charged_premium"])


def test_rows_without_a_premium_take_their_claims_out_with_them(exhibits, rows):
    known = rows["policy"] % 3 > 0
    results = exhibits(
        rows.assign(charged_premium=rows["charged_premium"].where(known)), premium={}
    )
    ratio = rows["claim_amount"][known].sum() / rows["charged_premium"][known].sum()
    assert results["loss_ratios"].value["loss_ratio"][0] == pytest.approx(ratio)
    assert results["rate_indication"].value.indicated == pytest.approx(ratio - 1)
    assert f"{(~known).sum():,} rows have no premium" in results["loss_ratios"].warnings[0]
    assert "credibility is only" in results["rate_indication"].warnings[0]


def test_a_year_that_sets_no_level_is_shown_but_indicates_nothing(exhibits, rows):
    results = exhibits(rows, premium={}, tariff={"balance_years": [2024]})
    ratios = results["loss_ratios"].value.set_index("level")["loss_ratio"]
    assert ratios["all"] == pytest.approx(ratios["2024"]) != ratios["2025"]
    assert results["rate_indication"].value.indicated == pytest.approx(ratios["2024"] - 1)
    assert results["premium_rates"].value.year == 2025


def test_the_double_lift_counts_a_fleet_as_one_risk(exhibits, make_run, rows):
    draft = exhibits(rows)["rate_tables"].value
    fleets = pd.concat([rows.assign(customer_key=rows["policy"])] * 4, ignore_index=True)
    fleets["policy"] = np.arange(len(fleets), dtype=np.uint64)

    def width(test):
        lift = premium_double_lift.compute(make_run(), draft, test[test["year"] == 2025])
        charged = lift.value.models.iloc[-1]
        return charged["upper"] - charged["lower"]

    assert width(fleets) == pytest.approx(width(rows), rel=0.01)


def test_the_chapters_render_with_and_without_a_current_premium(exhibits, rows):
    sections = ("loss_ratio_section", "premium_section")
    settings = {"fixed_expense": 20, "change": 0.03, "max_increase": 0.1}
    results = exhibits(rows, also=sections, premium=settings)
    page = render([results[name].value for name in sections])
    assert all(text in page for text in ("+3.0% is selected", "forgoes", "Large-loss load"))
    alone = exhibits(rows, also=sections, column=None, premium={"fixed_expense": 20})
    assert not {"loss_ratios", "rate_indication", "dislocation"} & set(alone)
    assert alone["premium_rates"].value.pricing.scale == {"zone": 1, "area": 1}
    assert "20.00 × years" in render([alone["premium_section"].value])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('premium = "premium"\n', "", "premium.rate_changes needs the premium that is charged"),
        ('amount = "paid"\n', "", "needs .policies. and claim amounts"),
        ("profit = 0.05", "profit = 0.9", "leaves nothing for claims"),
        ("variable_expense = 0.15", "variable_expense = 15", "write 0.15"),
        ("2022-07-01 = 0.03", "2022-13-01 = 0.03", "premium.rate_changes"),
    ],
)
def test_settings_that_cannot_work_are_refused(priced, tmp_path, old, new, message):
    shutil.copy(priced, study := tmp_path / "study.toml")
    edit(study, old, new)
    with pytest.raises(InputError, match=message):
        load_study(study)


def test_rate_changes_need_calendar_years(exhibits, rows):
    with pytest.raises(InputError, match="no calendar year"):
        exhibits(rows.assign(year=0), premium={"rate_changes": {"2024-07-01": 0.05}})


def test_demo_data_from_before_premiums_gets_them(tmp_path):
    small_book().write(tmp_path)
    file = tmp_path / "simulated/policies/2024.csv"
    whole = file.read_text()
    pd.read_csv(file, dtype=str).drop(columns="premium").to_csv(file, index=False)
    prepare_demo(tmp_path)
    assert file.read_text() == whole


@pytest.mark.slow
def test_france_2004_runs_from_its_premiums_to_dislocation(public_data, tmp_path):
    data = (public_data / "france_2004").as_posix()
    (study := tmp_path / "study.toml").write_text(
        f"""
        [policies]
        path = "{data}/fremotor1prem0304a.rda"
        id = "IDpol"
        year = "Year"
        exposure = 1
        premium = "PremTot"
        [claims]
        path = "{data}/fremotor1sev0304a.rda"
        policy = "IDpol"
        year = "OccurDate"
        amount = "Payment"
        [factors]
        numeric = ["BonusMalus", "VehAge"]
        [cleaning]
        max_set_aside = 0.3
        [premium]
        change = 0.03
        max_increase = 0.2
        """
    )
    assert run_files(study, "premium").failure is None
    bands = result(study, "dislocation_bands")
    assert bands["current_premium"].sum() == pytest.approx(19_832 * 439.851331)
    assert bands["new_premium"].sum() == pytest.approx(1.03 * bands["current_premium"].sum())
    assert bands["policies"].tail(2).sum() == 0
