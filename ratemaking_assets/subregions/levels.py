"""Regional risk levels, from own claims or as published, with their covariates.

A region that has a published level and no areas still teaches f-hat, so a study can refine a few
regions only. Where a study has both published levels and claims, the levels are the published ones,
and the claims estimate λ and judge the predictors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.display import Shown
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.study.subregions import SubregionsSettings
from ratemaking_assets.subregions.covariates import (
    Covariates,
    build_covariates,
    exposure_density,
    first_few,
    repeats,
    weights_within,
)
from ratemaking_assets.territory.experience import Experience
from ratemaking_assets.territory.residuals import Residuals

FEW_REGIONS = 30
FEW_CLAIMS = 10


@dataclass(frozen=True)
class RegionalLevels(Shown):
    """What f-hat learns from.

    Attributes:
        table: By region: `areas`, `level` (missing where there is none), `weight` in f-hat and,
            from own claims, the other columns of `experience_levels`.
        covariates: The covariates, by area and by region.
        country: The level of the whole country.
        published: Whether the levels were given, and not made from own claims.
        residuals: Own experience by area, if there is any.
        warnings: What was filled or left out.
    """

    table: pd.DataFrame
    covariates: Covariates
    country: float
    published: bool
    residuals: Residuals | None
    warnings: tuple[str, ...]

    @property
    def known(self) -> pd.DataFrame:
        """The regions that have a level."""
        return self.table[self.table["level"].notna()]


def experience_levels(experience: Experience, region: pd.Series) -> pd.DataFrame:
    """By region, Θ_i = 100·A/E indexed to the country, from `experience` by area.

    `claims` is the expected experience as a number of independent claims, so that Θ_i/100 has a
    variance of about 1/claims. A region without a claim is not free of risk: it is rated as if it
    had had one more claim than it did, and one more was expected. A region without exposure has
    no level. `weight` is the inverse of the level's variance, between regions plus sampling.
    """
    columns = {
        "exposure": experience.exposure,
        "actual": experience.actual,
        "expected": experience.expected,
        "claims": experience.information,
    }
    table = pd.DataFrame(columns, index=region.index).groupby(region).sum()
    country = experience.actual.sum() / experience.expected.sum()
    ratio = table["actual"] / table["expected"].where(table["expected"] > 0) / country
    claims = table["claims"].where(ratio.notna())
    # The variance between regions, by moments, as in Bühlmann and Straub's model.
    excess = (claims * (ratio - 1) ** 2).sum() - (claims.count() - 1)
    spread = claims.sum() - (claims**2).sum() / claims.sum() if claims.count() > 1 else np.inf
    weight = 1 / (max(excess / spread, 0.0) + 1 / claims)
    level = 100 * ratio.mask(ratio <= 0, 1 / (1 + claims))
    return table.assign(level=level, weight=weight / weight.mean()).rename_axis("region")


@warns()
def regional_levels(
    areas: pd.DataFrame,
    *,
    residuals: Residuals | None = None,
    published: pd.DataFrame | None = None,
    covariates: Sequence[str] = (),
    counts: Sequence[str] = (),
    roads: pd.DataFrame | None = None,
    settings: SubregionsSettings | None = None,
) -> RegionalLevels:
    """Levels and covariates by region, with the defaults of the study's [subregions] section.

    Args:
        areas: The canonical areas, with their `region`.
        residuals: Own experience, which `territory.area_residuals` makes for `areas`.
        published: `region`, `risk_level` and any covariates. These levels, on their own scale, go
            before own experience.
        covariates: The areas' columns that are averaged.
        counts: Those that are summed.
        roads: From `road_totals`.
        settings: A study's [subregions] section.

    Returns:
        What f-hat learns from.
    """
    settings = settings or SubregionsSettings()
    codes = pd.Index(areas["area"])
    if residuals is not None and not (codes.is_monotonic_increasing and _same(residuals, codes)):
        raise InputError("residuals must be made for these areas, sorted by their code.")
    _require_counts(settings, (*counts, *(["area_km2"] if "area_km2" in areas else [])))
    region = areas["region"].astype("str").set_axis(codes)
    warnings = []
    if published is not None:
        described = published.filter([*covariates, *counts]).notna().any(axis=1)
        if (idle := ~described & ~published["region"].isin(region)).any():
            warnings.append(f"Regions with neither areas nor covariates, left out: {idle.sum():,}.")
        _require_levels(published.set_index("region")["risk_level"], region)
        published = published[~idle]
        table = published.set_index("region")[["risk_level"]].set_axis(["level"], axis=1)
        table = table.assign(weight=1.0)
    elif residuals is not None:
        table = experience_levels(residuals.everything, region)
        _require_levels(table["level"], region)
    else:
        raise InputError("regional levels need residuals or published levels. Give one.")

    geographic = settings.geographic
    if geographic is None and "latitude" in areas:
        listed = any(repeats(areas[n], areas[list(covariates)]) for n in ("latitude", "longitude"))
        geographic = not listed and table["level"].dropna().index.isin(region).all()
    radii = settings.exposure_density_km
    for key, asked in (("geographic", geographic), ("exposure_density_km", radii)):
        if asked and "latitude" not in areas:
            remedy = "Give [areas] coordinates, or remove the key."
            raise InputError(Problem("the areas have no place.", remedy, key=f"subregions.{key}"))
    if radii and residuals is None:
        key = "subregions.exposure_density_km"
        raise InputError(Problem("there are no policies by area.", "Remove the key.", key=key))
    densities = None
    bare = not covariates and not counts and roads is None and "latitude" in areas
    if residuals is not None and (radii or (radii is None and bare)):
        densities = exposure_density(areas, residuals.areas["exposure"], radii_km=radii)

    built = build_covariates(
        areas,
        regions=published,
        means=covariates,
        geographic=bool(geographic),
        counts=counts,
        ratios=settings.ratios,
        inhabitants=settings.inhabitants,
        vehicles=settings.vehicles,
        roads=roads,
        densities=densities,
        weight=_weight(areas, residuals, settings),
    )
    table = table.reindex(built.regions.index)
    table.insert(0, "areas", region.value_counts().reindex(table.index, fill_value=0))
    country = 100.0
    if published is not None:
        level = built.region.map(table["level"]).dropna()
        country = float(weights_within(built.weight[level.index], level.notna()) @ level)
    warnings += [*built.warnings, *_warnings(table, region)]
    return RegionalLevels(table, built, country, published is not None, residuals, tuple(warnings))


def _same(residuals: Residuals, codes: pd.Index) -> bool:
    return list(residuals.areas["area"]) == list(codes)


def _require_counts(settings: SubregionsSettings, counts: tuple[str, ...]) -> None:
    named = [(key, getattr(settings, key)) for key in ("inhabitants", "vehicles", "weight")]
    named += [("ratios", name) for pair in settings.ratios.values() for name in pair]
    problems = [
        Problem(
            f"{name!r} is not in areas.counts.",
            nearest(name, counts) or "List it there.",
            key=f"subregions.{key}",
        )
        for key, name in named
        if name is not None and name not in counts
    ]
    if problems:
        raise InputError(*problems)


def _require_levels(level: pd.Series, region: pd.Series) -> None:
    if (bad := level[(level <= 0) | np.isinf(level)]).size:
        message = f"region {bad.index[0]!r} has the level {bad.iloc[0]:g}."
        remedy = "A level is a multiplier above zero. Leave it empty if there is none."
        raise InputError(Problem(message, remedy, key="regions.risk_level"))
    if not region.isin(level.dropna().index).any():
        theirs, ours = (", ".join(x.dropna()[:3]) or "none" for x in (level.index, region.unique()))
        message = (
            f"no area lies in a region that has a level. Regions: {theirs}; the areas': {ours}."
        )
        raise InputError(Problem(message, "Use the same codes in both.", key="areas.region"))


def _weight(
    areas: pd.DataFrame, residuals: Residuals | None, settings: SubregionsSettings
) -> pd.Series | None:
    if residuals is not None and settings.weight is None:
        return pd.Series(residuals.everything.expected, pd.Index(areas["area"]))
    name = settings.weight or settings.vehicles or settings.inhabitants
    return None if name is None else areas[name].set_axis(areas["area"])


def _warnings(table: pd.DataFrame, region: pd.Series) -> list[str]:
    warnings = []
    if (known := int(table["level"].count())) < FEW_REGIONS:
        warnings.append(
            f"f-hat has too few regions to learn much from: {known}, where {FEW_REGIONS} or more "
            "are advisable. Its out-of-bag figures are unstable; use smaller regions if you can."
        )
    if len(blank := table.index[table["level"].isna() & (table["areas"] > 0)]):
        warnings.append(f"Regions without a level, whose areas get Θ⁽²⁾: {first_few(blank)}.")
    if loose := int(region.isna().sum()):
        warnings.append(f"Areas without a region, which get Θ⁽²⁾: {loose:,}.")
    if "claims" in table and len(thin := table.index[is_thin(table)]):
        warnings.append(
            f"Regions with no claims or under {FEW_CLAIMS} expected, whose level is mostly noise: "
            f"{first_few(thin)}. Merge them with others, or rate them by theta_lambda."
        )
    return warnings


def is_thin(table: pd.DataFrame) -> pd.Series:
    """Which rows of `experience_levels` have a level that rests on very few claims."""
    return table["level"].notna() & ((table["claims"] < FEW_CLAIMS) | (table["actual"] <= 0))
