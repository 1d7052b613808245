"""The keys that mean nothing unless the areas have coordinates."""

from collections.abc import Iterator

from ratemaking_assets.columns import DENSITY_MEASURES
from ratemaking_assets.errors import Problem
from ratemaking_assets.study.schema import Study

_REMEDY = "Give the areas polygons, or latitude and longitude, or remove the key."
_OF_SMOOTHING = ("smoother", "credibility", "reach_km", "density_of", "density_radius_km")


def impossible_without_map(study: Study) -> Iterator[Problem]:
    """A problem for each rule or input of the study that only a map could give."""
    territory = study.territory
    rules = {
        "territory.contiguous": territory.contiguous,
        "tariff.max_step": study.tariff.max_step is not None,
    }
    for key in (key for key, asked in rules.items() if asked):
        message = "needs to know which areas adjoin, and they have no coordinates."
        yield Problem(message, _REMEDY, key=key)
    for name in territory.geodemographics:
        if name in (*DENSITY_MEASURES, "latitude", "longitude"):
            message = f"{name!r} is measured on a map, and the areas have no coordinates."
            yield Problem(message, _REMEDY, key="territory.geodemographics")


def idle_without_map(study: Study) -> Iterator[Problem]:
    """A notice for each setting of the smoothers that has no map to act on."""
    changed = study.territory.model_dump(exclude_defaults=True)
    for name in (name for name in _OF_SMOOTHING if name in changed):
        message = "is not used: without coordinates, an area leans on its region and the portfolio."
        yield Problem(message, _REMEDY, key=f"territory.{name}")
