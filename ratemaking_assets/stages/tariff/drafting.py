"""Building the tariff that a study asks for, with what its checks and comparisons need."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.core.steering import CURRENT, KEYS, OF_THE_MAP
from ratemaking_assets.glm import Standardised
from ratemaking_assets.inputs.maps.areas import read_recode
from ratemaking_assets.stages.earlier_tariff import area_columns, refuse_if_replaced
from ratemaking_assets.stages.glm.trend import middle_of_cover
from ratemaking_assets.stages.needs import on_a_grid
from ratemaking_assets.stages.territory.boundaries import overrides_by_number
from ratemaking_assets.study import Study
from ratemaking_assets.study.tariff import TariffSettings
from ratemaking_assets.tariff.adjoining import adjoining
from ratemaking_assets.tariff.beside import side_by_side
from ratemaking_assets.tariff.build import build_tariff
from ratemaking_assets.tariff.caveats import of_the_constraints, of_the_level
from ratemaking_assets.tariff.constraints import ConflictError, Constraints
from ratemaking_assets.tariff.current import Current, read_current
from ratemaking_assets.tariff.layout import layout_of, rating_factors
from ratemaking_assets.tariff.model import Layout, Rules, Tariff, Territory
from ratemaking_assets.tariff.plans.assembly import unlisted_levels
from ratemaking_assets.tariff.plans.parts import Names
from ratemaking_assets.territory.neighbours import Graph
from ratemaking_assets.territory.zones import Zones

# What `draft` reads of the study.
DRAFT_KEYS = [
    *("name", "tariff", "losses", "factors", "perils", "policies", "areas"),
    *("premium.term_months", OF_THE_MAP),
]


@dataclass(frozen=True)
class Draft:
    """A tariff, or the `conflict` that rules one out."""

    tariff: Tariff | None
    conflict: str = ""
    unconstrained: Tariff | None = None
    current: Current | None = None
    pairs: Ints | None = None
    warnings: tuple[str, ...] = ()
    without_territory: Tariff | None = None  # a trial's twin, with factors fitted on their own
    perils: Mapping[str, "Draft"] = field(default_factory=dict)  # of a total, as they stand in it


def draft(
    study: Study,
    policies: pd.DataFrame,
    glm: Standardised | None,
    *,
    zones: Zones | None,
    geography: pd.DataFrame | None,
    neighbours: Graph | None,
    trial: bool,
    published: Path,
    indicated: Standardised | None = None,
    peril: str | None = None,
) -> Draft:
    """The study's tariff from `policies`. `published` is the folder that it will replace.

    A `trial` is built on a test split's training rows, to be measured beside its unconstrained
    twin: it rates whatever it meets, and takes zone overrides by number where it has that zone.
    `indicated` is `glm` without the study's controls, to be shown beside it.
    """
    settings, constraints = study.tariff, constraints_of(study.tariff)
    areas = pairs = None
    if zones is not None and geography is not None:
        places = geography.filter(["area", "region", "latitude", "longitude"])
        rated_on = ["area", "zone", "relativity", "lower", "upper", "source", "severity_relativity"]
        rates = zones.areas.filter(rated_on)
        areas = pd.DataFrame(places).merge(rates, on="area")
        if constraints.max_step is not None and neighbours is not None:
            pairs = adjoining_areas(areas, geography, neighbours)
        by_zone = overrides_by_number(settings.zone_overrides, zones, trial=trial)
        constraints = replace(constraints, zone_overrides=by_zone)
    current = current_tariff(study, geography, published, peril=peril)
    rules = Rules(
        unseen_level=settings.unseen_level,
        out_of_range=settings.out_of_range,
        neighbour_km=settings.neighbour_km,
    )
    build = partial(
        build_tariff,
        policies,
        glm,
        areas=areas,
        zones=None if zones is None else zones.zones,
        current=current.areas if current else None,
        pairs=pairs,
        uncosted_claims=settings.uncosted_claims,
        name=study.name,
        zone_labels=zones.labels if zones else (),
    )
    try:
        if trial:
            build = partial(build, layout=Layout(factors=rating_factors(study)))
            free = build() if constraints.given() else None
            return Draft(build(constraints=constraints), unconstrained=free, current=current)
        layout = layout_of(study)
        # Policies that were placed in the study's own polygons have a code by now.
        in_polygons = layout.area is None and study.areas is not None
        tariff = build(
            constraints=constraints,
            balance_years=_own_years(settings.balance_years, policies),
            rules=rules,
            layout=replace(layout, area="area") if in_polygons else layout,
        )
    except ConflictError as conflict:
        return Draft(None, str(conflict))
    if in_polygons:
        tariff = replace(tariff, layout=layout, territory=_bounded(tariff.territory, geography))
    losses = study.losses.model_dump(mode="json", exclude_defaults=True)
    if study.losses.trend_rate is not None:
        losses["trended_to"] = middle_of_cover(study).isoformat()
    labels = {name: x for name, x in study.factors.labels.items() if name in layout.factors}
    tariff = replace(tariff, balance={**tariff.balance, "losses": losses}, labels=labels)
    tariff = replace(tariff, effective=settings.effective, currency=settings.currency)
    if glm is not None:
        controls = study.factors.model_dump(mode="json", include=set(KEYS), exclude_defaults=True)
        if study.territory.complement == CURRENT and tariff.territory:
            controls[OF_THE_MAP] = CURRENT
        tariff = replace(tariff, steering=controls)
        tariff = side_by_side(tariff, policies, current=current, free=indicated or glm)
    if study.areas and study.areas.name:
        tariff = replace(tariff, territory=_named(tariff.territory, geography))
    warnings = (*(current.warnings if current else ()), *_warnings(tariff, study))
    if current and current.tariff:
        used = {n: policies[factor_column(n)].dropna().unique() for n in study.factors.categorical}
        warnings += tuple(unlisted_levels(current.tariff, used))
    return Draft(tariff, current=current, pairs=pairs, warnings=warnings)


def _own_years(years: list[int] | None, policies: pd.DataFrame) -> list[int] | None:
    """Of the study's `years`, those that a peril has. If it has none, balancing says so."""
    present = set(policies["year"].unique())
    return [year for year in years or () if year in present] or years


