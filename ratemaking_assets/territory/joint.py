"""The rating factors estimated together with place, so that neither keeps the other's effect."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats, Ints, totals
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.locations import area_positions
from ratemaking_assets.glm import CredibleGLM, Standardised
from ratemaking_assets.glm.amounts import outcome, unit_within_areas
from ratemaking_assets.glm.credible import Nuisance
from ratemaking_assets.glm.priors import Scattered, Shaped
from ratemaking_assets.glm.standardise import (
    as_steered,
    caveats_of_models,
    refit_frequency,
    refit_severity,
)
from ratemaking_assets.glm.weights import Weights
from ratemaking_assets.territory.drift import best_half_life
from ratemaking_assets.territory.events import (
    describe_events,
    event_table,
    find_events,
    find_regional_events,
    no_worse_than_usual,
)
from ratemaking_assets.territory.mix import factor_mix
from ratemaking_assets.territory.neighbours import located, points_km
from ratemaking_assets.territory.off_map import modelled
from ratemaking_assets.territory.pools import Groups, Pools, regional_pools
from ratemaking_assets.territory.regional import region_numbers
from ratemaking_assets.territory.residuals import Target
from ratemaking_assets.territory.weather import shows_weather, tested_half_life

_PLACES = 1000  # pools of areas, each with an effect of its own
_KNOTS = 100  # pools of places, which carry the smooth field
_REACHES = (0.25, 0.7)  # of the field's two ranges: see `Pools.correlation`


@warns(lambda models: [*caveats_of_models(models), *describe_events(models.weights.events)])
def fit_jointly(
    policies: pd.DataFrame,
    glm: Standardised,
    areas: pd.DataFrame,
    *,
    target: Target | Literal["auto"] = "auto",
    events: Literal["auto", "keep"] = "auto",
    half_life: float | Literal["auto", "none"] = "auto",
) -> Standardised:
    """Fit `glm` again with a spatial field and an effect of each area among its terms.

    The field is then dropped: the result predicts what a policy would cost in an average place,
    so that its residuals hold the whole of territory. Pass it to `area_residuals` and `refit`.
    For areas without coordinates, the field is an effect of each region.
    A classical GLM takes no field, and is only fitted again if there are events.

    Args:
        policies: the rows that `glm` was fitted on.
        glm: the result of `standardise`.
        areas: the canonical areas.
        target: what territory will rate. A model that gets no map keeps what place explains.
        events: whether to leave out one year's local cluster of claims.
        half_life: of a year's weight in the maps, in years.

    Returns:
        The models, whose `weights` name the events and the half-life.
    """
    position = area_positions(policies, areas["area"])
    due = glm.frequency.predict(policies, exposure=policies["exposure"])
    volume = totals(position, due, len(areas))
    mapped = modelled(areas) & (volume > 0)
    weights = replace(glm.weights, half_life=None if isinstance(half_life, str) else half_life)
    if mapped.sum() < 2:
        return replace(glm, weights=weights)
    places, knots = _pooled(areas[mapped], volume[mapped])
    place_of_area = np.full(len(areas), len(places.weight))  # one more, for those off the map
    place_of_area[mapped] = places.member
    place = place_of_area[position]
    unplaced = _Unplaced.of(areas, volume, position)

    if "year" in policies and ("auto" in (events, half_life) or not glm.has_counts):
        layout = _Layout(place, places, knots, unplaced)
        weights = _judge_years(
            policies, replace(glm, weights=weights), due, layout, events=events, half_life=half_life
        )

    field, mix = None, None
    if isinstance(glm.frequency, CredibleGLM):
        knot_of_place = np.append(knots.member, len(knots.weight))
        averages = factor_mix(policies, glm.frequency, place, knot_of_place)
        field = _field(place, knot_of_place, knots, averages.observed)
        field += unplaced.effects() if unplaced else []
        mix = averages.of_areas(areas["area"][mapped], place_of_area[mapped])
    elif not len(weights.events):
        return replace(glm, weights=weights)
    fields = (None if target == "severity" else field, None if target == "frequency" else field)
    frequency = refit_frequency(glm.frequency, policies, weights, nuisance=fields[0])
    severity = None
    if glm.severity is not None:
        severity = refit_severity(glm.severity, policies, weights, nuisance=fields[1])
    frequency, severity = as_steered(frequency, severity, policies, weights, nuisances=fields)
    return Standardised(frequency, severity, weights=weights, mix=mix)


@dataclass(frozen=True)
class _Unplaced:
    """The `rows` in areas that lack coordinates, and all rows pooled as if there were no map."""

    rows: Bools
    place: Ints
    places: Groups
    knots: Groups

    @classmethod
    def of(cls, areas: pd.DataFrame, volume: Floats, position: Ints) -> "_Unplaced | None":
        rows = ~located(areas)[position]
        if not located(areas).any() or not rows.any():
            return None
        places, knots = regional_pools(region_numbers(areas), volume, places=_PLACES, knots=_KNOTS)
        return cls(rows, places.member[position], places, knots)

    def effects(self) -> list[Nuisance]:
        """Of each such area and its region. The rows on the map share one further level."""
        return [
            Nuisance(
                np.where(self.rows, codes, len(pools.weight)), Scattered(len(pools.weight) + 1)
            )
            for codes, pools in (
                (self.place, self.places),
                (self.knots.member[self.place], self.knots),
            )
        ]


@dataclass(frozen=True)
class _Layout:
    """Each row's `place` among the `places`, their `knots`, and any rows that are off the map."""

    place: Ints
    places: Pools | Groups
    knots: Pools | Groups
    unplaced: _Unplaced | None


