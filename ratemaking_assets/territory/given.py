"""Relativities for zones whose boundaries are given.

A zone starts at the mean of its areas' smoothed relativities, which is right however it was drawn.
Its own claims can add what smoothing misses, such as a true step at its border. But boundaries are
often drawn on much the same claims as rate them, and a zone's A/E then only repeats its luck.
"""

from dataclasses import replace

import numpy as np

from ratemaking_assets.core.arrays import Z_95, Floats, Ints, group_means, totals
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.territory.experience import Experience, credible_departure
from ratemaking_assets.territory.smoothing import Smoothed, maps_of
from ratemaking_assets.territory.weather import margin_between_years
from ratemaking_assets.territory.zones import Zones, tabulate

_HINDSIGHT = (0.15, 0.45)  # between these, a zone's own claims go from counting in full to not


@warns()
def rate_zones(smoothed: Smoothed, zone: Ints, *, own_claims: bool = True) -> Zones:
    """Rate zones that are given, without moving an area or changing a zone's number.

    Args:
        smoothed: The result of `smooth`.
        zone: The zone of each of its areas, in their order. They run from 1, without a gap.
        own_claims: Whether a zone's claims may move it from the mean of its areas. Pass False for
            boundaries that were just drawn on these claims.

    Returns:
        The zones, with relativities that average 1 over expected claims.
    """
    member = _from_nil(smoothed, zone)
    trust = 0.0
    if own_claims and not smoothed.residuals.weather:  # which would pass for a zone's own level
        trust = float(np.interp(hindsight(smoothed, member), _HINDSIGHT, [1.0, 0.0]))
    departures = [trust * _departure(one, member) for one in maps_of(smoothed)]
    # What the departures save beyond Akaike's allowance for having been fitted.
    saved = [
        _by_zone(one, member).gain(x).sum()
        for one, x in zip(maps_of(smoothed), departures, strict=True)
    ]
    gain = sum(max(float(own) - 2 * int(member.max()), 0.0) for own in saved)
    return replace(_rated(smoothed, member, departures, gain=gain), given=True)


def move_areas(smoothed: Smoothed, drawn: Zones, zone: Ints) -> Zones:
    """`drawn` with its areas in the zones `zone`. If one is left empty, the later ones move up.

    A zone's relativity moves as the mean of its areas does, so held-out claims keep their say.
    """
    before = drawn.areas["zone"].to_numpy() - 1
    left, member = np.unique(zone - 1, return_inverse=True)
    kept = drawn.zones.iloc[left].reset_index(drop=True)
    columns = ["frequency_relativity", "severity_relativity"] if drawn.two_maps else ["relativity"]
    departures = [
        np.log(kept[column].to_numpy(float)) - mean[left]
        for column, mean in zip(columns, _means(smoothed, before), strict=True)
    ]
    moved = _rated(smoothed, member, departures)
    margin = kept["upper"] / kept["relativity"]
    summary = moved.zones.assign(
        lower=moved.zones["relativity"] / margin,
        upper=moved.zones["relativity"] * margin,
        held_out_ratio=kept["held_out_ratio"],
    )
    return replace(drawn, areas=moved.areas, zones=summary, doubts=moved.doubts)


def hindsight(smoothed: Smoothed, member: Ints) -> float:
    """About the share of these claims on which the zones `member`, from 0, were drawn.

    Zones that know nothing of the claims' luck explain no more of the smoothed map than the truth
    would: its reliability. This is how far they go from there towards explaining all of it.
    """
    weight = smoothed.areas["expected"].to_numpy(float)
    effect = np.log(smoothed.areas["relativity"].to_numpy(float))
    effect = effect - np.average(effect, weights=weight)
    spread = float(np.average(effect**2, weights=weight))
    varying = [one for one in maps_of(smoothed) if np.ptp(_effect(one)) > 0]
    error = sum(float(np.average((_margin(one) / Z_95) ** 2, weights=weight)) for one in varying)
    if not spread or not error:
        return 0.0
    between = float(np.average(_mean(effect, member, weight)[member] ** 2, weights=weight))
    explained, reliability = between / spread, spread / (spread + error)
    return max((explained - reliability) / (1 - reliability), 0.0)


def _from_nil(smoothed: Smoothed, zone: Ints) -> Ints:
    member = np.asarray(zone, dtype=np.int64) - 1
    if len(member) != len(smoothed.areas) or member.min() < 0 or not np.bincount(member).all():
        raise ValueError("give each area a zone, and number the zones from 1 without a gap")
    return member


def _rated(
    smoothed: Smoothed, member: Ints, departures: list[Floats], *, gain: float = 0.0
) -> Zones:
    """The zones at their areas' means, moved by the `departures` of each map, and balanced."""
    maps = maps_of(smoothed)
    levels, margins = [], []
    for one, mean, departure in zip(maps, _means(smoothed, member), departures, strict=True):
        whole = one.residuals.everything
        # A departure only moves cost between zones: the map's own level stays.
        level = mean + departure
        level -= whole.level(level[member]) - whole.level(mean[member])
        claims = totals(member, whole.given(level[member]).information)
        # A zone with few claims is known at least as well as its areas are.
        of_areas = _mean(_margin(one), member, smoothed.areas["expected"].to_numpy(float))
        levels.append(level)
        margins.append(np.minimum(Z_95 / np.sqrt(claims + 1), of_areas))
    first = levels[0] - smoothed.residuals.everything.level(levels[0][member])
    severity = levels[1] if len(maps) > 1 else np.zeros(len(first))
    margin = np.linalg.norm(margins, axis=0)
    if smoothed.residuals.weather:
        margin = np.maximum(margin, margin_between_years(smoothed.residuals.tuning, member))
    return tabulate(
        smoothed, member, level=first + severity, severity=severity, margin=margin, gain=gain
    )


def _means(smoothed: Smoothed, member: Ints) -> list[Floats]:
    """For each map, the log of each zone's mean relativity. Severity's is weighted by claims."""
    weight, means = smoothed.areas["expected"].to_numpy(float), []
    for one in maps_of(smoothed):
        relativity = np.exp(_effect(one))
        means.append(np.log(_mean(relativity, member, weight)))
        weight = weight * relativity
    return means


def _departure(one: Smoothed, member: Ints) -> Floats:
    """How far each zone's claims credibly depart from what one smoothed map expects of them."""
    zones = _by_zone(one, member)
    return credible_departure(zones.evidence, zones.information)


def _by_zone(one: Smoothed, member: Ints) -> Experience:
    return one.residuals.everything.given(_effect(one)).pooled(member)


def _mean(values: Floats, member: Ints, weight: Floats) -> Floats:
    """Each zone's weighted mean. In a zone without exposure, areas count alike."""
    weight = np.where(totals(member, weight)[member] > 0, weight, 1.0)
    return group_means(member, values, weight)


def _effect(one: Smoothed) -> Floats:
    """The log relativities of this map alone, without those of severity's."""
    column = "relativity" if one.severity is None else "frequency_relativity"
    return np.asarray(np.log(one.areas[column].to_numpy(float)))


def _margin(one: Smoothed) -> Floats:
    """Half the width of each area's 95% interval in this map alone, in logs."""
    margin = np.log(one.areas["upper"] / one.areas["relativity"]).to_numpy(float)
    if one.severity is None:
        return np.asarray(margin)
    return np.asarray(np.sqrt(np.maximum(margin**2 - _margin(one.severity) ** 2, 0.0)))
