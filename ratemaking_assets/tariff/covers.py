"""Telling which covers the policies that are scored hold."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ratemaking_assets.columns import factor_column, of_peril
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.portfolio.covers import cover_columns, cover_exposures, selector_of
from ratemaking_assets.tariff.lookup import Notes
from ratemaking_assets.tariff.model import Tariff


def settle_covers(rows: pd.DataFrame, tariff: Tariff, *, own_exposures: bool) -> None:
    """Give `rows`, which have the `cover_columns` and their exposure, that of each cover."""
    layout = tariff.layout
    dated = rows.assign(year=layout.year) if isinstance(layout.year, int) else rows
    found = cover_exposures(dated, tariff.covers, unit=layout.exposure_unit, own=own_exposures)
    for name, exposure in found.items():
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
    """The rows whose cover rests on an empty cell that no rule of the study names."""
    notes = {}
    for name, rule in tariff.covers.items():
        holds = (rows[of_peril("exposure", name)] != 0).to_numpy()
        for label, column in selector_of(name, rule).columns.items():
            if label not in rows or _names_empty(tariff.covers, column.name):
                continue
            for verdict, side in (("charged", holds), ("not charged", ~holds)):
                if (where := rows[label].isna().to_numpy() & side).any():
                    notes[f"{column.name} is missing: {name} is {verdict}"] = where
    return notes


def _names_empty(covers: Mapping[str, Mapping[str, Any]], column: str) -> bool:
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
