"""Looking up, for each policy or claim, a value of its area."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.levels import UNSEEN, positions_in
from ratemaking_assets.errors import InputError, Problem


def area_positions(rows: pd.DataFrame, codes: Iterable[str]) -> Ints:
    """The position of each row's area among `codes`. An area that is not there is an error."""
    position = positions_in(codes, rows["area"])
    if (position == UNSEEN).any():
        unknown = rows["area"][position == UNSEEN].unique()
        message = f"{len(unknown):,} codes, such as {unknown[0]!r}, are not among the areas."
        raise InputError(Problem(message, "Add them, or set their rows aside.", column="area"))
    return position


def by_area(rows: pd.DataFrame, values: pd.Series, *, otherwise: float | None = np.nan) -> Floats:
    """Each row's value of its area: this is how territory is applied to rows.

    `values` is indexed by area code. A row whose area is missing or not listed gets `otherwise`,
    or is an error if that is None.

    >>> rows = pd.DataFrame({"area": ["b", "z"]})
    >>> by_area(rows, pd.Series({"a": 0.8, "b": 1.2}), otherwise=1.0).tolist()
    [1.2, 1.0]
    """
    listed: Floats = values.to_numpy(dtype=float, na_value=np.nan)
    if otherwise is None:
        return listed[area_positions(rows, values.index)]
    return np.append(listed, otherwise)[positions_in(values.index, rows["area"])]


def with_coordinates(rows: pd.DataFrame, areas: pd.DataFrame | None) -> pd.DataFrame:
    """`rows` with `latitude` and `longitude`: their own, else their area's, if either is known."""
    if areas is None or "latitude" not in areas or "area" not in rows:
        return rows
    coordinates = {}
    for name in ("latitude", "longitude"):
        centres = pd.Series(by_area(rows, areas.set_index("area")[name]), index=rows.index)
        coordinates[name] = rows[name].fillna(centres) if name in rows else centres
    return rows.assign(**coordinates)
