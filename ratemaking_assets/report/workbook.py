"""The tariff as an Excel workbook: a page that explains it, then a sheet for each table."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.report.premium_sheet import premium_sheet
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.sheets import Book, sheets_for, workbook
from ratemaking_assets.tariff.storage import FORMAT_VERSION

_TEXT_WIDTH = 110
_PERIL_IN_A_TITLE = 14  # characters, of the 31 that a sheet's name may have
_CHANGE = "+0.0%;-0.0%;0.0%"
_FORMATS = {
    **dict.fromkeys(["above", "up_to", "above_2", "up_to_2", "zone"], "General"),
    **dict.fromkeys(["reference", "minimum", "maximum"], "General"),
    **dict.fromkeys(["areas", "policies", "policies_unbounded"], "#,##0"),
    **dict.fromkeys(
        ["change_by_zone", "change_by_area", "change", "net", "rises", "falls"], _CHANGE
    ),
    **dict.fromkeys(["current_premium", "uncapped_premium", "new_premium", "amount"], "#,##0.00"),
    **dict.fromkeys(["deviance", "difference"], "0.000000"),
    "exposure": "#,##0.0",
    "weight": "0.000%",
    **dict.fromkeys(["capped", "share"], "0.0%"),
}


def write_workbook(
    tariff: Tariff, path: Path, *, identity: str, more: Mapping[str, pd.DataFrame]
) -> None:
    """Write `tariff`, whose id is `identity`, and after it the tables in `more` by sheet name."""
    with workbook(path) as book:
        _about(book, tariff, identity)
        money = dict.fromkeys(["severity", "cost"], "#,##0.00")
        if not tariff.has_counts:  # a rate on a sum insured may be far below a cent
            money["cost"] = "#,##0.00####"
        _table(book, "Base rates", tariff.base, frequency="0.000000", **money)
        if tariff.premium:
            premium_sheet(book, tariff, tariff.premium)
        _rates(book, tariff)
        for name, own in tariff.perils.items():
            _rates(book, own, prefix=f"{name[:_PERIL_IN_A_TITLE]} - ")
        for title, frame in more.items():
            fine = dict.fromkeys(["lower", "upper"], "0.000000") if "deviance" in frame else {}
            _table(book, title, frame, **fine)


def _rates(book: Book, tariff: Tariff, *, prefix: str = "") -> None:
    """A sheet for each table of territory and of the factors."""
    if tariff.territory and not tariff.has_zones:
        _table(book, "Areas", tariff.territory.areas.drop(columns="zone"))
    elif territory := tariff.territory:
        _table(book, f"{prefix}Zones", labelled(territory.zones, territory.labels))
        _table(book, f"{prefix}Areas", labelled(territory.areas, territory.labels))
        if len(territory.regions):
            _table(book, f"{prefix}Regions", territory.regions)
    for table in tariff.tables:
        per_unit = table.axes[0].kind == "linear"
        usual = "0.00000000" if per_unit else "0.0000"
        _table(book, prefix + tariff.label(table.name), table.rows, usual=usual)


def _table(
    book: Book, title: str, table: pd.DataFrame, *, usual: str = "0.0000", **formats: str
) -> None:
    floats = dict.fromkeys(table.select_dtypes(float).columns, usual)
    book.table(title, table, floats | _FORMATS | formats)


def _about(book: Book, tariff: Tariff, identity: str) -> None:
    sheet = book.sheet("About")
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, _TEXT_WIDTH)
    sheet.write_string(0, 0, tariff.name, book.style(bold=True, font_size=16))
    sheet.write_string(1, 0, f"Tariff {identity}, format version {FORMAT_VERSION}")
    no_loads = [] if tariff.premium else ["There is no load for expenses or profit."]
    parts = {
        "Formula": [
            *wording.formula(tariff),
            "A band holds values over `above` and through `up_to`. Cells keep all their decimals.",
        ],
        "Level": [*wording.level(tariff), *no_loads],
        "Premium": wording.premium(tariff.premium) if tariff.premium else [],
        "Constraints": [*wording.steering(tariff), *wording.constraints(tariff)] or ["None."],
        "What the data did not have": wording.rules(tariff),
    }
    if tariff.territory and (sheets := sheets_for(tariff.territory.areas)) > 1:
        parts["Areas"] = [f"The areas fill {sheets} sheets. A look-up must search them all."]
    row = 1
    for heading, lines in parts.items():
        if lines:
            row += 2
            sheet.write_string(row, 0, heading, book.style(bold=True, bottom=1))
        for line in lines:
            row += 1
            sheet.set_row(row, 15 * (1 + len(line) // _TEXT_WIDTH))
            sheet.write_string(row, 0, line, book.style(text_wrap=True, valign="top"))
