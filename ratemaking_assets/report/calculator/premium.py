"""The premium in formulas: what `premium.formula` does."""

from collections.abc import Mapping

import numpy as np

from ratemaking_assets.premium.formula import Pricing
from ratemaking_assets.report.calculator.form import LABEL, RATE, REMARK, Cell, Form
from ratemaking_assets.report.calculator.formulas import first_of, if_numbers, text
from ratemaking_assets.report.calculator.risk import Typed


def premium_rows(
    form: Form, pricing: Pricing, settings: Mapping[str, str], cost: Cell, typed: Typed, money: str
) -> Cell:
    """Add the steps from the expected `cost` to the premium, and return the last one's cell.

    `settings` has the cell of each of the `pricing`'s numbers, and `money` is Excel's format.
    """
    years, current = typed.exposure, typed.current

    def step(label: str, before: Cell, formula: str, value: float) -> Cell:
        form.say(LABEL, label)
        formula = if_numbers([str(before), str(years)], formula.format(**settings))
        cell = form.show(RATE, formula, value, num_format=money)
        form.row += 1
        return cell

    form.heading("From cost to premium")
    step("Expected cost", cost, str(cost), cost.value)
    outgo = f"{cost}*(1+{{claims_expense}})+{{fixed_expense}}*{years}"
    value = pricing.loads.technical_premium(cost.value, years.value)
    formula = f"({outgo})/(1-{{variable_expense}}-{{profit}})"
    technical = step("With expenses and profit", cost, formula, float(value))

    scale = "{scale_by_zone}"
    if typed.place:
        scale = f'IF({typed.place.by}="area",{{scale_by_area}},{scale})'
    value = technical.value * pricing.scale["zone"]
    scaled = step("At the selected level", technical, f"{technical}*{scale}", float(value))
    least = max(scaled.value, pricing.bounds.minimum * years.value)
    uncapped = step("At least the minimum", scaled, f"MAX({scaled},{{minimum}}*{years})", least)
    if current is None:
        return uncapped

    floor = f"IF(ISNUMBER({{max_decrease}}),{current}*(1-{{max_decrease}}),0)"
    ceiling = f"IF(ISNUMBER({{max_increase}}),{current}*(1+{{max_increase}}),{uncapped})"
    formula = f"IF(AND(N({current})>0,{years}>0),MAX({floor},MIN({uncapped},{ceiling})),{uncapped})"
    paid = np.array([current.value], dtype=float)
    within = float(np.clip(least, *pricing.bounds.caps(paid))[0])
    capped = step("Within the caps", uncapped, formula, within)
    rise, fall = "The cap on increases holds it down", "The cap on decreases holds it up"
    cases = (f"{capped}<{uncapped}", text(rise)), (f"{capped}>{uncapped}", text(fall))
    said = rise if within < least else fall if within > least else ""
    form.row -= 1
    form.show(REMARK, first_of(*cases, otherwise='""'), said)
    form.row += 1
    return capped
