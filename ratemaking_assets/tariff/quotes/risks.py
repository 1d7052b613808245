"""The risks that between them try every row of a tariff's tables, and each of its rules."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, product
from typing import Any

import numpy as np

from ratemaking_assets.core.zone_labels import zone_name
from ratemaking_assets.inputs.values.codes import finder, level_key, shorten
from ratemaking_assets.tariff.covers import values_seen
from ratemaking_assets.tariff.model import Axis, RateTable, Tariff, Territory

Value = str | float | None  # None is an empty cell

UNKNOWN = "UNKNOWN"
_MOST_CELLS = 1000  # a larger table of two factors is tried on each row and column, not each cell


@dataclass(frozen=True, kw_only=True)
class Risk:
    """One test quote.

    Attributes:
        test: What it tries.
        values: Its rating factors and the columns that select covers, by the user's names.
        area: Its area's code.
        region: Its region, for an unknown area.
        point: Its latitude and longitude, for an unknown area.
        years: Its exposure.
        without: The perils that it has no premium and no exposure for.
        paying: Its current premium as a multiple of the new one; None for new business.
    """

    test: str
    values: Mapping[str, Value] = field(default_factory=dict)
    area: str | None = None
    region: str | None = None
    point: tuple[float, float] | None = None
    years: float = 1.0
    without: tuple[str, ...] = ()
    paying: float | None = None

    def having(self, test: str, values: Mapping[str, Value]) -> "Risk":
        """The same risk but for `values`."""
        return replace(self, test=test, values={**self.values, **values})


def risks_for(tariff: Tariff) -> list[Risk]:
    """The base risk, and then risks that each differ from it in one respect."""
    base = _base_risk(tariff)
    risks = [base]
    for name, own in (tariff.perils or {"": tariff}).items():
        start = base.having(base.test, _covering(tariff, first=name)) if name else base
        for table in own.tables:
            risks += _of_table(start, table, own)
        if own.territory:
            whose = f" of {name}" if name and not tariff.shared_zones else ""
            risks += _of_zones(start, own.territory, whose)
            risks += _of_unknown_areas(start, own.territory, tariff)
    risks += [*_of_covers(base, tariff), replace(base, test="Half the exposure", years=0.5)]
    return [*risks, _extreme(base, tariff, -1), _extreme(base, tariff, 1), *_of_caps(base, tariff)]


def cover_choices(tariff: Tariff) -> dict[str, list[str]]:
    """For each column that selects covers, the values that the study names, and one other."""
    choices: dict[str, list[str]] = {}
    for rule in tariff.covers.values():
        for column, condition in rule["covered"].items():
            choices.setdefault(column, []).extend(map(str, listed_in(condition)))
    for column, named in choices.items():
        axis = tariff.axes.get(column)
        others = _one_other(tariff, column, named) if axis is None else axis.levels
        choices[column] = list({level_key(value): value for value in [*named, *others]}.values())
    return choices


def _seen_in(tariff: Tariff, column: str) -> dict[str, float]:
    """The `values_seen` in `column`, by whichever cover records them."""
    shares: dict[str, float] = {}
    for rule in tariff.covers.values():
        shares |= values_seen(rule, column)
    return shares


def _one_other(tariff: Tariff, column: str, named: list[str]) -> list[str]:
    """The data's commonest value that is not `named`, if any. A made-up one would be unseen."""
    if not (seen := _seen_in(tariff, column)):
        return ["other"]
    keys = set(map(level_key, named))
    others = [value for value in seen if level_key(value) not in keys]
    return sorted(others, key=seen.__getitem__)[-1:]


def listed_in(condition: Any) -> list[Any]:
    """The values that a cover's condition names, whether it is for them or against."""
    return list(condition["not"] if isinstance(condition, dict) else condition)


