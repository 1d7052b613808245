"""The tariff of several perils: scoring it, storing it, and the caps on its total."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from ratemaking_assets.columns import Factors, of_peril
from ratemaking_assets.errors import InputError
from ratemaking_assets.glm import standardise
from ratemaking_assets.tariff import (
    ConflictError,
    Constraints,
    Layout,
    Rules,
    build_tariff,
    checks,
    load_tariff,
    save_tariff,
    score,
    storage,
)
from ratemaking_assets.tariff.current import Current, read_current
from ratemaking_assets.tariff.impact import impact
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.tariff.total import Mix, combine, relativities_of, rows_of_peril
from ratemaking_assets.tariff.total_constrain import constrain_total
from ratemaking_assets.tariff.total_constraints import total_breaches

AREAS = [f"{number:02}" for number in range(12)]  # in a row
PAIRS = np.column_stack([np.arange(11), np.arange(1, 12)])
MAPS = {"fire": np.geomspace(0.9, 1.1, 12), "theft": np.geomspace(0.4, 2.5, 12)}
COVERS = {
    "fire": {"covered": {}, "premium": [], "exposure": None},
    "theft": {"covered": {"cover": ["full"]}, "premium": [], "exposure": None},
}
FLAT = Current(
    pd.DataFrame({"area": AREAS, "relativity": 1.0, "zone_relativity": 1.0, "zone": "1"})
)


@pytest.fixture(scope="module")
def rows():
    """The total's rows. Theft is held more often where it is dear, and alone rates on lock."""
    rng, size = np.random.default_rng(0), 3000
    at = rng.integers(12, size=size)
    full = rng.random(size) < 0.3 + at / 25
    table = pd.DataFrame(
        {
            "year": 2024,
            "exposure": 1.0,
            "area": pd.Categorical.from_codes(at, AREAS),
            "cover": pd.Categorical(np.where(full, "full", "basic")),
            "roof": pd.Categorical(rng.choice(["tile", "thatch"], size)),
            "lock": pd.Categorical(np.where(full, rng.choice(["good", "poor"], size), None)),
        }
    )
    for name, held in (("fire", 1.0), ("theft", 1.0 * full)):
        count = rng.poisson(0.2 * held * MAPS[name][at])
        parts = {"exposure": held, "claim_count": count, "costed_claims": count}
        parts["claim_amount"] = count * rng.gamma(4, 250, size)
        table = table.assign(**{of_peril(part, name): x for part, x in parts.items()})
    return table


@pytest.fixture(scope="module")
def total_of(rows):
    """Makes the total, with each peril under its own constraints."""
    factors = {"fire": Factors(("roof",)), "theft": Factors(("lock",))}
    books = {name: rows_of_peril(rows, name).reset_index(drop=True) for name in MAPS}
    glms = {name: standardise(books[name], factors[name], credibility=False) for name in MAPS}

    def make(*, shared=False, **own):
        perils = {}
        for name, relativity in MAPS.items():
            zone = np.arange(12) // (3 if shared or name == "theft" else 4) + 1
            areas = pd.DataFrame({"area": AREAS, "zone": zone, "relativity": relativity})
            perils[name] = build_tariff(
                books[name],
                glms[name],
                areas=areas,
                zones=areas.groupby("zone", as_index=False)["relativity"].mean(),
                constraints=own.get(name),
                pairs=PAIRS,
                rules=Rules(unseen_level="error"),
                layout=Layout(factors=factors[name].names),
            )
        return combine(perils, rows, covers=COVERS, shared_zones=shared)

    return make


def quotes(rows):
    return rows[["exposure", "area", "cover", "roof", "lock"]]


def test_a_policy_is_charged_the_perils_that_it_holds(total_of, rows, tmp_path):
    total = total_of()
    save_tariff(total, tmp_path / "tariff")
    scores, full = score(tmp_path / "tariff", quotes(rows)), rows["cover"] == "full"
    alone = score(total.perils["theft"], quotes(rows)[full])
    assert np.array_equal(scores["expected_cost_theft"][full], alone["expected_cost"])
    assert (scores["expected_cost_theft"][~full] == 0).all()
    assert (scores["note"] == "").all()  # a policy without theft needs no lock
    for measure, actual in (("claims", "claim_count"), ("cost", "claim_amount")):
        parts = scores[[f"expected_{measure}_{name}" for name in MAPS]]
        assert np.allclose(parts.sum(axis=1), scores[f"expected_{measure}"])
        assert np.allclose(parts.sum(), [rows[of_peril(actual, name)].sum() for name in MAPS])
    assert [scores[f"zone_{name}"].max() for name in MAPS] == [3, 4]
    assert "zone" not in scores
    assert list(score(total_of(shared=True), quotes(rows)).filter(like="zone")) == ["zone"]


