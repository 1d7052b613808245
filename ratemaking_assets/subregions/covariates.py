"""Covariates that mean the same for a region and for its areas: means and ratios, never totals.

Areas that are only points take their km² from Voronoi cells, unless they have a count named
`area_km2`. A covariate that is the same in all regions, or missing in most, is left out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.display import Shown
from ratemaking_assets.errors import InputError, nearest
from ratemaking_assets.subregions.roads import road_covariates
from ratemaking_assets.territory.neighbours import located, pairs_within, points_km, spacing_km

KM2 = "area_km2"


@dataclass(frozen=True)
class Covariates(Shown):
    """The same columns by area and by region, without missing values.

    Attributes:
        areas: The covariates by area.
        regions: The covariates by region.
        region: Each area's region.
        weight: Each area's weight in its region.
        filled: Of each area, whether a missing value was filled.
        groups: The covariates of each kind.
        notes: What was filled or left out. It is also called `warnings`.
    """

    areas: pd.DataFrame
    regions: pd.DataFrame
    region: pd.Series
    weight: pd.Series
    filled: pd.Series
    groups: Mapping[str, tuple[str, ...]]
    notes: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was filled or left out."""
        return self.notes


def weights_within(weight: pd.Series, group: pd.Series) -> pd.Series:
    """Weights that sum to one in each group; equal ones in a group that has no weight."""
    groups = weight.groupby(group)
    total = groups.transform("sum")
    return (weight / total.where(total > 0)).fillna(1 / groups.transform("size"))


