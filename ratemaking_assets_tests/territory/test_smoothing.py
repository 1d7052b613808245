import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

from ratemaking_assets import territory
from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.inputs import read_inputs
from ratemaking_assets.study import Study
from ratemaking_assets.territory.car import inverse_diagonal
from ratemaking_assets.territory.neighbours import points_km
from ratemaking_assets.territory.priors import Complement

SMOOTHERS = ["credibility", "gaussian_process", "adjacency"]


def truth_of(book, residuals, column="relativity"):
    return book.truth[column] / np.average(book.truth[column], weights=residuals.areas["expected"])


def test_residuals_are_actual_less_expected_over_exposure(train, glm, residuals):
    rows = train.assign(expected=glm.expected(train)["expected_claims"])
    sums = rows.groupby("area")[["claim_count", "expected", "exposure"]].sum()
    by_hand = (sums["claim_count"] - sums["expected"]) / sums["exposure"]
    np.testing.assert_allclose(residuals.areas["residual"], by_hand, atol=1e-7)
    for fold in residuals.tuning:
        np.testing.assert_allclose(fold.train.actual + fold.held_out.actual, sums["claim_count"])


def test_a_policy_stays_in_one_part_across_years(train, glm):
    few = train[train["policy"].isin(train["policy"].unique()[:300])]
    twice = pd.concat([few.assign(year=2023), few.assign(year=2024)])
    once, both = (territory.area_residuals(rows, glm) for rows in (few, twice))
    for single, double in zip(once.tuning, both.tuning, strict=True):
        np.testing.assert_allclose(double.held_out.exposure, 2 * single.held_out.exposure)


def test_a_time_split_holds_out_years_or_says_why_not(train, glm):
    parted = territory.area_residuals(train, glm, split="time")
    held_out = [fold.held_out.actual.sum() for fold in parted.tuning]
    assert held_out == train.groupby("year")["claim_count"].sum().tolist()
    one_year = territory.area_residuals(train[train["year"] == 2024], glm, split="time")
    assert "parted at random" in one_year.warnings[0]


def test_one_cell_per_area_is_thinned_with_a_warning(book, train):
    cells = train.groupby("area", as_index=False)[["exposure", "claim_count"]].sum()
    cells = cells.assign(policy=cells.index, year=0)
    found = territory.area_residuals(cells, standardise(cells, Factors()), areas=book.areas)
    assert "dealt out at random" in found.warnings[0]
    assert found.areas["actual"].tolist() == cells["claim_count"].tolist()
    assert all((fold.held_out.exposure > 0).all() for fold in found.tuning)


def test_claims_that_come_in_threes_count_as_one(book, train):
    tripled = train.assign(claim_count=3 * train["claim_count"])
    found = territory.area_residuals(tripled, standardise(tripled, Factors()))
    assert found.dispersion == pytest.approx(3, rel=0.2)


def test_an_unknown_area_or_missing_amounts_is_an_error(book, train, glm):
    with pytest.raises(InputError, match="not among the areas"):
        territory.area_residuals(train, glm, areas=book.areas[1:])
    counts = train.drop(columns=["claim_amount", "costed_claims"])
    with pytest.raises(InputError, match=r"territory\.target"):
        territory.area_residuals(counts, standardise(counts, Factors()), target="severity")


@pytest.mark.parametrize("name", ["gaussian_process", "adjacency"])
@pytest.mark.parametrize("target", ["frequency", "severity"])
def test_the_posterior_matches_dense_algebra(book, train, glm, graph, name, target):
    whole = territory.area_residuals(train, glm, areas=book.areas, target=target).experience
    if name == "adjacency":
        model = territory.AdjacencySmoother(graph=graph).fit(book.areas, whole)
        laplacian = np.diag(graph.sum(axis=1) + 0.01 / 150) - graph.toarray()
        field = model.parameters_["neighbour_sd"] ** 2 * np.linalg.inv(laplacian)
    else:
        model = territory.GaussianProcessSmoother().fit(book.areas, whole)
        distance = cdist(points_km(book.areas), points_km(book.areas))
        field = np.exp(-distance / model.parameters_["range_km"])
        field *= model.parameters_["spatial_sd"] ** 2
    precision = np.linalg.inv(1 + field + model.parameters_["area_sd"] ** 2 * np.eye(150))
    a, e = whole.evidence, whole.information

    def score(u):
        return (a - e * np.exp(u) if target == "frequency" else a * np.exp(-u) - e) - precision @ u

    mode = optimize.root(score, np.zeros(150)).x
    curvature = e * np.exp(mode) if target == "frequency" else np.maximum(e, a * np.exp(-mode))
    surface = model.predict(whole)
    np.testing.assert_allclose(surface.effect, mode, atol=1e-3)
    exact = np.diag(np.linalg.inv(precision + np.diag(curvature)))
    np.testing.assert_allclose(surface.variance, exact, rtol=0.02)


