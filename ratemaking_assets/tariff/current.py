"""Reading the tariff in force."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import band_of
from ratemaking_assets.core.banding import equal_count_cuts
from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.inputs.tables import Column, read_table
from ratemaking_assets.inputs.values.codes import match_codes
from ratemaking_assets.tariff.layout import unguarded
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.plans.assembly import ZONE_NAME, read_plan
from ratemaking_assets.tariff.plans.parts import Names
from ratemaking_assets.tariff.storage import is_tariff, load_tariff

_MOST_ZONES = 30
_BANDS = 10


@dataclass(frozen=True)
class Current:
    """`areas` has area, zone (text), relativity and zone_relativity, for the study's areas only.

    `tariff` is the whole of it, unless it is only a table of areas. If that has `perils`, `areas`
    has their total.
    """

    areas: pd.DataFrame
    tariff: Tariff | None = None
    warnings: tuple[str, ...] = ()
    perils: Mapping[str, "Current"] = field(default_factory=dict)

    def of_peril(self, name: str | None) -> "Current":
        """What the peril `name` is compared with: its namesake, or else the total's territory."""
        if name is None or not self.perils:
            return self
        return self.perils.get(name) or Current(self.areas, warnings=self.warnings)


def read_current(
    path: Path,
    known: Sequence[str],
    *,
    area: Sequence[str] = ("area",),
    relativity: str = "relativity",
    zone: str | None = None,
    recode: Mapping[str, str] | None = None,
    factors: Names | None = None,
    on_grid: bool = False,
) -> Current:
    """Read the tariff in force.

    Args:
        path: A table of areas, a tariff's folder, or a plan as tables or a workbook.
        known: The study's areas.
        area: The names to try for a table's column of areas.
        relativity: Its column of relativities.
        zone: Its column of zones, if it is not called "zone".
        recode: New area codes by old ones. A new area takes the rate of its old code.
        factors: The study's factors, which a plan's tables are of.
        on_grid: Whether the study's areas are cells of a grid.
    """
    tariff = load_tariff(path) if is_tariff(path) else None
    warnings: list[str] = []
    names = replace(factors or Names(), area=area, relativity=relativity, zone=zone)
    if plan := None if tariff else read_plan(path, names, on_grid=on_grid):
        tariff, warnings = plan
        if tariff.territory is None and len(known):
            warnings.append("The current plan has no table of areas, so all rate alike in it.")
    if tariff is not None:
        current = _of_tariff(tariff, path, known, recode)
        return replace(current, warnings=(*warnings, *current.warnings))
    table, warnings = _read(path, area, relativity, zone)
    return _matched(table, None, path, known, recode, warnings)


def _of_tariff(
    tariff: Tariff, path: Path, known: Sequence[str], recode: Mapping[str, str] | None
) -> Current:
    perils = {name: _of_tariff(own, path, known, recode) for name, own in tariff.perils.items()}
    tariff = replace(tariff, perils={n: own.tariff for n, own in perils.items() if own.tariff})
    if tariff.territory is None:
        table = pd.DataFrame({"area": known, "relativity": 1.0, "zone_relativity": 1.0, "zone": 1})
    else:
        table = tariff.territory.areas
    current = _matched(table, tariff, path, known, recode, [])
    if tariff.territory and not tariff.has_zones:
        current = replace(current, areas=current.areas.assign(zone=_bands(current.areas)))
    return replace(current, perils=perils)


def _matched(
    table: pd.DataFrame,
    tariff: Tariff | None,
    path: Path,
    known: Sequence[str],
    recode: Mapping[str, str] | None,
    warnings: list[str],
) -> Current:
    """The current tariff whose areas are `table`, with them spelt as the `known` ones are."""
    codes = unguarded(table["area"].astype("category"), known)
    matched = match_codes(codes, known).astype("str")
    successor = match_codes(codes, known, recode=recode).astype("str") if recode else matched
    foreign = table["area"][matched.isna() & successor.isna()]
    inherited = _inherited(table, matched, successor, warnings)
    if tariff is not None and tariff.territory is not None and len(inherited):
        # The study's policies have their new codes, by which this tariff is to rate them too.
        both = pd.concat([tariff.territory.areas, inherited], ignore_index=True)
        tariff = replace(tariff, territory=replace(tariff.territory, areas=both))
    table = pd.concat([table.assign(area=matched).dropna(subset=["area"]), inherited])
    table = table.drop_duplicates(table.columns.intersection(["area", "relativity", "zone"]))
    table = table.sort_values("area", ignore_index=True)
    if (twice := table["area"].duplicated(keep=False)).any():
        message = f"area {table['area'][twice].iloc[0]!r} has more than one relativity or zone."
        rows = sorted(table["source_row"][twice]) if "source_row" in table else []
        raise InputError(Problem(message, "Keep one.", str(path), key="tariff.current", rows=rows))
    if len(foreign):
        warnings.append(
            f"{len(foreign):,} of the current tariff's areas, such as {foreign.iloc[0]}, are not "
            "in the study's geography and are not compared."
        )
    if absent := sorted(set(known) - set(table["area"].tolist())):
        warnings.append(
            f"The current tariff lacks {len(absent):,} of the areas, such as {absent[0]}. They "
            "count as average in it, and no cap on change applies to them."
        )
    if tariff and tariff.territory:
        table = labelled(table, tariff.territory.labels)
    if ZONE_NAME in table:  # a plan's
        table = table.drop(columns="zone").rename(columns={ZONE_NAME: "zone"})
    zones = table["zone"].astype("str").fillna("(none)") if "zone" in table else _bands(table)
    areas = table[["area", "relativity", "zone_relativity"]].assign(zone=zones)
    return Current(areas, tariff, tuple(warnings))


