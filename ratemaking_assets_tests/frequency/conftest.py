import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors


def draw_book(rows, seed, *, interaction=0.0, year=2020):
    """Policies with a known `true` frequency; `interaction` is for young drivers on diesel."""
    rng = np.random.default_rng(seed)
    book = pd.DataFrame(
        {
            "policy": np.arange(rows, dtype=np.uint64) + np.uint64(seed * 10**6),
            "year": year,
            "exposure": rng.integers(30, 366, rows) / 365,
            "cover": pd.Categorical(rng.choice(["a", "b", "c", "d", "e"], rows)),
            "fuel": pd.Categorical(rng.choice(["diesel", "petrol"], rows)),
            "age": rng.integers(18, 80, rows).astype(float),
            "noise": rng.normal(size=rows),
        }
    )
    young, diesel = book["age"] <= 35, book["fuel"] == "diesel"
    effect = 0.8 * young + 0.5 * book["cover"].isin(["b", "d"]) + interaction * (young == diesel)
    book["true"] = 0.25 * np.exp(effect)
    book["claim_count"] = rng.poisson(book["true"] * book["exposure"])
    return book.assign(id=book["policy"].astype(str))


@pytest.fixture(scope="session")
def draw():
    return draw_book


@pytest.fixture(scope="session")
def book():
    """Do not change it in place."""
    return draw_book(4000, 1)


@pytest.fixture(scope="session")
def factors():
    return Factors(categorical=("cover", "fuel"), numeric=("age", "noise"), bands={"age": (35, 55)})
