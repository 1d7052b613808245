"""Raw rows to the canonical tables, with a reason for each row that is set aside."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.columns import (
    ATTRIBUTE,
    HOLDOUT_KEY,
    OF_PERILS,
    PREMIUM,
    UNEARNED,
    factor_column,
)
from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.inputs.portfolio.hashing import Hashes, hash_rows, mix, occurrence
from ratemaking_assets.inputs.portfolio.ledger import (
    aside_rows,
    claims_ledger,
    entries,
    ledger_of,
    numbers,
)
from ratemaking_assets.inputs.portfolio.left_out import LEFT_OUT, is_left_out
from ratemaking_assets.inputs.portfolio.reconcile import (
    BLANK_CELL,
    NEGATIVE,
    NOT_EARNED,
    OF_POLICY_LEFT_OUT,
    OPEN,
    STRAY_YEAR,
    UNRATED,
    WITHOUT_COVER,
    ZERO,
    ZERO_EXPOSURE,
)
from ratemaking_assets.inputs.portfolio.stray_years import IN_STRAY_YEAR
from ratemaking_assets.inputs.values.codes import is_among
from ratemaking_assets.study import Study

Tests = Iterator[tuple[str, pd.Series | Bools]]

NO_POLICY = "claim without a policy"
NOT_COVERED = "claim outside its policy's cover"
POLICY_SET_ASIDE = "its policy was set aside"
MISSING_AMOUNT = "missing amount"
COUNT_RAISED = "count raised to match the claims table"
ROW = f"{OF_PERILS}row"  # numbers the raw rows, to find those of each peril in the total

# Why a claim goes when its policy row does.
_WITH_POLICY = [POLICY_SET_ASIDE, STRAY_YEAR, OF_POLICY_LEFT_OUT]
_PLACE = ["area", "latitude", "longitude", "is_test"]
_OUTCOME = ["claim_count", "claim_amount"]


@dataclass(frozen=True)
class Cleaned:
    """The canonical tables that `columns` describes, and the account of all other rows."""

    policies: pd.DataFrame | None
    claims: pd.DataFrame | None
    set_aside: pd.DataFrame  # table, source_file, source_row, id, year, reason, and its totals
    reconciliation: pd.DataFrame  # year, table, item, rows, exposure, claims, amount, premium
    by_peril: pd.DataFrame | None = None  # for the total: what became of each peril's claims


def clean(
    policies: pd.DataFrame | None,
    claims: pd.DataFrame | None,
    areas: pd.DataFrame | None,
    study: Study,
    *,
    first_year: int | None = None,
) -> Cleaned:
    """Clean the rows of a study without perils. Those that have no year count in `first_year`."""
    if first_year is None:
        first_year = first_year_of(policies, claims)
    if policies is not None:
        return _clean_policies(policies, claims, areas, study, first_year)
    if claims is None:
        raise ValueError("there are neither policies nor claims to clean")
    return _clean_claims_alone(claims, areas, study, first_year)


def first_year_of(policies: pd.DataFrame | None, claims: pd.DataFrame | None) -> int:
    tables = [table for table in (policies, claims) if table is not None]
    years = pd.concat([table["year"][~is_left_out(table)] for table in tables])
    return int(years.min()) if years.notna().any() else 0


def _factors(study: Study) -> list[str]:
    return list(study.factors.resolve().names)


def _first_reason(rows: int, *tests: Tests) -> pd.Categorical:
    """For each row the first reason whose test it meets, or missing."""
    codes = np.full(rows, -1, np.int16)
    reasons: list[str] = []
    for reason, met in (test for group in tests for test in group):
        if reason not in reasons:
            reasons.append(reason)
        codes[np.asarray(met, dtype=bool) & (codes < 0)] = reasons.index(reason)
    return pd.Categorical.from_codes(codes, reasons)


def _selection_tests(table: pd.DataFrame) -> Tests:
    """The reasons that reading has given: the study's `where`, and then its perils."""
    for column in table.columns.intersection([LEFT_OUT, UNRATED]):
        for reason in table[column].dropna().unique():
            yield reason, table[column] == reason


def _year_tests(table: pd.DataFrame) -> Tests:
    if IN_STRAY_YEAR in table:
        yield STRAY_YEAR, table[IN_STRAY_YEAR]
    yield "missing year", table["year"].isna()


