import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.evaluation.dependence import friedman_h, partial_dependence


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(2000, 4)), columns=["a", "b", "c", "weight"])
    return table.assign(kind=pd.Categorical(rng.choice(list("xyz"), 2000, p=[0.6, 0.3, 0.1])))


def model(rows):
    return rows["a"].fillna(9) * rows["b"] + (rows["kind"] == "y") + rows["c"] ** 2


def test_it_is_the_weighted_mean_prediction_with_the_features_set(data):
    rows = data.head(40).assign(a=lambda d: d["a"].round().mask(d["c"] > 1))
    weight = np.arange(1.0, 41)
    found = partial_dependence(model, rows, ["a", "kind"], weight=weight)
    assert len(found) == rows["a"].nunique(dropna=False) * rows["kind"].nunique()
    for (a, kind), point in found.iterrows():
        mean = np.average(model(rows.assign(a=a, kind=kind)), weights=weight)
        there = (rows["a"].isna() if np.isnan(a) else rows["a"] == a) & (rows["kind"] == kind)
        assert point.tolist() == pytest.approx([mean, weight[there].sum()])


def test_a_long_grid_reaches_both_tails_and_accounts_for_all_weight(data):
    rows = data.assign(weight=np.exp(data["weight"]))
    found = partial_dependence(lambda d: 2 * d["weight"], rows, "weight", points=12)
    assert 8 <= len(found) <= 12
    assert found.index[0] < rows["weight"].quantile(0.01) < rows["weight"].quantile(0.99)
    assert found.index[-1] > rows["weight"].quantile(0.99)
    np.testing.assert_allclose(found["dependence"], 2 * found.index)
    nearest = np.abs(rows["weight"].to_numpy()[:, None] - found.index.to_numpy()).argmin(axis=1)
    np.testing.assert_array_equal(found["weight"], np.bincount(nearest))


def test_of_many_levels_it_keeps_the_heaviest(data):
    found = partial_dependence(model, data, "kind", points=2)
    assert found["weight"].to_dict() == data["kind"].value_counts().head(2).to_dict()


def test_a_sample_is_drawn_in_proportion_to_weight(data):
    found = partial_dependence(lambda d: d["c"] > 0, data, "kind", weight=1 + 8 * (data["c"] > 0))
    np.testing.assert_allclose(found["dependence"], 0.9, atol=0.04)


def test_h_has_its_theoretical_value_and_is_zero_for_additive_pairs(data):
    # For a + b + ab with independent standard normals, H² = var(ab) / var(a + b + ab) = 1/3.
    found = friedman_h(
        lambda d: d["a"] + d["b"] + d["a"] * d["b"] + d["c"] ** 2, data, list("cab"), rows=300
    )
    assert found.loc[0, ["first", "second"]].tolist() == ["a", "b"]
    assert found.loc[0, ["h", "strength"]].tolist() == pytest.approx([3**-0.5, 1], rel=0.12)
    assert not found.loc[1:, ["h", "strength"]].to_numpy().any()


def test_two_idle_factors_do_not_outrank_a_real_interaction(data):
    def predict(d):
        return 5 * d["a"] + d["a"] * (d["kind"] == "y") + 1e-3 * d["b"] * d["c"]

    found = friedman_h(predict, data, {"a": ["a"], "kind": ["kind"], "b": ["b"], "c": ["c"]})
    assert found["first"].head(2).tolist() == ["a", "b"]
    assert found["h"][1] > found["h"][0]


def test_columns_of_a_group_move_together(data):
    found = friedman_h(model, data, {"both": ["a", "b"], "c": ["c"]})
    assert found["strength"].tolist() == [0]
    assert friedman_h(model, data, ["a"]).empty


def test_bad_weights_are_refused(data):
    with pytest.raises(ValueError, match="weight"):
        partial_dependence(model, data, "a", weight=data["weight"])
