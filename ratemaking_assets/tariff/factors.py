"""From fitted GLMs to tables that can be multiplied by hand.

The calendar year and the controls get no table. Where a control interacts with a rating factor, the
price is averaged over the whole book's mix of the control: see `averaging`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from ratemaking_assets.core.arrays import Z_95, Floats, Ints
from ratemaking_assets.core.banding import band_labels
from ratemaking_assets.core.levels import MISSING
from ratemaking_assets.glm.design import BASE, NO_DATA
from ratemaking_assets.glm.model import GLM
from ratemaking_assets.glm.standardise import Standardised
from ratemaking_assets.glm.terms import PER_UNIT, Term
from ratemaking_assets.tariff import selecting
from ratemaking_assets.tariff.averaging import ControlAverage
from ratemaking_assets.tariff.limits import snap
from ratemaking_assets.tariff.lookup import positions
from ratemaking_assets.tariff.model import Axis, RateTable, Rules

OTHER = "(other)"


@dataclass(frozen=True)
class _Factor:
    """A rating factor's distinct `values`, and the weight of each in the rule for unseen levels.

    For severity, a value weighs by its expected claims, so that the cost is an average too.
    """

    column: str
    axis: Axis
    values: pd.Series
    weights: Mapping[str, Floats]

    def mix(self, axis: Axis, measure: str) -> Floats:
        """The shares of the positions along `axis` that make up its row "other"."""
        totals = np.bincount(_at(axis, self.values), self.weights[measure], axis.size - 1)
        return np.asarray(totals / totals.sum())


def factor_tables(
    glm: Standardised,
    policies: pd.DataFrame,
    *,
    names: Mapping[str, str],
    rules: Rules,
    rounding: float | None,
) -> tuple[RateTable, ...]:
    """A table per rating factor, then one per interaction. `names` are the user's, by column."""
    models = {"frequency": glm.frequency} | ({"severity": glm.severity} if glm.severity else {})
    controls = set(glm.frequency.factors_.controls)
    steering = glm.frequency.factors_.steering
    crossed = [term for term in glm.frequency.terms_ if term.kind == "interaction"]
    exposure = policies["exposure"].to_numpy(float)
    average = ControlAverage(models, policies)
    tables, factors, shared = [], {}, {}
    for term in glm.frequency.terms_:
        if term.kind in ("year", "interaction") or term.name in controls:
            continue
        codes, distinct = pd.factorize(policies[term.name], use_na_sentinel=False)
        values, held = pd.Series(distinct), np.bincount(codes, exposure).astype(float)
        axis = _axis(term, names.get(term.name, term.name), values)
        axis = selecting.with_named(axis, term, steering)
        shared[term.name] = [t.name for t in crossed if set(t.columns) - controls == {term.name}]
        rows = _one_way(models, average, term, axis, shared[term.name])
        rows.insert(0, "exposure", np.bincount(_at(axis, values), held, axis.size - 1))
        rows = selecting.as_set(rows, axis, term, steering)
        rows, factors[term.name] = _with_other(rows, term, axis, values, held, rules)
        tables.append(_finished(axis.column, (axis,), rows, rounding))

    # The GLM's terms behind each further table, by the factors that it is looked up on.
    further = {term.columns: [term.name] for term in crossed if not controls & set(term.columns)}
    for name in average.partners:
        if factors[name].axis.kind == "linear":  # a slope has no room for what differs by band
            further[(name,)] = shared[name]
    for pair in combinations(average.partners, 2):
        if pair not in further and pair[::-1] not in further:
            further[pair] = []
    for columns, terms in further.items():
        rated = [factors[column] for column in columns]
        table = _interaction(models, average, terms, rated, policies, rounding)
        if terms or not np.allclose(table.rows[list(models)], 1, rtol=1e-6):
            tables.append(table)
    own = {factor.axis.column: column for column, factor in factors.items()}
    selecting.through_rounding(tables, own, steering, rounding)
    if not (steering.controls() or steering.current):
        tables = [replace(t, rows=t.rows.drop(columns=selecting.HELD_BY)) for t in tables]
    return tuple(tables if glm.has_counts else map(_of_losses, tables))


