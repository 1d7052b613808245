"""From a study's [territory] section to the arguments of the methods."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.study.territory import TerritorySettings
from ratemaking_assets.tariff.constraints import rebased
from ratemaking_assets.tariff.current import Current
from ratemaking_assets.tariff.model import SEVERITY
from ratemaking_assets.tariff.severity_shares import severity_share_of_map
from ratemaking_assets.territory.credibility import CredibilitySmoother
from ratemaking_assets.territory.density import exposure_density, standard_scores, urban_density
from ratemaking_assets.territory.enclaves import on_the_edge
from ratemaking_assets.territory.neighbours import located
from ratemaking_assets.territory.priors import Complement
from ratemaking_assets.territory.residuals import Residuals, Target
from ratemaking_assets.territory.rules import ZoneRules, whole_years
from ratemaking_assets.territory.smoothing import Smoothed, smooth


def densities(
    settings: TerritorySettings,
    areas: pd.DataFrame,
    residuals: Residuals,
    graph: sparse.csr_array | None,
) -> pd.DataFrame:
    """The measures of urban density, of the study's count or else of exposure, given a map."""
    if "latitude" not in areas:
        return pd.DataFrame(index=areas.index)
    radius = settings.density_radius_km
    if settings.density_of is None:
        exposure = residuals.areas["exposure"].to_numpy(float)
        return exposure_density(areas, exposure, radius_km=radius, graph=graph)
    count = pick(areas, [settings.density_of], "density_of").to_numpy(float)[:, 0]
    return urban_density(areas, count, radius_km=radius, graph=graph)


def describe(areas: pd.DataFrame, density: pd.DataFrame) -> pd.DataFrame:
    """Every number known of an area. A covariate named like a density measure replaces it."""
    own = pd.DataFrame(areas).select_dtypes("number")
    return own.join(density.drop(columns=own.columns, errors="ignore"))


def pick(table: pd.DataFrame, names: Sequence[str], key: str) -> pd.DataFrame:
    known = list(table.select_dtypes("number"))
    for name in names:
        if name not in known:
            message = f"{name!r} is not among the areas' covariates."
            raise InputError(Problem(message, nearest(name, known), key=f"territory.{key}"))
    return pd.DataFrame(table[list(dict.fromkeys(names))])


def anderson(
    settings: TerritorySettings, described: pd.DataFrame, residuals: Residuals
) -> CredibilitySmoother:
    """Anderson's smoother as the study sets it, not yet fitted."""
    chosen, metric = settings.credibility, None
    if chosen.metric is not None:
        column = pick(described, [chosen.metric], "credibility.metric")
        metric = standard_scores(column, residuals.experience.expected).to_numpy()[
            located(described), 0
        ]
    return CredibilitySmoother(
        kernel=chosen.kernel,
        residual=residuals.kind,
        error=chosen.error,
        search=chosen.search,
        radius_km=chosen.radius_km,
        metric=metric,
        fixed=chosen.model_dump(include=set("amnbs"), exclude_none=True),
    )


def subregion_complement(
    residuals: Residuals,
    predictions: pd.DataFrame | None,
    *,
    published: bool,
    target: Target | None = None,
) -> Complement:
    """Θ⁽³⁾ as the complement of credibility. `published` levels hold none of our own claims.

    Own levels must measure the residuals' `target`, or a fold could not take its claims out again.
    """
    if predictions is None:
        message = '"subregions" needs the subregions stage, which this study does not support.'
        remedy = "Give [areas] a region and covariates, or remove the key."
        raise InputError(Problem(message, remedy, key="territory.complement"))
    if not published and target not in (None, residuals.target):
        message = f"the subregion levels measure {target}, and territory rates {residuals.target}."
        remedy = "Remove subregions.target, or this key."
        raise InputError(Problem(message, remedy, key="territory.complement"))
    aligned = predictions.set_index("area").reindex(residuals.areas["area"])
    level = aligned["theta3"].to_numpy(float)
    known = np.isfinite(level) & (residuals.everything.expected > 0)
    mean = (
        np.average(level[known], weights=residuals.everything.expected[known])
        if known.any()
        else 1.0
    )
    return Complement(level / mean, None if published else aligned["region"])


def current_complement(residuals: Residuals, current: Current) -> Complement:
    """What the tariff in force charges by zone, as the complement. An area it lacks is average."""
    codes, severity = residuals.areas["area"], None
    level = current.areas.set_index("area")["zone_relativity"].reindex(codes).to_numpy(float)
    if not (np.isfinite(level) & (residuals.everything.expected > 0)).any():
        message = "the current tariff covers no area that has policies."
        raise InputError(Problem(message, "Check its area codes.", key="tariff.current"))
    territory = current.tariff.territory if current.tariff else None
    if territory is not None and SEVERITY["zone"] in territory.areas:
        parts = territory.areas.drop_duplicates("area").set_index("area")[SEVERITY["zone"]]
        severity = parts.reindex(codes).fillna(1.0).to_numpy(float)
    level = np.nan_to_num(rebased(level, residuals.everything.expected), nan=1.0)
    if severity is None and residuals.severity is not None:
        experience = residuals.experience, residuals.severity.experience
        severity = level ** severity_share_of_map(np.log(level), *experience)
    return Complement(level, in_force=True, severity=severity)


def smooth_as_set(
    settings: TerritorySettings,
    areas: pd.DataFrame,
    residuals: Residuals,
    graph: sparse.csr_array | None,
    *,
    complement: Complement | None = None,
    thorough: bool = False,
    influence: bool = False,
) -> Smoothed:
    density = densities(settings, areas, residuals, graph)
    described = describe(areas, density)
    return smooth(
        areas,
        residuals,
        smoother=settings.smoother,
        credibility=anderson(settings, described, residuals) if "latitude" in areas else None,
        density=density if settings.density_trend else None,
        geodemographics=pick(described, settings.geodemographics, "geodemographics"),
        geodemographics_use=settings.geodemographics_use,
        complement=complement,
        graph=graph,
        knots=3000 if thorough else 1200,
        reach_km=settings.reach_km,
        influence=influence,
    )


def zone_rules(
    settings: TerritorySettings,
    areas: pd.DataFrame,
    policies: pd.DataFrame | None,
    *,
    sampled: float = 1.0,
) -> ZoneRules | None:
    """The study's rules for zones, if it has any. The `policies` are `sampled` of each year's."""
    floor, yearly = settings.min_exposure_per_year, None
    placed = located(areas) if settings.contiguous and not located(areas).all() else None
    if not floor and not settings.max_zones_in and settings.enclaves and placed is None:
        return None
    if floor and policies is not None:
        cells = policies.groupby(["area", "year"], observed=True)["exposure"].sum()
        yearly = whole_years(cells.unstack(fill_value=0.0).reindex(areas["area"], fill_value=0.0))
    return ZoneRules(
        yearly=yearly,
        min_exposure_per_year=floor * sampled,
        region=areas.get("region"),
        max_zones_in=settings.max_zones_in,
        edge=None if settings.enclaves else on_the_edge(areas),
        placed=placed,
    )
