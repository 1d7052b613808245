"""A date is never shifted in silence, whatever clock its time of day was written on."""

import datetime as dt

import pandas as pd
import pytest

from ratemaking_assets.inputs import Column, read_table
from ratemaking_assets.study.data import Dialect, Source

DAYS = ["2021-01-01", "2021-07-01", "2021-12-31"]


def days(table):
    return table.values["at"].dt.strftime("%Y-%m-%d").tolist()


def write(folder, name, times):
    frame = pd.DataFrame({"at": times, "other": 1})
    if name.endswith(".parquet"):
        return frame.to_parquet(folder.path / name)
    return folder.write(name, frame.assign(at=frame["at"].map(pd.Timestamp.isoformat)))


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
@pytest.mark.parametrize("time", ["00:00", "00:01", "23:59:59"])
@pytest.mark.parametrize(
    "zone",
    ["Europe/Brussels", "Europe/London", "America/Toronto", "Asia/Kolkata", "Australia/Adelaide"],
)
def test_local_midnights_keep_their_dates_in_their_zone_and_in_utc(folder, name, zone, time):
    local = pd.to_datetime([f"{day} {time}" for day in DAYS]).tz_localize(zone)
    write(folder, name, local)
    table = folder.table(name, at="date")
    assert (days(table), table.notices) == (DAYS, ())

    write(folder, name, local.tz_convert("UTC"))
    table = folder.table(name, at="date")
    assert days(table) == DAYS
    moved = local.tz_convert("UTC").strftime("%Y-%m-%d").tolist() != DAYS
    assert [notice.key for notice in table.notices] == ["s.time_zone"] * moved


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_times_of_day_in_utc_are_pointed_out_and_settled_by_the_study(folder, name):
    times = ["2020-12-31 23:41", "2021-06-30 22:17", "2021-12-31 22:17"]
    write(folder, name, pd.to_datetime(times, utc=True))
    table = folder.table(name, at="date")
    assert days(table) == [time[:10] for time in times]
    assert "may be a day off" in str(*table.notices)
    table = folder.table(name, {"time_zone": "Europe/Paris"}, at="date")
    assert (days(table), table.notices) == (DAYS, ())


def test_utc_can_be_insisted_on_and_a_year_that_is_not_in_doubt_raises_no_question(folder):
    write(folder, "t.csv", pd.to_datetime(["2021-06-30 23:00"], utc=True))
    assert days(folder.table("t.csv", {"time_zone": "UTC"}, at="date")) == ["2021-06-30"]
    assert folder.table("t.csv", at="year").notices == ()
    with pytest.raises(ValueError, match="not a time zone"):
        Dialect(time_zone="Paris")


def test_the_forms_of_a_time_with_a_zone(folder):
    cells = ["12/31/2020 6:00:00 PM -05:00", "2021-07-01 00:30:00.000 +0200", "", "2021-12-31"]
    cells += ["2021-12-31 23:30 CET", "9999-12-31T23:59:59Z", "2020-12-31 23:00:00 GMT"]
    read = folder.column(cells, "date", time_zone="Europe/Paris")
    expected = [*DAYS[:2], "", DAYS[2], DAYS[2], "9999-12-31", DAYS[0]]
    assert read.dt.strftime("%Y-%m-%d").fillna("").tolist() == expected


@pytest.mark.parametrize("session", ["Europe/Brussels", "UTC"])
def test_postgresql_gives_each_time_its_own_offset(postgres_url, monkeypatch, session):
    monkeypatch.setenv("BOOK", postgres_url)
    monkeypatch.setenv("PGTZ", session)
    rows = ", ".join(f"(timestamptz '{day} 00:00 Europe/Brussels')" for day in DAYS)
    source = Source(query=f"select * from (values {rows}) as book (at)", url_env="BOOK")
    assert days(read_table(source, {"at": Column("at", "date")})) == DAYS


