"""Misspelt names and percentages, in every key that can hold one."""

from typing import Annotated, Literal, get_args, get_origin

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.pipeline.catalogue import open_catalogue
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets.report import fonts
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.study import load_study, marks
from ratemaking_assets.study.base import Section
from ratemaking_assets.study.data import Dialect
from ratemaking_assets.study.reference import sections

STUDY = """
[policies]
path = "policies.csv"
year = "year"
exposure = 1
claim_count = "claims"
area = "zip"
[areas]
path = "areas.csv"
id = "zip"
covariates = ["crime"]
counts = ["people"]
latitude = "lat"
longitude = "lon"
[factors]
categorical = ["fuel"]
numeric = ["age"]
"""


@pytest.fixture
def study(tmp_path):
    """Writes a small study with some more lines, and returns its path."""
    rng = np.random.default_rng(0)
    codes = ["01000", "02000", "03000"]
    choices = {
        "year": [2023, 2024],
        "claims": [0, 0, 0, 0, 1, 1, 2],
        "zip": codes,
        "age": range(18, 80),
    }
    choices["fuel"] = ["diesel", "petrol"]
    policies = pd.DataFrame({name: rng.choice(values, 200) for name, values in choices.items()})
    policies.to_csv(tmp_path / "policies.csv", index=False)
    areas = pd.DataFrame({"zip": codes, "crime": [1, 2, 3], "people": 9, "rate": 1.0})
    areas = areas.assign(lat=[50.0, 50.1, 50.2], lon=[4.0, 4.2, 4.1])
    areas.to_csv(tmp_path / "areas.csv", index=False)

    def write(lines=""):
        (tmp_path / "study.toml").write_text(STUDY + lines, encoding="utf-8")
        return tmp_path / "study.toml"

    return write


@pytest.mark.parametrize(
    ("section", "line", "right", "wrong"),
    [
        ("", "bands = { @ = [30] }", "age", "aeg"),
        ("", 'linear = ["@"]', "age", "agee"),
        ("", 'controls = ["@"]', "fuel", "Fuel"),
        ("", 'interactions = [["age", "@"]]', "fuel", "feul"),
        ("severity", 'along = ["@"]', "age", "ages"),
        ("severity", 'profiles = { young = { @ = "diesel" } }', "fuel", "feul"),
        ("prediction_regions", 'factors = ["area", "@"]', "fuel", "feul"),
        ("prediction_regions", 'zone_factor = "@"', "fuel", "feul"),
        ("territory", 'geodemographics = ["density_area", "@"]', "crime", "crim"),
        ("territory", 'density_of = "@"', "people", "peoples"),
        ("territory", 'credibility.metric = "@"', "density_radius", "density_radios"),
        ("subregions", 'inhabitants = "@"', "people", "peeple"),
        ("subregions", 'vehicles = "@"', "people", "peeple"),
        ("subregions", 'weight = "@"', "people", "peeple"),
        ("subregions", 'ratios = { dense = ["people", "@"] }', "people", "peeple"),
        ("subregions", 'groups = { g = ["all_road_km_per_km2", "@"] }', "crime", "crim"),
    ],
)
def test_a_misspelt_name_is_refused_on_loading(study, section, line, right, wrong):
    text = f"[{section}]\n{line}" if section else line
    load_study(study(text.replace("@", right)))
    with pytest.raises(InputError) as caught:
        load_study(study(text.replace("@", wrong)))
    (problem,) = caught.value.problems
    assert problem.key.startswith(f"{section or 'factors'}.{line.split()[0]}")
    assert problem.file.endswith("study.toml")
    assert (repr(wrong) in problem.message, problem.remedy) == (True, f"Did you mean {right!r}?")


def test_every_wrong_name_is_listed_at_once(study):
    lines = """linear = ["fuel"]
    [prediction_regions]
    zone_factor = "age"
    [severity]
    profiles = { young = { age = "19" } }
    [tariff]
    zone_overrides = { 20 = 1.5, 21 = 1.6 }
    """
    with pytest.raises(InputError) as caught:
        load_study(study(lines))
    assert [problem.message for problem in caught.value.problems] == [
        "'fuel' is not among the numeric factors.",
        "'19' is text, and 'age' is numeric.",
        "'age' is not among the categorical factors.",
        "there is no zone 21.",
    ]


