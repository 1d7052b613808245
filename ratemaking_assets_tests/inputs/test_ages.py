"""Ages from dates, in a study and when scoring."""

import json
import tomllib
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import relativedelta

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs import draft_study, read_inputs
from ratemaking_assets.study import load_study
from ratemaking_assets.tariff import load_tariff, score
from ratemaking_assets_tests.stepping import run_files

DATED, AGES = 'start = "start"\nend = "end"', 'ages = { age = "born" }'


def study_in(path, rows, period=DATED, factors=AGES):
    path.mkdir(exist_ok=True)
    rows.to_csv(path / "p.csv", index=False)
    text = f'[policies]\npath = "p.csv"\nclaim_count = "n"\n{period}\n[factors]\n{factors}'
    (path / "study.toml").write_text(text)
    return path / "study.toml"


def ages_of(path, period=DATED, **columns):
    rows = pd.DataFrame({"start": "2023-02-28", "end": "2023-12-31", "n": 1, **columns})
    read = read_inputs(load_study(study_in(path, rows, period)))
    said = {n.message.partition(":")[0]: n.rows for n in read.notices if n.key == "factors.ages"}
    return read.policies["age"].fillna(-1).tolist(), said


@pytest.mark.parametrize(
    ("born", "ages"),
    [
        (["1980-02-28", "1980-03-01", "2000-02-29", None], [43, 42, 22, -1]),
        (["28/02/55", "01/03/99", "13/01/05", "28FEB68"], [68, 23, 18, 55]),
        (["2015", "2015-02", "03/2015", "201512"], [8, 8, 7, 7]),
    ],
)
def test_dates_as_they_are_written(tmp_path, born, ages):
    assert ages_of(tmp_path, born=born) == (ages, {})


def test_dates_that_give_no_plain_age_are_named(tmp_path):
    ages, said = ages_of(tmp_path, born=["2023-06-01", "2024-02-28", "1900-01-01", "1950-01-01"])
    assert (ages, list(said.values())) == ([0, -1, -1, 73], [[2], [3], [4]])


@pytest.mark.parametrize(
    ("start", "end", "ages"),
    [
        ("2022-07-01", "2023-06-30", [41, 41]),
        ("2020-07-01", "2023-06-30", [39, 39, 40, 41]),
        ("2023-03-01", "2023-12-31", [42]),
    ],
)
def test_a_term_keeps_its_age_until_its_anniversary(tmp_path, start, end, ages):
    assert ages_of(tmp_path, born=["1980-10-01"], start=start, end=end)[0] == ages


def test_rows_without_a_start_take_their_year(tmp_path):
    born = ["1980-01-01", "1980-01-02"]
    assert ages_of(tmp_path, "exposure = 1\nyear = 2023", born=born)[0] == [43, 42]
    assert ages_of(tmp_path, 'exposure = 1\nyear = "y"', born=born, y=2023)[0] == [43, 42]
    assert ages_of(tmp_path, 'exposure = 1\nyear = "start"', born=born)[0] == [43, 43]
    with pytest.raises(InputError, match="an age needs the rows' start"):
        ages_of(tmp_path, "exposure = 1", born=born)


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(0, 300, 3000), "D")
    born = start - pd.to_timedelta(rng.integers(18 * 366, 80 * 365, 3000), "D")
    by_hand = np.array([relativedelta(*pair).years for pair in zip(start, born, strict=True)])
    rows = pd.DataFrame({"start": start, "end": start + pd.Timedelta(days=364), "born": born})
    return rows.assign(n=rng.poisson(0.1 + 15 / by_hand**1.2), years=by_hand)


@pytest.fixture(scope="module")
def folder_of_tariff(book, tmp_path_factory):
    factors = f"{AGES}\n[tariff]\neffective = 2027-01-01"
    study = study_in(tmp_path_factory.mktemp("ages"), book, factors=factors)
    return run_files(study, "tariff").out / "tariff"


