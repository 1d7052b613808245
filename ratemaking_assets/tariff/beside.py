"""The tariff in force on the levels of a new one: to shrink towards, and to show beside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors, factor_column
from ratemaking_assets.core.arrays import Floats, Ints, totals
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.core.steering import CURRENT, Choice
from ratemaking_assets.glm.design import BASE
from ratemaking_assets.glm.fine_bands import coarse_cuts, fine_cuts
from ratemaking_assets.glm.holding import steered, with_steering
from ratemaking_assets.glm.standardise import Standardised
from ratemaking_assets.glm.terms import Term, draft_terms
from ratemaking_assets.inputs.values.codes import match_levels
from ratemaking_assets.tariff.current import Current
from ratemaking_assets.tariff.factors import factor_tables
from ratemaking_assets.tariff.impact import current_relativities
from ratemaking_assets.tariff.lookup import positions, relativities
from ratemaking_assets.tariff.model import Axis, RateTable, Rules, Tariff, Territory
from ratemaking_assets.tariff.selecting import HELD_BY, charged
from ratemaking_assets.tariff.severity_shares import severity_shares

SIDE_BY_SIDE = [CURRENT, "indicated", "indicated_lower", "indicated_upper", "selected", HELD_BY]
_SAME = 1e-6
_TRACE = 1e-9  # the exposure of a level that only the current tariff has


def matching(current: Tariff, policies: pd.DataFrame) -> dict[frozenset[str], RateTable]:
    """The `current` tables that can rate `policies`, by the canonical columns that they are of."""

    def fits(axis: Axis) -> bool:
        values = policies.get(factor_column(axis.column))
        return values is not None and (values.dtype.kind in "fiu") == (axis.kind != "categorical")

    # A linear factor's further table in bands has the same column. Its own comes first, and stays.
    usable = [table for table in current.tables[::-1] if all(map(fits, table.axes))]
    return {_columns(table): table for table in usable}


def towards_current(
    factors: Factors, current: Tariff, policies: pd.DataFrame
) -> tuple[Factors, list[str]]:
    """`factors`, to be shrunk towards the `current` tariff, and the names of its unused tables.

    A factor without cuts of its own takes the current ones, so that today's table can stand.
    """
    rated = {frozenset([name]) for name in factors.names if name not in factors.controls}
    rated |= {frozenset(pair) for pair in factors.interactions}
    tables = {key: table for key, table in matching(current, policies).items() if key in rated}
    factors = _with_current_cuts(factors, list(tables.values()), policies)
    steering, has_counts = factors.steering, "claim_count" in policies
    effects: dict[str, dict[str, dict[str, float]]] = {"frequency": {}, "severity": {}}
    shares = _shares_of_severity(list(tables.values()), policies)
    for columns, table in tables.items():
        cells, logs = _cells(table, policies)
        whole, severity = logs[charged(logs)], 0 * logs[charged(logs)]
        if "claim_amount" not in policies:
            whole = logs.get("frequency", whole)
        elif columns & set(steering.severity_only):
            severity = whole
        elif has_counts and not columns & set(steering.frequency_only):
            severity = logs.get("severity", shares.get(table.name, 0.0) * whole)
        term = _term(factors, columns, cells)
        shifted = term.shifted(cells) if term.kind == "linear" else None
        for measure, part in (("frequency", whole - severity), ("severity", severity)):
            means = _means(part, cells["exposure"], term.codes(cells), len(term.labels), shifted)
            effects[measure][term.name] = dict(zip(term.labels, means.tolist(), strict=True))
    unused = [table.name for table in current.tables if table not in tables.values()]
    return with_steering(factors, current=effects), unused


def _shares_of_severity(tables: Sequence[RateTable], policies: pd.DataFrame) -> dict[str, float]:
    """`severity_shares` of the `tables` of cost, if one of them does not say for itself."""
    of_cost = [table for table in tables if "cost" in table.rows]
    if "costed_claims" not in policies or all("severity" in table.rows for table in of_cost):
        return {}
    logs = {
        table.name: np.log(relativities([table], policies, Rules(), ["cost"])[0]["cost"])
        for table in of_cost
    }
    return severity_shares(logs, policies)


def _term(factors: Factors, columns: frozenset[str], cells: pd.DataFrame) -> Term:
    """The GLM's term for one factor or a pair."""
    alone = replace(
        factors,
        categorical=tuple(name for name in factors.categorical if name in columns),
        numeric=tuple(name for name in factors.numeric if name in columns),
        linear=tuple(name for name in factors.linear if name in columns),
        interactions=tuple(pair for pair in factors.interactions if set(pair) == columns),
    )
    return draft_terms(cells, alone, cells["exposure"].to_numpy(float), year_control=False)[-1]


