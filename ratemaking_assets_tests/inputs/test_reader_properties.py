"""Properties of the readers of numbers, dates and delimited text, on good and on damaged input.

The examples are seeded. To fuzz, set RATEMAKING_FUZZ to a number of random examples for each test.
"""

import csv
import io
import os
import re
from datetime import UTC, date, datetime, time
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs.raw import in_memory
from ratemaking_assets.inputs.values.conversion import Parser
from ratemaking_assets.study.data import Dialect

FUZZ = int(os.environ.get("RATEMAKING_FUZZ", 0))
examples = settings(max_examples=FUZZ or 60, deadline=None, derandomize=not FUZZ, database=None)


def parse(cells, kind, **dialect):
    column = pa.chunked_array([cells], pa.large_string())
    return Parser(Dialect(**dialect), in_memory(["x"], [column])).parse(column, kind)


def parse_or_none(cells, kind, **dialect):
    try:
        return parse(cells, kind, **dialect)
    except InputError:
        return None


def pieces(*parts, most=8):
    return st.lists(st.sampled_from(parts), min_size=1, max_size=most).map("".join)


@st.composite
def damaged(draw, texts, insertions):
    """One of `texts` with up to two characters somewhere replaced by one of `insertions`."""
    text = draw(texts)
    at = draw(st.integers(0, len(text)))
    return text[:at] + draw(insertions) + text[at + draw(st.integers(0, 2)) :]


@examples
@given(
    units=st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=5),
    decimals=st.integers(0, 5),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ",\u202f", ".'"]),
    dress=st.sampled_from(["{}", " {} ", "€{}", "{} zł", "CHF {}"]),
    minus=st.sampled_from(["-{}", "−{}", "({})", "{}-"]),
)
def test_a_written_number_reads_back_exactly(units, decimals, marks, dress, minus):
    numbers = [Decimal(unit).scaleb(-decimals) for unit in units]
    table = str.maketrans({".": marks[0], ",": marks[1:]})
    digits = [f"{abs(number):,f}".translate(table) for number in numbers]
    cells = [
        dress.format(minus.format(d) if n < 0 else d) for d, n in zip(digits, numbers, strict=True)
    ]
    assert parse(cells, "number", decimal=marks[0]).tolist() == list(map(float, numbers))
    detected = parse_or_none(cells, "number")
    if decimals != 3:  # money is taken to have no third decimal
        assert detected is None or detected.tolist() == list(map(float, numbers))


NUMBER_LIKE = pieces(*"0159.,.,-+() '%€$e−\n", "000", "234", "12", "EUR", "kr", "E+", "٣", "\0")


@examples
@given(cells=st.lists(NUMBER_LIKE, min_size=1, max_size=2), mark=st.sampled_from(".,"))
def test_any_text_is_refused_or_is_the_number_that_its_digits_spell(cells, mark):
    parse_or_none(cells, "count")
    values = parse_or_none(cells, "number", decimal=mark, missing=[])
    for cell, value in zip(cells, [] if values is None else values, strict=False):
        if not cell.strip():
            assert np.isnan(value)
            continue
        bare = re.sub(r"EUR|kr\.?", "€", cell.replace("−", "-"))
        bare = re.sub(r"(?<=\d[.,])--?(?=[\s€$]*$)", "", bare)  # as in 1.200,-
        mantissa, _, exponent = bare.lower().partition("e")
        spelt = float(re.sub(rf"[^\d{mark}]", "", mantissa).replace(mark, "."))
        power = int(re.match(r"[-+]?\d+", exponent)[0]) if exponent else 0
        negative = "-" in mantissa or "(" in mantissa or bool(re.search(r"\d.*-", exponent))
        size = float(f"{spelt:.20f}e{power}") / (100 if "%" in cell else 1)
        assert value == pytest.approx(-size if negative else size, rel=1e-9)


DATES = st.dates(date(1970, 1, 1), date(2068, 12, 31))
DATE_FORMS = st.sampled_from(
    ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d%b%Y", "%B %d, %Y", "%d-%b-%y"]
)
TIME_FORMS = st.sampled_from(["", " %H:%M", "T%H:%M:%S.%f", " %I:%M:%S %p", ":%H:%M:%S"])


