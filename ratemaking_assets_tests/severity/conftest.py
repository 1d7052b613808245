import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.stages.severity import steps as severity
from ratemaking_assets_tests.stepping import run_steps


@pytest.fixture(scope="session")
def factors():
    return Factors(("cover", "colour"), ("age", "noise"))


@pytest.fixture(scope="session")
def draw_claims():
    """Log-normal claims that depend on `age` and `cover`; `truth` is their mean."""

    def draw(n, seed=0, *, sd=0.8, inflation=0.0):
        rng = np.random.default_rng(seed)
        rows = pd.DataFrame({"record": np.arange(n), "policy": np.arange(n)})
        rows = rows.assign(
            id="P" + rows["record"].astype("str"),
            year=rng.integers(2021, 2025, n),
            age=rng.integers(18, 80, n).astype(float),
            noise=rng.random(n).round(2),
            cover=pd.Categorical(rng.choice(["basic", "full"], n, p=[0.7, 0.3])),
            colour=pd.Categorical(rng.choice(["red", "green", "blue"], n)),
            costed_claims=1,
        )
        centre = 7 + np.exp(-(rows["age"] - 18) / 10) + 0.4 * (rows["cover"] == "full")
        centre += np.log1p(inflation) * (rows["year"] - 2024)
        spread = sd(centre) if callable(sd) else sd
        amount = np.exp(rng.normal(centre, spread))
        return rows.assign(claim_amount=amount, truth=np.exp(centre + spread**2 / 2))

    return draw


@pytest.fixture
def run_stage(make_run, factors, monkeypatch):
    """Runs the steps on a small grid, without their charts, and returns their results by name."""
    for chart in ("distribution", "terms", "effects", "tuning", "gain", "profile"):
        monkeypatch.setattr(severity.charts, f"{chart}_chart", lambda *_, **__: b"")

    def run(train, test, *, geography=None, factors=factors, **settings):
        small = {"split_factors": [2], "trees": [20], "bootstrap_samples": 10}
        listed = {"categorical": list(factors.categorical), "numeric": list(factors.numeric)}
        study = make_run(partition="2025", factors=listed, severity=small | settings)
        values = {"training_claims": train, "test_claims": test, "geography": geography}
        results = run_steps(study, values, "severity")
        values |= {name: result.value for name, result in results.items()}
        chapter = "severity_section"
        results["section"] = lambda: run_steps(study, values, chapter)[chapter].value
        return results

    return run
