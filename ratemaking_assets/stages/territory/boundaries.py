"""The boundaries that a study sets, with `zones_from` and `assign`, for a run and for `check`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.core.zone_labels import zone_name
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.inputs.maps.areas import read_recode
from ratemaking_assets.inputs.raw import counted, listed
from ratemaking_assets.inputs.values.codes import finder
from ratemaking_assets.stages.earlier_tariff import area_columns, refuse_if_replaced
from ratemaking_assets.stages.needs import on_a_grid
from ratemaking_assets.study import Study
from ratemaking_assets.tariff.boundaries import KEY, Listed, in_order, read_boundaries, zones_of
from ratemaking_assets.territory.given import move_areas, rate_zones
from ratemaking_assets.territory.grid import is_cell, locate
from ratemaking_assets.territory.joining import join_zones
from ratemaking_assets.territory.neighbours import Graph
from ratemaking_assets.territory.smoothing import Smoothed
from ratemaking_assets.territory.zones import Zones

# What these functions read of a study, besides [territory].
READS = ("policies.area", "policies.latitude", "areas.id", "areas.recode")
ASSIGN, OVERRIDES = "territory.assign", "tariff.zone_overrides"
_NAMED = 12  # areas in a sentence


@dataclass(frozen=True)
class Kept:
    """Each area's `zone` from 1, or 0 for a new one. Zone n is called `names[n - 1]`."""

    zone: Ints
    names: tuple[str, ...]
    notices: tuple[str, ...]


def kept_zones(
    study: Study, areas: pd.DataFrame, published: Path, *, peril: str | None = None
) -> Kept:
    """The boundaries in the study's `zones_from`, after its `assign`.

    `published` is the tariff that a run replaces. A `peril` keeps its own zones of a tariff.
    """
    settings = study.territory
    assert settings.zones_from is not None
    harm = "the boundaries would not stay as they are"
    refuse_if_replaced(settings.zones_from, published, key=KEY, harm=harm)
    given = read_boundaries(settings.zones_from, area=area_columns(study), peril=peril)
    names = in_order(given.rows["zone"].cat.categories)
    if on_a_grid(study):
        given = _on_cells(given, areas)
    zone, notices = zones_of(given, areas["area"].tolist(), recode=read_recode(study))
    for position, number in _moves(settings.assign, areas, names).items():
        zone[position] = names[number - 1]
    if empty := in_order(set(names) - set(zone.dropna())):
        message = f"dropped {counted(len(empty), 'zone')} with no area left: {listed(empty)}."
        notices.append(Problem(message, file=given.file, key=KEY))
        names = [name for name in names if name not in empty]
    for key in ("zones", "banding"):
        agrees = key == "zones" and settings.zones == len(names)
        if key in settings.model_fields_set and not agrees:
            message = (
                f"is not used, as {KEY} gives the boundaries of {counted(len(names), 'zone')}."
            )
            notices.append(Problem(message, "Remove one of the two.", key=f"territory.{key}"))
    return Kept(pd.Index(names).get_indexer(zone) + 1, tuple(names), tuple(map(str, notices)))


def _on_cells(given: Listed, grid: pd.DataFrame) -> Listed:
    """`given` with the cells of this `grid` in place of the earlier ones that hold them."""
    rows = given.rows.drop_duplicates(["area", "zone"])
    if not all(map(is_cell, rows["area"])) or rows["area"].duplicated().any():
        return given  # matching the areas names what is wrong
    within = pd.Series(locate(rows["area"], grid["latitude"], grid["longitude"]))
    cells = grid[["area"]].assign(
        zone=within.map(dict(zip(rows["area"], rows["zone"], strict=True)))
    )
    cells = pd.DataFrame(cells).dropna()
    return replace(given, rows=cells.astype("category")) if len(cells) else given


def rate_kept(
    kept: Kept,
    smoothed: Smoothed,
    areas: pd.DataFrame,
    neighbours: Graph | None,
    *,
    shared: bool = False,
) -> tuple[Zones, pd.DataFrame]:
    """The kept zones with new relativities, and `area, zone, joined_by` for each new area.

    In `shared` zones, which one a new area joins must not depend on this peril's map.
    """
    relativity = smoothed.areas["relativity"].to_numpy(float)
    zone, joined_by = join_zones(
        areas,
        kept.zone,
        graph=neighbours.matrix if neighbours else None,
        relativity=np.ones(len(areas)) if shared else relativity,
    )
    new = pd.DataFrame({"area": areas["area"].to_numpy(), "zone": zone}).loc[joined_by.index]
    rated, notices = rate_zones(smoothed, zone), list(kept.notices)
    if len(new):
        joined = [f"{row.area} (zone {kept.names[row.zone - 1]})" for row in new.itertuples()]
        more = ", …" if len(joined) > _NAMED else ""
        notices.append(
            f"{KEY} lacks {counted(len(new), 'area')}, which joined a zone: "
            f"{', '.join(joined[:_NAMED])}{more}. See new_areas.csv; {ASSIGN} can move them."
        )
    rated = replace(rated, labels=_labels(kept.names), doubts=(*notices, *rated.doubts))
    return rated, new.assign(joined_by=joined_by).reset_index(drop=True)


