from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.errors import InputError
from ratemaking_assets.glm import standardise
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.study.model import LossesSettings
from ratemaking_assets.tariff import Constraints, Layout, build_tariff, save_tariff, score

SCORES = ["expected_claims", "expected_cost"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"frequency_share": 0.0},
        {
            "frequency_share": 0.4,
            "constraints": Constraints(rounding=0.05, max_relativity=1.1, zone_overrides={1: 0.9}),
        },
    ],
)
def test_the_tables_multiplied_by_hand_give_the_scores_and_the_total(
    book, build, by_hand, tmp_path, options
):
    save_tariff(build(**options), tmp_path / "tariff")
    for by in ("zone", "area"):
        scored = score(tmp_path / "tariff", book.quotes, by=by)
        expected = by_hand(tmp_path / "tariff", book.quotes.head(150), by=by)
        np.testing.assert_allclose(scored[SCORES].head(150), expected, rtol=1e-9)
        totals = book.policies[["claim_count", "claim_amount"]].sum()
        np.testing.assert_allclose(scored[SCORES].sum(), totals, rtol=1e-9)
        assert set(scored["note"]) == {""}


def test_the_tables_are_the_glm_averaged_over_the_control_and_without_the_year(book, build):
    rows = book.policies.head(2000)
    mix = book.policies.groupby("use")["exposure"].sum() / book.policies["exposure"].sum()
    scored = score(build(areas=None, zones=None), book.quotes.head(2000))
    claims = cost = 0
    for use, share in mix.items():
        as_if = rows.assign(use=use, year=2024)
        expected = share * rows["exposure"] * book.glm.frequency.predict(as_if)
        claims, cost = claims + expected, cost + expected * book.glm.severity.predict(as_if)
    for ratio in (scored["expected_claims"] / claims, scored["expected_cost"] / cost):
        np.testing.assert_allclose(ratio, ratio.iloc[0], rtol=1e-9)


@pytest.mark.parametrize(
    ("linear", "pairs", "tolerance"),
    [
        ((), [("car", "sex")], 1e-9),
        ((), [("car", "sex"), ("sex", "age"), ("age", "born")], 1e-9),
        (("age",), [("car", "sex"), ("sex", "age"), ("age", "born"), ("age", "car")], 1e-9),
        ((), [("car", "sex"), ("sex", "age"), ("use", "sex")], 0.005),
    ],
)
def test_controls_that_interact_strongly_are_averaged_arithmetically(linear, pairs, tolerance):
    rng, size = np.random.default_rng(0), 6000
    rows = pd.DataFrame({name: rng.choice(["a", "b"], size) for name in ("car", "use", "born")})
    rows["sex"] = np.where(rng.random(size) < np.where(rows["born"] == "a", 0.2, 0.6), "m", "f")
    rows["age"], rows["exposure"] = rng.integers(1, 4, size) * 20.0, rng.uniform(0.5, 1, size)
    male, fast = rows["sex"] == "m", rows["car"] == "b"
    mean = np.exp(male * (0.3 + 0.8 * fast + 0.6 * (rows["age"] < 30) + 0.3 * (rows["use"] == "b")))
    rows["claim_count"] = rows["costed_claims"] = rng.poisson(0.5 * rows["exposure"] * mean)
    rows["claim_amount"] = rng.gamma(2 * rows["claim_count"], np.where(male & fast, 800, 500))
    factors = Factors(
        categorical=("car", "use", "born", "sex"),
        numeric=("age",),
        bands={} if linear else {"age": (30, 50)},
        linear=linear,
        controls=("sex", "born"),
        interactions=tuple(pairs),
    )
    glm = standardise(rows, factors, credibility=False)
    scored = score(build_tariff(rows, glm), rows.drop(columns=["sex", "born"]))
    claims = cost = 0
    for (sex, born), exposure in rows.groupby(["sex", "born"])["exposure"].sum().items():
        as_if = rows.assign(sex=sex, born=born)
        expected = exposure * rows["exposure"] * glm.frequency.predict(as_if)
        claims, cost = claims + expected, cost + expected * glm.severity.predict(as_if)
    for ratio in (scored["expected_claims"] / claims, scored["expected_cost"] / cost):
        np.testing.assert_allclose(ratio, ratio.mean(), rtol=tolerance)


