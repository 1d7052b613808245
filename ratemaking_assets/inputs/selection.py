"""Finding the rows that a study selects by their values."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools
from ratemaking_assets.errors import Problem, nearest
from ratemaking_assets.inputs.rows import Findings, files_of
from ratemaking_assets.inputs.tables import Column
from ratemaking_assets.inputs.values.codes import level_key
from ratemaking_assets.study.selection import Condition, Value

_MISSPELT = 0.7  # how like a value of the data a word must be to be taken for a typing error
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")


@dataclass(frozen=True)
class Selector:
    """The `conditions` of the study's `key`, such as "policies.where".

    Read its `columns` with the others of a table, then `take` the selection from that table.
    """

    conditions: Mapping[str, Condition]
    key: str

    @property
    def columns(self) -> dict[str, Column]:
        """The columns to read, under labels that no other column can have."""
        return {self._label(name): Column(name, "code", self.key) for name in self.conditions}

    def matches(self, table: pd.DataFrame) -> Bools:
        """Which rows of `table`, which has the `columns`, meet every condition."""
        selected = np.ones(len(table), dtype=bool)
        for name, condition in self.conditions.items():
            cells = table[self._label(name)]
            values = _listed_in(condition)
            labels = [label for value in values for label in _spellings(value, cells)]
            is_listed = cells.isin(labels) | (cells.isna() & ("" in values))
            selected &= is_listed.to_numpy() != isinstance(condition, dict)
        return selected

    def take(self, table: pd.DataFrame, found: Findings) -> Bools:
        """As `matches`, but it drops the `columns` from `table`, and adds its faults to `found`."""
        selected, problems = self.matches(table), list[Problem]()
        for problem, stops in self._absent_values(table):
            (problems if stops else found.notices).append(problem)
        if not problems and not selected.any():
            remedy = "A row must meet the condition on every column."
            problems.append(Problem("selects no row.", remedy, files_of(table), key=self.key))
        found.problems += problems
        for label in self.columns:
            del table[label]
        return selected

    def _label(self, name: str) -> str:
        return f"\0{self.key}\0{name}"

    def _absent_values(self, table: pd.DataFrame) -> Iterator[tuple[Problem, bool]]:
        """Each value that no row has, and whether it stops the run.

        An extract may well lack a value under `not`. That stops it only if it looks misspelt.
        """
        for name, condition in self.conditions.items():
            cells, values = table[self._label(name)], _listed_in(condition)
            named = {label for value in values for label in _spellings(value, cells)}
            others = [label for label in cells.cat.categories.tolist() if label not in named]
            for value in values:
                if value == "" or _spellings(value, cells):
                    continue
                keys = [level_key(label) for label in others]
                is_misspelt = get_close_matches(level_key(str(value)), keys, 1, _MISSPELT)
                remedy = nearest(str(value), others) or "Remove it from the list."
                problem = Problem(f"no row has {value!r}.", remedy, files_of(table), name, self.key)
                yield problem, isinstance(condition, list) or bool(is_misspelt)


def _listed_in(condition: Condition) -> list[Value]:
    return condition["not"] if isinstance(condition, dict) else condition


def _spellings(value: Value, cells: pd.Series) -> list[str]:
    """The labels among `cells` that spell `value`, whatever their case and spaces.

    A number is also itself with more zeros or a decimal comma; text keeps its zeros.
    """
    labels, wanted = cells.cat.categories.tolist(), level_key(str(value))
    if isinstance(value, bool | str):
        return [label for label in labels if level_key(label) == wanted]

    def is_the_number(label: str) -> bool:
        key = level_key(label).replace(",", ".")
        # Three digits after the mark may be thousands, so only a fraction matches those.
        if not _PLAIN_NUMBER.fullmatch(key) or (_THOUSANDS.fullmatch(key) and value % 1 == 0):
            return key == wanted
        return Decimal(key) == Decimal(str(value))

    return list(filter(is_the_number, labels))
