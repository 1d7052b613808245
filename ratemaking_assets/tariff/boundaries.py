"""Reading the zones that a review keeps: from a table of area and zone, or from a tariff."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.files import paths
from ratemaking_assets.inputs.raw import counted, listed
from ratemaking_assets.inputs.rows import at_rows
from ratemaking_assets.inputs.tables import Column, Table, read_table
from ratemaking_assets.inputs.values.codes import match_codes, merge_spellings
from ratemaking_assets.study.data import Dialect
from ratemaking_assets.tariff.layout import unguarded
from ratemaking_assets.tariff.storage import is_tariff, load_tariff

KEY = "territory.zones_from"
_ZONE_COLUMNS = ("zone", "territory")
_MOST_ZONES = 1000
_SPREADSHEET_ERROR = r"#(N/A|[A-Z/0]+[!?])"


@dataclass(frozen=True)
class Listed:
    """`rows` has `area` and `zone` as text, as the `file` spells them."""

    rows: pd.DataFrame
    file: str
    notices: tuple[Problem, ...] = ()


def read_boundaries(
    path: Path, *, area: Sequence[str] = ("area",), peril: str | None = None
) -> Listed:
    """Read each area's zone.

    Args:
        path: A table, or a tariff's folder.
        area: The names to try for a table's column of areas.
        peril: Whose zones to take, of a tariff whose perils each have their own.
    """
    if is_tariff(path):
        return _of_tariff(path, peril)
    if is_tariff(path / "tariff"):
        remedy = f"Name one of the tariffs that are kept in {path / 'tariffs'}."
        raise InputError(Problem("is a folder of results.", remedy, str(path), key=KEY))
    if not paths.table_files(path):
        raise paths.no_such_file(path, KEY)
    names = _columns(path, area)
    kinds = {"area": Column(names[0], "code", KEY), "zone": Column(names[1], "level", KEY)}
    read = _read(path, kinds)
    rows = read.values
    remedies = {
        "area": "Give it, or remove the row.",
        "zone": "Give it, or remove the row so that the area joins its neighbours' zone.",
    }
    problems = [
        problem
        for (label, remedy), name in zip(remedies.items(), names, strict=True)
        for problem in at_rows(
            rows, rows[label].isna(), f"the {label} is missing.", remedy, column=name, key=KEY
        )
    ]
    if (faulty := rows["zone"].astype("str").str.fullmatch(_SPREADSHEET_ERROR)).any():
        message, remedy = "holds a spreadsheet's error in place of a zone.", "Mend the formula."
        problems += at_rows(rows, faulty, message, remedy, column=names[1], key=KEY)
    rows["zone"], merges = merge_spellings(unguarded(rows["zone"], ()))
    if (count := rows["zone"].nunique()) > _MOST_ZONES:
        message = f"has {count:,} zones, past the limit of {_MOST_ZONES:,}."
        problems.append(Problem(message, "Check the column.", path.name, names[1], KEY))
    if problems:
        raise InputError(*problems)
    notices = list(read.notices)
    is_number = rows["zone"].astype("str").str.isdecimal()
    if is_number.mean() > 0.5:
        message = "the zone is text, and most are numbers. It was taken as a zone of its own."
        notices += at_rows(rows, ~is_number, message, column=names[1], key=KEY)
    if merges:
        message = f"merged other spellings of the zones {listed(list(merges))}."
        notices.append(Problem(message, file=path.name, column=names[1], key=KEY))
    return Listed(rows, path.name, tuple(notices))


def listed_areas(path: Path) -> list[str]:
    """The codes of the areas in a table or a tariff, whichever of its perils' zones are kept."""
    if is_tariff(path):
        territory = load_tariff(path).territory
        return [] if territory is None else territory.areas["area"].tolist()
    return [str(code) for code in read_boundaries(path).rows["area"]]


def _of_tariff(path: Path, peril: str | None) -> Listed:
    tariff = load_tariff(path)
    if tariff.territory and not tariff.has_zones:
        if peril is None or peril not in tariff.perils:
            message = f"each of its perils has zones of its own: {', '.join(tariff.perils)}."
            remedy = "Name the areas.csv of one of them, in the tariff's folder perils."
            raise InputError(Problem(message, remedy, str(path), key=KEY))
        tariff = tariff.perils[peril]
        if tariff.territory is None:
            remedy = "Move the key to [perils.NAME.territory] of the perils that have zones."
            raise InputError(Problem(f"it has no zones for {peril}.", remedy, str(path), key=KEY))
    if (territory := tariff.territory) is None:
        remedy = "Name another, or remove the key to draw zones."
        raise InputError(Problem("this tariff has no zones.", remedy, str(path), key=KEY))
    rows = labelled(territory.areas[["area", "zone"]], territory.labels)
    return Listed(rows.astype("str").astype("category"), path.name)


