"""The calculator from top to bottom: the price, the risk, and how the one comes of the other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ratemaking_assets.columns import of_peril
from ratemaking_assets.report.calculator.factors import factor_row
from ratemaking_assets.report.calculator.form import (
    CLAIMS,
    GREY,
    LABEL,
    RATE,
    REMARK,
    VALUE,
    Cell,
    Form,
)
from ratemaking_assets.report.calculator.formulas import REFUSED, Column, if_numbers
from ratemaking_assets.report.calculator.premium import premium_rows
from ratemaking_assets.report.calculator.risk import Typed, ask_risk, checked, cover_exposure
from ratemaking_assets.report.calculator.territory import territory_row
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.quotes import Quotes
from ratemaking_assets.tariff.quotes.risks import cover_choices
from ratemaking_assets.tariff.sheets import MARKED, Book, Written

CLAIMS_FORMAT = "0.000000"
_EXPECTED = {"cost": "Expected cost", "frequency": "Expected claims"}


@dataclass(frozen=True)
class Sources:
    """Where the workbook has the tables of a tariff, or of each of its `perils`."""

    tables: Sequence[Written] = ()
    areas: Written | None = None
    regions: Written | None = None
    perils: Mapping[str, "Sources"] = field(default_factory=dict)


def money_format(tariff: Tariff) -> str:
    """Excel's format for the tariff's prices. A rate on a sum insured may be far below a cent."""
    is_small = tariff.has_cost and tariff.base["cost"].max() < 1
    return "#,##0.000000" if is_small else "#,##0.00"


def write_calculator(
    book: Book,
    sheet: Any,
    tariff: Tariff,
    quotes: Quotes,
    *,
    identity: str,
    base: Written,
    sources: Sources,
    settings: Mapping[str, str],
) -> None:
    """Fill `sheet`, which opens on the first of `quotes`.

    Args:
        book: The workbook, which may gain a sheet of lists.
        sheet: The empty sheet.
        tariff: What it prices by.
        quotes: The tariff's test quotes.
        identity: The tariff's id.
        base: Where the base rates are.
        sources: Where the other tables are.
        settings: The cell of each setting of the premium, if there is one.
    """
    form = Form(book, sheet)
    form.say(LABEL, f"Calculator: {tariff.name}", bold=True, font_size=16)
    form.row += 1
    form.say(LABEL, f"Tariff {identity}. Choose or type in the yellow cells.")
    form.row += 1
    form.heading(f"The price in {tariff.currency}" if tariff.currency else "The price")
    price_row = form.row
    form.row += len(tariff.measures) + bool(tariff.premium)

    mapped = [own for own in (sources.perils.values() or [sources]) if own.areas]
    regions = next((own.regions for own in mapped if own.regions), None)
    places = (mapped[0].areas, regions) if mapped and mapped[0].areas else None
    typed = ask_risk(form, tariff, quotes, _lists(book, tariff, sources), places)
    parts = [
        _multiply(form, tariff, name, sources.perils.get(name, sources), base, typed, quotes)
        for name in tariff.perils or [""]
    ]
    prices = {}
    for measure in reversed(tariff.measures):
        cells = [str(part[measure]) for part in parts]
        value = sum(part[measure].value for part in parts)
        label = _EXPECTED[measure]
        prices[label] = form.work(label, if_numbers(cells, "+".join(cells)), value)
    if tariff.premium:
        cost, money = prices[_EXPECTED["cost"]], money_format(tariff)
        prices = {
            "Premium": premium_rows(form, tariff.premium, settings, cost, typed, money)
        } | prices
    sheet.print_area(0, 0, form.row - 1, REMARK)

    form.row = price_row
    for label, cell in prices.items():
        is_charged = form.row == price_row
        look = MARKED | {"font_size": 14} if is_charged else {}
        code = CLAIMS_FORMAT if label == _EXPECTED["frequency"] else money_format(tariff)
        sheet.set_row(form.row, 22 if is_charged else None)
        form.say(LABEL, label, **look)
        form.show(VALUE, str(cell), cell.value, num_format=code, **look)
        if is_charged and not tariff.premium:
            form.say(RATE, "With no load for expenses or profit", font_color=GREY, indent=1)
        form.row += 1
    sheet.freeze_panes(form.row, 0)
    sheet.set_portrait()
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})


def _lists(book: Book, tariff: Tariff, sources: Sources) -> dict[str, Column]:
    """The choices for each categorical column: a table's levels if it has all, else a new list."""
    lists: dict[str, Column] = {}
    wanted = {name: dict.fromkeys(filter(None, x)) for name, x in cover_choices(tariff).items()}
    for name, own in (tariff.perils or {"": tariff}).items():
        for table, written in zip(
            own.tables, sources.perils.get(name, sources).tables, strict=True
        ):
            if len(table.axes) == 1 and (axis := table.axes[0]).kind == "categorical":
                wanted.setdefault(axis.column, {}).update(dict.fromkeys(axis.levels))
                lists.setdefault(axis.column, Column(written, "level", axis.named))
    lacking = {
        name: pd.Series(list(levels), dtype="str")
        for name, levels in wanted.items()
        if name not in lists or lists[name].rows != len(levels)
    }
    if lacking:
        written = book.table("Lists", pd.DataFrame(lacking), {})
        for sheet in written.sheets:
            sheet.hide()
        lists |= {name: Column(written, name, len(levels)) for name, levels in lacking.items()}
    return lists


