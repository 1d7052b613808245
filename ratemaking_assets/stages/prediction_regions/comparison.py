"""Fitting the methods to one split's training rows, and judging them on its test rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors, factor_column
from ratemaking_assets.core.arrays import Bools
from ratemaking_assets.core.levels import UNSEEN, positions_in
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.prediction_regions.cells import Cells, is_aggregated, rating_cells
from ratemaking_assets.prediction_regions.compound import CompoundModel
from ratemaking_assets.prediction_regions.conditional import PowerNormalModel
from ratemaking_assets.prediction_regions.scoring import WITH_CLAIMS, coverage
from ratemaking_assets.prediction_regions.uncertainty import NO_SHOCK, Shock
from ratemaking_assets.prediction_regions.zone_totals import next_year, payments_by_zone
from ratemaking_assets.prediction_regions.zoning import Zoning
from ratemaking_assets.study.prediction_regions import PredictionRegionsSettings

ROW, CELL = "row", "cell"
NAMES = {
    "compound": "Compound",
    "power_normal": "Power-normal",
    "power_normal_local": "Power-normal, local",
}
_FEW_AREAS = 50
_OUTLINED_CELLS = 6
_INTERVAL_COLUMNS = ["id", "method", "lower", "upper", "applies_to", "year", "cell"]
_CELL_COLUMNS = ["cell", "method", "observed", "expected", "lower", "upper", "in_region"]


@dataclass(frozen=True, eq=False)
class Fitted:
    """The models by method, in the order asked for. `warnings` says why any is missing."""

    cells: Cells
    models: Mapping[str, CompoundModel | PowerNormalModel]
    misfit: Shock
    zone_column: str | None
    level: float
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Comparison:
    """Tables on the test rows. `profiles` has the factors of each `cell` number, as its index."""

    level: float
    rows_are_cells: bool
    profiles: pd.DataFrame
    cells: pd.DataFrame  # a row per cell and method
    coverage: pd.DataFrame
    outlines: pd.DataFrame  # cell, method, rate, size
    zones: pd.DataFrame | None
    warnings: tuple[str, ...]

    def cell_table(self) -> pd.DataFrame:
        """`cells` with each cell's factors after its number."""
        profiles = self.profiles
        for name in profiles.columns.intersection(self.cells.columns):
            free = name
            while free in self.cells or free in profiles:
                free += "_factor"
            profiles = profiles.rename(columns={name: free})
        table = self.cells.join(profiles, on="cell")
        return table[["cell", *profiles.columns, *self.cells.columns.drop("cell")]]


@dataclass(frozen=True, eq=False)
class Forecast:
    """Next year's payments by zone: None if there is too little data, as `warnings` then says."""

    when: str  # "in 2026", or "next year" where the data has no years
    level: float
    zones: pd.DataFrame | None
    year_step: Shock
    warnings: tuple[str, ...]


def fit_methods(
    rows: pd.DataFrame,
    factors: Factors,
    settings: PredictionRegionsSettings,
    *,
    zoning: Zoning | None = None,
) -> Fitted:
    """Define cells and fit each method; one that the rows cannot support is left out."""
    chosen = None if settings.factors is None else [_column(n, factors) for n in settings.factors]
    cells = rating_cells(
        rows,
        _with_area(rows, factors),
        chosen=chosen,
        aggregated={"auto": None, "cells": True, "policies": False}[settings.rows],
    )
    compound, zone_column = _compound(rows, factors, settings, zoning)
    models: dict[str, CompoundModel | PowerNormalModel] = {}
    table, misfit, warnings = cells.table(rows), NO_SHOCK, []
    by_default = settings.rows == "auto" and settings.factors is None
    if by_default and cells.axes is not None and is_aggregated(rows):
        warnings.append(
            f"The {len(rows):,} training rows look like rating cells, but are so many that they "
            'were grouped. Set prediction_regions.rows = "cells" to take each on its own.'
        )
    for method in settings.methods:
        try:
            if method == "compound":
                models[method] = compound.fit(rows)
                warnings += compound.warnings_
                if cells.axes is not None:
                    misfit = compound.misfit(rows, by=cells.numbers(rows))
            else:
                neighbours = settings.neighbours if method == "power_normal_local" else None
                models[method] = PowerNormalModel(cells.factors, neighbours=neighbours).fit(table)
        except InputError as error:
            warnings.append(f"{NAMES[method]}: no intervals, as {error}")
    return Fitted(cells, models, misfit, zone_column, settings.level, tuple(warnings))


