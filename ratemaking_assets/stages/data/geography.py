"""The areas that get a rate, with boundaries drawn where the study has none."""

import pandas as pd

from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.stages import needs


@step(
    stage="data",
    scope=Scope.STUDY,
    reads=("territory.grid_exposure", "territory.grid_min_km"),
    sources=("policies", "claims"),
    needs=[needs.OWN_COORDINATES],
)
def area_grid(run: Run) -> Result:
    """Square cells over the policies' own coordinates, finer where exposure is dense."""
    from ratemaking_assets.territory.grid import build_grid

    rows, settings = run.source("policies"), run.study.territory
    if rows is None:
        rows = run.source("claims")
    grid = build_grid(
        rows["latitude"],
        rows["longitude"],
        rows.get("exposure", 1.0),
        max_exposure=settings.grid_exposure,
        min_km=settings.grid_min_km,
    )
    return Result(grid, figures={"cells": len(grid)}, headline=f"A grid of {len(grid):,} cells")


@step(
    stage="data",
    scope=Scope.STUDY,
    reads=("territory.outline",),
    sources=("areas",),
    needs=[needs.GEOGRAPHY],
)
def geography(run: Run, area_grid: pd.DataFrame | None = None) -> Result:
    """The areas that get a rate. Areas that are only points get Voronoi cells as boundaries."""
    areas = run.source("areas") if area_grid is None else area_grid
    boundaries, path = "polygons" if "geometry" in areas else "none", run.study.territory.outline
    warnings = []
    if "latitude" in areas and "geometry" not in areas:
        from ratemaking_assets.inputs.maps.outline import read_outline
        from ratemaking_assets.territory.voronoi import voronoi_cells

        areas = voronoi_cells(areas, outline=read_outline(path) if path else None)
        boundaries = f"Voronoi cells within the {'outline' if path else 'hull of the points'}"
    elif path:
        warnings.append("territory.outline is not used: it clips only cells drawn around points.")
    figures: dict[str, int | str] = {"areas": len(areas), "boundaries": boundaries}
    return Result(areas, figures=figures, warnings=warnings)
