"""Finding the columns by which claims belong to policies, and rows to the areas of a map."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.inputs.drafting.profiles import Inspected
from ratemaking_assets.inputs.roles import names
from ratemaking_assets.inputs.roles.objections import against_area_link, are_named_alike
from ratemaking_assets.inputs.roles.profile import Profile
from ratemaking_assets.inputs.values.codes import Prefix, finder, name_key, shorten, usual_width

Join = list[tuple[Profile, Profile]]  # pairs of a policy column and a claim column
Finder = Callable[[str], str | None]

_CODES_TRIED = 300


def _matches(column: Profile, find: Finder, prefix: Prefix = None) -> pd.Series:
    """For some of the column's distinct values, the known code that each stands for."""
    labels = column.text.cat.categories
    tried = labels[:: max(len(labels) // _CODES_TRIED, 1)].tolist()
    width = usual_width(tried, prefix)
    return pd.Series([find(shorten(code, prefix, width=width)) for code in tried], dtype="str")


def _finder(column: Profile, table: Inspected) -> Finder:
    return finder(table.in_full(column).cat.categories.tolist())


def _is_row_counter(column: Profile) -> bool:
    return column.is_unique and column.filling == 1 and column.known.min() <= 1


def join_columns(policies: Inspected, claims: Inspected) -> Join:
    """The columns that identify a claim's policy: named alike, or else with the same codes."""
    pairs = []
    for ours in policies.columns:
        if not ours.is_code or ours.is_year:
            continue
        for theirs in (column for column in claims.columns if column.levels):
            same = name_key(ours.name) == name_key(theirs.name)
            alike = ours.named(names.POLICY) and theirs.named(names.POLICY)
            numbers_claims = _is_row_counter(theirs) and not theirs.named(names.POLICY[0])
            is_claim_id = numbers_claims and policies.rows > claims.rows
            if (same or alike) and not is_claim_id and _found(theirs, ours, policies) > 0.1:
                pairs.append((ours, theirs))
    pairs.sort(key=lambda pair: (not pair[1].named(names.POLICY[0]), -pair[0].levels))
    keys = [pair for pair in pairs if pair[0].named(names.KEY)][:5] or pairs[:1]
    options = [list(option) for size in (1, 2, 3) for option in combinations(keys, size)]
    best = max(options, key=_distinct, default=[])
    if _distinct(best) > policies.rows / 50:
        return best
    by_value = [pair for pair in possible_joins(policies, claims) if not _is_by_chance(*pair)]
    return by_value if len(by_value) == 1 else []


def _found(theirs: Profile, ours: Profile, policies: Inspected) -> float:
    return float(_matches(theirs, _finder(ours, policies)).notna().mean())


def _distinct(join: Join) -> int:
    return len(pd.DataFrame({i: ours.codes for i, (ours, _) in enumerate(join)}).drop_duplicates())


def possible_joins(policies: Inspected, claims: Inspected) -> Join:
    """Each pair of columns, whatever their names, in which the claims' codes are the policies'."""
    keys = [c for c in policies.columns if c.is_code and c.levels > policies.rows / 12]
    theirs = [c for c in claims.columns if c.is_code and c.levels > claims.rows / 12]
    theirs = [column for column in theirs if not _is_row_counter(column)]
    return [(key, c) for key in keys for c in theirs if _found(c, key, policies) > 0.7]


def _is_by_chance(ours: Profile, theirs: Profile) -> bool:
    """Small numbers are found among any serial numbers, but only ids spread evenly over them."""
    if not (ours.is_whole and theirs.is_whole) or ours.filling < 0.3:
        return False
    quartiles = np.quantile(theirs.known, [0.25, 0.5, 0.75])
    reached = np.mean(ours.known[:, None] <= quartiles, axis=0)
    return bool(np.abs(reached - [0.25, 0.5, 0.75]).max() > 0.1)


def claims_per_row(join: Join, years: tuple[Profile, Profile] | None) -> Floats:
    """For each profiled policy row, about how many claims its policy has.

    `years` are the policies' column and the claims'. Without them, the claims of all years count.
    """
    pairs = [(ours.text, theirs.text) for ours, theirs in join]
    if years:
        pairs.append((_years(years[0]), _years(years[1])))
    ours, theirs = (
        pd.DataFrame({i: values.astype("str") for i, values in enumerate(side)})
        for side in zip(*pairs, strict=True)
    )
    counts = theirs.value_counts().reindex(pd.MultiIndex.from_frame(ours), fill_value=0)
    return np.asarray(counts, dtype=float)


def _years(column: Profile) -> pd.Series:
    return column.text if column.dates is None else column.dates.dt.year.astype("Int64")


@dataclass(frozen=True)
class AreaLink:
    """A column of the rows whose codes, or their starts, are those in a column of the map."""

    column: Profile
    code: Profile
    prefix: Prefix
    areas: float  # about how many of the map's codes are found

    @property
    def is_sure(self) -> bool:
        """Whether more than chance makes the codes match."""
        column, code = self.column, self.code
        if against_area_link(column, code):
            return False
        if column.named(names.AREA) or are_named_alike(column, code):
            return True
        # Any whole numbers match codes that leave no gaps, and short prefixes leave none.
        return code.filling < 0.5 and column.levels > 10


def area_links(columns: Sequence[Profile], areas: Inspected) -> list[AreaLink]:
    """Every way in which the rows match the map, the one that tells most areas apart first."""
    links = []
    for code in (code for code in areas.columns if code.is_code):
        find = _finder(code, areas)
        for column in columns:
            for prefix in _prefixes(column, code):
                found = _matches(column, find, prefix)
                if found.notna().mean() > 0.5:
                    reach = min(found.nunique() * column.levels / len(found), code.levels)
                    links.append(AreaLink(column, code, prefix, reach))
                    break

    def merit(link: AreaLink) -> tuple[float, bool, int, int]:
        named = link.code.named((*names.AREA, "code"))
        return (
            link.areas,
            are_named_alike(link.column, link.code),
            named,
            link.column.named(names.AREA),
        )

    return sorted((link for link in links if link.areas > 1), key=merit, reverse=True)


def _prefixes(column: Profile, code: Profile) -> Iterator[Prefix]:
    yield None
    if column.numbers is None and code.numbers is None:
        yield from ("district", "sector")
    own, theirs = (c.text.cat.categories.astype("str").str.len() for c in (column, code))
    length = int(theirs.max())
    # The map's codes are of one length, but for numbers that have lost their leading zeros.
    is_even = np.mean(theirs == length) > (0.7 if code.is_whole else 0.98)
    if is_even and np.median(own) > length and (column.numbers is None or column.named(names.AREA)):
        yield length