def compare(fitted: Fitted, rows: pd.DataFrame) -> tuple[pd.DataFrame, Comparison]:
    """Every test row's interval by each method, and how well the methods held.

    A compound interval is the row's own. A power-normal one is that of the row's cell, which is
    the row itself only where the rows are cells: `applies_to` says which.
    """
    level, own = fitted.level, fitted.cells.axes is None
    number, table = fitted.cells.numbers(rows), fitted.cells.table(rows)
    facts = table[["year", "exposure", "claim_count", "claim_amount"]].assign(
        cell=table.index + 1, observed=table["claim_amount"] / table["exposure"]
    )
    keys = rows[["id", "year"]].assign(cell=number + 1)
    if own:
        facts.insert(0, "id", rows["id"].to_numpy())
    intervals, cells, scores, zones, warnings = [], [], [], None, []
    for method, model in fitted.models.items():
        if isinstance(model, CompoundModel):
            by_row = model.predict(rows, level=level)
            by_cell = by_row.reset_index(drop=True)
            if not own:
                by_cell = model.predict(rows, level=level, by=number, shock=fitted.misfit)
            zones = payments_by_zone(model, rows, by=fitted.zone_column, level=level)
        else:
            by_cell = model.predict(table, level=level)
            by_row = by_cell.iloc[number]
        scores.append(coverage(table, by_cell, level=level).assign(method=method, unit=CELL))
        if exact := (not own and isinstance(model, CompoundModel)):
            of_rows = coverage(rows, by_row, level=level).assign(method=method, unit=ROW)
            scores.append(of_rows[of_rows["subset"] != WITH_CLAIMS])
        limits = {name: by_row[name].to_numpy() for name in ("lower", "upper")}
        unit = ROW if own or exact else CELL
        intervals.append(keys.assign(method=method, **limits, applies_to=unit))
        cells.append(facts.join(by_cell).assign(method=method))
    unseen = _unseen(fitted, rows)
    if unseen.any():
        warnings.append(
            f"{unseen.sum():,} test rows have a level that training did not see. The compound "
            "method rates it as average, and the power-normal methods as the factor's last level."
        )
    familiar = np.bincount(number, unseen) == 0
    first = [name for name in facts if name not in _CELL_COLUMNS]
    judged = _stack(scores, ["method", "unit", "subset"], keep=True)
    return _stack(intervals, _INTERVAL_COLUMNS), Comparison(
        level=level,
        rows_are_cells=own,
        profiles=fitted.cells.labelled(table).set_axis(facts["cell"]),
        cells=_stack(cells, [*_CELL_COLUMNS[:2], *first, *_CELL_COLUMNS[2:]]),
        coverage=judged,
        outlines=_outlines(fitted, rows, table[familiar & (table["claim_count"] > 0)]),
        zones=zones,
        warnings=tuple(warnings),
    )


