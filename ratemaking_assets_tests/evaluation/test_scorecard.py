import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import mean_tweedie_deviance

from ratemaking_assets.evaluation.comparison import Scorecard


@pytest.mark.parametrize(("family", "power"), [("poisson", 1), ("tweedie", 1.5), ("gamma", 2)])
def test_deviance_is_that_of_the_rate_weighted_by_exposure(family, power):
    rng = np.random.default_rng(0)
    exposure, risk = rng.uniform(0.1, 3, 400), rng.lognormal(0, 0.5, 400)
    actual = rng.gamma(2 * exposure, risk / 2)
    models = {"flat": exposure, "true": exposure * risk}
    table = Scorecard(actual, models, exposure=exposure, family=family).summary("flat")
    per_row = exposure.mean() if family == "poisson" else 1
    flat, true = (
        mean_tweedie_deviance(actual / exposure, x / exposure, sample_weight=exposure, power=power)
        * per_row
        for x in models.values()
    )
    assert table["deviance"].tolist() == pytest.approx([flat, true])
    assert table["difference"].tolist() == pytest.approx([np.nan, true - flat], nan_ok=True)


def test_repeating_a_policys_row_adds_no_evidence():
    rng = np.random.default_rng(0)
    claims, risk = rng.poisson(1, 200), rng.lognormal(0, 0.3, 200)
    gaps = 2 * (risk - 1 - claims * np.log(risk))
    by_hand = stats.norm.interval(0.95, gaps.mean(), stats.sem(gaps))
    policy = np.tile(np.arange(200), 3)
    models = {"flat": np.ones(600), "noisy": risk[policy]}
    scores = Scorecard(claims[policy], models, exposure=np.ones(600), policy=policy)
    assert scores.difference("noisy", "flat") == pytest.approx((gaps.mean(), *by_hand))
