import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ratemaking_assets.columns import Factors
from ratemaking_assets.errors import InputError
from ratemaking_assets.evaluation.splits import assign_folds
from ratemaking_assets.prediction_regions import (
    CompoundModel,
    Zoning,
    coverage,
    next_year,
    payments_by_zone,
)
from ratemaking_assets.prediction_regions.payments import Payments


def payments(claims, theta, shape, size_variance=0.0):
    return Payments(*(np.array([float(v)]) for v in (10, claims, theta, 500, shape, size_variance)))


@pytest.mark.parametrize(
    ("claims", "theta", "shape"),
    [(0.05, 2, 0.1), (4, 1e7, 0.3), (40, 5, 2), (3000, 116, 0.34), (900, 0.5, 1), (5e4, 1e4, 9)],
)
def test_quantiles_invert_the_mixture_summed_term_by_term(claims, theta, shape):
    n, counts = np.arange(1, 70_000), stats.nbinom(theta, theta / (theta + claims))
    mass = counts.pmf(n)
    n, mass = n[mass > 1e-13], mass[mass > 1e-13]
    for p in (0.025, 0.5, 0.975):
        total = payments(claims, theta, shape).quantile(p)[0]
        below = counts.pmf(0) + mass @ stats.gamma.cdf(total, n * shape, scale=500 / shape)
        assert (total == 0) == (counts.pmf(0) >= p)
        assert below == pytest.approx(max(p, counts.pmf(0)), abs=2e-4)


def test_an_uncertain_size_and_the_region_agree_with_simulation():
    rng, draws = np.random.default_rng(0), 100_000
    counts = rng.negative_binomial(20, 20 / 80, draws)
    totals = rng.gamma(counts * 0.7, 500 / 0.7) * rng.gamma(100, 1 / 100, draws)
    unit = payments(60, 20, 0.7, 0.01)
    for p in (0.025, 0.975):
        assert (totals <= unit.quantile(p)).mean() == pytest.approx(p, abs=0.002)
    assert (unit.distance(counts, totals) <= 5.991).mean() == pytest.approx(0.95, abs=0.004)


def test_the_outline_is_where_the_region_ends():
    region = payments(60, 20, 0.7).region(0, 0.9)
    for rate, size in region.boundary.to_numpy():
        assert region.distance(rate, size) == pytest.approx(stats.chi2.ppf(0.9, 2))
    assert region.contains(6, 500)
    assert not region.contains(6, 5000)
    assert not region.claim_free
    assert payments(0.5, 20, 0.7).region(0, 0.9).contains(0, np.nan)
    assert payments(1e-4, 20, 0.7).region(0, 0.9).boundary.empty


def test_sweden_out_of_sample(sweden):
    cells, factors = sweden
    fold = assign_folds(cells.index, 10)
    models = [CompoundModel(factors).fit(cells[fold != k]) for k in range(10)]
    predicted = pd.concat(m.predict(cells[fold == k]) for k, m in enumerate(models)).sort_index()
    found = coverage(cells, predicted).iloc[0]
    assert 0.93 <= found["interval_coverage"] <= 0.97
    assert 0.93 <= found["region_coverage"] <= 0.97
    assert found["interval_score"] <= 2050
    first = cells[cells["claim_count"] > 0].head(100)
    found = coverage(first, predicted.loc[first.index]).iloc[0]
    assert found["mean_length"] < 1084
    assert found["interval_coverage"] >= 0.95


def test_sweden_against_r(sweden):
    # MASS::glm.nb(Claims ~ K + Z + B + M + offset(log(Insured))), with every term a factor, and
    # glm(Payment / Claims ~ K + Z + B + M, Gamma("log"), weights = Claims, subset = Claims > 0)
    model = CompoundModel(sweden[1]).fit(sweden[0])
    assert model.theta_ == pytest.approx(110.5986, rel=0.005)
    assert model.shape_ == pytest.approx(0.3389629, rel=0.001)


def test_parameters_and_coverage_on_simulated_cells(draw_cells, cell_factors):
    model = CompoundModel(cell_factors).fit(draw_cells(years=range(2006, 2026), exposure=600))
    assert (model.theta_, model.shape_) == pytest.approx((30, 0.8), rel=0.15)
    fresh = draw_cells(seed=1, years=range(2006, 2026), exposure=600)
    found = coverage(fresh, model.predict(fresh)).iloc[0]
    assert found["interval_coverage"] == pytest.approx(0.95, abs=0.015)
    assert found["region_coverage"] == pytest.approx(0.95, abs=0.015)


@pytest.fixture(scope="module")
def policies():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"area": rng.choice(list("abcd"), 60_000), "exposure": 1.0, "year": 2025})
    rate = rows["area"].map({"a": 0.1, "b": 0.1, "c": 0.3, "d": 0.3})
    counts = rng.poisson(rate * rng.gamma(2, 1 / 2, len(rows)))
    return rows.assign(claim_count=counts, claim_amount=rng.gamma(counts * 1.5, 1000 / 1.5))


def test_a_profile_of_many_policies_is_their_total(policies):
    model = CompoundModel(Factors(("area",))).fit(policies)
    assert model.theta_ == pytest.approx(2, rel=0.15)
    book = pd.DataFrame({"area": ["c"] * 500, "exposure": 1.0})
    total = model.predict(book, by=book["area"]).loc["c"]
    region = model.region({"area": "c"}, exposure=500)
    assert (region.lower, region.upper) == pytest.approx((total["lower"], total["upper"]))
    assert 200 < region.lower < 300 < region.upper < 400
    assert model.region({"area": "c"}, exposure=1).lower == 0


