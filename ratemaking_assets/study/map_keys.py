"""The keys that mean nothing unless the areas have coordinates."""

from collections.abc import Iterator
from dataclasses import replace

from ratemaking_assets.columns import DENSITY_MEASURES
from ratemaking_assets.errors import Problem
from ratemaking_assets.study.schema import Study

_REMEDY = "Give the areas polygons, or latitude and longitude, or remove the key."
_OF_SMOOTHING = ("smoother", "credibility", "reach_km", "density_of", "density_radius_km")


def needing_a_map(study: Study) -> list[Problem]:
    """A problem for each rule or input of the study that only a map could give."""
    territory = study.territory
    rules = {
        "territory.contiguous": territory.contiguous,
        "tariff.max_step": study.tariff.max_step is not None,
    }
    message = "needs to know which areas adjoin, and they have no coordinates."
    problems = [Problem(message, _REMEDY, key=key) for key, asked in rules.items() if asked]
    for name in territory.geodemographics:
        if name in (*DENSITY_MEASURES, "latitude", "longitude"):
            message = f"{name!r} is measured on a map, and the areas have no coordinates."
            problems.append(Problem(message, _REMEDY, key="territory.geodemographics"))
    return problems


def without_a_map(study: Study, *, has_perils: bool) -> tuple[list[Problem], list[Problem]]:
    """The problems and the notices of a study whose areas have no coordinates.

    A tariff without territory breaks no rule about neighbours, so such a study gets that, unless
    it sets zones of its own or has perils.
    """
    impossible, territory = needing_a_map(study), study.territory
    if not impossible:
        return [], list(_idle(study))
    if has_perils or territory.zones_from or territory.assign:
        return impossible, []
    outcome = "So the tariff has no territory."
    return [], [replace(problem, message=f"{problem.message} {outcome}") for problem in impossible]


def _idle(study: Study) -> Iterator[Problem]:
    """A notice for each setting of the smoothers that has no map to act on."""
    changed = study.territory.model_dump(exclude_defaults=True)
    for name in (name for name in _OF_SMOOTHING if name in changed):
        message = "is not used: without coordinates, an area leans on its region and the portfolio."
        yield Problem(message, _REMEDY, key=f"territory.{name}")
