"""The controls in one fit, against reference values and a general optimiser."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression, minimize

from ratemaking_assets.core.banding import band_labels
from ratemaking_assets.core.steering import Steering
from ratemaking_assets.glm import GLM, CredibleGLM, Factors
from ratemaking_assets.glm.holding import steered

CLAIMS = np.array([30, 52, 41, 60, 48, 35])
EXPOSURE = np.array([200, 400, 400, 500, 500, 400])
LEVELS, CUTS = pd.DataFrame({"level": np.arange(1.0, 7)}), (1, 2, 3, 4, 5)


def six_levels(kind=GLM, times=1, **controls):
    factors = Factors(numeric=("level",), bands={"level": CUTS}, steering=Steering(**controls))
    rows = np.tile(np.arange(6), times)
    return kind(factors).fit(LEVELS.iloc[rows], CLAIMS[rows], exposure=EXPOSURE[rows])


def today(relativities):
    return {"frequency": {"level": dict(zip(band_labels(CUTS), np.log(relativities), strict=True))}}


# From glum and SLSQP, minimising Σ(μ - y log μ) + λ Σ|step|.
@pytest.mark.parametrize(
    ("controls", "rates"),
    [
        ({"monotone": {"level": "decreasing"}}, [0.15, 0.13, 0.112222, 0.112222, 0.096, 0.0875]),
        (
            {"current": today(np.ones(6)), "inertia": 5},
            [0.128333, 0.128333, 0.112222, 0.112222, 0.097778, 0.097778],
        ),
        (
            {"current": today([1.3, 1.2, 1.1, 1, 1, 0.9]), "inertia": 3},
            [0.138814, 0.128136, 0.117458, 0.108, 0.1, 0.09],
        ),
    ],
    ids=["decreasing", "fused", "towards"],
)
def test_the_classical_fit_gives_the_reference_rates(controls, rates):
    glm = six_levels(**controls)
    assert glm.converged_
    assert glm.predict(LEVELS) == pytest.approx(rates, abs=1e-6)


@pytest.mark.parametrize("step", [None, 1.1])
def test_a_deep_dip_is_pooled_and_does_not_cost_the_table_its_credibility(step):
    rates, years = np.array([0.4, 0.4, 0.28, 0.4]), np.array([1900, 1700, 2600, 4300])
    rows, bands = np.repeat(np.arange(4), years), LEVELS[:4]
    data, claims = LEVELS.iloc[rows], np.random.default_rng(0).poisson(rates[rows])
    table = dict(
        zip(band_labels(CUTS[:3]), np.log(step or 1) * np.array([0, 0, 1, 1]), strict=True)
    )
    current = {"frequency": {"level": table}} if step else {}
    steering = Steering(monotone={"level": "increasing"}, current=current, ordered=False)
    free = CredibleGLM(Factors(numeric=("level",), bands={"level": CUTS[:3]}, steering=steering))
    free.fit(data, claims)
    ordered = steered(free, ordered=True).refit(data, claims, nuisance=())
    pooled = isotonic_regression(np.bincount(rows, claims) / years, weights=years).x
    assert ordered.predict(bands) == pytest.approx(pooled, rel=0.02)
    # Territory's refit starts without the order, on the credibility that this fit has left.
    again = steered(ordered, ordered=False).refit(data, claims)
    assert again.predict(bands) == pytest.approx(free.predict(bands), rel=0.03)


def test_a_held_level_keeps_its_relativity_among_the_coefficients():
    glm = six_levels(monotone={"level": "decreasing"})
    rates = glm.coefficients()["relativity"].to_numpy()
    assert rates[0] * rates[1:] == pytest.approx(glm.predict(LEVELS))


def test_levels_at_an_active_bound_are_named_and_have_no_limits():
    (term,) = six_levels(monotone={"level": "decreasing"}).terms_
    assert term.held == ("", "", "monotone", "monotone", "", "")
    assert np.isnan(term.errors).tolist() == [False, False, True, True, False, False]
    assert np.isnan(six_levels(current=today(np.ones(6)), inertia=5).terms_[0].errors).all()


def test_with_ample_claims_the_credible_fit_pools_as_isotonic_regression_does():
    glm = six_levels(CredibleGLM, times=1000, monotone={"level": "decreasing"})
    pooled = isotonic_regression(CLAIMS / EXPOSURE, weights=EXPOSURE, increasing=False).x
    assert glm.converged_
    assert glm.predict(LEVELS) == pytest.approx(pooled, rel=5e-3)


def test_credibility_leaves_the_current_table_alone_until_the_claims_say_otherwise():
    current = np.array([1.3, 1.2, 1.1, 1, 1, 0.9])
    thin, ample = (
        six_levels(CredibleGLM, times, current=today(current)).predict(LEVELS)
        for times in (1, 1000)
    )
    assert thin / thin[3] == pytest.approx(current, rel=1e-9)
    assert ample == pytest.approx(CLAIMS / EXPOSURE, rel=0.01)


def test_a_current_table_that_is_out_of_order_is_pooled_although_the_claims_agree_with_it():
    current = today(CLAIMS / EXPOSURE)
    glm = six_levels(CredibleGLM, current=current, monotone={"level": "decreasing"})
    assert glm.predict(LEVELS) == pytest.approx(
        [0.15, 0.13, 0.1122, 0.1122, 0.096, 0.0875], rel=5e-3
    )


@pytest.mark.parametrize("kind", [GLM, CredibleGLM])
@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_another_factor_adjusts_to_the_controls_as_under_a_general_optimiser(kind, family):
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([np.arange(4.0), list("abc"), list("xy")])
    data = cells.to_frame(index=False, name=["size", "make", "use"])
    size, make, use = cells.codes
    weight = 1e6 * (1 + 3 * (size % 3 == make) + 2 * (use == make))
    y = np.exp(
        np.array([0, 0.4, 0.1, 0.6])[size] + 0.3 * make + 0.5 * use + rng.normal(0, 1e-3, 24)
    )

    def predictor(x):  # the intercept, three steps of size, make c, use y
        return (
            x[0]
            + np.append(0, x[1:4].cumsum())[size]
            + np.array([0, np.log(0.8), x[4]])[make]
            + x[5] * use
        )

    def loss(x):
        eta = predictor(x)
        return np.average(
            np.exp(eta) - y * eta if family == "poisson" else y / np.exp(eta) + eta, weights=weight
        )

    bounds = [(None, None), *[(0, None)] * 3, (None, None), (None, None)]
    best = minimize(loss, np.zeros(6), method="SLSQP", bounds=bounds, options={"ftol": 1e-15}).x
    steering = Steering(monotone={"size": "increasing"}, fixed={"make": {"a": 1.0, "b": 0.8}})
    factors = Factors(("make", "use"), ("size",), {"size": (0, 1, 2)}, steering=steering)
    many = data.loc[data.index.repeat(400)]
    glm = kind(factors, family=family).fit(many, y.repeat(400), weight=weight.repeat(400) / 4e5)
    assert best[2] < 1e-9
    assert glm.predict(data) == pytest.approx(
        np.exp(predictor(best)), rel=1e-5 if kind is GLM else 0.02
    )
