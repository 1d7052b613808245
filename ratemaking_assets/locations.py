"""The path under which the manual imports `core.locations`."""

from ratemaking_assets.core.locations import by_area, with_coordinates

__all__ = ["by_area", "with_coordinates"]
