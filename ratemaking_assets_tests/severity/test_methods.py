import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor
from statsmodels.stats.diagnostic import het_breuschpagan

from ratemaking_assets.columns import Factors
from ratemaking_assets.errors import InputError
from ratemaking_assets.severity import (
    BandedGLM,
    ForestGrid,
    ForestShape,
    LogGAM,
    SeverityForest,
    fit_distributions,
    measure,
    smear,
    tune_forest,
)
from ratemaking_assets.severity.bootstrap import bootstrap_predictions, forest_variance
from ratemaking_assets.severity.claims import Inflation
from ratemaking_assets.severity.comparison import SeverityModels
from ratemaking_assets.severity.trees import Tree
from ratemaking_assets.severity.tuning import choose


def test_distributions_match_r(belgium):
    # fitdistrplus::gofstat(fitdist(average, family)) for weibull, gamma and lnorm
    fits = fit_distributions(belgium.loc[belgium["nclaims"] > 0, "average"])
    expected = [
        [0.686425, 0.123025, 57.1637, 292056.9],
        [0.582822, 0.138105, 91.2903, 294427.6],
        [1.463231, 0.117640, 69.5028, 289176.1],
    ]
    assert fits.table[["shape", "ks", "cvm", "bic"]].to_numpy() == pytest.approx(
        np.array(expected), rel=1e-5
    )
    assert fits.best == "lognormal"


@pytest.mark.parametrize(
    ("name", "family"),
    [("weibull", stats.weibull_min), ("gamma", stats.gamma), ("lognormal", stats.lognorm)],
)
def test_the_true_family_wins_and_its_statistics_match_scipy(name, family):
    amounts = family(1.8, scale=3e6).rvs(5000, random_state=0)
    fits = fit_distributions(amounts)
    row = fits.table.set_index("distribution").loc[name]
    cdf = family(row["shape"], scale=row["scale"]).cdf
    assert fits.best == name
    assert row["ks"] == pytest.approx(stats.kstest(amounts, cdf).statistic)
    assert row["cvm"] == pytest.approx(stats.cramervonmises(amounts, cdf).statistic)
    assert fits.histogram["observed"].sum() == pytest.approx(1)


def test_equal_amounts_have_no_distribution():
    with pytest.raises(InputError, match="not all the same"):
        fit_distributions([5, 5, 5])


def test_duans_factor_is_the_lognormal_one():
    rng = np.random.default_rng(0)
    fitted = rng.normal(7, 0.5, 20_000)
    found = smear(rng.normal(fitted, 0.8), fitted)
    assert not found.banded
    assert found.mean([0.0]) == pytest.approx([np.exp(0.32)], rel=0.02)


def test_heteroscedasticity_is_found_and_corrected():
    rng = np.random.default_rng(0)
    fitted = rng.uniform(6, 8, 30_000)
    sd = 0.3 + 0.5 * (fitted - 6)
    logs, truth = rng.normal(fitted, sd), np.exp(fitted + sd**2 / 2)
    found = smear(logs, fitted)
    bands = pd.get_dummies(pd.qcut(fitted, 10), drop_first=True, dtype=float).assign(one=1.0)
    assert found.statistic == pytest.approx(het_breuschpagan(logs - fitted, bands)[0])
    assert found.banded
    assert found.mean(fitted).sum() == pytest.approx(truth.sum(), rel=0.03)
    assert smear(logs, fitted, banded=False).mean(fitted).sum() < 0.9 * truth.sum()


def test_measures_by_hand_and_weights_as_repeats():
    found = measure([100, 300], [150, 200], weight=[3, 1])
    assert found["re"] == pytest.approx(-50 / 600)
    assert found["mae"] == pytest.approx(62.5)
    assert found["rmse"] == pytest.approx(np.sqrt(17_500 / 4))
    assert found["icc"] == pytest.approx(0.75 * 0.25 + 0.25 * 0.75)
    assert found == pytest.approx(measure([100, 100, 100, 300], [150, 150, 150, 200]))


