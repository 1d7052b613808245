"""Why a column should not play a role. Each test gives its first objection, or None.

- A claim count is whole numbers that tail off from zero, or that in cells grow with exposure.
- A cost is positive where there are claims and nil elsewhere. This overrules the names.
- An exposure has many whole years and the rest shorter or, if it is larger, claims that grow with
  it.
- An area is never an outcome, a serial number, or numbers that only match the map's row numbers.
- A factor is no outcome, premium or identifier, and no banding of another factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.inputs.roles import names, relations
from ratemaking_assets.inputs.roles.profile import FEW_ROWS, Profile

_SAMPLE_ROWS = 20_000


def likely_unit(exposure: Floats) -> str:
    """The unit that a column of exposures looks to be in."""
    values = exposure[:: max(len(exposure) // _SAMPLE_ROWS, 1)]
    values = values[values > 0]
    if not len(values):
        return "years"
    if np.median(values) > 13 and np.quantile(values, 0.95) <= 366:
        whole = np.mean(values % 1 == 0) > 0.99 and values.max() > 180
        return "days" if whole or np.mean((values >= 360) & (values <= 366)) > 0.1 else "years"
    is_months = np.quantile(values, 0.99) <= 12 and np.mean(values == 12) > 0.1
    return "months" if is_months else "years"


@dataclass(frozen=True)
class Book:
    """What is known of a table's rows, against which its other columns are judged."""

    claims: Floats | None = None  # the number in each row, from a column or from a claims table
    cost: Profile | None = None
    exposure: Floats | None = None  # in years
    is_of_claims: bool = False  # each row is a claim

    @cached_property
    def claimed(self) -> Bools | None:
        """Which rows have a claim."""
        if self.claims is not None:
            return self.claims > 0
        return None if self.cost is None or self.is_of_claims else self.cost.amounts > 0

    @cached_property
    def is_of_cells(self) -> bool:
        """Whether a row adds up many policies."""
        is_long = self.exposure is not None and self.exposure.mean() > 3
        if self.claims is not None:
            return bool(is_long or self.claims.mean() > 5)
        return bool(is_long or (self.claimed is not None and self.claimed.mean() > 0.6))


IDENTIFIER = "looks like an identifier, which says nothing of a new policy"
PREMIUM = "looks like a premium, which would build the present tariff into the new one"
MONEY = "is money to the cent, as a premium or a cost is"
LEAK = "gives the outcome away: some of its values come only with a claim"
CLAIMS = "looks like a count or a cost of claims, which is not known when a policy is priced"
VOLUME = "grows with the size of the row, as its exposure and claims do"


def is_premium(column: Profile) -> bool:
    """Named as a premium, and an amount, where `premium_frequency` or `premium_brand` is not."""
    is_amount = column.numbers is not None and column.known.max() > 12
    return bool(column.named(names.PREMIUM)) and is_amount


def is_named_otherwise(column: Profile) -> bool:
    """Whether its name is that of something known before any claim."""
    if column.named(names.HISTORY) or column.named(names.PREMIUM):
        return True
    return bool(column.named(names.FACTOR) and not column.named(names.OF_CLAIMS))


def are_named_alike(first: Profile, second: Profile) -> bool:
    """Whether the names are the same but for words such as "id" and "code"."""
    ours, theirs = (set(c.words.split()) - {"id", "code", "no", "nr"} for c in (first, second))
    return ours == theirs and bool(ours)


def against_count(column: Profile, book: Book) -> str | None:
    """Why `column` may not be the number of claims. `book` has the exposure and the cost."""
    counts = column.amounts
    if not column.is_whole or counts.max() < 1:
        return "has no whole numbers of claims"
    if column.named(names.HISTORY):
        return "is named as claims history or a discount, not as this period's claims"
    if book.cost is not None and relations.goes_with(book.cost, counts > 0):
        return None
    if is_named_otherwise(column):
        return "is named as a rating factor or a premium, not as claims"
    if len(counts) < FEW_ROWS:
        return None
    if column.is_serial or column.is_year:
        return "looks like a serial number or a year, not a number of claims"
    if column.is_flag and counts.mean() > 0.35:
        return f"is 1 in {counts.mean():.0%} of the rows and never 2, like a flag and not a count"
    # In cells a count may be of any size, but follows the exposure or the cost.
    sizes = [book.exposure, None if book.cost is None else book.cost.amounts]
    follows = (relations.rank_correlation(counts, size) > 0.4 for size in sizes if size is not None)
    if column.is_like_counts or (not column.is_flag and any(follows)):
        return None
    return "neither tails off from zero nor grows with exposure, as a number of claims does"


