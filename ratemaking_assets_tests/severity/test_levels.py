"""The forests order a factor's levels by the amounts, and must not learn the noise by it."""

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.evaluation import gamma_deviance
from ratemaking_assets.severity import ForestShape, SeverityForest

FACTORS = Factors(("model",), ("age",))
SHAPE = ForestShape(m=2, node_size=500, trees=40)


def claims(levels, spread):
    """Training and test claims, log-normal with s.d. 1 around an effect by level."""
    rng, n = np.random.default_rng(0), 10_000
    level = rng.integers(levels, size=n)
    rows = pd.DataFrame({"model": [f"m{k}" for k in level], "age": rng.uniform(18, 80, n)})
    centre = 7 + rng.normal(0, spread, levels)[level]
    rows = rows.assign(claim_amount=np.exp(rng.normal(centre)), truth=np.exp(centre + 0.5))
    return rows[:2000], rows[2000:]


def against_a_constant(predicted, train, test):
    constant = np.full(len(test), train["claim_amount"].mean())
    amounts = test["claim_amount"]
    return gamma_deviance(amounts, predicted) / gamma_deviance(amounts, constant)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("levels", [40, 500])
def test_a_meaningless_factor_gains_nothing_out_of_bag_and_costs_little(levels, log):
    train, test = claims(levels, 0)
    forest = SeverityForest(FACTORS, SHAPE, log=log).fit(train)
    y = np.log(train["claim_amount"]) if log else train["claim_amount"]
    assert np.mean((y - forest.out_of_bag_) ** 2) >= y.var(ddof=0)
    assert against_a_constant(forest.predict(test), train, test) < 1.02
    if log:
        assert forest.smearing_.overall == pytest.approx(np.exp(0.5), abs=0.06)


@pytest.mark.parametrize("levels", [3, 500])
def test_a_claim_has_no_part_in_its_own_out_of_bag_prediction(levels):
    train, _ = claims(levels, 0.4)
    dearer = train.assign(claim_amount=train["claim_amount"] * np.where(train.index == 7, 500, 1))
    before, after = (
        SeverityForest(FACTORS, SHAPE).fit(rows).out_of_bag_ for rows in (train, dearer)
    )
    assert after[7] == before[7]
    assert after.mean() > before.mean()


@pytest.mark.parametrize(("levels", "share"), [(4, 0.8), (40, 0.8), (500, 0.4)])
def test_true_effects_of_levels_are_still_found(levels, share):
    train, test = claims(levels, 0.6)
    forest = SeverityForest(FACTORS, SHAPE, log=True).fit(train)
    gain = 1 - against_a_constant(forest.predict(test), train, test)
    assert gain > share * (1 - against_a_constant(test["truth"], train, test))
    unseen = forest.predict(test.assign(model="new"))
    assert forest.predict(test).min() < unseen.mean() < forest.predict(test).max()
