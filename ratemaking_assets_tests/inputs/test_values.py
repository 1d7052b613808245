import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.inputs import Column, read_table


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,56", "7,5", "1.200"], [1234.56, 7.5, 1200]),
        (["1,234.56", "7.5", "1,200"], [1234.56, 7.5, 1200]),
        (["1 234,56", "1\u00a0234,5", "1\u202f234"], [1234.56, 1234.5, 1234]),
        (["1'234.56", "1’234’567"], [1234.56, 1234567]),
        (["€ 1.200", "€ 950", "EUR 15", "20 €"], [1200, 950, 15, 20]),
        (["$1,200", "-$5", "$-6", "($7)", "$ (8)"], [1200, -5, -6, -7, -8]),
        (["(50.00)", "50.00-", "−3", "+4", " 5 "], [-50, -50, -3, 4, 5]),
        (["1.234.567", "1.200"], [1234567, 1200]),
        (["12,34,567.5"], [1234567.5]),
        (["0.500", "1.000"], [0.5, 1]),
        (["1,5E+03", ",5", "1.200,-"], [1500, 0.5, 1200]),
        (["50%", "12.5 %"], [0.5, 0.125]),
        (["", "NA", "NULL", ".", "#N/A", "nan", "1"], [*[np.nan] * 6, 1]),
    ],
)
def test_numbers(folder, cells, expected):
    np.testing.assert_array_equal(folder.column(cells, "number"), expected)


@pytest.mark.parametrize(("mark", "other"), [(".", "0.25"), (",", "0,25")])
def test_an_ambiguous_number_is_settled_by_the_file_or_the_study(folder, refusal, mark, other):
    expected = [1.2 if mark == "." else 1200, 950]
    problem = refusal(folder.column, ["1.200", "950"], "number")
    assert (problem.key, problem.rows, problem.column) == ("s.decimal", [2], "value")
    assert folder.column(["1.200", "950"], "number", decimal=mark).tolist() == expected
    assert folder.column(["1.200", "950"], "number", other=other).tolist() == expected


@pytest.mark.parametrize("late", ["12,5", "1,234", "twelve", "1.2.3", "inf", "1e999", "-", "0x1F"])
def test_a_late_row_that_contradicts_the_sample_is_an_error(folder, refusal, late):
    problem = refusal(folder.column, ["10.25"] * 20_000 + [late, "3.5"], "number")
    assert (problem.rows, late in problem.message) == ([20_002], True)


@pytest.mark.parametrize(
    ("cells", "kind", "words"),
    [
        (["€ 5", "$ 6"], "number", "currencies"),
        (["50 Fr.-"], "number", "not a number"),  # fifty francs even, or minus fifty
        (["1", "0.5"], "count", "not a count"),
        (["1", "2"], "flag", "not a flag"),
        (["1,23457E+11"], "id", "rounded"),
        (["2015-02-30"], "date", "not a date"),
        (["20453"], "date", "not a date"),  # 31 December 2015 in SAS, and in 1955 in Excel
        (["2015", "215"], "year", "neither a year"),
        (["31/01/2015", "30/01/2015", "01/31/2015"], "date", "is not day-first"),
        (["50.1"], "point", "not a pair"),
    ],
)
def test_what_cannot_be_read_never_becomes_missing(folder, refusal, cells, kind, words):
    assert words in refusal(folder.column, cells, kind).message


def test_curly_punctuation_makes_no_level_of_its_own(folder):
    towns = ["L'Isle-Adam", "L'Isle-Adam", "L’Isle–Adam"]
    folder.write(
        "policies.csv",
        pd.DataFrame({"id": [1, 2, 3], "year": 2015, "expo": 1, "n": 1, "town": towns}),
    )
    assert set(folder.read(factors={"categorical": ["town"]}).policies["town"]) == {"L'Isle-Adam"}


def test_the_study_can_say_what_is_missing(folder):
    numbers = folder.column(["-", "-999", "4"], "number", missing=["-", "-999"])
    np.testing.assert_array_equal(numbers, [np.nan, np.nan, 4])
    assert folder.column(["NA", "None", "EU"], "level").isna().tolist() == [True, False, False]
    assert folder.column(["NA", "EU"], "level", missing=[]).tolist() == ["NA", "EU"]
    assert folder.column(["NA", "NULL"], "code").isna().tolist() == [False, True]


@pytest.mark.parametrize(
    "cell",
    [
        *("2015-12-31", "2015/12/31", "20151231", "2015-12-31T23:30:00+05:00", "31/12/2015"),
        *("31.12.15", "31-12-2015 08:00", "12/31/2015", "12/31/2015 1:05:00 PM", "31DEC2015"),
        *("31DEC2015:00:00:00", "31-Dec-15", "Dec 31, 2015", "31 décembre 2015", "31. Dez 2015"),
        *("42369", "42369,75"),
    ],
)
def test_dates(folder, cell):
    assert folder.column([cell], "date")[0] == pd.Timestamp("2015-12-31")
    assert folder.column([cell], "year")[0] == 2015


def test_the_order_of_day_and_month_is_never_guessed(folder, refusal):
    february, january = pd.Timestamp("2024-02-01"), pd.Timestamp("2024-01-02")
    assert refusal(folder.column, ["01/02/2024"], "date").key == "s.date_order"
    assert folder.column(["01/02/2024"], "date", date_order="month-first")[0] == january
    assert folder.column(["01/02/2024", "13/02/2024"], "date")[0] == february
    assert folder.column(["01/02/2024"], "date", other="12/31/2024")[0] == january
    assert folder.column(["01/02/2024"], "year")[0] == 2024


def test_years_points_flags_and_ids(folder):
    assert set(folder.column(["2015", "2015.0", "2,015", "201503", "2015Q4"], "year")) == {2015}
    points = folder.column(["50.5,-4.25", "(50.5, -4.25)", "50,5 -4,25"], "point")
    assert set(points) == {50.5 - 4.25j}
    assert folder.column(["TRUE", "no", "1"], "flag").tolist() == [1, 0, 1]
    assert folder.column([" 007", "12.0"], "id").tolist() == ["007", "12"]


def test_a_data_frame_is_parsed_as_a_file_is():
    frame = pd.DataFrame(
        {
            "code": [1234.0, np.nan],
            "id": pd.array([2**60 + 1, 3], "Int64"),
            "amount": ["1.234,5", 2.25],
            "share": np.array([0.1, 0.7], np.float32),
            "when": pd.to_datetime(["2016-01-01 00:30", None]).tz_localize("Europe/Paris"),
        }
    )
    kinds = {"code": "code", "id": "id", "amount": "number", "share": "number", "when": "year"}
    values = read_table(frame, {name: Column(name, kind) for name, kind in kinds.items()}).values
    assert values.loc[0, list(kinds)].tolist() == ["1234", str(2**60 + 1), 1234.5, 0.1, 2016]
    assert values.loc[1, ["code", "when"]].isna().all()
    assert values.loc[1, "amount"] == 2.25
