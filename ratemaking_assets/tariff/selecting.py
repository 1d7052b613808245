"""The actuary's controls in the published tables, where they hold exactly and after rounding.

The fit has done the work. What is left is to rate the levels that the data lacks, to state each
table against its base, and to close what rounding has opened.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints, band_of
from ratemaking_assets.core.levels import MISSING
from ratemaking_assets.core.steering import CURRENT, Choice, Order, Steering
from ratemaking_assets.glm.design import BASE
from ratemaking_assets.glm.model import GLM
from ratemaking_assets.glm.steering import base_candidates, rising
from ratemaking_assets.glm.terms import Term
from ratemaking_assets.tariff.constraints import ConflictError
from ratemaking_assets.tariff.limits import snap
from ratemaking_assets.tariff.model import Axis, RateTable

HELD_BY = "held_by"
_PARTS = ["frequency", "severity"]
_NOISE = 1e-5  # a dip that is the fit's tolerance, not the rounding's doing


def charged(rows: pd.DataFrame) -> str:
    """The column of a table that the controls are of."""
    return "cost" if "cost" in rows else "frequency"


def with_named(axis: Axis, term: Term, steering: Steering) -> Axis:
    """`axis` with the levels and bands that the controls rate although the data lacks them."""
    fixed = steering.by_level().fixed.get(term.name, {})
    current = steering.current.get("frequency", {}).get(term.name, {})
    if axis.kind == "categorical":
        groups = steering.groups.get(term.name, {})
        named = {*map(str, fixed), *(x for label in current for x in groups.get(label, [label]))}
        return replace(axis, levels=tuple(sorted({*axis.levels, *(named - {MISSING})})))
    if axis.minimum is None or axis.maximum is None:
        return axis
    if axis.kind == "linear":
        reference = float(steering.base.get(term.name, term.centre))
        return replace(axis, reference=min(max(reference, axis.minimum), axis.maximum))
    bands = range(axis.named) if current else [row_of(axis, choice) for choice in fixed]
    if not bands or not axis.cuts:
        return axis
    inside = (*axis.cuts, axis.cuts[-1] + 1)
    first, last = band_of(np.array([axis.minimum, axis.maximum]), axis.cuts)
    return replace(
        axis,
        minimum=inside[min(bands)] if min(bands) < first else axis.minimum,
        maximum=inside[max(bands)] if max(bands) > last else axis.maximum,
    )


def row_of(axis: Axis, choice: Choice) -> int:
    """The row of a level, or of the band that holds a number."""
    if axis.kind == "categorical":
        return axis.levels.index(str(choice))
    return int(band_of(np.array([float(choice)]), axis.cuts)[0])


def base_row(axis: Axis, term: Term, steering: Steering) -> int:
    """The row that the table of a categorical or banded factor is stated against."""
    named = base_candidates(term, steering, term.weights > 0)
    base = int(np.argmax(named * term.weights)) if named.any() else term.flags.index(BASE)
    if axis.kind == "banded":
        return base
    levels = [level for level, at in term.axes[0].values().items() if at == base]
    if not levels:
        return axis.named  # the missing values
    wanted = steering.base.get(term.name)
    return row_of(axis, wanted if wanted in levels else levels[0])


def as_set(rows: pd.DataFrame, axis: Axis, term: Term, steering: Steering) -> pd.DataFrame:
    """A factor's unrounded `rows` with what is fixed, and with today's rates where data is none."""
    if axis.kind == "linear":
        return rows
    base, parts = base_row(axis, term, steering), rows.columns.intersection(_PARTS)
    group_of = steering.group_of(term.name)
    labels = [*(group_of.get(level, level) for level in axis.levels), MISSING]
    if axis.kind == "banded":
        labels = list(term.labels)
    seen = {label for label, weight in zip(term.labels, term.weights, strict=True) if weight}
    for measure in parts:
        current = steering.current.get(measure, {}).get(term.name, {})
        for row in (row for row in range(axis.named) if labels[row] in current.keys() - seen):
            rows.loc[row, measure] = np.exp(current[labels[row]] - current[labels[base]])
            rows.loc[row, ["flag", HELD_BY]] = ["no data", CURRENT]
    if fixed := _fixed(axis, term.name, steering):
        carrier = _carrier(rows, term.name, steering)
        rows[carrier] *= fixed.get(base, 1.0)
        for row, value in fixed.items():
            rows.loc[row, carrier] *= value / rows.loc[row, parts].prod()
            rows.loc[row, HELD_BY] = _joined(rows.loc[row, HELD_BY], "fixed")
            if labels[row] not in seen:
                rows.loc[row, "flag"] = "no data"
    return rows


def through_rounding(
    tables: Sequence[RateTable],
    columns: Mapping[str, str],
    steering: Steering,
    rounding: float | None,
) -> None:
    """Make the fixed costs and the orders hold in the rounded `tables`, in place.

    `columns` has the canonical column of each factor's table. Raises `ConflictError` if one cannot.
    """
    own = {columns[table.name]: table for table in tables if table.name in columns}
    for column, table in own.items():
        for row, value in _fixed(table.axes[0], column, steering).items():
            _set_cost(table.rows, row, value, _carrier(table.rows, column, steering))
    for column, order in steering.by_level().monotone.items():
        table = own[column]
        crossed = [t for t in tables if t is not table and table.name in (a.column for a in t.axes)]
        carrier = _carrier(table.rows, column, steering)
        if table.axes[0].kind == "linear":
            _order_slope(table, crossed, order, carrier)
        else:
            anchors = set(_fixed(table.axes[0], column, steering))
            _order_rows(table, crossed, order, anchors, carrier, rounding)


def _order_rows(
    table: RateTable,
    crossed: Sequence[RateTable],
    order: Order,
    anchors: set[int],
    carrier: str,
    rounding: float | None,
) -> None:
    """Close each dip, working away from the base and then back from any fixed row."""
    rows, axis, cost = table.rows, table.axes[0], charged(table.rows)
    ranked = rising(axis.levels, order, bands=axis.named if axis.kind == "banded" else None)
    grids = [_across(pair, axis)[_sides(pair, axis)] for pair in crossed]
    rates = [pair.rows[cost].to_numpy(float)[at] for pair, at in zip(crossed, grids, strict=True)]

    def least_rise(low: int, high: int) -> float:
        """What the factor's own step must be, to outweigh the worst that its pairs do."""
        return float(np.prod([(rate[low] / rate[high]).max() for rate in rates]))

    def follow(row: int, neighbour: int, upwards: bool, *, as_well: bool = False) -> None:
        """Move `row` into order with its `neighbour`, or `as_well` onto it from the other side."""
        step = least_rise(neighbour, row) if upwards else 1 / least_rise(row, neighbour)
        limit = rows.loc[neighbour, cost] * step
        dip = (limit / rows.loc[row, cost] - 1) * (1 if upwards else -1)
        if row in anchors or not (dip > 0 or as_well):
            return
        if as_well:
            rows.loc[row, "flag"] = "no data: as the next band towards the base"
        if rounding is None:
            _set_cost(rows, row, limit, carrier)
        elif step == 1:
            measures = rows.columns.intersection([*_PARTS, "cost"])
            rows.loc[row, measures] = rows.loc[neighbour, measures]
        else:
            rest = rows.loc[row, cost] / rows.loc[row, carrier]
            part = snap(np.array([limit / rest]), rounding, towards=1 if upwards else -1)[0]
            rows.loc[row, carrier] = part
            rows.loc[row, cost] = part * rest
        if abs(dip) > _NOISE:
            rows.loc[row, HELD_BY] = _joined(rows.loc[row, HELD_BY], "monotone")
            rows.loc[row, rows.filter(regex="_(lower|upper)$").columns] = np.nan

    is_base = rows["flag"].str.startswith(BASE).to_numpy()
    start = int(np.argmax(is_base[ranked])) if ranked else 0
    unrated = rows["flag"].str.contains("rated at the average") & (rows["exposure"] == 0)
    for path, upwards in ((ranked[start:], True), (ranked[: start + 1][::-1], False)):
        for neighbour, row in pairwise(path):
            follow(row, neighbour, upwards, as_well=unrated[row] and not rows.loc[row, HELD_BY])
        for neighbour, row in pairwise(path[:0:-1] if anchors else []):
            follow(row, neighbour, not upwards)
    for low, high in pairwise(ranked):
        if rows.loc[high, cost] < rows.loc[low, cost] * least_rise(low, high) * (1 - 1e-9):
            levels = " and ".join(repr(level) for level in rows.loc[[low, high], "level"])
            raise ConflictError(
                f"factors.monotone and factors.fixed conflict: {levels} of {table.name} cannot be "
                "put in order."
            )