def test_the_inverse_diagonal_is_exact(graph):
    matrix = sparse.csc_array(sparse.diags_array(graph.sum(axis=1) + 0.3) - graph)
    np.testing.assert_allclose(inverse_diagonal(matrix), np.diag(np.linalg.inv(matrix.toarray())))


def test_few_knots_come_close_to_the_exact_process(book, residuals):
    whole = residuals.experience
    exact, coarse = (
        territory.GaussianProcessSmoother(knots=knots).fit(book.areas, whole) for knots in (150, 60)
    )
    assert coarse.parameters_["knots"] == 60
    assert np.corrcoef(exact.predict(whole).effect, coarse.predict(whole).effect)[0, 1] > 0.95


@pytest.mark.parametrize("name", SMOOTHERS)
def test_smoothing_recovers_the_truth_better_than_raw_or_flat(book, residuals, graph, name):
    areas = territory.smooth(book.areas, residuals, smoother=name, graph=graph).areas
    true = truth_of(book, residuals)
    error = (areas["relativity"] - true).abs().mean()
    assert error < 0.7 * (areas["actual"] / areas["expected"] - true).abs().mean()
    assert error < 0.8 * (1 - true).abs().mean()
    assert areas["relativity"] @ areas["expected"] == pytest.approx(areas["actual"].sum())


def test_intervals_cover_a_known_surface(portfolio):
    rng, covered = np.random.default_rng(0), []
    for seed in range(4):
        place = pd.DataFrame(
            rng.uniform([50, 4], [51, 5.5], (150, 2)), columns=["latitude", "longitude"]
        )
        covariance = 0.2**2 * np.exp(-cdist(points_km(place), points_km(place)) / 25)
        true = np.exp(np.linalg.cholesky(covariance) @ rng.normal(size=150))
        areas, residuals = portfolio(*place.T.values, rows=150, rate=0.2 * true, seed=seed)
        found = territory.smooth(areas, residuals).areas
        covered.append(
            (true / true.mean() >= found["lower"]) & (true / true.mean() <= found["upper"])
        )
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize("name", [*SMOOTHERS, "auto"])
def test_no_effect_gives_flat_relativities(portfolio, name):
    place = np.random.default_rng(0).uniform([50, 4], [51, 5.5], (100, 2)).T
    smoothed = territory.smooth(*portfolio(*place, rows=500, rate=0.3), smoother=name)
    zoned = territory.draw_zones(smoothed).areas
    assert (zoned[["relativity", "zone_relativity"]] - 1).abs().mean().max() < 0.02


def test_auto_shows_every_candidate_and_chooses_one(smoothed):
    compared = smoothed.comparison.set_index("smoother")
    assert set(compared.index) == {*SMOOTHERS, "blend"}
    assert compared.index[compared["chosen"]].tolist() == [smoothed.smoother]
    assert compared["gain"][smoothed.smoother] >= compared["gain"]["blend"] > 0
    assert sum(smoothed.parameters["blend"].values()) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("target", ["severity", "pure_premium"])
def test_amount_targets_follow_their_truth_in_any_currency(book, train, graph, target):
    def relativities(rows):
        glm = standardise(rows, Factors(categorical=("cover",)))
        found = territory.area_residuals(rows, glm, areas=book.areas, target=target)
        model = territory.CredibilitySmoother(error="log")
        return territory.smooth(book.areas, found, credibility=model, graph=graph).areas[
            "relativity"
        ]

    found, truth = relativities(train), book.truth
    true = truth["severity_relativity"] * (truth["relativity"] if target == "pure_premium" else 1)
    assert np.corrcoef(found, true)[0, 1] > (0.7 if target == "pure_premium" else 0.35)
    in_cents = relativities(train.assign(claim_amount=100 * train["claim_amount"]))
    np.testing.assert_allclose(in_cents, found, rtol=2e-3)


@pytest.mark.parametrize("name", SMOOTHERS)
def test_every_area_gets_a_rate_and_a_source(portfolio, name):
    areas, residuals = portfolio(
        [50, 50, 50.1, 50.2, 50.15, 55, 16, np.nan],
        [4, 4, 4.1, 4.0, 4.05, 4, -61, np.nan],
        rows=[900, 900, 900, 900, 0, 0, 0, 300],
        rate=[0.3, 0.3, 0.1, 0.1, 0, 0, 0, 0.4],
        region=["a", "a", "b", "b", "b", "a", "c", "b"],
    )
    found = territory.smooth(areas, residuals, smoother=name).areas
    assert found["source"][3:].tolist() == [
        *("own experience", "neighbours", "parent region", "portfolio average", "own experience")
    ]
    rate = found["relativity"]
    assert ((found["lower"] < rate) & (rate < found["upper"])).all()
    assert rate[5] == pytest.approx(rate[:2].mean(), rel=1e-3)
    assert rate[4] < rate[6] < rate[5]
    assert rate[6] == pytest.approx(1, abs=0.1)
    assert rate[7] > rate[3]


