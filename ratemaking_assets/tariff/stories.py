"""How each area came to its rate, in plain words. `explain` and the report's map both tell these.

Besides the tariff, a story draws on the table `experience`, which has a row for each map and area:
`map` (frequency, severity or pure_premium), `area`, `exposure`, `actual`, `expected`, `smoothed`,
and the columns of `territory.influence.Influence.table`. With perils it also has `peril`.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from ratemaking_assets.core.steering import OF_THE_MAP
from ratemaking_assets.tariff.findings import REBALANCING, perils_under_caps
from ratemaking_assets.tariff.model import Tariff, Territory
from ratemaking_assets.tariff.places import place_names, zone_names

Row = dict[Any, Any]

_MAPS = {"frequency": "claim frequency", "severity": "claim size", "pure_premium": "cost"}
_OFF_THE_MAP = {
    "parent region": "It has no neighbour to borrow from, so it takes its region's level.",
    "portfolio average": "It has no neighbour to borrow from, so it takes the average.",
}
_WEIGHTS = {"half_life": "older years", "saturation": "large rows", "customers": "large customers"}
_LEAST_WEIGHT = 0.005  # of a neighbour that is named
_SAME = 0.005  # relativities closer than this read as one


def stories(
    tariff: Tariff,
    experience: pd.DataFrame | None = None,
    impact: pd.DataFrame | None = None,
    *,
    only: Collection[str] | None = None,
) -> dict[str, list[str]]:
    """Tell the story of every area.

    Args:
        tariff: The published tariff.
        experience: Its table `experience.csv`. Without it a story starts at the indication.
        impact: Its table `impact/areas.csv`, if there is a current tariff.
        only: The codes of the areas that are wanted. Default: all.

    Returns:
        By area code, a title and then a short paragraph for each step from claims to rate.
    """
    if (territory := tariff.territory) is None:
        return {}
    if tariff.perils:
        told = _of_perils(tariff, territory, experience, only)
    else:
        teller, maps = _Teller(tariff, territory), _rows_by_area(experience, only)
        told = {
            code: [teller.places[code], *teller.tell(area, maps[code])]
            for code, (area,) in _rows_by_area(territory.areas, only).items()
        }
    current = _rows_by_area(impact, only)
    return {code: [*story, *map(_current, current[code])] for code, story in told.items()}


def _of_perils(
    total: Tariff,
    territory: Territory,
    experience: pd.DataFrame | None,
    only: Collection[str] | None,
) -> dict[str, list[str]]:
    """The title and the total's relativity, and then each peril's own story."""
    places = dict(zip(territory.areas["area"], place_names(territory.areas), strict=True))
    told = {}
    for code, (area,) in _rows_by_area(territory.areas, only).items():
        mix = ", ".join(f"{name} {area[f'share_{name}']:.0%}" for name in total.perils)
        published = (
            f"Published: at the book's mix of perils, its territory relativity is "
            f"{area['zone_relativity']:.2f}; the average is 1. A policy pays for the covers that "
            f"it holds, whose shares here are {mix}."
        )
        told[code] = [places[code], published]
    for name, own in perils_under_caps(total).items():
        rows = None if experience is None else experience[experience["peril"] == name]
        of_peril = stories(own, rows, only=only)
        for code, story in told.items():
            _, *paragraphs = of_peril.get(code, ["", "Published: it has one rate for all areas."])
            story += [f"{name}, {text[0].lower()}{text[1:]}" for text in paragraphs]
    return told


def _rows_by_area(table: pd.DataFrame | None, only: Collection[str] | None) -> dict[str, list[Row]]:
    rows = defaultdict(list)
    if table is not None and len(table):
        wanted = table if only is None else table[table["area"].isin(only)]
        for row in wanted.to_dict("records"):
            rows[row["area"]].append(row)
    return rows


class _Teller:
    def __init__(self, tariff: Tariff, territory: Territory) -> None:
        self.tariff = tariff
        codes = territory.areas["area"].tolist()
        self.places = dict(zip(codes, place_names(territory.areas).tolist(), strict=True))
        self.zones = {zone["zone"]: zone for zone in territory.zones.to_dict("records")}
        self.zone_names = zone_names(territory)
        self.of_all = "" if territory.labels else f" of {len(self.zones)}"
        self.follows_current = OF_THE_MAP in tariff.steering
        self.struck = set(tariff.balance.get("events", {}).get("areas", ()))

    def tell(self, area: Row, maps: list[Row]) -> Iterator[str]:
        zone = self.zones[area["zone"]]
        yield (
            f"Published: its territory relativity is {area['zone_relativity']:.2f}, in zone "
            f"{self.zone_names[area['zone']]}{self.of_all}; the average is 1. Rated by "
            f"area instead, it is {area['relativity']:.2f}."
        )
        yield f"Experience: {self._experience(area, maps)}"
        for row in maps:
            yield f"Smoothing of {_MAPS[row['map']]}: {self._smoothing(area, row)}"
        yield f"Indicated: {_indication(area, maps)}"
        yield (
            f"Zone: its zone has {zone['areas']:,} area{'s' if zone['areas'] != 1 else ''}, and "
            f"is indicated at {zone['indicated']:.2f}{_limits(zone)}."
        )
        yield f"Constraints: {self._constraints(area, zone)}"

    def _experience(self, area: Row, maps: list[Row]) -> str:
        exposure = maps[0]["exposure"] if maps else area["exposure"]
        if not exposure > 0:
            return "it has no exposure."
        sentences = [f"its exposure is {_figure(exposure)}."]
        money = f" {self.tariff.currency}" if self.tariff.currency else ""
        for row in (row for row in maps if row["expected"] > 0):
            actual, expected = _figure(row["actual"]), _figure(row["expected"])
            gap = f"({row['actual'] / row['expected'] - 1:+z.0%})"
            if row["map"] == "frequency":
                had = f"It had {actual} claim{'' if actual == '1' else 's'}, where"
                sentences.append(
                    f"{had} its policies would have {expected} in an average place {gap}."
                )
            else:
                what = "as many claims" if row["map"] == "severity" else "its policies"
                sentences.append(
                    f"Its cost, as rated, was {actual}{money}, where {what} would cost "
                    f"{expected}{money} in an average place {gap}."
                )
        if weighed := [words for key, words in _WEIGHTS.items() if self.tariff.balance.get(key)]:
            sentences.append(f"In the map, {' and '.join(weighed)} count for less than here.")
        if area["area"] in self.struck:
            sentences.append("Some of this was a local event, which the map leaves out.")
        return " ".join(sentences)

    def _smoothing(self, area: Row, row: Row) -> str:
        own, neighbours, rank = row["own_weight"], {}, 1
        while row.get(f"weight_{rank}", 0) >= _LEAST_WEIGHT:
            code = row[f"neighbour_{rank}"]
            neighbours[self.places.get(code, code)] = row[f"weight_{rank}"]
            rank += 1
        if own < _LEAST_WEIGHT and not neighbours and area.get("source") not in _OFF_THE_MAP:
            said = "neither its own claims nor any one neighbour's count for as much as 1%."
            return f"{said} It starts from its current rate." if self.follows_current else said
        counted = f"its own claims count for {own:.0%}."
        sentences = [counted if row["expected"] > 0 else "it has no experience of its own."]
        if area.get("source") in _OFF_THE_MAP and self.follows_current:
            return f"{sentences[0]} It has no neighbour, and starts from its current rate."
        if area.get("source") in _OFF_THE_MAP:
            return f"{sentences[0]} {_OFF_THE_MAP[area['source']]}"
        if neighbours:
            listed = ", ".join(f"{place} ({weight:.0%})" for place, weight in neighbours.items())
            sentences.append(f"The neighbours that count most: {listed}.")
        # From the rounded weights, so that those in the text add up.
        rest = 100 - sum(round(100 * weight) for weight in (own, *neighbours.values()))
        if rest > 0:
            on_map = pd.notna(area.get("latitude"))
            wider = "the wider map" if on_map else "its region, if it has one,"
            start = "its current rate" if self.follows_current else "the average"
            sentences.append(f"The other {rest}% rests on {wider} and {start}.")
        elif rest < -len(neighbours):
            sentences.append("That is over 100%: the map amplifies what these claims show.")
        return " ".join(sentences)

    def _constraints(self, area: Row, zone: Row) -> str:
        """The steps from the zone's indication to what the area is charged by zone."""
        constraints, clauses, value = self.tariff.constraints, [], zone["indicated"]
        if (weight := constraints.get("territory_weight")) is not None:
            value = weight * value + 1 - weight
            clauses.append(f"territory_weight draws its zone to {value:.2f}")
        if zone["held_by"]:
            clauses.append(f"{zone['held_by']} holds its zone at {zone['relativity']:.2f}")
        elif abs(zone["relativity"] - value) >= _SAME:
            causes = ["rounding"] if "rounding" in constraints else []
            if set(constraints) - {"rounding", "territory_weight"}:
                causes.insert(0, REBALANCING)
            clauses.append(f"its zone goes to {zone['relativity']:.2f} by {' and '.join(causes)}")
        if area["zone_held_by"]:
            held = f"{area['zone_held_by']} holds this area at {area['zone_relativity']:.2f}"
            clauses.append(f"{held}, off its zone's {zone['relativity']:.2f}")
        text = f"{'; '.join(clauses)}." if clauses else "none holds its zone."
        if area["held_by"]:
            text += f" Rated by area, {area['held_by']} holds it at {area['relativity']:.2f}."
        if clauses and abs(gap := area["zone_relativity"] / area["indicated"] - 1) >= _SAME:
            side = "above" if gap > 0 else "below"
            text += f" By zone it is charged {abs(gap):.0%} {side} its own indication."
        return text if clauses or area["held_by"] else "none holds it."


def _indication(area: Row, maps: list[Row]) -> str:
    text = f"its smoothed relativity is {area['indicated']:.2f}{_limits(area)}"
    if len(maps) < 2:
        return f"{text}."
    size = maps[1]["smoothed"]
    return f"{text}: {area['indicated'] / size:.2f} for frequency × {size:.2f} for claim size."


def _current(row: Row) -> str:
    if pd.isna(row["current_by_zone"]):
        return "Current: the current tariff does not list it."
    return (
        f"Current: the current tariff has it at {row['current_by_zone']:.2f} on the same scale, "
        f"so territory changes its premium by {row['change_by_zone']:+z.1%}."
    )


def _limits(row: Row) -> str:
    known = math.isfinite(row["lower"]) and math.isfinite(row["upper"])
    return f" (95% limits {row['lower']:.2f} to {row['upper']:.2f})" if known else ""


def _figure(value: float) -> str:
    """
    >>> _figure(1234.56), _figure(3.0), _figure(12.34), _figure(0.0421)
    ('1,235', '3', '12.3', '0.042')
    """
    return f"{value:,.0f}" if value >= 100 else f"{value:.{3 if value >= 10 else 2}g}"
