"""From the parts of a plan to a `Tariff`."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.raw import counted, listed
from ratemaking_assets.inputs.values.codes import finder, level_key
from ratemaking_assets.tariff.factors import position_labels
from ratemaking_assets.tariff.model import (
    BASES,
    SEVERITY,
    Layout,
    RateTable,
    Rules,
    Tariff,
    Territory,
)
from ratemaking_assets.tariff.plans.axes import axis_of
from ratemaking_assets.tariff.plans.parts import AREAS, BASE, SIDES, ZONES, Names, Part, parts_in
from ratemaking_assets.tariff.plans.sheets import KEY

# A key of a plan's `balance`: its base is a premium, or absent, so its level is not that of cost.
RELATIVE_ONLY = "relative_only"
ZONE_NAME = "zone_name"  # a column of the areas: what the plan calls their zones, if it has any


def read_plan(
    path: Path, names: Names, *, on_grid: bool = False
) -> tuple[Tariff, list[str]] | None:
    """The plan in a folder of tables, a workbook or one long table.

    Args:
        path: Where it is.
        names: The study's factors, and the plan's columns.
        on_grid: Whether its areas are cells of a grid.

    Returns:
        The plan and warnings, or None if `path` holds no more than tables of areas.
    """
    notices: list[Problem] = []
    if (every_part := parts_in(path, names, notices)) is None:
        return None
    parts = _one_of_each(every_part)
    base, has_level = _base(parts.pop(BASE, None))
    of_areas, of_zones = parts.pop(AREAS, None), parts.pop(ZONES, None)
    if of_zones and not of_areas:
        remedy = f"Add a table with the columns {names.area[-1]!r} and 'zone'."
        raise of_zones.fault(True, "no table says which areas these zones hold.", remedy)
    tables, problems = [], list[Problem]()
    for part in parts.values():
        try:
            tables.append(_rate_table(part, names))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    areas = _areas(of_areas, of_zones, notices) if of_areas else None
    tariff = Tariff(
        name=path.stem,
        base=base,
        tables=tuple(tables),
        territory=None if areas is None else _territory(areas, grid=on_grid),
        layout=Layout(factors=tuple(dict.fromkeys(a.column for t in tables for a in t.axes))),
        rules=Rules(),
        balance={"years": [], RELATIVE_ONLY: not has_level},
        constraints={},
    )
    return tariff, [str(notice) for notice in notices]


def _one_of_each(parts: Sequence[Part]) -> dict[tuple[str, ...], Part]:
    by_subject: dict[tuple[str, ...], Part] = {}
    for part in parts:
        key = tuple(sorted(part.of if len(part.of) > 1 else [part.name]))
        if (earlier := by_subject.setdefault(key, part)) is not part:
            place = earlier.rows["source_file"].iloc[0]
            raise part.fault(True, f"{part.name!r} is also rated in {place}.", "Keep one table.")
    return by_subject


def _rates(part: Part) -> pd.DataFrame:
    """The part's `frequency` and `cost`, and `severity` if it tells the two apart.

    A lone relativity acts on both. Where `cost` is given, it stands, and severity follows from it.
    """
    given = part.rows.filter(["cost", "relativity", "frequency", "severity"])
    if (wrong := ~(given > 0).all(axis=1)).any() or given.empty:
        raise part.fault(wrong | given.empty, "a rate must be above zero.", "Correct or remove it.")
    cost = given.iloc[:, 0] if {"cost", "relativity"} & set(given) else given.prod(axis=1)
    frequency = given["frequency"] if "frequency" in given else cost / given.get("severity", 1.0)
    rates = pd.DataFrame({"frequency": frequency, "severity": cost / frequency, "cost": cost})
    is_split = "severity" in given or ("frequency" in given and given.shape[1] > 1)
    return rates if is_split else rates.drop(columns="severity")


def _base(part: Part | None) -> tuple[pd.DataFrame, bool]:
    """The base rates, and whether they are of expected claims or cost."""
    if part is None:
        return pd.DataFrame({"by": BASES, "frequency": 1.0, "cost": 1.0}), False
    rates = _rates(part)
    if not {"cost", "relativity", "severity"} & set(part.rows):
        rates = rates[["frequency"]]
    bases = list(part.rows.get("level", ()))
    if len(rates) > 1 and sorted(map(str, bases)) != sorted(BASES):
        raise part.fault(True, "there are several base rates.", "Keep one.")
    rows = [0 if len(rates) == 1 else bases.index(by) for by in BASES]
    base = rates.iloc[rows].reset_index(drop=True)
    base.insert(0, "by", BASES)
    return base, "relativity" not in part.rows


def _rate_table(part: Part, names: Names) -> RateTable:
    sides = [
        axis_of(part, side, name, is_numeric=name in names.numeric)
        for side, name in zip(SIDES, part.of, strict=False)
    ]
    axes, shape = tuple(axis for axis, _ in sides), [axis.size for axis, _ in sides]
    cell = np.ravel_multi_index([at for _, at in sides], shape)
    rates = _rates(part).set_axis(cell)
    if (twice := (rates.groupby(level=0).transform("nunique") > 1).any(axis=1)).any():
        raise part.fault(twice.to_numpy(), "these rows rate one level twice.", "Keep one.")
    rates = rates[~rates.index.duplicated()]
    # A pair that an interaction does not list has no effect of its own.
    usual = pd.Series(1.0, rates.columns)
    if len(axes) == 1 and axes[0].kind != "linear":
        catch_all = [at for at, level in enumerate(axes[0].levels) if level_key(level) == "other"]
        usual = rates.loc[catch_all[0]] if catch_all else np.exp(np.log(rates).mean())
    rates = rates.reindex(range(int(np.prod(shape)))).fillna(usual)
    rows = pd.concat([position_labels(axes).assign(exposure=np.nan), rates], axis=1)
    return RateTable(part.name, axes, rows.assign(flag=""))


def _areas(areas: Part, zones: Part | None, notices: list[Problem]) -> pd.DataFrame:
    """A row for each of the part's, with its `relativity` and `zone_relativity`."""
    rows = areas.rows.rename(columns={"level": "area"})
    if "area" not in rows or rows["area"].isna().any():
        raise areas.fault(rows["area"].isna() if "area" in rows else True, "the area is missing.")
    of_zone = _of_zones(areas, zones) if zones else None
    if {"cost", "relativity", "frequency"} & set(rows):
        rows["relativity"] = _rates(areas)["cost"]
    elif of_zone is not None:
        rows["relativity"] = of_zone
    else:
        raise areas.fault(True, "these areas have no relativity.", "Add it, or a table of zones.")
    if "zone_relativity" not in rows:
        rows["zone_relativity"] = rows["relativity"] if of_zone is None else of_zone
    elif (wrong := ~(rows["zone_relativity"] > 0)).any():
        raise areas.fault(wrong, "a rate must be above zero.", "Correct or remove it.")
    elif of_zone is not None:
        is_free = rows["zone_held_by"].isna() if "zone_held_by" in rows else True
        if differ := int((is_free & ~np.isclose(rows["zone_relativity"], of_zone)).sum()):
            message = (
                f"zone_relativity differs from the zone's in {counted(differ, 'area')}, and stands."
            )
            notices.append(Problem(message, file=rows["source_file"].iloc[0], key=KEY))
    kept = ["area", "zone", "zone_relativity", "relativity", *SEVERITY.values(), "weight"]
    return rows.filter([*kept, "source_row"])


