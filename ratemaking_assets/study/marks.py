"""Types that say what a key's value stands for, so that it is checked before anything is fitted.

A key joins the checks by its type alone, at any depth:

    base: dict[Factor, Level]
    groups: dict[CategoricalFactor, dict[str, list[Level]]]
    max_step: Annotated[float, Fraction()] | None

Names that the study itself declares are checked when it is loaded, by `misnamed`. Levels, areas
and years need the data, and are checked by `inputs.vocabulary`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from fnmatch import fnmatchcase
from types import UnionType
from typing import TYPE_CHECKING, Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, Field, PositiveFloat

from ratemaking_assets.columns import DENSITY_MEASURES, factor_column
from ratemaking_assets.errors import Problem, nearest

if TYPE_CHECKING:
    from ratemaking_assets.study.schema import Study


@dataclass(frozen=True)
class Declared:
    """Marks a name that must be among the `choices` of the study, which are `what` to the user.

    `patterns` match further names, which only a run can list.
    """

    what: str
    choices: Callable[["Study"], Sequence[str]]
    patterns: tuple[str, ...] = ()


class InData(Enum):
    """Marks a value that the data must have."""

    LEVEL = "level"  # of the factor that is the key of an enclosing table
    RATED = "rated"  # likewise, or one of that factor's groups or bands
    AREA = "area"
    REGION = "region"
    YEAR = "year"


@dataclass(frozen=True)
class ZoneNumber:
    """Marks one of the zones that the study asks for: its number, or a kept zone's name."""


@dataclass(frozen=True)
class Fraction:
    """Marks a number for which 1 is 100%. From `doubtful` up, it was probably typed in percent."""

    doubtful: float = 1.0


@dataclass(frozen=True)
class CheckedApart:
    """Marks the perils, each of whose keys is checked in the study that the peril runs."""


@dataclass(frozen=True)
class Marked:
    """One marked value of a study."""

    key: str
    value: Any
    mark: object
    owner: str | None  # the declared name under which it stands, such as a level's factor


def _factors(study: "Study") -> list[str]:
    return study.factors.names


def _with_area(factors: Sequence[str]) -> list[str]:
    """The factors, also as the results spell them, and the territory."""
    return [*factors, *map(factor_column, factors), "area"]


def _counts(study: "Study") -> list[str]:
    return study.areas.counts if study.areas else []


def _covariates(study: "Study") -> list[str]:
    return study.areas.covariates if study.areas else []


def _area_numbers(study: "Study") -> list[str]:
    return [*_covariates(study), *_counts(study), "latitude", "longitude", "area_km2"]


def _regional_covariates(study: "Study") -> list[str]:
    derived = [*study.subregions.ratios, *(f"{count}_per_km2" for count in _counts(study))]
    built_in = ["latitude", "longitude", "latlon", "vehicles_per_inhabitant"]
    return [*_covariates(study), *derived, *built_in]


_CATEGORICAL, _COUNTS = "the categorical factors", "the counts of [areas]"
_AREA_NUMBERS = "the covariates or counts of [areas]"
_MEASURED = ("exposure_per_km2_within_*km", "*_road_*_per_*", "junctions*_per_km2")

Factor = Annotated[str, Declared("the factors", _factors)]
CategoricalFactor = Annotated[str, Declared(_CATEGORICAL, lambda s: s.factors.categorical)]
NumericFactor = Annotated[str, Declared("the numeric factors", lambda s: s.factors.numeric)]
FactorOrArea = Annotated[str, Declared("the factors", lambda s: _with_area(_factors(s)))]
CategoricalFactorOrArea = Annotated[
    str, Declared(_CATEGORICAL, lambda s: _with_area(s.factors.categorical))
]
AreaCount = Annotated[str, Declared(_COUNTS, _counts)]
AreaNumber = Annotated[str, Declared(_AREA_NUMBERS, _area_numbers)]
AreaNumberOrDensity = Annotated[
    str, Declared(_AREA_NUMBERS, lambda s: [*_area_numbers(s), *DENSITY_MEASURES])
]
RegionalCovariate = Annotated[
    str, Declared("the covariates of f-hat", _regional_covariates, _MEASURED)
]
Level = Annotated[int | float | str, InData.LEVEL]
Rated = Annotated[int | float | str, InData.RATED]
RatedKey = Annotated[str, InData.RATED]
Relativity = Annotated[PositiveFloat, Fraction(doubtful=20)]
AreaCode = Annotated[str, InData.AREA]
Region = Annotated[str, InData.REGION]
Zone = Annotated[int | str, Field(union_mode="left_to_right"), ZoneNumber()]
DataYear = Annotated[int, InData.YEAR]


