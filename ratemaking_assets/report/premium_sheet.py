"""The workbook's sheet that takes an expected cost to a premium, by live formulas."""

from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.premium.formula import Pricing
from ratemaking_assets.tariff.as_charged import zones_as_charged
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.sheets import HEADER, MARKED, MARKED_HEADER, Book

_MONEY, _SHARE = "#,##0.00", "0.00%"
_SETTINGS = {
    "claims_expense": (_SHARE, "A share of cost"),
    "fixed_expense": (_MONEY, "For a year of exposure"),
    "variable_expense": (_SHARE, "A share of premium"),
    "profit": (_SHARE, "A share of premium"),
    "minimum": (_MONEY, "For a year of exposure"),
    "max_increase": (_SHARE, "Of the current premium; empty for no cap"),
    "max_decrease": (_SHARE, "Of the current premium; empty for no cap"),
    "scale_by_zone": ("0.000000", "The solved base, for a cost that is rated by zone"),
    "scale_by_area": ("0.000000", "The same, by area"),
}
_INPUTS = ("by", "exposure", "expected_cost", "current_premium")
_CHARGED = {"bg_color": MARKED_HEADER, "num_format": '@" (charged)"'}
_FIRST_SETTING = 2
_FIRST_RISK = _FIRST_SETTING + len(_SETTINGS) + 3
# The cell of each setting, for the formulas.
_CELL = {name: f"$B${_FIRST_SETTING + at + 1}" for at, name in enumerate(_SETTINGS)}
_UNCAPPED = (
    '=MAX({minimum}*C{row},IF(B{row}="area",{scale_by_area},{scale_by_zone})'
    "*(D{row}*(1+{claims_expense})+{fixed_expense}*C{row})/(1-{variable_expense}-{profit}))"
)
_CAPPED = (
    "=IF(N(E{row})>0,MEDIAN(F{row},"
    "IF(ISNUMBER({max_decrease}),E{row}*(1-{max_decrease}),0),"
    "IF(ISNUMBER({max_increase}),E{row}*(1+{max_increase}),MAX(E{row},F{row}))),F{row})"
)


def premium_sheet(book: Book, tariff: Tariff, pricing: Pricing) -> tuple[Any, dict[str, str]]:
    """Add the sheet: the settings, then a risk in each zone that the reader can overwrite.

    Returns the sheet, and how another one refers to each setting.
    """
    sheet = book.sheet("Premium")
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 22)
    sheet.set_column(1, 5, 18)
    sheet.set_column(6, 6, 26)
    sheet.write_string(0, 0, "From expected cost to premium", book.style(bold=True, font_size=14))
    settings = pricing.table().set_index("setting")["value"]
    for row, (name, (code, meaning)) in enumerate(_SETTINGS.items(), _FIRST_SETTING):
        sheet.write_string(row, 0, name)
        if pd.notna(settings[name]):
            sheet.write_number(row, 1, settings[name], book.style(num_format=code))
        sheet.write_string(row, 2, meaning, book.style(indent=1))

    hint = "Each risk is at every factor's base level. Type over the shaded cells to price another."
    sheet.write_string(_FIRST_RISK - 2, 0, hint)
    for column, name in enumerate(("risk", *_INPUTS, "uncapped_premium", "new_premium")):
        look = HEADER | (_CHARGED if name == "new_premium" else {})
        style = book.style(**look, align="right" if column > 1 else "left")
        sheet.write_string(_FIRST_RISK - 1, column, name, style)
    costs = _base_costs(tariff)
    premiums, _ = pricing.premiums(costs.to_numpy(), np.ones(len(costs)))
    typed, worked = book.style(num_format=_MONEY, bg_color="#fff6dd"), book.style(num_format=_MONEY)
    charged = book.style(num_format=_MONEY, **MARKED)
    for row, (risk, premium) in enumerate(zip(costs.index, premiums, strict=True), _FIRST_RISK):
        sheet.write_string(row, 0, risk)
        sheet.write_row(row, 1, ["zone", 1.0, costs[risk], None], typed)
        # A formula carries its value, for the readers that do not calculate.
        for column, formula, style in ((5, _UNCAPPED, worked), (6, _CAPPED, charged)):
            sheet.write_formula(row, column, formula.format(row=row + 1, **_CELL), style, premium)
    choices = {"validate": "list", "source": ["zone", "area"]}
    sheet.data_validation(_FIRST_RISK, 1, _FIRST_RISK + len(costs) - 1, 1, choices)
    return sheet, {name: f"'{sheet.name}'!{cell}" for name, cell in _CELL.items()}


def _base_costs(tariff: Tariff) -> pd.Series:
    """A year's expected cost at every factor's base level, in each zone; with every cover."""
    if tariff.perils:
        costs = {name: _base_costs(own) for name, own in tariff.perils.items()}
        if tariff.shared_zones:  # a peril without territory has one cost for all of them
            return pd.Series(sum(own.get("base", own) for own in costs.values()))
        bases = [own.base_rate("cost", "zone") for own in tariff.perils.values()]
        return pd.Series({"all covers": sum(bases)})
    base = tariff.base_rate("cost", "zone")
    if tariff.territory is None:
        return pd.Series({"base": base})
    zones = labelled(zones_as_charged(tariff.territory), tariff.territory.labels)
    return pd.Series(base * zones["relativity"].to_numpy(), [f"zone {z}" for z in zones["zone"]])
