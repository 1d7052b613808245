"""A choice of rows by their values: `{ product = ["car"], status = { not = ["void"] } }`.

It is data, and not an expression language. `inputs.selection` applies it.
"""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

Value = bool | int | float | str
# The values that a column must have, or under "not" those that it must not. "" is an empty cell.
Condition = list[Value] | dict[Literal["not"], list[Value]]

_FORMS = 'Give a list of values, such as ["car"], or { not = ["void"] }.'


def _values(column: str, given: Any) -> list[Value]:
    values = given if isinstance(given, list) else [given]
    values = [value.isoformat() if isinstance(value, date) else value for value in values]
    if not values:
        raise ValueError(f"{column!r} has an empty list. {_FORMS}")
    if not all(isinstance(value, Value) for value in values):
        raise ValueError(f"{column!r} has something other than values in its list. {_FORMS}")
    return values


def _conditions(given: object) -> dict[str, Condition]:
    """`given` with a lone value as a list of one. Any other form is refused, with the remedy."""
    if not isinstance(given, dict):
        raise ValueError(
            "this takes a table of columns and their values, not an expression. Write it as "
            '{ product = ["car"], status = { not = ["void"] } }.'
        )
    conditions: dict[str, Condition] = {}
    for column, condition in given.items():
        if not isinstance(condition, dict):
            conditions[column] = _values(column, condition)
        elif set(condition) == {"not"}:
            conditions[column] = {"not": _values(column, condition["not"])}
        else:
            raise ValueError(f"{column!r} takes a table only with the one key `not`. {_FORMS}")
    return conditions


# A row is selected if it meets the condition on every column. An empty table selects all rows.
Selection = Annotated[dict[str, Condition], BeforeValidator(_conditions)]
