"""Types quotes into copies of a workbook's calculator, and has LibreOffice work them out."""

import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
from python_calamine import CalamineWorkbook

from ratemaking_assets_tests.conftest import require

PRICES = {
    "Premium": "new_premium",
    "Expected cost": "expected_cost",
    "Expected claims": "expected_claims",
}


def rows_by_label(sheet):
    """The row of each label. The prices and the inputs come before the working."""
    return {cell.value: cell.row for cell in reversed(sheet["A"])}


def recalculated(path, entries):
    """The calculator's values for each of `entries`, which say what to type beside which label.

    openpyxl saves no formula's value, so whatever comes back is LibreOffice's own work.
    """
    office = require(shutil.which("soffice"), "LibreOffice is not installed")
    book = openpyxl.load_workbook(path)
    rows = rows_by_label(book["Calculator"])
    # Of the text outside the inputs' column, only the first cell and the prices' labels are needed.
    cells = [
        cell
        for row in book["Calculator"]
        for cell in row
        if cell.data_type == "f" or cell.column == 2 or cell.row == 1 or cell.value in PRICES
    ]
    for number, entry in enumerate(entries):
        sheet = book.create_sheet(f"typed {number}")
        typed = {rows[label]: None if pd.isna(value) else value for label, value in entry.items()}
        for cell in cells:
            value = typed.get(cell.row, cell.value) if cell.column == 2 else cell.value
            copy = sheet.cell(cell.row, cell.column, value)
            if isinstance(value, str) and cell.number_format == "@":
                copy.data_type = "s"  # as that format makes of whatever is typed
    book.save(path.with_name("typed.xlsx"))
    profile = f"-env:UserInstallation={(path.parent / 'profile').as_uri()}"
    command = [office, profile, "--headless", "--convert-to", "xlsx", "--outdir", "out"]
    subprocess.run([*command, "typed.xlsx"], cwd=path.parent, check=True, capture_output=True)
    worked = CalamineWorkbook.from_path(path.parent / "out/typed.xlsx")
    return [worked.get_sheet_by_name(f"typed {at}").to_python() for at in range(len(entries))]


def prices_on(rows):
    return {PRICES[row[0]]: row[1] for row in reversed(rows) if row[0] in PRICES}


def entry_for(tariff, quote, labels):
    """What a reader would type for a `quote`, a row of the test quotes, among the `labels`."""
    layout = tariff.layout
    entry = {tariff.label(name): quote[name] for name in tariff.axes}
    entry |= {
        "Exposure": quote.get("exposure_years", quote.get(layout.exposure)),
        "Area": quote.get("rated_area", quote.get(layout.area)),
        "Region": quote.get(layout.region),
        "Latitude": quote.get(layout.latitude or "latitude"),
        "Longitude": quote.get(layout.longitude or "longitude"),
    }
    for name, rule in tariff.covers.items():
        entry |= {column: quote[column] for column in rule["covered"] if column not in tariff.axes}
        entry[f"Holds {name}"] = "yes" if sum(quote[x] for x in rule["premium"]) else "no"
        entry[f"Exposure of {name}"] = quote.get(rule["exposure"])
    if tariff.premium:
        entry["Current premium"] = np.nansum(
            [np.nan if pd.isna(x := quote.get(part)) else x for part in tariff.premium.columns]
        )
    return {label: value for label, value in entry.items() if label in labels}