def _covering(tariff: Tariff, *, first: str = "") -> dict[str, Value]:
    """Values that select the cover `first`, and as many others as can go with it."""
    values: dict[str, Value] = {}
    for column, choices in cover_choices(tariff).items():
        scores = np.zeros(len(choices))
        for name, rule in tariff.covers.items():
            if (condition := rule["covered"].get(column)) is not None:
                named = {level_key(str(value)) for value in listed_in(condition)}
                is_named = np.array([level_key(choice) in named for choice in choices])
                weight = len(tariff.covers) if name == first else 1
                scores += weight * (is_named != isinstance(condition, dict))
        values[column] = choices[int(scores.argmax())] or None
    return values


def _base_risk(tariff: Tariff) -> Risk:
    """Every factor at its base level, in the area with the most business."""
    parts = list(tariff.perils.values()) or [tariff]
    values: dict[str, Value] = {}
    for table in chain.from_iterable(own.tables for own in parts):
        axis = table.axes[0]
        if table.name != axis.column or axis.column in values:
            continue
        rows = table.rows.head(axis.named)
        preference = np.lexsort((-rows["exposure"], ~rows["flag"].str.startswith("base")))
        inside = _inside(axis)
        choices = [inside[at] for at in preference]
        # With perils, a level that all of them know.
        alike = [set(o.axes[axis.column].levels) for o in parts if axis.column in o.axes]
        shared = (level for level in choices if all(level in levels for levels in alike))
        values[axis.column] = next(shared, choices[0] if choices else None)
    area = None
    if tariff.territory:
        area = tariff.territory.areas["area"].iloc[tariff.territory.areas["weight"].argmax()]
    return Risk(test="Base risk", values=values | _covering(tariff), area=area)


def _inside(axis: Axis) -> list[Value]:
    """A value for each of the axis's named positions."""
    if axis.kind == "categorical":
        return list(axis.levels)
    if axis.minimum is None or axis.maximum is None:
        return [None] * axis.named
    if axis.kind == "linear":
        return [axis.reference]
    last = _next_to(axis.cuts[-1], axis) if axis.cuts else axis.maximum
    return [min(max(value, axis.minimum), axis.maximum) for value in (*axis.cuts, last)]


def _next_to(value: float, axis: Axis, way: int = 1) -> float:
    """A little above `value`, or below it: by 1 if the axis has only whole numbers."""
    marks = np.unique([*axis.cuts, axis.minimum or 0.0, axis.maximum or 0.0])
    if (marks == marks.round()).all() and marks[-1] - marks[0] > 1:
        return value + way
    narrowest = np.diff(marks).min() if len(marks) > 1 else 1.0
    return float(f"{value + way * 10.0 ** math.floor(math.log10(narrowest / 10)):.15g}")


def _trials(axis: Axis) -> Iterator[tuple[str, Value]]:
    """The values to try on an axis, each with the words for it."""
    if axis.kind == "categorical":
        yield from ((level, level) for level in axis.levels)
        yield "an unseen level", _none_of(axis.levels)
    for cut in axis.cuts:
        yield f"at the edge {cut:.12g}", cut
        yield f"just over {cut:.12g}", _next_to(cut, axis)
    if axis.minimum is not None and axis.maximum is not None:
        yield "the least in the data", axis.minimum
        yield "the most in the data", axis.maximum
        yield "below the data", _next_to(axis.minimum, axis, -1)
        yield "above the data", _next_to(axis.maximum, axis)
    yield "missing", None


def _none_of(known: Any, start: str = "") -> str:
    find, code = finder(known), start + UNKNOWN
    while find(code):
        code += "X"
    return code


def _of_table(base: Risk, table: RateTable, tariff: Tariff) -> Iterator[Risk]:
    for axis in table.axes:
        for words, value in _trials(axis):
            yield base.having(f"{tariff.label(axis.column)}: {words}", {axis.column: value})
    if len(table.axes) == 1:
        return
    first, second = table.axes
    firsts, seconds = ([*_inside(axis), *[None] * axis.has_missing] for axis in table.axes)
    cells = list(product(range(len(firsts)), range(len(seconds))))
    if len(cells) > _MOST_CELLS:
        longer = max(len(firsts), len(seconds))
        cells = [(at % len(firsts), at % len(seconds)) for at in range(longer)]
    labels = (table.rows["level"] + " × " + table.rows["level_2"]).tolist()
    for row, column in cells:
        test = f"{tariff.label(table.name)}: {labels[row * second.size + column]}"
        yield base.having(test, {first.column: firsts[row], second.column: seconds[column]})


