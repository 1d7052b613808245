"""Looking up, for each policy or claim, a value of its area."""

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats


def by_area(rows: pd.DataFrame, values: pd.Series) -> Floats:
    """`values`, indexed by area code, for each row's area; NaN where the area has none."""
    codes, areas = pd.factorize(rows["area"])
    known = values.reindex(np.asarray(areas, dtype=object)).to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(np.append(known, np.nan)[codes], dtype=float)


def with_coordinates(rows: pd.DataFrame, areas: pd.DataFrame | None) -> pd.DataFrame:
    """`rows` with `latitude` and `longitude`: their own, else their area's, if either is known."""
    if areas is None or "latitude" not in areas or "area" not in rows:
        return rows
    found = {}
    for name in ("latitude", "longitude"):
        centres = pd.Series(by_area(rows, areas.set_index("area")[name]), index=rows.index)
        found[name] = rows[name].fillna(centres) if name in rows else centres
    return rows.assign(**found)
