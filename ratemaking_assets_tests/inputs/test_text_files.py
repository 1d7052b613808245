import bz2
import gzip
import io
import lzma
import zipfile

import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs import Column, read_table
from ratemaking_assets.inputs.files import limits

CLEAN = "code,town,amount\n01234,Liège,1234.5\n2A004,Orléans,20\n00501,Besançon,300\n"
KINDS = {"code": "code", "town": "level", "amount": "number"}
VALUES = {
    "code": ["01234", "2A004", "00501"],
    "town": ["Liège", "Orléans", "Besançon"],
    "amount": [1234.5, 20, 300],
}


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "marked sep line": "\ufeffsep=;\r\n" + CLEAN.replace(",", ";"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(**{"export/a.csv": CLEAN, "__MACOSX/._a.csv": "x", "README.txt": "x"}),
    "title": 'Motor book, by town\nRun on: 1 May,,\n"amount"\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n2A", "\n\n,,\n  \n2A") + "\n,,\n",
    "totals": CLEAN + "Total,,1554.5\n",
    "totals of everything": CLEAN + "\nGrand Total:,All,1554.5\n\nSource: the ledger,,\n",
    "totals without a label": CLEAN + ",,1554.5\n",
    "short totals": CLEAN + "TOTAL,1554.5\n",
    "sql footer": CLEAN + "\n(3 rows affected)\n",
    "header case": CLEAN.replace("code,town,amount", " CODE , Town,\u00a0Amount "),
    "padding": CLEAN.replace(",Li", ', "Li').replace("ge,", 'ge", '),
    "trailing delimiters": CLEAN.replace("\n", ",\n").replace("amount,", "amount"),
    "guarded codes": CLEAN.replace("01234", '="01234"').replace("00501", "'00501"),
    "quoted line end": "code,town,amount,note\n" + CLEAN[17:].replace("\n", ',"a\nb, ""c"""\n'),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(folder, form):
    content = FORMS[form]
    folder.write("t.csv", content.encode() if isinstance(content, str) else content)
    assert folder.table("t.csv", **KINDS).values[list(KINDS)].to_dict("list") == VALUES


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("cp1252", ["Köln", "Gießen", "São João", "Århus", "Nîmes"]),
        ("cp1252", ["Bœuf", "L’Haÿ", "€"]),
        ("cp1250", ["Łódź", "Wrocław", "Białystok", "Częstochowa", "Elbląg"]),
        ("cp1251", ["Москва", "Казань", "Новосибирск", "Самара", "Пермь"]),
    ],
)
def test_a_code_page_is_detected_and_named(folder, encoding, towns):
    folder.write("t.csv", "".join(f"{town};1\n" for town in ["town", *towns]).encode(encoding))
    table = folder.table("t.csv", town="level")
    assert table.values["town"].tolist() == towns
    assert encoding in table.notices[0].message
    assert table.notices[0].key == "s.encoding"


def test_the_study_settles_the_encoding(folder):
    folder.write("t.csv", "town;n\nPlzeň;1\n".encode("cp1250"))
    table = folder.table("t.csv", {"encoding": "cp1250"}, town="level")
    assert (table.values["town"][0], table.notices) == ("Plzeň", ())


def test_an_accent_far_beyond_the_sample_is_read(folder):
    folder.write("t.csv", b"town,n\n" + b"Gent,1\n" * 200_000 + "Liège,1\n".encode("cp1252"))
    assert folder.table("t.csv", town="level").values["town"].iloc[-1] == "Liège"


def test_two_encodings_in_one_file_are_refused(folder, refusal):
    folder.write("t.csv", CLEAN.encode() + "1,Liège,1\n".encode("cp1252"))
    problem = refusal(folder.table, "t.csv", **KINDS)
    assert (problem.rows, problem.key) == ([5], "s.encoding")
    folder.write("t.csv", CLEAN.encode().replace(b"Li", b"L\xe9i"))
    assert refusal(folder.table, "t.csv", **KINDS).rows == [2]


def test_rows_are_numbered_as_in_an_editor_and_skipped_ones_are_reported(folder):
    folder.write("t.csv", "Title\n\n" + CLEAN.replace("\n2A", "\n\n2A") + "Total,,1554.5\n")
    table = folder.table("t.csv", **KINDS)
    assert table.values["source_row"].tolist() == [4, 6, 7]
    assert [notice.rows for notice in table.notices] == [[1], [5], [8]]


@pytest.mark.parametrize("last", ["9,Total,7", "9,,1554.5", ",,7", "9,Total loss,7"])
def test_a_last_row_of_data_is_not_taken_for_totals(folder, last):
    folder.write("t.csv", f"{CLEAN}{last}\n")
    assert len(folder.table("t.csv", **KINDS).values) == 4