def test_no_file_mentions_the_control(folder):
    assert sorted(file.name for file in folder.iterdir()) == [
        *("areas.csv", "base.csv", "factor_bonus.csv", "factor_bonus_in_bands.csv"),
        *("factor_cover.csv", "factor_driver_age.csv", "factor_fuel.csv", "factor_power.csv"),
        *("factor_vehicle_age.csv", "interaction_cover_x_fuel.csv"),
        *("interaction_driver_age_x_power.csv", "regions.csv", "tariff.json", "zones.csv"),
    ]
    assert '"use"' not in (folder / "tariff.json").read_text(encoding="utf-8")


def test_relativities_and_limits_match_statsmodels_on_the_frequency_base_level():
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"kind": rng.choice(["a", "b"], 3000, p=[0.6, 0.4]), "exposure": 1.0})
    rows["size"] = rng.integers(1, 9, len(rows)) * 1000.0
    rows["claim_count"] = rng.poisson(np.where(rows["kind"] == "a", 0.1, 0.5))  # b has most claims
    rows["costed_claims"] = rows["claim_count"]
    rows["claim_amount"] = rows["claim_count"] * rng.gamma(2, 500, len(rows))
    factors = Factors(categorical=("kind",), numeric=("size",), linear=("size",))
    classical = standardise(rows, factors, credibility=False)
    kind, size = (table.rows for table in build_tariff(rows, classical).tables)
    claims = rows[rows["claim_count"] > 0].assign(mean=lambda t: t.claim_amount / t.claim_count)
    gamma = sm.families.Gamma(sm.families.links.Log())
    references = {
        "frequency": smf.glm("claim_count ~ kind + size", rows, family=sm.families.Poisson()),
        "severity": smf.glm(
            "mean ~ kind + size", claims, family=gamma, var_weights=claims["claim_count"]
        ),
    }
    for measure, model in references.items():
        fit, columns = model.fit(tol=1e-12), [measure, f"{measure}_lower", f"{measure}_upper"]
        assert kind.loc[0, columns].tolist() == [1, 1, 1]
        for name, row in (("kind[T.b]", kind.loc[1]), ("size", size.loc[0])):
            expected = [fit.params[name], *fit.conf_int().loc[name]]
            np.testing.assert_allclose(np.log(row[columns].astype(float)), expected, rtol=1e-3)


def test_the_excess_is_loaded_back_on_top_of_development_and_trend(book):
    losses = LossesSettings(
        cap=3000,
        trend={2024: 1.1, 2025: 1.05},
        development={2024: 1, 2025: 1.2},
        count_development={2024: 1, 2025: 1.1},
    )
    policies, _ = adjust_losses(book.portfolio.policies, book.portfolio.claims, losses)
    tariff = build_tariff(policies, standardise(policies, Factors(categorical=("cover",))))
    claims = book.portfolio.claims
    latest = claims["year"] == 2025
    trended = claims["claim_amount"] * np.where(latest, 1.05, 1.1)
    cost, capped = (np.where(latest, 1.2, 1) @ x for x in (trended, trended.clip(upper=3000)))
    expected = [np.where(latest, 1.1, 1).sum(), cost]
    np.testing.assert_allclose(score(tariff, policies)[SCORES].sum(), expected, rtol=1e-9)
    assert tariff.balance["large_loss_load"] == pytest.approx(cost / capped)
    assert cost / capped > 1.02


def test_the_level_can_be_that_of_one_year(book, build):
    latest = book.policies["year"] == 2025
    scored = score(build(balance_years=[2025]), book.quotes[latest])
    totals = book.policies.loc[latest, ["claim_count", "claim_amount"]].sum()
    np.testing.assert_allclose(scored[SCORES].sum(), totals, rtol=1e-9)
    with pytest.raises(InputError, match=r"balance_years: there are no policies in 2019.*2024"):
        build(balance_years=[2019])


