"""The controls from the study file to the published folder."""

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.inputs.vocabulary import Vocabulary
from ratemaking_assets.pipeline.step import Facts
from ratemaking_assets.stages.tariff.chapter_steering import chapter
from ratemaking_assets.stages.territory.chapter_maps import departures
from ratemaking_assets.study import Study
from ratemaking_assets.tariff import load_tariff, save_tariff, score
from ratemaking_assets.tariff.stories import stories
from ratemaking_assets_tests.stepping import run_steps

FACTORS = {"categorical": ["cover", "fuel"], "numeric": ["bonus", "power"]}
TERRITORY = {"smoother": "gaussian_process", "zones": 4}
CHAIN = (
    *("current_rates", "standardising_glm", "area_neighbours", "joint_glm", "glm_residuals"),
    *("smoothed_residuals", "zones", "territory_glm", "indicated_glm", "rate_tables"),
)


@pytest.fixture(scope="module")
def country():
    return simulate(areas=40, regions=4, years=1, policies=24_000, territory_strength=3, seed=1)


@pytest.fixture
def fitted(make_run, country):
    def fit(policies, *more, test=None, factors=None, territory=None, **options):
        sections = {
            "factors": FACTORS | (factors or {}),
            "territory": TERRITORY | (territory or {}),
        }
        values = {"rating_policies": policies, "geography": country.areas, "test_policies": test}
        results = run_steps(make_run(**sections, **options), values, *CHAIN, *more)
        return {name: result.value for name, result in results.items()}

    return fit


def costs(tariff, policies):
    return score(tariff, policies)["expected_cost"].to_numpy() / policies["exposure"].to_numpy()


def rows_of(tariff, name):
    return next(table.rows for table in tariff.tables if table.name == name).set_index("level")


def test_territory_adjusts_to_a_control_and_the_indication_is_that_of_a_free_study(
    fitted, country, tmp_path
):
    # Diesels are sold where risk is high, and the study forbids charging for them.
    policies, truth = country.policies, country.truth.set_index("area")["relativity"]
    is_dear = (truth > truth.median()).reindex(policies["area"]).to_numpy()
    rng = np.random.default_rng(0)
    is_diesel = rng.random(len(policies)) < np.where(is_dear, 0.8, 0.2)
    kept = rng.binomial(1, np.where(is_diesel, 1.0, 0.55))
    claims = {c: policies[c] * kept for c in ("claim_count", "costed_claims", "claim_amount")}
    policies = policies.assign(
        fuel=pd.Categorical(np.where(is_diesel, "diesel", "petrol")), **claims
    )
    free = fitted(policies)["rate_tables"].tariff
    controls = {"fixed": {"fuel": {"petrol": 1, "diesel": 1}}, "monotone": {"power": "decreasing"}}
    save_tariff(fitted(policies, factors=controls)["rate_tables"].tariff, tmp_path / "tariff")
    held = load_tariff(tmp_path / "tariff")

    quotes = policies.iloc[[0] * 8].assign(power=np.linspace(20, 200, 8))
    assert np.diff(costs(held, quotes)).max() <= 0
    assert costs(held, quotes.assign(fuel="diesel")) == pytest.approx(
        costs(held, quotes.assign(fuel="petrol"))
    )
    zones = [tariff.territory.zones["relativity"] for tariff in (free, held)]
    assert zones[1].max() / zones[1].min() > 1.15 * zones[0].max() / zones[0].min()
    indicated, own = rows_of(held, "fuel")["indicated"], rows_of(free, "fuel")["cost"]
    assert indicated["diesel"] / indicated["petrol"] == pytest.approx(
        own["diesel"] / own["petrol"], rel=0.05
    )
    assert held.steering["monotone"] == {"power": "decreasing"}


