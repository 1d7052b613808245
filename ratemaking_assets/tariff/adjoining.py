"""Which areas adjoin, for the cap on steps."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.territory.links import across_date_line, lengths_km
from ratemaking_assets.territory.neighbours import points_km


def adjoining(
    areas: pd.DataFrame, graph: sparse.csr_array, *, cells_km: float | None = None
) -> Ints:
    """The positions of each two `areas` that are neighbours in `graph`, or that touch.

    Territory's graph does not link polygons that share only a corner, yet a step shows there too.
    Cells around points do not count as touching if their points are over `cells_km` apart.
    """
    pairs = np.column_stack(graph.nonzero()).astype(np.int64)
    if "geometry" in areas:
        shapes = across_date_line(np.array(areas["geometry"], dtype=object))
        touching = shapely.STRtree(shapes).query(shapes, predicate="intersects").T
        if cells_km is not None:
            touching = touching[lengths_km(points_km(areas), touching) <= cells_km]
        pairs = np.vstack([pairs, touching])
    keys = np.unique(pairs[pairs[:, 0] < pairs[:, 1]] @ np.array([len(areas), 1]))
    return np.column_stack(np.divmod(keys, len(areas)))