def test_a_serial_number_among_dates_is_a_spreadsheets():
    frame = pd.DataFrame({"at": [dt.date(2021, 1, 1), 44378, dt.date(2021, 12, 31)]})
    assert days(read_table(frame, {"at": Column("at", "date")})) == DAYS


def test_two_digit_years_that_come_first_are_not_taken_for_days(folder, refusal):
    cells = ["21-03-01", "22-07-28", "23-11-15"]
    for kind in ("date", "year"):
        assert "year first" in refusal(folder.column, cells, kind).message
    assert folder.column(["21-03-21", "22-07-22"], "year").tolist() == [2021, 2022]


def test_a_duration_is_not_a_serial_number(refusal):
    frame = pd.DataFrame({"at": pd.Series([44378], dtype="timedelta64[s]")})
    assert "durations" in refusal(read_table, frame, {"at": Column("at", "date")}).message


@pytest.mark.parametrize(
    "cell",
    [
        *("FY2021", "FY 2021", "fy21", "2021 FY", "AY2021", "UWY 2021", "2021/22", "2021-22"),
        *("2021/2022", "2021–2022", "FY2021/22", "21/22", "Q3 2021", "2021H2", "2021M03"),
        *("03/2021", "Mar 2021", "FY2021Q1"),
    ],
)
def test_years_as_accounts_write_them(folder, cell):
    assert folder.column([cell], "year").tolist() == [2021]


def test_a_span_is_its_first_year_and_says_so(folder, refusal):
    folder.write("t.csv", "year,n\n1999/00,1\n2011/12,1\n2012/13,1\n")
    table = folder.table("t.csv", year="year")
    assert table.values["year"].tolist() == [1999, 2011, 2012]
    assert "'1999/00' was read as its first year, 1999" in str(*table.notices)
    assert "neither a year" in refusal(folder.column, ["2021/23"], "year").message


def test_plain_dates_among_another_systems_midnights_stay_on_their_day(folder):
    times = ["2021-01-01 05:00", "2021-07-01 04:00", "2021-12-31 00:00"]
    write(folder, "t.csv", pd.to_datetime(times, utc=True))
    table = folder.table("t.csv", at="date")
    assert (days(table), table.notices) == (DAYS, ())


@pytest.mark.parametrize(
    ("cells", "zone"),
    [
        (["2020-12-31 19:00-05", "2021-06-30 20:00-04", "2021-12-30 19:00-05"], "UTC"),
        (["2021-01-01T00:00Z", "2021-06-30T22:00Z", "2021-12-31T00:00Z"], "Europe/Paris"),
        (["2020-12-31T23:00Z", "2021-07-01T00:00+02", "2021-12-31T00:00+01"], "Europe/Paris"),
    ],
)
def test_a_midnight_on_another_clock_is_pointed_out(folder, cells, zone):
    folder.write("t.csv", pd.DataFrame({"at": cells, "other": 1}))
    assert "a day off" in str(*folder.table("t.csv", at="date").notices)
    table = folder.table("t.csv", {"time_zone": zone}, at="date")
    assert (days(table), table.notices) == (DAYS, ())


def test_cover_from_local_noon_raises_no_question(folder):
    noon = pd.to_datetime([f"{day} 12:00" for day in DAYS]).tz_localize("America/New_York")
    write(folder, "t.csv", noon)
    table = folder.table("t.csv", at="date")
    assert (days(table), table.notices) == (DAYS, ())


def test_the_year_of_a_time_with_an_offset_needs_no_date_order(folder):
    cells = ["01/02/2021 10:00 +01:00", "01/01/2022 00:30 +02:00"]
    assert folder.column(cells, "year").tolist() == [2021, 2022]
    assert folder.column(cells, "year", time_zone="UTC").tolist() == [2021, 2021]


def test_a_financial_year_says_that_dates_do_not_match_it(folder):
    folder.write("t.csv", "year,n\nFY2021,1\nFY2022,1\n")
    assert "same labels, not dates" in str(*folder.table("t.csv", year="year").notices)