def test_a_harmful_control_is_told_from_a_harmless_one_on_the_test_rows(fitted, country):
    training, test = country.policies[::2], country.policies[1::2]
    controls = {"fixed": {"fuel": {"diesel": 5}}, "monotone": {"bonus": "decreasing"}}
    no_map = {"partition": "holdout", "facts": Facts(policies=True, amounts=True)}
    found = fitted(training, "steering_cost", test=test, factors=controls, **no_map)
    table = found["steering_cost"].set_index("control")
    assert table["factor"].tolist() == ["bonus", "fuel", ""]
    assert table.loc["fixed", "lower"] > 0
    assert table.loc["monotone", "cost"] == pytest.approx(0, abs=1e-3)
    assert table.loc["all", "cost"] == pytest.approx(table.loc["fixed", "cost"], rel=1e-3)
    final = fitted(training, factors=controls, facts=no_map["facts"])["rate_tables"].tariff
    section = chapter(final, {"holdout": found["steering_cost"]})
    assert "beyond chance" in section.findings[0]
    assert "Set by hand for fuel: diesel at 5." in section.blocks[0].items


def test_thin_data_leaves_a_kept_tariff_alone_and_ample_data_mends_it(fitted, country, tmp_path):
    current = fitted(country.policies)["rate_tables"].tariff
    save_tariff(current, tmp_path / "current")
    follow = {"factors": {"complement": "current"}, "territory": {"complement": "current"}}
    in_force = {"tariff": {"current": tmp_path / "current"}}
    thin = country.policies[::20]

    def change(tariff):
        return np.log(costs(tariff, country.policies) / costs(current, country.policies)).std()

    found = fitted(thin, **follow, **in_force)
    renewed = found["rate_tables"].tariff
    assert "so 0% of the departure" in list(departures(found["smoothed_residuals"]))[-1].text
    assert change(renewed) < 0.01
    assert change(fitted(thin)["rate_tables"].tariff) > 0.15
    zones = renewed.territory.zones
    assert zones["current"].to_numpy() == pytest.approx(zones["relativity"].to_numpy())

    backwards = current.territory.areas.assign(relativity=lambda areas: 1 / areas["relativity"])
    backwards[["area", "relativity"]].to_csv(tmp_path / "areas.csv", index=False)
    wrong = {"tariff": {"current": tmp_path / "areas.csv"}}
    mended = fitted(country.policies, territory=follow["territory"], **wrong)["rate_tables"].tariff
    areas = [tariff.territory.areas["relativity"] for tariff in (current, mended)]
    assert np.corrcoef(*areas)[0, 1] > 0.7
    with pytest.raises(InputError, match="complement: needs tables of factors"):
        fitted(thin, **follow, **wrong)


def test_following_a_wrong_map_is_costed_and_told(fitted, country, tmp_path):
    truth = country.truth[["area", "relativity"]]
    truth.assign(relativity=1 / truth["relativity"]).to_csv(tmp_path / "areas.csv", index=False)
    settings = {
        "territory": {"complement": "current"},
        "tariff": {"current": tmp_path / "areas.csv"},
    }
    training, test = country.policies[::6], country.policies[1::2]
    found = fitted(training, "steering_cost", test=test, partition="holdout", **settings)
    (row,) = found["steering_cost"].itertuples()
    free = fitted(training, "tariff_accuracy", test=test, partition="holdout")["tariff_accuracy"]
    assert row.control == "territory.complement"
    assert row.deviance_without == pytest.approx(free.models["deviance"].iloc[0])

    final = fitted(training, **settings)
    tariff, smoothed = final["rate_tables"].tariff, final["smoothed_residuals"]
    said = chapter(tariff, {"holdout": found["steering_cost"]}).blocks[0].items
    assert said == ["The map keeps its current rates, except where claims credibly differ."]
    experience = smoothed.areas.join(smoothed.influence.table(smoothed.areas["area"]))
    told = stories(tariff, experience.assign(map="frequency")).values()
    smoothing = " ".join(text for story in told for text in story if text.startswith("Smoothing"))
    assert "its current rate" in smoothing
    assert "the average" not in smoothing


