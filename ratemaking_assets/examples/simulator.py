"""A fictional country and its motor portfolio, with a known true risk surface.

Everything here is simulated. The country lies in the open Atlantic.
"""

from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.display import Shown
from ratemaking_assets.errors import InputError
from ratemaking_assets.examples.country import COVARIATES, draw_country
from ratemaking_assets.examples.premiums import earned_premium
from ratemaking_assets.files import atomic, write_text

LAST_YEAR = 2025
FACTORS = Factors(
    categorical=("cover", "fuel", "use"), numeric=("driver_age", "vehicle_age", "power", "bonus")
)
USERS_NAMES = {"id": "policy_id", "area": "postcode", "claim_amount": "paid"}
_RENEWAL = 0.8
_SEVERITY_SHAPE = 1.5
_LARGE_FROM = 6.0  # times the mean of an ordinary claim
_TAIL_INDEX = 2.0  # of the large claims' Pareto distribution


@dataclass(frozen=True)
class Portfolio(Shown):
    """Simulated policies, claims and areas as canonical tables.

    Attributes:
        policies: A row per policy and year.
        claims: A row per claim.
        areas: A row per area, with its polygon.
        truth: Each area's true `relativity` for frequency, `severity_relativity` and, in proportion
            to their product, `cost_relativity`. Each averages 1 over the population.
        true_claims: Each policy row's true expected claims.
        factors: The rating factors.
        covariates: The areas' columns that describe them.
        true_cost: Each policy row's true expected cost.
    """

    policies: pd.DataFrame
    claims: pd.DataFrame
    areas: pd.DataFrame
    truth: pd.DataFrame
    true_claims: Floats
    factors: Factors = FACTORS
    covariates: tuple[str, ...] = COVARIATES
    true_cost: Floats = field(default_factory=lambda: np.zeros(0), kw_only=True)

    def write(self, folder: str | Path, *, file_type: Literal["csv", "parquet"] = "csv") -> Path:
        """Write the data, and a study file for it.

        Args:
            folder: Where to write.
            file_type: The format of the policies and claims.

        Returns:
            The study's path.
        """
        self.write_data(Path(folder), file_type=file_type)
        write_text(study := Path(folder, "study.toml"), demo_study())
        return study

    def write_data(self, folder: Path, *, file_type: Literal["csv", "parquet"] = "csv") -> None:
        """Write files as an insurer would, one per year, under `folder`/simulated.

        Args:
            folder: Where to write.
            file_type: The format of the policies and claims.
        """
        current = self.current_tariff()
        premium = earned_premium(self.policies.rename(columns=USERS_NAMES), current)
        policies = self.policies[["id", "year", "exposure", "area", *self.factors.names]]
        claims = self.claims[["id", "year", "claim_amount"]]
        self.write_tables(folder, policies.assign(premium=premium), claims, file_type=file_type)
        with atomic(folder / "simulated" / "current_tariff.csv") as path:
            current.to_csv(path, index=False)
        with atomic(folder / "simulated" / "truth.csv") as path:
            self.truth.to_csv(path, index=False)

    def current_tariff(self) -> pd.DataFrame:
        """The territory in force, which is crude: a rate a region, in tenths, and too flat."""
        regional = self.truth["relativity"].groupby(self.areas["region"]).transform("mean")
        return self.truth[["area"]].assign(relativity=np.sqrt(regional).round(1))

    def write_tables(
        self,
        folder: Path,
        policies: pd.DataFrame,
        claims: pd.DataFrame,
        *,
        file_type: Literal["csv", "parquet"] = "csv",
    ) -> None:
        """Write the areas, and these `policies` and `claims`, under an insurer's column names.

        Args:
            folder: Where to write.
            policies: The policies to write.
            claims: Their claims.
            file_type: The format of the policies and claims.
        """
        for name, table in (("policies", policies), ("claims", claims)):
            for year, rows in table.rename(columns=USERS_NAMES).groupby("year"):
                with atomic(folder / "simulated" / name / f"{year}.{file_type}") as path:
                    (rows.to_csv if file_type == "csv" else rows.to_parquet)(path, index=False)
        with atomic(folder / "simulated" / "postcodes.parquet") as path:
            self.areas[["area", "region", *self.covariates, "geometry"]].rename(
                columns=USERS_NAMES
            ).to_parquet(path, index=False)


