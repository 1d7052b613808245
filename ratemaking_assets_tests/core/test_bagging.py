import numpy as np
import pytest
from sklearn.tree import DecisionTreeRegressor

from ratemaking_assets.core.bagging import bag, mean_prediction, regression_tree, times_drawn


@pytest.mark.parametrize(("most", "draws"), [(None, 20), (5, 5), (99, 20)])
def test_a_policys_rows_are_drawn_together(most, draws):
    policy = np.tile(np.arange(20), 3)
    times = times_drawn(policy, np.random.default_rng(0), most=most).reshape(3, 20)
    assert (times == times[0]).all()
    assert times[0].sum() == draws


@pytest.mark.parametrize("batch", [1, 3, 7])
def test_a_row_is_judged_by_the_trees_that_did_not_draw_it(batch):
    rng = np.random.default_rng(0)
    matrix, y = rng.random((30, 1), dtype=np.float32), rng.normal(size=30)
    samples = rng.integers(30, size=(7, 30))
    samples[:, 0] = 0  # every tree draws the first row

    def grow(number):
        rows = samples[number]
        return regression_tree(matrix[rows], y[rows], max_depth=2), np.bincount(rows, minlength=30)

    trees, out_of_bag = bag(grow, matrix, 7, batch=batch)
    peers = [DecisionTreeRegressor(max_depth=2).fit(matrix[rows], y[rows]) for rows in samples]
    by_tree = np.array([peer.predict(matrix) for peer in peers])
    for row in range(30):
        votes = [by_tree[number, row] for number in range(7) if row not in samples[number]]
        assert out_of_bag[row] == pytest.approx(np.mean(votes or np.nan), nan_ok=True)
    assert mean_prediction(trees, matrix) == pytest.approx(by_tree.mean(axis=0))