@pytest.mark.parametrize("of", ["frequency", "severity"])
def test_a_plan_that_is_right_on_cost_stands_whichever_part_it_is_of(fitted, tmp_path, of):
    rng, rows = np.random.default_rng(0), 4000
    is_diesel = rng.random(rows) < 0.5
    effect = {"frequency": 1.0, "severity": 1.0, of: np.where(is_diesel, 1.4, 1.0)}
    claims = rng.poisson(0.2 * effect["frequency"], rows)
    policies = pd.DataFrame(
        {
            "fuel": pd.Categorical(np.where(is_diesel, "diesel", "petrol")),
            "year": 2025,
            "exposure": 1.0,
            "claim_count": claims,
            "costed_claims": claims,
            "claim_amount": rng.gamma(0.2 * claims, 5000 * effect["severity"]),
        }
    )
    (tmp_path / "plan.csv").write_text("factor,level,relativity\nfuel,diesel,1.4\nfuel,petrol,1\n")
    factors = {"categorical": ["fuel"], "numeric": [], "complement": "current"}
    study = {"tariff": {"current": tmp_path / "plan.csv"}, "facts": Facts(True, True)}
    table = rows_of(fitted(policies, factors=factors, **study)["rate_tables"].tariff, "fuel")
    diesel = table.loc["diesel", ["cost", of]] / table.loc["petrol", ["cost", of]]
    assert diesel["cost"] == pytest.approx(1.4)
    assert diesel[of] > 1.25


def test_a_map_that_is_right_on_cost_stands_though_it_is_all_severity(fitted, country, tmp_path):
    rng, policies = np.random.default_rng(0), country.policies[::6].assign(exposure=1.0)
    plan = country.truth[["area"]].assign(
        relativity=np.where(country.areas["latitude"].rank() > 20, 1.4, 1)
    )
    plan.to_csv(tmp_path / "areas.csv", index=False)
    size = plan.set_index("area")["relativity"].reindex(policies["area"]).to_numpy()
    claims = rng.poisson(0.25, len(policies))
    amounts = rng.gamma(0.2 * claims, 5000 * size)
    policies = policies.assign(claim_count=claims, costed_claims=claims, claim_amount=amounts)
    study = {"territory": {"complement": "current"}, "tariff": {"current": tmp_path / "areas.csv"}}
    areas = fitted(policies, **study)["rate_tables"].tariff.territory.areas
    assert areas["zone_relativity"].to_numpy() == pytest.approx(areas["zone_current"], rel=0.03)


@pytest.mark.parametrize("trust", [{}, {"credibility": False, "inertia": 30}])
def test_thin_data_leaves_a_plan_of_plain_tables_alone(fitted, country, tmp_path, trust):
    plan = "factor,level,relativity\nfuel,Diesel,1.15\nfuel,petrol,1\nfuel,electric,0.8\n"
    (tmp_path / "plan.csv").write_text(f"{plan}power,< 60,0.9\npower,60-99,1\npower,100+,1.3\n")
    factors = {"categorical": ["fuel"], "numeric": ["power"], "complement": "current", **trust}
    study = {"tariff": {"current": tmp_path / "plan.csv"}, "facts": Facts(True, True)}
    tariff = fitted(country.policies[::30], factors=factors, **study)["rate_tables"].tariff
    fuels, powers = ["petrol", "diesel", "electric", "petrol", "petrol"], [60, 99, 60, 59, 100]
    charged = costs(tariff, pd.DataFrame({"fuel": fuels, "power": powers, "exposure": 1.0}))
    assert charged / charged[0] == pytest.approx([1, 1.15, 0.8, 0.9, 1.3], rel=1e-6)
    assert rows_of(tariff, "fuel").loc["diesel", "held_by"] == "current"


@pytest.mark.parametrize("credibility", [True, False])
def test_the_controls_hold_for_losses_without_counts(fitted, country, credibility):
    losses = country.policies.drop(columns=["claim_count", "costed_claims"])
    controls = {
        "credibility": credibility,
        "bands": {"bonus": [0, 4, 8], "power": [50, 80]},
        "fixed": {"power": {"<= 50": 0.8, "(50, 80]": 1, "200": 1.5}},
        "monotone": {"bonus": "increasing"},
        "groups": WIDE,
        "base": {"cover": "wide", "bonus": 20},
    }
    tariff = fitted(losses, factors=controls, facts=Facts(policies=True))["rate_tables"].tariff
    assert rows_of(tariff, "power")["cost"][:3].tolist() == [0.8, 1, 1.5]
    bonus, cover = rows_of(tariff, "bonus")[:4], rows_of(tariff, "cover")["cost"]
    assert cover["partial"] == cover["full"] == bonus["cost"].iloc[-1] == 1
    assert cover["basic"] != 1
    assert np.diff(bonus["cost"]).min() >= 0
    assert bonus["indicated"].iloc[-1] < 0.8 * bonus["indicated"].iloc[0]


