import numpy as np
import pytest
from scipy import integrate, stats

from ratemaking_assets.errors import InputError
from ratemaking_assets.prediction_regions import MultivariatePowerNormal, PowerNormal
from ratemaking_assets.prediction_regions.power_normal import transform_moments

POWERS = [(2, 0.5), (0, 0), (0, 3), (5, 1), (1.3, 1.3)]


def test_moments_of_the_transform_match_the_reference():
    found = transform_moments(np.array([2, 0.5]))
    assert found == pytest.approx([0.32554, 1.36714, 1.63506, 7.38103], abs=6e-6)


def test_powers_of_one_are_the_normal_distribution():
    x, mine, normal = np.linspace(-5, 11, 9), PowerNormal(1, 1, 3, 2), stats.norm(3, 2)
    assert mine.density(x) == pytest.approx(normal.pdf(x))
    assert mine.cdf(x) == pytest.approx(normal.cdf(x))
    assert (mine.skewness, mine.kurtosis) == pytest.approx((0, 3), abs=1e-8)


@pytest.mark.parametrize(("plus", "minus"), POWERS)
def test_moments_agree_with_scipys_yeo_johnson_transform(plus, minus):
    z = np.linspace(-12, 12, 48_001)
    mass = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    raw = np.where(z >= 0, stats.yeojohnson(z, plus), stats.yeojohnson(z, 2 - minus))
    unit = (raw - mass @ raw) / np.sqrt(mass @ (raw - mass @ raw) ** 2)
    mine = PowerNormal(plus, minus, 10, 3)
    assert mine.from_score(z) == pytest.approx(10 + 3 * unit, rel=1e-6, abs=1e-6)
    expected = (mass @ unit**3, mass @ unit**4)
    assert (mine.skewness, mine.kurtosis) == pytest.approx(expected, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize(("plus", "minus"), POWERS)
def test_density_distribution_function_and_quantiles_agree(plus, minus):
    mine = PowerNormal(plus, minus, -1, 0.5)
    low, middle, high = mine.quantile([0.03, 0.5, 0.9])
    assert mine.cdf([low, high]) == pytest.approx([0.03, 0.9])
    assert integrate.quad(mine.density, low, high, points=[middle])[0] == pytest.approx(0.87)


def test_far_out_in_a_light_tail_nothing_overflows():
    assert PowerNormal(0, 0).cdf([-1e9, 1e9]).tolist() == [0, 1]
    assert PowerNormal(0, 0).density(1e9) == 0


@pytest.mark.parametrize(("plus", "minus"), [(2, 0.5), (0.37, 1.61), (1.13, 0.94), (3.33, 2.07)])
def test_exact_moments_give_back_the_powers(plus, minus):
    true = PowerNormal(plus, minus)
    found = PowerNormal.from_moments(0, 1, true.skewness, true.kurtosis)
    assert (found.plus, found.minus) == pytest.approx((plus, minus), abs=1e-3)


@pytest.mark.parametrize(("skewness", "kurtosis"), [(0.3, 1.2), (2.5, 7.3), (-12, 160), (0, 900)])
def test_unreachable_moments_get_the_closest_powers(skewness, kurtosis):
    def loss(powers):
        shape = transform_moments(powers)
        return (np.arcsinh(shape[..., 2]) - np.arcsinh(skewness)) ** 2 + (
            np.log(shape[..., 3] / kurtosis) ** 2
        )

    found = PowerNormal.from_moments(0, 1, skewness, kurtosis)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 5, 161)] * 2), axis=-1)
    assert 0 < loss(np.array([found.plus, found.minus])) <= loss(grid).min() + 1e-6


def test_parameters_are_recovered_from_a_sample():
    found = PowerNormal.fit(PowerNormal(1.6, 0.5, 40, 7).sample(400_000, seed=1))
    assert (found.plus, found.minus) == pytest.approx((1.6, 0.5), abs=0.06)
    assert (found.mean, found.sd) == pytest.approx((40, 7), rel=0.01)


