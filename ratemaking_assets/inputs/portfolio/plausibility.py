"""Data that can be read, but is probably not what was meant."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.portfolio.records import names_in
from ratemaking_assets.inputs.raw import listed
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.study import Study
from ratemaking_assets.study.data import PoliciesSettings

_SAMPLE_ROWS = 20_000
_COLLINEAR = 0.96  # the share of a factor's variation that another explains


def likely_unit(exposure: pd.Series) -> str:
    """The unit that a column of exposures looks to be in."""
    values = exposure.iloc[:: max(len(exposure) // _SAMPLE_ROWS, 1)]
    values = values[values > 0]
    if values.median() > 13 and values.quantile(0.95) <= 366:
        whole = (values % 1 == 0).mean() > 0.99 and values.max() > 180
        return "days" if whole or values.between(360, 366).mean() > 0.1 else "years"
    is_months = values.quantile(0.99) <= 12 and (values == 12).mean() > 0.1
    return "months" if is_months else "years"


def of_policies(table: pd.DataFrame, source: PoliciesSettings) -> Iterator[Problem]:
    file, exposure, key = files_of(table), table["exposure"], "policies.exposure_unit"
    if isinstance(source.exposure, str):
        column, unit = source.exposure, source.exposure_unit
        likely = likely_unit(exposure) if unit == "years" else unit
        if unit != "years" and exposure.max() <= {"days": 1.1 / 365, "months": 1.1 / 12}[unit]:
            likely = "years"
        if likely != unit:
            remedy = f'If so, set exposure_unit = "{likely}".'
            yield Problem(f"looks like {likely}, and is read as {unit}.", remedy, file, column, key)
        elif source.id and 0 < (long := exposure > 1.1).mean() < 0.5:
            message = "is more than a year, which all goes to one calendar year."
            remedy = "Check it, or give `start` and `end` to earn it over the years."
            yield from at_rows(table, long, message, remedy, column=column)
    if source.claim_count and table["claim_count"].isna().mean() > 0.5:
        message, remedy = "is mostly empty, and those rows are set aside.", "Write 0 for no claim."
        yield Problem(message, remedy, file, source.claim_count, "policies.claim_count")
    yield from _repeats(table, source)
    by_year = exposure.clip(lower=0).groupby(table["year"]).sum()
    if len(by_year) > 1 and by_year.iloc[-1] < by_year.max() / 10:
        message = (
            f"the latest year, {by_year.index[-1]}, has only {by_year.iloc[-1]:,.1f} years of "
            f"exposure, against {by_year.max():,.0f} in {by_year.idxmax()}."
        )
        yield Problem(message, "Test on a fuller year.", file, key="split.test_years")


def _repeats(table: pd.DataFrame, source: PoliciesSettings) -> list[Problem]:
    remedy = "All are kept. If they were exported twice, remove the copies."
    if not source.id:
        # Rows with no id are often alike, but hardly down to the cent of a claim.
        paid = table[table["claim_amount"] > 0] if source.claim_amount else table[:0]
        content = paid.columns.difference(["id", "source_file", "source_row"])
        twins = paid.duplicated(content, keep=False)
        copied = twins.mean() > 0.5 and paid["claim_amount"].nunique() > len(paid) / 5
        return at_rows(paid, twins & copied, "repeats another row, amount and all.", remedy)
    shared = np.zeros(len(table), bool)
    for at in table.groupby("year").indices.values():
        ids, _ = table["id"].array.take(at).factorize()
        shared[at] = (np.bincount(ids + 1)[ids + 1] > 1) & (ids >= 0)
    rows = table[shared]
    if source.start:
        rows = rows[rows.duplicated(["id", "year", "cover_start"], keep=False)]
    content = rows.columns.difference(["source_file", "source_row", "claim_count", "claim_amount"])
    # Several rows in a year are normal after a change in cover, as long as they fit in the year.
    overfull = rows.groupby(["id", "year"])["exposure"].transform("sum") > 1.01
    repeated = overfull | rows.duplicated(content, keep=False)
    policies = rows.loc[repeated, "id"].nunique()
    message = f"repeats a policy and period, as {policies:,} of the policies do."
    return at_rows(rows, repeated, message, remedy, key="policies.id")


def of_claims_table(
    policies: pd.DataFrame, claims: pd.DataFrame, parent: Ints, source: PoliciesSettings
) -> Iterator[Problem]:
    """Where the policies' own counts and amounts disagree with the claims table."""
    linked = claims[parent >= 0]
    for name, column, outcome in (
        ("claim_count", source.claim_count, "The count stands, unless more claims have a cost."),
        ("claim_amount", source.claim_amount, "The amounts in the claims table are used."),
    ):
        if column is None:
            continue
        own = policies[name].fillna(0).to_numpy()
        table = np.bincount(parent[parent >= 0], linked[name].fillna(0), len(policies))
        differs = np.abs(own - table) > 0.5
        if source.start and source.year is None:  # the years of one row are compared together
            rows = [policies["source_file"], policies["source_row"]]
            differs = pd.Series(own - table).groupby(rows).transform("sum").abs().to_numpy() > 0.5
        message = (
            f"disagrees with the claims table. In all it has {own.sum():,.0f}, and the claims "
            f"table {table.sum():,.0f}."
        )
        yield from at_rows(policies, differs, message, outcome, column=column)


