"""The drop-one test, and the test of stability across years."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ratemaking_assets.glm import GLM, Factors, standardise
from ratemaking_assets.glm.factor_tests import drop_one, stability
from ratemaking_assets.glm.scrutiny import Sample

FACTORS = Factors(categorical=("fuel", "idle"))


def book(seed, *, rough=False, drift=0.0, policies=1500):
    """Four years in which `fuel` has an effect, which may `drift`, and `idle` only goes with it.

    A `rough` book has fleets, lasting luck and amounts of infinite variance.
    """
    rng, policy = np.random.default_rng(seed), np.arange(policies)
    customer = np.where(rough & (policy < policies // 3), policy // 10 * 10, policy)
    fuel = rng.choice(["a", "b", "c"], policies, p=[0.55, 0.3, 0.15])[customer]
    idle = np.where((rng.random(policies)[customer] < 0.4) ^ (fuel == "b"), "x", "y")
    rows = pd.DataFrame({"policy": policy, "customer_key": customer, "fuel": fuel, "idle": idle})
    rows["luck"] = rng.gamma(1, 1, policies)[customer] if rough else 1.0
    rows = pd.concat([rows.assign(year=year) for year in range(2021, 2025)], ignore_index=True)
    rows["exposure"] = np.minimum(rng.uniform(0.05, 2, len(rows)), 1)
    effect = np.exp((0.4 + drift * (rows["year"] - 2022.5)) * (rows["fuel"] == "b"))
    counts = rng.poisson(0.25 * rows["exposure"] * rows["luck"] * effect)
    sizes = rng.pareto(1.8, counts.sum()) + 0.01 if rough else rng.gamma(1, 1, counts.sum())
    amounts = np.bincount(np.repeat(rows.index, counts), 1000 * sizes, len(rows)) * effect
    return rows.assign(claim_count=counts, costed_claims=counts, claim_amount=amounts)


def samples(glm, rows):
    offset = np.zeros(len(rows))
    return [Sample.of(glm, rows, offset=offset, severity=second) for second in (False, True)]


@pytest.fixture(scope="module")
def glm():
    return standardise(book(0), FACTORS, credibility=False)


def test_the_rise_in_deviance_is_that_of_the_glm_fitted_without_the_factor(glm):
    rows = book(0)
    found = drop_one(samples(glm, rows)[0]).set_index("factor")
    for dropped, kept, freedom in (("fuel", "idle", 2), ("idle", "fuel", 1)):
        without = GLM(Factors(categorical=(kept,)))
        without.fit(rows, rows["claim_count"], exposure=rows["exposure"])
        rise = without.deviance_ - glm.frequency.deviance_
        assert found["deviance"][dropped] == pytest.approx(rise, abs=1e-2)
        assert found["degrees_of_freedom"][dropped] == freedom
        assert found["p_value"][dropped] == pytest.approx(stats.chi2.sf(rise, freedom), abs=0.04)


def test_a_factor_that_repeats_another_is_not_tested():
    rows = book(0).assign(twin=lambda rows: rows["fuel"])
    glm = standardise(rows, replace(FACTORS, categorical=("fuel", "idle", "twin")))
    assert drop_one(samples(glm, rows)[0])["p_value"].isna().tolist() == [True, False, True]


def test_about_one_in_twenty_is_a_false_alarm_in_a_rough_book(glm):
    # The tests refit every level, so one model serves as the offset for all books.
    unstable, needed = [], []
    for seed in range(40):
        for sample in samples(glm, book(seed, rough=True)):
            unstable += stability(sample).tests["p_value"].tolist()
            needed.append(drop_one(sample)["p_value"].iloc[1])
    for p_values in (unstable, needed):
        assert 0.01 <= np.mean(np.array(p_values) < 0.05) <= 0.11
        assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_a_drifting_factor_is_found_and_charted(glm):
    for sample in samples(glm, book(1, rough=True, drift=0.25, policies=4000)):
        found = stability(sample)
        assert found.tests["p_value"][0] < 0.001
        by_year = found.by_year.query("factor == 'fuel'")
        by_year = by_year.pivot(index="year", columns="level", values="relativity")
        truth = 0.4 + 0.25 * (by_year.index.to_numpy() - 2022.5)
        assert np.log(by_year["b"] / by_year["a"]).to_numpy() == pytest.approx(truth, abs=0.25)


def test_losses_without_counts_and_a_single_year_are_tested_too():
    rows = book(2, drift=0.3, policies=4000).drop(columns=["claim_count", "costed_claims"])
    glm = standardise(rows, FACTORS)
    sample = Sample.of(glm, rows, offset=np.zeros(len(rows)))
    assert (drop_one(sample)["p_value"] < 0.001).tolist() == [True, False]
    assert stability(sample).tests["p_value"][0] < 0.001
    assert stability(sample.take((rows["year"] == 2021).to_numpy())).tests.empty