@pytest.mark.parametrize(
    "make",
    [
        lambda: PowerNormal(-0.1, 1),
        lambda: PowerNormal(1, 1, 0, 0),
        lambda: PowerNormal.fit([2, 2, 2]),
        lambda: PowerNormal.fit([1, np.nan]),
        lambda: PowerNormal.from_moments(0, 1, np.nan, 3),
        lambda: MultivariatePowerNormal.fit([[1, np.inf]]),
    ],
)
def test_impossible_input_is_refused(make):
    with pytest.raises(InputError):
        make()


@pytest.fixture(scope="module")
def true():
    parts = (PowerNormal(1.6, 0.6, 0, 5), PowerNormal(0.5, 1.2, 0, 2), PowerNormal(1, 1, 0, 0.5))
    axes = np.linalg.qr(np.array([[3.0, 1, 0], [1, 3, 1], [1, 0, 3]]))[0]
    return MultivariatePowerNormal(np.array([1.0, -2, 30]), axes * np.sign(axes.diagonal()), parts)


def test_multivariate_parameters_are_recovered(true):
    found = MultivariatePowerNormal.fit(true.sample(300_000, seed=2))
    assert found.mean == pytest.approx(true.mean, abs=0.03)
    assert found.axes == pytest.approx(true.axes, abs=0.01)
    for mine, its in zip(found.components, true.components, strict=True):
        assert (mine.plus, mine.minus) == pytest.approx((its.plus, its.minus), abs=0.07)
        assert mine.sd == pytest.approx(its.sd, rel=0.01)


def test_scores_are_the_normals_behind_a_point(true):
    z = np.random.default_rng(0).standard_normal((20, 3))
    assert true.scores(true.from_scores(z)) == pytest.approx(z)


def test_conditional_is_the_density_normalised():
    rng = np.random.default_rng(0)
    data = rng.gamma(3, 1, (500, 4)) * [1, 2, 0.5, 900]
    data[:, 3] += 150 * data[:, 0]
    fit, grid = MultivariatePowerNormal.fit(data), np.linspace(0, 9000, 200)
    for given, found in zip(data[:5, :3], fit.conditional(data[:5, :3], grid), strict=True):
        density = fit.density(np.column_stack([np.tile(given, (200, 1)), grid]))
        assert found == pytest.approx(density / density.sum(), rel=2e-3, abs=1e-9)


def test_conditional_of_normals_is_the_regression():
    axes = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    parts = (PowerNormal(1, 1, 0, 1.6**0.5), PowerNormal(1, 1, 0, 0.4**0.5))  # correlation 0.6
    grid = np.linspace(-8, 8, 400)
    mass = MultivariatePowerNormal(np.zeros(2), axes, parts).conditional(np.array([[2.0]]), grid)[0]
    assert (mass @ grid, mass @ (grid - 1.2) ** 2) == pytest.approx((1.2, 0.64), rel=1e-4)


def test_constant_and_dependent_columns_add_no_component(true):
    data = true.sample(2000)
    padded = np.column_stack([np.full(2000, 0.1), data[:, 0] - data[:, 1], data])
    assert len(MultivariatePowerNormal.fit(padded).components) == 3
    with_constant = MultivariatePowerNormal.fit(padded[:, [0, 2, 3, 4]])
    expected = MultivariatePowerNormal.fit(data).log_density(data[:9])
    assert with_constant.log_density(padded[:9, [0, 2, 3, 4]]) == pytest.approx(expected)
    assert MultivariatePowerNormal.fit(np.ones((5, 2))).components == ()


def test_a_small_column_beside_a_huge_one_is_kept(true):
    assert len(MultivariatePowerNormal.fit(true.sample(500) * [1e-3, 1, 1e8]).components) == 3


def test_a_determined_variable_gets_all_of_its_probability_at_one_point():
    x = np.random.default_rng(0).normal(size=50)
    fit = MultivariatePowerNormal.fit(np.column_stack([x, 3 + 2 * x]))
    assert fit.conditional(np.array([[1.0], [2.0]]), np.arange(10.0))[[0, 1], [5, 7]].tolist() == [
        1,
        1,
    ]
