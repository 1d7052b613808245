"""The fictional motor portfolio with three perils, each with its own cover, map and premium.

Liability is the one peril of `simulate`. Theft is urban, and glass breaks on country roads.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.examples.premiums import earned_premium
from ratemaking_assets.examples.simulator import USERS_NAMES, Portfolio
from ratemaking_assets.files import atomic

HOLDERS = {"theft": ["full"], "glass": ["extended", "full"]}  # all hold liability
_CHARGED = {"theft": 135.0, "glass": 75.0}  # a year, wherever the car is kept


def write_perils(portfolio: Portfolio, folder: Path, *, seed: int = 0) -> None:
    """Write `portfolio`, with theft and glass besides, under `folder`/simulated.

    truth.csv has each area's true relativity of cost for each peril, on a scale of its own.
    """
    rng, rows = np.random.default_rng(seed), portfolio.policies
    maps = _maps(portfolio.areas)
    policies = rows[["id", "year", "exposure", "area", *portfolio.factors.names]].copy()
    current = portfolio.current_tariff()
    policies["premium_liability"] = earned_premium(rows.rename(columns=USERS_NAMES), current)
    claims = [portfolio.claims[["id", "year", "claim_amount"]].assign(peril="liability")]
    for name, (frequency, severity) in {"theft": _theft(rows), "glass": _glass(rows)}.items():
        years_held = rows["exposure"].to_numpy() * rows["cover"].isin(HOLDERS[name]).to_numpy()
        expected = frequency * years_held * maps[name][rows["area"].cat.codes]
        owner = np.repeat(np.arange(len(rows)), rng.poisson(expected))
        amounts = np.maximum((severity[owner] * rng.gamma(2, 1 / 2, len(owner))).round(2), 0.01)
        claims.append(rows[["id", "year"]].iloc[owner].assign(claim_amount=amounts, peril=name))
        policies[f"premium_{name}"] = (_CHARGED[name] * years_held).round(2)
    portfolio.write_tables(folder, policies, pd.concat(claims, ignore_index=True))
    truth = portfolio.truth[["area"]].assign(liability=portfolio.truth["cost_relativity"], **maps)
    with atomic(folder / "simulated" / "truth.csv") as path:
        truth.to_csv(path, index=False)


def _maps(areas: pd.DataFrame) -> dict[str, Floats]:
    """Each area's relativity for the frequency of theft and of glass."""

    def standardised(column: str) -> Floats:
        logarithm = np.log(areas[column].to_numpy(float))
        return np.asarray((logarithm - logarithm.mean()) / logarithm.std())

    urban, high = standardised("population_density"), standardised("altitude")
    return {"theft": np.exp(0.5 * urban), "glass": np.exp(-0.3 * urban + 0.2 * high)}


def _theft(rows: pd.DataFrame) -> tuple[Floats, Floats]:
    """Frequency and severity. Thieves want new and powerful cars, whoever drives them."""
    power, age = rows["power"].to_numpy() / 75, rows["vehicle_age"].to_numpy()
    return 0.022 * power**0.6 * np.exp(-0.04 * age), 5000 * power**0.8 * np.exp(-0.06 * age)


def _glass(rows: pd.DataFrame) -> tuple[Floats, Floats]:
    """Frequency and severity. Glass breaks with the distance driven, and costs more when new."""
    drives_far = 0.35 * (rows["use"] == "business") + 0.2 * (rows["fuel"] == "diesel")
    return 0.1 * np.exp(drives_far.to_numpy()), 600 * np.exp(-0.04 * rows["vehicle_age"].to_numpy())
