import shutil
import sqlite3
import subprocess
import sys
import traceback
from contextlib import closing
from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import sqlalchemy
import xlwt

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs import Column, input_files, read_table, uses_database
from ratemaking_assets.inputs.files import database
from ratemaking_assets.study.data import Source
from ratemaking_assets_tests.conftest import require

FRAME = pd.DataFrame(
    {
        "code": ["01234", "NA", "2A004"],
        "zip": [1234.0, 99999.0, 5.0],
        "amount": [1234.5, None, 0.125],
        "day": [date(2015, 12, 31), date(2016, 2, 29), date(2016, 3, 1)],
    }
)
KINDS = {"code": "code", "zip": "code", "amount": "number", "day": "date"}
COLUMNS = {name: Column(name, kind) for name, kind in KINDS.items()}


def assert_is_the_frame(table):
    values = table.values
    assert values["code"].tolist() == FRAME["code"].tolist()
    assert values["zip"].tolist() == ["1234", "99999", "5"]
    assert values["amount"].equals(FRAME["amount"])
    assert values["day"].dt.date.tolist() == FRAME["day"].tolist()


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for r, row in enumerate([list(FRAME), *FRAME.to_numpy().tolist()]):
        for c, value in enumerate(row):
            if value == value:
                sheet.write(r, c, value)  # a date without a format is a bare serial number
    book.save(str(path))


def for_r():
    return FRAME.assign(code=FRAME["code"].astype("category"), day=FRAME["day"].map(str)).astype(
        {"day": object}
    )