def _of_zones(base: Risk, territory: Territory, whose: str) -> Iterator[Risk]:
    """The area with the most business in each zone."""
    areas = territory.areas.sort_values(["zone", "weight"], ascending=[True, False])
    for zone, area in areas.drop_duplicates("zone")[["zone", "area"]].to_numpy():
        yield replace(base, test=f"Zone {zone_name(zone, territory.labels)}{whose}", area=area)


def _of_unknown_areas(base: Risk, territory: Territory, tariff: Tariff) -> Iterator[Risk]:
    areas, layout = territory.areas, tariff.layout
    yield replace(base, test="Area: missing", area=None)
    located = areas.reindex(columns=["latitude", "longitude"]).dropna()
    if territory.grid or territory.boundaries:  # a policy is placed by its coordinates
        north, east = located.loc[located["latitude"].idxmax()]
        point = (round(min(north + 1.2345, 90), 4), round(east, 4))
        yield replace(base, test="Area: north of them all", area=None, point=point)
        return
    unknown = _none_of([*areas["area"], *territory.regions["region"]])
    yield replace(base, test="Area: unknown", area=unknown)
    if len(regions := territory.regions["region"]):
        test, region = "Area: unknown, in a known region", regions.iloc[len(regions) // 2]
        if layout.region:
            yield replace(base, test=test, area=unknown, region=region)
        elif layout.region_prefix:
            code = _none_of(areas["area"], region)
            if shorten(code, layout.prefix) not in set(areas["area"]):
                yield replace(base, test=test, area=code)
    if len(located):
        # Not on an area's centre, nor midway between two, where the neighbours would tie.
        north, east = located.iloc[len(located) // 2]
        point = (round(north - 0.0123, 4), round(east - math.copysign(0.0311, east), 4))
        yield replace(base, test="Area: unknown, with coordinates", area=unknown, point=point)


def _of_covers(base: Risk, tariff: Tariff) -> Iterator[Risk]:
    for column, choices in cover_choices(tariff).items():
        for value in choices:
            yield base.having(f"Covers: {column} is {value or 'empty'}", {column: value or None})
        if column not in tariff.axes and (seen := _seen_in(tariff, column)):
            yield base.having(f"Covers: {column} is unseen", {column: _none_of([*seen, *choices])})
    for name, rule in tariff.covers.items():
        if rule["premium"] or isinstance(rule["exposure"], str):
            yield replace(base, test=f"Covers: without {name}", without=(name,))


def _extreme(base: Risk, tariff: Tariff, way: int) -> Risk:
    """Each factor and the zone at their cheapest for a `way` of -1, at their dearest for 1."""
    own = next(iter(tariff.perils.values()), tariff)
    values: dict[str, Value] = {}
    for table in own.tables:
        axis, rates = table.axes[0], table.rows[own.measures[-1]].to_numpy(float)
        if table.name != axis.column or not axis.named:
            continue
        if axis.kind == "linear":
            values[axis.column] = axis.maximum if way * (rates[0] - 1) > 0 else axis.minimum
        else:
            values[axis.column] = _inside(axis)[int((way * rates[: axis.named]).argmax())]
    risk = base.having("A dear risk" if way > 0 else "A cheap risk", values)
    if tariff.territory is None:
        return risk
    areas = tariff.territory.areas
    return replace(risk, area=areas["area"].iloc[(way * areas["zone_relativity"]).argmax()])


def _of_caps(base: Risk, tariff: Tariff) -> Iterator[Risk]:
    if tariff.premium is None or not tariff.premium.bounds.has_caps:
        return
    rise = tariff.premium.bounds.max_increase or 0.0
    yield replace(base, test="Renewal: pays far less today", paying=0.5 / (1 + rise))
    yield replace(base, test="Renewal: pays about the same today", paying=1.0)
    yield replace(base, test="Renewal: pays far more today", paying=4.0)
