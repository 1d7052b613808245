"""Residual risk by area, its smoothing over the map, and the zones cut from it."""

from typing import TYPE_CHECKING

from ratemaking_assets.core.lazy import on_first_use

if TYPE_CHECKING:
    from ratemaking_assets.territory.car import AdjacencySmoother
    from ratemaking_assets.territory.credibility import CredibilitySmoother
    from ratemaking_assets.territory.density import urban_density
    from ratemaking_assets.territory.gaussian_process import GaussianProcessSmoother
    from ratemaking_assets.territory.given import rate_zones
    from ratemaking_assets.territory.grid import build_grid, locate
    from ratemaking_assets.territory.joint import fit_jointly
    from ratemaking_assets.territory.neighbours import adjacency
    from ratemaking_assets.territory.refitting import refit
    from ratemaking_assets.territory.residuals import Residuals, area_residuals
    from ratemaking_assets.territory.smoothing import Smoothed, smooth
    from ratemaking_assets.territory.validation import evaluate
    from ratemaking_assets.territory.voronoi import voronoi_cells
    from ratemaking_assets.territory.zones import Zones, draw_zones, stability

__all__ = [
    "AdjacencySmoother",
    "CredibilitySmoother",
    "GaussianProcessSmoother",
    "Residuals",
    "Smoothed",
    "Zones",
    "adjacency",
    "area_residuals",
    "build_grid",
    "draw_zones",
    "evaluate",
    "fit_jointly",
    "locate",
    "rate_zones",
    "refit",
    "smooth",
    "stability",
    "urban_density",
    "voronoi_cells",
]

# Names load on first use, so that scoring can import the grid without the rest.
_MODULES = {
    "car": ["AdjacencySmoother"],
    "credibility": ["CredibilitySmoother"],
    "density": ["urban_density"],
    "gaussian_process": ["GaussianProcessSmoother"],
    "given": ["rate_zones"],
    "grid": ["build_grid", "locate"],
    "joint": ["fit_jointly"],
    "neighbours": ["adjacency"],
    "refitting": ["refit"],
    "residuals": ["Residuals", "area_residuals"],
    "smoothing": ["Smoothed", "smooth"],
    "validation": ["evaluate"],
    "voronoi": ["voronoi_cells"],
    "zones": ["Zones", "draw_zones", "stability"],
}
__getattr__, __dir__ = on_first_use(__name__, _MODULES)
