"""Dates, labels and odd columns from R, SAS, Stata and SPSS."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from ratemaking_assets.inputs import Column, read_table
from ratemaking_assets_tests.conftest import require

DAYS = ["2021-01-01", "2021-07-01", "2022-01-01"]
R_CODE = """
    days <- c("2021-01-01", "2021-07-01", "2022-01-01")
    midnight <- function(zone) { Sys.setenv(TZ = zone); as.POSIXct(days) }
    book <- data.frame(brussels = midnight("Europe/Brussels"),
      sydney = midnight("Australia/Sydney"),
      denver = midnight("America/Denver"), auckland = midnight("Pacific/Auckland"),
      named = as.POSIXct(days, tz = "Pacific/Auckland"), endless = as.Date(days) + c(0.9, NA, Inf))
    book$clock <- strptime(days, "%Y-%m-%d", tz = "Asia/Tokyo")
    book$later <- book$clock
    book$later$mon <- book$later$mon + c(13L, NA, 0L)
    book$fuel <- haven::labelled(c(2, 1, 3), c(diesel = 1, petrol = 2))
    book$age <- haven::labelled_spss(c(40L, 999L, -1L), c(unknown = 999L), 999L, c(-9, -1))
    book$single <- list(1.5, NULL, 2L)
    book$scaled <- scale(1:3)
    book$several <- list(1:2, 3, 4)
    book$wide <- matrix(1:6, 3)
    book$inner <- data.frame(a = 1:3, b = 1:3, c = 1:3)
    saveRDS(book, "book.rds")
    long <- data.frame(id = c(NA, "", "K\\u00f6ln", paste0("P", 4:500)),
      n = c(16L, 250L, rep(9L, 498)))
    long$level <- factor(paste0("L", 1:500))
    rownames(long) <- paste0("r", 1:500)
    save(long, file = "long.rda")
"""


def days(values):
    return values.dt.strftime("%Y-%m-%d").fillna("").tolist()


@pytest.fixture(scope="module")
def from_r(make_folder, tmp_path_factory):
    require(shutil.which("Rscript"), "R is not installed")
    folder = make_folder(tmp_path_factory.mktemp("r"))
    has_haven = subprocess.run(["Rscript", "-e", "library(haven)"], capture_output=True)
    require(has_haven.returncode == 0, "R's package haven is not installed")
    subprocess.run(["Rscript", folder.write("save.R", R_CODE)], cwd=folder.path, check=True)
    return folder


@pytest.mark.parametrize("name", ["brussels", "sydney", "denver", "named", "clock"])
def test_r_midnights_keep_their_dates(from_r, name):
    assert days(from_r.table("book.rds", **{name: "date"}).values[name]) == DAYS
    assert from_r.table("book.rds", **{name: "year"}).values[name].tolist() == [2021, 2021, 2022]


def test_midnight_by_the_date_line_needs_its_zone(from_r, refusal):
    problem = refusal(from_r.table, "book.rds", auckland="date")
    assert (problem.key, problem.column) == ("s.time_zone", "auckland")
    table = from_r.table("book.rds", {"time_zone": "Pacific/Auckland"}, auckland="date")
    assert days(table.values["auckland"]) == DAYS


def test_r_dates_that_arithmetic_has_made(from_r):
    values = from_r.table("book.rds", later="date", endless="date").values
    assert days(values["later"]) == ["2022-02-01", "", "2022-01-01"]
    assert days(values["endless"]) == ["2021-01-01", "", "9999-12-31"]


def test_labelled_columns_and_lists_of_single_values(from_r):
    values = from_r.table(
        "book.rds", fuel="level", age="number", single="number", scaled="number"
    ).values
    assert values["fuel"].tolist() == ["petrol", "diesel", "3"]
    expected = [[40, 1.5, -1], [np.nan, np.nan, 0], [np.nan, 2, 1]]
    np.testing.assert_array_equal(values[["age", "single", "scaled"]], expected)
    assert from_r.table("book.rds", fuel="number").values["fuel"].tolist() == [2, 1, 3]


@pytest.mark.parametrize("name", ["several", "wide", "inner"])
def test_a_nested_column_is_refused_by_name_only_if_it_is_needed(from_r, refusal, name):
    problem = refusal(from_r.table, "book.rds", **{name: "level"})
    assert (problem.column, "is a list" in problem.message) == (name, True)
    columns = {"fuel": Column("fuel", "level")}
    original = read_table(from_r.path / "book.rds", columns, keep_original=True).original
    assert original[name].tolist() == ["<nested>"] * 3


def test_long_vectors_of_strings_and_numbers_that_resemble_one(from_r):
    values = from_r.table("long.rda", id="id", n="count", level="level").values
    assert values["id"].fillna("-").tolist() == [
        "-",
        "-",
        "Köln",
        *(f"P{i}" for i in range(4, 501)),
    ]
    assert values["n"].tolist() == [16, 250, *[9] * 498]
    assert values["level"].tolist() == [f"L{i}" for i in range(1, 501)]


DAY = 22_462  # 1 July 2021, from 1960
SECOND = DAY * 86_400


@pytest.mark.parametrize(
    ("suffix", "display", "number"),
    [
        *(("xpt", name, DAY) for name in ("DATE11.", "YYMMDDN8.", "MONYY7.", "YYQ6.", "YEAR4.")),
        *(("xpt", name, DAY) for name in ("NLDATE20.", "EURDFDD10.", "WORDDATE18.", "E8601DA10.")),
        *(("xpt", name, SECOND + 86_399) for name in ("DATETIME22.3", "DTDATE9.", "E8601DN10.")),
        *(("dta", name, DAY) for name in ("%td", "%tdDD/NN/CCYY", "%-tdnn/dd/YY", "%dM_d,_CY")),
        ("dta", "%tcCCYY-NN-DD_HH:MM", SECOND * 1000),
        ("dta", "%tC", (SECOND + 86_399 + 27) * 1000),
        *(("dta", "%tm", 61 * 12 + 6), ("dta", "%tq", 61 * 4 + 2), ("dta", "%th", 61 * 2 + 1)),
        *(("sav", name, 13_844_476_800) for name in ("EDATE10", "MOYR8", "QYR8", "DATETIME20")),
    ],
)
def test_a_number_with_a_date_format_is_that_date(folder, suffix, display, number):
    write = getattr(pyreadstat, f"write_{'xport' if suffix == 'xpt' else suffix}")
    frame = pd.DataFrame({"at": [number, np.nan], "n": [1.0, 2.0]})
    write(frame, folder.path / f"t.{suffix}", variable_format={"at": display})
    table = folder.table(f"t.{suffix}", at="date", n="count")
    assert days(table.values["at"]) == ["2021-07-01", ""]
    assert ("its first day" in str(table.notices)) == (display in ("%tm", "%tq", "%th"))


def test_stata_weeks_and_years_and_a_time_that_is_no_date(folder, refusal):
    frame = pd.DataFrame({"week": [61 * 52 + 2.0], "year": [2021.0]})
    pyreadstat.write_dta(
        frame, folder.path / "t.dta", variable_format={"week": "%tw", "year": "%ty"}
    )
    values = folder.table("t.dta", week="date", year="year").values
    assert (days(values["week"]), values["year"][0]) == (["2021-01-15"], 2021)
    frame = pd.DataFrame({"at": [44_378.0]})
    pyreadstat.write_xport(frame, folder.path / "t.xpt", variable_format={"at": "TIME8."})
    assert "not dates" in refusal(folder.table, "t.xpt", at="date").message