@pytest.mark.parametrize(("rule", "load"), [("nil", 1), ("average", 2)])
def test_claims_without_an_amount_cost_nothing_or_the_average(book, build, rule, load):
    policies = book.policies.assign(claim_count=2 * book.policies["claim_count"])
    scored = score(build(policies=policies, uncosted_claims=rule), book.quotes)
    assert scored["expected_cost"].sum() == pytest.approx(load * policies["claim_amount"].sum())


def test_with_no_factors_amounts_or_areas_the_tariff_is_the_mean_frequency(tmp_path):
    rows = pd.DataFrame({"exposure": [1.0, 3.0], "claim_count": [1, 1], "year": 2020})
    save_tariff(build_tariff(rows, standardise(rows, Factors())), tmp_path / "tariff")
    scored = score(tmp_path / "tariff", rows[["exposure"]])
    assert list(scored) == ["exposure", "zone", "expected_claims", "note"]
    assert scored["expected_claims"].tolist() == pytest.approx([0.5, 1.5])
    assert scored["zone"].isna().all()


def test_degenerate_factors_give_tables_that_reproduce_the_glm():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"one": "only", "flat": 7.0, "blank": np.nan, "void": np.nan}, range(600))
    rows = rows.assign(
        exposure=1.0, gap=rng.choice([1.0, 9.0], 600), claim_count=rng.poisson(1, 600)
    )
    rows = rows.assign(kind=rng.choice(["(other)", "(missing)", "free"], 600), twin=rows["gap"])
    rows.loc[rows["kind"] == "free", "claim_count"] = 0
    rows = rows.assign(costed_claims=rows["claim_count"])
    rows["claim_amount"] = rows["claim_count"] * rng.gamma(2, 500, 600)
    factors = Factors(
        categorical=("one", "kind"),
        numeric=("flat", "blank", "void", "gap", "twin"),
        bands={"gap": (3, 6)},
        linear=("flat", "void", "twin"),
        interactions=(("kind", "twin"),),
    )
    glm = standardise(rows, factors)
    tariff = build_tariff(rows, glm)
    ratio = score(tariff, rows)[SCORES] / glm.expected(rows)[SCORES]
    np.testing.assert_allclose(ratio / ratio.iloc[0], 1, rtol=1e-9)
    notes = score(tariff, rows.head(1).assign(gap=5.0, void=1.0))["note"].item()
    assert "gap is in a band without data" in notes
    assert "void had no values" in notes


def test_a_factor_with_a_reserved_name_is_scored_under_the_users_own():
    rows = pd.DataFrame({"exposure": 10.0, "claim_count": [1, 4], "area_factor": ["A", "B"]})
    glm = standardise(rows, Factors(categorical=("area_factor",)), credibility=False)
    tariff = build_tariff(rows, glm, layout=Layout(factors=("area",), area=None))
    scored = score(tariff, pd.DataFrame({"area": ["B", "A"], "exposure": 10}))
    assert scored["expected_claims"].tolist() == pytest.approx([4, 1])


def test_rounding_reaches_every_table_but_not_a_slope(build):
    for table in build(constraints=Constraints(rounding=0.01)).tables:
        values = table.rows[["frequency", "severity"]]
        on_grid = (values == values.round(2)).all(axis=1)
        assert list(on_grid) == list(table.rows["match"] != "per unit")


def test_overrides_for_what_does_not_exist_are_refused(book, build):
    code = book.areas["area"].iloc[0]
    limits = Constraints(overrides={f"{code}X": 1.0}, zone_overrides={7: 1.0})
    with pytest.raises(InputError, match=rf"(?s)Did you mean '{code}'.*no zone 7.*1 to 6"):
        build(constraints=limits)
    spelt = replace(limits, overrides={f" {code} ": 1.5}, zone_overrides={})
    assert build(constraints=spelt).territory.areas["zone_relativity"].iloc[0] == 1.5
