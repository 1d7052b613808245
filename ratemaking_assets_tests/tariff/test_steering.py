"""The controls on factors, in what `score` returns."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.core.steering import Steering
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.tariff import Constraints, build_tariff, score
from ratemaking_assets.tariff.beside import side_by_side, towards_current
from ratemaking_assets.tariff.current import Current

FACTORS = Factors(
    categorical=("cover", "fuel"), numeric=("bonus",), bands={"bonus": (0, 1, 2, 3, 4, 5, 6)}
)
BOTH_FITS = pytest.mark.parametrize("credibility", [True, False])
QUOTE = {"cover": "basic", "fuel": "petrol", "bonus": 3.0, "exposure": 1.0}


def simulated(rows, seed=0):
    """Frequency rises with the bonus throughout, but severity falls by more in mid-scale."""
    rng = np.random.default_rng(seed)
    cover, bonus = rng.choice(3, rows, p=[0.5, 0.3, 0.2]), rng.integers(0, 8, rows)
    diesel = rng.random(rows) < 0.2 + 0.25 * cover
    crossed = -0.5 * (bonus > 5) * (cover == 2)
    claims = rng.poisson(np.exp(-1 + 0.08 * bonus + 0.2 * cover + 0.4 * diesel + crossed))
    size = 1000 * np.exp(-0.5 * (bonus > 3) + 0.3 * cover + 0.15 * diesel)
    paid = rng.binomial(claims, np.where(bonus > 1, 0.8, 0.95))
    return pd.DataFrame(
        {
            "cover": pd.Categorical.from_codes(cover, ["basic", "partial", "full"]),
            "fuel": pd.Categorical.from_codes(diesel.astype(int), ["petrol", "diesel"]),
            "bonus": bonus.astype(float),
            "exposure": 1.0,
            "claim_count": claims,
            "costed_claims": paid,
            "claim_amount": rng.gamma(2.0 * paid, size / 2),
        }
    )


@pytest.fixture(scope="module")
def policies():
    return simulated(20_000)


def made(policies, factors=FACTORS, *, credibility=True, rounding=None, **controls):
    if controls:
        factors = replace(factors, steering=Steering(**controls))
    glm = standardise(policies, factors, credibility=credibility)
    assert glm.frequency.converged_
    return build_tariff(policies, glm, constraints=Constraints(rounding=rounding))


def quoted(tariff, factor, values, measure="expected_cost", **others):
    quotes = pd.DataFrame([QUOTE | others | {factor: value} for value in values])
    return score(tariff, quotes)[measure].to_numpy()


def rows_of(tariff, name):
    return next(table.rows for table in tariff.tables if table.name == name).set_index("level")


@BOTH_FITS
@pytest.mark.parametrize("rounding", [None, 0.05])
@pytest.mark.parametrize("linear", [(), ("bonus",)])
def test_cost_is_in_order_at_every_level_of_a_pair(policies, credibility, rounding, linear):
    factors = replace(FACTORS, interactions=(("cover", "bonus"),), linear=linear)
    options = {"credibility": credibility, "rounding": rounding}
    free = made(policies, factors, **options)
    held = made(policies, factors, **options, monotone={"bonus": "increasing"})
    for cover in ("basic", "partial", "full", "unheard of"):
        rises = np.diff(np.log(quoted(held, "bonus", np.arange(-1, 9, 0.5), cover=cover)))
        assert rises.min() > -1e-12
    assert np.diff(quoted(free, "bonus", range(8), cover="full")).min() < -10
    assert score(held, policies)["expected_cost"].sum() == pytest.approx(
        policies["claim_amount"].sum()
    )
    if rounding and not linear:
        parts = rows_of(held, "bonus")[["frequency", "severity"]].to_numpy() / rounding
        assert parts == pytest.approx(parts.round())


@BOTH_FITS
def test_where_severity_breaks_the_order_the_expected_claims_stay(policies, credibility):
    free = made(policies, credibility=credibility)
    held = made(policies, credibility=credibility, monotone={"bonus": "increasing"})
    claims = [quoted(tariff, "bonus", range(6), "expected_claims") for tariff in (free, held)]
    assert claims[1] == pytest.approx(claims[0], rel=0.03)
    rows = rows_of(held, "bonus")
    assert rows.loc[["(2, 3]", "(3, 4]"], "held_by"].tolist() == ["monotone"] * 2
    assert rows.loc[["(2, 3]", "(3, 4]"], "severity_lower"].isna().all()


@BOTH_FITS
def test_an_order_that_already_holds_and_a_base_move_no_price(policies, credibility):
    free = made(policies, credibility=credibility)
    held = made(
        policies,
        credibility=credibility,
        monotone={"cover": ("basic", "partial", "full")},
        base={"cover": "full", "bonus": 6.5},
    )
    costs = [score(tariff, policies)["expected_cost"].to_numpy() for tariff in (free, held)]
    assert costs[1] == pytest.approx(costs[0], rel=1e-6)
    assert (
        rows_of(held, "cover").loc["full", "cost"] == rows_of(held, "bonus").loc["> 6", "cost"] == 1
    )


@BOTH_FITS
@pytest.mark.parametrize("rounding", [None, 0.01])
def test_a_fixed_cost_is_charged_and_the_other_factors_adjust(policies, credibility, rounding):
    fixed = {"fuel": {"petrol": 0.9, "diesel": 1.1, "electric": 0.7}}
    held = made(policies, credibility=credibility, rounding=rounding, fixed=fixed)
    cost = quoted(held, "fuel", ["petrol", "diesel", "electric"])
    assert cost / cost[0] == pytest.approx([1, 1.1 / 0.9, 0.7 / 0.9], rel=1e-12)
    assert rows_of(held, "fuel").loc[["petrol", "diesel"], "cost"].tolist() == [0.9, 1.1]
    # Diesels choose wider cover, which takes up what their own rate may not charge.
    by_cover = score(held, policies)["expected_claims"].groupby(policies["cover"]).sum()
    actual = policies.groupby("cover")["claim_count"].sum()
    assert by_cover.to_numpy() == pytest.approx(actual.to_numpy(), rel=0.015)
    free = made(policies, credibility=credibility)
    assert (
        rows_of(held, "cover").loc["full", "cost"]
        > 1.1 * rows_of(free, "cover").loc["full", "cost"]
    )


@BOTH_FITS
def test_some_bands_are_fixed_within_an_order_even_beyond_the_data(policies, credibility):
    factors = replace(FACTORS, bands={"bonus": (0, 1, 2, 2.5, 3, 4, 5, 6, 10)})
    controls = {"fixed": {"bonus": {0: 1.0, 5: 1.05, 11: 2.0}}, "monotone": {"bonus": "increasing"}}
    held = made(policies, factors, credibility=credibility, rounding=0.01, **controls)
    cost = quoted(held, "bonus", [0, 1, 2, 2.2, 3, 4, 5, 6, 7, 12])
    assert cost[[6, 9]] / cost[0] == pytest.approx([1.05, 2.0], rel=1e-12)
    assert np.diff(cost).min() >= 0


@BOTH_FITS
def test_a_group_is_rated_as_if_the_data_had_one_level(policies, credibility):
    groups = {"cover": {"wide": ("partial", "full")}}
    held = made(policies, credibility=credibility, groups=groups)
    recoded = policies.assign(cover=np.where(policies["cover"] == "basic", "basic", "wide"))
    merged = made(recoded, credibility=credibility)
    expected = quoted(merged, "cover", ["basic", "wide", "wide"])
    assert quoted(held, "cover", ["basic", "partial", "full"]) == pytest.approx(expected, rel=1e-9)
    assert rows_of(held, "cover")["held_by"].tolist() == ["", "groups", "groups", ""]


@BOTH_FITS
def test_a_factor_is_left_out_of_one_model_and_its_controls_act_through_the_other(
    policies, credibility
):
    factors = replace(FACTORS, interactions=(("cover", "bonus"),))
    controls = {"frequency_only": ("bonus",), "severity_only": ("fuel",)}
    held = made(
        policies, factors, credibility=credibility, fixed={"fuel": {"diesel": 1.25}}, **controls
    )
    claims, cost = (
        quoted(held, "bonus", range(8), f"expected_{m}", cover="full") for m in ("claims", "cost")
    )
    assert cost / claims == pytest.approx(cost[0] / claims[0], rel=1e-12)
    assert claims[5] > 1.2 * claims[0]
    assert rows_of(held, "fuel").loc["diesel", ["frequency", "severity"]].tolist() == [1, 1.25]


def test_thin_data_leaves_the_current_factors_alone_and_ample_data_moves_them(policies):
    factors = replace(FACTORS, interactions=(("cover", "bonus"),))
    current, thin = made(policies, factors), simulated(400, seed=1)
    thin = thin[(thin["bonus"] < 7) & (thin["cover"] != "partial")]
    followed, unused = towards_current(replace(factors, bands={}), current, thin)
    assert not unused
    renewed, afresh = made(thin, followed), made(thin, factors)
    known = policies[policies["cover"] != "partial"].query("bonus < 7")

    def change(tariff):
        return np.log(
            score(tariff, known)["expected_cost"] / score(current, known)["expected_cost"]
        )

    assert change(renewed).std() < 0.02
    assert change(afresh).std() > 0.1
    for name, level in (("cover", "partial"), ("bonus", "> 6")):  # which the thin data lacks
        assert rows_of(renewed, name).loc[level, "held_by"] == "current"

    wrong = made(policies, fixed={"fuel": {"diesel": 0.5}})
    mended = made(policies, towards_current(FACTORS, wrong, policies)[0])
    assert rows_of(mended, "fuel").loc["diesel", "cost"] == pytest.approx(np.exp(0.55), rel=0.06)


def test_current_indicated_and_selected_stand_side_by_side_on_one_base(policies):
    current = made(policies, replace(FACTORS, bands={"bonus": (3,)}), base={"fuel": "diesel"})
    held = made(policies, fixed={"fuel": {"diesel": 1.1}}, base={"bonus": 0})
    today = Current(pd.DataFrame(), current)
    shown = side_by_side(held, policies, current=today, free=standardise(policies, FACTORS))
    diesel = rows_of(shown, "fuel").loc["diesel"]
    free, old = (
        quoted(tariff, "fuel", ["petrol", "diesel"]) for tariff in (made(policies), current)
    )
    assert diesel[["current", "indicated", "selected"]].tolist() == pytest.approx(
        [old[1] / old[0], free[1] / free[0], 1.1]
    )
    assert diesel["indicated_lower"] < np.exp(0.55) < diesel["indicated_upper"]
    assert diesel["held_by"] == "fixed"
    assert np.isnan(diesel["frequency_lower"])
    low, high = quoted(current, "bonus", [0, 7])
    assert rows_of(shown, "bonus")["current"][:8].tolist() == pytest.approx(
        [1] * 4 + [high / low] * 4
    )
