"""The rating factors' relativities in formulas: what `tariff.lookup` does."""

import math

import numpy as np
import pandas as pd

from ratemaking_assets.errors import InputError
from ratemaking_assets.report.calculator.form import LABEL, REMARK, VALUE, Cell, Form
from ratemaking_assets.report.calculator.formulas import (
    REFUSED,
    Column,
    first_of,
    key_of,
    number,
    text,
)
from ratemaking_assets.tariff.lookup import RATED, positions
from ratemaking_assets.tariff.model import Axis, RateTable, Rules, Tariff
from ratemaking_assets.tariff.sheets import Written

RELATIVITY = "0.0000"


def factor_row(
    form: Form,
    tariff: Tariff,
    table: RateTable,
    written: Written,
    typed: dict[str, Cell],
    columns: dict[str, int],
) -> dict[str, Cell]:
    """Add the row of one table, and return its relativity for each measure in `columns`."""
    label, rules, first = tariff.label(table.name), tariff.rules, table.axes[0]
    # In a table of two factors, the first has a run of rows for each of its positions.
    strides = [math.prod(a.size for a in table.axes[at + 1 :]) for at in range(len(table.axes))]
    along = [
        _position(form, tariff, axis, written, side, stride, typed[axis.column])
        for axis, side, stride in zip(table.axes, ("", "_2"), strides, strict=False)
    ]
    row = along[0]
    if len(along) == 2:
        (one, two), size = along, strides[0]
        formula = f"IF({one}*{two}=0,0,({one}-1)*{size}+{two})"
        value = (one.value - 1) * size + two.value if one.value * two.value else 0
        row = form.work(f"{label}: row", formula, value)
    applied = table.rows.iloc[row.value - 1]

    form.say(LABEL, label)
    sides = ["level", "level_2"][: len(along)]
    level = '&" × "&'.join(Column(written, side).at(str(row)) for side in sides)
    form.show(VALUE, f'IF({row}=0,"",{level})', " × ".join(applied[sides]) if row.value else "")
    power, exponent = "", 1.0
    if first.kind == "linear" and first.reference is not None:
        cell, reference = typed[first.column], Column(written, "reference").at("1")
        power = f"^IF({row}=1,{_clamped(first, cell)}-{reference},1)"
        if row.value == 1:
            exponent = np.clip(cell.value, first.minimum, first.maximum) - first.reference
    relativities = {}
    for measure, column in columns.items():
        formula = f"IF({row}=0,{text(REFUSED)},{Column(written, measure).at(str(row))}{power})"
        rate = applied[measure] ** exponent if row.value else REFUSED
        relativities[measure] = form.show(column, formula, rate, num_format=RELATIVITY)
    if table.name == first.column:
        _remark(form, first, rules, typed[first.column], row)
    form.row += 1
    return relativities


def _clamped(axis: Axis, cell: Cell) -> str:
    return f"MEDIAN({number(axis.minimum or 0)},{cell},{number(axis.maximum or 0)})"


def _is_outside(axis: Axis, cell: Cell) -> str:
    if axis.minimum is None or axis.maximum is None:
        return "TRUE"
    return f"OR({cell}<{number(axis.minimum)},{cell}>{number(axis.maximum)})"


def _position(
    form: Form, tariff: Tariff, axis: Axis, written: Written, side: str, stride: int, cell: Cell
) -> Cell:
    """The position of the value in `cell` along `axis`, from 1. It is 0 if the tariff refuses."""
    label, rules = tariff.label(axis.column), tariff.rules
    other = "0" if rules.unseen_level == "error" else str(axis.size)
    cases = [(f'TRIM({cell})=""', str(axis.named + 1) if axis.has_missing else other)]
    per_position = f"/{stride}" if stride > 1 else ""
    try:
        values = pd.Series([cell.value], dtype="str" if axis.kind == "categorical" else float)
        value = int(positions(axis, values, rules)[0][0]) + 1
    except InputError:  # a peril's table need not know a risk that lacks its cover
        value = 0
    if axis.kind == "categorical":
        levels = Column(written, f"level{side}", axis.named * stride)
        exact = levels.last(lambda cells: f"EXACT({cells},{cell})")
        alike = levels.last(lambda cells: f"EXACT({key_of(cells)},{key_of(str(cell))})")
        is_named = 0 < value <= axis.named
        formula = f"IF({exact}>0,{exact},{alike}){per_position}"
        level_row = form.work(f"{label}: level", formula, value if is_named else 0)
        cases.append((f"{level_row}=0", other))
        return form.work(f"{label}: position", first_of(*cases, otherwise=str(level_row)), value)
    cases.append((f"NOT(ISNUMBER({cell}))", "0"))
    if axis.minimum is None or rules.out_of_range == "as_unseen":
        cases.append((_is_outside(axis, cell), other))
    elif rules.out_of_range == "error":
        cases.append((_is_outside(axis, cell), "0"))
    band = "1"
    if axis.cuts:
        edges = Column(written, f"up_to{side}", len(axis.cuts) * stride)
        band += "+" + edges.count(lambda cells: f"{cells}<{_clamped(axis, cell)}") + per_position
    return form.work(f"{label}: position", first_of(*cases, otherwise=band), value)


def _remark(form: Form, axis: Axis, rules: Rules, cell: Cell, position: Cell) -> None:
    """Say which rule rated a value that the data did not have."""
    remarks = {
        f"{position}=0": ("The tariff refuses this value", position.value == 0),
        f"{position}={axis.size}": (
            f"Not in the data: {RATED.get(rules.unseen_level)}",
            position.value == axis.size,
        ),
    }
    if rules.unseen_level == "error":
        del remarks[f"{position}={axis.size}"]
    if axis.minimum is not None and axis.maximum is not None:
        is_outside = cell.value is not None and not axis.minimum <= cell.value <= axis.maximum
        condition = f"AND(ISNUMBER({cell}),{_is_outside(axis, cell)})"
        remarks[condition] = ("Outside the data: rated at the nearest value", is_outside)
    cases = [(condition, text(words)) for condition, (words, _) in remarks.items()]
    said = next((words for words, applies in remarks.values() if applies), "")
    form.show(REMARK, first_of(*cases, otherwise='""'), said)
