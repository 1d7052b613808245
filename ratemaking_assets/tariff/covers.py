"""Telling which covers the policies that are scored hold."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import COVERED_BY, factor_column, of_peril
from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.portfolio.covers import (
    Rule,
    cover_columns,
    cover_exposures,
    selector_of,
)
from ratemaking_assets.inputs.values.codes import match_levels
from ratemaking_assets.study.selection import Condition
from ratemaking_assets.tariff.lookup import Notes
from ratemaking_assets.tariff.model import Tariff

# Under this key a stored rule has, for a column of its `covered`, each value's share of exposure.
SEEN = "seen"
_MOST_VALUES = 1000


def with_values_seen(rules: Mapping[str, Rule], rows: pd.DataFrame) -> dict[str, Rule]:
    """`rules`, with the values that the total's `rows` have in the columns that tell the covers."""
    known: dict[str, Rule] = {}
    for name, rule in rules.items():
        seen = {}
        for column, condition in rule["covered"].items():
            values = rows[of_peril(COVERED_BY, column)]
            exposure = rows["exposure"].groupby(values, observed=True, dropna=False).sum()
            shares = exposure.set_axis(exposure.index.astype("str").fillna("")) / exposure.sum()
            if not _is_open_ended(shares.index, condition):
                seen[column] = shares.sort_index().round(6).to_dict()
        known[name] = {**rule, SEEN: seen} if seen else rule
    return known


def values_seen(rule: Rule, column: str) -> Mapping[str, float]:
    """The share of exposure of each value that the data had in `column`, if `rule` records them."""
    shares: Mapping[str, float] = rule.get(SEEN, {}).get(column, {})
    return shares


def unseen_share(tariff: Tariff, name: str, column: str) -> float:
    """How much of the cover `name` is charged for a value that is none of the `values_seen`."""
    rule = tariff.covers[name]
    shares = values_seen(rule, column)
    selector = selector_of(name, {"covered": {column: rule["covered"][column]}})
    (label,) = selector.columns
    values = pd.DataFrame({label: pd.Categorical([value or None for value in shares])})
    holds, weights = selector.matches(values), np.array(list(shares.values()))
    stand_ins = {"average": np.average(holds, weights=weights), "base": holds[weights.argmax()]}
    return float(stand_ins.get(tariff.perils[name].rules.unseen_level, 1.0))


def _is_open_ended(values: pd.Index, condition: Condition) -> bool:
    """Whether new values are to be expected, as of a sum insured or a date under `not`."""
    are_figures = not values.str.contains(r"[^\d\s.,:/+-]").any()
    return len(values) > _MOST_VALUES or (isinstance(condition, dict) and bool(are_figures))


@dataclass(frozen=True)
class _Told:
    """What one column of a peril's `covered` tells of the rows that are scored.

    `held` is 1 or 0 where the value is known. Elsewhere it follows the tariff's `unseen_level`.
    """

    column: str
    held: Floats
    is_empty: Bools
    is_unseen: Bools


def _told(rows: pd.DataFrame, tariff: Tariff, name: str) -> Iterator[_Told]:
    rule = tariff.covers[name]
    for column, condition in rule["covered"].items():
        selector = selector_of(name, {"covered": {column: condition}})
        (label,) = selector.columns
        if label not in rows:  # canonical rows come with their covers settled
            continue
        meets, is_empty = selector.matches(rows), rows[label].isna().to_numpy()
        held, is_unseen = meets.astype(float), np.zeros(len(rows), dtype=bool)
        if shares := values_seen(rule, column):
            is_seen = match_levels(rows[label], shares).notna().to_numpy()
            is_listed = meets != isinstance(condition, dict)
            is_unseen = ~(is_seen | is_listed | (is_empty & ("" in shares)))
            held[is_unseen] = unseen_share(tariff, name, column)
        yield _Told(column, held, is_empty, is_unseen)


def settle_covers(rows: pd.DataFrame, tariff: Tariff, *, own_exposures: bool) -> None:
    """Give `rows`, which have the `cover_columns` and their exposure, that of each cover."""
    layout = tariff.layout
    dated = rows.assign(year=layout.year) if isinstance(layout.year, int) else rows
    other_rules = {name: {**rule, "covered": {}} for name, rule in tariff.covers.items()}
    exposures = cover_exposures(dated, other_rules, unit=layout.exposure_unit, own=own_exposures)
    for name, exposure in exposures.items():
        for told in _told(rows, tariff, name):
            exposure = np.where(told.held > 0, exposure * told.held, 0.0)
        rows[of_peril("exposure", name)] = exposure


def with_cover_hint(problem: Problem, tariff: Tariff) -> Problem:
    """`problem`, with the reason if it is that a column which tells the covers is absent."""
    for name, rule in tariff.covers.items():
        needed = [column.name for column in cover_columns({name: rule}).values()]
        if problem.column in needed and not len(problem.rows):
            why = f"It tells who holds the cover {name!r}, which is never guessed."
            return replace(problem, remedy=f"{problem.remedy} {why}".strip())
    return problem


def cover_notes(rows: pd.DataFrame, tariff: Tariff) -> Notes:
    """The rows whose cover rests on a value that the data lacked, or on an empty cell.

    Raises `InputError` for the former if the tariff refuses unseen levels.
    """
    notes = {}
    for name, own in tariff.perils.items():
        holds, rule = (rows[of_peril("exposure", name)] != 0).to_numpy(), own.rules.unseen_level
        for told in _told(rows, tariff, name):
            for fault, where in (
                ("has an unseen level", told.is_unseen & ~told.is_empty),
                ("is missing", told.is_unseen & told.is_empty),
            ):
                if rule == "error" and where.any():
                    message = f'it {fault}, which this tariff refuses (unseen_level = "error").'
                    at = [int(row) for row in rows.index[where]]
                    raise InputError(Problem(message, "Correct it.", column=told.column, rows=at))
                charged = "charged by the share that holds it" if rule == "average" else "charged"
                notes[f"{told.column} {fault}: {name} is {charged}"] = where & holds
                notes[f"{told.column} {fault}: {name} is not charged"] = where & ~holds
            if not _names_empty(tariff.covers, told.column):
                for verdict, side in (("charged", holds), ("not charged", ~holds)):
                    note = f"{told.column} is missing: {name} is {verdict}"
                    notes[note] = notes.get(note, False) | (told.is_empty & ~told.is_unseen & side)
    return {note: where for note, where in notes.items() if where.any()}


def _names_empty(covers: Mapping[str, Rule], column: str) -> bool:
    conditions = [rule["covered"].get(column, []) for rule in covers.values()]
    return any("" in (c["not"] if isinstance(c, dict) else c) for c in conditions)


def with_covers(rows: pd.DataFrame, tariff: Tariff) -> pd.DataFrame | None:
    """Another study's canonical `rows` with the exposure of `tariff`'s covers, if they tell it.

    They do if that study has the same perils, or if the covers go by its categorical factors.
    """
    if all(of_peril("exposure", name) in rows for name in tariff.perils):
        return rows
    told = rows[["exposure"]].copy()
    for label, column in cover_columns(tariff.covers).items():
        values = rows.get(factor_column(column.name))
        if column.kind != "code" or values is None or values.dtype != "category":
            return None
        told[label] = values
    exposures = cover_exposures(told, tariff.covers, own=False)
    return rows.assign(**{of_peril("exposure", name): x for name, x in exposures.items()})
