"""What a step may need of the data. A study that lacks one of a step's needs leaves it out."""

from operator import attrgetter

from ratemaking_assets.pipeline.step import TOO_THIN, Facts, Need
from ratemaking_assets.study import Study
from ratemaking_assets.study.map_keys import needing_a_map
from ratemaking_assets.study.perils import study_of_peril


def asked(key: str, value: object = None) -> Need:
    """The study sets the dotted `key`, to `value` if one is given. No run mentions its absence."""
    setting = attrgetter(key)
    if value is None:
        return Need(lambda study, _: bool(setting(study)))
    return Need(lambda study, _: bool(setting(study) == value))


def on_a_grid(study: Study) -> bool:
    """Whether the policies have coordinates and no areas of any kind, so that cells are rated."""
    policies = study.policies
    return bool(policies and policies.latitude and not policies.area and study.areas is None)


def _has_covariates(study: Study, facts: Facts) -> bool:
    areas, settings = study.areas, study.subregions
    listed = areas is not None and (areas.covariates or "area_km2" in areas.counts)
    derived = settings.ratios or settings.roads or (settings.inhabitants and settings.vehicles)
    return bool(facts.coordinates or listed or derived)


def _defends_zones(study: Study, facts: Facts) -> bool:
    has_zones = facts.policies and facts.rated_areas and MAP_IF_NEEDED.met(study, facts)
    studies = [study, *(study_of_peril(study, name) for name in facts.perils)]
    return has_zones and bool(study.audit or any(map(_has_rules, studies)))


def _has_rules(study: Study) -> bool:
    zoning = study.territory
    floors = zoning.min_exposure or zoning.min_exposure_share or zoning.min_exposure_per_year
    shapes = zoning.contiguous or zoning.max_zones_in
    return bool(floors or shapes or study.tariff.territory_weight < 1)


POLICIES = Need(lambda study, _: study.policies is not None, "the study has no [policies]")
PERILS = Need(lambda _, facts: bool(facts.perils))
EXPERIENCE = Need(
    lambda study, _: bool(study.policies or study.claims),
    "the study has no [policies] or [claims]",
)
AMOUNTS = Need(lambda _, facts: facts.amounts, "the study has no claim amounts")
COUNTS = Need(
    lambda study, _: study.policies is None or study.policies.counts,
    "the study has no claim counts (policies.counts = false)",
)
CHARGED_PREMIUM = Need(lambda study, _: bool(study.policies and study.policies.premium))
NOT_FLAT = Need(lambda _, facts: facts.thin != "flat", TOO_THIN)
NOT_THIN = Need(lambda _, facts: not facts.thin, TOO_THIN)
GEOGRAPHY = Need(lambda _, facts: facts.geography, "the study has no [areas]")
POLICIES_BY_AREA = Need(
    lambda _, facts: facts.policies and facts.rated_areas,
    "the study has no policies with an area",
)
COORDINATES = Need(lambda _, facts: facts.coordinates, "the areas have no coordinates")
MAP_IF_NEEDED = Need(
    lambda study, facts: facts.coordinates or not needing_a_map(study),
    "the study asks for what needs a map, and the areas have no coordinates",
)
OWN_COORDINATES = Need(lambda study, _: on_a_grid(study))
REGIONS = Need(
    lambda _, facts: facts.regions,
    "the areas have no region: set areas.region or areas.region_prefix",
)
REGIONAL_LEVELS = Need(
    lambda study, facts: facts.published_levels or POLICIES_BY_AREA.met(study, facts),
    "there are neither policies by area nor published levels in [regions]",
)
COVARIATES = Need(
    _has_covariates, "the areas have neither covariates nor coordinates for f-hat to learn from"
)
ZONES_TO_DEFEND = Need(_defends_zones)
AUDIT_OR_RULES = Need(lambda study, facts: bool(study.audit) or _defends_zones(study, facts))
