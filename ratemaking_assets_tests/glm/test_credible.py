"""The GLM with credibility, against dense algebra and against books with a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from ratemaking_assets.frequency.adoption import adopt_interactions
from ratemaking_assets.glm import GLM, CredibleGLM, Factors, standardise
from ratemaking_assets.glm.crosstab import Coded, Design
from ratemaking_assets.glm.fine_bands import fine_cuts
from ratemaking_assets.glm.large_claims import largest_claims
from ratemaking_assets.glm.posterior import Equations
from ratemaking_assets.glm.priors import Scattered, Shaped
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.study import Study
from ratemaking_assets.study.model import LossesSettings
from ratemaking_assets.tariff import build_tariff


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def with_claims(rng, rows, rate, size=1000.0):
    count = rng.poisson(rate, len(rows))
    amount = rng.gamma(2 * count, np.asarray(size) / 2)
    keys = {"record": rows.index, "policy": rows.index, "id": rows.index, "year": 2024}
    return rows.assign(
        **keys, exposure=1.0, claim_count=count, costed_claims=count, claim_amount=amount
    )


def relativities(rows, factors, **options):
    (table,) = build_tariff(rows, standardise(rows, factors, **options)).tables
    return table.rows.set_index("level").drop("(other)")


@pytest.mark.parametrize("wide_terms", [0, 1, 2])
def test_the_equations_agree_with_a_dense_ridge_regression(rng, wide_terms):
    priors = [Shaped(1, known=9.0), Shaped(5, [rng.normal(size=(5, 2))]), Shaped(1, known=1.0)]
    priors += [Scattered(size) for size in (40, 30)[:wide_terms]]
    terms = [Coded(rng.integers(prior.size, size=500), prior.size) for prior in priors]
    terms[2] = Coded(terms[2].codes, 1, rng.normal(size=500))
    x = np.hstack([np.eye(term.size)[term.codes] for term in terms])
    x[:, 6] = terms[2].values
    weight, y = rng.uniform(1, 9, 500), rng.normal(size=500)
    prior = linalg.block_diag(
        *(p.covariance() if isinstance(p, Shaped) else np.diag(p.diagonal()) for p in priors)
    )
    covariance = np.linalg.solve(np.eye(len(prior)) + prior @ x.T @ (weight[:, None] * x), prior)

    design = Design(terms, 500)
    equations = Equations(design.gram(weight), priors)
    solved = equations.solve(design.totals(weight * y))
    np.testing.assert_allclose(solved, covariance @ x.T @ (weight * y), atol=1e-7)
    np.testing.assert_allclose(design.predictor(solved), x @ solved, atol=1e-12)
    if wide_terms < 2:
        found = equations.uncertainty()
        np.testing.assert_allclose(
            found.shared @ found.shared.T + np.diag(found.own), covariance, atol=1e-9
        )


def test_with_ample_claims_estimates_and_limits_are_the_classical_ones(rng):
    rows = pd.DataFrame({"kind": rng.choice(list("abc"), 3000), "size": rng.normal(0, 500, 3000)})
    counts = rng.poisson(
        20 * rows["kind"].map({"a": 1, "b": 2, "c": 4}) * np.exp(rows["size"] / 2e3)
    )
    factors = Factors(("kind",), ("size",), linear=("size",))
    credible, classical = (kind(factors).fit(rows, counts) for kind in (CredibleGLM, GLM))
    for column, tolerance in (("estimate", 1e-3), ("std_error", 0.03)):
        own, reference = (model.coefficients()[column] for model in (credible, classical))
        np.testing.assert_allclose(own, reference, rtol=tolerance)
    own, reference = (
        np.diag(m.design(rows[:5]) @ m.covariance_ @ m.design(rows[:5]).T)
        for m in (credible, classical)
    )
    np.testing.assert_allclose(own, reference, rtol=0.06)


def test_thousands_of_levels_get_buhlmanns_credibility(rng):
    model, true = rng.integers(3000, size=60_000), rng.normal(0, 0.3, 3000)
    rows = with_claims(rng, pd.DataFrame({"model": model.astype(str)}), 0.3 * np.exp(true[model]))
    table = relativities(rows, Factors(("model",)))
    fitted, true = np.log(table["frequency"]), true[table.index.astype(int)]
    assert np.polyfit(fitted, true, 1)[0] == pytest.approx(1, abs=0.12)  # neither timid nor bold
    assert np.std(fitted - true) == pytest.approx(0.3 / np.sqrt(1 + 0.09 * 6.3), rel=0.05)
    assert table["severity"].between(0.98, 1.02).all()


def test_many_levels_without_an_effect_get_none(rng):
    rows = with_claims(
        rng, pd.DataFrame({"model": rng.integers(300, size=40_000).astype(str)}), 0.1
    )
    assert relativities(rows, Factors(("model",)))["cost"].between(0.95, 1.05).all()


def test_one_claim_in_a_thin_level_is_shrunk_and_flagged(rng):
    rows = with_claims(rng, pd.DataFrame({"kind": ["a", "b"] * 4000 + ["rare"]}), 0.05)
    rows.loc[8000, ["claim_count", "costed_claims", "claim_amount"]] = 1, 1, 1000.0
    rare = relativities(rows, Factors(("kind",))).loc["rare"]
    assert rare["cost"] < 1.5
    assert "few claims" in rare["flag"]


def test_a_noisy_ladder_is_published_in_order(rng):
    bonus = np.minimum(rng.geometric(0.25, 30_000) - 1, 12).astype(float)
    rows = with_claims(rng, pd.DataFrame({"bonus": bonus}), 0.08 * 1.08**bonus)
    cost = relativities(rows, Factors(numeric=("bonus",)))["cost"]
    assert cost.is_monotonic_increasing
    np.testing.assert_allclose(cost, 1.08 ** np.arange(13), rtol=0.12)


@pytest.mark.parametrize(
    ("effect", "tolerance"),
    [
        (lambda x: np.where(x == 0, 1.6, 1.0), 0.07),
        (lambda x: np.where(x == 6, 1.7, 1.0), 0.1),
        (lambda x: np.where(x > 10, 1.5, 1.0), 0.07),
        (lambda x: np.where(x > 45, 4.0, 1.0), 0.2),
    ],
    ids=["spike at an end", "spike within", "step", "thin tail"],
)
def test_a_sharp_effect_survives(rng, effect, tolerance):
    rows = pd.DataFrame({"age": np.floor(rng.exponential(8, 100_000))})
    counts = rng.poisson(0.15 * effect(rows["age"]))
    glm = CredibleGLM(Factors(numeric=("age",))).fit(rows, counts)
    probes = pd.DataFrame({"age": [0.0, 1, 5, 6, 7, 10, 11, 20]})
    if effect(55) != effect(20):
        probes.loc[len(probes)] = 55.0
    np.testing.assert_allclose(glm.predict(probes), 0.15 * effect(probes["age"]), rtol=tolerance)


def by_year_built(rng, effect):
    """Ten books of 5,000 claims: each one's fitted over true rate, and log standard errors."""
    rows = pd.DataFrame({"built": np.arange(1901.0, 2021)}, index=range(1901, 2021))
    true = 5000 * effect(rows["built"]) / effect(rows["built"]).sum()
    ratios, errors = [], []
    for _ in range(10):
        glm = CredibleGLM(Factors(numeric=("built",))).fit(rows, rng.poisson(true))
        ratios.append(glm.predict(rows) / true)
        errors.append(np.sqrt(np.diag(glm.design(rows) @ glm.covariance_ @ glm.design(rows).T)))
    return pd.DataFrame(np.array(ratios), columns=rows.index), np.array(errors)


