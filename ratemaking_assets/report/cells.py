"""Numbers and tables as the text that the page shows."""

import math
import numbers
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.report.blocks import Table

MISSING = "–"
_NUMBER = r"[-+−]?(?!0\d)\d[\d,.]*%?"  # with a leading zero it is a code
_FIGURE = re.compile(rf"{_NUMBER}( to {_NUMBER})?|{MISSING}|")


@dataclass(frozen=True)
class TableText:
    headers: list[str]
    numeric: list[bool]  # by column
    rows: list[tuple[str, ...]]
    flagged: list[bool]  # by row
    total_rows: int


def cells_of(table: Table, *, most_rows: int) -> TableText:
    """The first `most_rows` rows of `table`, formatted."""
    shown = table.data.head(most_rows)
    columns: list[list[str]] = []
    numeric = []
    for name, column in shown.items():
        values = column.tolist()
        figures = [float(value) for value in values if _is_number(value)]
        spec = table.formats.get(name) or _usual_format(str(name), figures)
        texts = [text_of(value, spec) for value in values]
        if str(name).casefold() == "p-value":
            texts = [re.sub(r"^0\.(0*)0$", r"<0.\g<1>1", text) for text in texts]
        # A chapter may have formatted its figures itself.
        written = bool(columns) and any(texts) and all(map(_FIGURE.fullmatch, texts))
        numeric.append(bool(figures) or written or column.dtype.kind in "iuf")
        columns.append(texts)
    flagged = list(table.flagged) if len(table.flagged) else [False] * len(shown)
    rows = list(zip(*columns, strict=True))
    return TableText([str(name) for name in shown], numeric, rows, flagged, len(table.data))


def text_of(value: object, spec: str = "") -> str:
    """`value` as text; `spec` applies to numbers only.

    >>> text_of(-0.0001, "+.1%"), text_of(1234.0, ",d"), text_of(float("nan")), text_of(True)
    ('0.0%', '1,234', '–', 'yes')
    """
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return MISSING if value is None or value is pd.NA or value is pd.NaT else str(value)
    number = float(value)
    if not math.isfinite(number):
        return MISSING if math.isnan(number) else "∞" if number > 0 else "-∞"
    text = format(round(number) if spec.endswith("d") else value, spec)
    return text if text.strip("+-0.,%") else text.lstrip("+-")


def compact(value: float, largest: float = 0.0) -> str:
    """A tick's label, in the unit that suits the `largest` of its axis.

    >>> compact(0.05), compact(2500), compact(5000, 20_000), compact(3.5e6)
    ('0.05', '2,500', '5k', '3.5M')
    """
    for least, size, unit in ((1e9, 1e9, "bn"), (1e6, 1e6, "M"), (1e4, 1e3, "k")):
        if value and max(abs(value), largest) >= least:
            return f"{value / size:g}{unit}"
    return f"{value:,g}"


def counted(count: float, noun: str, plural: str = "") -> str:
    """
    >>> counted(1, "row"), counted(1200, "policy", "policies")
    ('1 row', '1,200 policies')
    """
    return f"{count:,.0f} {noun if round(count) == 1 else plural or noun + 's'}"


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _usual_format(name: str, figures: list[float]) -> str:
    """One number of decimals for a whole column: about four figures of a typical value."""
    if all(figure.is_integer() for figure in figures):
        calendar = "year" in name.casefold() and all(1800 <= figure < 2200 for figure in figures)
        return ".0f" if calendar else ",.0f"
    typical = float(np.median([abs(figure) for figure in figures if figure]))
    if typical < 1e-5:
        return ".2e"
    magnitude = math.floor(math.log10(typical))
    return f",.{max(0, 3 - magnitude if magnitude >= 0 else 2 - magnitude)}f"
