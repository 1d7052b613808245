"""The study that each peril runs, and the mistakes in a peril's section."""

import re

import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.study import load_study
from ratemaking_assets.study.perils import slug, study_of_peril
from ratemaking_assets.study.schema import input_paths
from ratemaking_assets_tests.inputs.peril_books import BY_VALUE, IN_COLUMNS


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return load_study(tmp_path / "study.toml", **options)

    return load


def test_a_peril_is_the_study_under_its_overlay(load, tmp_path):
    study = load(
        IN_COLUMNS
        + """
        unset = ["territory.smoother"]
        territory.zones = 7
        factors.credibility = false
        tariff.current = "glass.csv"
        """
    )
    glass, theft = (study_of_peril(study, name) for name in ("glass", "theft"))
    assert (glass.territory.zones, glass.territory.folds, glass.territory.smoother) == (
        7,
        2,
        "auto",
    )
    assert (glass.factors.numeric, glass.losses.cap) == (["age"], "none")
    assert (theft.territory, theft.losses) == (study.territory, study.losses)
    assert (theft.policies.claim_count, theft.policies.premium) == ("n_theft", "prem_theft")
    assert study.policies.premium == ["prem_liability", "prem_theft", "prem_glass"]
    assert (study.has_perils, glass.has_perils) == (True, False)
    assert dict(input_paths(study))["perils.glass.tariff.current"] == tmp_path / "glass.csv"
    assert study_of_peril(load(IN_COLUMNS), "theft") == theft


def test_a_scenario_overlays_a_peril_key_by_key(load):
    text = """
        territory = { zones = 7, contiguous = true }
        [scenarios.few]
        unset = ["perils.liability"]
        territory.folds = 4
        perils.glass.territory.zones = 2
    """
    study = load(BY_VALUE + text, scenario="few")
    territory = study_of_peril(study, "glass").territory
    assert (territory.zones, territory.contiguous, territory.folds) == (2, True, 4)
    assert list(study.perils) == ["theft", "glass"]
    assert study.perils["glass"].covered == {"cover": ["B", "C"]}


@pytest.mark.parametrize(
    ("text", "key", "said"),
    [
        (BY_VALUE + "territory.zonez = 2", "perils.glass.territory.zonez", "mean 'zones'"),
        (BY_VALUE + "value = 2", "perils.glass.value", "mean 'values'"),
        (BY_VALUE + 'factors.linear = ["aeg"]', "perils.glass.factors.linear", "mean 'age'"),
        (BY_VALUE + "territory.bridge_km = 9", "perils.glass.territory.bridge_km", "all perils"),
        (BY_VALUE + 'unset = ["tariff.current"]', "perils.glass.unset", "does not set"),
        (BY_VALUE + 'claim_amount = "x"', "perils.glass.claim_amount", "claims table"),
        (
            BY_VALUE + 'factors = { categorical = ["age"], numeric = [] }',
            "perils",
            "numeric for one",
        ),
        (BY_VALUE + "[perils.Theft]", "perils", "share a folder"),
        (BY_VALUE + "[perils.scenarios]", "perils", "cannot be called"),
        (BY_VALUE.replace("= 3", "= 0") + "territory.folds = 3", "territory.zones", "equal to 1"),
        (IN_COLUMNS + 'values = ["x"]', "perils.glass.values", "claims.peril"),
        (IN_COLUMNS + "[perils.fire]", "perils.fire", "has no claims"),
        (IN_COLUMNS + '[perils.fire]\nclaim_count = "n"', "perils.fire.claim_amount", "too low"),
        (IN_COLUMNS.replace("prem_glass", "prem_theft"), "perils.glass.premium", "count twice"),
    ],
)
def test_a_mistake_is_named_once_by_its_key(load, text, key, said):
    with pytest.raises(InputError) as caught:
        load(text)
    (problem,) = caught.value.problems
    assert (problem.key, said in str(problem)) == (key, True)
    assert problem.file.endswith("study.toml")


def test_names_in_any_script_get_slugs_of_their_own():
    names = ["Fire & theft", "火災", "盗難", "Кража 1", "Пожар 1", "x" * 99, "x" * 98, "CON", "?"]
    slugs = [slug(name) for name in names]
    assert len(set(slugs)) == len(names)
    assert all(re.fullmatch("[A-Za-z0-9_]{1,49}", s) and s != "CON" for s in slugs)
