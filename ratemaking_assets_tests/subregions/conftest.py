from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import standardise
from ratemaking_assets.pipeline.step import Facts, Run
from ratemaking_assets.study import Study
from ratemaking_assets_tests.stepping import run_steps

POLICIES = {"path": "policies.csv", "exposure": "exposure", "claim_count": "claims", "area": "area"}


@pytest.fixture(scope="session")
def run_stage():
    """Runs the steps that a study supports, each seeing only the keys that it declares."""

    def run(values, *, study=None, regions=None, covariates=(), counts=(), report=False, **keys):
        areas = values["geography"]
        if study is None:
            listed = {"covariates": list(covariates), "counts": list(counts)}
            study = Study.model_validate(
                {
                    "areas": {"path": "areas.csv", "id": "area", "region": "region", **listed},
                    "regions": {"path": "regions.csv", "id": "region", "risk_level": "level"},
                    "subregions": {"trees": 50, **keys},
                    "policies": POLICIES if "rating_policies" in values else None,
                }
            )
        own = "rating_policies" in values
        facts = Facts(
            *(own, own, own, True, "latitude" in areas, "geometry" in areas, True),
            published_levels=regions is not None,
        )
        context = Run(study, facts, "2025", None, {"regions": regions}.get, list, dict)
        wanted = ["subregions", "subregions_section"] if report else ["subregions"]
        return SimpleNamespace(**run_steps(context, values, *wanted))

    return run


@pytest.fixture(scope="session")
def portfolio():
    return simulate(areas=200, regions=40, years=2, policies=40_000, territory_strength=1.5)


@pytest.fixture(scope="session")
def own_claims(portfolio):
    """The inputs of a split that trains on 2024 and tests on 2025."""
    train, test = (rows for _, rows in portfolio.policies.groupby("year"))
    return {
        "geography": portfolio.areas,
        "rating_policies": train,
        "test_policies": test,
        "standardising_glm": standardise(train, portfolio.factors),
    }


@pytest.fixture
def published():
    """Twelve regions of three areas in a row, whose level rises with the covariate `x`."""
    number = np.arange(36)
    areas = pd.DataFrame(
        {
            "area": [f"a{n:02}" for n in number],
            "region": [f"r{n // 3:02}" for n in number],
            "latitude": 50.0,
            "longitude": 4 + 0.1 * number,
            "x": (number // 3 * 5 % 12) + 0.8 * (number % 3 - 1),
        }
    )
    regions = areas.groupby("region", as_index=False)["x"].mean()
    regions["risk_level"] = 70 + 5 * regions["x"] + np.tile([4.0, -4.0], 6)
    return areas, regions