def test_a_cover_is_never_guessed(total_of, rows):
    total, some = total_of(), quotes(rows).head(2)
    with pytest.raises(InputError, match="who holds the cover 'theft'"):
        score(total, some.drop(columns="cover"))
    blank = score(total, some.assign(cover=[None, "basic"]))
    assert blank["note"].tolist() == ["cover is missing: theft is not charged", ""]
    by_premium = {name: {"covered": {}, "premium": [name], "exposure": None} for name in MAPS}
    paid = score(replace(total, covers=by_premium), some.assign(fire=[9.0, 0.0], theft=None))
    assert (paid["expected_cost"] > 0).tolist() == [True, False]
    assert "holds no cover" in paid["note"].iloc[1]


def test_the_folder_holds_every_peril_and_needs_a_release_that_knows_them(
    total_of, tmp_path, monkeypatch
):
    folder = tmp_path / "tariff"
    identity = save_tariff(total_of(), folder)
    assert save_tariff(load_tariff(folder), tmp_path / "again") == identity
    assert json.loads((folder / "tariff.json").read_text())["requires"] == ["perils"]
    with monkeypatch.context() as older:
        older.setattr(storage, "FEATURES", frozenset())
        with pytest.raises(InputError, match="uses perils"):
            load_tariff(folder)
    (folder / "perils/theft/factor_lock.csv").write_text("edited")
    with pytest.raises(InputError, match=r"factor_lock\.csv"):
        load_tariff(folder)


def by_area(costs, rows):
    return pd.Series(costs).groupby(rows["area"].to_numpy()).sum().to_numpy()


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    "own",
    [
        {},
        {name: Constraints(rounding=0.01) for name in MAPS},
        {"theft": Constraints(max_relativity=1.15, overrides={"03": 0.9})},
    ],
    ids=["free", "rounded", "own limits"],
)
def test_the_caps_hold_for_what_policies_are_charged(total_of, rows, own, shared):
    free, caps = total_of(shared=shared, **own), Constraints(max_increase=0.1, max_decrease=0.15)
    caps = replace(caps, max_step=0.08)
    assert list(total_breaches(replace(free, constraints=caps.given()), current=FLAT, pairs=PAIRS))
    total = constrain_total(free, rows, caps, current=FLAT, pairs=PAIRS)
    rated = rate(total, rows)
    for name, peril in total.perils.items():
        assert not checks.imbalances(checks.totals(peril, rows_of_peril(rows, name)))
        assert not checks.broken_constraints(peril, current=None, pairs=PAIRS)
        areas, zones = peril.territory.areas, peril.territory.zones.set_index("zone")
        is_apart = areas["zone_relativity"] != areas["zone"].map(zones["relativity"])
        assert is_apart.equals(areas["zone_held_by"] != "")
    for by in ("zone", "area"):
        costs = rated.expected("cost", by)
        before = sum(
            x.factors["cost"] * x.expected("cost", by).sum() / x.factors["cost"].sum()
            for x in rated.perils.values()
        )
        change = by_area(costs, rows) / by_area(before, rows) - 1
        assert -0.15 - 1e-9 <= change.min() < change.max() <= 0.1 + 1e-9
        for cover in ("basic", "full"):  # the same customers, moved from one area to the next
            moved = [rows[rows["cover"] == cover].assign(area=area) for area in AREAS]
            bills = np.array([rate(total, there).expected("cost", by).sum() for there in moved])
            assert np.abs(np.diff(np.log(bills))).max() <= np.log(1.08) + 1e-4