def _inherited(
    table: pd.DataFrame, matched: pd.Series, successor: pd.Series, warnings: list[str]
) -> pd.DataFrame:
    """A row for each new area that `table` has only under old codes.

    Args:
        table: The current tariff's areas.
        matched: The study's area that each row's code spells, if any.
        successor: The study's area that each row's code has become, if any.
        warnings: Where merged areas whose rates differ are noted.
    """
    recoded = successor.notna() & (successor != matched)
    merged = table[successor.isin(successor[recoded])].groupby(successor)["relativity"].nunique()
    if differing := merged.index[merged > 1].tolist():
        warnings.append(
            f"areas.recode merges areas with different current relativities into "
            f"{len(differing):,} area(s), such as {differing[0]}. Each is compared with the "
            "relativity of its own code if it has one, and otherwise with the mean of its old ones."
        )
    old = table[recoded & ~successor.isin(matched.dropna())]
    old = old.assign(area=successor.loc[old.index])
    # A tariff's folder knows each area's weight. The heaviest lends what cannot be averaged.
    weight = old["weight"].clip(lower=1e-12) if "weight" in old else pd.Series(1.0, old.index)
    share = weight / weight.groupby(old["area"]).transform("sum")
    heirs = old.loc[share.groupby(old["area"]).idxmax()].reset_index(drop=True)
    for column in (name for name in old if name.endswith("relativity")):
        rates = old[column].groupby(old["area"])
        mean = (old[column] * share).groupby(old["area"]).sum()
        heirs[column] = mean.mask(rates.nunique() == 1, rates.first()).to_numpy()
    return heirs.assign(weight=0.0) if "weight" in old else heirs


def _read(
    path: Path, area: Sequence[str], relativity: str, zone: str | None
) -> tuple[pd.DataFrame, list[str]]:
    names = {f"area{at}": name for at, name in enumerate(dict.fromkeys(area))}
    columns = {label: Column(name, "code", required=False) for label, name in names.items()}
    columns["relativity"] = Column(relativity, "number", key="tariff.current_relativity")
    columns["zone"] = Column(zone or "zone", "level", "tariff.current_zone", zone is not None)
    if not path.exists() and not any(mark in path.name for mark in "*?["):
        hint = nearest(path.name, sorted(other.name for other in path.parent.glob("*")))
        raise InputError(Problem("there is no such file.", hint, str(path), key="tariff.current"))
    read = read_table(path, columns)
    table, problems = read.values, []
    if area_labels := [label for label in names if label in table]:
        table = table.rename(columns={area_labels[0]: "area"})
        if (blank := table["area"].isna()).any():
            rows = table["source_row"][blank].tolist()
            problems.append(
                Problem("the area is missing.", "", str(path), names[area_labels[0]], "", rows)
            )
    else:
        hint = f"Name the column of area codes. {nearest(area[0], read.header)}"
        problems.append(Problem("no such column.", hint, str(path), area[0], "tariff.current_area"))
    if (bad := ~(np.isfinite(table["relativity"]) & (table["relativity"] > 0))).any():
        message, rows = "a relativity must be above zero.", table["source_row"][bad].tolist()
        problems.append(Problem(message, "Correct or remove it.", str(path), relativity, "", rows))
    if problems:
        raise InputError(*problems)
    return table.assign(zone_relativity=table["relativity"]), list(map(str, read.notices))


def _bands(table: pd.DataFrame) -> pd.Series:
    """Zones for a tariff that names none: its distinct relativities, or tenths if they are many."""
    values = table["relativity"]
    if values.nunique() <= _MOST_ZONES:
        return values.map("{:.6g}".format).astype("str")
    tenths = values.groupby(band_of(values.to_numpy(float), equal_count_cuts(values, bands=_BANDS)))
    low, high = (tenths.transform(end).map("{:.4g}".format) for end in ("min", "max"))
    return (low + " to " + high).astype("str")
