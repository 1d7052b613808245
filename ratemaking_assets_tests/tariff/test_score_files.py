"""How `score` reads a user's file, and writes a table that is too long for a sheet."""

from dataclasses import replace

import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.report.workbook import write_workbook
from ratemaking_assets.study import Study
from ratemaking_assets.study.data import Dialect
from ratemaking_assets.tariff import save_tariff, sheets
from ratemaking_assets.tariff.layout import layout_of
from ratemaking_assets.tariff.score_file import score_file


@pytest.fixture
def years_scored(tariff, book, tmp_path):
    """The exposure that a quote with `cells` is charged for, under a study with `keys`."""

    def years(keys, cells, **options):
        policies = {"path": "policies.csv", "area": "postcode", "claim_count": "n", **keys}
        layout = layout_of(Study.model_validate({"policies": policies}))
        save_tariff(replace(tariff, layout=layout), tmp_path / "tariff")
        quote = book.quotes.dropna().head(1).drop(columns="years").convert_dtypes()
        quote.assign(**cells).to_csv(tmp_path / "quotes.csv", sep=";", index=False)
        files = tmp_path / "tariff", tmp_path / "quotes.csv", tmp_path / "scored.csv"
        scored, year = score_file(*files, **options), score_file(*files, exposure=1.0)
        return scored.expected_claims / year.expected_claims, scored.warnings

    return years


def test_scoring_inherits_the_decimal_mark(years_scored):
    study, cells = {"exposure": "years", "decimal": ","}, {"years": "1.200"}
    assert years_scored(study, cells) == (pytest.approx(1200), ())
    assert years_scored(study, cells, dialect=Dialect(decimal="."))[0] == pytest.approx(1.2)
    with pytest.raises(InputError, match="nothing shows which"):
        years_scored({"exposure": "years"}, cells)


@pytest.mark.parametrize(("order", "days"), [("day-first", 28), ("month-first", 1)])
def test_scoring_inherits_the_order_of_day_and_month(years_scored, order, days):
    study = {"start": "from", "end": "to", "end_inclusive": False, "date_order": order}
    years, _ = years_scored(study, {"from": "01/02/2023", "to": "01/03/2023"})
    assert years == pytest.approx(days / 365)


def test_a_file_that_contradicts_the_study_is_read_as_it_is_written(years_scored):
    years, (remark,) = years_scored({"exposure": "years", "decimal": ","}, {"years": "0.25"})
    assert years == pytest.approx(0.25)
    assert 'does not fit the study\'s decimal = ","' in remark


def test_a_long_table_continues_on_the_next_sheet(tariff, folder, book, tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 25)
    write_workbook(tariff, tmp_path / "tariff.xlsx", identity="abc", more={})
    written = pd.read_excel(tmp_path / "tariff.xlsx", None, engine="openpyxl", dtype=str)
    areas = pd.concat([written[name] for name in ("Areas", "Areas (2)", "Areas (3)")])
    assert areas["area"].tolist() == tariff.territory.areas["area"].tolist()
    assert "The areas fill 3 sheets" in written["About"].to_csv()

    book.quotes.head(50).to_parquet(tmp_path / "quotes.parquet")
    summary = score_file(folder, tmp_path / "quotes.parquet", tmp_path / "scored.xlsx")
    scores = pd.read_excel(tmp_path / "scored.xlsx", None, engine="openpyxl")
    assert list(scores) == ["Scores", "Scores (2)"]
    assert pd.concat(scores)["expected_cost"].sum() == pytest.approx(summary.expected_cost)


def test_a_cell_that_excel_would_cut_is_refused(tmp_path):
    with pytest.raises(InputError, match="'memo'"), sheets.workbook(tmp_path / "t.xlsx") as book:
        book.table("Notes", pd.DataFrame({"memo": ["x" * 40_000]}), {})