@examples
@given(
    days=st.lists(DATES, min_size=1, max_size=4), at=st.times(), form=DATE_FORMS, clock=TIME_FORMS
)
def test_a_written_date_reads_back_or_is_asked_about(days, at, form, clock):
    cells = [datetime.combine(day, at).strftime(form + clock) for day in days]
    order = "month-first" if form.startswith("%m") else "day-first"
    assert parse(cells, "date", date_order=order).dt.date.tolist() == days
    detected = parse_or_none(cells, "date")
    assert detected is None or detected.dt.date.tolist() == days
    years = parse_or_none(cells, "year")
    assert "%y" in form if years is None else years.tolist() == [day.year for day in days]


ZONES = st.sampled_from(
    ["Europe/Paris", "Europe/Lisbon", "America/St_Johns", "Asia/Kathmandu", "Pacific/Auckland"]
).map(ZoneInfo)


@examples
@given(days=st.lists(DATES, min_size=1, max_size=4), at=st.times(), home=ZONES, shown=ZONES)
def test_an_instant_has_its_date_in_the_studys_zone_however_it_is_shown(days, at, home, shown):
    instants = [datetime.combine(day, at, UTC) for day in days]
    cells = [instant.astimezone(shown).isoformat() for instant in instants]
    read = parse(cells, "date", time_zone=home.key).dt.date.tolist()
    assert read == [instant.astimezone(home).date() for instant in instants]


WRITTEN_DATES = st.builds(
    lambda day, form, clock: datetime.combine(day, time(23)).strftime(form + clock),
    DATES,
    DATE_FORMS,
    TIME_FORMS | st.sampled_from(["T%H:%MZ", " %H:%M:%S+01:00"]),
)
DATE_NOISE = pieces(*"019-/.: TZ+Q٣²\0", "", "99", "FY", "Mar", "1e9", most=2)


@examples
@given(cells=st.lists(damaged(WRITTEN_DATES, DATE_NOISE) | DATE_NOISE, min_size=1, max_size=2))
def test_a_damaged_date_is_refused_or_read_and_never_missing(cells):
    for kind in ("date", "year", "period"):
        values = parse_or_none(cells, kind, missing=[])
        if values is not None:
            assert values.isna().tolist() == [not cell.strip() for cell in cells]


CELLS = pieces(*"ab,;\t|\"\n' é0#", "\r\n", "Total", "sep=", most=4)
TABLES = st.fixed_dictionaries(
    {
        "texts": st.lists(CELLS, min_size=2, max_size=6),
        "delimiter": st.sampled_from(",;\t|"),
        "lineterminator": st.sampled_from(["\n", "\r\n"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    }
)


def lines_of(texts, **dialect):
    """The header and each row as the standard library writes them."""
    lines = []
    for row in [("id", "text", "n"), *((f"P{i}", t, 3**i) for i, t in enumerate(texts))]:
        line = io.StringIO(newline="")
        csv.writer(line, **dialect).writerow(row)
        lines.append(line.getvalue())
    return lines


def read_lines(folder, lines):
    folder.write("t.csv", "".join(lines).encode(errors="surrogateescape"))
    return folder.table("t.csv", id="id", text="level", n="number")


@pytest.fixture(scope="module")
def scratch(make_folder, tmp_path_factory):
    return make_folder(tmp_path_factory.mktemp("properties"))


@examples
@given(table=TABLES)
def test_what_the_standard_library_writes_reads_back(scratch, table):
    values = read_lines(scratch, lines_of(**table)).values
    assert values["n"].tolist() == [3**i for i in range(len(table["texts"]))]
    texts = values["text"].astype("str").fillna("").str.strip()
    assert texts.tolist() == [re.sub(r"^'(\d+)$", r"\1", text).strip() for text in table["texts"]]


TEXT_NOISE = pieces(*',;\t"\n\r \0\x1a\ufeff\udce9#', "", ' "', "x y", most=2)


@examples
@given(table=TABLES, data=st.data())
def test_damage_to_one_row_is_refused_or_leaves_the_others_whole(scratch, table, data):
    lines = lines_of(**table)
    hit = data.draw(st.integers(0, len(lines) - 1))
    lines[hit] = data.draw(damaged(st.just(lines[hit]), TEXT_NOISE))
    try:
        values, problems = read_lines(scratch, lines).values, ()
    except InputError as error:
        values, problems = None, error.problems
    assert not any("may be truncated or damaged" in problem.message for problem in problems)
    if values is not None:
        read = dict(zip(values["id"], values["n"], strict=True))
        # Damage to a line end reaches the start of the next row.
        whole = [i for i in range(len(table["texts"])) if i + 1 not in (hit, hit + 1)]
        assert [read.get(f"P{i}") for i in whole] == [3**i for i in whole]
        assert len(values) >= len(table["texts"]) - 1
