import csv
import json
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import standardise
from ratemaking_assets.tariff import Layout, build_tariff, save_tariff


@pytest.fixture(scope="session")
def book():
    """Simulated policies with missing values, their GLMs, and zones cut from the true surface."""
    portfolio = simulate(areas=60, regions=6, years=2, policies=12_000, seed=3)
    policies = portfolio.policies.copy()
    for column, every in (("fuel", 23), ("vehicle_age", 29), ("power", 31)):
        policies.loc[::every, column] = np.nan
    factors = replace(
        portfolio.factors,
        bands={"driver_age": (5, 25, 40, 60, 200), "vehicle_age": (3, 8)},
        linear=("power", "bonus"),
        controls=("use",),
        interactions=(
            ("driver_age", "power"),
            ("cover", "fuel"),
            ("use", "cover"),
            ("bonus", "use"),
        ),
    )
    areas = portfolio.areas[["area", "region", "latitude", "longitude"]].merge(
        portfolio.truth[["area", "relativity"]]
    )
    areas["zone"] = (areas["relativity"].rank(method="first").astype(int) - 1) // 10 + 1
    zones = areas.groupby("zone")["relativity"].mean().reset_index()
    return SimpleNamespace(
        portfolio=portfolio,
        policies=policies,
        quotes=policies[["id", "exposure", "area", *factors.names]]
        .drop(columns="use")
        .rename(columns={"area": "postcode", "exposure": "years"}),
        glm=standardise(policies, factors),
        areas=areas,
        zones=zones,
    )


@pytest.fixture(scope="session")
def build(book):
    """Builds a tariff of `book` for files like `book.quotes`."""

    def make(**options):
        layout = Layout(exposure="years", area="postcode")
        usual = {"areas": book.areas, "zones": book.zones, "layout": layout}
        return build_tariff(options.pop("policies", book.policies), book.glm, **usual | options)

    return make


@pytest.fixture(scope="session")
def tariff(build):
    return build()


@pytest.fixture(scope="session")
def folder(tariff, tmp_path_factory):
    path = tmp_path_factory.mktemp("published") / "tariff"
    save_tariff(tariff, path)
    return path


@pytest.fixture(scope="session")
def by_hand():
    """Multiplies a folder's CSV tables as the manual says, with the standard library alone."""

    def read(path):
        with path.open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def fits(row, value, end):
        match, missing = row["match" + end], value is None or value != value
        if missing or match == "missing":
            return missing and match == "missing"
        if match == "band":
            return float(row["above" + end] or "-inf") < value <= float(row["up_to" + end] or "inf")
        return match == "per unit" or (match == "level" and row["level" + end] == value)

    def multiply(folder, policies, *, by, area="postcode", exposure="years"):
        index = json.loads((folder / "tariff.json").read_text(encoding="utf-8"))
        tables = [
            ([axis["column"] for axis in factor["axes"]], read(folder / factor["file"]))
            for factor in index["factors"]
        ]
        (base,) = (row for row in read(folder / "base.csv") if row["by"] == by)
        column = {"zone": "zone_relativity", "area": "relativity"}[by]
        places = {row["area"]: float(row[column]) for row in read(folder / "areas.csv")}
        results = []
        for policy in policies.to_dict("records"):
            territory = places[str(policy[area])]
            claims = [float(base["frequency"]), territory ** index["territory"]["frequency_share"]]
            cost = [float(base["cost"]), territory]
            for columns, rows in tables:
                ends = list(zip(columns, ("", "_2"), strict=False))
                (row,) = (r for r in rows if all(fits(r, policy[c], end) for c, end in ends))
                power = 1.0
                if row["match"] == "per unit":
                    power = policy[columns[0]] - float(row["reference"])
                claims.append(float(row["frequency"]) ** power)
                cost.append((float(row["frequency"]) * float(row["severity"])) ** power)
            results.append([policy[exposure] * math.prod(parts) for parts in (claims, cost)])
        return results

    return multiply