def _cover_tests(policies: pd.DataFrame) -> Tests:
    uncounted = "claim_amount" in policies and "claim_count" not in policies
    yield from _selection_tests(policies)
    if "cover_start" in policies:
        yield "missing start date", policies["cover_start"].isna()
        yield "missing end date", policies["cover_end"].isna()
    yield from _year_tests(policies)
    if uncounted:
        yield BLANK_CELL, policies["exposure"].isna() & (numbers(policies, "claim_amount") == 0)
    if "claim_count" in policies:
        blank = policies["exposure"].isna() & policies["claim_count"].isna()
        yield BLANK_CELL, blank & (numbers(policies, "claim_amount") == 0)
    yield "missing exposure", policies["exposure"].isna()
    yield ZERO_EXPOSURE, policies["exposure"] == 0
    yield "negative exposure", policies["exposure"] < 0
    if "claim_count" in policies:
        yield from _count_tests(policies)
    if uncounted:
        yield MISSING_AMOUNT, policies["claim_amount"].isna()


def _count_tests(table: pd.DataFrame) -> Tests:
    yield "missing claim count", table["claim_count"].isna()
    yield "negative claim count", table["claim_count"] < 0
    if "claim_amount" in table:
        yield "amount without a claim", (table["claim_count"] == 0) & (table["claim_amount"] > 0)


def _description_tests(table: pd.DataFrame, areas: pd.DataFrame | None, study: Study) -> Tests:
    yield "missing id", table["id"].isna()
    if "latitude" in table and not (study.policies and study.policies.area):
        yield "missing coordinates", table["latitude"].isna() | table["longitude"].isna()
    if "area" in table:
        yield "missing area", table["area"].isna()
        if areas is not None:
            yield "area not in the geography", ~is_among(table["area"], areas["area"])
    if "is_test" in table:
        yield "missing test flag", table["is_test"].isna()
    if study.cleaning.missing_factors == "set_aside":
        for name in (*study.factors.categorical, *study.factors.numeric):
            yield f"missing factor {name}", table[factor_column(name)].isna()


def _cost_tests(claims: pd.DataFrame) -> Tests:
    if "is_open" in claims:
        yield OPEN, claims["is_open"]
    if "claim_amount" in claims:
        yield MISSING_AMOUNT, claims["claim_amount"].isna()
        yield ZERO, claims["claim_amount"] == 0
        yield NEGATIVE, claims["claim_amount"] < 0


def _link_tests(claims: pd.DataFrame, parent: Ints, kept: Bools) -> Tests:
    yield from _selection_tests(claims)
    if "policy_known" in claims:
        yield NO_POLICY, ~claims["policy_known"]
    yield NOT_COVERED, parent < 0
    if IN_STRAY_YEAR in claims:
        yield STRAY_YEAR, claims[IN_STRAY_YEAR]
    yield POLICY_SET_ASIDE, ~np.append(kept, False)[parent]


def parents(policies: pd.DataFrame, claims: pd.DataFrame) -> Ints:
    """The position of each claim's policy row, or -1."""
    own = "policy_row" not in claims  # then the claims are rows of the policy table itself
    file, row = ("source_file", "source_row") if own else ("policy_file", "policy_row")
    files = policies["source_file"].astype("category").cat.categories

    def places(table: pd.DataFrame, file: str, row: str) -> Ints:
        number = table[file].astype("category").cat.set_categories(files).cat.codes
        year, line = (table[name].to_numpy(np.int64, na_value=-1) + 1 for name in ("year", row))
        return np.asarray((number.to_numpy(np.int64) << 44) | (line << 12) | year)

    rows, wanted = places(policies, "source_file", "source_row"), places(claims, file, row)
    order = np.argsort(rows, kind="stable")
    at = np.searchsorted(rows[order], wanted)
    return np.where(np.append(rows[order], 0)[at] == wanted, np.append(order, -1)[at], -1)


def _keys(
    table: pd.DataFrame, *, identified: bool, study: Study, outcome: pd.DataFrame
) -> tuple[Hashes, Hashes]:
    """`record` and `policy`. Claims only order rows that are alike in everything else."""
    # The years that one row is earned over are one policy, though their exposures differ.
    period = ["cover_start", "cover_end"] if "cover_start" in table else ["year", "exposure"]
    content = [*period, *_PLACE, *sorted(_factors(study))]
    policy = hash_rows(table, ["id"] if identified else content)
    year = numbers(table, "year").astype(np.int64)
    ordering = table.assign(**{name: outcome[name].to_numpy() for name in outcome})
    number = occurrence(mix(policy, year), ordering, [*content, "exposure"], _OUTCOME, [PREMIUM])
    if not identified:
        policy = mix(policy, number)
    return mix(mix(policy, year), number), policy