def forecast(
    rows: pd.DataFrame,
    factors: Factors,
    settings: PredictionRegionsSettings,
    *,
    zoning: Zoning | None = None,
) -> Forecast:
    """Intervals for what the latest year's portfolio would cost in the year after, by zone.

    What a cap on claims took off, `excess_amount`, is put back.
    """
    if "excess_amount" in rows:
        rows = rows.assign(claim_amount=rows["claim_amount"] + rows["excess_amount"])
    model, zone_column = _compound(rows, factors, settings, zoning)
    latest = int(rows["year"].max())
    when = f"in {latest + 1}" if latest else "next year"
    try:
        model.fit(rows)
    except InputError as error:
        return Forecast(when, settings.level, None, NO_SHOCK, (f"No forecast: {error}",))
    warnings = list(model.warnings_)
    if rows["year"].nunique() == 1 and settings.year_volatility is None:
        warnings.append(
            "With one year of data, next year's intervals allow for no change between years. "
            "Set prediction_regions.year_volatility to add some."
        )
    if "costed_claims" in rows:
        unpaid = 1 - rows["costed_claims"].sum() / rows["claim_count"].sum()
        if unpaid > 0.01:
            warnings.append(
                f"{unpaid:.1%} of claims are nil or open, and count as costing nothing in the "
                "intervals. If they will be paid, allow for that in losses.development."
            )
    zones = payments_by_zone(model, next_year(rows), by=zone_column, level=settings.level)
    return Forecast(when, settings.level, zones, model.year_step_, tuple(warnings))


def _column(name: str, factors: Factors) -> str:
    return factor_column(name) if factor_column(name) in factors.names else name


def _with_area(rows: pd.DataFrame, factors: Factors) -> Factors:
    """A few areas are just another factor."""
    if "area" in rows and 1 < rows["area"].nunique() <= _FEW_AREAS:
        return replace(factors, categorical=(*factors.categorical, "area"))
    return factors


def _compound(
    rows: pd.DataFrame,
    factors: Factors,
    settings: PredictionRegionsSettings,
    zoning: Zoning | None,
) -> tuple[CompoundModel, str | None]:
    """The model to fit, and the column that holds zones where the zoning does not give them."""
    used = factors if zoning is not None else _with_area(rows, factors)
    column = "area" if "area" in used.names else None
    if settings.zone_factor is not None:
        column = _column(settings.zone_factor, factors)
        if column not in used.categorical:
            message = f"{settings.zone_factor!r} is not one of the categorical factors."
            remedy = nearest(column, used.categorical)
            raise InputError(Problem(message, remedy, key="prediction_regions.zone_factor"))
    return CompoundModel(used, zoning=zoning, year_volatility=settings.year_volatility), column


def _unseen(fitted: Fitted, rows: pd.DataFrame) -> Bools:
    unseen = np.zeros(len(rows), dtype=bool)
    levels = {name: known for m in fitted.models.values() for name, known in m.levels_.items()}
    for name, known in levels.items():
        unseen |= positions_in(known, rows[name], missing=len(known)) == UNSEEN
    return unseen


def _outlines(fitted: Fitted, rows: pd.DataFrame, candidates: pd.DataFrame) -> pd.DataFrame:
    """The regions of a few cells, spread over the larger three quarters by exposure."""
    ranked = candidates.sort_values("exposure", kind="stable").index
    ranks = np.linspace(0.25, 0.99, _OUTLINED_CELLS if len(ranked) else 0) * len(ranked)
    number, outlines = fitted.cells.numbers(rows), []
    for cell in ranked[np.unique(ranks.astype(int))]:
        for method, model in fitted.models.items():
            if isinstance(model, CompoundModel):
                members = rows[number == cell]
                payments = model.payments(members, by=np.zeros(len(members)), shock=fitted.misfit)
                region = payments.region(0, fitted.level)
            else:
                region = model.region(candidates.loc[cell].to_dict(), level=fitted.level)
            outlines.append(region.boundary.assign(cell=cell + 1, method=method))
    return _stack(outlines, ["cell", "method", "rate", "size"])


def _stack(tables: list[pd.DataFrame], columns: list[str], *, keep: bool = False) -> pd.DataFrame:
    """The tables as one with `columns`; with `keep`, their other columns follow."""
    whole = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return whole.reindex(columns=[*columns, *(c for c in whole if keep and c not in columns)])