def _of_losses(table: RateTable) -> RateTable:
    """`table` under its right names, where the first and only GLM models losses and not claims."""
    rows = table.rows.rename(columns=lambda name: name.replace("frequency", "cost"))
    return replace(table, rows=rows.assign(flag=rows["flag"].str.replace("frequency:", "cost:")))


def _at(axis: Axis, values: pd.Series) -> Ints:
    return positions(axis, values, Rules())[0]


def _axis(term: Term, name: str, values: pd.Series) -> Axis:
    missing = bool(values.isna().any())
    if term.kind == "categorical":
        levels = tuple(term.axes[0].values())
        return Axis(column=name, kind="categorical", levels=levels, has_missing=missing)
    known = values.notna().any()
    return Axis(
        column=name,
        kind="linear" if term.kind == "linear" else "banded",
        cuts=(term.axes[0].cuts or ()) if term.axes else (),
        reference=term.centre if term.kind == "linear" else None,
        minimum=float(values.min()) if known else None,
        maximum=float(values.max()) if known else None,
        has_missing=missing,
    )


def _probes(axis: Axis) -> pd.Series:
    """A value for each position but "other". A band beyond the data stands for the nearest one."""
    if axis.kind == "categorical":
        return pd.Series([*axis.levels, *[None] * axis.has_missing], dtype="str")
    inside = np.array([*axis.cuts, np.inf]) if axis.kind == "banded" else np.array([axis.reference])
    inside = np.clip(inside, axis.minimum or 0.0, axis.maximum or 0.0)
    return pd.Series([*inside, *[np.nan] * axis.has_missing], dtype=float)


def _loadings(term: Term, probes: pd.DataFrame) -> tuple[Floats, sparse.csr_array]:
    """The term's effect on each probe, and the matrix that makes it from the term's own effects.

    A column of the term that `probes` lacks is a control. The effect is then left to
    `ControlAverage`, and the matrix, which gives the error, is that of the mean log.
    """
    if absent := [i for i, axis in enumerate(term.axes) if axis.column not in probes]:
        (control,), cells = absent, term.weights.reshape([len(axis.labels) for axis in term.axes])
        mix, rated = cells.sum(axis=1 - control) / cells.sum(), term.axes[1 - control]
        picked = _picking(rated.codes(probes), len(rated.labels))
        pair = (picked, mix[None]) if control else (mix[None], picked)
        matrix = sparse.csr_array(sparse.kron(*pair))
        return np.zeros(len(probes)), matrix
    codes = term.codes(probes)
    matrix = _picking(codes, len(term.labels))
    if term.kind == "linear":
        matrix = sparse.diags_array(np.where(codes == 0, term.shifted(probes), 1.0)) @ matrix
    return term.contribution(probes), matrix


def _picking(codes: Ints, size: int) -> sparse.csr_array:
    """A row for each of `codes` with a one in that column, or with none for an unseen level."""
    return sparse.eye_array(size + 1, size, format="csr")[codes]


def _effects(
    model: GLM, names: Sequence[str], probes: pd.DataFrame, *, base: int | None
) -> tuple[Floats, Floats]:
    """The log relativity of the terms `names` on each probe over that at `base`, and its error."""
    effect, loadings = np.zeros(len(probes)), {}
    for term in model.terms_:
        if term.name in names:
            own, matrix = _loadings(term, probes)
            effect = effect + own
            at_base = 0 if base is None else matrix[np.full(len(probes), base)]
            loadings[term.name] = sparse.csr_array(matrix - at_base)
    return effect - (0 if base is None else effect[base]), np.sqrt(model.variance_of(loadings))


def _estimates(measure: str, effect: Floats, error: Floats) -> dict[str, Floats]:
    logs = {"": effect, "_lower": effect - Z_95 * error, "_upper": effect + Z_95 * error}
    return {measure + end: np.exp(np.minimum(values, 700)) for end, values in logs.items()}