def adjoining_areas(areas: pd.DataFrame, geography: pd.DataFrame, neighbours: Graph) -> Ints:
    """The positions of each two of `areas`, which are in the order of `geography`, that adjoin."""
    rated = geography["area"].isin(areas["area"]).to_numpy()
    graph = neighbours.matrix[rated][:, rated]
    return adjoining(geography[rated], graph, cells_km=neighbours.cells_km)


def constraints_of(settings: TariffSettings) -> Constraints:
    def either(limit: float | None) -> float | None:
        return settings.max_change if limit is None else limit

    return Constraints(
        max_increase=either(settings.max_increase),
        max_decrease=either(settings.max_decrease),
        max_step=settings.max_step,
        min_relativity=settings.min_relativity,
        max_relativity=settings.max_relativity,
        territory_weight=settings.territory_weight if settings.territory_weight < 1 else None,
        rounding=settings.rounding,
        overrides=settings.overrides,
        zone_overrides={z: x for z, x in settings.zone_overrides.items() if isinstance(z, int)},
    )


def _bounded(territory: Territory | None, geography: pd.DataFrame | None) -> Territory | None:
    """`territory` with its areas' polygons, in which scoring then places each policy."""
    if territory is None or geography is None:
        return territory
    at = pd.Index(geography["area"]).get_indexer(territory.areas["area"])
    shapes = np.asarray(geography["geometry"], dtype=object)[at]
    return replace(territory, boundaries=tuple(shapely.to_wkb(shapes, hex=True, byte_order=1)))


def _named(territory: Territory | None, geography: pd.DataFrame | None) -> Territory | None:
    """`territory` with its areas' place names, as their last column."""
    if territory is None or geography is None:
        return territory
    names = territory.areas["area"].map(geography.set_index("area")["name"])
    return replace(territory, areas=territory.areas.assign(name=names))


def current_tariff(
    study: Study, geography: pd.DataFrame | None, published: Path, *, peril: str | None = None
) -> Current | None:
    """The study's tariff in force, which must not be the `published` one that a run replaces.

    In the chain of a `peril`, it is the part of that tariff with which the peril is compared.
    """
    settings = study.tariff
    if settings.current is None:
        return None
    harm = "each run would be compared with the last"
    refuse_if_replaced(settings.current, published, key="tariff.current", harm=harm)
    rated = study.plan_factors
    return read_current(
        settings.current,
        [] if geography is None else geography["area"].tolist(),
        area=[settings.current_area] if settings.current_area else area_columns(study),
        relativity=settings.current_relativity,
        zone=settings.current_zone,
        recode=read_recode(study),
        factors=Names(categorical=rated.categorical, numeric=rated.numeric, labels=rated.labels),
        on_grid=on_a_grid(study),
    ).of_peril(peril)


def _warnings(tariff: Tariff, study: Study) -> list[str]:
    warnings = of_the_level(tariff)
    if study.factors.is_steered and not tariff.steering:
        warnings.append("The rate is flat, so the controls in [factors] have nothing to act on.")
    if tariff.territory is None:
        if study.policies and study.policies.area:
            warnings.append("The tariff has no territory, as no zones were drawn.")
        if idle := [key for key in tariff.constraints if key != "rounding"]:
            warnings.append(f"Without territory there is nothing for {', '.join(idle)} to act on.")
    return warnings + of_the_constraints(tariff)
