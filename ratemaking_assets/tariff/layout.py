"""Between the user's columns and the canonical ones: what a tariff records, and reads back.

An exposure in days is divided by 365, or by 366 where the study's year or the file's says so. A
term without an end has no exposure.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ratemaking_assets.columns import PREMIUM, factor_column
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.files import unprotect
from ratemaking_assets.inputs.maps.coordinates import coordinate_columns, to_degrees
from ratemaking_assets.inputs.portfolio.covers import cover_columns, longest_cover
from ratemaking_assets.inputs.portfolio.earning import days_in_year, end_is_inclusive, term_years
from ratemaking_assets.inputs.portfolio.left_out import parted, read_selected
from ratemaking_assets.inputs.portfolio.premiums import add_up_premium, premium_columns
from ratemaking_assets.inputs.rows import Findings
from ratemaking_assets.inputs.tables import Column, Table, read_table
from ratemaking_assets.inputs.values.codes import Width, relabel, usual_width
from ratemaking_assets.inputs.values.conversion import Kind
from ratemaking_assets.study import Study
from ratemaking_assets.study.data import Dialect
from ratemaking_assets.tariff.ages import age_columns, settle_ages
from ratemaking_assets.tariff.covers import settle_covers, with_cover_hint
from ratemaking_assets.tariff.model import Layout, Tariff
from ratemaking_assets.tariff.placing import REGION

_USUAL_NAMES = {"latitude": ("latitude", "lat"), "longitude": ("longitude", "lon", "long")}
_NEVER = 2200  # systems write a date from this year on for cover that has no end
_OWN = " own:"  # before the labels of the study's exposure, which a caller may replace
_NO_EXPOSURE = "Or give --exposure, with another column or a number."


def layout_of(study: Study) -> Layout:
    """The study's names and conventions. What it left to be detected is settled here, for good."""
    from ratemaking_assets.inputs.maps.areas import read_recode

    policies, areas = study.policies, study.areas
    assert policies is not None
    inclusive = policies.end_inclusive
    width: Width | None = areas.code_length if areas else None
    if policies.exposure is None and policies.start and policies.end and inclusive is None:
        columns = {"start": Column(policies.start, "date"), "end": Column(policies.end, "date")}
        dates = parted(read_selected(policies, columns, Findings()))[0]
        inclusive = end_is_inclusive(dates["start"], dates["end"])
    if areas and policies.area and isinstance(areas.prefix, int) and not width:
        codes = read_selected(policies, {"area": Column(policies.area, "code")}, Findings())
        width = usual_width(codes["area"].cat.categories, areas.prefix)
    located = policies if policies.latitude or not areas else areas
    return Layout(
        exposure=policies.exposure,
        exposure_unit=policies.exposure_unit,
        start=policies.start,
        end=policies.end,
        end_inclusive=bool(inclusive),
        year=policies.year,
        area=policies.area,
        prefix=areas.prefix if areas else None,
        code_width=width if isinstance(width, int) else tuple(width or ()) or 0,
        recode=read_recode(study),
        latitude=located.latitude,
        longitude=located.longitude,
        crs=located.crs if located.latitude else None,
        region=areas.region if areas else None,
        region_prefix=areas.region_prefix if areas else None,
        factors=rating_factors(study),
        ages={n: date for n, date in study.factors.ages.items() if n not in study.factors.controls},
        missing=None if policies.missing is None else tuple(policies.missing),
        decimal=policies.decimal,
        date_order=policies.date_order,
        time_zone=policies.time_zone,
    )


def rating_factors(study: Study) -> tuple[str, ...]:
    """The factors that the study's tariff charges for, under the user's names."""
    factors = study.factors
    return tuple(n for n in (*factors.categorical, *factors.numeric) if n not in factors.controls)


