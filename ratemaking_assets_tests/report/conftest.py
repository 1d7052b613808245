import io

import geopandas as gpd
import numpy as np
import pytest
import shapely
from PIL import Image


@pytest.fixture(scope="session")
def squares():
    """Makes a row of square areas, west to east, on the equator."""

    def make(codes):
        west = np.arange(len(codes), dtype=float)
        table = {"area": codes, "latitude": 0.0, "longitude": west + 0.5}
        return gpd.GeoDataFrame(table, geometry=shapely.box(west, -0.5, west + 1, 0.5), crs=4326)

    return make


@pytest.fixture(scope="session")
def pixels():
    """Turns a PNG into an array of red, green and blue."""
    return lambda png: np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)