def test_totals_that_do_not_add_up_are_pointed_out(folder):
    folder.write("t.csv", CLEAN + "Total,,9999\n")
    assert "not the sum" in folder.table("t.csv", **KINDS).notices[0].message


@pytest.mark.parametrize(
    ("content", "words", "rows"),
    [
        (b"", "is empty", []),
        (b"\xef\xbb\xbf\n \n", "is empty", []),
        (b"code,town,amount", "header and no rows", []),
        (b"code,town,amount\n\n,,\n", "header and no rows", []),
        (CLEAN[:-6].encode(), "truncated", [4]),
        (CLEAN.encode() + b"00", "truncated", [5]),
        (CLEAN.encode() + b'1,a,"12', "truncated", [5]),
        (CLEAN.encode() + "1,è".encode()[:-1], "cut short", [5]),
        (CLEAN.encode("utf-16")[:-3], "cut short", [4]),
        (gzip.compress(CLEAN.encode())[:-12], "truncated", []),
        (zipped(**{"a.csv": CLEAN})[:-30], "truncated", []),
        (CLEAN.replace("Orléans", "Orléans, Loiret").encode(), "4 fields", [3]),
        (CLEAN.replace("Orléans,", "").encode(), "2 fields", [3]),
        (CLEAN.replace(",20", ',"20').encode(), "quotation mark", [3]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "neither text", [3]),
    ],
)
def test_a_broken_file_is_named_with_its_cause(folder, refusal, content, words, rows):
    folder.write("t.csv", content)
    problem = refusal(folder.table, "t.csv", **KINDS)
    assert words in str(problem)
    assert (problem.file, list(problem.rows)) == ("t.csv", rows)


def test_a_cut_inside_the_last_field_is_pointed_out(folder):
    folder.write("t.csv", "a,b\n" + "x,1234\n" * 200 + "x,12")
    (notice,) = folder.table("t.csv", b="number").notices
    assert (notice.rows, "truncated" in notice.remedy) == ([202], True)


def test_a_wrong_column_or_file_gets_its_nearest_match(folder, refusal):
    folder.write("policies.csv", CLEAN)
    wrong = {"x": Column("amuont", "number", "policies.claim_amount")}
    problem = refusal(read_table, folder.path / "policies.csv", wrong)
    assert str(problem) == (
        "policies.csv, key policies.claim_amount, column 'amuont': no such column. "
        "Did you mean 'amount'?"
    )
    problem = refusal(folder.table, "polices.csv", **KINDS)
    assert (problem.key, "'policies.csv'" in problem.remedy) == ("s.path", True)


def test_a_repeated_column_name_is_refused_only_if_it_is_needed(folder, refusal):
    folder.write("t.csv", "a,b,b\n1,2,3\n")
    assert folder.table("t.csv", a="number").values["a"].tolist() == [1]
    assert "2 columns" in refusal(folder.table, "t.csv", b="number").message


def test_columns_that_differ_between_files_are_named(folder):
    folder.write("in/2015.csv", "a,b,old\n1,x,0\n")
    folder.write("in/2016.csv", "B;A;new\ny;2,5;0\n")
    folder.write("in/~$2016.csv", "a lock file")
    table = folder.table("in", a="number", b="level")
    assert table.values.drop(columns="source_row").to_dict("list") == {
        "a": [1, 2.5],
        "b": ["x", "y"],
        "source_file": ["2015.csv", "2016.csv"],
    }
    assert [notice.column for notice in table.notices] == ["old", "new"]
    with pytest.raises(InputError, match=r"is in '2015\.csv' but not in '2016\.csv'"):
        folder.table("in/*.csv", old="number")


def test_the_original_columns_pass_through_untouched(folder):
    file = folder.write("t.csv", "id;amount;note\n007;1.234,50;NA\n008;;\n")
    table = read_table(file, {"x": Column("amount", "number")}, keep_original=True)
    assert table.original.to_numpy().tolist() == [["007", "1.234,50", "NA"], ["008", "", ""]]


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(**{"a.csv": data})])
@pytest.mark.parametrize("limit", ["MAX_UNPACKED_BYTES", "RATIO_APPLIES_FROM_BYTES"])
def test_a_file_that_unpacks_past_a_limit_is_refused(folder, refusal, monkeypatch, pack, limit):
    folder.write("t.csv", pack(b"a\n" + b"1\n" * 3_000_000))
    monkeypatch.setattr(limits, limit, 2**20)
    assert "more than the limit" in refusal(folder.table, "t.csv", a="number").message


def test_a_zip_of_several_tables_asks_which(folder, refusal):
    folder.write("t.zip", zipped(**{"a.csv": "x\n1\n", "b.csv": "x\n2\n"}))
    assert refusal(folder.table, "t.zip", x="number").key == "s.sheet"
    assert folder.table("t.zip", {"sheet": "b.csv"}, x="number").values["x"].tolist() == [2]