def test_a_step_that_a_curve_could_follow_stays_a_step(rng):
    ratios, errors = by_year_built(rng, lambda built: np.where(built <= 1960, 1.42, 1.0))
    assert (ratios[1960] / ratios[1961]).mean() == pytest.approx(1, abs=0.04)
    covered = np.abs(np.log(ratios)) < 1.96 * errors
    assert covered[[1960, 1961]].to_numpy().mean() >= 0.85


def test_a_smooth_rise_of_the_same_size_gets_no_step(rng):
    ratios, _ = by_year_built(rng, lambda built: 1.2 + 0.21 * np.sin((built - 1960) / 30))
    largest_jumps = np.log(ratios).diff(axis=1).abs().max(axis=1)
    assert (largest_jumps < 0.08).all()


def test_cuts_are_round_and_outlast_a_change_of_data(rng):
    values = rng.lognormal(9.6, 0.5, 50_000)
    cuts, fewer = (fine_cuts(x, np.ones(len(x)), claims=5000) for x in (values, values[500:]))
    assert 20 < len(cuts) < 50
    assert all(cut % 500 == 0 for cut in cuts)
    assert len(set(cuts) ^ set(fewer)) <= 2


@pytest.mark.parametrize(("uncosted", "expected"), [("nil", 1.0), ("average", 2.0)])
def test_nil_claims_raise_a_levels_frequency_and_not_its_cost(rng, uncosted, expected):
    rows = with_claims(rng, pd.DataFrame({"cover": ["basic", "basic", "plus"] * 20_000}), 0.1)
    rows["claim_count"] += rng.poisson(0.1 * (rows["cover"] == "plus"))
    plus = relativities(rows, Factors(("cover",)), uncosted_claims=uncosted).loc["plus"]
    assert plus["frequency"] == pytest.approx(2, rel=0.06)
    assert plus["cost"] == pytest.approx(expected, rel=0.06)