def _order_slope(
    table: RateTable, crossed: Sequence[RateTable], order: Order, carrier: str
) -> None:
    """A linear factor's slope, and apart from it each table that has the factor in bands."""
    cost, keep = charged(table.rows), np.maximum if order == "increasing" else np.minimum
    _set_cost(table.rows, 0, float(keep(table.rows.loc[0, cost], 1.0)), carrier)
    for pair in crossed:
        side = next(axis for axis in pair.axes if axis.column == table.name)
        cells = _across(pair, side)[: side.named]
        rates: Floats = pair.rows[cost].to_numpy(float)[cells]
        in_order = keep.accumulate(rates, axis=0)
        for cell, value in zip(cells[in_order != rates], in_order[in_order != rates], strict=True):
            _set_cost(pair.rows, cell, value, carrier)


def _across(pair: RateTable, axis: Axis) -> Ints:
    """The rows of `pair`: by its position for the factor of `axis`, across the other factor's."""
    sizes, columns = [side.size for side in pair.axes], [side.column for side in pair.axes]
    grid = np.moveaxis(np.arange(len(pair.rows)).reshape(sizes), columns.index(axis.column), 0)
    return grid.reshape(len(grid), -1)


def _sides(pair: RateTable, axis: Axis) -> Ints:
    """The position in `pair` of each level or band of `axis`. Its bands may be wider."""
    if axis.kind == "categorical":
        return np.arange(axis.named)
    side = next(side for side in pair.axes if side.column == axis.column)
    return band_of(np.array([*axis.cuts, np.inf]), side.cuts)


