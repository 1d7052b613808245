"""Drafting [factors] from the columns that have no other role."""

from collections import defaultdict
from collections.abc import Sequence

from ratemaking_assets.inputs.drafting.ages import add_ages, find_ages
from ratemaking_assets.inputs.drafting.guessing import Roles
from ratemaking_assets.inputs.drafting.sections import Section, toml
from ratemaking_assets.inputs.roles import names, objections, relations
from ratemaking_assets.inputs.roles.objections import Book
from ratemaking_assets.inputs.roles.profile import Profile

_MOST_LEVELS = 60  # of a factor that is switched on without being asked for
_CANDIDATE = "is a candidate for a key above"
_COUNTED = "is spread as a number of claims is, and its name does not say otherwise"


def factor_sections(
    roles: Roles, book: Book, outcomes: Sequence[Profile], *, is_dated: bool
) -> list[Section]:
    """[factors], with a comment on every column left out, and [cleaning] if values are missing.

    `is_dated` says that the rows have a start or a year, without which they have no ages.
    """
    ages = find_ages(roles)
    reasons = _left_out(roles, book, outcomes)
    factors = [column for column in roles.free if column not in reasons]
    left_out = defaultdict(list)
    for column, reason in reasons.items():
        left_out[reason].append(column)

    section = Section("factors", "the rating factors, other than territory")
    section.guess(
        "categorical", [c for c in factors if _is_level(c)], "text, or a few whole numbers"
    )
    section.guess("numeric", [c for c in factors if not _is_level(c)], "numbers, which are banded")
    add_ages(section, ages, is_dated=is_dated)
    factors += ages.values() if is_dated else []
    for reason, columns in left_out.items():
        subject = "It" if len(columns) == 1 else "Each"
        section.comment(f"Not used: {toml(columns)}. {subject} {reason}.")
    if not (gaps := [column for column in factors if column.text.hasnans]):
        return [section]
    cleaning = Section("cleaning", "rows that cannot be used as they are")
    cleaning.guess("missing_factors", "keep", f"values are missing in {toml(gaps)}")
    return [section, cleaning]


def _is_level(column: Profile) -> bool:
    if not column.is_whole:
        return column.numbers is None
    is_few = column.levels <= 10 and not column.named("age|years?")
    return is_few or bool(
        column.named((*names.AREA[:1], names.REGION, "id|code|district|territory"))
    )


def _left_out(roles: Roles, book: Book, outcomes: Sequence[Profile]) -> dict[Profile, str]:
    """The free columns that are not to be factors, each with the reason."""
    reasons = {}
    for column in roles.free:
        if column in outcomes:
            reasons[column] = objections.CLAIMS
        elif column in roles.undecided:
            reasons[column] = _CANDIDATE
        elif reason := _why_not(column, book):
            reasons[column] = reason
    # A flag of another peril's claims gives nothing away of this one's, but is an outcome too.
    suspects = [c for c, why in reasons.items() if why in (objections.CLAIMS, _CANDIDATE, _COUNTED)]
    for column in (c for c in roles.free if c not in reasons and c.nil_share > 0.5):
        if any(relations.overlap(column, other.amounts > 0) > 0.85 for other in suspects):
            reasons[column] = objections.LEAK
    sound = [column for column in roles.free if column not in reasons]
    repeated = objections.repetitions(sound)
    return reasons | {column: repeated[column.name] for column in sound if column.name in repeated}


def _why_not(column: Profile, book: Book) -> str | None:
    """An objection that `check` would make, or a reason not to use a column unasked."""
    if column.levels == 1 and column.text.notna().all():
        return "has one value"
    if column.dates is not None or column.is_point or column.named(names.LABEL):
        return "holds dates, places or names"
    if objection := objections.against_factor(column, book, is_level=_is_level(column)):
        return objection
    is_sparse_count = column.is_like_counts and not column.is_flag and column.nil_share > 0.8
    if is_sparse_count and not objections.is_named_otherwise(column):
        return _COUNTED
    is_sums = column.levels > 200 and not column.is_round and column.lies_in(20, 1e9)
    if is_sums and not column.named((names.FACTOR, names.HISTORY, "year|code")):
        return "could be a premium, and its name does not say otherwise"
    if column.named(names.OF_CLAIMS) and not column.named((names.HISTORY, names.COVER)):
        return "is named after the claims"
    if _is_level(column) and column.levels > min(_MOST_LEVELS, len(column.text) / 2):
        return "has many levels"
    return None
