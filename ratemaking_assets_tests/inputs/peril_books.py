"""A small book with three perils, written as a claims table or as columns of the policies."""

import numpy as np
import pandas as pd

HOLDERS = {"liability": ["A", "B", "C"], "theft": ["C"], "glass": ["B", "C"]}
_RISKS = {"liability": (0.15, 2000), "theft": (0.12, 5000), "glass": (0.2, 400)}

POLICIES = """
[policies]
path = "policies.csv"
id = "id"
year = "year"
exposure = "exposure"
area = "zip"
"""
CLAIMS = """
[claims]
path = "claims.csv"
policy = "id"
year = "year"
amount = "paid"
"""
REST = """
[factors]
categorical = ["fuel"]
numeric = ["age"]
[areas]
path = "areas.csv"
id = "zip"
latitude = "lat"
longitude = "lon"
[territory]
zones = 3
smoother = "credibility"
folds = 2
"""
COVERS = """
[perils.liability]
[perils.theft]
covered = { cover = ["C"] }
[perils.glass]
covered = { cover = ["B", "C"] }
"""
BY_VALUE = POLICIES + CLAIMS + 'peril = "guarantee"\n' + REST + COVERS
IN_COLUMNS = (POLICIES + REST) + "".join(
    f'[perils.{n}]\nclaim_count = "n_{n}"\nclaim_amount = "cost_{n}"\npremium = "prem_{n}"\n'
    for n in HOLDERS
)


def book(size=1500, years=(2022, 2023), seed=0):
    """The policies, with each peril's count, cost and premium; the claims; and the areas."""
    rng = np.random.default_rng(seed)
    north, east = np.divmod(np.arange(25), 5)
    areas = pd.DataFrame(
        {"zip": 1000 + 10 * np.arange(25), "lat": 50 + north / 9, "lon": 4 + east / 6}
    )
    at = rng.integers(25, size=size)
    people = pd.DataFrame(
        {
            "id": [f"P{number}" for number in range(size)],
            "zip": areas["zip"].to_numpy()[at],
            "cover": rng.choice(["A", "B", "C"], size),
            "fuel": rng.choice(["diesel", "petrol"], size),
            "age": rng.integers(18, 80, size),
        }
    )
    policies = pd.concat([people.assign(year=year) for year in years], ignore_index=True)
    policies["exposure"] = np.minimum(rng.uniform(0.1, 4, len(policies)), 1).round(3)
    slopes = {"liability": 0 * at, "theft": north[at] - 2, "glass": 2 - east[at]}
    claims = []
    for name, (rate, mean) in _RISKS.items():
        years_held = policies["exposure"] * policies["cover"].isin(HOLDERS[name])
        risk = np.tile(np.exp(0.3 * slopes[name]), len(years)) * (0.5 + 20 / policies["age"])
        counts = rng.poisson(rate * risk * years_held)
        own = policies.loc[policies.index.repeat(counts), ["id", "year"]]
        own["paid"] = rng.gamma(2, mean / 2, len(own)).round(2)
        claims.append(own.assign(guarantee=name))
        policies[f"n_{name}"] = counts
        costs = own["paid"].groupby(level=0).sum().round(2)
        policies[f"cost_{name}"] = costs.reindex(policies.index, fill_value=0.0)
        policies[f"prem_{name}"] = (1.5 * rate * mean * years_held).round(2)
    return policies, pd.concat(claims, ignore_index=True), areas


def write(folder, text, policies, claims, areas):
    """Write the tables and the study `text`, and return the study's path."""
    folder.mkdir(exist_ok=True)
    for name, table in (("policies", policies), ("claims", claims), ("areas", areas)):
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def alone(name, text, policies, claims, areas):
    """The study and tables of one peril, cut out of the book by hand."""
    holders = policies[policies["cover"].isin(HOLDERS[name])]
    if "[claims]" in text:
        text = text.partition("[perils.")[0].replace('peril = "guarantee"\n', "")
    else:
        own = f'claim_count = "n_{name}"\nclaim_amount = "cost_{name}"\npremium = "prem_{name}"\n'
        text = text.partition("[perils.")[0].replace("[policies]\n", f"[policies]\n{own}")
    return text, holders, claims[claims["guarantee"] == name], areas
