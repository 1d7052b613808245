"""Finding each policy's territory: its area, else its neighbours, its region or the average."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.ground import ground_xyz
from ratemaking_assets.core.levels import positions_in
from ratemaking_assets.inputs.values.codes import finder, match_codes, relabel, shorten
from ratemaking_assets.tariff.lookup import Notes
from ratemaking_assets.tariff.model import APPLIED, SEVERITY, Basis, Layout, Territory

NEIGHBOURS = 5
REGION = " region"  # the column of a row's region; the space keeps it apart from any factor
CLOSEST_KM = 0.01


@dataclass(frozen=True)
class Placed:
    """By row: the position of its area (-1: unknown), its zone (0: none) and its relativities.

    `severity` is the part of `relativity` that is severity's, where there are two maps.
    """

    area: Ints
    zone: Ints
    relativity: dict[Basis, Floats]
    notes: Notes
    severity: dict[Basis, Floats]

    def by_column(self, by: Basis) -> Iterator[tuple[str, Floats]]:
        """Each of the basis's relativities, with the column of the areas that it comes from."""
        yield APPLIED[by], self.relativity[by]
        if self.severity:
            yield SEVERITY[by], self.severity[by]


def place(
    territory: Territory, rows: pd.DataFrame, layout: Layout, *, reach_km: float | None
) -> Placed:
    """Place `rows`, which have any of area, latitude, longitude and `REGION`."""
    areas = territory.areas
    coded = not territory.grid and ("area" in rows or not territory.boundaries)
    if coded or territory.grid:
        at = match_areas(areas["area"], rows, layout=layout, grid=territory.grid)
    else:
        at = _polygon_positions(territory, rows)
    zone = np.append(areas["zone"].to_numpy(np.int64), 0)[at]

    def looked_up(columns: dict[Basis, str]) -> dict[Basis, Floats]:
        return {
            by: np.append(areas[column], np.average(areas[column], weights=areas["weight"]))[at]
            for by, column in columns.items()
        }

    severity = looked_up(SEVERITY) if territory.frequency_share is None else {}
    placed = Placed(at, zone, looked_up(APPLIED), {}, severity)
    left = np.flatnonzero(at < 0)
    if not len(left):
        return placed
    blank = rows["area" if coded else "latitude"].isna().to_numpy()
    outside = "outside the grid" if territory.grid else "outside every area"
    unknown, absent = ("unknown area", "missing area") if coded else (outside, "no location given")

    def note(done: Ints, how: str) -> None:
        mask = np.zeros(len(rows), dtype=bool)
        mask[done] = True
        for fault, where in ((unknown, mask & ~blank), (absent, mask & blank)):
            if where.any():
                placed.notes[f"{fault}: rated {how}"] = where

    if "latitude" in rows and "latitude" in areas:
        done = _from_neighbours(placed, areas, rows, left, reach_km or np.inf)
        note(done, "from the neighbours of its coordinates")
        left = np.setdiff1d(left, done, assume_unique=True)
    region = _regions(territory, rows.iloc[left], layout)
    done = left[region >= 0]
    for by in APPLIED:
        for column, values in placed.by_column(by):
            values[done] = territory.regions[column].to_numpy(float)[region[region >= 0]]
    note(done, "at its region's average")
    note(left[region < 0], "at the overall average")
    return placed


def match_areas(
    codes: pd.Series, rows: pd.DataFrame, *, grid: bool, layout: Layout | None = None
) -> Ints:
    """The position in `codes` of each row's area, or -1."""
    known = codes.tolist()
    if grid:
        from ratemaking_assets.territory.grid import locate

        cells = locate(known, rows["latitude"], rows["longitude"])
        return np.asarray(pd.Index(known, dtype=object).get_indexer(cells), dtype=np.int64)
    how = layout or Layout()
    matched = match_codes(
        rows["area"], known, prefix=how.prefix, recode=how.recode, width=how.code_width
    )
    return positions_in(known, matched)


def _polygon_positions(territory: Territory, rows: pd.DataFrame) -> Ints:
    """The position of the polygon that holds each row, found as the study found it, or -1."""
    import shapely

    from ratemaking_assets.inputs.maps.shapes import containing

    shapes = shapely.from_wkb(np.array(territory.boundaries, dtype=object))
    north, east = (rows[name].to_numpy(float) for name in ("latitude", "longitude"))
    return np.asarray(containing(shapes, north, east), dtype=np.int64)


def _from_neighbours(
    placed: Placed, areas: pd.DataFrame, rows: pd.DataFrame, left: Ints, reach_km: float
) -> Ints:
    """Rate those of the rows `left` that lie within reach of an area, and return them.

    The nearest areas weigh 1 / distance². By area the rate is their weighted mean; by zone it is
    that of the zone with the most weight among them.
    """
    latitude, longitude = (rows[name].to_numpy(float)[left] for name in ("latitude", "longitude"))
    usable = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 180)
    areas = areas.dropna(subset=["latitude", "longitude"])
    if not usable.any() or areas.empty:
        return left[:0]
    from scipy.spatial import KDTree

    tree = KDTree(ground_xyz(areas["latitude"], areas["longitude"]))
    ranks = list(range(1, min(NEIGHBOURS, len(areas)) + 1))
    km, nearest = tree.query(ground_xyz(latitude[usable], longitude[usable]), k=ranks)
    close = km[:, 0] <= reach_km
    done, km, nearest = left[usable][close], km[close], nearest[close]
    weight = (km <= reach_km) / np.maximum(km, CLOSEST_KM) ** 2
    for column, values in placed.by_column("area"):
        own = areas[column].to_numpy(float)[nearest]
        values[done] = (weight * own).sum(axis=1) / weight.sum(axis=1)
    zones = areas["zone"].to_numpy(np.int64)[nearest]
    votes = np.column_stack([(weight * (zones == zones[:, [k - 1]])).sum(axis=1) for k in ranks])
    chosen = nearest[np.arange(len(done)), votes.argmax(axis=1)]
    placed.zone[done] = areas["zone"].to_numpy(np.int64)[chosen]
    for column, values in placed.by_column("zone"):
        values[done] = areas[column].to_numpy(float)[chosen]
    return np.asarray(done, dtype=np.int64)


def code_widths(territory: Territory, layout: Layout) -> tuple[int, ...]:
    """The lengths that a full code of digits may have: the study's, or the areas' usual one."""
    lengths = Counter(len(code) for code in territory.areas["area"] if code.isdecimal())
    width = layout.code_width or max(lengths, key=lengths.__getitem__, default=0)
    return (width,) if isinstance(width, int) else width


def _regions(territory: Territory, rows: pd.DataFrame, layout: Layout) -> Ints:
    """The position of each row's region, from its own column or else its code's prefix, or -1."""
    known, position = territory.regions["region"].tolist(), np.full(len(rows), -1)
    if not known:
        return position
    if layout.region_prefix and "area" in rows:
        width = code_widths(territory, layout)
        find, size = finder(known), layout.region_prefix
        prefixes = relabel(rows["area"], lambda code: find(shorten(code, size, width=width)))
        position = positions_in(known, prefixes)
    if REGION in rows:
        stated = positions_in(known, match_codes(rows[REGION], known))
        position = np.where(stated >= 0, stated, position)
    return position
