"""Guessing the role of each column from its name and its values."""

from collections.abc import Callable, Iterable
from itertools import combinations

import pandas as pd

from ratemaking_assets.inputs.drafting.profiles import Inspected, Profile
from ratemaking_assets.inputs.maps.coordinates import LATITUDE_NAME, LONGITUDE_NAME
from ratemaking_assets.inputs.values.codes import Prefix, match_codes, name_key

# Patterns for whole words of a name, the surest first, in English, French, German and Dutch.
_CLAIM = r"claims?|clms?|loss(es)?|sin|sinistres?|sch[aä]e?den|schades?|accidents?"
_MANY = r"n|nb|nbr|nr|no|num|number|count|cnt|nombre|anzahl|aantal"
_KEY = r"id|ident|no|nr|num|number|numero|numéro|nummer|ref|key"
EXPOSURE = (
    r"expo\w*|exppdays|earned (years?|days)|policy years|jahreseinheiten|blootstelling",
    r"exp|insured|days|months|duration|(car|vehicle|risk) years|years at risk",
)
COUNT = (
    rf"({_MANY}) ?(of |de )?({_CLAIM})|({_CLAIM}) ?({_MANY}|counts)",
    rf"^({_CLAIM})$",
    r"^(num|nb)[a-z]+$|counts?|frequency|freq",
)
AMOUNT = (
    rf"({_CLAIM}) ?(amount|amt|costs?|size|total|paid|aufwand|höhe|last)|claimcst\w*|incurred",
    r"^(total )?(amount|amt|paid|payments?|costs?|loss(es)?|charge|montant|bedrag|betrag)$",
    r"amount|amt|paid|payments?|costs?|montant|bedrag|betrag|aufwand|coût|cout|severity",
    rf"^({_CLAIM})$|^ind[a-z]+$",
)
AREA = (
    r"post ?codes?|postal|zip|zip ?code|plz|postleitzahl|insee|cp|pc|npa",
    r"area|territory|commune|municipality|gemeinde|gemeente|district|sector|county|tract",
)
YEAR = (
    r"^((cal|calendar|accident|policy|uw|underwriting|exposure) ?)?(year|yr|jahr|jaar|ann[ée]e)$",
)
DATE = (
    rf"({_CLAIM}|occurrence|survenance) ?(date|dt|datum)|date (of )?({_CLAIM})",
    r"^(date|period)$",
)
START = (r"start\w*|inception|effective|eff|from|begin\w*|d[ée]but|effet|von|ingang\w*",)
END = (r"end|ende|end ?date|expiry|expiration|exp|to|until|fin|[ée]ch[ée]ance|bis|ablauf|eind\w*",)
POLICY = (
    rf"(pol|policy|police|polis|contract|vertrag\w*?) ?({_KEY})|({_KEY}) ?(pol|policy|police)",
    r"^(policy|id)$",
)
CLAIM_ID = (rf"({_CLAIM}) ?({_KEY})|({_KEY}) ?({_CLAIM})",)
STATUS = (r"status|statut|état|etat",)
TEST = (r"^(is )?(test|holdout)$",)
REGION = (
    r"region|r[ée]gion|province|state|department|d[ée]partement|dept|kreis|ags|county|canton",
)
_NOT_A_FACTOR = rf"{_KEY}|premium|prime|prämie|premie|description|name|address|fold"
_HISTORY = r"prior|previous|past|last|free|history|sum insured|insured value|deductible"


class Roles:
    """The columns of one table. Each takes one role at most."""

    def __init__(self, table: Inspected) -> None:
        self.table = table
        self.free = [column for column in table.columns if column.levels]

    def take(
        self, patterns: Iterable[str], fits: Callable[[Profile], object] = lambda _: True
    ) -> Profile | None:
        """The first free column that has one of the names and whose values fit."""
        for pattern in patterns:
            for column in self.free:
                if column.named(pattern) and fits(column):
                    return self.claim(column)
        return None

    def claim(self, column: Profile) -> Profile:
        self.free = [other for other in self.free if other is not column]
        return column

    def coordinates(self) -> list[Profile]:
        """Latitude and longitude, or one column of pairs, or nothing."""
        pair = [
            next((c for c in self.free if name.fullmatch(c.words) and c.lies_in(-360, 360)), None)
            for name in (LATITUDE_NAME, LONGITUDE_NAME)
        ]
        found = [c for c in pair if c] if all(pair) else [c for c in self.free if c.is_point][:1]
        return [self.claim(column) for column in found]


def is_exposure(column: Profile) -> bool:
    if column.numbers is None or column.numbers.median() <= 0 or column.named(_HISTORY):
        return False
    if column.named(EXPOSURE[0]) or column.words in ("exp", "insured"):
        return True
    # A duration in whole years is the age of the policy, not its exposure.
    return column.lies_in(0, 366) and not (column.is_whole and column.named("duration"))


