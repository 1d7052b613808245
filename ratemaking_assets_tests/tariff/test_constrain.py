import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from ratemaking_assets.tariff.constrain import constrain
from ratemaking_assets.tariff.constraints import ConflictError, Constraints, breaches
from ratemaking_assets.tariff.limits import Bound, Limits


def country(side=6, seed=0, zone_count=5):
    """A chessboard of areas with rough relativities, some of them without policies."""
    rng = np.random.default_rng(seed)
    size = side * side
    weight = rng.gamma(1.0, size=size) * (rng.random(size) > 0.15)
    indicated = np.exp(np.linspace(-0.4, 0.4, size) + rng.normal(0, 0.12, size))
    indicated /= np.average(indicated, weights=weight)
    areas = pd.DataFrame(
        {
            "area": [f"{number:03}" for number in range(size)],
            "zone": np.arange(size) * zone_count // size + 1,
            "weight": weight,
            "indicated": indicated,
            "current": 100 * np.exp(np.linspace(-0.1, 0.1, size) + rng.normal(0, 0.03, size)),
        }
    )
    totals = areas.assign(cost=weight * indicated).groupby("zone")[["cost", "weight"]].sum()
    zones = (totals["cost"] / totals["weight"]).rename("indicated").reset_index()
    across = [(i, i + 1) for i in range(size) if (i + 1) % side]
    return areas, zones, np.array(across + [(i, i + side) for i in range(size - side)])


def premium_change(areas, relativity):
    weight = areas["weight"]
    new = relativity / (weight * relativity).sum()
    return new / (areas["current"] / (weight * areas["current"]).sum()) - 1


def test_without_constraints_the_indicated_relativities_stand():
    areas, zones, _ = country()
    result = constrain(areas, zones, Constraints())
    np.testing.assert_allclose(result.areas["relativity"], areas["indicated"], rtol=1e-12)
    np.testing.assert_allclose(result.zones["relativity"], zones["indicated"], rtol=1e-12)
    assert set(result.areas["held_by"]) == set(result.areas["zone_held_by"]) == {""}


def test_a_ceiling_is_paid_for_by_the_other_areas_in_proportion():
    areas = pd.DataFrame(
        {"area": list("abc"), "zone": [1, 2, 3], "weight": 1.0, "indicated": [0.6, 0.9, 1.5]}
    )
    result = constrain(areas, areas[["zone", "indicated"]], Constraints(max_relativity=1.2))
    for table in (result.areas, result.zones):
        np.testing.assert_allclose(table["relativity"], [0.72, 1.08, 1.2])
        assert list(table["held_by"]) == ["", "", "max_relativity"]
    assert result.scale == pytest.approx({"area": 1.2, "zone": 1.2})


def test_the_result_is_the_optimum_that_a_general_solver_finds():
    areas, zones, pairs = country(side=4)
    areas["weight"] += 0.1
    w, t = areas["weight"].to_numpy(), areas["indicated"].to_numpy()
    both = np.vstack([pairs, pairs[:, ::-1]])
    reference = minimize(
        lambda r: w @ ((r - t) ** 2 / t),
        np.ones(len(t)),
        method="SLSQP",
        bounds=[(0.88, 1.2)] * len(t),
        constraints=[
            {"type": "eq", "fun": lambda r: w @ r - w.sum()},
            {"type": "ineq", "fun": lambda r: 1.1 * r[both[:, 0]] - r[both[:, 1]]},
        ],
        options={"ftol": 1e-13},
    )
    limits = Constraints(max_step=0.1, min_relativity=0.88, max_relativity=1.2)
    result = constrain(areas, zones, limits, pairs=pairs)
    np.testing.assert_allclose(result.areas["relativity"], reference.x, atol=1e-5)


@pytest.mark.parametrize("rounding", [None, 0.001, 0.01])
@pytest.mark.parametrize("seed", range(4))
def test_all_constraints_hold_together_after_rounding_and_off_balance(seed, rounding):
    areas, zones, pairs = country(seed=seed)
    limits = Constraints(
        max_increase=0.12,
        max_decrease=0.15,
        max_step=0.1,
        min_relativity=0.82,
        max_relativity=1.18,
        rounding=rounding,
        overrides={"017": 1.0},
    )
    result = constrain(areas, zones, limits, pairs=pairs)
    for column in ("relativity", "zone_relativity"):
        r = result.areas[column].to_numpy()
        assert premium_change(areas, r).between(-0.15 - 1e-10, 0.12 + 1e-10).all()
        assert all(max(r[a], r[b]) / min(r[a], r[b]) <= 1.1 + 1e-10 for a, b in pairs)
        assert 0.82 <= r.min() < r.max() <= 1.18
        assert r[17] == 1.0
        assert np.average(r, weights=areas["weight"]) == pytest.approx(1, abs=rounding or 1e-10)
        if rounding:
            assert all(value == round(value, 3 if rounding < 0.01 else 2) for value in r)
        assert breaches(limits, areas, r, pairs) == []


