"""Drawing a study's map, as both a run and `ratemaking check` do it."""

import pandas as pd

from ratemaking_assets.study.territory import TerritorySettings
from ratemaking_assets.tariff.boundaries import listed_areas
from ratemaking_assets.territory.grid import build_grid, is_cell
from ratemaking_assets.territory.neighbours import (
    BRIDGE_KM,
    Graph,
    area_graph,
    located,
    points_km,
    spacing_km,
)


def grid_over(policies: pd.DataFrame, settings: TerritorySettings) -> pd.DataFrame:
    """The cells that are rated where the policies have coordinates and no areas."""
    earlier = []
    if settings.zones_from is not None:  # so that the kept boundaries run between cells
        earlier = [code for code in listed_areas(settings.zones_from) if is_cell(code)]
    return build_grid(
        policies["latitude"],
        policies["longitude"],
        policies["exposure"],
        max_exposure=settings.grid_exposure,
        min_km=settings.grid_min_km,
        bridge_km=settings.bridge_km or BRIDGE_KM,
        within=earlier,
    )


def with_cells(areas: pd.DataFrame, settings: TerritorySettings) -> pd.DataFrame:
    """`areas` with Voronoi cells if they are only points, and otherwise as they are."""
    if "latitude" not in areas or "geometry" in areas:
        return areas
    from ratemaking_assets.inputs.maps.outline import read_outline
    from ratemaking_assets.territory.voronoi import voronoi_cells

    outline = read_outline(settings.outline) if settings.outline else None
    return voronoi_cells(areas, outline=outline, bridge_km=_between_points(areas, settings))


def neighbours_of(geography: pd.DataFrame, settings: TerritorySettings, *, cells: bool) -> Graph:
    """Which areas adjoin. `cells` says that their polygons come from `with_cells`."""
    bridge_km = _between_points(geography, settings) if cells else settings.bridge_km or BRIDGE_KM
    return area_graph(geography, bridge_km=bridge_km, cells=cells)


def _between_points(areas: pd.DataFrame, settings: TerritorySettings) -> float:
    """The longest link between points. Where all are sparse, a long way need not be water."""
    return settings.bridge_km or max(BRIDGE_KM, 5 * spacing_km(points_km(areas[located(areas)])))