def assigned(
    assign: Mapping[str, int | str], drawn: Zones, smoothed: Smoothed, *, trial: bool
) -> Zones:
    """`drawn` with the areas of `assign` moved. A `trial` passes over a zone that it lacks."""
    names, doubts = [str(number) for number in drawn.zones["zone"]], []
    if trial and (lacking := [code for code, zone in assign.items() if str(zone) not in names]):
        assign = {code: zone for code, zone in assign.items() if code not in lacking}
        doubts.append(f"{ASSIGN} did not move {listed(lacking)}: this split has no such zone.")
    zone = drawn.areas["zone"].to_numpy().copy()
    for position, number in _moves(assign, drawn.areas, names).items():
        zone[position] = number
    moved, left = move_areas(smoothed, drawn, zone), [str(number) for number in np.unique(zone)]
    if empty := in_order(set(names) - set(left)):
        doubts.append(f"{ASSIGN} leaves no area in zone {', '.join(empty)}, which is dropped.")
    return replace(moved, labels=_labels(left), doubts=(*doubts, *moved.doubts))


def _labels(names: Sequence[str]) -> tuple[str, ...]:
    """The names, unless they are just the zones' numbers."""
    numbered = list(names) == [str(number + 1) for number in range(len(names))]
    return () if numbered else tuple(names)


def _moves(
    assign: Mapping[str, int | str], areas: pd.DataFrame, names: Sequence[str]
) -> dict[int, int]:
    """The zone number of each assigned area, by its position in `areas`."""
    numbers = zone_numbers(assign.values(), names, key=ASSIGN)
    codes = pd.Index(areas["area"])
    find, moves, problems = finder(codes if assign else ()), dict[int, int](), []
    for code, zone in assign.items():
        if (area := find(code)) is None:
            problems.append(
                Problem(f"there is no area {code!r}.", nearest(code, codes), key=ASSIGN)
            )
        elif moves.setdefault(int(codes.get_indexer([area])[0]), numbers[zone]) != numbers[zone]:
            problems.append(Problem(f"area {area!r} is given two zones.", "Keep one.", key=ASSIGN))
    if problems:
        raise InputError(*problems)
    return moves


def zone_numbers(
    zones: Iterable[int | str], names: Sequence[str], *, key: str
) -> dict[int | str, int]:
    """The number of each of the `zones` that `key` names, where zone n is `names[n - 1]`."""
    find = finder(names)
    matched = {zone: find(str(zone)) for zone in zones}
    remedy = f"The zones are {', '.join(names)}."
    if not _labels(names):
        remedy = f"The zones are 1 to {len(names)}."
    if unknown := [zone for zone, name in matched.items() if name is None]:
        raise InputError(*(Problem(f"there is no zone {x!r}.", remedy, key=key) for x in unknown))
    return {zone: names.index(name) + 1 for zone, name in matched.items() if name is not None}


def overrides_by_number(
    overrides: Mapping[int | str, float], zones: Zones, *, trial: bool
) -> dict[int, float]:
    """The study's `zone_overrides` by zone number. A `trial` passes over a zone that it lacks."""
    names = [zone_name(number, zones.labels) for number in zones.zones["zone"]]
    wanted = [zone for zone in overrides if not trial or finder(names)(str(zone))]
    return {
        number: overrides[zone]
        for zone, number in zone_numbers(wanted, names, key=OVERRIDES).items()
    }


def review_boundaries(
    study: Study, areas: pd.DataFrame, published: Path, *, peril: str | None = None
) -> list[str]:
    """What `check` says of the boundaries. Raises `InputError` for what would stop a run."""
    settings = study.territory
    if settings.zones_from is None:
        most = max((zone for zone in settings.assign.values() if isinstance(zone, int)), default=0)
        _moves(settings.assign, areas, [str(number + 1) for number in range(most)])
        return []
    kept = kept_zones(study, areas, published, peril=None if settings.shared_zones else peril)
    zone_numbers(study.tariff.zone_overrides, kept.names, key=OVERRIDES)
    if not (new := areas.loc[kept.zone == 0, "area"].tolist()):
        return list(kept.notices)
    message = f"lacks {counted(len(new), 'area')}, which will join a zone: {listed(new)}."
    return [*kept.notices, str(Problem(message, f"To choose it, set {ASSIGN}.", key=KEY))]