def read_policies(
    tariff: Tariff,
    source: Path | pd.DataFrame,
    *,
    exposure: str | float | None = None,
    dialect: Dialect | None = None,
    more: Mapping[str, Column] | None = None,
) -> Table:
    """The rows of `source` with `values` in canonical form, indexed by their row numbers.

    `more` has other columns to read, by their labels.
    """
    layout, dialect = tariff.layout, dialect or Dialect()
    if exposure is not None:
        if not isinstance(exposure, str) and not (math.isfinite(exposure) and exposure > 0):
            raise InputError(Problem(f"The exposure must be above zero, not {exposure}."))
        layout = replace(layout, exposure=exposure)
    if dialect.missing is None and layout.missing is not None:
        dialect = dialect.model_copy(update={"missing": list(layout.missing)})
    columns = _exposure_columns(layout) | _place_columns(tariff)
    columns |= _current_premium_columns(tariff, replaced=exposure is not None)
    for name, axis in tariff.axes.items():
        if name not in layout.ages:
            kind: Kind = "level" if axis.kind == "categorical" else "number"
            columns[factor_column(name)] = Column(name, kind)
    columns |= age_columns(tariff) | cover_columns(tariff.covers)
    try:
        table = _read_as_in_study(source, {**columns, **(more or {})}, dialect, layout)
    except InputError as error:
        timing = {layout.exposure, layout.start, layout.end}
        problems = (with_cover_hint(_with_hint(p, timing), tariff) for p in error.problems)
        raise InputError(*problems) from None
    rows = table.values
    table = replace(table, notices=(*table.notices, *settle_ages(rows, tariff)))
    if tariff.layout.exposure is None and not tariff.layout.start:
        rows["exposure" if exposure is None else f"{_OWN}exposure"] = longest_cover(rows)
    rows["exposure"] = _years(rows, layout)
    settle_covers(rows, tariff, own_exposures=exposure is None)
    _settle_current_premium(rows, tariff, source, replaced=exposure is not None)
    if "latitude" in rows and ("longitude" in rows or rows["latitude"].dtype.kind == "c"):
        to_degrees(rows, crs=layout.crs)
    else:
        rows = rows.drop(columns=["latitude", "longitude"], errors="ignore")
        usual = [next((n for n in names if f" {n}" in rows), "") for names in _USUAL_NAMES.values()]
        if all(usual):
            rows["latitude"], rows["longitude"] = (rows[f" {name}"] for name in usual)
    known: dict[str, list[str]] = {}
    for name, axis in (x for own in (tariff, *tariff.perils.values()) for x in own.axes.items()):
        if axis.levels:
            known.setdefault(factor_column(name), []).extend(axis.levels)
    if "area" in rows and tariff.territory:
        known["area"] = tariff.territory.areas["area"].tolist()
    rows = rows.assign(**{name: unguarded(rows[name], labels) for name, labels in known.items()})
    return replace(table, values=rows.set_axis(rows["source_row"].to_numpy()))


def _read_as_in_study(
    source: Path | pd.DataFrame, columns: dict[str, Column], dialect: Dialect, layout: Layout
) -> Table:
    """Read with the study's `decimal`, `date_order` and `time_zone`, unless `dialect` has its own.

    Quotes may come from another system, so a file that contradicts one is left to detection.
    """
    read = partial(read_table, source, columns, keep_original=isinstance(source, Path))
    inherited = {
        key: getattr(layout, key)
        for key in ("decimal", "date_order", "time_zone")
        if getattr(layout, key) and not getattr(dialect, key)
    }
    try:
        return read(dialect=dialect.model_copy(update=inherited))
    except InputError as error:
        contradicted = {p.key: p for p in error.problems if p.key in inherited}
        if not contradicted:
            raise
    notices = []
    for key, problem in contradicted.items():
        message = f'does not fit the study\'s {key} = "{inherited.pop(key)}", which was not used.'
        notices.append(Problem(message, file=problem.file, column=problem.column))
    table = read(dialect=dialect.model_copy(update=inherited))
    return replace(table, notices=(*table.notices, *notices))


