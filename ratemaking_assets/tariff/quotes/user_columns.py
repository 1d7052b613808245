"""Risks as a file of the user's would hold them: the inverse of `layout.read_policies`."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import pandas as pd

from ratemaking_assets.inputs.values.codes import name_key
from ratemaking_assets.tariff.ages import rated_ages
from ratemaking_assets.tariff.model import Layout, Tariff, Territory
from ratemaking_assets.tariff.quotes.risks import Risk

IN_A_YEAR = {"years": 1, "months": 12, "days": 365}


def in_user_columns(
    tariff: Tariff, risks: Sequence[Risk], premiums: Sequence[float]
) -> pd.DataFrame:
    """A row for each of `risks`, whose new premiums are `premiums`."""
    start = _start(tariff)
    rows = [
        _place(risk, tariff)
        | _exposure(risk, tariff, start)
        | _premium(risk, tariff, premium)
        | _factors(risk, tariff, start)
        for risk, premium in zip(risks, premiums, strict=True)
    ]
    table = pd.DataFrame(rows)
    return table.assign(**{name: _typed(column) for name, column in table.items()})


def _typed(column: pd.Series) -> pd.Series:
    """Text as text, and whole numbers without a decimal point."""
    filled = column.dropna()
    if any(isinstance(value, str) for value in filled):
        return column.map(str, na_action="ignore").astype("str")
    is_whole = ((filled % 1 == 0) & (filled.abs() < 1e15)).all()
    return column.astype(float).astype("Int64" if is_whole else float)


def _start(tariff: Tariff) -> date:
    """The day on which a quote's cover starts."""
    if tariff.effective:
        return tariff.effective
    year = max(tariff.balance["years"], default=0)
    return date(year if 1900 < year < 2199 else 2001, 1, 1)


def _factors(risk: Risk, tariff: Tariff, start: date) -> dict[str, Any]:
    values: dict[str, Any] = dict(risk.values)
    if risk.area and tariff.layout.area in values:  # the area is a rating factor too
        values[tariff.layout.area] = risk.area
    for name, origin in rated_ages(tariff).items():
        if name_key(name) != name_key(origin):
            continue
        # The age has its date's name, so a file cannot give the age itself.
        age, layout = values[name], tariff.layout
        born = None if age is None else pd.Timestamp(start) - pd.DateOffset(years=int(age))
        values[name] = born and born.date().isoformat()
        if column := layout.start or (layout.year if isinstance(layout.year, str) else None):
            values[column] = start.isoformat()
    return values


def _exposure(risk: Risk, tariff: Tariff, start: date) -> dict[str, Any]:
    layout, columns = tariff.layout, dict[str, Any]()
    amount = risk.years * IN_A_YEAR[layout.exposure_unit]
    if isinstance(layout.exposure, str):
        columns[layout.exposure] = amount
    elif layout.exposure is None and layout.start and layout.end:
        stop = pd.Timestamp(start) + pd.DateOffset(months=round(12 * risk.years))
        end = stop.date() - timedelta(days=int(layout.end_inclusive))
        columns |= {layout.start: start.isoformat(), layout.end: end.isoformat()}
    for name, rule in tariff.covers.items():
        if isinstance(rule["exposure"], str):
            columns.setdefault(rule["exposure"], 0 if name in risk.without else amount)
    return columns


def _premium(risk: Risk, tariff: Tariff, new: float) -> dict[str, Any]:
    """The current premium, in equal parts over its columns. Some of them may tell the covers."""
    pricing = tariff.premium
    telling = {part: name for name, rule in tariff.covers.items() for part in rule["premium"]}
    capping = pricing.columns if pricing and pricing.bounds.has_caps else ()
    paid = {part: telling.get(part) not in risk.without for part in (*capping, *telling)}
    if risk.paying is None and not telling:
        return dict.fromkeys(paid)
    whole = new * (risk.paying or 1.0) / (risk.years if pricing and pricing.annual else 1.0)
    each = float(f"{whole / max(sum(paid.values()), 1):.4g}") or 1.0
    return {part: each * is_paid for part, is_paid in paid.items()}


def _place(risk: Risk, tariff: Tariff) -> dict[str, Any]:
    layout, territory = tariff.layout, tariff.territory
    if territory is None:
        return {}
    if territory.grid or territory.boundaries:
        return _coordinates(_point_in(risk.area, territory) if risk.area else risk.point, layout)
    columns = {layout.area or "area": risk.area}
    if risk.region and layout.region:
        columns[layout.region] = risk.region
    return columns | (_coordinates(risk.point, layout) if risk.point else {})


def _point_in(area: str, territory: Territory) -> tuple[float, float]:
    """The latitude and longitude of a point that lies in the area."""
    at = int((territory.areas["area"] == area).argmax())
    if territory.boundaries and territory.boundaries[at]:
        import shapely

        point = shapely.from_wkb(territory.boundaries[at]).representative_point()
        return point.y, point.x
    return territory.areas["latitude"].iloc[at], territory.areas["longitude"].iloc[at]


def _coordinates(point: tuple[float, float] | None, layout: Layout) -> dict[str, Any]:
    if point is None:
        return {}
    north, east = point
    if layout.latitude and layout.crs:
        from pyproj import Transformer

        east, north = Transformer.from_crs(4326, layout.crs, always_xy=True).transform(east, north)
    north, east = round(float(north), 7), round(float(east), 7)
    if layout.latitude and layout.longitude in (None, layout.latitude):
        return {layout.latitude: f"{north},{east}"}
    return {layout.latitude or "latitude": north, layout.longitude or "longitude": east}
