import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from ratemaking_assets import territory
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import Factors, standardise

FACTORS = Factors(categorical=("cover", "fuel"))


@pytest.fixture(scope="session")
def book():
    return simulate(areas=150, regions=12, years=3, policies=60_000, seed=1)


@pytest.fixture(scope="session")
def train(book):
    return book.policies[book.policies["year"] < 2025].reset_index(drop=True)


@pytest.fixture(scope="session")
def test_rows(book):
    return book.policies[book.policies["year"] == 2025].reset_index(drop=True)


@pytest.fixture(scope="session")
def glm(train):
    return standardise(train, FACTORS)


@pytest.fixture(scope="session")
def graph(book):
    return territory.adjacency(book.areas)


@pytest.fixture(scope="session")
def residuals(book, train, glm):
    return territory.area_residuals(train, glm, areas=book.areas)


@pytest.fixture(scope="session")
def smoothed(book, residuals, graph):
    return territory.smooth(book.areas, residuals, graph=graph)


@pytest.fixture(autouse=True)
def _one_thread():
    """Small matrices are slower on several threads."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def portfolio():
    """Make areas at given points, and the residuals of `rows` one-year policies in each."""

    def make(latitude, longitude, *, rows=200, rate=0.1, region=None, seed=0, **options):
        codes = [f"{number:04d}" for number in range(len(latitude))]
        areas = pd.DataFrame({"area": codes, "latitude": latitude, "longitude": longitude})
        if region is not None:
            areas["region"] = region
        where = np.repeat(np.arange(len(codes)), rows)
        claims = np.random.default_rng(seed).poisson(np.broadcast_to(rate, len(codes))[where])
        policies = pd.DataFrame({"policy": np.arange(len(where)), "year": 2020, "exposure": 1.0})
        policies = policies.assign(area=np.array(codes)[where], claim_count=claims)
        glm = standardise(policies, Factors())
        return areas, territory.area_residuals(policies, glm, areas=areas, **options)

    return make
