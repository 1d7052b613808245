"""What a sheet shows its user and does not hold in the cell: epochs, formulas and merges."""

import zipfile
from datetime import date

import openpyxl
import pytest
import xlsxwriter
import xlwt

from ratemaking_assets.inputs.files.workbook_parts import epoch_of

DAY = date(2021, 3, 1)


@pytest.mark.parametrize("epoch", [date(1899, 12, 30), date(1904, 1, 1)])
@pytest.mark.parametrize("name", ["t.xlsx", "t.xls"])
def test_a_date_that_lost_its_format_counts_from_the_workbooks_epoch(folder, name, epoch):
    if name == "t.xls":
        book = xlwt.Workbook()
        book.dates_1904 = epoch.year == 1904
        sheet, style = book.add_sheet("p"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    else:
        book = xlsxwriter.Workbook(folder.path / name, {"date_1904": epoch.year == 1904})
        sheet, style = book.add_worksheet(), book.add_format({"num_format": "yyyy-mm-dd"})
    sheet.write(0, 0, "day")
    sheet.write(1, 0, (DAY - epoch).days, style)
    sheet.write(2, 0, (DAY - epoch).days)
    book.save(str(folder.path / name)) if name == "t.xls" else book.close()
    assert folder.table(name, day="date").values["day"].dt.date.tolist() == [DAY, DAY]
    assert folder.table(name, day="year").values["day"].tolist() == [2021, 2021]


@pytest.mark.parametrize(("flags", "year"), [(0x20, 1899), (0x21, 1904)])
def test_the_epoch_of_a_binary_workbook(folder, flags, year):
    """No library writes .xlsb, so these are its first three records as [MS-XLSB] lays them out."""
    records = b"\x83\x01\x00" + b"\x80\x01\x82\x01" + b"\x01" * 130 + b"\x99\x01\x0c"
    with zipfile.ZipFile(folder.path / "t.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", records + bytes([flags]) + bytes(11))
    assert epoch_of(folder.path / "t.xlsb").year == year


def sheet_of(folder, rows, merged=()):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    sheet = book.create_sheet("Data & more")
    for row in rows:
        sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(folder.path / "t.xlsx")


@pytest.mark.parametrize("kind", ["number", "level"])
def test_a_formula_without_a_result_is_refused_where_it_is_needed(folder, refusal, kind):
    rows = [["id", "n", "paid"], ["a", 1, 5], ["b", 2, "=B3*5"], ["Total", "=SUM(B2:B3)"]]
    sheet_of(folder, rows)
    problem = refusal(folder.table, "t.xlsx", paid=kind)
    assert (problem.column, problem.rows, "formula" in problem.message) == ("paid", [3], True)
    assert folder.table("t.xlsx", id="id", n="count").values["n"].tolist() == [1, 2]


def test_a_last_row_of_formulas_is_not_taken_for_a_blank_one(folder, refusal):
    sheet_of(folder, [["id", "n"], ["a", 1], ["=A2", "=B2"]])
    assert refusal(folder.table, "t.xlsx", n="count").rows == [3]


def test_the_zero_that_a_program_saves_for_every_formula_is_no_result(folder, refusal):
    with xlsxwriter.Workbook(folder.path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["n", "unsaved", "saved"])
        for row in (1, 2):
            sheet.write_row(row, 0, [row - 1, f"=A{row + 1}*5"])
            sheet.write_formula(row, 2, f"=A{row + 1}*5", None, (row - 1) * 5)
    assert refusal(folder.table, "t.xlsx", unsaved="number").rows == [2, 3]
    assert folder.table("t.xlsx", saved="number").values["saved"].tolist() == [0, 5]


def test_errors_and_an_old_workbooks_unsaved_formulas_get_a_notice(folder):
    sheet_of(folder, [["id", "n"], ["a", 1], ["b", "#DIV/0!"]])
    (notice,) = folder.table("t.xlsx", n="count").notices
    assert (notice.rows, "read as missing" in notice.message) == ([3], True)
    book = xlwt.Workbook()
    sheet = book.add_sheet("p")
    for row, cells in enumerate([["id", "n"], ["a", xlwt.Formula("1+1")]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(str(folder.path / "t.xls"))
    assert "If it holds formulas" in str(*folder.table("t.xls", n="count").notices)


def test_a_merged_label_holds_for_its_rows_and_a_merged_quantity_is_refused(folder, refusal):
    rows = [["Motor book"], ["year", "fuel", "expo", "n"], [2021, "a", 3, 1], [None, "b", None, 2]]
    rows += [[2022, "not known", None, 3], ["Total", None, None, 6]]
    sheet_of(folder, rows, ["A1:D1", "A3:A4", "C3:C4", "B5:C5", "A6:C6"])
    table = folder.table("t.xlsx", year="year", n="count")
    assert table.values[["year", "n"]].to_numpy().tolist() == [[2021, 1], [2021, 2], [2022, 3]]
    assert "column 'year', row 4: is merged" in str(table.notices[-1])
    problem = refusal(folder.table, "t.xlsx", expo="number", n="count")
    assert (problem.column, problem.rows) == ("expo", [4])


def test_an_opendocument_sheet(folder, refusal):
    def text(words):
        start = '<table:table-cell office:value-type="string">'
        return f"{start}<text:p>{words}</text:p></table:table-cell>"

    def number(value, more=""):
        return f'<table:table-cell office:value-type="float" office:value="{value}" {more}/>'

    serial = number((DAY - date(1904, 1, 1)).days)
    rows = [
        text("year") + text("day") + text("paid"),
        number(2021, 'table:number-rows-spanned="2"') + serial + number(5),
        f'<table:covered-table-cell/>{serial}<table:table-cell table:formula="of:=1+1"/>',
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        '<table:calculation-settings><table:null-date table:date-value="1904-01-01"/>'
        '</table:calculation-settings><table:table table:name="p">'
        + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    with zipfile.ZipFile(folder.path / "t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", content)
    values = folder.table("t.ods", year="year", day="date").values
    assert (values["year"].tolist(), set(values["day"].dt.date)) == ([2021, 2021], {DAY})
    assert refusal(folder.table, "t.ods", paid="number").rows == [3]


def test_a_last_row_of_unsaved_sums_is_a_row_of_totals(folder):
    sheet_of(folder, [["id", "n"], ["a", 1], ["b", 2], [None, "=SUM(B2:B3)"]])
    table = folder.table("t.xlsx", n="count")
    assert table.values["n"].tolist() == [1, 2]
    assert "row 4: skipped as a row of totals" in str(*table.notices)


@pytest.mark.parametrize("label", ["Subtotal", "2021 Total", None])
def test_a_subtotal_under_a_merged_year_is_not_counted_again(folder, label):
    rows = [["year", "fuel", "expo"], [2021, "a", 1], [None, "b", 2], [None, label, 3]]
    # The last row of 2022 is a sum by chance, and that of 2023 is a level with a total's name.
    rows += [[2022, "a", 1], [None, "b", 2], [None, "c", 3], [2023, "a", 4], [None, "Total", 5]]
    sheet_of(folder, [*rows, [2024, "a", 7]], ["A2:A4", "A5:A7", "A8:A9"])
    table = folder.table("t.xlsx", year="year", expo="number")
    by_year = table.values.groupby("year")["expo"].sum().to_dict()
    assert by_year == {2021: 3, 2022: 6, 2023: 9, 2024: 7}
    assert "row 4: is in a row that adds up" in str(table.notices[-1])


def test_a_merged_year_that_reaches_into_the_totals_leaves_them_out(folder):
    rows = [["id", "year", "expo"], ["a", 2021, 1], ["b", 2022, 0.5], [None, None, 1.5]]
    sheet_of(folder, rows, ["B3:B4"])
    assert folder.table("t.xlsx", year="year", expo="number").values["expo"].tolist() == [1, 0.5]
