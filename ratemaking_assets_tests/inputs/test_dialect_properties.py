"""A table written in a random dialect reads back as the same numbers, dates and codes."""

import csv
import gzip
import io
from datetime import date

from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ratemaking_assets.errors import InputError

ROW = st.tuples(
    st.integers(0, 99_999).map("{:05}".format)
    | st.sampled_from(["2A004", "NA", "AB1 2CD", "2E001"]),
    st.sampled_from(["Liège", "Köln", 'the "Old" town', "Ay, Marne", "a;b|c", "two\nlines"]),
    st.none() | st.integers(-(10**9), 10**9),
    st.dates(date(1990, 1, 1), date(2060, 12, 31)),
)
DIALECT = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "delimiter": st.sampled_from(",;\t|"),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "marks": st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
        "decimals": st.sampled_from([0, 2, 3]),
        "money": st.sampled_from(["{}", "€ {}", "{} EUR"]),
        "negative": st.sampled_from(["-{}", "({})", "{}-"]),
        "missing": st.sampled_from(["", "NA", "NULL", "."]),
        "dates": st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d%b%Y", ""]),
        "header": st.sampled_from([str, str.upper, " {} ".format]),
        **dict.fromkeys(("sep_line", "title", "blank", "totals", "gzip"), st.booleans()),
    }
)


def number(units, dialect):
    if units is None:
        return dialect["missing"]
    text = f"{abs(units) / 10 ** dialect['decimals']:,.{dialect['decimals']}f}"
    marks = str.maketrans({".": dialect["marks"][0], ",": dialect["marks"][1:]})
    text = dialect["money"].format(text.translate(marks))
    return dialect["negative"].format(text) if units < 0 else text


def written(rows, dialect):
    text = io.StringIO(newline="")
    out = csv.writer(
        text,
        delimiter=dialect["delimiter"],
        lineterminator=dialect["line_end"],
        quoting=csv.QUOTE_ALL if dialect["line_end"] == "\r" else dialect["quoting"],
    )
    text.write(f"sep={dialect['delimiter']}{dialect['line_end']}" * dialect["sep_line"])
    out.writerows([["Claims by area, all years"], []] * dialect["title"])
    out.writerow(map(dialect["header"], ["code", "town", "amount", "day"]))
    for code, town, units, day in rows:
        when = day.strftime(dialect["dates"]) or (day - date(1899, 12, 30)).days
        out.writerows([[code, town, number(units, dialect), when], *[[]] * dialect["blank"]])
    total = number(sum(row[2] or 0 for row in rows), dialect)
    out.writerows([["Total", "", total, ""]] * dialect["totals"])
    data = text.getvalue().encode(dialect["encoding"])
    return gzip.compress(data) if dialect["gzip"] else data


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(rows=st.lists(ROW, min_size=1, max_size=6), dialect=DIALECT)
def test_a_table_reads_back_or_names_the_key_that_settles_it(
    make_folder, tmp_path_factory, rows, dialect
):
    # Money is taken to have no third decimal.
    assume(dialect["decimals"] < 3 or dialect["money"] == "{}")
    folder = make_folder(tmp_path_factory.getbasetemp())
    folder.write("dialect.csv", written(rows, dialect))
    kinds = {"code": "code", "town": "level", "amount": "number", "day": "date"}
    answers = {
        "s.decimal": dialect["marks"][0],
        "s.date_order": "month-first" if dialect["dates"].startswith("%m") else "day-first",
    }
    try:
        asked, table = [], folder.table("dialect.csv", **kinds)
    except InputError as error:
        asked = [problem.key for problem in error.problems]
        table = folder.table("dialect.csv", {key[2:]: answers[key] for key in asked}, **kinds)
    values = table.values
    assert values["code"].tolist() == [row[0] for row in rows]
    assert values["town"].tolist() == [row[1] for row in rows]
    amounts = [None if row[2] is None else row[2] / 10 ** dialect["decimals"] for row in rows]
    assert [None if value != value else value for value in values["amount"]] == amounts
    assert values["day"].dt.date.tolist() == [row[3] for row in rows]
    # A question is asked only where the file cannot answer it.
    assert "s.date_order" not in asked or all(row[3].day <= 12 for row in rows)
    assert "s.decimal" not in asked or dialect["decimals"] != 2