def test_by_zone_only_the_areas_that_must_leave_their_zones_rate_do():
    areas, zones, pairs = country()
    result = constrain(areas, zones, Constraints(max_increase=0.2, max_decrease=0.2), pairs=pairs)
    of_zone = result.zones["relativity"].to_numpy()[areas["zone"] - 1]
    left = result.areas["zone_relativity"] != of_zone
    assert 0 < left.sum() < len(areas) / 2
    assert list(result.areas["zone_held_by"]) == ["max_change" if off else "" for off in left]
    moved = premium_change(areas, result.areas["zone_relativity"])
    np.testing.assert_allclose(moved[left].abs(), 0.2)


def test_an_areas_override_goes_before_its_zones():
    areas, zones, _ = country()
    limits = Constraints(zone_overrides={1: 0.9}, overrides={"000": 0.5})
    result = constrain(areas, zones, limits)
    first = result.areas[areas["zone"] == 1]
    assert list(first["relativity"]) == list(first["zone_relativity"]) == [0.5] + [0.9] * 7
    assert result.zones.loc[0].tolist() == [0.9, "zone_overrides"]


def test_overrides_of_every_zone_stand_though_they_do_not_average_one():
    areas, zones, _ = country(zone_count=2)
    result = constrain(areas, zones, Constraints(zone_overrides={1: 1.0, 2: 1.5}))
    assert list(result.zones["relativity"]) == [1.0, 1.5]


def test_no_change_allowed_gives_back_the_current_tariff():
    areas, zones, _ = country()
    result = constrain(areas, zones, Constraints(max_increase=0, max_decrease=0))
    np.testing.assert_allclose(premium_change(areas, result.areas["relativity"]), 0, atol=1e-10)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"overrides": {"003": 2.0}, "max_relativity": 1.5}, "overrides and max_relativity.*003"),
        (
            {"overrides": {"000": 0.7, "002": 1.0}, "max_step": 0.1},
            "overrides and max_step conflict.*area 002.*area 000",
        ),
        ({"overrides": {"001": 1.234}, "rounding": 0.01}, "overrides and rounding"),
        ({"max_increase": 0.01, "min_relativity": 0.99}, "min_relativity and max_increase"),
        ({"max_increase": 0, "max_decrease": 0, "max_step": 0.01}, "max_change and max_step"),
        ({"zone_overrides": {1: 0.5, 5: 0.75}, "max_step": 0.1}, "zone_overrides and max_step"),
        (
            {"zone_overrides": dict.fromkeys(range(1, 6), 0.7), "max_increase": 0.02},
            "max_increase and zone_overrides conflict with the off-balance",
        ),
    ],
)
def test_conflicts_are_named(limits, words):
    areas, zones, pairs = country()
    with pytest.raises(ConflictError, match=words):
        constrain(areas, zones, Constraints(**limits), pairs=pairs)


def test_limits_on_a_grid_are_those_found_by_trying_every_tariff():
    rng, pairs = np.random.default_rng(1), np.array([[0, 1], [1, 2], [2, 3]])
    every = np.array(list(itertools.product(range(14, 29), repeat=4)))  # in twentieths
    every = every[(10 * every[:, pairs].max(axis=2) <= 11 * every[:, pairs].min(axis=2)).all(1)]
    outcomes = set()
    for _ in range(60):
        low = rng.uniform(0.7, 1.1, 4)
        high = low + rng.uniform(0.03, 0.3, 4)
        allowed = every[((every / 20 >= low) & (every / 20 <= high)).all(axis=1)] / 20
        arguments = (list("abcd"), [Bound("range", low, high)])
        outcomes.add(len(allowed) > 0)
        if len(allowed):
            limits = Limits(*arguments, pairs=pairs, step=0.1, unit=0.05)
            np.testing.assert_allclose([limits.low, limits.high], [allowed.min(0), allowed.max(0)])
        else:
            with pytest.raises(ConflictError):
                Limits(*arguments, pairs=pairs, step=0.1, unit=0.05)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    "limit",
    [
        {"min_relativity": 0.9},
        {"max_relativity": 1.1},
        {"rounding": 0.01},
        {"overrides": {"001": 1.0}},
        {"max_increase": 0.05},
        {"max_decrease": 0.05},
        {"max_step": 0.05},
    ],
)
def test_the_audit_finds_each_breach(limit):
    areas, _, pairs = country()
    (found,) = breaches(Constraints(**limit), areas, areas["indicated"].to_numpy(), pairs)
    assert found.startswith(next(iter(limit)))