def test_the_share_paid_has_the_certainty_of_a_binomial(rng):
    claims, paid = {"a": 2000, "b": 1000, "c": 1000, "rare": 1}, [1900, 850, 690, 0]
    roof = np.repeat(list(claims), list(claims.values()))
    costed = np.concatenate([np.arange(n) < k for n, k in zip(claims.values(), paid, strict=True)])
    rows = with_claims(rng, pd.DataFrame({"roof": roof}), 0.0)
    rows = rows.assign(claim_count=1, costed_claims=costed * 1, claim_amount=costed * 1000.0)
    share = standardise(rows, Factors(("roof",))).paid_share
    *ample, rare = share.predict(pd.DataFrame({"roof": list(claims)}))
    np.testing.assert_allclose(ample, [0.95, 0.85, 0.69], atol=0.01)
    assert rare > 0.7
    error = share.coefficients().set_index("level").loc["c", "std_error"]
    assert error == pytest.approx(np.sqrt(0.31 / 690 + 0.05 / 1900), rel=0.15)


def test_a_large_claim_sets_no_relativity_and_is_named_and_loaded_back(rng):
    colour = rng.choice(["black", "green"], 40_000, p=[0.95, 0.05])
    rows, factors = with_claims(rng, pd.DataFrame({"colour": colour}), 0.1), Factors(("colour",))
    unlucky = rows.query("colour == 'green' and claim_count == 1").index[0]
    rows.loc[unlucky, "claim_amount"] = 2e6
    claims = rows[rows["claim_count"] > 0]
    capped, _ = adjust_losses(rows, claims, LossesSettings(), factors)
    glm = standardise(capped, factors)
    tariff = build_tariff(capped, glm)
    assert tariff.tables[0].rows["cost"].between(0.95, 1.05).all()
    assert tariff.balance["cost"] == pytest.approx(rows["claim_amount"].sum())

    named = largest_claims(capped, claims, glm).iloc[0]
    green = claims[claims["colour"] == "green"]
    averages = [
        t["claim_amount"].sum() / t["claim_count"].sum() for t in (green, green.drop(unlucky))
    ]
    assert (named["id"], named["amount"], named["uncapped_level"]) == (unlucky, 2e6, "green")
    assert named["move_uncapped"] == pytest.approx(averages[0] / averages[1] - 1, rel=0.15)
    assert named["rated_amount"] == pytest.approx(capped.loc[unlucky, "claim_amount"])
    assert named["move"] < 0.02


def test_a_large_claim_at_the_end_of_a_scale_does_not_bend_severity(rng):
    rows = pd.DataFrame({"age": np.append(np.floor(rng.exponential(5, 50_000)), 70)})
    rows = with_claims(rng, rows, 0.2, 1000 * (1 + np.exp(-rows["age"] / 2)))
    rows.loc[50_000, ["claim_count", "costed_claims", "claim_amount"]] = 1, 1, 25_000.0
    factors, claims = Factors(numeric=("age",)), rows[rows["claim_count"] > 0]
    capped, _ = adjust_losses(rows, claims, LossesSettings(), factors)
    oldest = standardise(capped, factors).severity.predict(rows.tail(1))
    assert oldest == pytest.approx(1000, rel=0.15)


def test_a_claim_is_not_blamed_where_severity_is_held_level(rng):
    rows = pd.DataFrame({"age": np.append(np.floor(rng.exponential(5, 20_000)), 70)})
    rows = with_claims(rng, rows, 0.2, 1000 * (1 + np.exp(-rows["age"] / 2)))
    rows.loc[20_000, ["claim_count", "costed_claims", "claim_amount"]] = 1, 1, 1000.0
    factors = Factors(numeric=("age",), bands={"age": (0, 1, 2, 4, 8, 12, 16, 20, 30, 60)})
    large = rows.assign(claim_amount=rows["claim_amount"].mask(rows["age"] == 70, 8000.0))
    before, after = standardise(rows, factors), standardise(large, factors)
    moved = (after.claim_size(rows.tail(1)) / before.claim_size(rows.tail(1))).item() - 1
    named = largest_claims(large, large[large["claim_count"] > 0], after)
    assert 0 < moved < 0.05
    assert named["move"].max() < 0.05