@warns()
def build_covariates(
    areas: pd.DataFrame,
    *,
    regions: pd.DataFrame | None = None,
    means: Sequence[str] = (),
    geographic: bool = False,
    counts: Sequence[str] = (),
    ratios: Mapping[str, tuple[str, str]] | None = None,
    inhabitants: str | None = None,
    vehicles: str | None = None,
    roads: pd.DataFrame | None = None,
    densities: pd.DataFrame | None = None,
    weight: pd.Series | None = None,
) -> Covariates:
    """Covariates for areas and for their regions.

    An area's missing covariate takes its region's value, so that it makes no difference between
    them, and a region's takes the median of the regions.

    Args:
        areas: The canonical areas, with their `region`.
        regions: With `region`. A value that it gives is used in place of the areas' mean or sum.
        means: Columns of which a region takes its areas' mean.
        geographic: Whether latitude and longitude are among those.
        counts: Columns of which a region takes the sum, as it does of km².
        ratios: By name, a count and its divisor. One formula forms them at both levels.
        inhabitants: The count of people.
        vehicles: The count of vehicles.
        roads: From `road_totals`, to be summed.
        densities: By area code, to be averaged.
        weight: Each area's weight in the means, by its code.

    Returns:
        The same columns by area and by region, without missing values.
    """
    by_area = pd.DataFrame(areas).set_index("area").sort_index()
    region = by_area["region"].astype("str")
    given = pd.DataFrame() if regions is None else regions.set_index("region")
    codes = pd.Index(sorted({*region.dropna(), *given.index}), dtype="str", name="region")
    given = given.reindex(codes)
    weights = pd.Series(1.0, by_area.index) if weight is None else weight.reindex(by_area.index)
    weights = weights.fillna(0.0).astype(float)
    if (weights < 0).any():
        raise InputError(f"area {weights.idxmin()!r} has a negative weight. Correct it.")

    def averaged(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        table = table.astype(float).replace([np.inf, -np.inf], np.nan)
        mean = {name: _mean(table[name].dropna(), weights, region) for name in table}
        return table, _prefer(given, pd.DataFrame(mean).reindex(codes))

    kinds = {"own": averaged(by_area[list(means)])}
    if geographic:
        places = by_area[["latitude", "longitude"]]
        places = places.assign(longitude=_unwrapped(places["longitude"]))
        here, there = (t.assign(latlon=t["latitude"] + t["longitude"]) for t in averaged(places))
        new = [name for name in here if not repeats(here[name], by_area[list(means)])]
        kinds["geographic"] = here[new], there[new]
    if densities is not None:
        kinds["exposure"] = averaged(densities.reindex(by_area.index))

    counts = [name for name in counts if name != KM2]
    totals = by_area[[*counts, *([KM2] if KM2 in by_area else [])]].astype(float)
    # A sum over some of a region's areas is no total, so one missing value makes it missing.
    covered = totals.groupby(region).sum(skipna=False).reindex(codes)
    formulas = _ratios(list(totals), ratios or {}, inhabitants, vehicles)
    # Areas may cover only part of a region, so a ratio's terms share a source where they can.
    stated = given.reindex(columns=totals.columns).astype(float)
    regional = _divide(stated, formulas).fillna(_divide(covered, formulas))
    regional = regional.fillna(_divide(stated.fillna(covered), formulas))
    kinds["demographic"] = _divide(totals, formulas), regional
    if roads is not None:
        roads = roads.reindex(by_area.index)
        # Roads are known only in the areas, so they are set against the areas' own totals.
        here, there = (
            road_covariates(
                table, km2=base[KM2], inhabitants=base.get(inhabitants), vehicles=base.get(vehicles)
            )
            for table, base in (
                (roads, totals),
                (roads.groupby(region).sum(skipna=False).reindex(codes), covered),
            )
        )
        kinds["roads"] = here, there

    used = {name for pair in formulas.values() for name in pair}
    used |= {inhabitants or "", vehicles or ""} if roads is not None else set()
    warnings = [
        f"The count {name!r} makes no covariate: a total means one thing for a region and another "
        "for an area. Give polygons, or divide it by another count in subregions.ratios."
        for name in counts
        if name not in used and (weight is None or weight.name != name)
    ]
    return _complete(kinds, region, weights, warnings)


def exposure_density(
    areas: pd.DataFrame, exposure: ArrayLike, *, radii_km: Sequence[float] | None = None
) -> pd.DataFrame:
    """By area, the exposure of the areas whose centre lies within each radius, per km² of circle.

    The default radii are 2 and 5 times the median distance from an area to its nearest neighbour.
    """
    placed = located(areas)
    points, amounts = points_km(areas[placed]), np.asarray(exposure, dtype=float)[placed]
    if radii_km is None:
        radii_km = [float(f"{times * spacing_km(points):.2g}") for times in (2, 5)]
    columns = {}
    for radius in radii_km:
        near = pairs_within(points, radius)
        near.data[:] = 1.0
        within = amounts + near @ amounts + near.T @ amounts
        columns[f"exposure_per_km2_within_{radius:g}km"] = within / (np.pi * radius**2)
    return pd.DataFrame(columns, index=pd.Index(areas["area"][placed])).reindex(areas["area"])


def repeats(values: pd.Series, others: pd.DataFrame) -> bool:
    """Whether one of the `others` columns holds these very values."""
    return any(np.allclose(values, others[name], rtol=0, equal_nan=True) for name in others)


def _mean(values: pd.Series, weight: pd.Series, region: pd.Series) -> pd.Series:
    region = region[values.index]
    return (weights_within(weight[values.index], region) * values).groupby(region).sum()


def _prefer(given: pd.DataFrame, computed: pd.DataFrame) -> pd.DataFrame:
    return given.reindex(columns=computed.columns).astype(float).fillna(computed)


def _unwrapped(longitude: pd.Series) -> pd.Series:
    """Longitudes that do not jump where the areas straddle the date line."""
    shifted = longitude % 360
    narrower = shifted.max() - shifted.min() < longitude.max() - longitude.min() - 1e-6
    return shifted if narrower else longitude


def _ratios(
    totals: list[str],
    ratios: Mapping[str, tuple[str, str]],
    inhabitants: str | None,
    vehicles: str | None,
) -> dict[str, tuple[str, str]]:
    for name in (*(name for pair in ratios.values() for name in pair), inhabitants, vehicles):
        if name is not None and name not in totals:
            raise InputError(f"{name!r} is not among the areas' counts. {nearest(name, totals)}")
    formulas = {f"{name}_per_km2": (name, KM2) for name in totals if name != KM2 and KM2 in totals}
    if inhabitants and vehicles:
        formulas["vehicles_per_inhabitant"] = (vehicles, inhabitants)
    unnamed = {name: pair for name, pair in formulas.items() if pair not in ratios.values()}
    return {**unnamed, **ratios}


def _divide(totals: pd.DataFrame, formulas: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
    ratios = {name: totals[a] / totals[b].where(totals[b] > 0) for name, (a, b) in formulas.items()}
    return pd.DataFrame(ratios, index=totals.index)


def _complete(
    kinds: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]],
    region: pd.Series,
    weight: pd.Series,
    warnings: list[str],
) -> Covariates:
    """Join the kinds of covariate, leave out those that cannot be learned from, and fill gaps."""
    areas = pd.concat([pair[0] for pair in kinds.values()], axis=1)
    regions = pd.concat([pair[1] for pair in kinds.values()], axis=1)
    if areas.columns.has_duplicates:
        name = areas.columns[areas.columns.duplicated()][0]
        raise InputError(f"two different covariates are called {name!r}. Rename yours.")
    if areas.columns.empty:
        raise InputError(" ".join(["f-hat has no covariate to learn from.", *warnings]))

    if (sparse := regions.isna().mean() > 0.5).all():
        raise InputError(
            f"every covariate ({first_few(regions.columns)}) is missing for most regions, so f-hat "
            "has nothing to learn from. Give each region its areas, or its own values."
        )
    if sparse.any():
        warnings.append(
            f"Left out, being missing for most regions: {first_few(regions.columns[sparse])}."
        )
    # A constant, such as a road type that the country lacks, would only dilute d′.
    constant = ~sparse & (regions.nunique() <= 1)
    if constant.any() and not (constant | sparse).all():
        warnings.append(
            f"Left out, being the same in every region: {first_few(regions.columns[constant])}."
        )
        sparse |= constant
    areas, regions = areas.loc[:, ~sparse], regions.loc[:, ~sparse]

    for table, plural, source in (
        (regions, "regions", "the median of the regions"),
        (areas, "areas", "their region's value"),
    ):
        if (gaps := table.isna()).any(axis=None):
            warnings.append(
                f"{gaps.any(axis=1).sum():,} of {len(table):,} {plural} lack a covariate "
                f"({first_few(table.columns[gaps.any()])}) and take {source}."
            )
    median = regions.median()
    regions = regions.fillna(median)
    inherited = regions.reindex(region).set_axis(areas.index).fillna(median)
    groups = {kind: tuple(n for n in pair[0] if n in areas) for kind, pair in kinds.items()}
    return Covariates(
        areas=areas.fillna(inherited),
        regions=regions,
        region=region,
        weight=weight,
        filled=areas.isna().any(axis=1),
        groups={kind: names for kind, names in groups.items() if names},
        notes=tuple(warnings),
    )


def first_few(names: Sequence[str]) -> str:
    """The first five of `names`, and how many more there are."""
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return ", ".join(names[:5]) + more