def _one_way(
    models: Mapping[str, GLM],
    average: ControlAverage,
    term: Term,
    axis: Axis,
    shared: Sequence[str],
) -> pd.DataFrame:
    """Relativities to the frequency model's base level, with 95% limits and flags.

    `shared` names the factor's interactions with controls. A linear factor's table leaves them out.
    """
    values, step = _probes(axis), 1.0
    if axis.kind == "linear":  # a slope is a difference between two probes
        step = (axis.maximum or 0.0) - (axis.minimum or 0.0) or 1.0
        values = pd.concat([values, values[:1]], ignore_index=True)
        values[0] += step
        shared = ()
    probes, steering = pd.DataFrame({term.name: values}), models["frequency"].factors_.steering
    base = len(values) - 1 if axis.kind == "linear" else selecting.base_row(axis, term, steering)
    size, flags = axis.size - 1, []
    columns: dict[str, Floats] = {}
    for measure, model in models.items():
        effect, error = _effects(model, [term.name, *shared], probes, base=base)
        if shared:
            averaged = average.effect(measure, probes)
            effect += averaged - averaged[base]
        effect[0], error[0] = effect[0] / step, error[0] / step
        own = next(other for other in model.terms_ if other.name == term.name)
        said = np.array([*own.flags, NO_DATA])[own.codes(probes)[:size]]
        has_limits = ~np.isnan(np.append(own.errors, np.nan)[own.codes(probes)])
        columns |= _estimates(measure, effect[:size], np.where(has_limits, error, np.nan)[:size])
        flags.append([f"{measure}: {flag}" if flag not in ("", BASE) else "" for flag in said])
    flags.insert(0, [BASE if row == base else "" for row in range(size)])
    joined = ["; ".join(filter(None, row)) for row in zip(*flags, strict=True)]
    held = selecting.held_by(models.values(), [term.name], probes)[:size]
    rows = pd.DataFrame({**columns, "flag": joined, selecting.HELD_BY: held})
    if axis.kind == "banded":
        beyond = _at(axis, values) != np.arange(size)
        rows.loc[beyond, "flag"] = "beyond the data: as the nearest band"
    return rows


def _with_other(
    rows: pd.DataFrame, term: Term, axis: Axis, values: pd.Series, held: Floats, rules: Rules
) -> tuple[pd.DataFrame, _Factor]:
    """`rows` and the row for what the data did not have: an average over the rule's values."""
    at, power = _at(axis, values), np.ones(len(values))
    if axis.kind == "linear":
        power = np.where(at == 0, values.to_numpy(float) - (axis.reference or 0.0), 1.0)
    own = {m: rows[m].to_numpy()[at] ** power for m in ("frequency", "severity") if m in rows}
    cost = np.prod(list(own.values()), axis=0)
    chosen = np.ones(len(values), dtype=bool)
    if rules.unseen_level == "highest":
        chosen = cost == cost.max()
    elif rules.unseen_level == "base" and axis.kind != "linear":
        chosen = rows["flag"].str.startswith(BASE).to_numpy()[at]
    elif rules.unseen_level == "base" and (power == 0).any():
        chosen = power == 0
    weight, weights = held * chosen, {}
    other: dict[str, object] = {"exposure": 0.0, "flag": f"unseen_level = {rules.unseen_level}"}
    other[selecting.HELD_BY] = ""
    for measure, relativity in own.items():
        other[measure] = np.average(relativity, weights=weight)
        weights[measure] = weight = weight * relativity
    rows = pd.concat([rows, pd.DataFrame([other])], ignore_index=True)
    return rows, _Factor(term.name, axis, values, weights)


