import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.inputs.files import limits

ROWS = 400
RNG = np.random.default_rng(0)
BOOK = pd.DataFrame(
    {
        "id": RNG.permutation(ROWS) + 1000,
        "year": 2015,
        "expo": RNG.choice([0.25, 0.5, 1], ROWS),
        "n": RNG.poisson(0.3, ROWS),
        "zip": RNG.integers(10, 30, ROWS),
        "fuel": RNG.choice(["diesel", "petrol", "lpg"], ROWS),
        "age": RNG.integers(18, 80, ROWS),
        "delay": RNG.integers(0, 40, ROWS),
    }
)


def notices(folder, table=BOOK, *, categorical=(), numeric=(), policies=None, **sections):
    folder.write("policies.csv", table)
    factors = {"categorical": ["fuel", *categorical], "numeric": ["age", "delay", *numeric]}
    return folder.notices(policies={"area": "zip"} | (policies or {}), factors=factors, **sections)


def test_a_sound_book_has_no_notice(folder):
    assert notices(folder) == ""


@pytest.mark.parametrize(
    ("scale", "given", "likely"),
    [(365, "years", "days"), (12, "years", "months"), (1, "days", "years")],
)
def test_exposure_in_another_unit(folder, scale, given, likely):
    table = BOOK.assign(expo=BOOK["expo"] * scale)
    said = notices(folder, table, policies={"exposure_unit": given})
    assert f'exposure_unit = "{likely}"' in said
    assert notices(folder, table, policies={"exposure_unit": likely}) == ""


def test_repeated_rows_but_not_a_change_of_cover(folder):
    first = BOOK[:1].assign(expo=0.5)
    assert "rows 2, 402: repeats a policy" in notices(folder, pd.concat([first, BOOK[1:], first]))
    assert notices(folder, pd.concat([first, BOOK[1:], first.assign(age=99)])) == ""
    twice = pd.concat([BOOK.assign(paid=BOOK["n"] * BOOK["id"])] * 2)
    assert "repeats another" in notices(
        folder, twice, policies={"id": None, "claim_amount": "paid"}
    )


def test_counts_that_disagree_with_the_claims_table(folder):
    claims = BOOK.loc[BOOK.index.repeat(BOOK["n"]), ["id"]]
    section = {"path": "claims.csv", "policy": "id"}
    folder.write("claims.csv", claims)
    assert notices(folder, claims=section) == ""
    folder.write("claims.csv", claims[1:])
    row = claims.index[0] + 2
    assert f"column 'n', row {row}: disagrees" in notices(folder, claims=section)


@pytest.mark.parametrize(
    ("kind", "values", "words"),
    [
        ("categorical", "P" + BOOK["id"].astype(str), "identifier"),
        ("numeric", BOOK["id"], "identifier"),
        ("categorical", BOOK["fuel"] == "lpg", "collinear with 'fuel'"),
        ("numeric", 2015 - BOOK["age"], "collinear with 'age'"),
        ("numeric", BOOK["age"] - BOOK["delay"], "collinear with 'age', 'delay'"),
        ("numeric", BOOK["zip"] ** 2, "same throughout each area"),
        ("categorical", "x", "one value"),
        ("categorical", ["TPL", "tpl", " TPL", "All"] * 100, "' TPL', 'tpl' into 'TPL'"),
    ],
)
def test_doubtful_factors(folder, kind, values, words):
    said = notices(folder, BOOK.assign(extra=values), **{kind: ["extra"]})
    assert words in said
    assert said.count("column 'extra'") == len(said.splitlines()) == 1


def test_a_thin_last_year_without_claims(folder):
    said = notices(folder, pd.concat([BOOK, BOOK[:3].assign(year=2016, n=0)]))
    assert "the latest year, 2016, has only" in said
    assert "2016 has exposure and no claim" in said


def test_a_factor_with_too_many_levels_is_refused(folder, refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LEVELS", 100)
    problem = refusal(notices, folder, categorical=["id"])
    assert (problem.column, "past the limit of 100" in problem.message) == ("id", True)
