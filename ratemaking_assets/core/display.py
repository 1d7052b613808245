"""How every result prints: a line for each attribute, its main table and its caveats."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from datetime import date
from html import escape
from itertools import islice
from numbers import Real
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_LINE = 100  # characters of an attribute
_CELL = 30
_ROWS = 20
_COLUMNS = 9
_CAVEATS = 5


class Shown:
    """A result that prints as a short summary, in text and in a notebook's HTML.

    A subclass may choose a table to show, and change the facts that are listed.
    """

    def __init_subclass__(cls) -> None:
        # A dataclass writes a `__repr__` of all its data, unless the class itself has one.
        cls.__repr__ = Shown.__repr__  # type: ignore[method-assign]

    def _shown_facts(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _shown_table(self) -> "pd.DataFrame | None":
        return None

    def _shown_caveats(self) -> Sequence[object]:
        return getattr(self, "warnings", ())

    def _attributes(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        facts, table, caveats = _parts(self)
        width = max(map(len, facts), default=0)
        lines = [type(self).__name__, *(f"  {k:{width}}  {text}" for k, text in facts.items())]
        if table is not None:
            lines += ["", table.to_string(**_TABLE)]
        return "\n".join([*lines, *caveats])

    def _repr_html_(self) -> str:
        facts, table, caveats = _parts(self)
        cell = '<td style="text-align: left">'
        rows = "".join(
            f"<tr>{cell}<code>{escape(name)}</code></td>{cell}{escape(text)}</td></tr>"
            for name, text in facts.items()
        )
        parts = [f"<strong>{type(self).__name__}</strong>", f"<table>{rows}</table>"]
        if table is not None:
            parts.append(table.to_html(**_TABLE, escape=True, border=0))
        parts += [f"<p>{escape(caveat)}</p>" for caveat in caveats]
        # Jupyter would read what stands between two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _parts(result: Shown) -> "tuple[dict[str, str], pd.DataFrame | None, list[str]]":
    """The facts as text, the table with its text cut short, and a line for each caveat."""
    caveats = [str(caveat) for caveat in result._shown_caveats()]
    facts = {}
    for name, value in result._shown_facts().items():
        is_caveats = isinstance(value, tuple) and all(str(item) in caveats for item in value)
        if not is_caveats and (text := _describe(value)):
            facts[name] = _cut(text, _LINE)
    table = result._shown_table()
    if table is not None:
        table = table.map(lambda x: _cut(x, _CELL) if isinstance(x, str) else x)
    lines = [f"Warning: {caveat}" for caveat in caveats[:_CAVEATS]]
    if len(caveats) > _CAVEATS:
        lines.append(f"There are {len(caveats) - _CAVEATS:,} more warnings.")
    return facts, None if table is None or table.empty else table, lines


def _describe(value: Any) -> str:
    """A few words on any value; none if it is empty.

    >>> _describe({"sd": 0.123456, "knots": 1200}), _describe([[1], [2]]), _describe(())
    ('sd: 0.1235, knots: 1200', '2 items', '')
    """
    if value is None:
        return ""
    if isinstance(value, int) and value >= 10_000:  # a year takes no comma
        return f"{value:,}"
    if _is_single(value):
        return _number(value) if isinstance(value, float) else str(value)
    if hasattr(value, "columns") and hasattr(value, "shape"):
        return f"{_counted(value, 'row')} of {_joined(value.columns)}" if len(value) else ""
    if hasattr(value, "shape"):
        return " × ".join(f"{size:,}" for size in value.shape) + " values"
    if isinstance(value, Mapping):
        if all(map(_is_single, value.values())):
            return _joined(f"{key}: {_describe(item)}" for key, item in value.items())
        return _joined(value)
    if isinstance(value, Sequence):
        if isinstance(value, bytes):
            return _counted(value, "byte")
        return _joined(value) if all(map(_is_single, value)) else _counted(value, "item")
    return _joined(value.names) if hasattr(value, "names") else type(value).__name__


def _is_single(value: object) -> bool:
    return isinstance(value, str | Real | date | PurePath) or getattr(value, "shape", None) == ()


def _counted(items: Sized, noun: str) -> str:
    return f"{len(items):,} {noun}{'' if len(items) == 1 else 's'}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def _joined(items: Iterable[object]) -> str:
    return ", ".join(_describe(item) for item in islice(items, _LINE))


def _cut(text: str, length: int) -> str:
    line = " ".join(text.split())
    return line if len(line) <= length else f"{line[: length - 1]}…"


_TABLE: dict[str, Any] = {
    "index": False,
    "max_rows": _ROWS,
    "max_cols": _COLUMNS,
    "float_format": _number,
    "na_rep": "",
}
