"""What each table of a plan holds, under canonical column names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from pathlib import Path

import pandas as pd

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.files import unprotect
from ratemaking_assets.inputs.rows import at_rows
from ratemaking_assets.inputs.tables import Column
from ratemaking_assets.inputs.values.codes import relabel
from ratemaking_assets.tariff import quotes
from ratemaking_assets.tariff.plans.sheets import KEY, Sheet, sheets_in, word_key

# What a table that is no factor's can be of. No factor's name is taken for one of these.
BASE, AREAS, ZONES = ("", "base"), ("", "areas"), ("", "zones")
SIDES = ("", "_2")  # how the columns of a table's first and second factor end

_FACTOR = ("rating factor", "variable", "table", "factor")
_LEVEL = ("level", "band", "value", "category", "class")
_RELATIVITY = ("relativity", "relativities", "multiplier", "factor", "rate", "base rate", "value")
_BOUNDS = {
    "above": ("above",),
    "up_to": ("up_to", "to", "max"),
    "from": ("from", "min"),
    "below": ("below",),
}
_LINEAR = ("reference", "minimum", "maximum")
_OF_AREAS = (
    *("zone_relativity", "severity_relativity", "zone_severity_relativity"),
    *("weight", "zone_held_by"),
)
_TEXT = ("factor", "level", "match", "zone", "zone_held_by")
_BASE_TITLES = ("base", "baserate", "baserates", "basepremium", "basecost", "intercept")
_LONGEST_TITLE = 31  # that Excel gives a sheet


@dataclass(frozen=True, kw_only=True)
class Names:
    """What the study calls the things that a plan rates on, and the plan its columns."""

    categorical: Sequence[str] = ()
    numeric: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    area: Sequence[str] = ("area",)
    relativity: str = "relativity"
    zone: str | None = None

    @property
    def factors(self) -> list[str]:
        return [*self.categorical, *self.numeric]

    def factor(self, text: str) -> str | None:
        """The factor whose name or label `text` spells."""
        known = {word_key(label): name for name, label in self.labels.items()}
        known |= {word_key(name): name for name in self.factors}
        return text if text in self.factors else known.get(word_key(text))

    def territory(self, text: str) -> tuple[str, str] | None:
        """AREAS or ZONES, if `text` names one and no factor."""
        if self.factor(text):
            return None
        if word_key(text) in map(word_key, (*self.area, "areas", "territory")):
            return AREAS
        return ZONES if word_key(text) in (word_key(self.zone or "zone"), "zones") else None


@dataclass(frozen=True)
class Part:
    """The `rows` that rate the factor, or two, that it is `of`; or BASE, AREAS or ZONES.

    A row has a `level`, or the bounds of a band, and any of `relativity`, `cost`, `frequency` and
    `severity`. An area's code, or a zone's name, is its `level`.
    """

    of: tuple[str, ...]
    rows: pd.DataFrame
    name: str  # as the tariff calls the table

    def fault(self, rows: object, message: str, remedy: str = "") -> InputError:
        """An error about the `rows` that a mask picks."""
        where = pd.Series(rows, self.rows.index)
        return InputError(*at_rows(self.rows, where, message, remedy, key=KEY))


def parts_in(path: Path, names: Names, notices: list[Problem]) -> list[Part] | None:
    """The parts of the plan at `path`, or None if it holds no more than tables of areas."""
    expected = [*names.factors, *names.area, names.relativity, "zone", "factor", "level", "cost"]
    sheets = sheets_in(path, expected)
    if own_base := next((sheet for sheet in sheets if sheet.column("off_balance")), None):
        sheets = _own_rate_tables(sheets, own_base)
    elif not _is_plan(sheets, names):
        return None
    parts, problems = list[Part](), list[Problem]()
    for sheet in sheets:
        try:
            parts += _parts_of(sheet, names, notices)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return parts


def _own_rate_tables(sheets: Sequence[Sheet], base: Sheet) -> list[Sheet]:
    """Of what this product wrote, the tables that rate. The others are exhibits, or copies."""
    if base.column("peril"):
        raise base.fault("is a tariff of several perils.", "Name its folder, with its tariff.json.")
    beside = [
        s for s in sheets if s.file.parent == base.file.parent and bool(s.tab) == bool(base.tab)
    ]
    titles = (word_key(base.title), "areas", "zones")
    beside = [s for s in beside if word_key(s.title) != word_key(quotes.TITLE)]
    return [s for s in beside if s.column("match") or word_key(s.title) in titles]


def _is_plan(sheets: Sequence[Sheet], names: Names) -> bool:
    """Whether a table rates a factor, or one rates the zones that another puts the areas in."""
    others = [s for s in sheets if not (s.column(*names.area) and s.column(names.relativity))]
    # On its own a table of areas is territory, even in a study with a factor called `area`.
    if len({tuple(sheet.header) for sheet in sheets}) == 1 and not others:
        return False
    if any(_is_long(sheet, names) or _factors_rated(sheet, names) for sheet in sheets):
        return bool(others) or len(sheets) > 1
    has_zones = any(s.column(names.zone or "zone") and s.column(names.relativity) for s in others)
    return has_zones and any(sheet.column(*names.area) for sheet in others)


def _is_long(sheet: Sheet, names: Names) -> bool:
    """Whether a column names each row's factor."""
    factor, levels = sheet.column(*_FACTOR), _level_columns(sheet).values()
    # In the table of one factor, `factor` is a usual name for the relativity.
    rates = _rate_columns(sheet.without([factor, *levels]), names)
    return bool(factor and any(levels) and (rates or word_key(factor) != "factor"))


