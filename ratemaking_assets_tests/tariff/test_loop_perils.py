"""`explain`, `score --explain`, `compare` and what changed, for a tariff of several perils."""

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.report.comparison import comparison_page
from ratemaking_assets.tariff import load_tariff, score
from ratemaking_assets.tariff.comparing import compare
from ratemaking_assets.tariff.explaining import explain
from ratemaking_assets_tests.inputs import peril_books
from ratemaking_assets_tests.stepping import run_files

SCENARIO = "[scenarios.flat.perils.theft.tariff]\nterritory_weight = 0\n"


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """The policies, the main tariff's folder, and the summary of a scenario."""
    tables = peril_books.book()
    text = peril_books.BY_VALUE.replace("[factors]", "[factors]\ncredibility = false") + SCENARIO
    text = text.replace(
        "folds = 2", 'folds = 2\ntarget = "frequency"\n[territory.credibility]\nn = 2'
    )
    study = peril_books.write(tmp_path_factory.mktemp("perils"), text, *tables)
    main = run_files(study, "tariff")
    assert main.ok, main.failure
    return tables[0], main.out / "tariff", run_files(study, "tariff", scenario="flat")


def test_an_area_has_a_story_for_each_peril(published):
    _, folder, scenario = published
    story = dict(text.split(": ", 1) for text in explain(folder, "1240")[1:])
    for name, own in load_tariff(folder).perils.items():
        area = own.territory.areas.set_index("area").loc["1240"]
        assert (
            f"is {area['zone_relativity']:.2f}, in zone {area['zone']}"
            in story[f"{name}, published"]
        )
        fitted = pd.read_csv(folder.parent / f"perils/{name}/final/areas.csv").set_index("area")
        assert f"had {fitted['actual'][1240]:.0f} claim" in story[f"{name}, experience"]
        assert f"{name}, smoothing of claim frequency" in story
    held = explain(scenario.out / "tariff", "1240")
    assert any(x.startswith("theft, constraints: territory_weight draws") for x in held)


def test_each_perils_relativities_multiply_to_its_cost(published):
    policies, folder, _ = published
    scored = score(folder, policies, explain=True)
    for name in peril_books.HOLDERS:
        parts = scored.loc[:, f"exposure_years_{name}" : f"territory_relativity_{name}"]
        assert parts.shape[1] == 5
        np.testing.assert_allclose(parts.prod(axis=1), scored[f"expected_cost_{name}"], rtol=1e-12)


def test_a_change_to_one_peril_moves_those_who_hold_it(published):
    policies, folder, scenario = published
    assert not [step for step, _ in scenario.computed if "glm" in step or "smooth" in step]
    latest = policies[policies["year"] == 2023]
    found = compare(folder, scenario.out / "tariff", latest, cost="cost_theft")
    assert ((np.abs(found.prices.change) > 1e-9) == (latest["cover"] == "C")).all()
    assert "Zones of theft: no area changes zone." in comparison_page(found)
    (outcome,) = (outcome for outcome in scenario.outcomes if outcome.step == "tariff")
    assert str(found.prices) in outcome.changes
    assert outcome.changes[1] == "perils.theft.tariff.territory_weight: 1.0 → 0.0"
    assert any(w.startswith("theft: ") and "territory_weight" in w for w in outcome.warnings)