def study(tariff=None, **factors):
    policies = {"path": "p.csv", "exposure": "years", "year": 2025, "claim_count": "n"}
    sections = {"factors": FACTORS | factors, "tariff": tariff or {}}
    return Study.model_validate({"policies": policies, **sections})


WIDE, RISING = {"cover": {"wide": ["partial", "full"]}}, {"power": "increasing"}
BANDS = {"power": [50, 80]}


@pytest.mark.parametrize(
    ("factors", "named"),
    [
        ({"frequency_only": ["fuel"], "severity_only": ["fuel"]}, "frequency_only.*severity_only"),
        ({"severity_only": ["fuel"]}, "severity_only: the study has no claim amounts"),
        ({"controls": ["power"], "monotone": RISING}, "monotone: 'power'.*factors.controls"),
        (
            {"fixed": {"fuel": {"lpg": 2}}, "interactions": [["fuel", "cover"]]},
            "fixed.*interactions",
        ),
        ({"fixed": {"fuel": {"lpg": 2}}, "base": {"fuel": "lpg"}}, "'lpg' at 2.*factors.base"),
        (
            {"fixed": {"cover": {"partial": 1, "full": 2}}, "groups": WIDE},
            "'partial'.*'full'.*groups",
        ),
        ({"fixed": {"power": {"60": 2}}}, "'power' is banded from the data.*factors.bands"),
        ({"fixed": {"power": {"(50, 70]": 2}}, "bands": BANDS}, "no band '.50, 70.'.*cuts 50, 80"),
        ({"fixed": {"power": {"60": 1, "70": 2}}, "bands": BANDS}, "'60'.*'70'.*one band"),
        (
            {"fixed": {"power": {"60": 1, "> 80": 0.9}}, "bands": BANDS, "monotone": RISING},
            "against factors.monotone",
        ),
        ({"fixed": {"power": {"> 80": 0.9}}, "bands": BANDS, "monotone": RISING}, "factors.base"),
        ({"groups": {"cover": {"a": ["full"], "b": ["full"]}}}, "'full' is in both 'a' and 'b'"),
        (
            {"groups": WIDE, "monotone": {"cover": ["partial", "basic", "full"]}},
            "group 'wide' stands",
        ),
        ({"monotone": {"power": [1, 2]}}, "'power' is numeric"),
        ({"monotone": {"powr": "increasing"}}, "Did you mean 'power'"),
        ({"complement": "current"}, "complement: needs the tariff in force"),
        ({"labels": {"fuel": "cover"}}, "'cover' and 'fuel' would both be called"),
        ({"inertia": 30}, "inertia: is for"),
    ],
)
def test_controls_that_contradict_each_other_are_named(factors, named):
    with pytest.raises(ValueError, match=named):
        study(**factors)


@pytest.mark.parametrize(
    ("factors", "named"),
    [
        ({"fixed": {"fuel": {"deisel": 1.1}}}, "no level 'deisel'. Did you mean 'diesel'"),
        ({"base": {"cover": "wide"}}, "base.cover: the factor 'cover' has no level 'wide'"),
        ({"groups": {"cover": {"wide": ["ful"]}}}, "no level 'ful'"),
        ({"groups": {"cover": {"basic": ["full"]}}}, "name of a level that is not in it"),
        ({"monotone": {"cover": ["basic", "ful"]}}, "no level 'ful'"),
        ({"monotone": {"cover": "increasing"}}, "no order. List them by rising cost"),
        (
            {
                "groups": WIDE,
                "base": {"cover": "wide", "power": 55},
                "fixed": {"cover": {"basic": 2}},
            },
            None,
        ),
    ],
)
def test_controls_are_held_against_the_levels_of_the_data(factors, named):
    levels = {"cover": ["basic", "partial", "full"], "fuel": ["diesel", "petrol"]}
    problems = [str(p) for p in Vocabulary(levels, [], [2025]).lacks(study(**factors))]
    assert [named in problem for problem in problems] == ([True] if named else [])
