"""The trees order a factor's levels by their claims, and must not learn the noise by it."""

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.evaluation import poisson_deviance
from ratemaking_assets.frequency import PoissonBoosting, PoissonForest, PoissonTree

FACTORS = Factors(("model",), ("age",))


def book(spread):
    rng, n = np.random.default_rng(0), 12_000
    level = rng.integers(100, size=n)
    rows = pd.DataFrame({"model": [f"m{k}" for k in level], "age": rng.uniform(18, 80, n)})
    truth = 0.2 * np.exp(rng.normal(0, spread, 100)[level])
    return rows, rng.poisson(truth), truth


@pytest.mark.parametrize(
    "model",
    [PoissonTree(FACTORS), PoissonForest(FACTORS, trees=30), PoissonBoosting(FACTORS, depth=2)],
    ids=["tree", "forest", "boosting"],
)
def test_a_meaningless_factor_wins_no_validation_and_moves_rates_little(model):
    rows, claims, truth = book(0)
    model.fit(rows, claims)
    constant = poisson_deviance(claims, np.full(len(rows), claims.mean()))
    assert model.tuning_["deviance"].min() > 0.999 * constant
    assert np.std(np.log(model.predict(rows) / truth)) < 0.07


def test_the_forest_still_finds_true_effects_of_many_levels():
    rows, claims, truth = book(0.5)
    rates = PoissonForest(FACTORS, trees=30).fit(rows, claims).predict(rows)
    assert np.std(np.log(rates / truth)) < 0.55 * np.std(np.log(truth))
