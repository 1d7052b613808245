"""What the tree, the forest and boosting must all do."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.core import parallel
from ratemaking_assets.errors import InputError
from ratemaking_assets.evaluation import gini, poisson_deviance
from ratemaking_assets.frequency import PoissonBoosting, PoissonForest, PoissonTree, boosting
from ratemaking_assets.frequency.forest import _bootstrap, _validate
from ratemaking_assets.frequency.sample import Sample

MAKERS = {
    "tree": lambda factors: PoissonTree(factors, folds=3),
    "forest": lambda factors: PoissonForest(factors, trees=12, candidates=(2, 3), pilot=6),
    "gbm": lambda factors: PoissonBoosting(factors, depth=(1, 2), shrinkage=0.2, folds=2),
}


@pytest.fixture(scope="module", params=MAKERS)
def fit(request):
    def fitted(factors, rows):
        model = MAKERS[request.param](factors)
        return model.fit(rows, rows["claim_count"], exposure=rows["exposure"])

    return fitted


@pytest.fixture(scope="module")
def model(fit, factors, book):
    return fit(factors, book)


def test_it_recovers_most_of_the_true_signal(model, draw):
    fresh = draw(4000, 2)
    error = poisson_deviance(fresh["true"], model.predict(fresh))
    constant = poisson_deviance(fresh["true"], np.full(len(fresh), fresh["true"].mean()))
    assert error < 0.25 * constant
    assert model.importance().index[0] == "age"
    assert model.importance().sum() == pytest.approx(1)


def test_it_balances_to_the_training_total(model, book):
    total = model.predict(book, exposure=book["exposure"]).sum()
    assert total == pytest.approx(book["claim_count"].sum(), rel=1e-7)


def test_doubling_exposure_doubles_expected_claims(model, book):
    once = model.predict(book, exposure=book["exposure"])
    np.testing.assert_array_equal(model.predict(book, exposure=2 * book["exposure"]), 2 * once)


def test_exposure_in_days_selects_the_same_model(fit, model, factors, book):
    in_days = fit(factors, book.assign(exposure=book["exposure"] * 365))
    assert in_days.parameters_ == model.parameters_
    np.testing.assert_allclose(365 * in_days.predict(book), model.predict(book), rtol=1e-12)


@pytest.mark.parametrize("dropped", [[], ["policy"]])
def test_row_order_changes_nothing(fit, factors, book, dropped):
    rows = book.head(1500).drop(columns=dropped)
    shuffled = fit(factors, rows.sample(frac=1, random_state=0))
    np.testing.assert_array_equal(shuffled.predict(rows), fit(factors, rows).predict(rows))


def test_the_number_of_cores_changes_nothing(fit, model, factors, book, monkeypatch):
    other = 2 if parallel.cores() == 1 else 1
    monkeypatch.setattr(parallel.joblib, "cpu_count", lambda: other)
    monkeypatch.setattr(boosting, "_ROWS_PER_THREAD", 2000)
    again = pickle.loads(pickle.dumps(fit(factors, book)))
    np.testing.assert_array_equal(again.predict(book), model.predict(book))


def test_tasks_give_the_same_model_when_sent_to_another_process(
    fit, model, factors, book, monkeypatch
):
    def remote_map(task, items, label=""):
        sent = cloudpickle.dumps(task)
        return [pickle.loads(pickle.dumps(pickle.loads(sent)(item))) for item in items]

    monkeypatch.setattr(f"{type(model).__module__}.parallel_map", remote_map)
    np.testing.assert_array_equal(fit(factors, book).predict(book), model.predict(book))


def test_a_large_claim_free_group_gets_a_low_positive_rate(fit, factors, book):
    free = (book["cover"] == "c").to_numpy()
    rate = fit(factors, book.assign(claim_count=book["claim_count"] * ~free)).predict(book)
    assert rate[free].min() > 0
    assert rate[free].mean() < 0.1 * rate[~free].mean()


@pytest.mark.parametrize("column", ["noise", "cover"])
def test_missing_values_get_their_own_rate(fit, factors, book, column):
    absent = np.arange(len(book)) % 5 == 0
    extra = np.random.default_rng(0).poisson(2 * book["exposure"] * absent)
    rows = book.assign(claim_count=book["claim_count"] + extra)
    rows[column] = rows[column].mask(absent)
    rate = fit(factors, rows).predict(rows)
    assert rate[absent].mean() == pytest.approx(book["true"].mean() + 2, rel=0.12)
    assert rate[~absent].mean() == pytest.approx(book["true"].mean(), rel=0.2)


def test_values_that_training_never_saw_get_an_ordinary_rate(model, book):
    strange = book.head(3).assign(cover=["new", None, "a"], age=[500, 30, np.nan], noise=-np.inf)
    usual = model.predict(book)
    assert np.all(
        (model.predict(strange) > usual.min() / 2) & (model.predict(strange) < usual.max() * 2)
    )
    assert model.predict(book.head(0)).shape == (0,)


@pytest.mark.parametrize("names", [(), ("same",)])
def test_a_constant_model_has_gini_zero_in_any_row_order(fit, book, names):
    rows = book.assign(same=1.0)
    constant = fit(Factors(numeric=names), rows)
    for ordered in (rows, rows.sort_values("claim_count")):
        expected = constant.predict(ordered, exposure=ordered["exposure"])
        score = gini(ordered["claim_count"], expected, exposure=ordered["exposure"])
        assert score == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("claims", [[1], [0, 2], [0, 0, 0, 1, 0, 0, 0], [40, 0, 90]])
def test_a_handful_of_rows_is_fitted(fit, factors, book, claims):
    rows = book.head(len(claims)).assign(claim_count=claims)
    expected = fit(factors, rows).predict(rows, exposure=rows["exposure"])
    assert expected.min() > 0
    assert expected.sum() == pytest.approx(sum(claims))


def test_aggregated_cells_and_many_levels(fit):
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([map(str, range(150)), range(6)], names=["make", "step"])
    cells = cells.to_frame(index=False).assign(exposure=rng.lognormal(5, 1.5, len(cells)))
    true = 0.05 * 1.4 ** cells["step"] * (1 + cells["make"].astype(int) % 2)
    cells["claim_count"] = rng.poisson(true * cells["exposure"])
    rate = fit(Factors(categorical=("make",), numeric=("step",)), cells).predict(cells)
    assert np.median(np.abs(rate / true - 1)) < 0.15


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"claim_count": 0}, "no claims"),
        ({"claim_count": -1}, "zero or more"),
        ({"exposure": 0.0}, "above zero"),
        ({"exposure": np.nan}, "needs an exposure"),
    ],
)
def test_bad_rows_are_refused(fit, factors, book, change, message):
    with pytest.raises(InputError, match=message):
        fit(factors, book.assign(**change))


def test_a_missing_column_is_named(model, book):
    with pytest.raises(InputError, match="Did you mean 'ages'"):
        model.predict(book.rename(columns={"age": "ages"}))


def sample_of(rows, factors):
    return Sample.of(
        rows, factors, rows["claim_count"].to_numpy(float), rows["exposure"].to_numpy()
    )


def test_folds_and_bootstraps_keep_a_policy_whole_and_exposure_unbiased(factors, book):
    sample = sample_of(book.assign(policy=book["policy"] // 4), factors)
    folds = list(sample.folds(5, 0))
    draws = [_bootstrap(sample, (seed,)) for seed in range(50)]
    for held in [*folds, draws[0][1]]:
        assert not set(sample.policy[held]) & set(sample.policy[~held])
    assert np.ptp([sample.claims[held].sum() for held in folds]) <= 6
    drawn = np.mean([counts @ sample.expected for counts, _, _ in draws])
    assert drawn == pytest.approx(sample.expected.sum(), rel=0.01)
    assert not draws[0][0][draws[0][1]].any()


def test_a_small_pilot_foretells_the_deviance_of_a_large_forest(factors, book):
    sample, sizes = sample_of(book, factors), np.array([60.0])
    limit, variance = _validate(sample, [], 2, sizes, 5.0, 10, 0)
    large, _ = _validate(sample, [], 2, sizes, 5.0, 60, 1)
    uncorrected = limit + variance / (10 / np.e)
    assert abs(limit - large) < 0.7 * abs(uncorrected - large)


def test_bagging_always_finds_the_best_first_split_and_a_forest_does_not(factors, book):
    def roots(candidates):
        forest = PoissonForest(factors, trees=10, candidates=candidates, min_split=500)
        forest.fit(book, book["claim_count"], exposure=book["exposure"])
        return {forest.features_[nodes.feature[0]].name for nodes in forest.nodes_}

    assert roots(4) == {"age"}
    assert len(roots(1)) > 2


def test_boosting_reports_the_deviance_of_its_folds_and_finds_the_depth_it_needs(factors, draw):
    rows = draw(4000, 3, interaction=1.0)
    tuned = PoissonBoosting(factors, trees=15, depth=(1, 3), shrinkage=0.3, subsample=1, folds=2)
    tuned.fit(rows, rows["claim_count"], exposure=rows["exposure"])
    assert tuned.parameters_ == {"trees": 15, "depth": 3, "shrinkage": 0.3}
    curve = tuned.tuning_.query("depth == 3").set_index("trees")["deviance"]
    constant = rows["exposure"] * rows["claim_count"].sum() / rows["exposure"].sum()
    assert curve[0] == pytest.approx(poisson_deviance(rows["claim_count"], constant))
    best = poisson_deviance(rows["claim_count"], rows["true"] * rows["exposure"])
    assert best < curve[15] < best + 0.25 * (curve[0] - best)


def test_a_boosted_stump_takes_a_shrunken_newton_step():
    rows = pd.DataFrame({"x": [0.0, 1.0]})
    stump = PoissonBoosting(Factors(numeric=("x",)), trees=1, depth=1, shrinkage=0.5)
    low, high = stump.fit(rows, [50, 150], exposure=[1000, 1000]).predict(rows)
    assert np.log(high / low) == pytest.approx(0.5 * ((150 / 100 - 1) - (50 / 100 - 1)), rel=1e-6)
