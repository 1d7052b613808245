"""The tariff as an Excel workbook: a summary, a calculator, the tables, and then the exhibits."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ratemaking_assets.report.calculator import write_calculator
from ratemaking_assets.report.premium_sheet import premium_sheet
from ratemaking_assets.report.workbook_tables import Pages
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.quotes import Quotes, quotes_for
from ratemaking_assets.tariff.sheets import sheets_for, workbook
from ratemaking_assets.tariff.storage import FORMAT_VERSION

_WIDTHS = (32, 100)  # of the summary's two columns, in characters
_LINK = {"font_color": "#1d4ed8", "underline": 1, "valign": "top"}


def write_workbook(
    tariff: Tariff,
    path: Path,
    *,
    identity: str,
    more: Mapping[str, pd.DataFrame],
    quotes: Quotes | None = None,
) -> None:
    """Write the workbook of a tariff.

    Args:
        tariff: What is published.
        path: The file.
        identity: The tariff's id, which every page carries.
        more: Exhibits to follow the tariff, by the name of their sheet.
        quotes: The tariff's test quotes, if they have been made.
    """
    quotes = quotes or quotes_for(tariff)
    with workbook(path, title=f"{tariff.name}, tariff {identity}") as book:
        pages = Pages(book, tariff, identity)
        about, calculator = book.sheet("About"), book.sheet("Calculator")
        pages.caption(about, "The published tariff")
        pages.add(calculator, "Calculator", "Prices one risk by live formulas.")
        base, sources = pages.base_rates(), pages.rates(tariff)
        settings: dict[str, str] = {}
        if tariff.premium:
            sheet, settings = premium_sheet(book, tariff, tariff.premium)
            pages.add(sheet, "Premium", "The loads, the minimum and the caps.")
        pages.quotes(quotes)
        for title, table in more.items():
            pages.exhibit(title, table)
        write_calculator(
            book,
            calculator,
            tariff,
            quotes,
            identity=identity,
            base=base,
            sources=sources,
            settings=settings,
        )
        _about(pages, about)


def _about(pages: Pages, sheet: Any) -> None:
    """The first page: which tariff this is, what each sheet charges, and the rules in words."""
    book, tariff = pages.book, pages.tariff
    sheet.hide_gridlines(2)
    sheet.set_portrait()
    for column, width in enumerate(_WIDTHS):
        sheet.set_column(column, column, width)
    sheet.write_string(0, 0, tariff.name, book.style(bold=True, font_size=16))
    facts = [f"Tariff {pages.identity}", f"format version {FORMAT_VERSION}"]
    facts += [f"effective {tariff.effective.isoformat()}"] if tariff.effective else []
    facts += [f"amounts in {tariff.currency}"] if tariff.currency else []
    sheet.write_string(1, 0, ", ".join(facts))
    wrapped, row = book.style(text_wrap=True, valign="top"), 1
    for heading, lines in _in_words(pages).items():
        if lines:
            row += 2
            sheet.merge_range(row, 0, row, 1, heading, book.style(bold=True, bottom=1))
        for line in lines:
            row += 1
            if isinstance(line, str):
                sheet.merge_range(row, 0, row, 1, "", wrapped)
                sheet.write_string(row, 0, line, wrapped)
                sheet.set_row(row, 15 * (1 + len(line) // sum(_WIDTHS)))
            else:
                name, words = line
                sheet.write_url(row, 0, f"internal:'{name}'!A1", book.style(**_LINK), name)
                sheet.write_string(row, 1, words, wrapped)
                sheet.set_row(row, 15 * (1 + len(words) // _WIDTHS[1]))


def _in_words(pages: Pages) -> dict[str, Sequence[str | tuple[str, str]]]:
    """The summary's lines by heading. A pair is a sheet's name and what it holds."""
    tariff = pages.tariff
    no_loads = [] if tariff.premium else ["There is no load for expenses or profit."]
    has_bands = any(axis.kind != "categorical" for axis in tariff.axes.values())
    bands = ['A band holds values over "above" and through "up_to".'] if has_bands else []
    parts: dict[str, Sequence[str | tuple[str, str]]] = {
        "The published tariff: on every sheet, the green columns are charged": pages.contents,
        "Formula": [*wording.formula(tariff), *bands, "Cells keep all their decimals."],
        "Level": [*wording.level(tariff), *no_loads],
        "Premium": wording.premium(tariff.premium) if tariff.premium else [],
        "Constraints": [*wording.steering(tariff), *wording.constraints(tariff)] or ["None."],
        "What the data did not have": wording.rules(tariff),
    }
    if tariff.territory and (sheets := sheets_for(tariff.territory.areas)) > 1:
        parts["Areas"] = [f"The areas fill {sheets} sheets. A look-up must search them all."]
    return parts | {"Exhibits, which set no rate": pages.exhibits}
