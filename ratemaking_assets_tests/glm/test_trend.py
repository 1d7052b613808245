"""The selected trend, and the one that the data shows."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.errors import InputError
from ratemaking_assets.glm import standardise
from ratemaking_assets.glm.trend import fit_trend, measure_trend
from ratemaking_assets.pipeline.step import FINAL, Facts, Run
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.stages.glm.chapter_trend import trend_blocks, trend_finding
from ratemaking_assets.stages.glm.trend import losses_for, middle_of_cover
from ratemaking_assets.study import load_study
from ratemaking_assets.tariff import load_tariff, wording
from ratemaking_assets_tests.stepping import run_files, run_steps

TREND = "[losses]\ntrend_rate = 0.04\n[tariff]\neffective = 2027-01-01\n"


def book(rows):
    """Frequency falls by 3% a year and severity rises by 10%, while dear risks take over."""
    rng = np.random.default_rng(0)
    since = rng.integers(0, 5, rows)
    young = rng.random(rows) < 0.1 + 0.15 * since
    count = rng.poisson(0.3 * 2.0**young * 0.97**since)
    return pd.DataFrame(
        {
            "year": 2020 + since,
            "young": pd.Categorical(young.astype(str)),
            "exposure": 1.0,
            "claim_count": count,
            "costed_claims": count,
            "claim_amount": rng.gamma(2.0 * count, 500 * 1.5**young * 1.1**since),
            "paid": 900.0,
        }
    )


def study_in(path, more=TREND, keys='year = "year"'):
    text = '[factors]\ncategorical = ["young"]\n[policies]\npath = "p.csv"\nexposure = 1\n'
    text += 'claim_count = "claim_count"\nclaim_amount = "claim_amount"\npremium = "paid"\n'
    (path / "study.toml").write_text(f"{text}{keys}\n{more}")
    return path / "study.toml"


def test_a_change_of_mix_is_no_trend():
    rows = book(60_000)
    models = standardise(rows, Factors(categorical=("young",)), credibility=False)
    years = pd.Index(range(2020, 2025))
    rates = measure_trend(models, rows, pd.Series(years + 0.5, years)).rates.set_index("measure")
    for measure, true in {"frequency": -0.03, "severity": 0.1, "cost": 0.97 * 1.1 - 1}.items():
        assert 0.005 < rates.loc[measure, "upper"] - rates.loc[measure, "lower"] < 0.05
        assert rates.loc[measure, "rate"] == pytest.approx(true, abs=0.02)


@pytest.mark.parametrize(("years", "weather"), [(3, 0), (5, 0), (5, 0.05), (20, 0.2)])
def test_the_limits_hold_the_true_trend_about_19_times_in_20(years, weather):
    rng, time = np.random.default_rng(1), np.arange(float(years))
    variance = rng.uniform(0.01, 0.03, years) ** 2
    draws = 0.05 * time + rng.normal(0, np.sqrt(variance + weather**2), (1000, years))
    slopes, margins = np.array([fit_trend(time, draw, variance)[:2] for draw in draws]).T
    assert 0.9 < np.mean(np.abs(slopes - 0.05) < margins) < 0.985


@pytest.mark.parametrize(
    ("keys", "more", "periods", "middle"),
    [
        ("", "", [4.5, 3.5], date(2028, 1, 1)),
        ("", "[premium]\nterm_months = 6", [4.25, 3.25], date(2027, 10, 1)),
        ('start = "a"\nend = "b"\nvaluation_date = 2024-06-30', "", [4.5, 3.75], date(2028, 1, 1)),
    ],
)
def test_it_runs_from_the_middle_of_a_year_to_that_of_the_new_cover(
    tmp_path, keys, more, periods, middle
):
    study = load_study(study_in(tmp_path, TREND + more, keys))
    factors = losses_for([2023, 2024], study).trend
    assert list(factors.values()) == pytest.approx(1.04 ** np.array(periods))
    assert middle_of_cover(study) == middle


def test_it_reaches_the_base_rate_and_the_indication(tmp_path):
    rows = book(4000)
    rows.to_csv(tmp_path / "p.csv", index=False)
    out = run_files(study_in(tmp_path, f"{TREND}[premium]"), "tariff", "premium").out
    trended = (rows["claim_amount"] * 1.04 ** (2027.5 - rows["year"])).sum()
    tariff = load_tariff(out / "tariff")
    assert tariff.balance["cost"] == pytest.approx(trended)
    assert "amounts are trended at 4% a year to 2028-01-01" in wording.level(tariff)[1]
    lines = pd.read_csv(out / "rate_indication.csv").set_index("item")["value"]
    assert lines["Selected change"] == pytest.approx(trended / rows["paid"].sum() - 1)


def test_the_exhibit_shows_the_data_whatever_is_selected(tmp_path):
    rows = book(20_000).assign(record=np.arange(20_000))
    given = {"training_policies": rows, "training_claims": rows[rows["claim_count"] > 0]}
    shown = {}
    for rate in (0.07, -0.2):
        study = load_study(study_in(tmp_path, TREND.replace("0.04", str(rate))))
        run = Run(study, Facts(policies=True, amounts=True), FINAL, tmp_path, None, None, None)
        steps = ("rating_policies", "standardising_glm", "loss_trend")
        shown[rate] = run_steps(run, given, *steps)["loss_trend"]
    near, far = shown.values()
    assert far.value.rates["rate"].tolist() == pytest.approx(near.value.rates["rate"], abs=0.003)
    assert (len(near.warnings), len(far.warnings)) == (0, 1)
    assert trend_finding(far.value)[0].endswith("of -20.0% is outside those limits.")
    assert f"those of 2024 by {1.07**3.5:.3f}" in trend_blocks(near.value)[1].text


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("[losses]\ntrend_rate = 0.04", "needs the day from which the new rates apply"),
        (TREND.replace("[tariff]", "trend = { 2024 = 1.1 }\n[tariff]"), "both set"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(tmp_path, more, said):
    with pytest.raises(InputError, match=said):
        load_study(study_in(tmp_path, more))


def test_check_says_that_undated_rows_cannot_be_trended(tmp_path):
    book(200).to_csv(tmp_path / "p.csv", index=False)
    (problem,) = inspect_study(study_in(tmp_path, keys="")).problems
    assert problem.startswith("key losses.trend_rate: the policies have no calendar year")