def unguarded(values: pd.Series, known: Iterable[str]) -> pd.Series:
    """Categorical text without the apostrophe that our CSV files put before a formula."""
    if not any(label.startswith("'") for label in values.cat.categories.tolist()):
        return values
    exact = set(known)
    return relabel(values, lambda label: label if label in exact else unprotect(label))


def _with_hint(problem: Problem, timing: set[str | float | None]) -> Problem:
    if problem.column in timing and not len(problem.rows):
        return replace(problem, remedy=f"{problem.remedy} {_NO_EXPOSURE}".strip())
    return problem


def _exposure_columns(layout: Layout) -> dict[str, Column]:
    columns = {}
    if isinstance(layout.exposure, str):
        columns["exposure"] = Column(layout.exposure, "number")
    elif layout.exposure is None and layout.start and layout.end:
        return {" start": Column(layout.start, "date"), " end": Column(layout.end, "date")}
    if layout.exposure_unit == "days" and isinstance(layout.year, str):
        columns["year"] = Column(layout.year, "year", required=False)
    return columns


def _current_premium_columns(tariff: Tariff, *, replaced: bool) -> dict[str, Column]:
    """What the caps need. None of it is required, as new business has no current premium."""
    pricing = tariff.premium
    if pricing is None or not pricing.bounds.has_caps:
        return {}
    timing = _exposure_columns(tariff.layout) if replaced and not pricing.annual else {}
    own = {_OWN + label: replace(column, required=False) for label, column in timing.items()}
    return premium_columns(pricing.columns, required=False) | own


def _settle_current_premium(
    rows: pd.DataFrame, tariff: Tariff, source: object, *, replaced: bool
) -> None:
    """Give `rows` the premium that they now pay for the exposure that is scored, if they tell."""
    pricing = tariff.premium
    parts = premium_columns(pricing.columns) if pricing else {}
    absent = [column.name for label, column in parts.items() if label not in rows]
    if pricing is None or len(absent) == len(parts):
        return
    if absent:
        message = "no such column, though the other parts of the current premium are there."
        file = source.name if isinstance(source, Path) else ""
        raise InputError(Problem(message, "Add it, with 0 for no such cover.", file, absent[0]))
    add_up_premium(rows)
    # The premium is for the study's own exposure, which need not be the one that is scored.
    own = rows.filter(like=_OWN).rename(columns=lambda label: label.removeprefix(_OWN))
    needed = [label for label, c in _exposure_columns(tariff.layout).items() if c.required]
    if pricing.annual:
        rows[PREMIUM] *= rows["exposure"]
    elif replaced and set(needed) <= set(own):
        paid_for = pd.Series(_years(own, tariff.layout), rows.index)
        rows[PREMIUM] *= rows["exposure"] / paid_for.where(paid_for > 0)


def _place_columns(tariff: Tariff) -> dict[str, Column]:
    """A label that starts with a space cannot be taken for a rating factor's."""
    layout, territory = tariff.layout, tariff.territory
    if territory is None:
        return {}
    columns = coordinate_columns(layout.latitude, layout.longitude)
    if territory.grid or territory.boundaries:
        return columns
    if layout.region:
        columns[REGION] = Column(layout.region, "code")
    for names in _USUAL_NAMES.values():
        columns |= {f" {name}": Column(name, "number") for name in names}
    optional = {label: replace(c, key="", required=False) for label, c in columns.items()}
    return {"area": Column(layout.area or "area", "code"), **optional}


def _years(rows: pd.DataFrame, layout: Layout) -> Floats:
    if " start" in rows:
        end = rows[" end"].where(rows[" end"].dt.year < _NEVER)
        return term_years(rows[" start"], end, end_inclusive=layout.end_inclusive)
    given = np.full(len(rows), rows.get("exposure", layout.exposure), dtype=float)
    if layout.exposure_unit == "days":
        year = rows.get("year", layout.year if isinstance(layout.year, int) else np.nan)
        return np.asarray(given / days_in_year(np.asarray(year, dtype=float)))
    return np.asarray(given / (12 if layout.exposure_unit == "months" else 1))
