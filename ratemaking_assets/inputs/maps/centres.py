"""Where an area lies, from the coordinates of its rows, some of which may be wrong.

A stray is further from its area's median point than each of the limits below. Its policy is still
rated, by its code.
"""

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.core.ground import ground_xyz
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.raw import counted, listed
from ratemaking_assets.inputs.rows import at_rows

# A row is a stray if it is further from its area's median point than all of these.
_NEAR_KM = 5.0
_SPREADS = 5  # times the median distance of the area's rows from that point
_SPACINGS = 3  # times the distance to the nearest other area,
_MOST_SPACINGS_KM = 300.0  # up to this
# The spread of an area with this many rows is believed up to that distance, even among towns.
_MANY_ROWS, _RURAL_SPREAD_KM = 10, 50.0


def without_strays(table: pd.DataFrame, notices: list[Problem]) -> pd.DataFrame:
    """`table` without the coordinates of rows that lie far from the rest of their `area`.

    The mean of what is left is a centre that a wrong geocode cannot move.
    """
    if "latitude" not in table:
        return table
    codes = table["area"].cat.codes.to_numpy()
    known = np.flatnonzero((codes >= 0) & table["latitude"].notna().to_numpy())
    area, labels = pd.factorize(codes[known], sort=True)
    if len(labels) == len(known):
        return table
    points = ground_xyz(table["latitude"].to_numpy()[known], table["longitude"].to_numpy()[known])
    stray = np.zeros(len(table), dtype=bool)
    stray[known] = _strays(points, area)
    if not stray.any():
        return table
    names = table["area"].cat.categories[np.unique(codes[stray])].tolist()
    message = (
        f"the coordinates of {counted(stray.sum(), 'row')} lie far from the others of their area, "
        f"and do not count towards its place on the map: {listed(names)}."
    )
    notices += at_rows(table, stray, message, "Check their signs and their area codes.")
    return table.assign(**{name: table[name].mask(stray) for name in ("latitude", "longitude")})


def _strays(points: Floats, area: Ints) -> Bools:
    """Which points are far from their area's median. Areas are numbered from 0 without gaps."""
    from scipy.spatial import KDTree

    middle = np.array(pd.DataFrame(points).groupby(area).median(), dtype=float)
    distance = np.linalg.norm(points - middle[area], axis=1)
    spread = pd.Series(distance).groupby(area).median().to_numpy()
    # Where half the rows are wrong, as with one of two, the area's own spread is wrong as well.
    sizes = np.bincount(area)
    usual = np.median(spread[sizes > 1])
    believed = np.where(sizes >= _MANY_ROWS, _RURAL_SPREAD_KM, 0.0)
    spread = np.minimum(spread, np.maximum(3 * usual, believed))
    spacing = KDTree(middle).query(middle, k=[2])[0][:, 0]
    limit = np.maximum(_SPREADS * spread, np.minimum(_SPACINGS * spacing, _MOST_SPACINGS_KM))
    limit = np.maximum(limit, _NEAR_KM)
    far = distance > limit[area]

    # The median of two halves lies between them, near no row. The half nearer the others is kept.
    torn = np.flatnonzero(np.bincount(area, ~far) == 0)
    rows = np.flatnonzero(np.isin(area, torn))
    remoteness = np.linalg.norm(points[rows] - np.median(middle, axis=0), axis=1)
    by_remoteness = rows[np.argsort(remoteness, kind="stable")]
    middle[torn] = points[by_remoteness[np.unique(area[by_remoteness], return_index=True)[1]]]
    far[rows] = np.linalg.norm(points[rows] - middle[area[rows]], axis=1) > limit[area[rows]]
    return np.asarray(far, dtype=bool)
