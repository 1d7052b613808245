"""Finding the roles of the columns of a claims table."""

import re
from collections.abc import Sequence

from ratemaking_assets.inputs.drafting.guessing import Choice, best_named
from ratemaking_assets.inputs.roles import names
from ratemaking_assets.inputs.roles.objections import Book, against_cost, is_named_otherwise
from ratemaking_assets.inputs.roles.profile import Profile

_MOST_PERILS = 30


def find_amount(columns: Sequence[Profile]) -> Choice:
    """The cost of each claim."""
    numbers = [c for c in columns if c.amounts.max() > 10 and not c.named(names.KEY)]
    sound = [column for column in numbers if not against_cost(column, Book(is_of_claims=True))]
    whole = [c for c in sound if not c.named(names.PART_OF_COST) and not is_named_otherwise(c)]
    named = best_named(whole, (*names.COST, names.VAGUE_COST))
    like_costs = [column for column in numbers if column.is_like_costs]
    # A name is not enough where its values are unlike costs and another column's are like them.
    named = [column for column in named if column.is_like_costs or not like_costs]
    if named:
        largest = max(named, key=lambda column: column.amounts.sum())
        if all((largest.amounts >= other.amounts).mean() > 0.95 for other in named):
            return Choice(largest, "the cost of the claim")
        return Choice(None, "the cost may be split over columns: add them up", named)
    if len(like_costs) == 1 and like_costs[0] in whole:
        return Choice(like_costs[0], "the only column that is spread as costs are")
    doubtful = [c for c in numbers if c in like_costs or (c in sound and c.named(names.COST))]
    return Choice(None, "no name says which is the cost", doubtful)


def find_accident_date(columns: Sequence[Profile]) -> Choice:
    """The year or date of the accident, which is not that of its report or its settlement."""
    dated = [c for c in columns if c.dates is not None or c.is_year]
    others = (names.OTHER_DATE, names.OTHER_YEAR, names.START, names.END, "uw|uwy|underwriting")
    own = [c for c in dated if c.named(names.ACCIDENT_DATE[0]) or not c.named(others)]
    own.sort(key=lambda column: bool(column.named(others)))
    if named := best_named(own, (*names.ACCIDENT_DATE, names.YEAR[0])):
        return Choice(named[0], "the year or date of the accident")
    if len(own) == 1 and (own[0].dates is not None or own[0].is_recent_years):
        return Choice(own[0], "the only year or date that could be the accident's")
    return Choice(None, "no name says which is the accident's", own or dated)


def find_count(columns: Sequence[Profile]) -> Choice:
    """Signs that a row is not one claim. Never a guess: they may just number a policy's claims."""
    counts = [c for c in columns if c.is_whole and c.lies_in(0, 50) and c.levels > 1]
    named = [c for c in counts if c.named(names.COUNT[0]) or c.named("^(count|cnt|n)$")]
    by_peril = [c for c in counts if c.named(names.PERIL) and c.is_like_counts and not c.is_flag]
    found = [c for c in named or by_peril if not is_named_otherwise(c)]
    return Choice(None, "without it, every row counts as one claim", found)


def find_guarantee(columns: Sequence[Profile], of_policies: Sequence[str]) -> Profile | None:
    """The column that tells the perils apart, unless it is the policy's own, such as its cover."""
    own = {names.words_of(name) for name in of_policies}
    few = [c for c in columns if 1 < c.levels <= _MOST_PERILS and c.words not in own and c.is_code]

    def perils_in(column: Profile) -> int:
        labels = map(names.words_of, map(str, column.text.cat.categories))
        return len(
            {found[0] for text in labels if (found := re.search(rf"\b({names.PERIL})\b", text))}
        )

    merits = {c: (perils_in(c) > 1, c.named(names.GUARANTEE)) for c in few}
    return max((c for c in few if any(merits[c])), key=merits.__getitem__, default=None)