@pytest.mark.parametrize("rows", [[30], [30, 0], [20, 1], [10, 10, 10]])
@pytest.mark.parametrize("validation", ["cross_fit", "three_way"])
def test_tiny_portfolios_are_rated(portfolio, rows, validation):
    place = 50 + 0.1 * np.arange(len(rows)), np.full(len(rows), 4.0)
    areas, residuals = portfolio(*place, rows=rows, rate=0.2, validation=validation)
    for contiguous in (None, territory.adjacency(areas)):
        zones = territory.draw_zones(territory.smooth(areas, residuals), contiguous=contiguous)
        assert zones.areas[["relativity", "zone_relativity"]].stack().between(0.5, 2).all()
        assert "have exposure" in zones.unmet[0]


@pytest.mark.parametrize("use", ["standardise", "alongside"])
def test_a_geodemographic_factor_is_recovered(portfolio, use):
    rng = np.random.default_rng(0)
    factor = pd.DataFrame({"crime": rng.normal(size=100)})
    place = rng.uniform([50, 4], [51, 5.5], (100, 2)).T
    areas, residuals = portfolio(*place, rate=0.1 * np.exp(0.3 * factor["crime"].to_numpy()))
    without = territory.smooth(areas, residuals, smoother="credibility")
    found = territory.smooth(
        areas, residuals, smoother="credibility", geodemographics=factor, geodemographics_use=use
    )
    assert found.comparison["gain"][0] > without.comparison["gain"][0] + 20
    slope = np.polyfit(factor["crime"], np.log(found.areas["relativity"]), 1)[0]
    assert slope == pytest.approx(0.3, abs=0.06)


def test_a_complement_from_the_same_claims_does_not_flatter_validation(portfolio):
    place = np.random.default_rng(0).uniform([50, 4], [51, 5.5], (200, 2)).T
    areas, residuals = portfolio(*place, region=np.arange(200) // 2)
    sums = residuals.areas.groupby(areas["region"])[["actual", "expected"]].transform("sum")
    level = (sums["actual"] / sums["expected"]).to_numpy()

    def gain(complement):
        found = territory.smooth(areas, residuals, smoother="adjacency", complement=complement)
        return found.comparison["gain"][0]

    assert gain(Complement(level)) > 0 > gain(Complement(level, areas["region"]))


def test_row_order_changes_nothing(book, train, glm, smoothed):
    shuffled = territory.area_residuals(train.sample(frac=1, random_state=0), glm, areas=book.areas)
    again = territory.smooth(book.areas, shuffled)
    pd.testing.assert_frame_equal(again.areas, smoothed.areas, rtol=1e-4)


def test_degrees_and_metres_give_the_same_rates(tmp_path):
    book = simulate(areas=40, regions=4, years=1, policies=8000)
    glm, rates = standardise(book.policies, Factors()), []
    book.policies.to_csv(tmp_path / "policies.csv")
    policies = {"path": tmp_path / "policies.csv", "year": "year", "exposure": "exposure"}
    policies |= {"area": "area", "claim_count": "claim_count"}
    shapes = gpd.GeoDataFrame(book.areas[["area", "geometry"]])
    for crs in (4326, 3857):
        shapes.to_crs(crs).to_parquet(path := tmp_path / f"{crs}.parquet")
        study = Study.model_validate({"policies": policies, "areas": {"path": path, "id": "area"}})
        areas = read_inputs(study).areas
        residuals = territory.area_residuals(book.policies, glm, areas=areas)
        rates.append(territory.smooth(areas, residuals).areas["relativity"])
    assert rates[0].std() > 0.02
    np.testing.assert_allclose(*rates, rtol=1e-3)


def test_a_city_district_without_policies_is_not_taken_for_countryside(portfolio):
    rng = np.random.default_rng(0)
    city, country = rng.normal([50.5, 4.5], 0.02, (12, 2)), rng.uniform([50, 4], [51, 5], (60, 2))
    rows = np.array([0, *[1500] * 11, *rng.integers(20, 600, 60)])
    areas, residuals = portfolio(*np.vstack([city, country]).T, rows=rows, rate=0.02 * rows**0.35)
    rate = territory.smooth(areas, residuals, smoother="gaussian_process").areas["relativity"]
    assert rate[0] == pytest.approx(rate[1:12].mean(), rel=0.1)


def test_a_time_split_does_not_rate_one_storm():
    rng = np.random.default_rng(0)
    areas = pd.DataFrame({"area": [f"{n:02d}" for n in range(60)], "longitude": 4.0})
    areas["latitude"] = np.linspace(50, 52, 60)
    rows = areas.loc[np.repeat(areas.index, 60), ["area"]].reset_index(drop=True)
    rows = rows.assign(policy=rows.index, year=rows.index % 3, exposure=10.0)
    storm = (rows["year"] == 0) & (rows["area"] < "20")
    rows["claim_count"] = rng.poisson(np.where(storm, 3.0, 1.0))
    glm = standardise(rows, Factors())

    def spread(split):
        residuals = territory.area_residuals(rows, glm, areas=areas, split=split)
        return territory.smooth(areas, residuals, smoother="adjacency").areas["relativity"].std()

    assert spread("time") < 0.5 * spread("random")
