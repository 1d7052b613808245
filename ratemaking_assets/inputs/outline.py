"""The outline of a country, to which cells drawn around points are clipped."""

from pathlib import Path

import geopandas as gpd
import shapely

from ratemaking_assets.errors import InputError, Problem


def read_outline(path: Path) -> shapely.Geometry:
    """The union of the file's polygons, in degrees."""

    def problem(message: str, remedy: str) -> InputError:
        return InputError(Problem(message, remedy, file=str(path), key="territory.outline"))

    formats = "Name a shapefile, GeoJSON, GeoPackage or GeoParquet file of polygons."
    try:
        parquet = path.suffix.lower() in (".parquet", ".geoparquet")
        table = gpd.read_parquet(path) if parquet else gpd.read_file(path)
    except (OSError, ValueError, RuntimeError) as error:
        raise problem("cannot be read as a map.", formats) from error
    if "geometry" not in table.dtypes.astype(str).tolist():
        raise problem("holds no polygons.", formats)
    if table.crs is None:
        raise problem("names no coordinate system.", "Save it with one.")
    shapes = table.geometry.to_crs(4326).dropna().to_numpy()
    shapes = shapes[shapely.get_dimensions(shapes) == 2]
    if not len(shapes):
        raise problem("holds no polygons.", formats)
    return shapely.union_all(shapely.make_valid(shapes, method="structure", keep_collapsed=False))