def _multiply(
    form: Form,
    whole: Tariff,
    peril: str,
    sources: Sources,
    base: Written,
    typed: Typed,
    quotes: Quotes,
) -> dict[str, Cell]:
    """Add the rows whose product is a peril's cost and claims, or the whole tariff's."""
    tariff = whole.perils.get(peril, whole)
    columns = dict(zip(reversed(tariff.measures), (RATE, CLAIMS), strict=False))
    codes = {"cost": money_format(tariff), "frequency": CLAIMS_FORMAT}
    titles = [{"cost": "Cost", "frequency": "Claims"}[measure] for measure in columns]
    form.heading(peril or "How it is worked", "Row applied", *titles)

    formula = cover_exposure(form, whole, peril, typed) if peril else checked(typed.exposure)
    years = quotes.values[of_peril("exposure", peril) if peril else "exposure"].iloc[0]
    form.say(LABEL, "Exposure")
    rows = [{measure: form.show(at, formula, years) for measure, at in columns.items()}]
    exposure = rows[0][tariff.measures[-1]]
    if peril:
        said = "The cover is not held"
        form.show(REMARK, f'IF({exposure}=0,"{said}","")', "" if years else said)
    form.row += 1

    form.say(LABEL, "Base rate")
    own = base.table[base.table["peril"] == peril] if peril else base.table
    row_of = dict(zip(own["by"], own.index + 1, strict=True))
    row = str(row_of["zone"])
    if typed.place:
        row = f'IF({typed.place.by}="area",{row_of["area"]},{row})'
    rows.append({})
    for measure, at in columns.items():
        formula, rate = Column(base, measure).at(row), tariff.base_rate(measure, "zone")
        rows[-1][measure] = form.show(at, formula, rate, num_format=codes[measure])
    form.row += 1

    for table, written in zip(tariff.tables, sources.tables, strict=True):
        rows.append(factor_row(form, tariff, table, written, typed.columns, columns))
    if sources.areas and typed.place:
        rows.append(
            territory_row(form, tariff, sources.areas, sources.regions, typed.place, columns)
        )

    form.say(LABEL, f"Product for {peril}" if peril else "Product", bold=True, top=1)
    form.say(VALUE, "", top=1)
    products = {}
    for measure, at in columns.items():
        cells = f"{rows[0][measure]}:{rows[-1][measure]}"
        formula = f'IF(COUNT({cells})={len(rows)},PRODUCT({cells}),"{REFUSED}")'
        value = math.prod(row[measure].value for row in rows) if years else 0.0
        # A risk without the cover need not have the peril's factors.
        formula = f"IF({exposure}=0,0,{formula})" if peril else formula
        products[measure] = form.show(
            at, formula, value, num_format=codes[measure], bold=True, top=1
        )
    form.row += 1
    return products
