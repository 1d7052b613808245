import numpy as np
import pandas as pd
import pytest
import shapely

from ratemaking_assets.report.outlines import outlines_of
from ratemaking_assets.report.zoning import mosaic_of, zoning_of

NORTH, EAST = np.divmod(np.arange(36), 6)
SQUARES = shapely.box(EAST, NORTH - 3, EAST + 1, NORTH - 2)


def zoned(shapes, zones, names=()):
    """The outlines and the zoning, on a grid of a hundred steps to a degree."""
    outlines = outlines_of(pd.DataFrame({"geometry": shapes}), steps=600)
    return outlines, zoning_of(mosaic_of(outlines), np.asarray(zones, dtype=float), names)


def length(outlines, zoning):
    runs = (outlines.points[first : first + size] for first, size in zoning.runs)
    return sum(shapely.LineString(points).length for points in runs) / 100


@pytest.mark.parametrize("vertices", ["shared", "each area's own"])
def test_borders_are_those_of_the_merged_zones(vertices):
    zones = np.random.default_rng(0).integers(1, 4, 36)
    merged = [shapely.union_all(SQUARES[zones == zone]) for zone in (1, 2, 3)]
    coast = 24
    shapes = SQUARES
    if vertices != "shared":
        shapes = shapely.segmentize(SQUARES, np.where((NORTH + EAST) % 2, 0.4, 0.3))
    outlines, zoning = zoned(shapes, zones)
    inland = (sum(shapely.length(merged)) - coast) / 2
    assert length(outlines, zoning) == pytest.approx(coast + inland, rel=0.01)
    patches = [len(shapely.get_parts(zone)) for zone in merged]
    assert zoning.labels["zone"].value_counts().sort_index().tolist() == patches
    assert sorted(zoning.labels["zone"].head(3)) == [1, 2, 3]
    at = 6 * (zoning.labels["y"] // 100) + zoning.labels["x"] // 100
    assert zones[at].tolist() == zoning.labels["zone"].tolist()


@pytest.mark.parametrize(("west", "outside"), [(11, 0), (17, 1)])
def test_an_island_is_in_the_first_view_unless_it_would_shrink_the_mainland(west, outside):
    north, east = np.divmod(np.arange(100), 10)
    shapes = [*shapely.box(east, north, east + 1, north + 1), shapely.box(west, 0, west + 1, 1)]
    assert outlines_of(pd.DataFrame({"geometry": shapes}), steps=600).outside == outside


def test_a_zone_around_a_town_is_not_named_on_the_town():
    town = shapely.box(1, -2, 5, 2)
    country = shapely.box(0, -3, 6, 3).difference(town)
    _, zoning = zoned([country, town], [1, 2], ["Country", "Town"])
    on_the_town = zoning.labels[["x", "y"]].sub(300).abs().max(axis=1) < 200
    assert dict(zip(zoning.labels["text"], on_the_town, strict=True)) == {
        "Country": False,
        "Town": True,
    }
