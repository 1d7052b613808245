"""Zones that need not be contiguous, drawn on several maps at once by weighted k-means."""

import numpy as np

from ratemaking_assets.core.arrays import Floats, Ints, group_means, totals

_FEWEST_STARTS, _MOST_STARTS = 3, 50
_AREAS_IN_ALL_STARTS = 60_000  # a large map gets fewer starts, and they differ less
_ROUNDS = 20


def cluster(
    values: Floats, exposure: Floats, count: int, *, min_exposure: float = 0.0, seed: int = 0
) -> Ints:
    """A zone from 0 for each row: `count` of them, or as many as were found to hold the minimum.

    They keep the exposure-weighted variance within zones low, summed over the columns of `values`.
    Every zone has some exposure.

    >>> points = np.array([[0.0, 1.0], [1.0, 0.0], [0.1, 0.9], [0.9, 0.1]])
    >>> zone = cluster(points, np.ones(4), 2)
    >>> (zone == zone[0]).tolist()
    [True, False, True, False]
    """
    from sklearn.cluster import KMeans

    values, exposed = values.round(12), exposure > 0
    floor = max(min_exposure * (1 - 1e-12), float(exposure[exposed].min()) / 2)
    # An area above the minimum can fill only one zone, whatever it holds.
    fillable = int(np.minimum(exposure, floor).sum() / floor + 1e-9)
    most = min(count, fillable, len(np.unique(values[exposed], axis=0)))
    starts = int(np.clip(_AREAS_IN_ALL_STARTS // len(values), _FEWEST_STARTS, _MOST_STARTS))
    for size in range(most, 1, -1):
        model = KMeans(size, n_init=starts, tol=0.0, random_state=seed)
        centres = model.fit(values[exposed], sample_weight=exposure[exposed]).cluster_centers_
        if (zone := _settled(values, exposure, centres, floor)) is not None:
            return zone
    return np.zeros(len(values), dtype=np.int64)


def _settled(values: Floats, exposure: Floats, centres: Floats, floor: float) -> Ints | None:
    """Lloyd's rounds from `centres`, with every zone filled to `floor`. None if one cannot be."""
    from scipy.spatial.distance import cdist

    best, least = None, np.inf
    for _ in range(_ROUNDS):
        squares = cdist(values, centres, "sqeuclidean")
        if (zone := _filled(squares, exposure, floor)) is None:
            break
        centres = group_means(zone, values, exposure)
        if (within := exposure @ ((values - centres[zone]) ** 2).sum(axis=1)) >= least:
            break
        best, least = zone, within
    return best


def _filled(squares: Floats, exposure: Floats, floor: float) -> Ints | None:
    """Each area's nearest zone. One that is short takes the areas that others can best spare."""
    zone = squares.argmin(axis=1)
    held = totals(zone, exposure, squares.shape[1])
    for short in np.argsort(held, kind="stable"):
        if held[short] >= floor:
            break
        detour = squares[:, short] - squares[np.arange(len(zone)), zone]
        for area in np.argsort(detour, kind="stable"):
            home, own = zone[area], exposure[area]
            if home != short and held[home] - own >= floor:
                zone[area], held[home], held[short] = short, held[home] - own, held[short] + own
            if held[short] >= floor:
                break
        else:
            return None
    return np.asarray(zone, dtype=np.int64)