def _interaction(
    models: Mapping[str, GLM],
    average: ControlAverage,
    terms: Sequence[str],
    factors: Sequence[_Factor],
    policies: pd.DataFrame,
    rounding: float | None,
) -> RateTable:
    """The table of an interaction. A numeric factor comes in the bands that the GLMs gave it."""
    axes = []
    for factor in factors:
        axis = factor.axis
        if axis.kind != "categorical":
            crossed = (t for m in models.values() for t in m.terms_ if t.kind == "interaction")
            sides = (side for t in crossed for side in t.axes if side.column == factor.column)
            cuts = sorted({cut for side in sides for cut in side.cuts or ()})
            axis = replace(axis, kind="banded", cuts=tuple(cuts), reference=None)
        axes.append(axis)
    shape = [axis.size - 1 for axis in axes]
    index = np.indices(shape).reshape(len(axes), -1)
    probes = pd.DataFrame(
        {f.column: _probes(a).array[i] for f, a, i in zip(factors, axes, index, strict=True)}
    )
    cell = np.ravel_multi_index(
        [_at(axis, policies[factor.column]) for factor, axis in zip(factors, axes, strict=True)],
        [axis.size for axis in axes],
    )
    cells = int(np.prod([axis.size for axis in axes]))
    exposure = np.bincount(cell, policies["exposure"].to_numpy(float), cells)
    columns: dict[str, Floats] = {"exposure": exposure.astype(float)}
    claims = np.ones([axis.size for axis in axes])
    held = np.array(selecting.held_by(models.values(), terms, probes), dtype=object)
    for measure, model in models.items():
        effect, error = np.zeros(len(probes)), np.full(len(probes), np.nan)
        if terms:
            effect, error = _effects(model, terms, probes, base=None)
            for term in selecting.looked_up([model], terms, probes):
                error[np.isnan(np.append(term.errors, 0.0)[term.codes(probes)])] = np.nan
        estimates = _estimates(measure, effect + average.effect(measure, probes), error)
        for name, values in estimates.items():
            grid = np.pad(values.reshape(shape), (0, 1), constant_values=np.nan)
            columns[name] = grid.ravel()
        # The product so far is what averages, so that "other" is the average cost too.
        product = estimates[measure].reshape(shape) * claims[tuple(map(slice, shape))]
        for side, (factor, axis) in enumerate(zip(factors, axes, strict=True)):
            mean = np.tensordot(factor.mix(axis, measure), product, axes=(0, side))
            product = np.concatenate([product, np.expand_dims(mean, side)], axis=side)
        columns[measure], claims = (product / claims).ravel(), product
    name = " × ".join(axis.column for axis in axes) + ("" if len(axes) == 2 else " in bands")
    said = {
        "flag": "",
        selecting.HELD_BY: np.pad(held.reshape(shape), (0, 1), constant_values="").ravel(),
    }
    return _finished(name, tuple(axes), pd.DataFrame(columns | said), rounding)


def _labels(axis: Axis) -> pd.DataFrame:
    """What each position stands for, in columns that a rating engine can join on."""
    match = {"categorical": "level", "banded": "band", "linear": PER_UNIT}[axis.kind]
    named = {"level": axis.levels, "band": band_labels(axis.cuts), PER_UNIT: (PER_UNIT,)}[match]
    labels = pd.DataFrame(
        {
            "level": [*named, *[MISSING] * axis.has_missing, OTHER],
            "match": [*[match] * axis.named, *["missing"] * axis.has_missing, "other"],
        }
    )
    if axis.kind == "banded":
        labels["above"] = pd.Series([np.nan, *axis.cuts], dtype=float)
        labels["up_to"] = pd.Series(axis.cuts, dtype=float)
    elif axis.kind == "linear":
        for name in ("reference", "minimum", "maximum"):
            labels[name] = pd.Series([getattr(axis, name)], dtype=float)
    return labels


def position_labels(axes: Sequence[Axis]) -> pd.DataFrame:
    """The columns that say what each row of a table along `axes` applies to."""
    labels = _labels(axes[0])
    if len(axes) == 2:
        labels = labels.merge(_labels(axes[1]).add_suffix("_2"), how="cross")
    return labels


def _finished(
    name: str, axes: tuple[Axis, ...], rows: pd.DataFrame, rounding: float | None
) -> RateTable:
    labels = position_labels(axes)
    slope = (labels["match"] == PER_UNIT).to_numpy()
    for measure in rows.columns.intersection(["frequency", "severity"]):
        exact = rows[measure].to_numpy(float)
        rows[measure] = np.where(slope, exact, snap(exact, rounding))
    if "severity" in rows:
        rows.insert(rows.columns.get_loc("flag"), "cost", rows["frequency"] * rows["severity"])
    return RateTable(name, axes, pd.concat([labels, rows], axis=1))