def test_scoring_takes_the_age_as_the_study_did(book, folder_of_tariff):
    by_date = score(folder_of_tariff, book.drop(columns="years"))
    by_age = score(folder_of_tariff, book.drop(columns="born").rename(columns={"years": "age"}))
    assert by_date["expected_claims"].sum() == pytest.approx(book["n"].sum())
    assert by_date["expected_claims"].tolist() == by_age["expected_claims"].tolist()
    assert by_date["expected_claims"].corr(1 / book["years"]) > 0.9
    assert json.loads((folder_of_tariff / "tariff.json").read_text())["requires"] == ["ages"]


def test_a_quote_without_a_start_is_aged_on_the_effective_date(folder_of_tariff):
    tariff = load_tariff(folder_of_tariff)
    assert tariff.effective == date(2027, 1, 1)
    quotes = pd.DataFrame({"born": ["2007-01-01", "1980-01-02", "2030-01-01"]})
    expected = score(tariff, pd.DataFrame({"age": [20, 46, None]}), exposure=1)["expected_claims"]
    scores = score(tariff, quotes, exposure=1)
    assert scores["expected_claims"].tolist() == expected.tolist()
    assert scores["note"][2].startswith("born is a year or more after the start: no age; age is m")
    some = score(tariff, quotes[:2].assign(start=["2027-06-01", None]), exposure=1)
    assert some["note"].tolist() == ["", "no start: ages are taken on 2027-01-01"]
    with pytest.raises(InputError, match=r"Add the column 'start', or set tariff\.effective"):
        score(replace(tariff, effective=None), quotes, exposure=1)
    with pytest.raises(InputError, match="column 'born': no such column"):
        score(tariff, quotes.rename(columns={"born": "x"}), exposure=1)


def test_init_drafts_an_age_unless_the_file_has_it(book, tmp_path):
    rows = book.rename(columns={"born": "DateOfBirth", "n": "claims", "years": "driver_age"})
    rows["first_registration"] = (rows["start"] - pd.Timedelta(days=900)).to_numpy()[::-1]

    def drafted(rows):
        rows.to_csv(tmp_path / "p.csv", index=False)
        (tmp_path / "s.toml").write_text(draft_study(tmp_path / "p.csv", folder=tmp_path))
        return tomllib.loads((tmp_path / "s.toml").read_text())["factors"]["ages"]

    assert drafted(rows) == {"vehicle_age": "first_registration"}
    assert drafted(rows.drop(columns="driver_age"))["age"] == "DateOfBirth"
    read = read_inputs(load_study(tmp_path / "s.toml")).policies.drop_duplicates("source_row")
    assert read["age"].tolist() == book["years"].tolist()


def test_each_peril_takes_its_own_age_when_scoring(tmp_path):
    rng, count = np.random.default_rng(0), 1500
    is_young, is_new = rng.random((2, count)) < 0.5
    rows = pd.DataFrame(
        {
            "born": np.where(is_young, "2003-05-01", "1970-05-01"),
            "built": np.where(is_new, "2022-05-01", "2010-05-01"),
            "crashes": rng.poisson(np.where(is_young, 0.9, 0.3)),
            "thefts": rng.poisson(np.where(is_new, 0.6, 0.2)),
        }
    )
    factors = f"""{AGES}
    bands = {{ age = [25] }}
    [perils.crash]
    claim_count = "crashes"
    [perils.theft]
    claim_count = "thefts"
    [perils.theft.factors]
    ages = {{ age = "born", car_age = "built" }}
    bands = {{ age = [25], car_age = [3] }}
    [tariff]
    effective = 2026-01-01
    """
    rows["n"] = rows["crashes"] + rows["thefts"]
    study = study_in(tmp_path, rows, "year = 2024\nexposure = 1.0", factors)
    tariff = load_tariff(run_files(study, "tariff").out / "tariff")
    # The first two are a day short of an age of 26, and of a car's age of 4.
    born, built = (
        ["2000-01-02", "2000-01-01", "2000-01-01"],
        ["2022-01-01", "2022-01-02", "2022-01-01"],
    )
    scored = score(tariff, pd.DataFrame({"born": born, "built": built}))
    assert scored["expected_claims_crash"].tolist() == pytest.approx([0.9, 0.3, 0.3], rel=0.2)
    assert scored["expected_claims_theft"].tolist() == pytest.approx([0.2, 0.6, 0.2], rel=0.2)
