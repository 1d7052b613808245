"""Columns that the study gives a role which they do not seem to have."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.portfolio.peril_rows import rated_on
from ratemaking_assets.inputs.portfolio.records import names_in
from ratemaking_assets.inputs.raw import listed
from ratemaking_assets.inputs.roles import objections
from ratemaking_assets.inputs.roles.objections import Book
from ratemaking_assets.inputs.roles.profile import Profile, sample_rows
from ratemaking_assets.inputs.rows import at_rows, files_of
from ratemaking_assets.study import Study
from ratemaking_assets.study.data import ClaimsSettings, PoliciesSettings
from ratemaking_assets.study.perils import all_factors

_SAMPLE_ROWS = 20_000
_COLLINEAR = 0.96  # the share of a factor's variation that another explains
_CHECK = "Check that this is the column that you mean."
_REMOVE = "Remove it from the factors."


class _Sample:
    """Rows from all over a table, whose columns are profiled under the user's names."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.positions = sample_rows(len(table), _SAMPLE_ROWS)
        self.rows, self.file, self._size = table.iloc[self.positions], files_of(table), len(table)

    def profile(self, column: str, name: object) -> Profile | None:
        """None unless the study gives a `name` for `column` and the rows have values in it."""
        if not isinstance(name, str) or column not in self.rows or self.rows[column].isna().all():
            return None
        return Profile.of(name, self.rows[column], self._size)

    def doubt(self, column: Profile, key: str, objection: str | None) -> list[Problem]:
        return [Problem(f"{objection}.", _CHECK, self.file, column.name, key)] if objection else []


def miscast(
    study: Study,
    rows: pd.DataFrame,
    claims: pd.DataFrame | None,
    areas: pd.DataFrame | None,
    linked: Floats | None,
) -> Iterator[Problem]:
    """A notice for each objection to a column in its role.

    Parameters
    ----------
    rows : the raw policies, or the raw claims of a study without policies.
    linked : the number of claims that each of `rows` has in a claims table, if there is one.
    """
    sample = _Sample(rows)
    if study.policies:
        book = _book_of(sample, study.policies, linked)
        yield from _of_policies(sample, study.policies, book)
    else:
        amount = sample.profile("claim_amount", study.claims and study.claims.amount)
        book = Book(cost=amount, is_of_claims=True)
    if study.claims and claims is not None:
        yield from _of_claims(_Sample(claims), study.claims)
    yield from _of_area(sample, study, areas, book)
    yield from _of_factors(rows, sample, study, book)


def miscast_outcomes(rows: pd.DataFrame, source: PoliciesSettings) -> Iterator[Problem]:
    """As `miscast`, for the columns that a peril has of its own: claims and exposure."""
    sample = _Sample(rows)
    yield from _of_policies(sample, source, _book_of(sample, source, None))


def _book_of(sample: _Sample, source: PoliciesSettings, linked: Floats | None) -> Book:
    count = sample.profile("claim_count", source.claim_count)
    claims = None if count is None else count.amounts
    return Book(
        claims=claims if linked is None else linked[sample.positions],
        cost=sample.profile("claim_amount", source.claim_amount),
        exposure=sample.rows["exposure"].to_numpy(float, na_value=0),
    )


def _of_policies(sample: _Sample, source: PoliciesSettings, book: Book) -> Iterator[Problem]:
    # A rare peril may have no claim in the sample, which then says nothing of these columns.
    count = sample.profile("claim_count", source.claim_count)
    if count and count.amounts.any():
        yield from sample.doubt(
            count, "policies.claim_count", objections.against_count(count, book)
        )
    if (cost := book.cost) and cost.amounts.any():
        yield from sample.doubt(cost, "policies.claim_amount", objections.against_cost(cost, book))
    exposure = sample.profile("exposure", source.exposure)
    # An exposure in another unit has a notice of its own.
    if exposure and objections.likely_unit(exposure.amounts) == "years":
        objection = objections.against_exposure(exposure, exposure.amounts, book)
        yield from sample.doubt(exposure, "policies.exposure", objection)


def _of_claims(sample: _Sample, source: ClaimsSettings) -> Iterator[Problem]:
    if amount := sample.profile("claim_amount", source.amount):
        objection = objections.against_cost(amount, Book(is_of_claims=True))
        yield from sample.doubt(amount, "claims.amount", objection)


def _of_area(
    sample: _Sample, study: Study, areas: pd.DataFrame | None, book: Book
) -> Iterator[Problem]:
    source = study.policies or study.claims
    if not (area := sample.profile("area", source and source.area)):
        return
    objection = objections.against_area(area, book)
    if not objection and study.areas and areas is not None:
        objection = objections.against_area_link(area, Profile.of(study.areas.id, areas["area"]))
    yield from sample.doubt(area, "policies.area" if study.policies else "claims.area", objection)


def _of_factors(
    table: pd.DataFrame, sample: _Sample, study: Study, book: Book
) -> Iterator[Problem]:
    file, factors = sample.file, all_factors(study)
    source = study.policies or study.claims
    ids = names_in(source.id if source else None)
    outcomes = [getattr(source, key, None) for key in ("claim_count", "claim_amount", "amount")]
    outcomes += [name for p in study.perils.values() for name in (p.claim_count, p.claim_amount)]
    sound = []
    for name in (*factors.categorical, *factors.numeric):
        column = factor_column(name)
        profile, objection = sample.profile(column, name), None
        if [name] == ids:
            objection = objections.IDENTIFIER
        elif name in outcomes:
            objection = "is the outcome that is being modelled"
        elif profile and (profile.levels > 1 or profile.text.hasnans):
            is_level = name in factors.categorical
            objection = objections.against_factor(profile, book, is_level=is_level)
            sound += [] if objection or profile.levels == 1 else [profile]
        elif table[column].nunique(dropna=False) == 1:
            objection = "has one value only"
        if objection:
            yield Problem(f"{objection}.", _REMOVE, file, name, "factors")
        if column != name and name.endswith("_factor"):
            shorter = name.removesuffix("_factor")
            message = f"is {column!r} in the results, where {name!r} stands for {shorter!r}."
            yield Problem(message, "The tariff keeps your names.", file, name, "factors")
        lacking = table[column].isna() & rated_on(table, study, name)
        if study.cleaning.missing_factors == "set_aside" and lacking.any():
            message = "is missing, so the row is set aside."
            remedy = 'To model such rows too, set missing_factors = "keep" in [cleaning].'
            yield from at_rows(table, lacking, message, remedy, column=name)
    repeated = objections.repetitions(sound)
    for name, objection in repeated.items():
        remedy = "The other already holds what it says: keep one."
        yield Problem(f"{objection}.", remedy, file, name, "factors")
    usable = {p.name: sample.rows[factor_column(p.name)] for p in sound if p.name not in repeated}
    yield from _collinear(usable, file)
    if "area" in sample.rows:
        for name, values in usable.items():
            if _explained(values, sample.rows["area"]) > 0.999:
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
