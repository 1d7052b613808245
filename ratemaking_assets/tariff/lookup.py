"""Finding each policy's row in the tables of the rating factors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Bools, Floats, Ints, band_of
from ratemaking_assets.core.levels import positions_in
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.values.codes import match_levels
from ratemaking_assets.tariff.model import Axis, RateTable, Rules

Notes = dict[str, Bools]

RATED = {
    "average": "rated at the average",
    "base": "rated as the base level",
    "highest": "rated as the dearest level",
}


def positions(axis: Axis, values: pd.Series, rules: Rules) -> tuple[Ints, Notes]:
    """Each value's position along `axis`, and the values that each of the `rules` applied to."""
    missing, other = values.isna().to_numpy(), axis.size - 1
    if axis.kind == "categorical":
        at = positions_in(axis.levels, match_levels(values, axis.levels))
        strange, what, key = (at < 0) & ~missing, "has an unseen level", "unseen_level"
    else:
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        at = band_of(_clamped(axis, numbers), axis.cuts)
        strange, what, key = ~missing, "had no values in the data", "unseen_level"
        if axis.minimum is not None and axis.maximum is not None:
            strange = (numbers < axis.minimum) | (numbers > axis.maximum)
            what = f"is outside {axis.minimum:.12g} to {axis.maximum:.12g}"
            key = "unseen_level" if rules.out_of_range == "as_unseen" else "out_of_range"
    notes: Notes = {}
    for rows, fault, rule_key in (
        (strange, what, key),
        (missing & (not axis.has_missing), "is missing", "unseen_level"),
    ):
        if not rows.any():
            continue
        rule = getattr(rules, rule_key)
        if rule == "error":
            message = f'it {fault}, which this tariff refuses ({rule_key} = "error").'
            where = [int(row) for row in values.index[rows]]
            raise InputError(Problem(message, "Correct it.", column=axis.column, rows=where))
        if rule != "nearest":
            at[rows] = other
        notes[f"{axis.column} {fault}: {RATED.get(rule, 'rated at the nearest value')}"] = rows
    if axis.has_missing:
        at[missing] = axis.named
    return at, notes


def _clamped(axis: Axis, numbers: Floats) -> Floats:
    return numbers if axis.minimum is None else np.clip(numbers, axis.minimum, axis.maximum)


def relativities(
    tables: Sequence[RateTable], rows: pd.DataFrame, rules: Rules, measures: Sequence[str]
) -> tuple[dict[str, Floats], Notes]:
    """For each of `measures` the product over `tables`, for canonical `rows`, and the notes."""
    products = {measure: np.ones(len(rows)) for measure in measures}
    notes: Notes = {}
    problems: dict[str, Problem] = {}
    for table in tables:
        at, own = np.zeros(len(rows), dtype=np.int64), table.axes[0]
        try:
            for axis in table.axes:
                along, axis_notes = positions(axis, rows[factor_column(axis.column)], rules)
                at = at * axis.size + along
                notes |= axis_notes
        except InputError as error:
            problems |= {problem.column: problem for problem in error.problems}
            continue
        power = None
        if own.kind == "linear" and own.reference is not None:
            numbers = rows[factor_column(own.column)].to_numpy(dtype=float, na_value=np.nan)
            power = np.where(at == 0, _clamped(own, numbers) - own.reference, 1.0)
        elif own.kind == "banded" and table.name == own.column:
            empty = (table.rows["exposure"] == 0) & (table.rows["match"] == "band")
            empty &= table.rows.get("held_by", "") == ""  # the study has rated it
            if empty.any() and (hit := empty.to_numpy()[at]).any():
                notes[f"{own.column} is in a band without data: rated at the average"] = hit
        for measure, product in products.items():
            values = table.rows[measure].to_numpy(dtype=float)[at]
            product *= values if power is None else values**power
    if problems:
        raise InputError(*problems.values())
    return products, notes
