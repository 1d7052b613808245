"""Whether each factor earns its place, and whether its effect is the same in every year.

The tests' variance allows for overdispersion and for a customer's shared luck, and the largest
amounts are capped. That keeps false alarms near one in twenty, also with fleets and heavy tails.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Z_95, Floats, totals
from ratemaking_assets.glm.penalised import Likelihood
from ratemaking_assets.glm.scrutiny import Groups, Sample, design_of, fit_groups, score_test
from ratemaking_assets.glm.terms import Term

_TEST = ["statistic", "degrees_of_freedom", "p_value"]
_LEAST = 10.0  # claims that a group must expect, in each year where years are compared
_THINNEST = 3.0  # a year's group that expects fewer is left out
_BY_YEAR = ["year", "level", "claims", "relativity", "lower", "upper", "all_years"]


@dataclass(frozen=True)
class Stability:
    """`tests` has `factor, measure, statistic, degrees_of_freedom, p_value, movement`.

    `movement` is the s.d. of a group's log relativity between years, beyond chance. `by_year` has
    each group's `relativity` in each year, its 95% limits, and its relativity in `all_years`.
    """

    tests: pd.DataFrame
    by_year: pd.DataFrame


def drop_one(sample: Sample) -> pd.DataFrame:
    """Test each factor, with its interactions, against the others refitted without it.

    Returns:
        `factor, measure, deviance, statistic, degrees_of_freedom, p_value`. `deviance` is the rise
        without the factor. One that has too few claims, or repeats others, has no `p_value`.
    """
    own, terms = sample.likelihood, sample.factors
    groupings = [sample.groups(term, least=_LEAST, bands=10, levels=200) for term in terms]
    groupings.append(sample.years)
    design = design_of(groupings)
    fitted = fit_groups(own, design, own.offset)[0]
    shared = sample.shared(groupings, fitted)
    owner = np.repeat(np.arange(len(groupings)), [len(groups.labels) for groups in groupings])
    rank = design.size - len(terms)
    rows = []
    for at, term in enumerate(terms):
        offset = own.offset - _effect(sample, term, interactions=True)
        without = fit_groups(own, design_of(groupings[:at] + groupings[at + 1 :]), offset)[0]
        order = np.argsort(owner == at, kind="stable")  # its own groups last
        information, independent = (
            design.gram(weight).toarray()[np.ix_(order, order)]
            for weight in (
                own.information(without, observed=False),
                sample.variance(fitted, without, groupings[at], rank),
            )
        )
        score, others = design.totals(own.score(without))[order], int((owner != at).sum())
        statistic, freedom = score_test(
            score, information, independent, shared[np.ix_(order, order)], others
        )
        rise = _deviance_rise(own, fitted, without)
        p_value = sample.p_value(statistic, freedom, rank)
        rows.append((term.name, sample.measure, rise, statistic, freedom, p_value))
    return pd.DataFrame(rows, columns=["factor", "measure", "deviance", *_TEST])


def stability(sample: Sample) -> Stability:
    """Test each factor's interaction with the year, given the rest of the model."""
    years, tests, tables = sample.years, [], []
    for term in sample.factors if len(years.labels) > 1 else ():
        groups = sample.groups(term, least=_LEAST * len(years.labels), bands=6, levels=8)
        figures, table = _across_years(sample, term, groups, years)
        tests.append((term.name, sample.measure, *figures))
        tables.append(table.assign(factor=term.name, measure=sample.measure))
    by_year = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return Stability(
        pd.DataFrame(tests, columns=["factor", "measure", *_TEST, "movement"]),
        by_year.reindex(columns=["factor", "measure", *_BY_YEAR]),
    )


def _across_years(
    sample: Sample, term: Term, groups: Groups, years: Groups
) -> tuple[tuple[float, int, float, float], pd.DataFrame]:
    size = len(groups.labels)
    cell = years.codes * size + groups.codes
    filled = totals(cell, sample.claims)[cell] >= _THINNEST
    if size < 2 or not sample.likelihood.y[filled].any():
        return (np.nan, 0, np.nan, np.nan), pd.DataFrame()
    if not filled.all():
        sample, cell = sample.take(filled), cell[filled]
    own, (present, codes) = sample.likelihood, np.unique(cell, return_inverse=True)
    year, group = np.divmod(present, size)
    cells = Groups(codes, tuple(map(str, present)))
    margins = [Groups(group[codes], groups.labels), Groups(year[codes], years.labels)]

    stable, coefficients = fit_groups(own, design_of(margins), own.offset)
    score, information = (
        totals(codes, x) for x in (own.score(stable), own.information(stable, observed=False))
    )
    variance = totals(codes, sample.variance(stable, stable, margins[0], size + len(years.labels)))
    shared = sample.shared([cells], stable)
    # The margins' coefficients come first, and are sums of cells.
    spread = np.vstack(
        [np.eye(size)[:, group], np.eye(len(years.labels))[:, year], np.eye(len(year))]
    )
    statistic, freedom = score_test(
        spread @ score,
        (spread * information) @ spread.T,
        (spread * variance) @ spread.T,
        spread @ shared @ spread.T,
        size + len(years.labels),
    )
    evidence = float((information**2 / variance).sum()) if variance.all() else np.nan
    movement = float(np.sqrt(np.maximum(statistic - freedom, 0) / evidence))
    p_value = sample.p_value(statistic, freedom, size + len(years.labels))

    # Each group's relativity over all years, against the mean of all.
    effect = _effect(sample, term, interactions=False) + coefficients[group][codes]
    effect -= np.average(effect, weights=sample.claims)
    weight = totals(margins[0].codes, sample.claims)[group]
    pooled = np.exp(totals(margins[0].codes, sample.claims * effect)[group] / weight)
    margin = Z_95 * np.sqrt(np.maximum(variance + shared.diagonal(), variance)) / information
    ratio = 1 + score / information
    table = {
        "year": np.array(years.labels)[year].astype(int),
        "level": pd.Categorical.from_codes(group, pd.Index(groups.labels)),
        "claims": information,
        "relativity": pooled * ratio,
        "lower": pooled * np.maximum(ratio - margin, 0),
        "upper": pooled * (ratio + margin),
        "all_years": pooled,
    }
    by_level = pd.DataFrame(table).sort_values(["level", "year"]).astype({"level": "str"})
    return (statistic, freedom, p_value, movement), by_level


def _effect(sample: Sample, factor: Term, *, interactions: bool) -> Floats:
    """What the factor adds to each row's log mean."""
    effect = factor.contribution(sample.rows)
    for term in sample.model.terms_ if interactions else ():
        if term.kind == "interaction" and factor.name in term.columns:
            effect += term.contribution(sample.rows)
    return effect


def _deviance_rise(own: Likelihood, fitted: Floats, without: Floats) -> float:
    if own.power == 1:
        change = own.y * np.log(fitted / without) + without - fitted
    else:
        change = own.y * (1 / without - 1 / fitted) + np.log(without / fitted)
    return float(2 * own.weight @ change)
