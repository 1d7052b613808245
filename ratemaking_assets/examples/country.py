"""The map of the simulated country: towns and countryside, regions, covariates and true risk."""

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats

COVARIATES = ("population_density", "road_density", "altitude")
_KM2_PER_AREA = 25.0
_PROJECTION = "+proj=laea +lat_0=44 +lon_0=-38 +units=km +ellps=WGS84"


def draw_country(areas: int, regions: int, rng: np.random.Generator) -> pd.DataFrame:
    """The canonical areas, with `population` and the log effects `frequency` and `severity`.

    The frequency effect is part covariates and part a smooth field that none of them explains.
    Severity has a field of its own, and is lower in towns, where claims are most frequent.
    """
    import geopandas
    import shapely
    from scipy.spatial import KDTree

    radius = np.sqrt(areas * _KM2_PER_AREA / np.pi)
    coast = shapely.Polygon(_coast(radius, rng))
    towns = _inside(coast, max(areas // 70, 1), rng)
    reach = rng.uniform(2, 6, len(towns))
    home = rng.choice(len(towns), areas, p=reach**2 / (reach**2).sum())
    urban = towns[home] + rng.normal(size=(areas, 2)) * reach[home, None]
    urban = urban[shapely.contains_xy(coast, *urban.T)][: int(0.3 * areas)]
    sites = np.vstack([urban, _inside(coast, areas - len(urban), rng)])
    capitals = sites[rng.choice(areas, regions, replace=False)]
    region = KDTree(capitals[np.argsort(capitals[:, 1])]).query(sites)[1]
    order = np.argsort(region, kind="stable")
    sites, region = sites[order], region[order]
    cells = shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=coast, ordered=True)
    cells = shapely.intersection(shapely.get_parts(cells), coast) if areas > 1 else [coast]
    centres = shapely.get_coordinates(shapely.centroid(cells))

    size = shapely.area(cells)
    distance, town = KDTree(towns).query(centres)
    pull = 2.2 * np.exp(-0.5 * (distance / (1.3 * reach[town])) ** 2)
    density = 70 * np.exp(pull + rng.normal(0, 0.35, areas)) * (_KM2_PER_AREA / size) ** 0.5
    altitude = 250 * np.exp(0.7 * _field(centres, 35, rng))
    roads = 0.25 * density**0.4 * np.exp(0.2 * _field(centres, 20, rng))
    region_codes = pd.Series(region + 1).astype("str").str.zfill(len(str(regions)))
    serial = (region_codes.groupby(region).cumcount() + 1).astype("str")
    degrees = geopandas.GeoSeries(shapely.points(centres), crs=_PROJECTION).to_crs(4326)
    table = {
        "area": region_codes + serial.str.zfill(max(serial.str.len().max(), 2)),
        "latitude": degrees.y,
        "longitude": degrees.x,
        "region": region_codes,
        "area_km2": size,
        "population_density": density.round(1),
        "road_density": roads.round(3),
        "altitude": altitude.round(),
        "population": density * size,
        "frequency": 0.1 * np.log(density)
        + 0.15 * np.log(roads)
        - 0.06 * np.log(altitude)
        + 0.14 * _field(centres, 18, rng),
        "severity": -0.06 * np.log(density) + 0.12 * _field(centres, 40, rng),
    }
    shapes = geopandas.GeoSeries(cells, crs=_PROJECTION).to_crs(4326).make_valid()
    return geopandas.GeoDataFrame(table, geometry=shapes)


def _coast(radius: float, rng: np.random.Generator) -> Floats:
    angle = np.linspace(0, 2 * np.pi, 240, endpoint=False)
    waves = np.arange(2, 14)
    bays = np.cos(np.outer(angle, waves) + rng.uniform(0, 2 * np.pi, len(waves))) @ (0.2 / waves)
    return np.asarray(
        radius * (1 + bays)[:, None] * np.column_stack([1.15 * np.cos(angle), np.sin(angle) / 1.15])
    )


def _inside(coast: object, count: int, rng: np.random.Generator) -> Floats:
    import shapely

    corners = shapely.bounds(coast).reshape(2, 2)
    points = np.zeros((0, 2))
    while len(points) < count:
        drawn = rng.uniform(corners[0], corners[1], (2 * count + 10, 2))
        points = np.vstack([points, drawn[shapely.contains_xy(coast, *drawn.T)]])
    return points[:count]


def _field(points: Floats, scale_km: float, rng: np.random.Generator) -> Floats:
    """A Gaussian field of unit variance with Matérn 3/2 covariance, as a sum of random waves."""
    waves = 200
    frequency = rng.normal(size=(2, waves)) / np.sqrt(rng.chisquare(3, waves) / 3) / scale_km
    phase = rng.uniform(0, 2 * np.pi, waves)
    return np.asarray(np.cos(points @ frequency + phase).sum(axis=1) * np.sqrt(2 / waves))