def _fixed(axis: Axis, column: str, steering: Steering) -> dict[int, float]:
    """The fixed costs, by row."""
    values = steering.by_level().fixed.get(column, {})
    return {row_of(axis, choice): value for choice, value in values.items()}


def _carrier(rows: pd.DataFrame, column: str, steering: Steering) -> str:
    return steering.carrier(column) if "severity" in rows else charged(rows)


def _set_cost(rows: pd.DataFrame, row: int, cost: float, carrier: str) -> None:
    others = rows.columns.intersection(_PARTS).drop(carrier, errors="ignore")
    rows.loc[row, carrier] = cost / rows.loc[row, others].prod()
    rows.loc[row, charged(rows)] = cost


def looked_up(models: Iterable[GLM], names: Sequence[str], probes: pd.DataFrame) -> list[Term]:
    """The `models`' terms of these `names` that `probes` has all the columns of."""
    terms = (term for model in models for term in model.terms_ if term.name in names)
    return [term for term in terms if set(term.columns) <= set(probes)]


def held_by(models: Iterable[GLM], names: Sequence[str], probes: pd.DataFrame) -> list[str]:
    """For each probe, the controls that hold it in the terms of these `names`, in any model."""
    by_control = [np.full(len(probes), "")]
    for term in looked_up(models, names, probes):
        if any(term.held):
            by_control.append(np.array([*term.held, ""])[term.codes(probes)])
        for axis in (axis for axis in term.axes if axis.grouped):
            is_grouped = probes[axis.column].isin(list(dict(axis.grouped)))
            by_control.append(np.where(is_grouped, "groups", ""))
    return [_joined(*reasons) for reasons in zip(*by_control, strict=True)]


def _joined(*reasons: str) -> str:
    return "; ".join(sorted({key for reason in reasons for key in reason.split("; ") if key}))
