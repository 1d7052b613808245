"""The part of the calculator in which the reader describes the risk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ratemaking_assets.columns import PREMIUM, factor_column, of_peril
from ratemaking_assets.inputs.values.codes import level_key
from ratemaking_assets.report.calculator.form import Cell, Form
from ratemaking_assets.report.calculator.formulas import (
    REFUSED,
    Column,
    first_of,
    key_of,
    number,
    text,
)
from ratemaking_assets.report.calculator.territory import Place
from ratemaking_assets.tariff.covers import unseen_share, values_seen
from ratemaking_assets.tariff.model import BASES, Tariff
from ratemaking_assets.tariff.quotes import Quotes
from ratemaking_assets.tariff.quotes.risks import listed_in
from ratemaking_assets.tariff.quotes.user_columns import IN_A_YEAR
from ratemaking_assets.tariff.sheets import Written

_VALUES_IN_A_FORMULA = 50  # Excel allows a formula 8,192 characters


@dataclass(frozen=True)
class Typed:
    """The cells that the reader fills.

    Attributes:
        exposure: In years.
        columns: The rating factors and what selects the covers, by the user's names.
        place: None without territory.
        covers: By peril, "yes" or "no" or else the cover's own exposure, if `columns` do not tell.
        current: The current premium, if it caps the new one.
    """

    exposure: Cell
    columns: dict[str, Cell]
    place: Place | None
    covers: dict[str, list[Cell]]
    current: Cell | None


def ask_risk(
    form: Form,
    tariff: Tariff,
    quotes: Quotes,
    lists: Mapping[str, Column],
    places: tuple[Written, Written | None] | None,
) -> Typed:
    """Add a row for each input, filled with the first of `quotes`.

    `lists` has each column's choices, and `places` the tables of areas and of regions.
    """
    base, layout = quotes.values.iloc[0], tariff.layout
    form.heading("The risk")
    # Without counts the exposure is often an amount, such as the sum insured.
    is_amount = not tariff.has_counts and layout.exposure_unit == "years"
    unit = f"As in the column {layout.exposure}" if is_amount else "In years"
    exposure = form.ask("Exposure", base["exposure"], unit)
    columns = {}
    for name, axis in tariff.axes.items():
        hints = [] if tariff.label(name) == name else [name]
        if name in layout.ages:
            hints.append(f"whole years from {layout.ages[name]}")
        if axis.minimum is not None:
            hints.append(f"the data run from {axis.minimum:,.10g} to {axis.maximum:,.10g}")
        value, choices = base[factor_column(name)], lists.get(name) if axis.levels else None
        is_text = axis.kind == "categorical"
        columns[name] = form.ask(
            tariff.label(name), value, "; ".join(hints), choices=choices, is_text=is_text
        )
    for name in [name for name in lists if name not in columns]:
        value = quotes.inputs[name].iloc[0]
        columns[name] = form.ask(name, value, "Tells which covers are held", choices=lists[name])
    covers: dict[str, list[Cell]] = {name: [] for name in tariff.covers}
    for name, rule in tariff.covers.items():
        if rule["premium"]:
            hint = f"Whether {' + '.join(rule['premium'])} is above zero"
            covers[name].append(form.ask(f"Holds {name}", "yes", hint, choices=["yes", "no"]))
        if isinstance(rule["exposure"], str):
            years = base[of_peril("exposure", name)]
            covers[name].append(form.ask(f"Exposure of {name}", years, "In years; 0 for no cover"))
    place = _ask_place(form, tariff, quotes, *places) if places else None
    current = None
    if tariff.premium and tariff.premium.bounds.has_caps:
        hint = "For the same exposure; empty for new business"
        current = form.ask("Current premium", base.get(PREMIUM), hint)
    return Typed(exposure, columns, place, covers, current)


def _ask_place(
    form: Form, tariff: Tariff, quotes: Quotes, areas: Written, regions: Written | None
) -> Place:
    layout, territory = tariff.layout, tariff.territory
    assert territory is not None
    by_point = territory.grid or bool(territory.boundaries)
    hint = layout.area or ""
    if by_point:
        hint = "The one that holds the risk's coordinates"
    elif layout.prefix or layout.recode:
        hint = f"The area's code as the tariff lists it, and not {hint} as the policy has it"
    code = territory.areas["area"].iloc[territory.areas["weight"].argmax()]
    area = form.ask("Area", code, hint, choices=Column(areas, "area"))
    by = form.ask("Rate by", BASES[0], "The zone's relativity, or the area's own", choices=BASES)
    only = "Only outside every area" if by_point else "Only for an unknown area"
    region, point = None, None
    if regions and layout.region and not by_point:
        stated = quotes.inputs.get(layout.region, pd.Series([None])).iloc[0]
        region = form.ask("Region", stated, only, choices=Column(regions, "region"))
    if "latitude" in areas.table and areas.table["latitude"].count():
        north, east = (form.ask(x, None, f"{only}; in degrees") for x in ("Latitude", "Longitude"))
        point = north, east
    return Place(by, area, region, point)


def cover_exposure(form: Form, tariff: Tariff, name: str, typed: Typed) -> str:
    """The formula for a peril's exposure, which is 0 without its cover: as `tariff.covers`."""
    rule, own = tariff.covers[name], typed.covers[name]
    refused, lacking, shares = [], [], []
    for column, condition in rule["covered"].items():
        cell, listed = typed.columns[column], listed_in(condition)
        is_listed = _is_among(cell, listed)
        lacks = is_listed if isinstance(condition, dict) else f"NOT({is_listed})"
        if seen := values_seen(rule, column):
            is_unseen = _is_none_of(form, f"{name}: {column} is known", cell, [*listed, *seen])
            if tariff.perils[name].rules.unseen_level == "error":
                refused.append((is_unseen, text(REFUSED)))
            elif share := unseen_share(tariff, name, column):
                lacks = f"AND(NOT({is_unseen}),{lacks})"
                shares.append(f"IF({is_unseen},{number(share)},1)")
            else:
                lacking.append(is_unseen)
        lacking.append(lacks)
    if rule["premium"]:
        lacking.append(f'{own[0]}<>"yes"')

    years = checked(typed.exposure)
    if isinstance(rule["exposure"], str):
        years = f'IF({own[-1]}="",0,{checked(own[-1])})'
    elif rule["exposure"] is not None:
        years = number(rule["exposure"] / IN_A_YEAR[tariff.layout.exposure_unit])
    if shares:
        years = f"IF(ISNUMBER({years}),{'*'.join([years, *shares])},{text(REFUSED)})"
    return first_of(*refused, *((condition, "0") for condition in lacking), otherwise=years)