def against_cost(column: Profile, book: Book) -> str | None:
    """Why `column` may not be the cost of claims. `book` has the number of claims."""
    if column.numbers is None or column.known.max() <= 0:
        return "has no amounts"
    claimed = None if book.claims is None else book.claims > 0
    if claimed is not None and relations.goes_with(column, claimed):
        return against_total(column, book)
    if column.is_serial or (column.is_year and column.levels < 50):
        return "looks like a serial number or a year, not a cost"
    if is_named_otherwise(column) and not column.named(names.COST):
        return "is named as a premium, a rating factor or claims history, not as a cost"
    if column.named(names.HISTORY) or column.named(names.PREMIUM):
        return "is named as a premium or as claims history, not as this period's cost"
    if claimed is None and book.exposure is not None and len(column.text) >= FEW_ROWS:
        is_of_policies = book.exposure.mean() < 1.5
        if is_of_policies and column.nil_share < 0.05:
            return "has an amount in nearly every row, as a premium does, where few policies claim"
    if claimed is not None and claimed.any() and len(column.text) >= FEW_ROWS:
        strays = relations.stray_share(column, claimed)
        if strays > 0.2 * (1 - claimed.mean()) and strays > 0.02:
            return f"should be nil without a claim, but {strays:.0%} of its amounts have none"
        if (costed := np.mean(column.amounts[claimed] > 0)) < 0.4:
            return f"has an amount for only {costed:.0%} of the rows with claims"
    return None


def against_total(cost: Profile, book: Book) -> str | None:
    """Why `cost`, which goes with the claims of `book`, may be an average and not their total."""
    if cost.named(names.AVERAGE) or cost.named(names.PER_YEAR):
        return "is named as an average, where the row's total is needed"
    if book.claims is None:
        return None
    paid = (cost.amounts > 0) & (book.claims > 0)
    per_claim = cost.amounts[paid] / book.claims[paid]
    if relations.is_divided_by(per_claim, book.claims[paid]):
        return "does not grow with the number of claims, like an average and not their total"
    if book.exposure is not None and relations.is_divided_by(per_claim, book.exposure[paid]):
        return "is larger where exposure is shorter, like a cost per year and not the row's total"
    return None


def against_exposure(column: Profile, years: Floats, book: Book) -> str | None:
    """Why `column`, which comes to `years`, may not be the time at risk."""
    if column.numbers is None or column.known.max() <= 0:
        return "has no time at risk"
    if len(years) < FEW_ROWS:
        return None
    if column.is_serial or column.is_year:
        return "looks like a serial number or a year, not a time at risk"
    if column.is_whole and column.nil_share > 0.3 and years.mean() < 3:
        return f"is nil in {column.nil_share:.0%} of the rows, like a flag or a count"
    if book.claims is None or book.claims.sum() < 100 or years.mean() < 1.5:
        return None
    varies = years.std() > 0.2 * years.mean()
    if varies and not relations.accrues(book.claims, years):
        return "is several years in most rows, yet the claims do not grow with it"
    if book.claims.sum() < 0.001 * years.sum():
        return "gives under one claim in 1,000 years, so it may be a sum of money and not years"
    return None


def against_area(column: Profile, book: Book) -> str | None:
    """Why `column` may not hold area codes."""
    is_area = column.named(names.AREA) or column.named(names.REGION)
    if column.is_unique and column.is_serial and not book.is_of_cells:
        return "has another number in every row, like a serial number and not an area"
    if column.is_recent_years and not is_area:
        return "looks like years, not areas"
    # A storm can strike every policy of an area, but no area code is nil in most rows.
    is_mostly_nil = column.numbers is not None and column.nil_share > 0.3
    if (is_mostly_nil or not is_area) and _tells_of_claims(column, book):
        return "tells of the claims, so its zones would be drawn on the outcome"
    if is_named_otherwise(column) and not is_area and not column.named("zone|code|geo\\w*|place"):
        return "is named as a rating factor or a premium, not as a place"
    return None


