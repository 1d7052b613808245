"""The areas that get a rate, with boundaries drawn where the study has none."""

import pandas as pd

from ratemaking_assets.columns import SHARE
from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, keys, step
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.data.mapping import grid_over, with_cells


@step(
    stage="data",
    scope=Scope.STUDY,
    reads=keys("territory", "grid_exposure", "grid_min_km", "bridge_km", "zones_from"),
    sources=("policies",),
    needs=[needs.OWN_COORDINATES],
    chains=Chains.TOTAL,
)
def area_grid(run: Run) -> Result:
    """Square cells over the policies' own coordinates, finer where exposure is dense."""
    grid = grid_over(run.source("policies"), run.study.territory)
    return Result(grid, figures={"cells": len(grid)}, headline=f"A grid of {len(grid):,} cells")


@step(
    stage="data",
    scope=Scope.STUDY,
    reads=("territory.outline", "territory.bridge_km"),
    sources=("areas",),
    needs=[needs.GEOGRAPHY],
    chains=Chains.TOTAL,
)
def geography(run: Run, area_grid: pd.DataFrame | None = None) -> Result:
    """The areas that get a rate. Areas that are only points get Voronoi cells as boundaries."""
    areas = run.source("areas") if area_grid is None else area_grid
    areas = areas.drop(columns=SHARE, errors="ignore")  # so that no model can reach it
    boundaries, path = "polygons" if "geometry" in areas else "none", run.study.territory.outline
    warnings = []
    if "latitude" in areas and "geometry" not in areas:
        areas = with_cells(areas, run.study.territory)
        boundaries = f"Voronoi cells within the {'outline' if path else 'hull of the points'}"
    elif path:
        warnings.append("territory.outline is not used: it clips only cells drawn around points.")
    figures: dict[str, int | str] = {"areas": len(areas), "boundaries": boundaries}
    return Result(areas, figures=figures, warnings=warnings)
