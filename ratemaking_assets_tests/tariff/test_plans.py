"""The user's own plan as the tariff in force."""

import shutil

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.tariff import load_tariff
from ratemaking_assets.tariff.current import read_current
from ratemaking_assets.tariff.plans.parts import Names
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.stepping import run_files

NAMES = Names(categorical=["fuel", "use"], numeric=["age"], labels={"age": "Age of driver"})
AREAS = ["01000", "02000", "03000"]
TABLES = {
    "base": "base rate\n200",
    "fuel": "Fuel,Factor\nDiesel,1.1\npetrol,1\n(other),1.5",
    "Age of driver": "band,relativity\n18-25,2\n66+,1.25\n26 – 65,1",
    "pairs": "fuel,age,relativity\ndiesel,<26,1.2\ndiesel,26+,1",
    "postcodes": "postcode,zone\n1000,town\n2000,country\n3000,town",
    "zones": "zone,relativity\ntown,1.3\ncountry,0.8",
}
LONG = """factor,level,factor_2,level_2,zone,relativity
base,,,,,200
fuel,diesel,,,,1.1
,petrol,,,,1
,(other),,,,1.5
age,"(17, 25]",,,,2
age,26 to 65,,,,1
age,over 65,,,,1.25
fuel,diesel,age,up to 25,,1.2
fuel,diesel,age,> 25,,1
postcode,01000,,,town,1.3
postcode,02000,,,country,0.8
postcode,03000,,,town,1.3"""
ROWS = pd.DataFrame(
    {
        "fuel": pd.Categorical(["diesel", "diesel", "petrol", "gas", "petrol"]),
        "age": [25.0, 26, 17, 65, 90],
        "area": pd.Categorical(["01000", "02000", "03000", "02000", "01000"]),
        "exposure": 1.0,
    }
)
BY_HAND = 200 * np.array([1.1 * 2 * 1.2 * 1.3, 1.1 * 0.8, 2 * 1.3, 1.5 * 0.8, 1.25 * 1.3])


def folder_of(path, tables):
    (path / "plan").mkdir()
    for name, text in tables.items():
        if text is not None:
            (path / "plan" / f"{name}.csv").write_text(text, encoding="utf-8")
    return path / "plan"


def workbook_of(path, tables):
    with pd.ExcelWriter(path / "plan.xlsx") as book:
        pd.DataFrame({"Notes": ["Filed in 2024"]}).to_excel(book, sheet_name="Cover", index=False)
        for file in folder_of(path, tables).iterdir():
            pd.read_csv(file).to_excel(book, sheet_name=file.stem, index=False, startrow=1)
    return path / "plan.xlsx"


def long_table_of(path, _):
    return folder_of(path, {"long": LONG}) / "long.csv"


def current_in(path):
    return read_current(path, AREAS, area=["area", "postcode"], factors=NAMES)


@pytest.mark.parametrize("written", [folder_of, workbook_of, long_table_of])
def test_a_plan_charges_what_its_tables_multiply_to(tmp_path, written):
    current = current_in(written(tmp_path, TABLES))
    assert rate(current.tariff, ROWS).expected("cost", "zone") == pytest.approx(BY_HAND)
    assert current.tariff.axes["age"].cuts == (25, 65)
    assert current.areas["area"].tolist() == AREAS
    assert current.areas["zone"].tolist() == ["town", "country", "town"]
    assert [("Cover" in warning) for warning in current.warnings] == [True] * (
        written is workbook_of
    )


@pytest.mark.parametrize(
    "table",
    [
        "from,to,relativity\n18,25,3\n26,65,2\n66,,1",
        "above,up_to,relativity\n,25,3\n25,65,2\n65,,1",
        "age_from,max_age,relativity\n18,25,3\n26,65,2\n66,,1",
        "age group,rate\nunder 26,3\n26-65,2\n>= 66,1",
        "up_to,relativity\n25,3\n65,2\n999,1",
        "from,relativity\n0,3\n26,2\n66,1",
        'age,relativity\n"[18, 26)",3\n"[26,66)",2\n66 and over,1',
        "age;relativity\n25;3,000\n65;2,000\n66;1,000",
    ],
)
def test_bands_as_they_are_written(tmp_path, table):
    tariff = current_in(folder_of(tmp_path, {"age": table})).tariff
    rows = pd.DataFrame({"age": [16, 25, 26, 65, 66, 120], "exposure": 1})
    assert rate(tariff, rows).expected("cost", "zone").tolist() == [3, 3, 2, 2, 1, 1]


