"""What `check` says of the columns that a study does not read, by the tests that `init` makes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.inputs.drafting import claims as of_claims
from ratemaking_assets.inputs.drafting import period
from ratemaking_assets.inputs.drafting.outcomes import find_outcomes
from ratemaking_assets.inputs.drafting.profiles import Inspected, inspect_source
from ratemaking_assets.inputs.drafting.sections import TODO
from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.inputs.portfolio.records import names_in
from ratemaking_assets.inputs.raw import listed
from ratemaking_assets.inputs.roles.objections import Book
from ratemaking_assets.inputs.roles.profile import Profile
from ratemaking_assets.inputs.values.codes import name_key
from ratemaking_assets.study import Study
from ratemaking_assets.study.data import ClaimsSettings, PoliciesSettings, Source
from ratemaking_assets.study.loading import study_text

_COLUMN_KEYS = (
    *("id", "policy", "customer", "year", "exposure", "start", "end", "area", "status", "count"),
    *("amount", "claim_count", "claim_amount", "claim_date", "latitude", "longitude", "premium"),
)


def open_todos(path: Path) -> list[Problem]:
    """A notice of the lines of a drafted study that are still to be settled."""
    lines = study_text(path).split("\n")
    rows = [number for number, line in enumerate(lines, 1) if TODO in line]
    remedy = "Settle it, or delete the comment."
    return [Problem("is still marked TODO.", remedy, path.name, rows=rows)] if rows else []


def survey(study: Study) -> Iterator[Problem]:
    """A notice of each role that the data seems to have and the study leaves unfilled."""
    factors = [*study.factors.categorical, *study.factors.numeric]
    source = study.policies
    has_claims = bool(study.claims or study.perils)
    is_settled = source and has_claims and (isinstance(source.exposure, str) or source.start)
    with Opener() as opener:
        if source and not is_settled and (table := _inspected(source, "policies", factors, opener)):
            yield from _of_policies(table, source, has_claims=has_claims)
        own = [] if study.policies else factors
        if study.claims and (table := _inspected(study.claims, "claims", own, opener)):
            yield from _of_claims(table, study.claims, factors)


def _named_in(source: Source) -> list[str]:
    values = (getattr(source, key, None) for key in _COLUMN_KEYS)
    named = [name for value in values if isinstance(value, str | list) for name in names_in(value)]
    return [*named, *getattr(source, "where", ())]


def _inspected(source: Source, name: str, factors: list[str], opener: Opener) -> Inspected | None:
    try:
        return inspect_source(source, [*_named_in(source), *factors], opener, name)
    except InputError:
        return None  # the first of several files may be empty, which its reader has reported


def _among(column: Profile, names: Sequence[object]) -> bool:
    """Whether the reader would take one of `names` for this column."""
    keys = {name_key(name).replace("_", "") for name in names if isinstance(name, str)}
    return name_key(column.name).replace("_", "") in keys


def _unread(table: Inspected, key: str, what: str, columns: Sequence[Profile]) -> Iterator[Problem]:
    if columns:
        message = f"no column is named, and {what} may be in {listed([c.name for c in columns])}."
        yield Problem(message, "Name it, if so.", table.path.name, key=key)


def _of_policies(
    table: Inspected, source: PoliciesSettings, *, has_claims: bool
) -> Iterator[Problem]:
    columns = [column for column in table.columns if column.levels]
    unread = [column for column in columns if not _among(column, _named_in(source))]
    count, exposure = (
        next((column for column in columns if _among(column, [name])), None)
        for name in (source.claim_count, source.exposure)
    )
    book = Book(count.amounts if count else None, exposure=exposure.amounts if exposure else None)
    if not exposure and not source.start:
        found = period.find_exposure(unread, book).columns
        varied = [column for column in found if column.levels > 1]
        yield from _unread(table, "policies.exposure", "the time at risk", varied)
    if has_claims:
        return
    outcomes = find_outcomes(columns, book)
    for key, given, what, choice in (
        ("claim_count", source.claim_count, "the number of claims", outcomes.count),
        ("claim_amount", source.claim_amount, "the cost of claims", outcomes.cost),
    ):
        if not given and (source.counts or key != "claim_count"):
            yield from _unread(table, f"policies.{key}", what, choice.columns)
    # A study may rate any of the perils, but not a column that has nothing to do with them.
    guess = outcomes.count.column
    if count and guess and count is not guess and count not in outcomes.others:
        message = f"is named as the number of claims, but {guess.name!r} looks more like it."
        yield Problem(message, "Check it.", table.path.name, count.name, "policies.claim_count")


def _of_claims(table: Inspected, source: ClaimsSettings, factors: list[str]) -> Iterator[Problem]:
    unread = [c for c in table.columns if c.levels and not _among(c, _named_in(source))]
    if not source.amount:
        yield from _unread(
            table, "claims.amount", "the cost", of_claims.find_amount(unread).columns
        )
    if not source.count:
        what = "the number of claims in a row, now taken as one,"
        yield from _unread(table, "claims.count", what, of_claims.find_count(unread).columns)
    if not source.peril:
        yield from _pooled(table, source, factors)


def pooled_perils(study: Study) -> Iterator[Problem]:
    """The one notice of `survey` that a run gives too, as it can misprice without a sign."""
    source, factors = study.claims, [*study.factors.categorical, *study.factors.numeric]
    if source is None or source.peril or source.query:  # a query is not run twice for this
        return
    with Opener() as opener:
        if table := _inspected(source, "claims", [] if study.policies else factors, opener):
            yield from _pooled(table, source, factors)


def _pooled(table: Inspected, source: ClaimsSettings, factors: list[str]) -> Iterator[Problem]:
    used = [*_named_in(source), *source.where]
    unread = [column for column in table.columns if column.levels and not _among(column, used)]
    if guarantee := of_claims.find_guarantee(unread, factors):
        perils = listed(guarantee.text.value_counts().index.tolist(), 8)
        message = f"seems to pool several guarantees, which are rated as one: {perils}."
        remedy = "Their factors and maps may differ. To rate them apart, name it in `claims.peril`."
        yield Problem(message, remedy, table.path.name, guarantee.name)
