"""Finding the number and the cost of claims among the columns of a policy table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ratemaking_assets.inputs.drafting.guessing import Choice, best_named
from ratemaking_assets.inputs.roles import names, relations
from ratemaking_assets.inputs.roles.objections import (
    Book,
    against_cost,
    against_count,
    against_total,
    is_named_otherwise,
)
from ratemaking_assets.inputs.roles.profile import Profile


@dataclass(frozen=True)
class Peril:
    """The columns of one kind of claim. Either may be absent."""

    count: Profile | None
    cost: Profile | None

    @property
    def columns(self) -> list[Profile]:
        return [column for column in (self.count, self.cost) if column]


@dataclass(frozen=True)
class Outcomes:
    """What to model, and every peril where the table has several and no total of them."""

    count: Choice = field(default_factory=Choice)
    cost: Choice = field(default_factory=Choice)
    perils: Sequence[Peril] = ()
    others: Sequence[Profile] = ()  # further columns that count or cost claims


@dataclass(frozen=True)
class _Pair:
    """A count, and a cost that is positive where there are claims and nil elsewhere."""

    count: Profile
    cost: Profile

    @property
    def is_named(self) -> bool:
        """Whether its names, too, say that these are claims."""
        if self.count.named(names.OF_CLAIMS) or self.cost.named(names.COST):
            return True
        is_vague = self.cost.named(names.VAGUE_COST) or self.cost.named(names.PERIL)
        return bool(is_vague and not self._is_named_otherwise)

    @property
    def is_plain(self) -> bool:
        """Whether values alone vouch for it: a flag and a sum may be a cover and its premium."""
        return not self.count.is_flag and not self._is_named_otherwise

    @property
    def is_of_a_peril(self) -> bool:
        return all(c.named(names.PERIL) for c in (self.count, self.cost))

    @property
    def _is_named_otherwise(self) -> bool:
        return is_named_otherwise(self.count) or is_named_otherwise(self.cost)


def find_outcomes(columns: Sequence[Profile], book: Book) -> Outcomes:
    """The count and the cost. `book` has the exposure, if that is known."""
    pairs = _pairs(columns, book)
    named = [pair for pair in pairs if pair.is_named]
    counts = [c for c in columns if c.named(names.COUNT) and not against_count(c, book)]
    # A column that is simply called "claims" goes before the count and the cost of one peril.
    overall = [c for c in counts if c.named(names.COUNT[:2]) and not c.named(names.PERIL)]
    if overall and named and all(pair.is_of_a_peril for pair in named):
        outcomes = _from_counts(overall, [], columns, book)
    elif named:
        outcomes = _from_pairs(named, columns, book)
    elif counts:
        outcomes = _from_counts(counts, pairs, columns, book)
    elif len(pairs) == 1 and pairs[0].is_plain:
        outcomes = _from_pairs(pairs, columns, book)
    else:
        outcomes = _from_costs(pairs, columns, book)
    paired = [
        c for pair in pairs if pair.is_named or pair.is_plain for c in (pair.count, pair.cost)
    ]
    return replace(outcomes, count=_unflagged(outcomes.count, columns), others=[*counts, *paired])


def _unflagged(count: Choice, columns: Sequence[Profile]) -> Choice:
    """In place of a flag, the column that counts the claims that it flags."""
    if not (flag := count.column) or not flag.is_flag:
        return count
    for column in (column for column in columns if column.is_like_counts and not column.is_flag):
        if relations.overlap(column, flag.amounts > 0) > 0.99:
            return Choice(column, f"the number of claims, of which {flag.name} is a flag")
    return Choice(flag, "a 0/1 flag, so a row has one claim at most")


def _pairs(columns: Sequence[Profile], book: Book) -> list[_Pair]:
    """Each column that looks like costs, with the count that it fits best."""
    current = [column for column in columns if not column.named(names.HISTORY)]
    counts = [
        column for column in current if column.is_like_counts or not against_count(column, book)
    ]
    pairs = []
    for cost in current:
        # Fixed benefits are not spread as costs are, so the name has to say what they are.
        is_named = cost.named((*names.COST, names.VAGUE_COST)) and cost.amounts.max() > 10
        if not (cost.is_like_costs or (is_named and not cost.is_like_counts)):
            continue
        fits = {
            count: (round(relations.overlap(cost, count.amounts > 0), 1), *_merit(count))
            for count in counts
            if _is_paid_for(cost, count)
        }
        if fits:
            pairs.append(_Pair(max(fits, key=fits.__getitem__), cost))
    return pairs


def _is_paid_for(cost: Profile, count: Profile) -> bool:
    is_larger = cost.amounts.sum() > 3 * count.amounts.sum()
    return is_larger and relations.goes_with(cost, count.amounts > 0)


def _merit(count: Profile) -> tuple[bool, int]:
    """A count goes before a flag of the same claims, and then the surer name."""
    return not count.is_flag, count.named(names.COUNT)


def _is_total(count: Profile, others: Sequence[Profile]) -> bool:
    return all(np.mean(count.amounts >= other.amounts) > 0.999 for other in others)


def _from_pairs(named: Sequence[_Pair], columns: Sequence[Profile], book: Book) -> Outcomes:
    counts = list(dict.fromkeys(pair.count for pair in named))
    totals = [count for count in counts if _is_total(count, counts)]
    count = max(totals or counts, key=lambda column: column.named(names.COUNT))
    own = {count: [pair.cost for pair in named if pair.count is count] for count in counts}
    cost = _choose_cost(own[count], replace(book, claims=count.amounts), columns)
    perils = [] if totals else [Peril(c, _fullest(own[c])) for c in counts]
    why = f"the number of claims: {own[count][0].name} is nil without one"
    return Outcomes(Choice(count, why), cost, perils)


def _fullest(costs: Sequence[Profile]) -> Profile:
    """Of costs of the same claims, a whole before a part, then the surer name, then the larger."""

    def merit(cost: Profile) -> tuple[bool, int, float]:
        return not cost.named(names.PART_OF_COST), cost.named(names.COST), cost.amounts.sum()

    return max(costs, key=merit)


def _choose_cost(costs: Sequence[Profile], book: Book, columns: Sequence[Profile]) -> Choice:
    """The one of `costs` that is the whole cost of the claims in `book`, if one is."""
    assert book.claimed is not None
    totals = [cost for cost in costs if not against_total(cost, book)]
    cost, claimed = _fullest(totals or costs), book.claimed
    uncosted = claimed & (cost.amounts <= 0)
    rest = [
        column
        for column in columns
        if column.is_like_costs
        and not column.named(names.PART_OF_COST)
        and column.nil_share > 0.3
        and relations.stray_share(column, claimed) <= 0.05 * (1 - claimed.mean())
        and np.sum(column.amounts[uncosted] > 0) > 0.03 * claimed.sum()
    ]
    if rest:
        return Choice(None, "the cost seems split over columns: add them up", [cost, *rest])
    if not totals or cost.named(names.PART_OF_COST):
        return Choice(None, "this seems an average or a part, where the total is needed", costs)
    return Choice(cost, "their total cost")


def _from_counts(
    counts: Sequence[Profile], pairs: Sequence[_Pair], columns: Sequence[Profile], book: Book
) -> Outcomes:
    """Where a name says which column counts claims, and no cost bears it out."""
    best = best_named([count for count in counts if not count.is_flag] or counts, names.COUNT)
    totals = [count for count in best if _is_total(count, best)]
    if rivals := [pair for pair in pairs if not pair.count.is_flag]:
        why = "the names point to one column, and the values to another"
        count = Choice(None, why, [*best, *(pair.count for pair in rivals)])
        return Outcomes(count, Choice(None, why, [pair.cost for pair in rivals]))
    if not totals and not all(count.named(names.PERIL) for count in best):
        return Outcomes(Choice(None, "several columns count claims", best))
    chosen = (totals or best)[0]
    if rival := _rival(chosen, columns, book):
        why = "the second grows with exposure, as claims do, and the first does not"
        return Outcomes(Choice(None, why, [chosen, rival]))
    book = replace(book, claims=chosen.amounts)
    named = _named_costs([column for column in columns if column not in counts])
    sound = [cost for cost in named if not against_cost(cost, book)]
    sound = [cost for cost in sound if chosen.named(names.PERIL) or not cost.named(names.PERIL)]
    if sound and totals:
        cost = _choose_cost(sound, book, columns)
    else:
        doubtful = named or [c for c in _sparse_costs(columns) if not is_named_otherwise(c)]
        cost = Choice(None, "none is plainly the cost of those claims", doubtful)
    perils = [] if totals else [Peril(count, None) for count in best]
    return Outcomes(Choice(chosen, "the number of claims"), cost, perils)


def _rival(count: Profile, columns: Sequence[Profile], book: Book) -> Profile | None:
    """A column that behaves as a number of claims, where `count` does not."""
    if (exposure := book.exposure) is None or not exposure.std():
        return None
    if relations.rank_correlation(count.amounts, exposure) > 0.03:
        return None
    others = (c for c in columns if c.is_like_counts and not c.is_flag and c is not count)
    return next((c for c in others if relations.accrues(c.amounts, exposure)), None)


def _named_costs(columns: Sequence[Profile]) -> list[Profile]:
    named = [c for c in columns if c.named(names.COST) and c.amounts.max() > 10]
    return [column for column in named if not against_cost(column, Book())]


def _sparse_costs(columns: Sequence[Profile]) -> list[Profile]:
    return [column for column in columns if column.is_like_costs and column.nil_share > 0.5]


def _from_costs(pairs: Sequence[_Pair], columns: Sequence[Profile], book: Book) -> Outcomes:
    """Where no column is named as a count, and the values point to none or to several."""
    sparse = [column for column in _sparse_costs(columns) if not is_named_otherwise(column)]
    costs = _named_costs(columns) or [column for column in sparse if column.named(names.VAGUE_COST)]
    costs = [cost for cost in costs if not against_cost(cost, book)]
    if costs and not pairs:
        cost = _fullest(costs)
        is_one_of_many = any(relations.stray_share(c, cost.amounts > 0) > 0.2 for c in sparse)
        perils = [Peril(None, c) for c in dict.fromkeys([cost, *sparse])] if is_one_of_many else []
        book = replace(book, cost=cost)
        counts = [c for c in columns if c.named(names.VAGUE_COUNT) and not against_count(c, book)]
        count = Choice(None, "none goes with the cost", counts)
        return Outcomes(count, Choice(cost, "the cost of claims"), perils)
    counts = _possible_counts(columns, book)
    if pairs:
        counts = [*(pair.count for pair in pairs), *(c for c in counts if c.nil_share > 0.8)]
    why = "no name settles which is the claims"
    return Outcomes(
        Choice(None, why, list(dict.fromkeys(counts))),
        Choice(None, why, [pair.cost for pair in pairs] or _sparse_costs(columns)),
    )


def _possible_counts(columns: Sequence[Profile], book: Book) -> list[Profile]:
    """The columns whose values could be counts, the likeliest first."""

    def unlikelihood(column: Profile) -> tuple[bool, bool, bool]:
        accrues = book.exposure is not None and relations.accrues(column.amounts, book.exposure)
        return not accrues, is_named_otherwise(column), column.is_flag

    possible = [c for c in columns if not against_count(replace(c, name=""), book)]
    return sorted(possible, key=unlikelihood)
