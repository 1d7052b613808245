import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import GLM, Factors, one_way, standardise
from ratemaking_assets.glm.design import ALIASED, NO_DATA, SHRUNK


@pytest.fixture(scope="module")
def book():
    return simulate(areas=30, regions=5, years=3, policies=30_000)


def contrast(glm, factor, level, against):
    term = next(term for term in glm.terms_ if term.name == factor)
    a, b = term.labels.index(level), term.labels.index(against)
    return term.effects[a] - term.effects[b], term.errors[a] + term.errors[b]


def fit_counts(factors, rows, **options):
    return GLM(factors, **options).fit(rows, rows["claim_count"], exposure=rows["exposure"])


def test_poisson_matches_r(belgium):
    # glm(nclaims ~ coverage + fuel + sex + use + fleet + ageph + bm + power + agec,
    #     offset = log(expo), family = poisson)
    linear = ("ageph", "bm", "power", "agec")
    factors = Factors(("coverage", "fuel", "sex", "use", "fleet"), linear, linear=linear)
    glm = GLM(factors).fit(belgium, belgium["nclaims"], exposure=belgium["expo"])
    assert glm.converged_
    assert (glm.deviance_, glm.null_deviance_, glm.bic_) == pytest.approx(
        (87296.67938, 89880.23978, 125120.7941), rel=1e-9
    )
    table = glm.coefficients().set_index("factor")[["estimate", "std_error"]]
    close = {"rel": 1e-6, "abs": 1e-8}  # R's figures have eight decimals
    assert table.loc["bm"].tolist() == pytest.approx([0.06382898, 0.00173417], **close)
    assert table.loc["ageph"].tolist() == pytest.approx([-0.00741668, 0.00053931], **close)
    diesel = contrast(glm, "fuel", "diesel", "gasoline")
    assert diesel == pytest.approx((0.17361502, 0.01533266), **close)


def test_gamma_matches_r(belgium):
    # glm(average ~ coverage + fuel + ageph + bm, weights = nclaims, family = Gamma("log"))
    claims = belgium[belgium["nclaims"] > 0]
    factors = Factors(("coverage", "fuel"), ("ageph", "bm"), linear=("ageph", "bm"))
    glm = GLM(factors, family="gamma").fit(claims, claims["average"], weight=claims["nclaims"])
    assert glm.converged_
    assert (glm.deviance_, glm.dispersion_) == pytest.approx((41220.19788, 7.522928), rel=1e-6)
    assert contrast(glm, "coverage", "TPL+", "TPL") == pytest.approx(
        (-0.23007909, 0.04543435), rel=1e-6
    )


@pytest.mark.parametrize("family", ["poisson", "gamma", "gaussian", "negative_binomial"])
def test_matches_statsmodels_with_an_offset(book, family):
    counts = family in ("poisson", "negative_binomial")
    rows = book.policies if counts else book.claims
    y = rows["claim_count"] if counts else rows["claim_amount"]
    offset = np.sin(np.arange(len(rows))) / 5
    weight = None if counts else 1 + np.arange(len(rows)) % 3
    factors = Factors(("cover",), ("power", "bonus"), {"bonus": (3, 7)}, linear=("power",))
    glm = GLM(factors, family=family, theta=2.0).fit(rows, y, weight=weight, offset=offset)
    levels = [rows["cover"], rows["year"], pd.cut(rows["bonus"], [-1, 3, 7, 99])]
    dummies = [pd.get_dummies(column, drop_first=True) for column in levels]
    x = np.column_stack([np.ones(len(rows)), rows["power"], *dummies]).astype(float)
    distribution = {
        "poisson": sm.families.Poisson(),
        "gamma": sm.families.Gamma(sm.families.links.Log()),
        "gaussian": sm.families.Gaussian(),
        "negative_binomial": sm.families.NegativeBinomial(alpha=0.5),
    }[family]
    peer = sm.GLM(y, x, distribution, offset=offset, var_weights=weight).fit(tol=1e-12)
    assert glm.converged_
    assert glm.predict(rows, offset=offset) == pytest.approx(peer.mu, rel=1e-6)
    assert glm.deviance_ == pytest.approx(peer.deviance, rel=1e-9)
    assert glm.terms_[-1].errors[0] == pytest.approx(peer.bse.iloc[1], rel=1e-5)
    spread = np.einsum("ij,jk,ik->i", glm.design(rows[:9]), glm.covariance_, glm.design(rows[:9]))
    assert spread == pytest.approx(np.diag(x[:9] @ peer.cov_params().values @ x[:9].T), rel=1e-5)


