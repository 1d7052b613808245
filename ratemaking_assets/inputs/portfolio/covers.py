"""Who holds each peril's cover, and for how long: the same in a study and in scoring."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.columns import of_peril, perils_in
from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.inputs.portfolio.earning import in_years
from ratemaking_assets.inputs.selection import Selector
from ratemaking_assets.inputs.tables import Column

Rule = Mapping[str, Any]  # as `study.perils.cover_rules` gives one for each peril


def selector_of(name: str, rule: Rule) -> Selector:
    return Selector(rule["covered"], f"perils.{name}.covered")


def _premium_columns(name: str, rule: Rule) -> dict[str, Column]:
    key = f"perils.{name}.premium"
    return {f"\0{key}\0{part}": Column(part, "number", key) for part in rule["premium"]}


def cover_columns(rules: Mapping[str, Rule]) -> dict[str, Column]:
    """The columns of a user's file that `rules` need, under labels that no other column has."""
    columns: dict[str, Column] = {}
    for name, rule in rules.items():
        columns |= selector_of(name, rule).columns | _premium_columns(name, rule)
        if isinstance(rule["exposure"], str):
            key = f"perils.{name}.exposure"
            columns[of_peril("exposure", name)] = Column(rule["exposure"], "number", key)
    return columns


def longest_cover(table: pd.DataFrame) -> pd.Series:
    """The exposure of a policy that has only its covers' own, among the `cover_columns`."""
    return table[[of_peril("exposure", name) for name in perils_in(table)]].max(axis=1).fillna(0.0)


def holders(table: pd.DataFrame, name: str, rule: Rule) -> Bools:
    """Which rows of `table`, which has the `cover_columns`, hold the cover of the peril `name`."""
    holds = selector_of(name, rule).matches(table)
    if parts := list(_premium_columns(name, rule)):
        holds &= table[parts].sum(axis=1).to_numpy(float) > 0
    if isinstance(rule["exposure"], str):
        holds &= table[of_peril("exposure", name)].fillna(0).to_numpy(float) != 0
    return holds


def cover_exposures(
    rows: pd.DataFrame, rules: Mapping[str, Rule], *, unit: str = "years", own: bool = True
) -> dict[str, Floats]:
    """Each peril's exposure in years, which is 0 for a row without its cover.

    Args:
        rows: With the `cover_columns`, the policy's `exposure` in years, and any `year`.
        rules: Who holds each peril's cover.
        unit: That of the covers' own exposures.
        own: False gives every cover that is held the policy's exposure.
    """
    exposures = {}
    for name, rule in rules.items():
        years = rows["exposure"].to_numpy(float)
        if own and rule["exposure"] is not None:
            given = rows.get(of_peril("exposure", name), rule["exposure"])
            years = in_years(np.full(len(rows), given, dtype=float), unit, rows.get("year"))
        exposures[name] = np.where(holders(rows, name, rule), years, 0.0)
    return exposures
