"""Cost on the test rows, and the checks on it: each must catch its fault and spare a sound book."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_tweedie_deviance

from ratemaking_assets.columns import Factors
from ratemaking_assets.evaluation.choosing import best_elsewhere
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import GLM, Standardised, standardise
from ratemaking_assets.pipeline.discovery import declared_steps
from ratemaking_assets.pipeline.graph import Graph
from ratemaking_assets.stages.tariff import challengers, judging
from ratemaking_assets.stages.tariff.chapter_cost import chapter
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.tariff import build_tariff, calibration
from ratemaking_assets.tariff.accuracy import actual_cost, levelled
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.tariff.reversals import turning_points
from ratemaking_assets_tests.stepping import run_steps


@pytest.fixture(scope="module")
def rows(book):
    """A test year of 48,000 policies."""
    rows = pd.concat([book.policies] * 4, ignore_index=True)
    return rows.assign(year=2026, policy=np.arange(len(rows)))


@pytest.fixture(scope="module")
def rated(tariff, rows):
    return rate(tariff, rows)


@pytest.fixture(scope="module")
def draw(rated, rows):
    """Claims that follow the tariff but for `frequency` and `size`, with a very heavy tail."""
    claims = rated.expected("frequency", "zone")
    usual = rated.expected("cost", "zone") / claims

    def year(seed, frequency=1.0, size=1.0):
        rng = np.random.default_rng(seed)
        count = rng.poisson(claims * frequency)
        owner = np.repeat(np.arange(len(rows)), count)
        multiples = np.bincount(owner, rng.lognormal(-1.125, 1.5, len(owner)), len(rows))
        return rows.assign(
            claim_count=count, costed_claims=count, claim_amount=multiples * usual * size
        )

    return year


@pytest.fixture(scope="module")
def made(book, tariff):
    return Draft(tariff, without_territory=build_tariff(book.policies, book.glm))


def zones_of(rated, test):
    experience = calibration.Experience.of(rated, test, test["claim_amount"].to_numpy())
    return calibration.by_zone(experience, rated)


def fit_of(rated, test):
    return calibration.zone_fit(zones_of(rated, test), training_claims=np.inf)


@pytest.fixture
def judge(make_run, made, book, monkeypatch):
    monkeypatch.setattr(judging.charts_cost, "lift_and_zones", lambda *_: b"")
    well_known = replace(made.tariff, balance={**made.tariff.balance, "claims": 1e6})
    draft = replace(made, tariff=well_known)
    return lambda test: judging.tariff_cost.compute(make_run(), draft, test, book.zones)


def test_the_tables_hold_the_right_values(judge, draw, rated):
    test = draw(0, size=1.3)
    result = judge(test)
    cost, years = test["claim_amount"], test["exposure"]
    charged = rated.expected("cost", "zone")
    assert result.figures["actual over expected"] == pytest.approx(cost.sum() / charged.sum())
    test = test.assign(charged=charged * cost.sum() / charged.sum(), zone=rated.placed.zone)
    models = result.tables["cost_accuracy"].set_index("model")
    for name, expected in (
        ("tariff", test["charged"]),
        ("one rate", years * cost.sum() / years.sum()),
    ):
        deviance = mean_tweedie_deviance(
            cost / years, expected / years, sample_weight=years, power=1.5
        )
        assert models.loc[name, "deviance"] == pytest.approx(deviance)
    assert models.loc["one rate", "lower"] > 0
    assert "one without territory" in result.headline
    levels = result.tables["cost_by_level"]
    for key, table in (
        ("zone", result.tables["cost_by_zone"]),
        ("cover", levels.query("factor == 'cover'")),
    ):
        sums = test.groupby(key)[["claim_amount", "charged"]].sum()
        np.testing.assert_allclose(table[["actual", "expected"]], sums)
    totals = levels.groupby("factor")["actual"].sum()
    assert set(totals.index) == {"cover", "fuel", "driver_age", "vehicle_age", "power", "bonus"}
    assert totals.to_numpy() == pytest.approx(cost.sum())
    assert len(levels.query("factor == 'power'")) == 11  # a line in ten bands, and missing values


def test_sound_zones_raise_few_alarms_and_their_limits_cover(rated, draw):
    tables = [zones_of(rated, draw(seed, frequency=0.8, size=1.4)) for seed in range(50)]
    fits = [calibration.zone_fit(table, training_claims=np.inf) for table in tables]
    assert sum(not fit.calibrated for fit in fits) <= 4
    assert np.mean([fit.slope for fit in fits]) == pytest.approx(1, abs=0.07)
    zones = pd.concat(tables)
    assert 0.92 < ((zones["lower"] < 1) & (zones["upper"] > 1)).mean() < 0.99


def test_zones_that_are_spread_too_widely_fail(judge, draw, rated):
    result = judge(draw(0, frequency=4 * rated.placed.relativity["zone"] ** -0.7))
    (verdict,) = result.verdicts
    assert not verdict.passed
    assert not verdict.error
    assert "too widely" in verdict.message
    assert result.value.fit.lower < 0.3 < result.value.fit.upper


@pytest.mark.parametrize("fault", ["frequency", "size"])
def test_a_mispriced_zone_fails(judge, draw, rated, fault):
    result = judge(draw(0, **{fault: np.where(rated.placed.zone == 3, 1.6, 1)}))
    assert 3 in result.value.fit.missed
    assert "Zone 3 cost 1." in result.verdicts[0].message


def test_one_claim_or_one_fleet_fails_no_zone(rated, draw):
    test, inside = draw(1), np.flatnonzero(rated.placed.zone == 3)
    struck = test.copy()
    struck.loc[inside[0], ["claim_count", "claim_amount"]] = 1, test["claim_amount"].sum()
    assert zones_of(rated, struck).set_index("zone").loc[3, "ratio"] > 2
    assert fit_of(rated, struck).calibrated
    fleet = test.index.isin(inside[:600])
    test = draw(1, frequency=np.where(fleet, 10, 1))
    assert not fit_of(rated, test).calibrated
    assert fit_of(rated, test.assign(customer_key=test["policy"].mask(fleet, -1))).calibrated


def test_a_small_miss_is_no_fault_however_certain(rated, rows):
    claims, cost = rated.expected("frequency", "zone"), rated.expected("cost", "zone")
    for miss, calibrated in ((1.04, True), (1.08, False)):
        amount = 1e4 * cost * np.where(rated.placed.zone == 3, miss, 1)
        test = rows.assign(claim_count=1e4 * claims, claim_amount=amount)
        assert fit_of(rated, test).calibrated == calibrated


def test_open_claims_cost_what_is_expected_of_them(rated, rows):
    size = rated.expected("cost", "zone") / rated.expected("frequency", "zone")
    settled = (rated.placed.zone != 3) * 1
    test = rows.assign(claim_count=1, costed_claims=settled, claim_amount=1.1 * size * settled)
    assert actual_cost(rated, test, "average") == pytest.approx(1.1 * size)
    assert actual_cost(rated, test, "nil") == pytest.approx(1.1 * size * settled)


def test_each_year_is_scored_at_its_own_level():
    years = pd.DataFrame({"year": [1, 1, 2, 2]})
    assert levelled(np.array([1.0, 3, 1, 1]), np.array([8.0, 0, 1, 5]), years).tolist() == [
        2,
        6,
        3,
        3,
    ]
    assert levelled(np.ones(4), np.array([8.0, 0, 0, 0]), years).tolist() == [2, 2, 2, 2]
    assert levelled(np.array([8.0, 0, 0, 0]), np.ones(4), years).tolist() == [2, 0, 0, 0]


def test_test_rows_without_cost_are_not_passed_as_calibrated(judge, rows):
    result = judge(rows.assign(claim_amount=0.0))
    assert result.value is None
    assert not result.verdicts[0].passed


def test_choosing_among_equal_models_gains_nothing():
    rng, fold = np.random.default_rng(0), np.arange(500) % 5
    chosen, best = [], []
    for _ in range(200):
        losses = {name: rng.normal(size=500) for name in "abcde"}
        names = best_elsewhere(losses, fold, 5)
        chosen.append(np.choose(fold, [losses[name] for name in names]).mean())
        best.append(min(loss.mean() for loss in losses.values()))
    assert np.mean(best) < -0.04
    assert np.mean(chosen) == pytest.approx(0, abs=0.01)


class Sizes:
    """Stands for the severity models, of which only the gamma GLM knows the truth."""

    def __init__(self, truth):
        self.source, self.predict_gamma = self, lambda rows: truth[rows.index]

    def predict(self, rows):
        return np.full(len(rows), 2000.0)


def test_challengers_show_what_the_tables_leave_behind(make_run, made, book, draw, rated):
    claims = rated.expected("frequency", "zone")
    hidden = np.where(np.arange(len(claims)) % 2, 1.6, 0.4)  # an effect that the tariff lacks
    size, test = rated.expected("cost", "zone") / claims, draw(0, frequency=hidden)
    flat = test["exposure"] * 0.1
    counts = pd.DataFrame({"glm": claims, "gam": claims, "tree": flat, "forest": flat})
    run = make_run(partition="2026")
    review = judging.tariff_cost.compute(run, made, test, book.zones).value
    inputs = (test, book.glm, counts.assign(gbm=claims * hidden), Sizes(size), {})
    result = challengers.cost_challengers.compute(run, review, made, *inputs)
    assert result.value.usual == "gbm × gamma_glm"
    assert "loses to the best challengers" in result.headline
    models = result.tables["cost_comparison"].set_index("model")
    assert models.loc["best frequency alone", "deviance"] == pytest.approx(
        models.loc["best challengers", "deviance"]
    )
    assert models.loc["best severity alone", "difference"] == pytest.approx(0, abs=1e-9)
    pd.testing.assert_frame_equal(result.tables["cost_comparison"].head(4), review.models)
    section = chapter({"2026": review}, {"2026": result.value}, ordered=["driver_age"])
    assert "loses to the best challengers" in section.findings[0]


def test_the_tariff_stage_needs_no_challenger(make_run):
    run = make_run()
    graph = Graph.of(run.study, run.facts, declared_steps())
    needed = graph.for_stages(["tariff"])
    assert {"tariff_cost", "tariff_reversals", "tariff_influence"} <= set(needed)
    assert not {graph.steps[name].stage for name in needed} & {"frequency", "severity"}
    assert "cost_challengers" in graph.for_stages(["report"])


def ladder(effect, seed=0, *, spread=1.45, n=40_000):
    """Frequency rises by 8% a step of `bonus`, times `effect`. Claim size owes nothing to it."""
    rng = np.random.default_rng(seed)
    bonus = rng.integers(0, 12, n)
    count = rng.poisson(0.08 * 1.08**bonus * effect(bonus))
    owner = np.repeat(np.arange(n), count)
    amount = np.bincount(owner, rng.lognormal(6.3, spread, len(owner)), n)
    rows = pd.DataFrame(
        {"policy": np.arange(n), "year": 2025, "exposure": 1.0, "bonus": 1.0 * bonus}
    )
    return rows.assign(claim_count=count, costed_claims=count, claim_amount=amount)


def zig_zag(make_run, rows, glm):
    result = judging.tariff_reversals.compute(make_run(), Draft(build_tariff(rows, glm)), rows)
    return result.verdicts[0], result.value


BONUS = Factors(numeric=("bonus",), bands={"bonus": tuple(range(11))})


def classical(rows):
    claims = rows[rows["claim_count"] > 0]
    counts = claims["claim_count"]
    severity = GLM(BONUS, family="gamma").fit(
        claims, claims["claim_amount"] / counts, weight=counts
    )
    frequency = GLM(BONUS).fit(rows, rows["claim_count"], exposure=rows["exposure"])
    return Standardised(frequency, severity)


def test_a_ladder_that_zig_zags_on_noise_fails(make_run):
    rows = ladder(np.ones_like)
    verdict, table = zig_zag(make_run, rows, classical(rows))
    assert not verdict.passed
    assert "bonus goes from" in verdict.message
    falls = table.query("next_relativity < relativity")
    assert falls["confirmed"].tolist() == [False] * len(falls) != []


def test_a_true_zig_zag_fails_but_a_true_spike_does_not(make_run):
    rows = ladder(lambda bonus: 1 + bonus % 2, spread=0.3)
    verdict, table = zig_zag(make_run, rows, standardise(rows, BONUS))
    assert not verdict.passed
    assert table["confirmed"].tolist() == [True] * 9
    rows = ladder(lambda bonus: 1.15**bonus * (1 + (bonus == 5)), spread=0.3)
    verdict, table = zig_zag(make_run, rows, standardise(rows, BONUS))
    assert verdict.passed
    assert table[["level", "next_level"]].to_numpy().tolist() == [["(4, 5]", "(5, 6]"]]


def test_without_amounts_the_rates_of_frequency_are_read(make_run):
    rows = ladder(lambda bonus: 1 + bonus % 2).drop(columns=["claim_amount", "costed_claims"])
    assert not zig_zag(make_run, rows, standardise(rows, BONUS))[0].passed


@pytest.mark.parametrize(
    ("planted", "losses", "passes"),
    [(False, {}, True), (True, {}, True), (True, {"cap": "none"}, False)],
    ids=["sound", "capped", "uncapped"],
)
def test_one_claim_may_not_set_a_relativity(make_run, planted, losses, passes):
    book = simulate(areas=10, regions=2, years=1, policies=20_000)
    policies, claims = book.policies.copy(), book.claims.copy()
    struck = claims.query("fuel == 'electric' and claim_count == 1").iloc[0]
    if planted:
        for table in (policies, claims):
            table.loc[table["record"] == struck["record"], "claim_amount"] = 2e6
    factors = {"categorical": ["cover", "fuel"], "credibility": passes}
    run = make_run(factors=factors, losses=losses)
    values = {"training_policies": policies, "training_claims": claims}
    steps = ("rating_policies", "standardising_glm", "large_claims", "tariff_influence")
    (verdict,) = run_steps(run, values, *steps)["tariff_influence"].verdicts
    assert verdict.passed == passes
    if not passes:
        assert (
            f"on fuel electric, by a claim of 2,000,000 on policy {struck['id']}" in verdict.message
        )


@pytest.mark.parametrize(
    ("rates", "turns"),
    [
        ([1.0], []),
        ([1, 1.03, 1, 1.04, 1.2], []),  # ripples
        ([2, 1.5, 1, 1, 1.1, 1.4], [3]),  # a U
        ([1.1, 1.27, 2.03, 1.42, 1.6], [2, 3]),
    ],
)
def test_turning_points(rates, turns):
    assert turning_points(np.array(rates)) == turns
