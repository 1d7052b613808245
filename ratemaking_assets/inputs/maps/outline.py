"""The outline of a country, to which cells drawn around points are clipped."""

from dataclasses import replace
from pathlib import Path

import shapely

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.maps.shapes import has_polygons, only_polygons, read_shapes
from ratemaking_assets.inputs.tables import read_table

_KEY = "territory.outline"


def read_outline(path: Path) -> shapely.Geometry:
    """The union of the file's polygons, in degrees."""
    try:
        table = read_table(path, {}, geometry=True)
        if "geometry" in table.values:
            shapes, _ = read_shapes(table.values, table.crs)
            if has_polygons(shapes):
                return shapely.union_all(only_polygons(shapes))
    except InputError as error:
        # The outline has no `crs` or `sheet` key of its own to settle a doubt with.
        remedy = "Save it as one layer of polygons that names its coordinate system."
        problems = (
            replace(p, key=_KEY, remedy=remedy if p.key else p.remedy) for p in error.problems
        )
        raise InputError(*problems) from None
    remedy = "Name a map of polygons, such as a shapefile or a GeoJSON file."
    raise InputError(Problem("holds no polygons.", remedy, file=path.name, key=_KEY))