def demo_study(*, perils: bool = False) -> str:
    """The text of the study file for simulated data, of one peril or of three."""
    file = "studies/demo-perils.toml" if perils else "studies/demo.toml"
    return resources.files(__package__).joinpath(file).read_text(encoding="utf-8")


def simulate(
    *,
    areas: int = 1000,
    regions: int = 100,
    years: int = 5,
    policies: int = 200_000,
    seed: int = 0,
    territory_strength: float = 1.0,
    large_share: float = 0.02,
) -> Portfolio:
    """Simulate `policies` policy-years in all, up to 2025.

    Frequency is Poisson around a multiplicative tariff with one interaction (young drivers of
    powerful cars) and a territory effect. Severity has a tariff and a map of its own.

    Args:
        areas: the number of areas.
        regions: the number of regions that they lie in.
        years: the number of calendar years.
        policies: the number of policy rows over all years.
        seed: decides the country and the book.
        territory_strength: scales both maps on the log scale; 0 removes them.
        large_share: the share of claims that are large, with a Pareto tail. The others are gamma.
            It changes no expected cost.

    Returns:
        The canonical tables, and the truth behind them.

    >>> len(simulate(areas=20, regions=4, years=2, policies=500).policies)
    500
    """
    if not 0 <= large_share <= 1:
        raise InputError(f"large_share must be from 0 to 1, not {large_share}.")
    country_seed, book_seed = np.random.SeedSequence(seed).spawn(2)
    country = draw_country(areas, min(regions, areas), np.random.default_rng(country_seed))
    share = (country["population"] / country["population"].sum()).to_numpy()
    truth = pd.DataFrame({"area": country["area"]})
    for name, effect in (("relativity", "frequency"), ("severity_relativity", "severity")):
        level = np.exp(territory_strength * country[effect].to_numpy())
        truth[name] = level / (share @ level)
    cost = truth["relativity"] * truth["severity_relativity"]
    truth["cost_relativity"] = cost / (share @ cost)
    rng = np.random.default_rng(book_seed)
    book = _book(rng, share, years, policies)
    place = book["area"].to_numpy()
    book["area"] = pd.Categorical.from_codes(place, pd.Index(country["area"]))
    mean = _frequency(book) * book["exposure"].to_numpy() * truth["relativity"].to_numpy()[place]
    counts = rng.poisson(mean)
    owner = np.repeat(np.arange(len(book)), counts)
    claims = book.iloc[owner].reset_index(drop=True)
    severity = _severity(book) * truth["severity_relativity"].to_numpy()[place]
    amounts = severity[owner] * _relative_sizes(rng, len(claims), large_share)
    amounts = np.maximum(amounts.round(2), 0.01)
    totals = np.bincount(owner, amounts, len(book))
    return Portfolio(
        policies=book.assign(claim_count=counts, claim_amount=totals, costed_claims=counts),
        claims=claims.assign(claim_count=counts[owner], claim_amount=amounts, costed_claims=1),
        areas=country.drop(columns=["population", "frequency", "severity"]),
        truth=truth,
        true_claims=mean,
        true_cost=mean * severity,
    )


def _relative_sizes(rng: np.random.Generator, claims: int, large_share: float) -> Floats:
    """Claims as multiples of their expected size: gamma, but for a share with a Pareto tail."""
    ordinary = rng.gamma(_SEVERITY_SHAPE, 1 / _SEVERITY_SHAPE, claims)
    large = _LARGE_FROM * (1 + rng.pareto(_TAIL_INDEX, claims))
    large_mean = _LARGE_FROM * _TAIL_INDEX / (_TAIL_INDEX - 1)
    sizes = np.where(rng.random(claims) < large_share, large, ordinary)
    return sizes / (1 - large_share + large_share * large_mean)


