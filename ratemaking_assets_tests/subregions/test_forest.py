import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor

from ratemaking_assets.errors import InputError
from ratemaking_assets.subregions import RegionalForest


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    x = pd.DataFrame(random.random((150, 3)), columns=["strong", "weak", "noise"])
    return x, 80 + 40 * x["strong"] + 15 * x["weak"] + random.normal(0, 2, len(x))


@pytest.fixture(scope="module")
def forest(data):
    return RegionalForest(trees=150).fit(*data)


def test_agrees_with_scikit_learns_forest(data, forest):
    x, y = data
    peer = RandomForestRegressor(
        150, max_features=forest.split_covariates_, min_samples_split=4, oob_score=True
    )
    peer.set_params(random_state=0).fit(x, y)
    assert forest.oob_error_ == pytest.approx(np.mean((y - peer.oob_prediction_) ** 2), rel=0.1)
    assert np.abs(forest.predict(x) - peer.predict(x)).mean() < 0.5
    impurity = forest.importance().set_index("covariate")["impurity"][x.columns]
    assert (impurity / impurity.sum()).tolist() == pytest.approx(
        peer.feature_importances_, abs=0.02
    )


def test_r2_is_the_papers_and_the_least_error_chooses_the_split_covariates(data, forest):
    y, search = data[1], forest.search_
    error = np.mean((y - forest.oob_prediction_) ** 2)
    assert forest.r2_ == pytest.approx(1 - error / np.var(y, ddof=1))
    assert search["split_covariates"].tolist() == [1, 2, 3]
    assert error == pytest.approx(search["oob_error"].min())
    assert forest.split_covariates_ == search["oob_error"].idxmin() + 1 > 1


def test_out_of_bag_error_sees_through_overfitting(data):
    noise = np.random.default_rng(1).normal(100, 10, 150)
    forest = RegionalForest(trees=80, split_covariates=2).fit(data[0], noise)
    assert forest.r2_ < 0
    assert np.mean((forest.fitted_ - noise) ** 2) < 0.5 * forest.oob_error_
    assert forest.importance()["permutation"].abs().max() < 0.15 * noise.var()


def test_importances_have_their_theoretical_size(data, forest):
    scores = forest.importance().set_index("covariate")
    assert scores.index.tolist() == ["strong", "weak", "noise"]
    # Shuffling an additive term adds twice its variance to the squared error.
    assert scores.loc["strong", "permutation"] == pytest.approx(
        2 * np.var(40 * data[0]["strong"]), rel=0.15
    )
    assert abs(scores.loc["noise", "permutation"]) < 1.5
    assert scores["impurity"].sum() == pytest.approx(150 * data[1].var(), rel=0.06)


def test_dropping_a_group_equals_fitting_without_it(data, forest):
    x, y = data
    table = forest.without({"signal": ["strong", "weak"], "all": list(x)}).set_index("dropped")
    alone = RegionalForest(trees=150).fit(x[["noise"]], y)
    assert table.loc["signal", "oob_error"] == pytest.approx(alone.oob_error_)
    assert table.loc["signal", "change"] > 5 * table.loc["signal", "change_se"]
    assert table.loc["all", "oob_error"] == pytest.approx(y.var() * 150 / 149)
    with pytest.raises(InputError, match="Did you mean 'weak'"):
        forest.without({"typo": ["week"]})


def test_neither_row_order_nor_units_change_the_forest(data):
    x, y = data
    first = RegionalForest(trees=30, split_covariates=1).fit(x, y)
    second = RegionalForest(trees=30, split_covariates=1).fit(x[::-1] * 2.0**-40, y[::-1])
    assert first.predict(x).tolist() == second.predict(x * 2.0**-40).tolist()


def test_a_region_with_little_weight_has_little_say():
    x, y = pd.DataFrame({"x": np.arange(30.0)}), np.where(np.arange(30) == 15, 400.0, 100.0)
    weighted = RegionalForest(trees=60).fit(x, y, weight=np.where(y > 100, 0.01, 1))
    assert weighted.fitted_[15] < 110 < 150 < RegionalForest(trees=60).fit(x, y).fitted_[15]


def test_mispredictions_and_range(data, forest):
    table, error = forest.mispredictions(), forest.oob_prediction_ / data[1] - 1
    assert table["off_by_5_percent"].sum() == (error.abs() > 0.05).sum() > 0
    assert table["off_by_10_percent"].sum() < table["off_by_5_percent"].sum()
    probe = pd.DataFrame({"strong": [0.5, 1.5], "weak": [0.5, 0.5], "noise": [-0.1, 0.5]})
    assert forest.outside(probe).to_numpy().tolist() == [[False, False, True], [True, False, False]]


def test_bad_input_is_refused(data):
    x, y = data
    with pytest.raises(InputError, match="'weak' has missing"):
        RegionalForest().fit(x.assign(weak=x["weak"].shift()), y)
    with pytest.raises(InputError, match="Choose from 1 to 3"):
        RegionalForest(split_covariates=4).fit(x, y)