def test_on_belgium_every_model_meets_its_target(belgium):
    names = {"lat": "latitude", "long": "longitude", "amount": "claim_amount"}
    claims = belgium[belgium["nclaims"] > 0].rename(columns=names | {"nclaims": "costed_claims"})
    held = claims["id"].astype(int) % 6 == 0
    train, test = claims[~held], claims[held]
    factors = Factors(("coverage", "fuel", "sex", "use", "fleet"), ("ageph", "bm", "power", "agec"))
    gam = LogGAM(factors).fit(train)
    forests = [  # of the shape that tuning chooses
        SeverityForest(factors, ForestShape(2, 1000, trees), log=log).fit(train)
        for log, trees in ((False, 30), (True, 200))
    ]
    means, logs = SeverityModels(gam, BandedGLM(gam).fit(train), *forests, Inflation()).predict(
        test
    )
    for name in means:
        assert abs(measure(test["average"], means[name], weight=test["costed_claims"])["re"]) < 0.05
    for name in ("gam", "forest_log"):
        assert measure(np.log(test["average"]), logs[name])["rmse"] <= 1.4465


def test_the_log_forest_is_smeared_out_of_bag(draw_claims, factors):
    train, test = draw_claims(3000, sd=1.0), draw_claims(3000, 1, sd=1.0)
    forest = SeverityForest(factors, ForestShape(4, 10, 60), log=True).fit(train)
    total = test["truth"].sum() * train["claim_amount"].sum() / train["truth"].sum()
    assert forest.predict(test).sum() == pytest.approx(total, rel=0.05)
    assert forest.smearing_.trend_p_value < 0.01  # such small nodes fit noise
    inside = smear(np.log(train["claim_amount"]), forest.predict_raw(train), banded=False)
    assert inside.mean(forest.predict_raw(test)).sum() < 0.9 * total


def test_the_forest_is_as_accurate_as_scikit_learns(draw_claims, factors):
    train, test = draw_claims(3000), draw_claims(1000, 1)
    ours = SeverityForest(factors, ForestShape(2, 200, 50)).fit(train).predict(test)
    x, x_test = (
        d[["age", "noise"]].assign(a=d.cover.cat.codes, b=d.colour.cat.codes) for d in (train, test)
    )
    peer = RandomForestRegressor(50, max_features=2, min_samples_split=126, random_state=0)
    theirs = peer.fit(x, train["claim_amount"]).predict(x_test)
    assert np.std(ours - test["truth"]) < 1.1 * np.std(theirs - test["truth"])


def test_the_forest_weighs_rows_by_their_claims_and_knows_missing_values():
    rows = pd.DataFrame({"x": np.tile([1e12, 1e12 + 1, np.nan], 400)})
    rows["costed_claims"] = np.tile([1, 9], 600)
    average = np.tile([100, 200, 400], 400) * np.tile([2, 1], 600)
    rows["claim_amount"] = average * rows["costed_claims"]
    forest = SeverityForest(Factors(numeric=("x",)), ForestShape(1, 20, 20)).fit(rows)
    assert forest.predict(rows.head(3)) == pytest.approx([110, 220, 440], rel=0.02)


def test_a_tree_cut_back_is_the_tree_of_a_larger_node_size():
    rng = np.random.default_rng(0)
    x = rng.random((2000, 3)).astype(np.float32)
    y = rng.normal(x[:, 0])
    deep = Tree(DecisionTreeRegressor(min_samples_split=20).fit(x, y).tree_, 1.0, {})
    for size in (20, 100, 700, 5000):
        direct = DecisionTreeRegressor(min_samples_split=size).fit(x, y).predict(x)
        assert deep.pruned_values(size)[deep.leaves(x)] == pytest.approx(direct)


def test_few_trees_foretell_the_error_of_many(draw_claims, factors):
    claims = draw_claims(1500)
    few, many = (
        tune_forest(claims, factors, log=True, grid=ForestGrid([2], [20], [4, 60], grown)).table
        for grown in (8, 40)
    )
    assert many["rmse"][0] - many["rmse"][1] > 0.02
    assert few["rmse"].tolist() == pytest.approx(many["rmse"].tolist(), abs=0.008)


def test_tuning_keeps_small_nodes_where_the_signal_needs_them(draw_claims, factors):
    grid = ForestGrid([4], [20, 500], [50], 4)
    tuning = tune_forest(draw_claims(2000, sd=0.02), factors, log=True, grid=grid)
    assert tuning.shape.node_size == 20