def _with_current_cuts(
    factors: Factors, tables: Sequence[RateTable], policies: pd.DataFrame
) -> Factors:
    bands, pair_bands = dict(factors.bands), dict(factors.pair_bands)
    exposure = policies["exposure"].to_numpy(float)
    for name in (name for name in factors.numeric if name not in factors.bands):
        sides = [(t, axis) for t in tables for axis in t.axes if factor_column(axis.column) == name]
        if sides and name not in factors.linear:
            values, cuts = numbers(policies, name), {cut for _, a in sides for cut in a.cuts}
            if any(axis.kind == "linear" for _, axis in sides):  # narrow bands follow a slope
                cuts |= set(fine_cuts(values, exposure, claims=len(policies)))
            bands[name] = tuple(sorted(cuts))
            pair_bands[name] = coarse_cuts(values, exposure, bands[name])
        if paired := [axis for table, axis in sides if len(table.axes) > 1]:
            pair_bands[name] = tuple(sorted({cut for axis in paired for cut in axis.cuts}))
    return replace(factors, bands=bands, pair_bands=pair_bands)


def _columns(table: RateTable) -> frozenset[str]:
    return frozenset(factor_column(axis.column) for axis in table.axes)


def _cells(table: RateTable, policies: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each value, or pair of values, with its `exposure`; and the table's log relativities of it.

    Besides those of the `policies` there is a trace of each level and band that the table has.
    """
    columns = [factor_column(axis.column) for axis in table.axes]
    held = policies.groupby(columns, dropna=False, observed=True, as_index=False)["exposure"].sum()
    own = []
    for axis, column in zip(table.axes, columns, strict=True):
        if axis.kind == "categorical":
            held[column], listed = held[column].astype("str"), pd.Series(axis.levels, dtype="str")
            spelt = match_levels(listed, held[column].dropna().unique())
            own.append(spelt.astype("str").fillna(listed))
        else:
            own.append(pd.Series([*axis.cuts, *(cut + 1 for cut in axis.cuts[-1:])], dtype=float))
    traces = pd.MultiIndex.from_product(own, names=columns).to_frame(index=False)
    cells = pd.concat([held, traces.assign(exposure=_TRACE)], ignore_index=True)
    measures = list(table.rows.columns.intersection(["frequency", "severity", "cost"]))
    return cells, np.log(pd.DataFrame(relativities([table], cells, Rules(), measures)[0]))


def _means(
    logs: pd.Series, exposure: pd.Series, at: Ints, size: int, shifted: Floats | None
) -> Floats:
    """The mean of `logs` at each of `size` positions; 0 where there is none.

    With a linear factor's `shifted` values, the first is their slope and the rest are relative to
    where that line stands at 0.
    """
    values, weight = logs.to_numpy(float), exposure.to_numpy(float)
    held = totals(at, weight, size)
    means = np.divide(totals(at, weight * values, size), held, out=np.zeros(size), where=held > 0)
    if shifted is not None and (on_line := at == 0).any():
        root = np.sqrt(weight[on_line])
        design = root[:, None] * np.column_stack([np.ones(len(root)), shifted[on_line]])
        level, slope = np.linalg.lstsq(design, root * values[on_line])[0]
        means = np.append(slope, means[1:] - level)
    return means


def side_by_side(
    tariff: Tariff,
    policies: pd.DataFrame,
    *,
    current: Current | None,
    free: Standardised,
) -> Tariff:
    """`tariff` with the columns `SIDE_BY_SIDE` in each factor's table, all on its own base.

    The tables of areas and zones, which have the rest already, get the column `current`.

    Args:
        tariff: the selected tariff.
        policies: the rows that it was fitted on.
        current: the tariff in force, if there is one.
        free: the models without the controls, on the same bands.
    """
    if current and tariff.territory:
        tariff = replace(tariff, territory=_beside_current(tariff, tariff.territory, current))
    old = matching(current.tariff, policies) if current and current.tariff else {}
    if not old and not any(HELD_BY in table.rows for table in tariff.tables):
        return tariff  # there is nothing to compare the factors with
    bases = {factor_column(t.name): _base(t) for t in tariff.tables if t.name in tariff.axes}
    rebased = replace(free, frequency=steered(free.frequency, base=bases))
    names = {factor_column(name): name for name in tariff.axes}
    made = factor_tables(rebased, policies, names=names, rules=tariff.rules, rounding=None)
    indicated = {table.name: table.rows for table in made}
    tables = []
    for table in tariff.tables:
        rows, selected = table.rows, table.rows[charged(table.rows)]
        is_base = rows["flag"].str.startswith(BASE)
        scale = float(selected[is_base].prod())  # 1, unless the base is fixed at something else
        today = np.full(len(rows), np.nan)
        if (same := old.get(_columns(table))) and not table.name.endswith(" in bands"):
            today = _on_rows(same, table, policies)
            today *= scale / today[is_base].prod()
        held = rows.get(HELD_BY, pd.Series("", rows.index))
        if tariff.steering.get("complement") == CURRENT:
            half_a_step = tariff.constraints.get("rounding", 0.0) / 2
            stands = np.isclose(selected, today, rtol=_SAME, atol=half_a_step) & ~is_base
            held = held.mask(stands & (held == ""), CURRENT)
        indication = scale * _indication(rows, indicated.get(table.name, rows[:0]))
        beside = indication.assign(current=today, selected=selected, held_by=held)[SIDE_BY_SIDE]
        tables.append(replace(table, rows=rows.drop(columns=HELD_BY, errors="ignore").join(beside)))
    return replace(tariff, tables=tuple(tables))


def _indication(rows: pd.DataFrame, free: pd.DataFrame) -> pd.DataFrame:
    """For each of `rows`, the `free` table's relativity and its limits."""
    keys = list(rows.filter(regex="^(level|match)(_2)?$"))
    own = rows[keys].merge(free, on=keys, how="left")
    parts = own.columns.intersection(["frequency", "severity"]).tolist() or ["cost"]
    # The errors of frequency and severity are independent.
    widths = [np.log(own[f"{part}_upper"] / own[f"{part}_lower"]) for part in parts]
    margin, value = np.exp(np.linalg.norm(widths, axis=0) / 2), own[charged(own)]
    limits = {"indicated_lower": value / margin, "indicated_upper": value * margin}
    return pd.DataFrame({"indicated": value, **limits})


def _beside_current(tariff: Tariff, territory: Territory, current: Current) -> Territory:
    """`territory` with today's relativities, which average 1 too. A zone has its areas' mean."""
    today = current_relativities(tariff, current)
    weight = today["weight"].where(today["zone_current"].notna(), 0.0)
    sums = pd.DataFrame({"cost": weight * today["zone_current"], "weight": weight})
    sums = sums.groupby(today["zone"]).sum()
    of_zone = territory.zones["zone"].map(sums["cost"] / sums["weight"])
    return replace(territory, areas=today, zones=territory.zones.assign(current=of_zone))


def _base(table: RateTable) -> Choice:
    """How a control would name the base of a factor's table."""
    axis, row = table.axes[0], int(table.rows["flag"].str.startswith(BASE).argmax())
    if axis.kind == "categorical":
        return str(table.rows["level"].iloc[row])
    return axis.reference or 0.0 if axis.kind == "linear" else (*axis.cuts, np.inf, np.inf)[row]


def _on_rows(old: RateTable, new: RateTable, policies: pd.DataFrame) -> Floats:
    """The `old` table's relativity for each row of the `new`: a mean, where bands differ."""
    cells, logs = _cells(old, policies)
    at, axis = np.zeros(len(cells), dtype=np.int64), new.axes[0]
    for side in new.axes:
        at = at * side.size + positions(side, cells[factor_column(side.column)], Rules())[0]
    shifted = None
    if axis.kind == "linear" and axis.reference is not None:
        shifted = np.nan_to_num(numbers(cells, factor_column(axis.column)) - axis.reference)
    measure = charged(new.rows) if charged(new.rows) in logs else charged(logs)
    means = _means(logs[measure], cells["exposure"], at, len(new.rows), shifted)
    is_other = (new.rows.filter(regex="^match(_2)?$") == "other").any(axis=1)
    return np.where(np.isin(np.arange(len(means)), at) & ~is_other, np.exp(means), np.nan)
