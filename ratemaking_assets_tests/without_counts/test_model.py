"""The model of losses without counts, against outside references and a simulated truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from ratemaking_assets.columns import Factors
from ratemaking_assets.evaluation.volatility import Volatility, log_density
from ratemaking_assets.glm import GLM, standardise
from ratemaking_assets.glm.design import BASE
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.study.model import LossesSettings
from ratemaking_assets.tariff.build import build_tariff
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.territory.joint import fit_jointly
from ratemaking_assets.territory.neighbours import adjacency
from ratemaking_assets.territory.refitting import refit
from ratemaking_assets.territory.residuals import area_residuals
from ratemaking_assets.territory.smoothing import smooth
from ratemaking_assets.territory.weather import tested_half_life as half_life_of
from ratemaking_assets.territory.zones import draw_zones
from ratemaking_assets_tests.without_counts.cells import CROPS, simulate_cells

FACTORS = Factors(categorical=("crop",), numeric=("cover",))


def capped(rows):
    return adjust_losses(rows, None, LossesSettings(), FACTORS)[0]


def joint(rows, areas):
    rows = capped(rows)
    return fit_jointly(rows, standardise(rows, FACTORS), areas)


def test_the_classical_fit_is_statsmodels():
    rows = simulate_cells(side=3, years=1, size=20)[0]
    factors = Factors(categorical=("crop",), numeric=("cover",), linear=("cover",))
    own = GLM(factors, family="tweedie").fit(rows, rows["claim_amount"], exposure=rows["exposure"])
    design = pd.get_dummies(rows[["crop", "cover"]], dtype=float)
    rates, family = rows["claim_amount"] / rows["exposure"], sm.families.Tweedie(var_power=1.5)
    peer = sm.GLM(rates, design, family, var_weights=rows["exposure"]).fit(tol=1e-12)
    np.testing.assert_allclose(own.predict(rows), peer.fittedvalues, rtol=1e-6)
    assert (own.deviance_, own.dispersion_) == pytest.approx((peer.deviance, peer.scale))
    slope = own.coefficients().set_index("factor").loc["cover", "std_error"]
    assert slope == pytest.approx(peer.bse["cover"], rel=1e-5)


def test_the_density_is_that_of_a_poisson_sum_of_exponential_losses():
    losses, number = np.array([0.0, 30, 900]), np.arange(1, 60)[:, None]
    mixed = (stats.poisson.pmf(number, 2.5) * stats.gamma.pdf(losses, number, scale=100)).sum(0)
    found = np.exp(log_density(losses, np.full(3, 250.0), np.full(3, 100.0)))
    np.testing.assert_allclose(found, [np.exp(-2.5), *mixed[1:]])


@pytest.mark.parametrize("saturation", [np.inf, 50.0])
def test_volatility_is_recovered_and_a_lasting_level_is_not_taken_for_luck(saturation):
    random = np.random.default_rng(0)
    exposure, group = random.lognormal(3, 1.5, 20_000), np.arange(20_000) % 100
    true = 9 * exposure * random.lognormal(0, 0.5, 100)[group]
    size = Volatility(4.0, saturation).loss_size(true, exposure)
    losses = random.gamma(random.poisson(true / size), size)
    found = Volatility.of(losses, exposure * losses.sum() / exposure.sum(), exposure, group)
    assert found.dispersion == pytest.approx(4, rel=0.1)
    assert found.saturation == pytest.approx(saturation, rel=0.2)


@pytest.mark.parametrize("luck", [0, 0.6])
def test_the_limits_of_a_relativity_cover_the_truth(luck):
    misses = []
    for seed in range(8):
        rows = simulate_cells(seed, side=4, years=3, luck=luck)[0]
        table = standardise(rows, FACTORS).frequency.coefficients().query("factor == 'crop'")
        true = np.log(table["level"].map(CROPS))
        true -= true[table["flag"] == BASE].item()
        misses += ((table["estimate"] - true) / table["std_error"]).dropna().tolist()
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 1.5


@pytest.mark.parametrize("credibility", [True, False])
def test_what_is_charged_depends_on_neither_the_unit_of_money_nor_that_of_exposure(credibility):
    book, areas = simulate_cells(side=4, years=5, luck=0.5, weather=0.4)
    graph, charged = adjacency(areas), []
    for money, exposure in ((1.0, 1.0), (1e-3, 1e6)):
        rows = book.assign(claim_amount=book["claim_amount"] * money)
        rows = capped(rows.assign(exposure=book["exposure"] * exposure))
        glm = fit_jointly(rows, standardise(rows, FACTORS, credibility=credibility), areas)
        residuals = area_residuals(rows, glm, areas=areas, target="auto", split="auto")
        zones = draw_zones(smooth(areas, residuals, graph=graph), zones=4)
        glm = refit(rows, glm, zones, graph)
        tariff = build_tariff(rows, glm, areas=zones.areas, zones=zones.zones)
        charged.append(rate(tariff, rows).expected("cost", "area") / money)
    np.testing.assert_allclose(*charged, rtol=1e-3)


def test_one_huge_loss_is_capped_but_no_row_for_being_large_or_in_a_dear_area():
    rows = simulate_cells()[0]
    rows.loc[rows["area"] == "A010", "claim_amount"] *= 8
    rows.loc[7, "exposure"] *= 1000
    rows.loc[7, "claim_amount"] = 1000 * rows.loc[7, "true_cost"]
    rows.loc[3, "claim_amount"] += 1e7
    found = capped(rows)
    np.testing.assert_allclose(found["claim_amount"] + found["excess_amount"], rows["claim_amount"])
    assert found.loc[3, "claim_amount"] < 6 * rows.loc[3, "true_cost"]
    assert found.loc[7, "excess_amount"] == 0
    dear = found[found["area"] == "A010"]
    assert dear["excess_amount"].sum() < 0.03 * dear["claim_amount"].sum()


def test_a_storm_is_an_event_and_is_not_taken_for_weather():
    rows, areas = simulate_cells(luck=0.3)
    struck = ["A000", "A001", "A007", "A008"]
    rows.loc[rows["area"].isin(struck) & (rows["year"] == 2022), "claim_amount"] *= 5
    weights = joint(rows, areas).weights
    assert set(struck) <= set(weights.events["area"])
    assert len(weights.events) <= 8
    assert set(weights.events["year"]) == {2022}
    assert weights.events["cost"].sum() > 2 * weights.events["usual_cost"].sum()
    assert not weights.weather


@pytest.mark.parametrize("weather", [0.0, 0.4])
def test_weather_is_seen_where_there_is_some_and_makes_no_event(weather):
    for seed in range(3):
        weights = joint(*simulate_cells(seed, luck=0.3, weather=weather)).weights
        assert weights.weather == bool(weather)
        assert weights.events.empty


def test_under_weather_old_years_fade_only_if_the_map_drifts():
    random, years, expected = np.random.default_rng(0), np.arange(12.0), np.full((300, 12), 50.0)
    lasting, weather = random.normal(0, 0.5, (300, 1)), random.normal(0, 0.4, (300, 12))
    drift = random.normal(0, 0.25, (300, 12)).cumsum(axis=1)
    assert half_life_of(years, expected * np.exp(lasting + weather), expected) is None
    assert half_life_of(years, expected * np.exp(lasting + weather + drift), expected) < 4