def test_the_simplest_forest_within_the_interval_is_kept():
    candidates = pd.DataFrame({"m": [1, 2, 5, 5, 5, 10], "node_size": [50, 50, 50, 200, 200, 50]})
    candidates["trees"] = [500, 500, 500, 1000, 500, 500]
    folds = np.array([-2, -1, 0, 1, 2]) / 100  # a standard error of 0.00707
    by_fold = np.array([1.001, 1.014, 1.002, 1.012, 1.013, 1.0])[:, None] + folds
    table = choose(candidates, by_fold, paired=False)
    assert (table["best"].idxmax(), table["chosen"].idxmax()) == (5, 4)
    assert choose(candidates, by_fold, paired=True)["chosen"].idxmax() == 5


def test_a_best_forest_with_one_factor_a_split_is_simplified_too():
    candidates = pd.DataFrame({"m": [1, 1, 5], "node_size": 50, "trees": [500, 2000, 500]})
    by_fold = np.array([1.001, 1.0, 1.002])[:, None] + np.array([-2, -1, 0, 1, 2]) / 100
    table = choose(candidates, by_fold, paired=False)
    assert (table["best"].idxmax(), table["chosen"].idxmax()) == (1, 0)


def test_the_banded_glm_classes_places_and_clamps(draw_claims, factors):
    claims = draw_claims(4000)
    rng = np.random.default_rng(1)
    claims = claims.assign(
        latitude=rng.integers(10, size=4000) / 5, longitude=rng.integers(10, size=4000) / 5
    )
    centre = np.exp(-2 * ((claims["latitude"] - 1) ** 2 + (claims["longitude"] - 1) ** 2))
    claims["claim_amount"] *= np.exp(centre + claims["noise"])
    glm = BandedGLM(LogGAM(factors).fit(claims)).fit(claims)
    table = glm.coefficients()
    assert glm.banding_.linear == ("noise",)
    assert glm.banding_.trail.query("term == '(location)'")["classes"].tolist() == [*range(2, 16)]
    relativities = table.loc[table["factor"] == "(location)", "relativity"]
    assert relativities.is_monotonic_increasing
    assert relativities.iloc[-1] / relativities.iloc[0] > 1.8
    assert table.loc[table["level"] == "full", "estimate"].item() == pytest.approx(0.4, abs=0.06)
    edge, beyond = (glm.predict(claims.head(5).assign(noise=value)) for value in (1.0, 50.0))
    assert beyond == pytest.approx(edge)


def test_bootstrap_intervals_have_the_spread_of_repeated_samples(draw_claims):
    factors = Factors(("cover",), ("age",), linear=("age",))
    rows = pd.DataFrame({"cover": ["basic", "full"] * 6, "age": np.arange(20.0, 80, 5)})

    def fitted(seed):
        claims = draw_claims(600, seed)
        # A straight effect of age, so that the model is right and one smearing factor does.
        claims["claim_amount"] *= np.exp(claims["age"] / 100 - np.exp((18 - claims["age"]) / 10))
        gam = LogGAM(factors, select=False).fit(claims)
        return claims, gam, SeverityForest(factors, ForestShape(2, 150, 12)).fit(claims)

    again = [[model.predict(rows) for model in fitted(seed)[1:]] for seed in range(1, 31)]
    true_sd = np.log(again).std(axis=0)
    claims, gam, forest = fitted(0)
    logged = SeverityForest(factors, ForestShape(trees=5), log=True).fit(claims)
    models = SeverityModels(gam, BandedGLM(gam).fit(claims), forest, logged, Inflation())
    found = bootstrap_predictions(models, claims, rows, samples=60).set_index("model")
    sd = np.log(found["upper"] / found["prediction"]) / 1.96
    assert sd["gam"].tolist() == pytest.approx(true_sd[0], rel=0.3)
    assert sd["glm"].tolist() == pytest.approx(sd["gam"].tolist(), rel=1e-3)  # the same model
    assert np.median(sd["forest"] / true_sd[1]) == pytest.approx(1, abs=0.3)


def test_the_forests_variance_leaves_out_the_noise_of_few_trees():
    rng = np.random.default_rng(0)
    by_tree = rng.normal(0, 1, (100, 1, 400)) + rng.normal(0, 2, (100, 4, 400))
    assert forest_variance(by_tree).mean() == pytest.approx(1, abs=0.05)
    assert (forest_variance(rng.normal(0, 2, (100, 4, 400))) > 0).all()