def _judge_years(
    policies: pd.DataFrame,
    glm: Standardised,
    due: Floats,
    layout: _Layout,
    *,
    events: Literal["auto", "keep"],
    half_life: float | Literal["auto", "none"],
) -> Weights:
    """The weights of `glm` with what the years show: events, weather and the pace of drift.

    `due` is what `glm` expects of each row.
    """
    weights, knots = glm.weights, layout.knots
    year, years = pd.factorize(policies["year"], sort=True)
    counted = weights.of(policies, counts=True)
    unit = 1.0 if glm.has_counts else unit_within_areas(policies, due)
    by_row = [
        x if counted is None else x * counted
        for x in (outcome(policies, glm.frequency) / unit, due / unit)
    ]
    seen, expected = (_by_place_and_year(x, layout.place, year, layout.places) for x in by_row)
    overdispersed = glm.has_counts and isinstance(glm.frequency, CredibleGLM)
    dispersion = glm.frequency.dispersion_ if overdispersed else 1.0

    if events == "auto":
        event, by_place = _scan(
            layout, year, by_row, dispersion=dispersion, heavy_tailed=not glm.has_counts
        )
        while event.any():
            table = event_table(policies, due, event)
            if not len(mild := no_worse_than_usual(table)):
                weights = replace(weights, events=table)
                break
            event, by_place = (np.where(np.isin(x, mild), 0, x) for x in (event, by_place))
        if by_place.any():
            seen, expected = _without_events(seen, expected, by_place)

    pooling = np.eye(len(knots.weight))[:, knots.member] / dispersion
    calendar, by_knot = years.to_numpy(float), (pooling @ seen, pooling @ expected)
    if not glm.has_counts:
        weights = replace(weights, weather=_has_weather(knots, *by_knot))
    if half_life != "auto":
        return weights
    if weights.weather:
        return replace(weights, half_life=tested_half_life(calendar, seen, expected))
    return replace(weights, half_life=best_half_life(knots.correlation(0.5), calendar, *by_knot))


def _scan(
    layout: _Layout, year: Ints, by_row: list[Floats], *, dispersion: float, heavy_tailed: bool
) -> tuple[Ints, Ints]:
    """The number of each row's event or 0, then that of each place and year.

    `by_row` has the rows' claims and their expected claims. Those off the map are scanned apart.
    """
    places, unplaced = layout.places, layout.unplaced
    if isinstance(places, Pools):
        scan = partial(find_events, places.centres)
    else:
        scan = partial(find_regional_events, layout.knots.member)
    seen, expected = (_by_place_and_year(x, layout.place, year, places) for x in by_row)
    by_place = scan(seen, expected, dispersion=dispersion, heavy_tailed=heavy_tailed)
    event = np.pad(by_place, ((0, 1), (0, 0)))[layout.place, year]
    if unplaced:
        seen, expected = (
            _by_place_and_year(x, unplaced.place, year, unplaced.places) for x in by_row
        )
        further = find_regional_events(
            unplaced.knots.member, seen, expected, dispersion=dispersion, heavy_tailed=heavy_tailed
        )[unplaced.place, year]
        event = np.where(unplaced.rows & (further > 0), further + by_place.max(), event)
    return event, by_place


def _pooled(areas: pd.DataFrame, volume: Floats) -> tuple[Pools | Groups, Pools | Groups]:
    """The areas pooled into places, and those into knots: on the map, or else by region."""
    if not located(areas).any():
        return regional_pools(region_numbers(areas), volume, places=_PLACES, knots=_KNOTS)
    places = Pools.of(points_km(areas), volume, most=_PLACES)
    return places, Pools.of(places.centres, places.weight, most=_KNOTS)


def _has_weather(knots: Pools | Groups, seen: Floats, expected: Floats) -> bool:
    """Whether the knots show weather, or groups of them do, as a knot may be one row a year."""
    if shows_weather(seen, expected):
        return True
    if not isinstance(knots, Pools):
        return False
    group = Pools.of(knots.centres, knots.weight, most=max(len(seen) // 5, 2)).member
    pooling = np.eye(group.max() + 1)[:, group]
    return shows_weather(pooling @ seen, pooling @ expected)


def _by_place_and_year(values: Floats, place: Ints, year: Ints, places: Pools | Groups) -> Floats:
    years = int(year.max()) + 1
    table = totals(place * years + year, values, (len(places.weight) + 1) * years)
    return table.reshape(-1, years)[:-1]


def _without_events(seen: Floats, expected: Floats, events: Ints) -> tuple[Floats, Floats]:
    """Both tables without the events, which had also raised what their year expects elsewhere."""
    seen, expected = seen * (events == 0), expected * (events == 0)
    return seen, expected * (seen.sum(axis=0) + 1) / (expected.sum(axis=0) + 1)


def _field(
    place: Ints, knot_of_place: Ints, knots: Pools | Groups, mix: pd.DataFrame
) -> list[Nuisance]:
    """A smooth field at a short and a long range, what each place adds, and a slope on `mix`."""
    roots = []
    for reach in _REACHES if isinstance(knots, Pools) else _REACHES[:1]:
        variances, patterns = np.linalg.eigh(knots.correlation(reach))
        roots.append(np.pad(patterns * np.sqrt(np.maximum(variances, 0)), ((0, 1), (0, 0))))
    one_slope = np.broadcast_to(np.int64(0), len(place))
    return [
        Nuisance(place, Scattered(len(knot_of_place))),
        Nuisance(knot_of_place[place], Shaped(len(knots.weight) + 1, roots)),
        *(Nuisance(one_slope, Shaped(1, [np.ones((1, 1))]), x[place]) for x in mix.to_numpy().T),
    ]
