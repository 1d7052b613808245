import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from ratemaking_assets import evaluation
from ratemaking_assets.evaluation.splits import policy_draw

RNG = np.random.default_rng(0)
EXPOSURE = RNG.uniform(0.1, 1, 4000)
RATE = RNG.choice([0.1, 0.2, 0.4, 0.8], 4000)
CLAIMS = RNG.poisson(RATE * EXPOSURE)


def test_deviances_match_scikit_learn():
    mean, amounts = RATE * EXPOSURE, CLAIMS + 0.5
    assert evaluation.poisson_deviance(CLAIMS, mean) == pytest.approx(
        metrics.mean_poisson_deviance(CLAIMS, mean)
    )
    assert evaluation.gamma_deviance(amounts, mean, weight=EXPOSURE) == pytest.approx(
        metrics.mean_gamma_deviance(amounts, mean, sample_weight=EXPOSURE)
    )
    assert evaluation.unit_deviance(CLAIMS, mean, family="tweedie").mean() == pytest.approx(
        metrics.mean_tweedie_deviance(CLAIMS, mean, power=1.5)
    )


def test_a_zero_prediction_is_refused():
    with pytest.raises(ValueError, match="above zero"):
        evaluation.poisson_deviance([1], [0])


def test_gini_is_the_pairwise_concordance_of_claims_and_exposure():
    above = np.sign(RATE[:, None] - RATE[None, :])
    pairwise = CLAIMS @ above @ EXPOSURE / CLAIMS.sum() / EXPOSURE.sum()
    assert evaluation.gini(CLAIMS, RATE * EXPOSURE, exposure=EXPOSURE) == pytest.approx(pairwise)


@pytest.mark.parametrize("order", [np.argsort(CLAIMS), np.argsort(-CLAIMS)])
def test_ties_make_nothing_depend_on_row_order(order):
    y, e, rate = CLAIMS[order], EXPOSURE[order], RATE[order]
    assert evaluation.gini(y, 0.3 * e, exposure=e) == 0
    assert evaluation.abc_icc(y, np.ones(len(y))) == (0, 0.5)
    assert evaluation.abc_icc(y, rate) == pytest.approx(evaluation.abc_icc(CLAIMS, RATE))
    lift = evaluation.lift_table(y, rate * e, exposure=e)
    assert lift["expected_rate"].tolist() == pytest.approx([0.1, 0.2, 0.4, 0.8])
    assert lift["actual"].tolist() == [CLAIMS[level == RATE].sum() for level in np.unique(RATE)]


def test_abc_and_icc_by_hand():
    # CC passes through (0.5, 0.25) and LC through (0.5, 0.4).
    assert evaluation.abc_icc([3, 1], [6, 4]) == pytest.approx((0.375 - 0.45, 0.375))


def test_double_lift_sides_with_the_true_model():
    table = evaluation.double_lift_table(CLAIMS, RATE * EXPOSURE, 0.4 * EXPOSURE, exposure=EXPOSURE)
    assert table["actual_rate"].to_numpy() == pytest.approx(table["expected_rate"], rel=0.25)
    assert table["other_rate"].to_numpy() == pytest.approx(0.4)


def test_paired_interval_matches_scipy_and_allows_for_groups():
    a, b = RNG.normal(size=(2, 5000))
    found = evaluation.paired_difference(a, b)
    limits = stats.ttest_rel(a, b).confidence_interval()
    assert (found.lower, found.upper) == pytest.approx(tuple(limits), abs=1e-4)
    twice = evaluation.paired_difference([*a, *a], [*b, *b], groups=[*range(5000)] * 2)
    assert twice.upper == pytest.approx(found.upper)


def test_folds_keep_policies_together_and_share_out_claims_in_any_order():
    policy = RNG.integers(0, 1500, 4000)
    folds = evaluation.assign_folds(policy, 5, stratify=CLAIMS)
    assert len(set(zip(policy, folds, strict=True))) == len(set(policy))
    assert np.ptp(np.bincount(folds, CLAIMS)) <= np.bincount(policy, CLAIMS).max()
    backwards = evaluation.assign_folds(policy[::-1], 5, stratify=CLAIMS[::-1])
    assert (backwards[::-1] == folds).all()


def test_draws_are_uniform_and_independent_across_seeds_and_purposes():
    keys = np.arange(20_000, dtype=np.uint64)
    draws = [policy_draw(keys, seed=s, purpose=p) for s, p in ((0, "a"), (1, "a"), (0, "b"))]
    assert stats.kstest(draws[0], "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 0.03