def against_area_link(column: Profile, code: Profile) -> str | None:
    """Why the rows' `column` may match the areas' `code` by chance."""
    if not column.is_whole or are_named_alike(column, code):
        return None
    is_counting = code.is_whole and code.filling > 0.9 and code.known.min() <= 1
    if is_counting and code.named(names.ROW_NUMBER):
        return f"is matched to {code.name!r}, which only numbers the rows of the map"
    if is_counting and not (column.named(names.AREA) or column.named(f"{names.REGION}|zone")):
        return f"is matched to {code.name!r}, which counts from 1, as any small numbers would be"
    return None


def against_factor(column: Profile, book: Book, *, is_level: bool) -> str | None:
    """Why `column` should not be a rating factor. `is_level` says that it would be categorical."""
    if _is_identifier(column, is_level=is_level):
        return IDENTIFIER
    if is_premium(column):
        return PREMIUM
    if reason := _tells_of_claims(column, book):
        return reason
    if column.numbers is None:
        return None
    if len(column.text) >= FEW_ROWS and column.levels > 10 and _follows(column, book.exposure):
        return "only restates the exposure"
    if book.is_of_cells and len(column.text) >= FEW_ROWS:
        sizes = [book.exposure, book.claims, None if book.cost is None else book.cost.amounts]
        ranks = (relations.rank_correlation(column.amounts, x) for x in sizes if x is not None)
        if column.levels > 20 and max(ranks, default=0) > 0.75:
            return VOLUME
    if column.is_to_the_cent and not column.named(f"{names.QUANTITY}|{names.HISTORY}"):
        return MONEY
    return None


def _is_identifier(column: Profile, *, is_level: bool) -> bool:
    if is_level and column.levels > max(column.text.count() / 2, 20):
        return True
    is_key = column.named(names.POLICY) or column.named(f"id|ref|key|{names.ROW_NUMBER}")
    is_key = is_key and not column.named(names.QUANTITY)
    is_many = column.is_whole and column.levels > max(100, len(column.text) / 20)
    return bool(column.is_serial or (is_key and is_many))


def _tells_of_claims(column: Profile, book: Book) -> str | None:
    """Whether the column is an outcome: of these claims, or of another peril's."""
    if book.claimed is not None and relations.foretells(column, book.claimed, book.exposure):
        return LEAK
    if book.is_of_claims and book.cost is not None and _follows_cost(column, book.cost):
        return "gives the outcome away: it follows from the cost of the claim"
    if column.numbers is None or column.named(names.HISTORY):
        return None
    is_factor = column.named(names.FACTOR) or column.named(names.COVER)
    if column.named(names.OF_CLAIMS) and not is_factor and not column.named(names.ACCIDENT_DATE):
        return CLAIMS
    if column.named(names.COST) and not is_factor:
        return CLAIMS
    if book.is_of_claims:
        return None
    if column.is_like_costs and not column.named(names.QUANTITY):
        is_named = column.named(names.VAGUE_COST) or column.named(names.PERIL)
        if column.nil_share > (0.3 if is_named else 0.6):
            return CLAIMS
    if column.is_like_counts and column.nil_share > 0.6 and not is_factor:
        # A flag that is named after a peril may say who holds that cover, unless it is rarely set.
        is_counted = (
            not column.is_flag or column.named(names.VAGUE_COUNT) or column.nil_share > 0.97
        )
        if is_counted and column.named(rf"(num|nb)?({names.PERIL})"):
            return CLAIMS
        exposure = None if column.is_flag else book.exposure
        if exposure is not None and relations.accrues(column.amounts, exposure):
            return CLAIMS
    return None


def _follows_cost(column: Profile, cost: Profile) -> bool:
    if len(column.text) < FEW_ROWS:
        return False
    return _follows(column, cost.amounts) or relations.is_coarser(column, cost)


def _follows(column: Profile, values: Floats | None) -> bool:
    return values is not None and abs(relations.rank_correlation(column.amounts, values)) > 0.9


def repetitions(factors: Sequence[Profile]) -> dict[str, str]:
    """By name, the objection to each factor that only bands or groups another."""
    objections: dict[str, str] = {}
    for first, second in combinations(factors, 2):
        coarse, fine = (first, second) if first.levels < second.levels else (second, first)
        if {coarse.name, fine.name} & set(objections) or not relations.is_coarser(coarse, fine):
            continue
        if fine.numbers is not None:
            objections[coarse.name] = f"is a banding of {fine.name!r}"
        else:
            objections[coarse.name] = f"is collinear with {fine.name!r}, whose levels it groups"
    return objections
