"""Reading the tariff in force."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import band_of
from ratemaking_assets.core.banding import equal_count_cuts
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.inputs.tables import Column, read_table
from ratemaking_assets.inputs.values.codes import match_codes
from ratemaking_assets.tariff.layout import unguarded
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.storage import INDEX, load_tariff

_MOST_ZONES = 30
_BANDS = 10


@dataclass(frozen=True)
class Current:
    """`areas` has area, zone (text), relativity and zone_relativity, for the study's areas only.

    `tariff` is the whole of it, if it came from a tariff folder.
    """

    areas: pd.DataFrame
    tariff: Tariff | None = None
    warnings: tuple[str, ...] = ()


def read_current(
    path: Path,
    known: Sequence[str],
    *,
    area: Sequence[str] = ("area",),
    relativity: str = "relativity",
    zone: str | None = None,
) -> Current:
    """The table or tariff folder at `path`, for the `known` areas. `area` lists names to try."""
    tariff = load_tariff(path) if path.name == INDEX or (path / INDEX).is_file() else None
    warnings: list[str] = []
    if tariff is None:
        table, warnings = _read(path, area, relativity, zone)
    elif tariff.territory is None:
        table = pd.DataFrame({"area": known, "relativity": 1.0, "zone_relativity": 1.0, "zone": 1})
    else:
        table = tariff.territory.areas
    matched = match_codes(unguarded(table["area"].astype("category"), known), known).astype("str")
    foreign = table["area"][matched.isna()]
    table = table.assign(area=matched).dropna(subset=["area"])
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
    zones = table["zone"].astype("str").fillna("(none)") if "zone" in table else _bands(table)
    areas = table[["area", "relativity", "zone_relativity"]].assign(zone=zones)
    return Current(areas, tariff, tuple(warnings))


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
    if found := [label for label in names if label in table]:
        table = table.rename(columns={found[0]: "area"})
        if (blank := table["area"].isna()).any():
            rows = table["source_row"][blank].tolist()
            problems.append(
                Problem("the area is missing.", "", str(path), names[found[0]], "", rows)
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