@pytest.mark.parametrize(
    ("text", "right", "wrong", "advice"),
    [
        ('[severity.profiles.young]\nfuel = "@"', "diesel", "deisel", "Did you mean 'diesel'?"),
        ('[severity.profiles.young]\narea = "@"', "02000", "0200", "Did you mean '02000'?"),
        ('[tariff]\noverrides = { "@" = 1.2 }', "2000", "2001", "Did you mean '02000'?"),
        ("[tariff]\nbalance_years = [@]", "2024", "2042", "The data has 2023, 2024."),
    ],
)
def test_what_the_data_lacks_stops_check_and_run_alike(study, text, right, wrong, advice):
    sound = study(text.replace("@", right))
    assert inspect_study(sound).problems == []
    assert open_catalogue(Workspace(sound)).error is None
    misspelt = study(text.replace("@", wrong))  # the run finds its inputs already read
    (problem,) = inspect_study(misspelt).problems
    assert problem.endswith(advice)
    assert str(open_catalogue(Workspace(misspelt)).error) == problem


def test_check_reads_the_columns_of_the_current_tariff(study):
    text = '[tariff]\ncurrent = "areas.csv"\ncurrent_relativity = '
    assert inspect_study(study(text + '"rate"')).problems == []
    (problem,) = inspect_study(study(text + '"rates"')).problems
    assert "Did you mean 'rate'?" in problem


@pytest.mark.parametrize(
    ("text", "percent", "fraction"),
    [
        ("[tariff]\nmax_step = @", 5, 0.05),
        (
            '[tariff]\ncurrent = "areas.csv"\ncurrent_relativity = "rate"\nmax_increase = @',
            15,
            0.15,
        ),
        ("[tariff]\nmax_relativity = @", 150, 1.5),
        ('[tariff]\noverrides = { "01000" = @ }', 125, 1.25),
        ("[losses]\ncount_development = { 2023 = 1.0, 2024 = @ }", 104, 1.04),
        ("[territory]\nmin_exposure_share = @", 1, 0.01),
        ("[cleaning]\nmax_set_aside = @", 1, 0.01),
        ("[severity]\ninflation = @", 0.8, 0.008),
    ],
)
def test_a_percentage_gets_a_warning_from_check_and_run(study, text, percent, fraction):
    assert inspect_study(study(text.replace("@", str(fraction)))).notices == []
    typed = study(text.replace("@", str(percent)))
    (notice,) = inspect_study(typed).notices
    assert notice.endswith(f"If you mean {percent}%, write {fraction}.")
    assert open_catalogue(Workspace(typed)).notices == (notice,)


def test_a_machine_without_a_font_for_the_levels_is_told(study, tmp_path, monkeypatch):
    policies = pd.read_csv(tmp_path / "policies.csv", dtype=str).replace("diesel", "ดีเซล")
    policies.to_csv(tmp_path / "policies.csv", index=False)
    monkeypatch.setattr(fonts, "_installed", list)
    (notice,) = inspect_study(study()).notices
    assert "(THAI)" in notice
    assert "Install a font" in notice


def test_a_new_key_joins_by_its_type_at_any_depth():
    class Inner(Section):
        groups: dict[marks.Factor, dict[str, list[marks.Level]]]
        pairs: list[tuple[marks.Factor, int]] | Literal["auto"]
        first: marks.Factor | Literal["auto"] | None

    class Outer(Section):
        perils: dict[str, Inner]

    theft = {"groups": {"cover": {"wide": ["A", 2]}}, "pairs": [("age", 1)], "first": "auto"}
    fire = {"groups": {}, "pairs": "auto", "first": "use"}
    found = marks.marked(Outer(perils={"theft": theft, "fire": fire}))
    assert [(each.key, each.value, each.owner) for each in found] == [
        ("perils.theft.groups", "cover", None),
        ("perils.theft.groups.cover.wide", "A", "cover"),
        ("perils.theft.groups.cover.wide", 2, "cover"),
        ("perils.theft.pairs", "age", None),
        ("perils.fire.first", "use", None),
    ]


# Text that names nothing else in the study: columns, which their reader checks, and new names.
FREE_TEXT = {
    *(f"perils.NAME.{key}" for key in ("values", "claim_count", "claim_amount", "exposure")),
    *(f"perils.NAME.{key}" for key in ("premium", "covered", "unset")),
    *("factors.categorical", "factors.numeric", "split.test_column", "subregions.road_types"),
    *("tariff.current_area", "tariff.current_relativity", "tariff.current_zone"),
    *("audit.share", "audit.attribute", "tariff.currency", "factors.ages"),
}


def test_every_key_of_text_is_marked_or_known_to_be_free():
    def parts(kind):
        yield kind
        if get_origin(kind) is not Literal:
            for argument in get_args(kind):
                yield from parts(argument)

    unmarked = set()
    for name, section in sections():
        if issubclass(section, Dialect) or name in ("report", "run"):
            continue
        for key, field in section.model_fields.items():
            kinds = list(parts(Annotated[field.annotation, *field.metadata, None]))
            known = marks.Declared | marks.InData | marks.ZoneNumber
            is_marked = any(isinstance(kind, known) for kind in kinds)
            if str in kinds and not is_marked:
                unmarked.add(f"{name}.{key}")
    assert unmarked == FREE_TEXT
