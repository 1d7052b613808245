"""Christiansen, Hirsch and Schmidt's Table 1, and their results under models 3.10 and 3.11."""

import numpy as np
import pytest

from ratemaking_assets.subregions import combine, estimate_lambda

DRAWS = 400_000


def mse(truth, predicted):
    return np.mean((truth - predicted) ** 2)


def test_table_1():
    level, f_region, f_subregion = [122.78, 77.68], [104.48, 86.70], [87.54, 90.09]
    assert combine(level, f_region, f_subregion) == pytest.approx([105.84, 81.07], abs=1e-9)
    assert combine(level, f_region, f_subregion, residual_weight=0).tolist() == f_subregion


@pytest.mark.parametrize(("regional_effect", "theta2_beats_theta1"), [(4.0, True), (-15.0, False)])
def test_proposition_3_1_and_corollary_3_2_in_model_3_10(regional_effect, theta2_beats_theta1):
    f_region, f_subregion, g = 104.0, 95.0, np.array([3.0, 4.0])  # so that Var(gᵀW_ij) = 25
    level = f_region + regional_effect
    noise = np.random.default_rng(0).standard_normal((DRAWS, 2)) @ g
    truth = f_subregion + regional_effect + noise

    def error(weight):
        return mse(truth, combine(level, f_region, f_subregion, residual_weight=weight))

    assert mse(truth, level) == pytest.approx((f_subregion - f_region) ** 2 + 25, rel=0.01)
    assert error(1) == pytest.approx(25, rel=0.01)
    assert error(0) == pytest.approx(25 + regional_effect**2, rel=0.01)
    weights = np.linspace(-1, 3, 17)
    errors = [error(weight) for weight in weights]
    gain = (2 * weights - weights**2) * regional_effect**2
    assert errors == pytest.approx(25 + regional_effect**2 - gain, rel=0.01)
    assert weights[np.argmin(errors)] == 1
    assert (error(0) <= mse(truth, level)) == theta2_beats_theta1


@pytest.mark.parametrize(
    ("h_subregion", "best", "theta3_wins"), [(6, 1.0, True), (3, 0.6, True), (0, 0.2, False)]
)
def test_corollary_3_4_in_model_3_11(h_subregion, best, theta3_wins):
    shared, mixed, local = np.random.default_rng(1).standard_normal((3, DRAWS))
    f_region, f_subregion = 104.0, 95.0
    own = 3 * shared + 6 * mixed  # E[Γ_i²] = 45
    sub = 3 * shared + h_subregion * mixed + 5 * local  # E[Γ_i·Γ_ij] = 9 + 6h
    level, truth = f_region + own, f_subregion + sub

    def error(weight):
        return mse(truth, combine(level, f_region, f_subregion, residual_weight=weight))

    found = estimate_lambda(own, sub, region=np.arange(DRAWS))
    assert found.estimate == pytest.approx(best, abs=0.005)
    for weight in (0, 0.5, 1, 2):
        formula = 34 + h_subregion**2 - 2 * weight * (9 + 6 * h_subregion) + weight**2 * 45
        assert error(weight) == pytest.approx(formula, rel=0.01)
    assert error(found.estimate) < min(error(found.estimate + step) for step in (-0.02, 0.02))
    assert (error(1) < error(0)) == theta3_wins == (found.estimate > 0.5)
    assert error(1) < mse(truth, level)


def test_standard_error_of_lambda_allows_for_areas_that_share_a_region():
    random, region = np.random.default_rng(2), np.repeat(np.arange(60), 8)
    found = []
    for _ in range(300):
        own, common = random.standard_normal((2, 60))[:, region]
        sub = 0.7 * own + common + random.standard_normal(len(region))
        found.append(estimate_lambda(own, sub, region=region))
    spread = np.std([one.estimate for one in found])
    assert np.mean([one.standard_error for one in found]) == pytest.approx(spread, rel=0.15)


def test_lambda_in_use_is_bounded_and_is_one_without_evidence():
    assert estimate_lambda([0, 0], [1, 2], region=["a", "b"]).usable == 1
    assert estimate_lambda([1, 1], [-1, -2], region=["a", "b"]).usable == 0
    assert estimate_lambda([1, 1], [0, 1], region=["a", "b"], weight=[1, 3]).usable == 0.75