def test_the_perils_move_as_little_as_a_general_solver_finds(total_of, rows):
    free = total_of()
    total = constrain_total(free, rows, Constraints(max_step=0.08), pairs=PAIRS)
    weights, target = Mix.of(free).weights, relativities_of(free, "relativity")
    mixes = [weights.sum(axis=0)]
    mixes += [[package.get(name, 0) for name in MAPS] for package in free.balance["packages"]]

    def room(values):
        totals = values.reshape(12, 2) @ np.transpose(mixes)
        return np.ravel([1.08 * totals[1:] - totals[:-1], 1.08 * totals[:-1] - totals[1:]])

    best = minimize(
        lambda values: (weights * (values.reshape(12, 2) - target) ** 2 / target).sum(),
        np.ones(24),
        constraints=[
            {"type": "ineq", "fun": room},
            {"type": "eq", "fun": lambda x: (weights * (x.reshape(12, 2) - 1)).sum(axis=0)},
        ],
        options={"ftol": 1e-14},
    )
    assert np.allclose(relativities_of(total, "relativity").ravel(), best.x, atol=1e-4)


def test_caps_that_the_perils_own_limits_rule_out_are_a_conflict(total_of, rows):
    free = total_of(fire=Constraints(overrides={"00": 0.7}))
    with pytest.raises(ConflictError, match=r"max_decrease cannot hold.*own overrides"):
        constrain_total(free, rows, Constraints(max_decrease=0.1), current=FLAT)


def test_either_tariff_may_have_perils(total_of, rows, tmp_path):
    total = total_of()
    save_tariff(total, tmp_path / "total")
    save_tariff(total.perils["fire"], tmp_path / "fire")
    kept, fire = (read_current(tmp_path / name, AREAS) for name in ("total", "fire"))
    still = Constraints(max_increase=0.0, max_decrease=0.0)
    assert constrain_total(total, rows, still, current=kept).perils == total.perils
    assert impact(total, kept, rows).summary["mean_absolute_change"].max() < 1e-12

    costs = total.balance["cost"] / total.perils["fire"].balance["cost"]
    assert impact(total, fire, rows).level_change == pytest.approx(costs - 1)
    plain = rows_of_peril(rows, "fire").filter(regex="^[^:]*$")  # a study without perils
    assert impact(total.perils["fire"], kept, plain).level_change == pytest.approx(1 / costs - 1)
    (warning,) = impact(total.perils["fire"], kept, plain.drop(columns="cover")).warnings
    assert "who holds the covers" in warning


def test_the_caps_are_met_where_nobody_holds_a_cover():
    rng, size = np.random.default_rng(0), 300
    codes = [f"{number:03}" for number in range(size)]
    at, held = np.tile(np.arange(size), 4), rng.integers(3, size=4 * size)
    book = pd.DataFrame({"year": 2024, "area": pd.Categorical.from_codes(at, codes)})
    book, perils = book.assign(exposure=1.0), {}
    for rank, (name, spread) in enumerate({"fire": 0.15, "theft": 0.35, "glass": 0.2}.items()):
        relativity, exposure = rng.lognormal(0, spread, size), 1.0 * (held >= rank)
        count = rng.poisson(0.2 * exposure * relativity[at])
        parts = {"exposure": exposure, "claim_count": count, "costed_claims": count}
        parts["claim_amount"] = 1000.0 * count
        book = book.assign(**{of_peril(part, name): x for part, x in parts.items()})
        own = rows_of_peril(book, name).reset_index(drop=True)
        zone = pd.qcut(relativity, 20, labels=False) + 1
        areas = pd.DataFrame({"area": codes, "zone": zone, "relativity": relativity})
        zones = areas.groupby("zone", as_index=False)["relativity"].mean()
        glm = standardise(own, Factors(()), credibility=False)
        perils[name] = build_tariff(own, glm, areas=areas, zones=zones)
    flat = Current(
        pd.DataFrame({"area": codes}).assign(relativity=1.0, zone_relativity=1.0, zone="1")
    )
    caps = Constraints(max_increase=0.15, max_decrease=0.15)
    total = constrain_total(combine(perils, book), book, caps, current=flat)
    assert not list(total_breaches(total, current=flat, pairs=None))
    for key in ("max_increase", "max_decrease"):  # and they are drawn in no further than need be
        tighter = replace(total, constraints={key: 0.14999})
        assert list(total_breaches(tighter, current=flat, pairs=None))