def _read(path: Path, columns: Mapping[str, Column]) -> Table:
    """`read_table`, without advice to set a key such as `encoding`, which this table lacks."""

    def advised(problem: Problem) -> Problem:
        if problem.key not in Dialect.model_fields:
            return problem
        remedy = "If it is misread, save the table alone, as CSV in UTF-8 with its header on top."
        return replace(problem, remedy=remedy, key=KEY)

    try:
        table = read_table(path, columns)
    except InputError as error:
        raise InputError(*map(advised, error.problems)) from None
    return replace(table, notices=tuple(map(advised, table.notices)))


def _columns(path: Path, area: Sequence[str]) -> tuple[str, str]:
    """The names of the table's areas and zones. Of two columns, one name tells both."""
    tried = {name: Column(name, "code", required=False) for name in (*area, *_ZONE_COLUMNS)}
    glance = _read(path, tried)
    areas = next((name for name in area if name in glance.values), None)
    zones = next((x for x in _ZONE_COLUMNS if x in glance.values and x != areas), None)
    header = [name for name in glance.header if name.strip()]
    if areas and zones:
        return areas, zones
    if len(header) == 2 and (known := areas or zones):
        other = max(header, key=lambda name: _letters(name) != _letters(known))
        return areas or other, zones or other
    remedy = 'Under a header, call the column of area codes "area" and that of zones "zone".'
    raise InputError(Problem(f"has the columns {listed(header)}.", remedy, path.name, key=KEY))


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def zones_of(
    kept: Listed, known: Sequence[str], *, recode: Mapping[str, str] | None = None
) -> tuple[pd.Series, list[Problem]]:
    """Match the listed areas to the study's.

    Args:
        kept: From `read_boundaries`.
        known: The study's areas.
        recode: New area codes by old ones. An area that is listed only under old codes takes
            their commonest zone.

    Returns:
        The zone of each of `known`, missing where it has none, and what the user should know.
    """
    rows, notices = kept.rows, list(kept.notices)
    codes, zone = unguarded(rows["area"], known), rows["zone"].astype("str")
    own = match_codes(codes, known).astype("str")
    heir = own.fillna(match_codes(codes, known, recode=recode).astype("str")) if recode else own
    if heir.isna().all():
        message = (
            f"none of its areas, such as {listed(codes.head(3).tolist())}, is among the study's, "
            f"such as {listed(list(known[:3]))}."
        )
        raise InputError(Problem(message, "Check the column of areas.", kept.file, key=KEY))
    if (torn := zone.groupby(own).transform("nunique") > 1).any():
        message = f"area {own[torn].iloc[0]!r} is in more than one zone."
        at = sorted(rows["source_row"][torn]) if "source_row" in rows else []
        raise InputError(Problem(message, "Keep one row an area.", kept.file, key=KEY, rows=at))
    if len(foreign := codes[heir.isna()].unique()):
        message = f"passed over {counted(len(foreign), 'area')} that the study lacks"
        notices.append(Problem(f"{message}: {listed(list(foreign))}.", file=kept.file, key=KEY))
    if differing := (zone.groupby(heir).nunique() > 1).loc[lambda x: x].index.tolist():
        message = f"areas.recode merges areas of different zones into {listed(differing)}."
        remedy = "Each keeps the zone of its own code, or else takes its old codes' commonest."
        notices.append(Problem(message, remedy, kept.file, key=KEY))
    old = own.isna() & heir.notna()
    inherited = zone[old].groupby(heir[old]).agg(lambda zones: zones.mode().iloc[0])
    by_area = zone.groupby(own).first().reindex(known)
    return by_area.fillna(inherited.astype("str")).reset_index(drop=True), notices


def in_order(labels: Iterable[str]) -> list[str]:
    """The distinct `labels`, with the numbers in them compared as numbers.

    >>> in_order(["Z10", "Z2", "10", "9", "9"])
    ['9', '10', 'Z2', 'Z10']
    """

    def key(label: str) -> tuple[list[str], str]:
        parts = re.split(r"(\d+)", label.casefold())
        return [part.zfill(20) if part.isdecimal() else part for part in parts], label

    return sorted(set(labels), key=key)
