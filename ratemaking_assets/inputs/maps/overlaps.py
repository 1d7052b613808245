"""Areas that are drawn on top of one another, such as a town on its district.

A point on a border, in a sliver or in two equal polygons goes to the first code.
"""

import numpy as np
import pandas as pd
import shapely

from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.maps import shapes as geometry
from ratemaking_assets.inputs.raw import counted
from ratemaking_assets.inputs.rows import at_rows

_SLIVER = 0.01  # of the smaller polygon: simplifying a map leaves overlaps up to about this
_SAME = 1e-6  # the share of a polygon that rounding may add or take
_NAMED = 5  # pairs in a message


def settle_overlaps(
    areas: pd.DataFrame, rows: pd.DataFrame | None, file: str, notices: list[Problem]
) -> pd.DataFrame:
    """`areas` with each overlap given to the smaller polygon, and cut out of the larger.

    Args:
        areas: The canonical areas, with polygons.
        rows: The policies, if they are to be placed by their coordinates. Those that lie in an
            overlap are listed.
        file: The name of the map, for messages.
        notices: Where what was done is noted.
    """
    polygons = np.array(areas["geometry"], dtype=object)
    smaller, larger, common = _overlaps(polygons)
    if not len(common):
        return areas
    codes = areas["area"].to_numpy()
    # Two codes for one polygon both keep it: neither is the smaller.
    twins = shapely.area(common) >= (1 - _SAME) * shapely.area(polygons[larger])
    for among, relation, outcome in (
        (~twins, "on", "The smaller polygon has what they share."),
        (twins, "and", "They have one shape, and a point in it goes to the first code."),
    ):
        if not among.any():
            continue
        pairs = zip(codes[smaller[among]][:_NAMED], codes[larger[among]], strict=False)
        named = ", ".join(f"{top!r} {relation} {below!r}" for top, below in pairs)
        if (unnamed := among.sum() - _NAMED) > 0:
            named += f" and {counted(unnamed, 'more pair')}"
        message = f"polygons overlap: {named}. {outcome}"
        notices.append(Problem(message, "Redraw them if that is not meant.", file))
        if rows is not None:
            north, east = rows["latitude"].to_numpy(), rows["longitude"].to_numpy()
            inside = geometry.containing(common[among], north, east) >= 0
            message = f"{counted(inside.sum(), 'row')} in polygons that overlap: {named}. {outcome}"
            notices += at_rows(rows, inside, message)
    return _cut_out(areas, polygons, smaller[~twins], larger[~twins])


def _overlaps(polygons: np.ndarray) -> tuple[Ints, Ints, np.ndarray]:
    """The positions of the smaller and the larger polygon of each overlap, and what they share."""
    # Most maps fit edge to edge, which is far quicker to show than each pair's intersection.
    drawn = np.flatnonzero(~shapely.is_missing(polygons))
    suspects = drawn[~shapely.is_empty(shapely.coverage_invalid_edges(polygons[drawn]))]
    suspect, other = shapely.STRtree(polygons).query(polygons[suspects])
    pairs = np.unique(np.sort(np.column_stack([suspects[suspect], other]), axis=1), axis=0)
    first, second = pairs[pairs[:, 0] != pairs[:, 1]].T
    size = shapely.area(polygons)
    first_wins = size[first] <= size[second] * (1 + _SAME)
    smaller, larger = np.where(first_wins, [first, second], [second, first])
    common = shapely.intersection(polygons[smaller], polygons[larger])
    real = shapely.area(common) > _SLIVER * size[smaller]
    return smaller[real], larger[real], shapely.buffer(common[real], 0)  # without stray lines


def _cut_out(
    areas: pd.DataFrame, polygons: np.ndarray, smaller: Ints, larger: Ints
) -> pd.DataFrame:
    """`areas` without the `smaller` polygons in the `larger`. One all covered becomes a point."""
    left, changed = polygons.copy(), np.unique(larger)
    for at in changed:
        rest = shapely.difference(polygons[at], shapely.union_all(polygons[smaller[larger == at]]))
        left[at] = rest if rest.area > _SAME * polygons[at].area else None
    areas = areas.copy()
    areas["geometry"] = left
    # A size that the user gave stands; one that was measured is measured again.
    measured = changed[areas["area_km2"].iloc[changed] == geometry.square_km(polygons[changed])]
    areas.loc[areas.index[measured], "area_km2"] = geometry.square_km(left[measured])
    return areas
