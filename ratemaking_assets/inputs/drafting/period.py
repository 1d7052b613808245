"""Finding when the rows of a policy table were on cover, and for how long."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.inputs.drafting.guessing import Choice, best_named
from ratemaking_assets.inputs.roles import names, relations
from ratemaking_assets.inputs.roles.objections import (
    Book,
    against_exposure,
    is_named_otherwise,
    likely_unit,
)
from ratemaking_assets.inputs.roles.profile import Profile

_IN_A_YEAR = {"years": 1, "months": 12, "days": 365}


def in_years(exposure: Profile) -> Floats:
    return exposure.amounts / _IN_A_YEAR[likely_unit(exposure.amounts)]


def cover_dates(columns: Sequence[Profile]) -> tuple[Profile, Profile] | None:
    """The start and the end of cover: by their names, or by lying a usual term apart."""
    merits = {}
    for start, end in permutations([c for c in columns if c.dates is not None], 2):
        assert start.dates is not None
        assert end.dates is not None
        days = (end.dates.to_numpy() - start.dates.to_numpy()) / np.timedelta64(1, "D")
        terms = days[~np.isnan(days)]
        if not len(terms) or np.mean(terms >= 0) < 0.9 or not terms.any():
            continue
        is_named = bool(start.named(names.START) and end.named(names.END))
        is_term = np.mean((days >= 364) & (days <= 366) | (days >= 180) & (days <= 184)) > 0.2
        if is_named or is_term:
            merits[start, end] = (is_term, is_named, -np.median(terms))
    return max(merits, key=merits.__getitem__, default=None)


def named_exposures(columns: Sequence[Profile]) -> list[Profile]:
    """The columns with the surest names of exposure, times on cover first."""

    def fits(column: Profile) -> bool:
        if column.numbers is None or column.named(names.HISTORY) or column.named(names.PREMIUM):
            return False
        if column.named(names.EXPOSURE) == len(names.EXPOSURE) or column.words in (
            "exp",
            "insured",
        ):
            return True
        # A duration in whole years is the age of the policy or the driver, and not its exposure.
        return column.is_like_terms or not column.is_whole or bool(column.named("days|years|yrs"))

    named = best_named([c for c in columns if c.named(names.EXPOSURE) and fits(c)], names.EXPOSURE)
    return sorted(named, key=lambda c: (not c.named("earned"), not c.is_like_terms))


def rough_exposure(columns: Sequence[Profile]) -> Floats | None:
    """The likeliest years at risk, by which to judge the outcomes before they judge it."""
    terms = [column for column in columns if column.is_like_terms]
    likely = sorted([*named_exposures(columns), *terms], key=lambda c: not c.is_like_terms)
    return in_years(likely[0]) if likely else None


def find_exposure(columns: Sequence[Profile], book: Book) -> Choice:
    """The time at risk. `book` has the claims, where they are known."""
    named = named_exposures(columns)
    sound = [column for column in named if not against_exposure(column, in_years(column), book)]
    terms = [column for column in columns if column.is_like_terms and column not in named]
    accruing = [
        column
        for column in terms
        if book.claims is not None and relations.accrues(book.claims, column.amounts)
    ]
    # A sure name gives way to a column with which the claims grow, and a vague one to any terms.
    rivals = accruing if sound and sound[0].named(names.EXPOSURE[0]) else terms
    if sound and (sound[0].is_like_terms or not rivals):
        return Choice(sound[0], "the time at risk")
    if len(accruing) == 1 and not named and not is_named_otherwise(accruing[0]):
        return Choice(accruing[0], "many rows have a whole year, and shorter ones claim less")
    if terms or named:
        return Choice(None, "the names and the values do not agree on it", [*terms, *named])
    if spans := [column for column in columns if _is_like_spans(column, book)]:
        return Choice(None, "the claims grow with it, as they do with time at risk", spans)
    if book.is_of_cells:
        return Choice(None, "the rows add up many risks, so it is not 1", _sizes(columns, book))
    return Choice()


def _is_like_spans(column: Profile, book: Book) -> bool:
    """Times on cover with no usual length: fractions from nearly nil up, as the claims go."""
    if book.claims is None or column.numbers is None or column.is_whole or column.nil_share > 0.3:
        return False
    mean = column.known.mean()
    is_short = bool(mean < 2 and 0 <= column.known.min() < 0.1 * mean)
    return (
        is_short
        and not is_named_otherwise(column)
        and relations.accrues(book.claims, column.amounts)
    )


def _sizes(columns: Sequence[Profile], book: Book) -> list[Profile]:
    """The columns that could measure how large a cell is."""
    outcome = book.claims if book.claims is not None or not book.cost else book.cost.amounts
    sizes = [c for c in columns if c.numbers is not None and not c.named(names.PREMIUM)]
    return [
        column
        for column in sizes
        if column.named(names.VOLUME)
        or (outcome is not None and relations.rank_correlation(column.amounts, outcome) > 0.5)
    ]


def find_year(columns: Sequence[Profile]) -> Choice:
    """The calendar year, which is not that of a birth or of a vehicle."""
    own = [column for column in columns if not column.named(names.OTHER_YEAR)]
    recent = [column for column in own if column.is_recent_years]
    named = [c for c in own if c.is_year or c.dates is not None or _spells_years(c)]
    if named := best_named(named, names.YEAR):
        best = max(named, key=lambda column: bool(column.named("acc\\w*|cal\\w*|ay|cy")))
        is_plain = best.named(names.YEAR) == len(names.YEAR)
        if best.is_recent_years or (is_plain and not recent):
            return Choice(best, "the calendar year")
        return Choice(None, "it may be the year of a vehicle or a birth", [*recent, *named])
    if len(recent) == 1 and 1 < recent[0].levels <= 6:
        return Choice(recent[0], "a few years in a row")
    return Choice(None, "no name says which is the calendar year", recent)


def _spells_years(column: Profile) -> bool:
    """As `FY2021` and `2021/22` do."""
    labels = column.text.cat.categories.astype("str")
    return column.levels <= 50 and bool(labels.str.contains(r"(?<!\d)(?:19|20)\d\d(?!\d)").all())