def _titled(title: str, names: Names) -> tuple[str, ...] | None:
    """The factors that a table's title names, as a user or this product would write it."""
    spelt = [
        (name, text) for name in names.factors for text in {name, names.labels.get(name, name)}
    ]
    titles: list[tuple[tuple[str, ...], str]] = [((name,), text) for name, text in spelt]
    titles += [((name,), f"{text} in bands") for name, text in spelt]
    titles += [((a, b), f"{x} × {y}") for (a, x), (b, y) in permutations(spelt, 2) if a != b]
    keys = {word_key(title), word_key(re.sub(r"^(factor|interaction)_", "", title))}
    for length in (None, _LONGEST_TITLE):
        for of, text in titles:
            if word_key(text[:length]) in keys:
                return of
    return None


def _factor_columns(sheet: Sheet, names: Names) -> dict[str, str]:
    """The columns that are headed with a factor's name, by factor."""
    if sheet.column("match") or sheet.column(*(n for n in names.area if not names.factor(n))):
        return {}
    return {name: column for column in sheet.header if (name := names.factor(column))}


def _factors_rated(sheet: Sheet, names: Names) -> tuple[str, ...]:
    return tuple(_factor_columns(sheet, names)) or _titled(sheet.title, names) or ()


def _parts_of(sheet: Sheet, names: Names, notices: list[Problem]) -> Iterator[Part]:
    area = sheet.column(*(name for name in names.area if not names.factor(name)))
    zone, titled = sheet.column(names.zone or "zone"), names.territory(sheet.title)
    if titled == AREAS:
        area = area or sheet.column("area", *_LEVEL)
    elif titled == ZONES and not area:
        zone = zone or sheet.column(*_LEVEL)
    if _is_long(sheet, names):
        yield from _long_parts(sheet, names, notices)
    elif word_key(sheet.title) in _BASE_TITLES:
        yield Part(BASE, _read(sheet, names, {"level": sheet.column("by")}, notices), "base")
    elif area:
        rows = _read(sheet, names, {"level": area, "zone": zone}, notices, needs_rate=not zone)
        yield Part(AREAS, rows, "areas")
    elif zone and (titled == ZONES or not _factors_rated(sheet, names)):
        yield Part(ZONES, _read(sheet, names, {"level": zone}, notices), "zones")
    elif of := _factors_rated(sheet, names):
        yield _factor_part(sheet, of, names, notices)
    elif _rate_columns(sheet.without([sheet.column("value")]), names):
        named = sheet.title if sheet.column(*_LEVEL) else sheet.header[0]
        raise sheet.fault(*_no_such_factor(named, names))
    else:
        notices.append(Problem("was skipped, as it rates no factor.", file=sheet.place, key=KEY))


def _no_such_factor(text: str, names: Names) -> tuple[str, str]:
    remedy = (
        f"{nearest(text, [*names.factors, *names.area])} A factor that the new tariff drops can "
        "stay in the study among its `controls`."
    )
    return f"rates on {text!r}, which is no factor of the study.", remedy.strip()