def test_frequency_and_severity_multiply_to_cost(tmp_path):
    tables = {"fuel": "level,frequency,severity\ndiesel,1.5,2\npetrol,1,1"}
    rated = rate(current_in(folder_of(tmp_path, tables)).tariff, ROWS[1:3])
    assert rated.expected("frequency", "zone").tolist() == [1.5, 1]
    assert rated.expected("cost", "zone").tolist() == [3, 1]


@pytest.mark.parametrize(
    ("name", "table", "said"),
    [
        ("fuel", "fuel,relativity\ndiesel,0\npetrol,1", "row 2: a rate must be above zero"),
        ("fuel", "fuel,relativity\ndiesel,\npetrol,1", "row 2: a rate must be above zero"),
        ("fuel", "fuel,relativity\ndiesel,1\nDiesel,2", "rows 2, 3: these rows rate one level"),
        ("fuel", "fuel,relativity\n,1\ndiesel,2", "row 2: has no level of 'fuel'"),
        ("fuel", "fuel,load\ndiesel,1", "has no column 'relativity'"),
        ("fuel", "fuel,relativity\ndiesel,high", "row 2: 'high' is not a number"),
        ("more", "fuel,relativity\ndiesel,1", "'fuel' is also rated in fuel.csv"),
        ("usage", "level,relativity\nwork,1", "no factor of the study. Did you mean 'use'?"),
        ("more", "factor,level,relativity\nuse,a,1\nuses,b,2", "row 3: rates on 'uses'"),
        (
            "Age of driver",
            "age,relativity\n18-25,2\n25-30,1",
            "rows 2, 3: these bands both hold 25",
        ),
        ("Age of driver", "age,relativity\n18-25,2\n30-40,1", "numbers between 25 and 30"),
        ("Age of driver", "age,relativity\nyoung,2\n30+,1", "row 2: 'young' is not a number or"),
        ("postcodes", "postcode,zone\n1000,town\n2000,city", "row 3: the area's zone is none of"),
        ("more", "usage,factor\nwork,1", "rates on 'usage', which is no factor"),
        ("base", "rate\n100\n200", "several base rates"),
    ],
)
def test_a_fault_is_named_with_its_table_and_rows(tmp_path, name, table, said):
    with pytest.raises(InputError) as caught:
        current_in(folder_of(tmp_path, TABLES | {name: table}))
    (problem,) = caught.value.problems
    assert (problem.file, problem.key) == (f"{name}.csv", "tariff.current")
    assert said in str(problem)


def test_our_own_workbook_and_tables_are_the_tariff_that_they_show(tmp_path):
    study = studies.small_study(tmp_path, years=1)
    more = 'interactions = [["cover", "driver_age"]]\nlinear = ["vehicle_age"]\n'
    studies.edit(study, "[factors]\n", f'[factors]\n{more}labels = {{ fuel = "Fuel / engine" }}\n')
    published = run_files(study, "tariff").out / "tariff"
    tariff = load_tariff(published)
    rows = pd.read_csv(next((tmp_path / "simulated/policies").iterdir()), dtype={"postcode": str})
    rows = rows.rename(columns={"postcode": "area"})
    rows.loc[:9, ["fuel", "driver_age", "vehicle_age"]] = ["steam", 120, 99]
    kinds = {name: axis.kind == "categorical" for name, axis in tariff.axes.items()}
    names = Names(
        categorical=[name for name in kinds if kinds[name]],
        numeric=[name for name in kinds if not kinds[name]],
        labels=tariff.labels,
    )
    copy = shutil.copytree(published, tmp_path / "copy", ignore=shutil.ignore_patterns("*.json"))
    for path in (copy / "tariff.xlsx", copy):
        current = read_current(path, tariff.territory.areas["area"].tolist(), factors=names)
        assert current.warnings == ()
        read, original = rate(current.tariff, rows), rate(tariff, rows)
        for measure in ("frequency", "cost"):
            for by in ("zone", "area"):
                assert read.expected(measure, by) == pytest.approx(original.expected(measure, by))

    plan = folder_of(tmp_path, {"fuel": "fuel,relativity\ndeisel,1.2\npetrol,1"})
    shutil.copy(tmp_path / "simulated/current_tariff.csv", plan)
    studies.edit(study, "simulated/current_tariff.csv", "plan")
    assert any("table of fuel lacks 'diesel'" in notice for notice in inspect_study(study).notices)
    moved = pd.read_csv(run_files(study, "tariff").out / "tariff/impact/distribution.csv")
    assert moved.query("by == 'zone'")["policies"].sum() == len(rows)