def _of_zones(areas: Part, zones: Part) -> pd.Series:
    """The relativity of each area's zone."""
    rates = _rates(zones)["cost"].groupby(zones.rows["level"].fillna(""))
    if (twice := rates.transform("nunique") > 1).any():
        raise zones.fault(twice, "these rows rate one zone twice.", "Keep one.")
    by_zone = rates.first()
    named = areas.rows.reindex(columns=["zone"])["zone"].astype("str")
    relativity = named.map(finder(by_zone.index), na_action="ignore").map(by_zone).astype(float)
    if (unrated := relativity.isna()).any():
        message = f"the area's zone is none of {listed(by_zone.index.tolist(), 12)}."
        raise areas.fault(unrated, message, "Correct it, or add it to the table of zones.")
    return relativity


def _territory(areas: pd.DataFrame, *, grid: bool) -> Territory:
    """Zones keep their numbers. Others are numbered from the cheapest."""
    areas = areas.drop_duplicates(areas.columns.drop("source_row"), ignore_index=True)
    if "zone" in areas:
        areas[ZONE_NAME] = areas["zone"]
    named = areas["zone"].fillna("") if "zone" in areas else areas["zone_relativity"]
    if named.astype("str").str.fullmatch(r"[1-9]\d{0,8}").all():
        number = named
    else:
        number = named.map(areas["zone_relativity"].groupby(named).mean().rank(method="first"))
    areas = areas.assign(zone=number.astype("int64"), weight=areas.get("weight", 1.0))
    zones = areas.groupby("zone")["zone_relativity"].median().rename("relativity").reset_index()
    has_two_maps = set(SEVERITY.values()) <= set(areas)
    return Territory(
        None if has_two_maps else 1.0, areas, zones, pd.DataFrame({"region": []}), grid
    )


def unlisted_levels(tariff: Tariff, levels: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """A warning for each factor of the tariff in force that lacks some of the data's `levels`."""
    for name, axis in tariff.axes.items():
        known = set(map(level_key, axis.levels))
        lacking = [level for level in levels.get(name, ()) if level_key(level) not in known]
        if lacking and axis.kind == "categorical":
            yield (
                f"The current tariff's table of {name} lacks {listed(lacking)}. It has "
                f"{listed(axis.levels, 8)}, and rates any other level as (other)."
            )