def of_years(policies: pd.DataFrame, claims: pd.DataFrame) -> Iterator[Problem]:
    claimed = claims.loc[claims["claim_count"] > 0, "year"].dropna().unique()
    for year in sorted(set(policies["year"].dropna().unique()) - set(claimed)):
        remedy = "Check that its claims are in the data. For dated policies, set `valuation_date`."
        yield Problem(f"the year {year} has exposure and no claim.", remedy, files_of(claims))


def of_factors(table: pd.DataFrame, study: Study) -> Iterator[Problem]:
    file, factors = files_of(table), study.factors
    sample = table.iloc[:: max(len(table) // _SAMPLE_ROWS, 1)]
    source = study.policies or study.claims
    ids = [*names_in(source.id if source else None)]
    outcomes = [getattr(source, key, None) for key in ("claim_count", "claim_amount", "amount")]
    usable = {}
    for name in (*factors.categorical, *factors.numeric):
        values, key = sample[factor_column(name)], "factors"
        distinct, present = values.nunique(), values.count()
        if name in factors.categorical:
            is_id = distinct > max(present / 2, 20)
        else:
            is_id = distinct == present > 100 and (values.dropna() % 1 == 0).all()
            # Sums insured are whole and distinct too, but unlike serial numbers are far apart.
            is_id = is_id and values.max() - values.min() < 10 * len(table)
        if is_id or [name] == ids:
            message = "looks like an identifier, which says nothing of a new policy."
            yield Problem(message, "Remove it from the factors.", file, name, key)
        elif name in outcomes:
            message = "is the outcome that is being modelled."
            yield Problem(message, "Remove it from the factors.", file, name, key)
        elif distinct > 1:
            usable[name] = values
        elif table[factor_column(name)].nunique(dropna=False) == 1:
            yield Problem("has one value only.", "Remove it from the factors.", file, name, key)
        lacking = table[factor_column(name)].isna()
        if study.cleaning.missing_factors == "set_aside" and lacking.any():
            message = "is missing, so the row is set aside."
            remedy = 'To model such rows too, set missing_factors = "keep" in [cleaning].'
            yield from at_rows(table, lacking, message, remedy, column=name)
    yield from _collinear(usable, file)
    if "area" in sample:
        for name, values in usable.items():
            if _explained(values, sample["area"]) > 0.999:
                message = "is the same throughout each area, so it takes on part of the territory."
                remedy = "Unless that is meant, list it in `areas.covariates` and not as a factor."
                yield Problem(message, remedy, file, name, "factors")


def _explained(values: pd.Series, by: pd.Series) -> float:
    """The share of the variation in `values` that is not left within the levels of `by`.

    It is R² for numbers and Goodman and Kruskal's tau for levels, adjusted for degrees of freedom.
    """
    is_level = isinstance(values.dtype, pd.CategoricalDtype)
    own = (values.cat.codes if is_level else values).to_numpy()
    group = by.cat.codes.to_numpy(np.int64)
    known = (group >= 0) & (own >= 0 if is_level else ~np.isnan(own))
    own, group = own[known], group[known]
    sizes = np.bincount(group)
    rows, levels = len(own), np.count_nonzero(sizes)
    if rows < levels + 30 or levels < 2 or own.min() == own.max():
        return 0.0
    if is_level:
        cells, counts = np.unique(own.astype(np.int64) * len(sizes) + group, return_counts=True)
        within = rows - (counts**2 / sizes[cells % len(sizes)]).sum()
        total = rows - (np.bincount(own) ** 2).sum() / rows
    else:
        own = own - own.mean()
        total = (own**2).sum()
        within = total - (np.bincount(group, own) ** 2 / np.maximum(sizes, 1)).sum()
    return float(1 - (within / (rows - levels)) / (total / (rows - 1)))


def _collinear(factors: dict[str, pd.Series], file: str) -> Iterator[Problem]:
    remedy = "Their relativities cannot be told apart: keep one."
    levels = [n for n, values in factors.items() if isinstance(values.dtype, pd.CategoricalDtype)]
    for pair in combinations(factors, 2):
        for name, by in (pair[::-1], pair):
            if by in levels and _explained(factors[name], factors[by]) > _COLLINEAR:
                yield Problem(f"is collinear with {by!r}.", remedy, file, name, "factors")
                break
    numbers = pd.DataFrame({n: values for n, values in factors.items() if n not in levels}).dropna()
    numbers = numbers.loc[:, numbers.std() > 0]
    if len(numbers) < 30 + 2 * numbers.shape[1] or numbers.shape[1] < 2:
        return
    names, correlation = list(numbers), np.corrcoef(numbers.to_numpy(), rowvar=False)
    earlier = [0]
    for position, name in enumerate(names[1:], 1):
        shared = correlation[earlier, position]
        weights = np.linalg.solve(correlation[np.ix_(earlier, earlier)], shared)
        if weights @ shared > _COLLINEAR:
            others = [names[i] for i, w in zip(earlier, weights, strict=True) if abs(w) > 0.1]
            yield Problem(f"is collinear with {listed(others)}.", remedy, file, name, "factors")
        else:
            earlier.append(position)