def policy_keys(policies: pd.DataFrame, study: Study) -> Hashes:
    """The `policy` that raw rows without an id would get."""
    return _keys(policies, identified=False, study=study, outcome=policies.filter(_OUTCOME))[1]


def _canonical(table: pd.DataFrame, rows: Ints, study: Study, **made: np.ndarray) -> pd.DataFrame:
    """The canonical columns at `rows`, taken from `made` where they are there."""
    order = ["record", "policy", "id", "year", "exposure", "claim_count", "area", "claim_amount"]
    order += ["costed_claims", "latitude", "longitude", "is_test", "customer_key", PREMIUM]
    order += [*_factors(study), ATTRIBUTE, HOLDOUT_KEY, ROW]
    types = {"year": "int64", "claim_count": "int64", "costed_claims": "int64", "is_test": "bool"}
    columns = {}
    for name in order:
        if name in made or name in table:
            column = pd.Series(made[name][rows] if name in made else table[name].array.take(rows))
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = without_unused(column)
            columns[name] = column.astype(types[name]) if name in types else column
    return pd.DataFrame(columns, copy=False)


def without_unused(column: pd.Series) -> pd.Series:
    """As `remove_unused_categories`, without its sort of every row."""
    categories = column.cat.categories
    used = np.bincount(column.cat.codes.to_numpy(np.int32) + 1, minlength=len(categories) + 1)
    return column.cat.set_categories(categories[used[1:] > 0])


def _clean_policies(
    policies: pd.DataFrame,
    claims: pd.DataFrame | None,
    areas: pd.DataFrame | None,
    study: Study,
    first_year: int,
) -> Cleaned:
    size = len(policies)
    reason = _first_reason(size, _cover_tests(policies), _description_tests(policies, areas, study))
    kept = np.asarray(reason.isna())
    has_counts = study.policies is None or study.policies.counts
    if claims is None:
        claims = policies[numbers(policies, "claim_count" if has_counts else "claim_amount") != 0]
    claims = claims.drop(columns=PREMIUM, errors="ignore")  # it belongs to the policies' ledger
    parent = parents(policies, claims)
    separate = "policy_row" in claims
    claim_reason = _first_reason(
        len(claims),
        _link_tests(claims, parent, kept),
        _count_tests(claims) if separate and has_counts else iter(()),
        _cost_tests(claims),
    )
    count, amount = numbers(claims, "claim_count"), numbers(claims, "claim_amount")
    usable = np.asarray(claim_reason.isna())
    counted = [OPEN, MISSING_AMOUNT, *([ZERO, NEGATIVE] if study.cleaning.count_nil_claims else [])]
    is_counted = usable | claim_reason.isin(counted)

    def by_policy(values: Floats, where: Bools) -> Floats:
        # In order of value, since a sum of floats depends on the order of its terms.
        rows = np.flatnonzero(where & (parent >= 0))
        rows = rows[np.argsort(values[rows], kind="stable")]
        return np.asarray(np.bincount(parent[rows], values[rows], size), dtype=float)

    everywhere = np.ones(len(claims), bool)
    own_counts = "claim_count" in policies
    stated = numbers(policies, "claim_count") if own_counts else by_policy(count, everywhere)
    made: dict[str, np.ndarray] = {}
    made["claim_count"] = stated if own_counts else by_policy(count, is_counted)
    if "claim_amount" in claims:
        made["claim_amount"] = by_policy(amount, usable)
        made["costed_claims"] = by_policy(count, usable)
        made["claim_count"] = np.maximum(made["claim_count"], made["costed_claims"])
    identified = bool(study.policies and study.policies.id)
    outcome = pd.DataFrame({name: made[name] for name in _OUTCOME if name in made}, copy=False)
    record, policy = _keys(policies, identified=identified, study=study, outcome=outcome)
    if "customer_key" in policies:  # a policy that names no customer is its own
        named = hash_rows(policies, ["customer_key"])
        made["customer_key"] = np.where(policies["customer_key"].isna(), policy, named)
    rows = np.flatnonzero(kept)
    rows = rows[np.argsort(record[rows])]
    output = _canonical(policies, rows, study, record=record, policy=policy, **made)

    costed = None
    if "claim_amount" in claims:
        own = np.flatnonzero(usable)
        own = own[np.lexsort([count[own], amount[own], record[parent[own]]])]
        costed = output.take(np.searchsorted(record[rows], record[parent[own]]))
        costed = costed.reset_index(drop=True).drop(columns=PREMIUM, errors="ignore")
        costed = costed.assign(claim_amount=amount[own], costed_claims=count[own].astype(np.int64))

    aside = aside_rows(
        "policies", policies, reason, stated, by_policy(amount, everywhere), first_year
    )
    claims_aside = aside_rows("claims", claims, claim_reason, count, amount, first_year)
    claims_aside["exposure"] = 0.0
    # What the claims set aside take from the totals of the policies that stay.
    lacks_cover = (claims_aside["reason"] == WITHOUT_COVER).to_numpy()
    still_counted = (is_counted[~usable] | own_counts) & ~lacks_cover
    taken = claims_aside.assign(rows=0, claims=claims_aside["claims"].mask(still_counted, 0.0))
    taken = taken[~taken["reason"].isin(_WITH_POLICY) | (parent[~usable] < 0)]
    came = [entries(policies, first_year, claims="claim_count", amount="claim_amount")]
    if separate:
        name = "" if own_counts else "claim_count"
        came.append(entries(claims, first_year, claims=name, amount="claim_amount").assign(rows=0))
    if own_counts and lacks_cover.any():  # the policies of these claims are not among the rows
        beyond = claims_aside.loc[
            lacks_cover, ["year", "claims", *([] if separate else ["amount"])]
        ]
        came.append(beyond)
    raised = np.flatnonzero(kept & own_counts & (made["claim_count"] > stated))
    added = entries(policies.iloc[raised], first_year).assign(rows=0, exposure=0.0)
    added = added.assign(reason=COUNT_RAISED, claims=stated[raised] - made["claim_count"][raised])
    removed = [aside, taken, added.drop(columns="premium", errors="ignore")]
    if UNEARNED in policies:
        unearned = entries(policies, first_year)
        unearned = unearned.assign(rows=0, exposure=0.0, premium=numbers(policies, UNEARNED))
        came.append(unearned)
        removed.append(unearned.assign(reason=NOT_EARNED))
    went = entries(output, first_year, claims="claim_count", amount="claim_amount")
    ledgers = [ledger_of("policies", came, removed, went)]
    if separate or costed is not None:
        left = claims[usable] if costed is None else costed
        ledgers.append(claims_ledger(claims, claims_aside, left, first_year))
    if not separate:  # these are the very rows that are listed as policies
        claims_aside = claims_aside[~claims_aside["reason"].isin(_WITH_POLICY)]
    no_premium = {"premium": 0.0}  # what the claims' rows have of it
    set_aside = pd.concat([aside, claims_aside], ignore_index=True).fillna(no_premium)
    ledger = pd.concat(ledgers, ignore_index=True).fillna(no_premium)
    ledger = ledger.sort_values("year", kind="stable", ignore_index=True)
    cleaned = Cleaned(output, costed, set_aside.drop(columns="rows"), ledger)
    return cleaned if has_counts else _without_counts(cleaned)


