"""The tree against exhaustive search, and against a reference figure from R."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.evaluation import poisson_deviance, unit_deviance
from ratemaking_assets.frequency import PoissonTree


def fitted(factors, rows, **options):
    tree = PoissonTree(factors, **{"credibility": 0, **options})
    return tree.fit(rows, rows["claim_count"], exposure=rows["exposure"])


def deviance(claims, exposure):
    if not claims.any():
        return 0.0
    return unit_deviance(claims, exposure * claims.sum() / exposure.sum()).sum()


def naive_gains(rows, least):
    """The gain of every split of the greedy tree, trying every subset and every cut."""
    claims, exposure = rows["claim_count"].to_numpy(), rows["exposure"].to_numpy()
    cover, age = rows["cover"].to_numpy(dtype=str), rows["age"].to_numpy()
    sides = [np.isin(cover, some) for k in (1, 2) for some in combinations(np.unique(cover), k)]
    for cut in [-np.inf, *np.unique(age[~np.isnan(age)])]:
        sides += [age <= cut, (age <= cut) | np.isnan(age)]
    sides = [s for s in sides if min(exposure[s].sum(), exposure[~s].sum()) >= least]
    after = [sum(deviance(claims[p], exposure[p]) for p in (s, ~s)) for s in sides]
    if not sides or (gain := deviance(claims, exposure) - min(after)) < 1e-6:
        return []
    best = sides[np.argmin(after)]
    return [gain, *naive_gains(rows[best], least), *naive_gains(rows[~best], least)]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_every_split_is_the_one_that_exhaustive_search_finds(draw, seed):
    rows = draw(1200, seed)
    rows["age"] = (rows["age"] // 8).mask(rows["noise"] > 0.8)
    tree = fitted(Factors(categorical=("cover",), numeric=("age",)), rows, cp=0, min_leaf=2)
    least = 2 * rows["exposure"].sum() / rows["claim_count"].sum()
    gains = tree.nodes().query("not leaf")["gain"]
    assert len(gains) > 20
    np.testing.assert_allclose(sorted(gains), sorted(naive_gains(rows, least)), atol=1e-4)


def subtrees(nodes, node):
    """(total gain, splits) of every way to prune the tree below `node`."""
    found = [(0.0, 0)]
    if children := nodes.index[nodes["parent"] == node].tolist():
        left, right = (subtrees(nodes, child) for child in children)
        found += [(nodes["gain"][node] + a + b, 1 + j + k) for a, j in left for b, k in right]
    return found


def test_pruning_minimises_deviance_plus_cp_times_leaves_times_root_deviance(factors, book):
    options = subtrees(fitted(factors, book, cp=0, min_leaf=50).nodes(), 0)
    root = deviance(book["claim_count"].to_numpy(), book["exposure"].to_numpy())
    sizes = []
    for cp in (0.0003, 0.001, 0.01, 1):
        gain, splits = max(options, key=lambda option: option[0] - cp * root * option[1])
        nodes = fitted(factors, book, cp=cp, min_leaf=50).nodes()
        assert (nodes["gain"].sum(), nodes["leaf"].sum()) == (pytest.approx(gain), splits + 1)
        sizes.append(splits)
    assert sizes[0] > sizes[2] > sizes[3] == 0


def test_the_node_table_describes_the_rows_and_their_predictions(factors, book):
    tree = fitted(factors, book, cp=0.005)
    leaves = tree.nodes().query("leaf").set_index("rule")
    rule = leaves["frequency"].idxmax()
    age = int(re.fullmatch(r"age ≤ (3[456]); cover = b, d", rule)[1])
    leaf, rows = leaves.loc[rule], book[(book["age"] <= age) & book["cover"].isin(["b", "d"])]
    assert leaf["claims"] == rows["claim_count"].sum()
    assert leaf["exposure"] == pytest.approx(rows["exposure"].sum())
    np.testing.assert_allclose(tree.predict(rows), leaf["frequency"])
    assert leaf["frequency"] == pytest.approx(leaf["claims"] / leaf["exposure"], rel=0.005)


def test_rules_name_ranges_and_missing_values():
    rows = pd.DataFrame({"x": [1, 2, 3, np.nan], "claim_count": [100, 400, 900, 900]})
    tree = fitted(Factors(numeric=("x",)), rows.assign(exposure=1.0), cp=0.001)
    rules = set(tree.nodes().query("leaf")["rule"])
    assert rules == {"x ≤ 1", "1 < x ≤ 2", "x > 2 or missing"}


def test_credibility_scales_a_step_by_gain_over_gain_plus_the_constant():
    rows = pd.DataFrame({"x": [0, 1], "claim_count": [100, 130], "exposure": 1000.0})
    plain, tempered = (fitted(Factors(numeric=("x",)), rows, cp=0, credibility=k) for k in (0, 10))
    gain = deviance(np.array([100, 130]), np.ones(2))
    steps = [np.diff(np.log(tree.predict(rows)))[0] for tree in (plain, tempered)]
    assert steps == pytest.approx(np.log(131 / 101) * np.array([1, gain / (gain + 10)]))


def test_cross_validation_prunes_pure_noise_away(book):
    assert fitted(Factors(numeric=("noise",)), book).parameters_["leaves"] == 1


def test_belgian_tree_meets_the_reference(belgium):
    # R rpart(method = "poisson") has a test deviance of 0.54146 on this split.
    numeric = ("ageph", "power", "agec", "bm", "long", "lat")
    factors = Factors(categorical=("coverage", "fuel", "sex", "use", "fleet"), numeric=numeric)
    training, test = belgium[belgium["id"] % 6 != 0], belgium[belgium["id"] % 6 == 0]
    tree = PoissonTree(factors).fit(training, training["nclaims"], exposure=training["expo"])
    assert poisson_deviance(test["nclaims"], tree.predict(test, exposure=test["expo"])) <= 0.5415
