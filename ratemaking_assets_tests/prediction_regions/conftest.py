import itertools

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors


@pytest.fixture(scope="session")
def sweden(public_data):
    """The Swedish cells, and their factors as the paper codes them."""
    names = {"Insured": "exposure", "Claims": "claim_count", "Payment": "claim_amount"}
    cells = pd.read_csv(public_data / "sweden" / "motorins.csv").rename(columns=names)
    bands = {"Kilometres": (1, 2, 3, 4), "Bonus": (1, 2, 3, 4, 5, 6)}
    return cells, Factors(("Zone", "Make"), ("Kilometres", "Bonus"), bands)


@pytest.fixture(scope="session")
def cell_factors():
    return Factors(categorical=("district", "make"), numeric=("bonus",))


@pytest.fixture(scope="session")
def draw_cells():
    """Draws 96 cells a year with negative binomial counts and gamma sizes."""

    def draw(*, seed=0, years=(2024, 2025), exposure=200.0, theta=30.0, shape=0.8, levels=None):
        rng = np.random.default_rng(seed)
        cells = pd.DataFrame(
            itertools.product(years, "ABCDEF", "wxyz", (1.0, 2.0, 3.0, 4.0)),
            columns=["year", "district", "make", "bonus"],
        )
        cells["id"] = [f"c{n}" for n in range(len(cells))]
        cells["exposure"] = exposure * rng.lognormal(0, 0.8, len(cells))
        district = cells["district"].map(ord) - ord("A")
        rate = 0.1 * np.exp(0.15 * district - 0.2 * cells["bonus"])
        if levels is not None:
            rate *= cells["year"].map(levels)
        size = 2000 * np.where(cells["make"] == "z", 1.5, 1.0)
        counts = rng.poisson(rate * cells["exposure"] * rng.gamma(theta, 1 / theta, len(cells)))
        return cells.assign(
            claim_count=counts, claim_amount=rng.gamma(counts * shape, size / shape)
        )

    return draw
