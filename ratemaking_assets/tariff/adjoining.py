"""Which areas adjoin, for the cap on steps."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ratemaking_assets.core.arrays import Ints


def adjoining(areas: pd.DataFrame, graph: sparse.csr_array) -> Ints:
    """The positions of each two `areas` that are neighbours in `graph`, or that touch.

    Territory's graph does not link polygons that share only a corner, yet a step shows there too.
    """
    pairs = np.column_stack(graph.nonzero()).astype(np.int64)
    if "geometry" in areas:
        shapes = np.array(areas["geometry"], dtype=object)
        pairs = np.vstack([pairs, shapely.STRtree(shapes).query(shapes, predicate="intersects").T])
    keys = np.unique(pairs[pairs[:, 0] < pairs[:, 1]] @ np.array([len(areas), 1]))
    return np.column_stack(np.divmod(keys, len(areas)))