def test_a_claim_moves_its_area_no_more_than_it_moves_the_plain_average(rng):
    rows = with_claims(rng, pd.DataFrame({"area": rng.choice([*"abcd"], 400)}), 0.1, 1000)
    rows.loc[0, ["claim_count", "costed_claims", "claim_amount"]] = 1, 1, 5000.0
    claims, unknown = rows[rows["claim_count"] > 0], pd.Series(9.0, index=[*"abcd"])
    named = largest_claims(rows, claims, standardise(rows, Factors()), area_variance=unknown)
    own = claims[claims["area"] == rows.loc[0, "area"]]
    with_it, without = (t["claim_amount"].sum() / t["claim_count"].sum() for t in (own, own[1:]))
    assert named["move"].max() == pytest.approx(with_it / without - 1)


def test_severity_follows_a_sum_insured_to_the_top_of_its_scale(rng):
    rows = pd.DataFrame({"insured": rng.lognormal(12, 0.6, 20_000).round(-3)})
    true = rows["insured"] / 50
    dearest, charged = true >= true.quantile(0.995), []
    for _ in range(5):  # too few claims up there to prove a step
        book = with_claims(rng, rows, 0.1, true * rng.lognormal(-0.32, 0.8, len(rows)))
        size = standardise(book, Factors(numeric=("insured",))).claim_size(rows)
        charged.append(size[dearest].mean())
    assert np.median(charged) == pytest.approx(true[dearest].mean(), rel=0.2)


def test_the_automatic_cap_spares_a_level_whose_claims_are_all_dear(rng):
    rows = pd.DataFrame({"kind": rng.choice(["car", "lorry"], 60_000, p=[0.97, 0.03])})
    rows = with_claims(rng, rows, 0.1, np.where(rows["kind"] == "lorry", 15_000, 1000))
    factors = Factors(("kind",))
    capped, _ = adjust_losses(rows, rows[rows["claim_count"] > 0], LossesSettings(), factors)
    assert relativities(capped, factors).loc["lorry", "severity"] == pytest.approx(15, rel=0.12)


@pytest.mark.parametrize("luck", [0.0, 0.5])
def test_fleets_count_for_less_only_if_they_have_luck_of_their_own(rng, luck):
    customer = np.append(np.arange(10_000), np.repeat(10_000 + np.arange(40), 200))
    own = np.append(np.ones(10_000), rng.gamma(1 / luck, luck, 40) if luck else np.ones(40))
    rows = with_claims(rng, pd.DataFrame({"customer_key": customer}), 0.2 * own[customer])
    glm = standardise(rows, Factors())
    assert glm.weights.luck == pytest.approx(luck, rel=0.5, abs=0.005)
    assert (glm.weights.customers.index >= 10_000).all()
    assert glm.expected(rows)["expected_claims"].sum() == pytest.approx(rows["claim_count"].sum())


@pytest.mark.parametrize(("strength", "adopted"), [(1.0, []), (2.5, [{"age", "power"}])])
def test_only_a_true_interaction_is_adopted(rng, strength, adopted):
    rows = pd.DataFrame(rng.integers(20, 80, (30_000, 2)).astype(float), columns=["age", "power"])
    rows["fuel"] = rng.choice(["diesel", "petrol"], len(rows))
    risky = (rows["age"] <= 35) & (rows["power"] > 65)
    rows = with_claims(rng, rows, np.where(risky, 0.15 * strength, 0.15))
    glm = CredibleGLM(Factors(("fuel",), ("age", "power"))).fit(rows, rows["claim_count"])
    tried = adopt_interactions(glm, rows)
    assert [{p.first, p.second} for p in tried.itertuples() if p.adopted] == adopted


@pytest.mark.parametrize("kind", [GLM, CredibleGLM])
def test_an_interaction_with_rare_cells_fits(kind):
    rng, shares = np.random.default_rng(0), 0.5 ** np.arange(10)
    rows = pd.DataFrame({"body": rng.choice(list("abcdefghij"), 3000, p=shares / shares.sum())})
    rows["age"] = rng.choice(list("uvwxyz"), 3000)
    exposure = rng.uniform(0.01, 1, 3000).round(2)
    factors = Factors(("body", "age"), interactions=(("body", "age"),))
    glm = kind(factors).fit(rows, rng.poisson(0.15 * exposure), exposure=exposure)
    assert glm.converged_
    assert np.abs(glm.terms_[-1].effects).max() < 0.15


def test_without_credibility_nothing_is_capped_or_left_out_unless_the_study_says_so():
    policies = {"path": "p.csv", "exposure": 1, "claim_count": "n"}
    classical = {"policies": policies, "factors": {"credibility": False}}
    study = Study.model_validate(classical)
    assert (study.losses.cap, study.territory.events) == ("none", "keep")
    assert Study.model_validate(classical | {"losses": {"cap": "auto"}}).losses.cap == "auto"
    assert Study.model_validate({"policies": policies}).losses.cap == "auto"