def test_theta_is_recovered():
    rng = np.random.default_rng(0)
    y = rng.poisson(rng.gamma(4, 20 / 4, 5000))
    glm = GLM(Factors(), family="negative_binomial").fit(pd.DataFrame(index=range(5000)), y)
    assert glm.theta_ == pytest.approx(4, rel=0.1)


def test_exposure_is_an_offset(book):
    rows = book.policies
    by_offset = GLM(Factors(("fuel",))).fit(rows, rows.claim_count, offset=np.log(rows.exposure))
    assert fit_counts(Factors(("fuel",)), rows).predict(rows) == pytest.approx(
        by_offset.predict(rows)
    )


def test_a_level_without_claims_is_shrunk_flagged_and_positive(book):
    rows = book.policies
    rows = rows.assign(kind=np.where((rows.claim_count == 0) & (rows.index < 60), "rare", "usual"))
    glm = fit_counts(Factors(("kind",)), rows)
    rare = glm.coefficients().set_index("level").loc["rare"]
    assert rare["flag"] == SHRUNK
    assert 0.2 < rare["relativity"] < 1
    assert glm.converged_
    assert glm.predict(rows, exposure=rows.exposure).sum() == pytest.approx(rows.claim_count.sum())


def test_a_claim_free_combination_cannot_drive_rates_to_infinity():
    rows = pd.DataFrame({"a": list("xyxy"), "b": list("uvvu")})
    glm = GLM(Factors(("a", "b"))).fit(rows[:3], [5, 3, 0], exposure=[50, 30, 10])
    assert SHRUNK in glm.coefficients()["flag"].tolist()
    assert ((glm.predict(rows) > 0.02) & (glm.predict(rows) < 0.5)).all()


def test_aliased_constant_and_empty_levels_are_flagged(book):
    rows = book.policies.assign(copy=book.policies["fuel"], flat=3.0)
    numeric = ("flat", "power")
    glm = fit_counts(Factors(("fuel", "copy"), numeric, {"power": (1, 80)}, ("flat",)), rows)
    flags = glm.coefficients().groupby("factor")["flag"].agg(list)
    assert flags["copy"].count(ALIASED) == 2
    assert flags["flat"] == [ALIASED]
    assert flags["power"][0] == NO_DATA
    plain = fit_counts(Factors(("fuel",), ("power",), {"power": (80,)}), rows)
    assert glm.predict(rows) == pytest.approx(plain.predict(rows))


def test_unseen_levels_take_the_average_and_later_years_the_latest():
    rows = pd.DataFrame({"fuel": list("abab"), "year": [2020, 2020, 2021, 2021]})
    glm = GLM(Factors(("fuel",))).fit(rows, [10, 90, 20, 180], exposure=[100, 300, 100, 300])
    new = pd.DataFrame({"fuel": ["a", "c", None], "year": 2024})
    assert glm.predict(new) == pytest.approx([0.2, 0.5, 0.5])
    assert glm.unseen(new) == {"fuel": 2}


@pytest.mark.parametrize("linear", [(), ("x",)])
def test_missing_values_are_a_level(linear):
    rows = pd.DataFrame({"x": [1.0, 2.0, np.nan]})
    glm = GLM(Factors((), ("x",), linear=linear)).fit(rows, [10, 20, 70], exposure=100)
    assert glm.predict(rows) == pytest.approx([0.1, 0.2, 0.7])


def test_an_interaction_is_found_and_noise_is_shrunk():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({name: rng.choice(list("wxyz"), 40_000) for name in "abc"})
    truth = np.where((rows.a == "x") & (rows.b == "y"), 0.6, 0.2)
    factors = Factors(tuple("abc"), interactions=(("a", "b"), ("a", "c")))
    glm = GLM(factors).fit(rows, rng.poisson(truth))
    assert glm.predict(rows) == pytest.approx(truth, rel=0.15)
    assert np.abs(glm.terms_[-1].effects).max() < 0.03


def test_standardise_balances_by_level_and_in_cost(book):
    models = standardise(book.policies, book.factors, credibility=False)
    table = one_way(models.frequency, book.policies)
    assert table["expected"].to_numpy() == pytest.approx(table["actual"].to_numpy())
    cost = models.expected(book.policies)["expected_cost"].sum()
    assert cost == pytest.approx(book.claims["claim_amount"].sum(), rel=0.01)


def test_no_claims_is_a_clear_error():
    with pytest.raises(InputError, match="no claims"):
        GLM(Factors()).fit(pd.DataFrame(index=range(3)), [0, 0, 0])