def _factor_part(sheet: Sheet, of: tuple[str, ...], names: Names, notices: list[Problem]) -> Part:
    if len(of) > len(SIDES):
        raise sheet.fault(f"rates on {len(of)} factors at once.", "A table takes one, or two.")
    keys, headed = _level_columns(sheet), _factor_columns(sheet, names)
    for side, name in zip(SIDES, of, strict=False):
        keys[f"level{side}"] = headed.get(name, keys[f"level{side}"])
        for label, words in _BOUNDS.items():  # as in age_from and min_age
            spellings = (text for word in words for text in (name + word, word + name))
            keys[label + side] = keys[label + side] or sheet.column(*spellings)
    others = sheet.without([*_rate_columns(sheet, names).values(), ""]).header
    if not any(keys.values()) and len(others) == 1:
        keys["level"] = others[0]
    rows = _read(sheet, names, keys, notices)
    is_banded_again = word_key(sheet.title).endswith("inbands")
    return Part(of, rows, " × ".join(of) + " in bands" * is_banded_again)


def _level_columns(sheet: Sheet) -> dict[str, str | None]:
    spellings = {"level": _LEVEL, "match": ("match",), **_BOUNDS}
    spellings |= {name: (name,) for name in _LINEAR}
    return {
        label + side: sheet.column(*(name + side for name in choices))
        for side in SIDES
        for label, choices in spellings.items()
    }


def _long_parts(sheet: Sheet, names: Names, notices: list[Problem]) -> Iterator[Part]:
    keys = {f"factor{side}": sheet.column(*(name + side for name in _FACTOR)) for side in SIDES}
    keys |= _level_columns(sheet) | {"zone": sheet.column(names.zone or "zone")}
    rows = _read(sheet, names, keys, notices)
    named = rows.reindex(columns=["factor", "factor_2"]).astype("str")
    named["factor"] = named["factor"].ffill()  # it is often written on its first row only
    pairs = list(named.fillna("").itertuples(index=False, name=None))
    subjects = {pair: _subject(pair[0], pair[1], names) for pair in dict.fromkeys(pairs)}
    if unknown := [pair for pair, of in subjects.items() if of is None]:
        problems = []
        for pair in unknown:
            text = pair[1] if names.factor(pair[0]) else pair[0]
            at_fault = [other == pair for other in pairs]
            problems += at_rows(rows, at_fault, *_no_such_factor(text, names), key=KEY)
        raise InputError(*problems)
    for of in filter(None, dict.fromkeys(subjects.values())):
        own = rows[[subjects[pair] == of for pair in pairs]].reset_index(drop=True)
        yield Part(of, own.dropna(axis=1, how="all"), " × ".join(filter(None, of)))


def _subject(first: str, second: str, names: Names) -> tuple[str, ...] | None:
    """What the rows of a long table that name these factors are of."""
    factors = [names.factor(text) for text in ((first, second) if second else (first,))]
    if all(factors):
        return tuple(filter(None, factors))
    if second:
        return None
    return BASE if word_key(first) in _BASE_TITLES else names.territory(first)


def _rate_columns(sheet: Sheet, names: Names) -> dict[str, str]:
    """The table's columns of rates, by their canonical names."""
    rates = {name: sheet.column(name) for name in ("cost", "frequency", "severity")}
    usual = () if any(rates.values()) else _RELATIVITY
    rates["relativity"] = sheet.column(names.relativity, *usual)
    return {name: column for name, column in rates.items() if column}


def _read(
    sheet: Sheet,
    names: Names,
    keys: Mapping[str, str | None],
    notices: list[Problem],
    *,
    needs_rate: bool = True,
) -> pd.DataFrame:
    """The table's `keys`, which say what a row applies to, and whichever rates it has."""
    named = {label: column for label, column in keys.items() if column}
    rest = sheet.without(named.values())
    rates = _rate_columns(rest, names)
    if needs_rate and not rates:
        hint = nearest(names.relativity, rest.header)
        remedy = f"Name the column of relativities in tariff.current_relativity. {hint}"
        raise sheet.fault(f"has no column {names.relativity!r}.", remedy.strip())
    named |= rates | {name: name for name in _OF_AREAS if name in rest.header}
    columns = {
        label: Column(name, "code" if label.removesuffix("_2") in _TEXT else "number")
        for label, name in named.items()
    }
    is_base = word_key(sheet.title) in _BASE_TITLES
    said: list[Problem] = []
    rows = sheet.read(columns, said, [] if is_base else list(rates.values()))
    notices += [notice for notice in said if notice.column != "zone_held_by"]  # it is often empty
    for label in rows.select_dtypes("category"):
        rows[label] = relabel(rows[label], unprotect).astype("str")
    return rows