def _book(rng: np.random.Generator, share: Floats, years: int, rows: int) -> pd.DataFrame:
    """Policy rows without claims. Most policies renew, a year older; new ones fill the gaps."""
    sizes = np.diff(np.linspace(0, rows, years + 1).round().astype(int))
    books: list[pd.DataFrame] = []
    issued = 0
    for year, size in zip(range(LAST_YEAR - years + 1, LAST_YEAR + 1), sizes, strict=True):
        parts = []
        if books:
            kept = books[-1][rng.random(len(books[-1])) < _RENEWAL].iloc[:size]
            aged = {name: kept[name] + 1 for name in ("driver_age", "vehicle_age")}
            parts.append(kept.assign(**aged, bonus=np.minimum(kept["bonus"] + 1, 10)))
        fresh = size - sum(len(part) for part in parts)
        parts.append(_new_policies(rng, share, issued, fresh))
        issued += fresh
        exposure = np.where(rng.random(size) < 0.75, 1.0, rng.uniform(0.05, 1, size).round(3))
        books.append(pd.concat(parts).assign(year=year, exposure=exposure))
    book = pd.concat(books, ignore_index=True)
    book.insert(0, "record", np.arange(rows, dtype=np.uint64))
    book.insert(2, "id", "P" + book["policy"].astype("str"))
    return book


def _new_policies(rng: np.random.Generator, share: Floats, first: int, size: int) -> pd.DataFrame:
    def levels(**chances: float) -> pd.Categorical:
        codes = rng.choice(len(chances), size, p=list(chances.values()))
        return pd.Categorical.from_codes(codes, list(chances))

    age = np.minimum(18 + rng.gamma(2.6, 10.5, size), 88).round()
    return pd.DataFrame(
        {
            "policy": np.arange(first + 1, first + size + 1, dtype=np.uint64),
            "area": rng.choice(len(share), size, p=share),
            "cover": levels(basic=0.45, extended=0.3, full=0.25),
            "fuel": levels(diesel=0.35, electric=0.1, petrol=0.55),
            "use": levels(business=0.12, private=0.88),
            "driver_age": age,
            "vehicle_age": np.minimum(rng.gamma(2, 3.2, size), 25).round(),
            "power": np.clip(rng.lognormal(4.35, 0.3, size), 35, 250).round(),
            "bonus": np.minimum(rng.integers(0, 11, size), age - 18),
        }
    )


def _frequency(rows: pd.DataFrame) -> Floats:
    age, power = rows["driver_age"], rows["power"]
    effect = (
        0.7 * np.exp(-(age - 18) / 7)
        + 0.012 * np.maximum(age - 68, 0)
        + 0.3 * np.log(power / 75)
        + 0.45 * ((age < 30) & (power > 90))
        - 0.012 * rows["vehicle_age"]
        - 0.045 * rows["bonus"]
        + 0.1 * (rows["cover"] == "extended")
        + 0.22 * (rows["cover"] == "full")
        + 0.12 * (rows["fuel"] == "diesel")
        + 0.2 * (rows["use"] == "business")
        - 0.01 * (rows["year"] - LAST_YEAR)
    )
    return np.asarray(0.115 * np.exp(effect), dtype=float)


def _severity(rows: pd.DataFrame) -> Floats:
    effect = (
        0.3 * np.exp(-(rows["driver_age"] - 18) / 8)
        + 0.35 * np.log(rows["power"] / 75)
        - 0.02 * rows["vehicle_age"]
        + 0.25 * (rows["cover"] == "full")
        + 0.15 * (rows["fuel"] == "electric")
        + 0.02 * (rows["year"] - LAST_YEAR)
    )
    return np.asarray(2100 * np.exp(effect), dtype=float)