def marked(section: BaseModel, prefix: str = "") -> Iterator[Marked]:
    """Every marked value of a study or a section, under its dotted key."""
    for name, field in type(section).model_fields.items():
        if CheckedApart() not in field.metadata:
            kind = field.rebuild_annotation()
            yield from _walk(kind, getattr(section, name), prefix + name, None)


def _walk(kind: Any, value: Any, key: str, owner: str | None) -> Iterator[Marked]:
    """Go down a type and its value together."""
    origin, arguments = get_origin(kind), get_args(kind)
    if value is None:
        return
    if origin is Annotated:
        yield from (Marked(key, value, mark, owner) for mark in arguments[1:])
        yield from _walk(arguments[0], value, key, owner)
    elif origin in (Union, UnionType):
        words = [word for arm in arguments if get_origin(arm) is Literal for word in get_args(arm)]
        for arm in arguments:
            if value not in words and _could_hold(arm, value):
                yield from _walk(arm, value, key, owner)
                break
    elif isinstance(value, BaseModel):
        yield from marked(value, f"{key}.")
    elif origin is dict:
        for name, item in value.items():
            of_name = list(_walk(arguments[0], name, key, owner))
            is_declared = any(isinstance(entry.mark, Declared) for entry in of_name)
            yield from of_name
            yield from _walk(arguments[1], item, f"{key}.{name}", name if is_declared else owner)
    elif origin in (list, tuple):
        is_uniform = origin is list or arguments[-1] is Ellipsis
        for position, item in enumerate(value):
            yield from _walk(arguments[0 if is_uniform else position], item, key, owner)


def _could_hold(kind: Any, value: object) -> bool:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _could_hold(arguments[0], value)
    if origin in (Union, UnionType):
        return any(_could_hold(arm, value) for arm in arguments)
    plain = origin or kind
    return isinstance(plain, type) and isinstance(value, plain)


def misnamed(study: "Study") -> Iterator[Problem]:
    """Each name or zone that the study uses and does not declare, and text given as a number."""
    for entry in marked(study):
        mark, value = entry.mark, entry.value
        if isinstance(mark, Declared):
            choices = mark.choices(study)
            if value not in choices and not any(fnmatchcase(value, p) for p in mark.patterns):
                message = f"{value!r} is not among {mark.what}."
                yield Problem(message, nearest(value, choices) or "There are none.", key=entry.key)
        elif (
            mark is InData.LEVEL and entry.owner in study.factors.numeric and isinstance(value, str)
        ):
            message = f"{value!r} is text, and {entry.owner!r} is numeric."
            yield Problem(message, "Give a number.", key=entry.key)
        elif isinstance(mark, ZoneNumber) and study.territory.zones_from is None:
            zones = study.territory.zones
            if isinstance(value, str) or value < 1:
                remedy = "Zones are numbered from 1, unless territory.zones_from names them."
                yield Problem(f"there is no zone {value!r}.", remedy, key=entry.key)
            # Contiguous zones may be more than were asked for, where the map is in pieces.
            elif isinstance(zones, int) and value > zones and not study.territory.contiguous:
                remedy = f"territory.zones is {zones}."
                yield Problem(f"there is no zone {value}.", remedy, key=entry.key)


def percentages(study: "Study") -> Iterator[Problem]:
    """A warning for each fraction so large that it was probably meant as a percentage."""
    for entry in marked(study):
        if isinstance(entry.mark, Fraction) and entry.value >= entry.mark.doubtful:
            message = f"{entry.value:g} is read as {entry.value:,.0%}."
            yield Problem(message, as_fraction(entry.value), key=entry.key)


def as_fraction(percent: float) -> str:
    """The advice for a number that was typed as a percentage.

    >>> as_fraction(7.5)
    'If you mean 7.5%, write 0.075.'
    """
    return f"If you mean {percent:g}%, write {percent / 100:g}."