def test_zone_intervals_cover_next_year_only_thanks_to_parameter_error(draw_cells):
    factors, inside, naive = Factors(("district", "make"), ("bonus",), linear=("bonus",)), [], []
    for seed in range(25):
        cells = draw_cells(seed=seed, theta=1e6, exposure=60)
        past, coming = cells[cells["year"] == 2024], cells[cells["year"] == 2025]
        model = CompoundModel(factors).fit(past)
        zones = payments_by_zone(model, coming, by="district")
        inside += zones["observed"].between(zones["lower"], zones["upper"]).tolist()
        model.frequency_.covariance_ *= 0
        model.severity_.covariance_ *= 0
        zones = payments_by_zone(model, coming, by="district")
        naive += zones["observed"].between(zones["lower"], zones["upper"]).tolist()
    assert 0.91 <= np.mean(inside) <= 0.985
    assert np.mean(naive) < 0.89


def test_changes_between_years_widen_next_years_interval(draw_cells, cell_factors):
    years = range(2016, 2026)
    levels = {year: 1.1 if year % 2 else 1.0 for year in years}
    cells = draw_cells(years=years, exposure=5000, theta=1e3, levels=levels)
    model = CompoundModel(cell_factors).fit(cells)
    assert model.year_step_.rate == pytest.approx(np.log(1.1) ** 2 * (1 + 2 / 9), rel=0.15)
    assert model.year_step_.size < 0.01**2
    still = CompoundModel(cell_factors, year_volatility=0).fit(cells)
    (wide,), (narrow,) = (
        payments_by_zone(m, next_year(cells)).itertuples() for m in (model, still)
    )
    assert wide.exposure == pytest.approx(cells.loc[cells["year"] == 2025, "exposure"].sum())
    assert (wide.upper - wide.lower) / wide.expected == pytest.approx(3.92 * 0.105, rel=0.1)
    assert (narrow.upper - narrow.lower) / narrow.expected < 0.06
    pd.testing.assert_frame_equal(model.predict(cells[:5]), still.predict(cells[:5]))


def test_misfit_finds_what_groups_share():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(200), 200)
    counts = rng.poisson(0.3 * rng.gamma(1 / 0.04, 0.04, 200)[group])
    rows = pd.DataFrame({"exposure": 1.0, "claim_count": counts})
    rows["claim_amount"] = rng.gamma(2.0 * counts, 100)
    model = CompoundModel(Factors()).fit(rows)
    misfit = model.misfit(rows, by=group)
    assert misfit.rate == pytest.approx(0.04, rel=0.3)
    assert misfit.size < 0.003
    assert model.misfit(rows, by=rng.permutation(group)).rate < 0.005


@pytest.mark.parametrize("target", ["frequency", "severity", "pure_premium"])
def test_zoning_sets_the_ratio_between_zones_and_adds_its_error(policies, target):
    rows = policies.assign(area=np.resize(["p", "q", "r", None], len(policies)))[:8000]
    areas = pd.DataFrame({"area": ["p", "q", "r"], "zone": [2, 10, 10]})
    zones = pd.DataFrame({"zone": [2, 10], "relativity": [0.8, 1.6], "lower": [0.8, 1.0]})
    zones["upper"] = [0.8, 2.56]
    model = CompoundModel(Factors(), zoning=Zoning(areas, zones, target)).fit(rows)
    table = payments_by_zone(model, next_year(rows)).set_index("zone")
    assert table.index.tolist() == ["2", "10", "(none)", "(all)"]
    assert table["expected"].iloc[:-1].sum() == pytest.approx(table.loc["(all)", "expected"])
    size = table["expected"] / table["expected_claims"]
    rated = size if target == "severity" else table["expected_claims"] / table["exposure"]
    assert rated["10"] / rated["2"] == pytest.approx(2)
    width = np.log(table["upper"] / table["lower"])
    assert width["2"] < 0.5
    assert width["10"] == pytest.approx(np.log(2.56), rel=0.1)


def test_thin_data_falls_back_to_one_claim_size_or_is_refused(draw_cells, cell_factors):
    cells = draw_cells(years=[2025])
    model = CompoundModel(cell_factors).fit(cells[::11])
    assert "same mean size" in model.warnings_[0]
    assert model.notes_ == model.warnings_
    assert np.isfinite(model.predict(cells)["upper"]).all()
    with pytest.raises(InputError, match="at least 5 rows with a paid claim"):
        CompoundModel(cell_factors).fit(cells[:4])


def test_claims_of_one_fixed_size_give_the_counts_quantiles(policies):
    fixed = policies.assign(claim_amount=100.0 * policies["claim_count"])
    region = CompoundModel(Factors(("area",))).fit(fixed).region({"area": "c"}, exposure=1)
    assert region.upper == pytest.approx(100 * stats.nbinom.ppf(0.975, 2, 2 / 2.3), rel=0.005)
    assert region.contains(1, 100)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exposure": 0.0}, "above zero"),
        ({"claim_amount": np.nan}, "zero or more"),
        ({"claim_count": 0}, "an amount but no claim"),
    ],
)
def test_bad_rows_are_refused(policies, change, message):
    with pytest.raises(InputError, match=message):
        CompoundModel(Factors()).fit(policies.assign(**change))
