"""Simulated books with a known true cost, each with one trouble that real books have."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import Factors
from ratemaking_assets.territory.neighbours import points_km, spacing_km

NUMERIC = ("age", "value", "malus", "car_age")


@dataclass(frozen=True)
class Trouble:
    policies: int = 30_000
    years: int = 3
    frequency_sd: float = 0.2  # of the map's log relativities
    severity_sd: float = 0.06
    opposed: float = 0.0  # the correlation between the two maps, with its sign reversed
    large_claim: float = 0.0
    injuries: float = 0.0  # the share of claims from a Pareto tail
    models: int = 0
    new_car: float = 1.0
    confounding: float = 0.0  # how far street parking follows the map
    hot_area: float = 1.0
    storm: float = 0.0  # extra claims a year at its centre
    fleets: int = 0
    drift: float = 0.0  # a year


TROUBLES = {
    "ordinary": Trouble(),
    "no territory": Trouble(frequency_sd=0.0, severity_sd=0.0),
    "opposite severity": Trouble(severity_sd=0.14, opposed=0.7),
    "large claim": Trouble(large_claim=3e6),
    "heavy tail": Trouble(injuries=0.03),
    "many levels": Trouble(models=300),
    "sharp factor": Trouble(new_car=1.5),
    "small": Trouble(policies=6000),
    "tiny": Trouble(policies=1200),
    "confounded": Trouble(confounding=2.0, frequency_sd=0.3),
    "hot area": Trouble(hot_area=2.5, frequency_sd=0.1),
    "storm": Trouble(storm=0.3),
    "fleets": Trouble(fleets=12),
    "drift": Trouble(drift=0.05, years=7, policies=13_000),
}


@dataclass(frozen=True)
class Book:
    """Canonical tables, and a quote for each private policy with its `true_cost` two years on."""

    policies: pd.DataFrame
    claims: pd.DataFrame
    areas: pd.DataFrame  # with the `true` relativity of cost
    quotes: pd.DataFrame
    factors: Factors


def true_effects(rows, trouble):
    """By factor, the log frequency and log severity of each row. Colour has no effect."""
    age, size, cover = rows["age"], np.log(rows["value"] / 15_000), rows["cover"].astype(str)
    return {
        "age": (0.8 / (1 + np.exp((age - 24) / 3)) + (age - 50) ** 2 / 6000, 0.002 * (50 - age)),
        "value": (0.15 * np.tanh(2 * size), 0.3 * size),
        "malus": (0.22 * np.sqrt(rows["malus"]), 0 * size),
        "car_age": (
            np.log(trouble.new_car) * (rows["car_age"] == 0) - rows["car_age"] / 80,
            0 * size,
        ),
        "cover": (0.15 * (cover == "full"), cover.map({"basic": 0, "fire": -0.1, "full": 0.2})),
        "parking": (0.12 * (rows["parking"] == "street"), 0 * size),
        "colour": (0 * size, 0 * size),
    }


def draw_book(trouble, seed):
    rng = np.random.default_rng(seed)
    country = simulate(areas=300, regions=10, years=1, policies=30_000)
    areas = pd.DataFrame(country.areas[["area", "latitude", "longitude"]])
    share = country.policies["area"].value_counts().reindex(areas["area"]).fillna(0).to_numpy() + 5
    share, points = share / share.sum(), points_km(areas)
    spacings = cdist(points, points) / spacing_km(points)

    def standard(values):
        centred = values - share @ values
        return centred / np.sqrt(share @ centred**2)

    def field(reach):
        return standard(np.exp(-spacings / reach) @ rng.standard_normal(len(areas)))

    urban = standard(np.log(np.exp(-spacings) @ share))
    shape = standard(0.4 * urban + 0.85 * field(3) + 0.35 * rng.standard_normal(len(areas)))
    often = trouble.frequency_sd * shape
    often[np.argsort(share)[-4]] += np.log(trouble.hot_area)
    dear = trouble.severity_sd * (
        np.sqrt(1 - trouble.opposed**2) * field(5) - trouble.opposed * shape
    )
    moving = trouble.drift * field(4)

    fleet = np.repeat(np.arange(trouble.fleets), 250)
    homes = rng.choice(len(areas), trouble.policies + trouble.fleets, p=share)
    customer = np.append(np.arange(trouble.policies), trouble.policies + fleet)
    luck = np.append(np.ones(trouble.policies), rng.gamma(3, 1 / 3, trouble.fleets)[fleet])
    at = homes[customer]
    cars = _cars(rng, trouble.confounding * shape[at], trouble.models)
    cars = cars.assign(customer_key=customer, area=pd.Categorical.from_codes(at, areas["area"]))
    rate, size = (
        np.exp(np.sum(effects, axis=0, dtype=float))
        for effects in zip(*true_effects(cars, trouble).values(), strict=True)
    )
    if trouble.models:
        of_model = rng.lognormal(0, [[0.2], [0.08]], (2, trouble.models))
        rate, size = np.array([rate, size]) * of_model[:, cars["model"].cat.codes]
    rate, size = 0.11 * rate / rate.mean() * np.exp(often[at]), 1800 * size * np.exp(dear[at])

    hail = trouble.storm * np.exp(-((spacings[rng.choice(len(areas), p=share)] / 3) ** 2))
    car, year = np.tile(cars.index, trouble.years), np.repeat(range(trouble.years), len(cars))
    exposure = np.minimum(rng.uniform(0.1, 4, len(car)), 1)
    drifted = np.exp(moving[at[car]] * (year - trouble.years / 2))
    count = rng.poisson(exposure * ((rate * luck)[car] * drifted + hail[at[car]] * (year == 1)))
    row = np.repeat(np.arange(len(car)), count)
    severe = rng.random(len(row)) < trouble.injuries
    multiple = np.where(
        severe, 6 * (1 + rng.pareto(2, len(row))), rng.lognormal(-0.6, 1.1, len(row))
    )
    amount = multiple * size[car[row]]
    amount[0] = trouble.large_claim or amount[0]

    policies = cars.iloc[car].reset_index(drop=True)
    policies = policies.assign(record=policies.index, year=2020 + year, exposure=exposure)
    policies = policies.assign(claim_count=count, costed_claims=count)
    policies["claim_amount"] = np.bincount(row, amount, len(car))
    claims = policies.iloc[row].assign(claim_amount=amount, costed_claims=1).reset_index(drop=True)
    ahead = moving * (trouble.years / 2 + 1)
    quotes = cars.assign(exposure=1.0, true_cost=rate * size * np.exp(ahead[at]))
    categorical = ("cover", "colour", "parking", *["model"] * bool(trouble.models))
    areas["true"] = np.exp(often + dear + ahead)
    return Book(policies, claims, areas, quotes[: trouble.policies], Factors(categorical, NUMERIC))


def _cars(rng, street_odds, models):
    size = len(street_odds)
    cars = pd.DataFrame(
        {
            "policy": np.arange(size),
            "age": np.round(18 + 70 * rng.beta(2, 2.8, size)),
            "value": np.round(rng.lognormal(9.6, 0.5, size), -1),
            "malus": np.minimum(rng.negative_binomial(0.8, 0.2, size), 20).astype(float),
            "car_age": np.minimum(np.floor(rng.exponential(8, size)), 35),
            "cover": pd.Categorical(rng.choice(["basic", "fire", "full"], size, p=[0.3, 0.2, 0.5])),
            "colour": pd.Categorical(
                rng.choice(list("abcde"), size, p=[0.4, 0.3, 0.2, 0.08, 0.02])
            ),
            "parking": pd.Categorical(
                np.where(rng.logistic(size=size) < street_odds, "street", "garage")
            ),
        }
    )
    if models:
        model = (models * rng.random(size) ** 3).astype(int)
        cars["model"] = pd.Categorical.from_codes(model, [f"m{n}" for n in range(models)])
    return cars