def _without_counts(cleaned: Cleaned) -> Cleaned:
    """Every table without its columns of counts, whose zeros would be read as no claims."""
    counts = ["claim_count", "costed_claims"]
    assert cleaned.policies is not None
    assert cleaned.claims is not None
    return Cleaned(
        cleaned.policies.drop(columns=counts),
        cleaned.claims.drop(columns=counts),
        cleaned.set_aside.drop(columns="claims"),
        cleaned.reconciliation.drop(columns="claims"),
    )


def _clean_claims_alone(
    claims: pd.DataFrame, areas: pd.DataFrame | None, study: Study, first_year: int
) -> Cleaned:
    reason = _first_reason(
        len(claims),
        _selection_tests(claims),
        _year_tests(claims),
        _count_tests(claims),
        _description_tests(claims, areas, study),
        _cost_tests(claims),
    )
    count, amount = numbers(claims, "claim_count"), numbers(claims, "claim_amount")
    identified = bool(study.claims and study.claims.id)
    record, policy = _keys(claims, identified=identified, study=study, outcome=claims[_OUTCOME])
    if "policy_key" in claims:
        policy = np.where(claims["policy_key"].isna(), policy, hash_rows(claims, ["policy_key"]))
    rows = np.flatnonzero(reason.isna())
    rows = rows[np.argsort(record[rows])]
    output = _canonical(claims, rows, study, record=record, policy=policy, costed_claims=count)
    aside = aside_rows("claims", claims, reason, count, amount, first_year)
    ledger = claims_ledger(claims, aside, output, first_year)
    return Cleaned(None, output, aside.drop(columns="rows"), ledger)
