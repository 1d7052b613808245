"""Latitude and longitude as kilometres on the ground."""

import numpy as np
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats

EQUATORIAL_RADIUS_KM = 6378.137  # WGS 84
ECCENTRICITY_SQUARED = 6.69437999014e-3


def ground_xyz(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Earth-centred coordinates in km, a row per point.

    The straight line between two of them is the ground distance to within 0.03% up to 500 km,
    anywhere on Earth, so a k-d tree over them needs no map projection.

    >>> brussels, liege = ground_xyz([50.8467, 50.6450], [4.3525, 5.5730])
    >>> round(float(np.linalg.norm(brussels - liege)))
    89
    """
    lat = np.radians(np.asarray(latitude, dtype=float))
    lon = np.radians(np.asarray(longitude, dtype=float))
    normal = EQUATORIAL_RADIUS_KM / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    ring = normal * np.cos(lat)
    height = normal * (1 - ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), height])


def arc_km(chord_km: ArrayLike) -> Floats:
    """The distance along the ground between two points of `ground_xyz` that are this far apart."""
    half = np.minimum(np.asarray(chord_km, dtype=float) / (2 * EQUATORIAL_RADIUS_KM), 1.0)
    return np.asarray(2 * EQUATORIAL_RADIUS_KM * np.arcsin(half), dtype=float)


def unbroken(longitude: Floats) -> Floats:
    """Longitudes without a jump at the date line: the seam moves to the widest empty stretch.

    >>> unbroken(np.array([179.0, -179.0])).tolist(), unbroken(np.array([-3.0, 4.0])).tolist()
    ([-181.0, -179.0], [-3.0, 4.0])
    """
    known = longitude[np.isfinite(longitude)]
    if not len(known) or np.ptp(known) <= 180:
        return longitude
    occupied = np.unique(np.floor(known) % 360)
    gaps = np.diff(occupied, append=occupied[0] + 360)
    seam = occupied[gaps.argmax()] + (1 + gaps.max()) / 2
    middle = seam % 360 - 180
    return np.asarray(longitude + 360 * np.rint((middle - longitude) / 360), dtype=float)


def centre_of(latitude: ArrayLike, longitude: ArrayLike) -> tuple[float, float]:
    """The latitude and longitude in the middle of some points, across the date line too."""
    x, y, z = np.nanmean(ground_xyz(latitude, longitude), axis=0)
    flat = (1 - ECCENTRICITY_SQUARED) * np.hypot(x, y)
    return float(np.degrees(np.arctan2(z, flat))), float(np.degrees(np.arctan2(y, x)))


def plane_km(
    latitude: ArrayLike, longitude: ArrayLike, *, centre: tuple[float, float] | None = None
) -> Floats:
    """Km east and north of `centre` (by default the points' own), keeping distance from it."""
    lat0, lon0 = centre or centre_of(latitude, longitude)
    offset = ground_xyz(latitude, longitude) - ground_xyz([lat0], [lon0])
    lat, lon = np.radians(lat0), np.radians(lon0)
    east = [-np.sin(lon), np.cos(lon), 0.0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    flat = offset @ np.array([east, north]).T
    arc = arc_km(np.linalg.norm(offset, axis=1))
    stretch = arc / np.maximum(np.linalg.norm(flat, axis=1), 1e-12)
    return np.asarray(flat * stretch[:, None], dtype=float)
