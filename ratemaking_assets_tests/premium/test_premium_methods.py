"""Reference values are from Loss Data Analytics, and the on-level factors from chainladder."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ratemaking_assets.premium.base import UnreachableError, solve_base
from ratemaking_assets.premium.dislocation import dislocation
from ratemaking_assets.premium.formula import Bounds, Loads, Pricing
from ratemaking_assets.premium.groups import Grouping, marginal_totals
from ratemaking_assets.premium.indication import Totals, indicate
from ratemaking_assets.premium.loss_ratios import loss_ratios, loss_variance
from ratemaking_assets.premium.on_level import on_level_factors

CHANGES = {date(2011, 1, 1): 0.1, date(2010, 7, 1): 0.05, date(2012, 4, 1): -0.01}
CELLS = pd.DataFrame(
    [
        *[(7, 210.93, 335.99), (108, 4458.05, 6479.87), (179, 10565.98, 14498.71)],
        *[(130, 6206.12, 10399.79), (126, 8239.95, 12599.75), (129, 12063.68, 17414.65)],
        *[(143, 8441.25, 14871.70), (126, 10188.70, 16379.68), (40, 4625.34, 7019.86)],
    ],
    columns=["exposure", "losses", "premium"],
)
TERRITORY = Grouping.of("area", pd.Series([1, 1, 1, 2, 2, 2, 3, 3, 3]))
AMOUNT = Grouping.of("factor", pd.Series([1, 2, 3] * 3))


def experience(losses, premium=1.0, **columns):
    table = pd.DataFrame({"losses": losses, "premium": premium, "exposure": 1.0, **columns})
    return table.assign(on_level_premium=table["premium"], risk=table.get("risk", table.index))


@pytest.mark.parametrize(
    ("months", "factors"),
    [(12, [1.136348, 1.043056, 0.992792, 0.999684, 1]), (6, [1.129333, 1.013023, 0.994975, 1, 1])],
)
def test_on_level_factors_are_chainladders(months, factors):
    found = on_level_factors(range(2010, 2015), CHANGES, term_months=months)
    np.testing.assert_allclose(found, factors, atol=5e-7)


@pytest.mark.parametrize(
    ("months", "last"), [(12, None), (24, None), (0, None), (12, (2012, 6, 30))]
)
def test_on_level_factors_match_a_book_written_evenly(months, last):
    steps = {2010.5: 1.05, 2011.0: 1.1, 2012.25: 0.99}
    found = on_level_factors(
        [2011, 2012], CHANGES, term_months=months, valuation_date=last and date(*last)
    )
    evenly = (np.arange(600) + 0.5) / 600
    for year, factor in found.items():
        earned_at = year + evenly * (0.5 if last and year == 2012 else 1)
        written_at = earned_at[:, None] - (np.arange(601) + 0.5) / 601 * months / 12
        level = np.prod([np.where(written_at >= day, x, 1) for day, x in steps.items()], axis=0)
        assert factor == pytest.approx(1.05 * 1.1 * 0.99 / level.mean(), abs=1e-4)


def test_the_indication_and_the_rate_are_the_textbooks():
    loads = Loads(fixed_expense=6.5, variable_expense=0.25, profit=0.1, claims_expense=0.3)
    totals = Totals(
        exposure=10, premium=800, on_level_premium=1000, recorded_losses=400, losses=500
    )
    indication = indicate(totals, loads)
    lines = indication.exhibit.set_index("item")["value"]
    assert lines[
        ["Loss ratio with claims expense", "Fixed expense ratio"]
    ].tolist() == pytest.approx([0.65, 0.065])
    assert indication.indicated == indication.selected == pytest.approx(0.1)
    assert lines["Indicated change, by pure premium"] == pytest.approx(0.1)
    pricing = Pricing(loads=Loads(fixed_expense=10, variable_expense=0.2, profit=0.05))
    assert pricing.premiums(np.array([25.0]), np.ones(1))[1] == pytest.approx(46.67, abs=0.005)


def test_every_formula_of_the_exhibit_gives_its_line():
    totals = Totals(
        **{"exposure": 70, "premium": 9000, "on_level_premium": 9900, "recorded_losses": 5000},
        **{"losses": 5600, "large_losses": 700, "event_losses": 300, "uncosted_losses": 150},
        loss_variance=400**2,
    )
    loads = Loads(fixed_expense=11, variable_expense=0.17, profit=0.04, claims_expense=0.08)
    lines = indicate(totals, loads, selected=0.0).exhibit.set_index("line")
    worked = lines[lines["formula"] != ""]
    sums = worked["formula"].str.replace("×", "*").str.replace("−", "-")
    sums = sums.str.replace(r"\((\d+)\)", r"value[\1]", regex=True)
    assert len(worked) == 13
    np.testing.assert_allclose([eval(s, {"value": lines["value"]}) for s in sums], worked["value"])
    assert lines["value"].iloc[-1] == 0


@pytest.mark.parametrize(("claims", "credibility"), [(1083, 1.0), (271, 0.5)])
def test_claims_of_one_size_have_the_classical_credibility(claims, credibility):
    rows = experience(np.arange(500_000) < claims).astype(float)
    totals = dict.fromkeys(["exposure", "premium", "on_level_premium"], len(rows))
    totals = Totals(
        **totals, recorded_losses=claims, losses=claims, loss_variance=loss_variance(rows)
    )
    assert indicate(totals, Loads()).credibility == pytest.approx(credibility, abs=1e-3)


def test_territory_by_loss_ratio_and_by_marginal_totals_is_the_textbooks():
    ratios = loss_ratios(experience(**CELLS), [TERRITORY])["loss_ratio"]
    np.testing.assert_allclose(
        ratios / ratios[1] * [0.6, 1, 1.3], [0.653799, 1, 1.204262], atol=5e-7
    )
    territory, _ = marginal_totals(CELLS["losses"], CELLS["exposure"], [TERRITORY, AMOUNT])
    np.testing.assert_allclose(territory / territory[1], [0.631200, 1, 1.236499], atol=5e-7)


def test_limits_for_claims_of_one_size_are_poissons_exact_ones():
    group = np.repeat([0, 1, 2], 50_000)
    losses = 100.0 * (np.arange(150_000) % 50_000 < np.array([0, 3, 40])[group])
    table = loss_ratios(experience(losses), [Grouping.of("area", pd.Series(group))])
    claims = table[["lower", "upper"]] * 50_000 / 100
    np.testing.assert_allclose(claims["lower"], [0, *stats.gamma.ppf(0.025, [3, 40])], rtol=2e-3)
    np.testing.assert_allclose(claims["upper"], stats.gamma.ppf(0.975, [1, 4, 41]), rtol=2e-3)
    assert table["verdict"].tolist() == ["too dear", "too dear", "too cheap"]


@pytest.mark.parametrize("rows_a_risk", [1, 10])
def test_limits_cover_the_true_ratio_under_a_heavy_tail_and_shared_luck(rows_a_risk):
    rng, groups, size = np.random.default_rng(0), 500, 400
    risk = np.arange(groups * size) // rows_a_risk
    claims = rng.poisson(0.1 * rng.gamma(0.5, 2, risk[-1] + 1)[risk])
    owner = np.repeat(np.arange(len(risk)), claims)
    losses = np.bincount(owner, rng.lognormal(-0.72, 1.2, len(owner)), len(risk))
    grouping = Grouping.of("area", pd.Series(np.arange(len(risk)) // size))
    table = loss_ratios(experience(losses, 0.1 / 0.7, risk=risk), [grouping])
    assert 0.94 <= ((table["lower"] < 0.7) & (table["upper"] > 0.7)).mean() < 0.995


@pytest.mark.parametrize("weather", [0, 0.5])
def test_limits_widen_only_where_whole_years_move_together(weather):
    rng, (groups, years, risks) = np.random.default_rng(0), (300, 20, 30)
    season = rng.lognormal(-(weather**2) / 2, weather, groups * years).repeat(risks)
    row = np.arange(len(season))
    rows = experience(season * rng.gamma(2, 0.35, len(row)), year=row // risks % years)
    grouping = [Grouping.of("zone", pd.Series(row // (years * risks)))]
    table, blind = (loss_ratios(t, grouping) for t in (rows, rows.drop(columns="year")))
    assert ((table["lower"] < 0.7) & (table["upper"] > 0.7)).mean() > 0.9
    assert (table["lower"] < blind["lower"]).mean() == pytest.approx(float(weather > 0), abs=0.03)


def test_a_fixed_expense_alone_makes_no_group_too_cheap():
    cost = np.repeat([50.0, 500.0], 1000)
    loads = Loads(fixed_expense=40, variable_expense=0.2, claims_expense=0.1)
    rows = experience(cost * np.tile([0.5, 1.5], 1000), loads.technical_premium(cost, 1.0))
    grouping = [Grouping.of("factor", pd.Series(cost))]
    assert loss_ratios(rows, grouping)["verdict"].tolist() == ["too dear", "too cheap"]
    table = loss_ratios(rows, grouping, loads=loads)
    np.testing.assert_allclose(table["par"], table["loss_ratio"])


def test_the_capped_changes_are_the_textbooks():
    current, years = np.array([138_000.0, 659_000, 203_000]), np.ones(3)
    technical, target = current * np.array([0.9, 1, 1.25]) / [0.8, 1, 1.2], 1.15 * current.sum()
    for cap, changes in ((None, [26.13, 12.12, 16.79]), (0.2, [20, 13.09, 17.80])):
        bounds = Bounds(max_increase=cap)
        base = solve_base(technical, years, current, bounds, target=target)
        new = Pricing(bounds=bounds, scale={"zone": base}).premiums(technical, years, current)[1]
        np.testing.assert_allclose(100 * (new / current - 1), changes, atol=0.005)
        assert cap or base / 1.15 == pytest.approx(0.974936, abs=5e-7)


@pytest.mark.parametrize("seed", range(40))
def test_any_bounds_give_the_target_or_the_range_that_excludes_it(seed):
    rng = np.random.default_rng(seed)
    years = rng.uniform(0.1, 1, 50)
    technical, current = rng.lognormal(5, 0.6, (2, 50)) * years
    rise, fall = rng.choice([None, 0, 0.05, 0.3], 2)
    bounds = Bounds(minimum=rng.choice([0, 120, 400]), max_increase=rise, max_decrease=fall)
    target = current.sum() * (1 + rng.choice([-0.1, -0.05, 0, 0.05, 0.2]))

    def total(base):
        new = [max(base * t, bounds.minimum * y) for t, y in zip(technical, years, strict=True)]
        new = new if rise is None else np.minimum(new, current * (1 + rise))
        return np.sum(new if fall is None else np.maximum(new, current * (1 - fall)))

    if total(0) * (1 - 1e-9) <= target <= total(1e9) * (1 + 1e-9):
        base = solve_base(technical, years, current, bounds, target=target)
        assert total(base) == pytest.approx(target, rel=1e-10)
    else:
        with pytest.raises(UnreachableError) as caught:
            solve_base(technical, years, current, bounds, target=target)
        assert caught.value.least == pytest.approx(total(0))
        assert caught.value.most == pytest.approx(np.inf if rise is None else total(1e9))


def test_where_every_policy_is_held_new_business_gets_the_mildest_base():
    technical, current, years = np.array([100.0, 100]), np.array([50.0, 200]), np.ones(2)
    bounds = Bounds(max_increase=0.1, max_decrease=0.1)
    solved = [solve_base(technical, years, current, bounds, target=t) for t in (275, 235, 225)]
    assert solved == pytest.approx([2.2, 1.175, 0.45])


def test_a_cap_goes_before_the_minimum_and_binds_only_those_who_pay():
    pricing = Pricing(bounds=Bounds(minimum=120, max_increase=0.2, max_decrease=0.1))
    current = np.array([80, 200, np.nan, 0, -5, 55, 100])
    years = np.array([1, 1, 1, 1, 1, 0.5, 0])
    uncapped, new = pricing.premiums(50 * years, years, current)
    assert uncapped.tolist() == [120, 120, 120, 120, 120, 60, 0]
    assert new.tolist() == [96, 180, 120, 120, 120, 60, 0]


def book_of(current, technical, new=None, **columns):
    table = pd.DataFrame({"current_premium": current, "technical_premium": technical})
    table = table.assign(on_level_premium=current, uncapped_premium=technical, policy=table.index)
    table = table.assign(new_premium=technical if new is None else new, **columns)
    return table.assign(id=table["policy"].map("P{}".format))


def test_dislocation_counts_a_policy_once_and_prices_the_caps():
    book = book_of(
        [50.0, 50, 100, 1000, 200],
        [90.0, 90, 130, 1050, 100],
        [60.0, 60, 120, 1050, 170],
        policy=[0, 0, 1, 2, 3],
    )
    found = dislocation(book, [Grouping.of("zone", pd.Series([1, 1, 2, 2, 2]))])
    bands = found.bands[found.bands["policies"] > 0].drop(columns="policies_unbounded")
    assert bands.to_numpy().tolist() == [
        ["−20% to −10%", 1, 200, 170],
        ["+1% to +5%", 1, 1000, 1050],
        ["+10% to +20%", 2, 200, 240],
    ]
    assert found.caps.to_numpy().tolist() == [["max_increase", 2, -70], ["max_decrease", 1, 70]]
    assert found.groups[["policies", "capped"]].to_numpy().tolist() == [[1, 1], [3, 2 / 3]]
    movers = found.movers.groupby("largest")["id"].agg(list)
    assert movers["rise in per cent"] == ["P0", "P1", "P2"]
    assert (movers["rise in money"][0], movers["fall in money"]) == ("P2", ["P3"])
    assert found.parts["net"].sum() == pytest.approx(found.change) == 60 / 1400


@pytest.mark.parametrize("moved", ["territory", "other factors"])
def test_a_change_is_put_down_to_its_cause_though_factor_and_place_go_together(moved):
    current = CELLS["premium"].to_numpy()
    factor = Grouping("factor", AMOUNT.codes, AMOUNT.labels, "amount")
    step = np.array([0.8, 1, 1.3])[(TERRITORY if moved == "territory" else factor).codes]
    new = current * step * 1.1 * current.sum() / (current @ step)
    book = book_of(current, new, on_level_premium=current * 1.04)
    parts = dislocation(book, [factor], territory=TERRITORY).parts.set_index("part")
    assert parts["net"].tolist() == pytest.approx([0.04, 0.06, 0, 0, 0])
    shifted = np.maximum(new - 1.1 * current, 0).sum() / current.sum()
    expected = dict.fromkeys(parts.index[2:], 0) | {moved: shifted}
    assert parts["rises"][2:].to_dict() == pytest.approx(expected, abs=1e-7)


def test_the_lower_limit_of_a_thin_indication_is_no_less_than_having_no_losses():
    totals = Totals(
        exposure=10,
        premium=1000,
        on_level_premium=1000,
        recorded_losses=700,
        losses=700,
        large_losses=0,
        event_losses=0,
        uncosted_losses=0,
        loss_variance=700**2,
    )
    assert indicate(totals, Loads(fixed_expense=10)).lower == pytest.approx(-0.9)