WRITERS = {
    "t.xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=4),
    "t.xls": write_xls,
    "t.parquet": FRAME.to_parquet,
    "t.dta": lambda path: pyreadstat.write_dta(FRAME, path),
    "t.xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "t.sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "t.rda": lambda path: rdata.write_rda(path, {"book": for_r(), "note": "x"}),
    "t.rds": lambda path: rdata.write_rds(path, for_r(), compression="xz"),
    "ascii.rds": lambda path: rdata.write_rds(path, for_r(), file_format="ascii"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_values(folder, name):
    WRITERS[name](folder.path / name)
    assert_is_the_frame(folder.table(name, **KINDS))


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", [0.5, 0.97])
def test_a_truncated_file_is_refused(folder, refusal, name, kept):
    WRITERS[name](folder.path / name)
    data = (folder.path / name).read_bytes()
    folder.write(name, data[: int(len(data) * kept)])
    assert "truncated" in refusal(folder.table, name, **KINDS).message


def test_what_r_itself_saves(folder):
    require(shutil.which("Rscript"), "R is not installed")
    code = """
        book <- data.frame(code = factor(c("01234", "NA", "2A004"), exclude = NULL),
          zip = c(1234L, 99999L, 5L), amount = c(1234.5, NA, 0.125), n = 1:3,
          day = as.Date(c("2015-12-31", "2016-02-29", "2016-03-01")), test = c(TRUE, NA, FALSE),
          town = c(iconv("Li\\u00e8ge", "UTF-8", "latin1"), NA, "K\\u00f6ln"),
          id = as.character(7:9), at = as.POSIXct("2016-01-01 00:30", tz = "Europe/Paris"))
        other <- data.frame(x = 1)
        save(other, book, file = "t.RData")
    """
    subprocess.run(["Rscript", folder.write("save.R", code)], cwd=folder.path, check=True)
    table = folder.table(
        "t.RData", **KINDS, n="count", test="flag", town="level", id="id", at="year"
    )
    assert_is_the_frame(table)
    values = table.values[["n", "test", "town", "id", "at"]]
    assert values.loc[[0, 2]].to_numpy().tolist() == [
        [1, 1, "Liège", "7", 2016],
        [3, 0, "Köln", "9", 2016],
    ]
    assert values.loc[1, ["test", "town"]].isna().all()


def test_a_dataset_written_by_sas(folder, refusal):
    """No library writes this format, so the file is the example in R's package haven."""
    ask = ["Rscript", "-e", 'cat(system.file("examples", "iris.sas7bdat", package = "haven"))']
    found = shutil.which("Rscript") and subprocess.run(ask, capture_output=True, text=True).stdout
    require(found, "R's package haven is not installed")
    file = folder.write("t.sas7bdat", Path(found).read_bytes())
    values = folder.table(file.name, sepal_length="number", species="level").values
    assert values["sepal_length"].sum() == pytest.approx(876.5)  # sum(iris$Sepal.Length)
    assert values["species"].value_counts().tolist() == [50, 50, 50]
    folder.write(file.name, file.read_bytes()[:-60_000])
    assert "truncated" in refusal(folder.table, file.name, species="level").message


def test_stata_labels_are_levels_and_their_codes_are_numbers(folder):
    labels = {"fuel": {1: "diesel", 2: "petrol"}}
    pd.DataFrame({"fuel": [2, 1]}).to_stata(folder.path / "t.dta", value_labels=labels)
    assert folder.table("t.dta", fuel="level").values["fuel"].tolist() == ["petrol", "diesel"]
    assert folder.table("t.dta", fuel="number").values["fuel"].tolist() == [2, 1]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_a_sheet_with_a_title_totals_and_numbers_stored_as_text(folder):
    rows = [["Motor"], [], ["Code ", "AMOUNT"], ["01234", 1.234], [], [5678, "1.234,50"]]
    workbook(folder.path / "t.xlsx", Notes=[["Read me"]], Data=[*rows, ["Total", 1235.734]])
    values = folder.table("t.xlsx", code="code", amount="number").values
    assert values.iloc[:, :3].to_numpy().tolist() == [["01234", 1.234, 4], ["5678", 1234.5, 6]]


def test_like_sheets_need_a_name(folder, refusal):
    workbook(folder.path / "t.xlsx", Y2015=[["n"], [1]], Y2016=[["n"], [2]])
    problem = refusal(folder.table, "t.xlsx", n="count")
    assert (problem.key, "'Y2015', 'Y2016'" in problem.message) == ("s.sheet", True)
    assert folder.table("t.xlsx", {"sheet": "y2016"}, n="count").values["n"].tolist() == [2]
    assert "Did you mean" in refusal(folder.table, "t.xlsx", {"sheet": "2016"}, n="count").remedy


def test_a_stray_cell_that_would_exhaust_memory_is_refused(folder, refusal):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ400000"] = "n", 1
    book.save(folder.path / "t.xlsx")
    assert "ZZ400000" in refusal(folder.table, "t.xlsx", n="count").message


QUERY = "select code, zip, amount, day from book where code like '%' and code != ':x' order by day"


def test_sqlite(folder, monkeypatch, refusal):
    file = folder.path / "book.db"
    monkeypatch.setenv("BOOK", f"sqlite:///{file}")
    monkeypatch.setattr(database, "_BATCH", 1)
    source = Source(query=QUERY, url_env="BOOK")
    assert "does not exist" in refusal(read_table, source, COLUMNS).message
    with closing(sqlite3.connect(file)) as connection, connection:
        connection.execute("create table book (code, zip, amount, day)")
        rows = FRAME.assign(day=FRAME["day"].map(str), zip=[1234, "99999", 5.0]).to_numpy()
        connection.executemany("insert into book values (?, ?, ?, ?)", rows.tolist())
    assert_is_the_frame(read_table(source, COLUMNS))
    assert "readonly" in str(
        refusal(read_table, Source(query="drop table book", url_env="BOOK"), {})
    )
    nothing = Source(query="select * from book where 0", url_env="BOOK")
    assert "no rows" in refusal(read_table, nothing, COLUMNS).message
    assert uses_database(folder.study(policies={"path": None, **source.model_dump()}))
    assert not uses_database(folder.study())


def test_postgresql_and_its_url_is_never_shown(postgres_url, monkeypatch, caplog):
    url = sqlalchemy.make_url(postgres_url).set(drivername="postgresql+psycopg2")
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    types = {"amount": sqlalchemy.Numeric(12, 3), "zip": sqlalchemy.Numeric(9, 1)}
    FRAME.to_sql("book", engine, dtype=types, if_exists="replace")
    source = Source(query=QUERY, url_env="BOOK")
    caplog.set_level("DEBUG")
    monkeypatch.setenv("BOOK", url.set(drivername="postgresql").render_as_string(False))
    assert_is_the_frame(read_table(source, COLUMNS))
    with pytest.raises(InputError, match='"bok" does not exist'):
        read_table(Source(query="select * from bok", url_env="BOOK"), COLUMNS)

    wrong = url.set(username="no_such_role", password="s3cr3t/word")
    for text in (wrong.render_as_string(False), "s3cr3t, not a URL"):
        monkeypatch.setenv("BOOK", text)
        with pytest.raises(InputError) as caught:
            read_table(source, COLUMNS)
        shown = "".join(traceback.format_exception(caught.value)) + caplog.text
        assert "$BOOK" in shown
        assert not any(secret in shown for secret in ("s3cr3t", "no_such_role", str(url.port)))


def test_a_url_in_place_of_a_variable_is_refused_without_an_echo(folder, refusal, monkeypatch):
    keys = {"path": None, "query": "select 1", "url_env": "sqlite:///s3cr3t.db"}
    assert "s3cr3t" not in str(refusal(folder.study, policies=keys))
    monkeypatch.delenv("BOOK", raising=False)
    problem = refusal(folder.read, policies=keys | {"url_env": "BOOK"})
    assert (problem.key, "not set" in problem.message) == ("policies.url_env", True)


def test_input_files_include_sidecars_and_no_clutter(folder):
    for name in ("a.shp", "a.dbf", "a.PRJ", "b.dbf", "y/2015.csv", "y/.hidden.csv", "y/notes.md"):
        folder.write(f"in [1]/{name}", "x")
    base = folder.path / "in [1]"
    assert [file.name for file in input_files(base / "a.shp")] == ["a.PRJ", "a.dbf", "a.shp"]
    for pattern in ("y", "y/*.csv", "**/20??.csv"):
        assert input_files(base / pattern) == [base / "y" / "2015.csv"]
    assert input_files(base / "none.csv") == []


def test_the_reader_imports_nothing_heavy():
    code = """if True:
        import sys, ratemaking_assets.inputs.files.paths
        print("pandas" in sys.modules)
        import ratemaking_assets.inputs.reading, ratemaking_assets.inputs.portfolio.cleaning
        print({"geopandas", "rdata", "sqlalchemy", "scipy", "shapely", "pyproj"} & set(sys.modules))
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "set()"]