def _is_none_of(form: Form, label: str, cell: Cell, values: Sequence[object]) -> str:
    """The condition that `cell` holds none of `values`, which are sought in the working."""
    matches = []
    for start in range(0, len(values), _VALUES_IN_A_FORMULA):
        some = values[start : start + _VALUES_IN_A_FORMULA]
        is_there = level_key(str(cell.value or "")) in {level_key(str(value)) for value in some}
        matches.append(form.work(label, f"IF({_is_among(cell, some)},1,0)", int(is_there)))
    return f"{'+'.join(map(str, matches))}=0"


def checked(exposure: Cell) -> str:
    """The exposure, or text if it cannot be rated."""
    return f"IF(AND(ISNUMBER({exposure}),{exposure}>=0),{exposure},{text(REFUSED)})"


def _is_among(cell: Cell, values: Sequence[object]) -> str:
    """As `inputs.selection`: text whatever its case and spaces, and a number however written."""
    keys = ",".join(text(level_key(str(value)).upper()) for value in values)
    tests = [f"SUMPRODUCT(--EXACT({key_of(str(cell))},{{{keys}}}))>0"] if values else ["FALSE"]
    if numbers := [repr(x).upper() for x in values if not isinstance(x, bool | str)]:
        tests.append(f'IFERROR(SUMPRODUCT(--(VALUE({cell}&"")={{{",".join(numbers)}}}))>0,FALSE)')
    return f"OR({','.join(tests)})"
