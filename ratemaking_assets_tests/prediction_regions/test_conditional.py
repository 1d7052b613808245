import numpy as np
import pandas as pd
import pytest
import shapely

from ratemaking_assets.columns import Factors
from ratemaking_assets.errors import InputError
from ratemaking_assets.prediction_regions import PowerNormalModel, coverage

PROFILE = {"district": "B", "make": "x", "bonus": 2}


def test_the_papers_first_hundred_cells_in_sample(sweden):
    cells, factors = sweden
    first = cells[cells["claim_count"] > 0].head(100)
    found = coverage(first, PowerNormalModel(factors).fit(cells).predict(first)).iloc[0]
    assert 0.86 <= found["region_coverage"] <= 0.94
    assert found["interval_coverage"] >= 0.94
    assert found["mean_length"] == pytest.approx(1318, rel=0.05)


def test_the_papers_first_hundred_cells_from_their_nearest(sweden):
    cells, factors = sweden
    first = cells[cells["claim_count"] > 0].head(100)
    model = PowerNormalModel(factors, neighbours=200).fit(cells)
    found = coverage(first, model.predict(first, leave_out=True)).iloc[0]
    assert found["region_coverage"] >= 0.82
    assert found["interval_coverage"] >= 0.92
    assert found["mean_length"] < 1250


@pytest.fixture(scope="module")
def cells(draw_cells):
    return draw_cells()


@pytest.fixture(scope="module")
def model(cells, cell_factors):
    return PowerNormalModel(cell_factors).fit(cells)


def test_normal_data_gives_the_true_conditional_and_nominal_coverage():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 6000) + rng.integers(0, 3, 6000) + rng.integers(0, 3, 6000)
    rate, size = rng.normal(0.2 + 0.01 * x, 0.02), rng.normal(3000, 300, 6000)
    cells = pd.DataFrame({"x": x, "exposure": 1e3, "claim_count": 1e3 * rate})
    cells["claim_amount"] = cells["claim_count"] * size
    model = PowerNormalModel(Factors(numeric=("x",))).fit(cells[:4000])
    density = model.density({"x": 3})
    mass = density * np.diff(density.index)[0] * np.diff(density.columns)[0]
    assert mass.to_numpy().sum() == pytest.approx(1)
    assert mass.sum(axis=1) @ density.index == pytest.approx(0.23, rel=0.01)
    assert mass.sum(axis=0) @ density.columns == pytest.approx(3000, rel=0.01)
    found = coverage(cells[4000:], model.predict(cells[4000:], level=0.9), level=0.9).iloc[0]
    assert found["region_coverage"] == pytest.approx(0.9, abs=0.025)
    assert found["interval_coverage"] == pytest.approx(0.9, abs=0.025)


def test_the_outline_encloses_what_the_region_contains(model):
    region = model.region(PROFILE)
    outline = shapely.Polygon(region.boundary.to_numpy())
    points = np.random.default_rng(0).uniform(0, 1.3 * region.boundary.max(), (300, 2))
    inside = np.array([region.contains(*point) for point in points])
    assert 0.1 < inside.mean() < 0.9
    assert (shapely.contains_xy(outline, *points.T) == inside).all()
    assert not region.contains(0, np.nan)


def test_a_profile_gets_the_interval_of_its_cell(model):
    region, table = model.region(PROFILE), model.predict(pd.DataFrame([PROFILE]))
    assert table.iloc[0].to_dict() == pytest.approx({"lower": region.lower, "upper": region.upper})


def test_the_local_fit_is_a_fit_to_the_nearest_other_cells(cells):
    factors, paid = Factors(numeric=("bonus",)), cells[cells["claim_count"] > 0]
    target = paid.iloc[[5]]
    distance = (paid["bonus"] - target["bonus"].item()).abs().drop(target.index)
    nearest = paid.loc[distance.sort_values(kind="stable").index[:60]]
    local = PowerNormalModel(factors, neighbours=60).fit(cells)
    expected = PowerNormalModel(factors).fit(nearest).predict(target)
    pd.testing.assert_frame_equal(local.predict(target, leave_out=True), expected)
    assert local.predict(target)["upper"].item() != expected["upper"].item()


def test_a_constant_factor_changes_nothing(cells, model):
    factors = Factors(("district", "make", "country"), ("bonus", "term"))
    padded = PowerNormalModel(factors).fit(cells.assign(country="SE", term=12.0))
    found = padded.region(PROFILE | {"country": "SE", "term": 12})
    assert found.upper == pytest.approx(model.region(PROFILE).upper, rel=1e-4)


def test_a_repeated_factor_and_missing_values_are_handled(cells):
    gaps = cells.assign(twin=cells["district"], bonus=cells["bonus"].mask(cells.index % 7 == 0))
    gaps["make"] = gaps["make"].mask(gaps.index % 11 == 0)
    model = PowerNormalModel(Factors(("district", "twin", "make"), ("bonus",))).fit(gaps)
    assert coverage(gaps[:60], model.predict(gaps[:60])).iloc[0]["interval_coverage"] > 0.85


def test_claims_of_one_fixed_size(cells, cell_factors):
    fixed = cells.assign(claim_amount=500.0 * cells["claim_count"])
    model = PowerNormalModel(cell_factors).fit(fixed)
    region = model.region(PROFILE)
    assert region.boundary["size"].to_numpy() == pytest.approx(500, rel=0.01)
    assert region.contains(0.08, 500)
    assert region.lower < 0.08 * 500 < region.upper


def test_too_few_cells_and_bad_profiles_are_explained(cells, cell_factors, model):
    with pytest.raises(InputError, match="at least 16 cells with claims, and has 12"):
        PowerNormalModel(cell_factors).fit(
            cells[cells["claim_count"] > 0][:16]
            .tail(12)
            .assign(make=list("wxyz") * 3, district="A")
        )
    with pytest.raises(InputError, match="'Q' is not in the training rows"):
        model.region(PROFILE | {"make": "Q"})
    with pytest.raises(InputError, match="'bonus'"):
        model.region({"district": "A", "make": "x"})
    with pytest.raises(InputError, match="level must lie between"):
        model.region(PROFILE, level=95)
