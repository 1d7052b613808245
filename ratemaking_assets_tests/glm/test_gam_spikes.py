import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.glm import GAM, gam_bands
from ratemaking_assets.severity import BandedGLM, LogGAM

FACTORS = Factors(numeric=("age", "car", "km"))


def book(n, seed=0):
    """Smooth effects, one of them steep at its end. A twentieth of the cars have no mileage."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": np.minimum(18 + rng.gamma(2.6, 10.5, n), 88).round()})
    data["car"] = np.floor(np.minimum(rng.gamma(1.6, 4, n), 25))
    data["km"] = np.where(rng.random(n) < 0.05, 0, rng.gamma(3, 4000, n))
    eta = 0.9 * np.exp(-(data["age"] - 18) / 5) - 0.02 * data["car"] + data["km"] / 50_000
    return rng, data, eta.to_numpy()


def draw(rng, family, eta):
    if family == "poisson":
        return rng.poisson(0.8 * np.exp(eta))
    return rng.gamma(1, np.exp(eta)) if family == "gamma" else rng.normal(eta)


def spikes(gam):
    return {row.term: row.spikes for row in gam.summary().itertuples() if row.spikes}


@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson"])
@pytest.mark.parametrize(("value", "height"), [(0, 1.2), (0, -1.0), (4, 0.6)])
def test_a_spike_keeps_its_height_and_spares_its_neighbours(family, value, height):
    rng, data, eta = book(8000)
    gam = GAM(FACTORS, family).fit(data, draw(rng, family, eta + height * (data["car"] == value)))
    assert spikes(gam) == {"car": str(value)}
    ages = np.arange(9.0)
    error = gam.partial("car", pd.DataFrame({"car": ages})) + 0.02 * ages - height * (ages == value)
    assert np.ptp(error) < 0.2
    assert value in gam.effect("car")["car"].to_numpy()


def test_a_spike_in_a_continuous_factor_is_charged_to_that_value_alone():
    rng, data, eta = book(8000)
    gam = GAM(FACTORS, "gaussian").fit(data, rng.normal(eta + (data["km"] == 0), 0.5))
    none, little, more = gam.partial("km", pd.DataFrame({"km": [0, 1, 2000.0]}))
    assert [none - little, more - little] == pytest.approx([1, 0.04], abs=0.1)


@pytest.mark.parametrize("noise", ["poisson", "fleets", "heavy tail"])
def test_smooth_effects_get_no_spike(noise):
    found = 0
    for seed in range(8):
        rng, data, eta = book(4000, seed)
        if noise == "heavy tail":
            gam = GAM(FACTORS, "gamma").fit(data, np.exp(rng.normal(eta, 1.5)))
        else:
            luck = rng.gamma(0.1, 10, len(data)) if noise == "fleets" else 1
            gam = GAM(FACTORS).fit(data, rng.poisson(0.5 * luck * np.exp(eta)))
        found += bool(spikes(gam))
    assert found <= 1


def test_one_large_claim_makes_no_spike():
    rng, data, eta = book(4000)
    amounts = draw(rng, "gamma", eta)
    amounts[np.argmax(data["car"] == 12)] = 2000
    assert not spikes(GAM(FACTORS, "gamma").fit(data, amounts))


def test_a_stated_line_stays_straight_and_spikes_can_be_refused():
    rng, data, eta = book(4000)
    y = rng.normal(eta + (data["car"] == 0))
    assert not spikes(GAM(FACTORS, "gaussian", spikes=False).fit(data, y))
    assert not spikes(GAM(Factors(numeric=("car",), linear=("car",)), "gaussian").fit(data, y))


def test_a_spike_survives_selection_and_banding():
    rng, data, eta = book(8000)
    eta = eta + 0.7 * (data["car"] == 4)
    assert {3, 4} <= set(gam_bands(data, draw(rng, "poisson", eta), FACTORS)["car"])
    claims = data.assign(claim_amount=np.exp(rng.normal(eta, 0.7)))
    glm = BandedGLM(LogGAM(FACTORS).fit(claims)).fit(claims)
    three, four = glm.predict_log(pd.DataFrame({"age": 40.0, "km": 9000.0, "car": [3.0, 4.0]}))
    assert four - three == pytest.approx(0.68, abs=0.1)