def is_count(column: Profile) -> bool:
    """Whole numbers of which zero is the commonest, or that are plainly named as counts."""
    if column.numbers is None or not column.is_whole or column.named(_HISTORY):
        return False
    plain = column.named(rf"claims|({_CLAIM}) ?(count|cnt)|nclaims") and column.levels < len(
        column.text
    )
    return bool(plain or column.numbers.mode().iloc[0] == 0)


def is_amount(column: Profile) -> bool:
    if column.numbers is None or column.named(rf"{_HISTORY}|premium|average|avg|mean|{_KEY}"):
        return False
    return bool(column.numbers.max() > 10)


def is_year(column: Profile) -> bool:
    return column.is_date or (column.is_whole and column.lies_in(1900, 2100))


def is_date(column: Profile) -> bool:
    numbered = column.lies_in(29_221, 80_000) or column.lies_in(19_000_101, 99_991_231)
    return column.is_date or (column.is_whole and numbered)


def is_outcome(column: Profile, count: Profile | None) -> bool:
    """Whether a column tells of the claims, so that as a factor it would give the answer away."""
    if column.named(_HISTORY):
        return False
    if column.named(rf"{_CLAIM}|{AMOUNT[1]}|incurred|reserves?|severity|frequency"):
        return True
    if count is None or count.numbers is None:
        return False
    sibling = column.named(r"^(num|nb|ind)[a-z]{2,}$") and column.numbers is not None
    if sibling and column.numbers is not None and (column.numbers == 0).mean() > 0.5:
        return True
    without = column.text[count.numbers == 0]
    return len(without) > 20 and without.nunique(dropna=False) == 1 and column.levels > 1


def is_label(column: Profile, rows: int) -> bool:
    """Whether a column names or describes rows rather than classes them."""
    unique = column.levels == rows > 20 and column.is_whole
    return unique or (column.named(_NOT_A_FACTOR) and not column.named("no claims?|of|door|doors"))


def is_constant_within(column: Profile, area: Profile) -> bool:
    pairs = pd.DataFrame({"area": area.text.cat.codes, "value": column.text.cat.codes})
    pairs = pairs[(pairs >= 0).all(axis=1)]
    repeats = len(pairs) > 2 * area.levels
    return repeats and column.levels > 1 and not pairs.drop_duplicates()["area"].duplicated().any()


def join_columns(policies: Inspected, claims: Inspected) -> list[tuple[Profile, Profile]]:
    """Pairs of a policy column and a claim column that identify the claim's policy."""
    pairs = []
    for ours in policies.columns:
        if ours.levels < 2 or is_year(ours) or not (ours.numbers is None or ours.is_whole):
            continue
        for theirs in claims.columns:
            same = name_key(ours.name) == name_key(theirs.name)
            alike = any(map(ours.named, POLICY)) and any(map(theirs.named, POLICY))
            if (same or alike) and theirs.levels and share_found(theirs, ours) > 0.1:
                pairs.append((ours, theirs))
    pairs.sort(key=lambda pair: (not pair[1].named(POLICY[0]), -pair[0].levels))
    keys = [pair for pair in pairs if pair[0].named(rf"{_KEY}|policy")][:5] or pairs[:1]
    options = [list(option) for size in (1, 2, 3) for option in combinations(keys, size)]

    def distinct(option: list[tuple[Profile, Profile]]) -> int:
        codes = pd.DataFrame({i: ours.text.cat.codes for i, (ours, _) in enumerate(option)})
        return len(codes.drop_duplicates())

    return max(options, key=distinct, default=[])


def share_found(column: Profile, among: Profile, prefix: Prefix = None) -> float:
    """The share of a column's distinct values that are codes in `among`."""
    labels = column.text.cat.categories
    sample = pd.Series(labels[:: max(len(labels) // 500, 1)])
    return float(match_codes(sample, among.text.cat.categories, prefix=prefix).notna().mean())


def area_columns(rows: Roles, areas: Inspected) -> tuple[Profile, Profile, Prefix] | None:
    """The column of the rows and the column of the areas whose codes match best."""

    def is_code(column: Profile) -> bool:
        return column.levels > 1 and (column.numbers is None or column.is_whole)

    ours = [c for c in rows.free if is_code(c)]
    named = [c for c in ours if any(map(c.named, AREA))]
    theirs = [c for c in areas.columns if is_code(c) and not c.is_point]
    tries: list[tuple[list[Profile], Prefix]] = [(named, None), (named, "district")]
    tries += [(named, "sector"), ([c for c in ours if c.levels > 10], None)]
    for columns, prefix in tries:
        scored = [
            (share_found(own, other, prefix), own, other) for own in columns for other in theirs
        ]
        if scored := [entry for entry in scored if entry[0] > 0.5]:
            # Small numbers are found in any column of serial numbers: the share of levels decides.
            _, own, other = max(scored, key=lambda e: (round(e[0], 1), e[1].levels, e[0]))
            return rows.claim(own), other, prefix
    return None
