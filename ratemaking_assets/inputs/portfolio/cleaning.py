"""Raw rows to the canonical tables, with a reason for each row that is set aside."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.columns import (
    ATTRIBUTE,
    HOLDOUT_KEY,
    OF_PERILS,
    PREMIUM,
    UNEARNED,
)
from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.core.display import Shown
from ratemaking_assets.inputs.portfolio import faults
from ratemaking_assets.inputs.portfolio.faults import MISSING_AMOUNT, POLICY_SET_ASIDE
from ratemaking_assets.inputs.portfolio.hashing import Hashes, hash_rows, mix, occurrence
from ratemaking_assets.inputs.portfolio.ledger import (
    aside_rows,
    claims_ledger,
    entries,
    ledger_of,
    numbers,
)
from ratemaking_assets.inputs.portfolio.left_out import is_left_out
from ratemaking_assets.inputs.portfolio.reconcile import (
    NEGATIVE,
    NOT_EARNED,
    OF_POLICY_LEFT_OUT,
    OPEN,
    STRAY_YEAR,
    WITHOUT_COVER,
    ZERO,
)
from ratemaking_assets.study import Study

COUNT_RAISED = "count raised to match the claims table"
ROW = f"{OF_PERILS}row"  # numbers the raw rows, to find those of each peril in the total

# Why a claim goes when its policy row does.
_WITH_POLICY = [POLICY_SET_ASIDE, STRAY_YEAR, OF_POLICY_LEFT_OUT]
_PLACE = ["area", "latitude", "longitude", "is_test"]
_OUTCOME = ["claim_count", "claim_amount"]


@dataclass(frozen=True)
class Cleaned(Shown):
    """The canonical tables that `columns` describes, and the account of all other rows.

    Attributes:
        policies: The usable policy rows.
        claims: The claims with a usable amount.
        set_aside: Every other row: `table, source_file, source_row, id, year, reason`, and its
            totals.
        reconciliation: `year, table, item, rows, exposure, claims, amount, premium`.
        by_peril: For the total of several perils, what became of each one's claims.
    """

    policies: pd.DataFrame | None
    claims: pd.DataFrame | None
    set_aside: pd.DataFrame
    reconciliation: pd.DataFrame
    by_peril: pd.DataFrame | None = None

    def _shown_table(self) -> pd.DataFrame:
        return self.reconciliation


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
    reason = faults.first_reason(
        size, faults.cover_tests(policies), faults.description_tests(policies, areas, study)
    )
    kept = np.asarray(reason.isna())
    has_counts = study.policies is None or study.policies.counts
    if claims is None:
        claims = policies[numbers(policies, "claim_count" if has_counts else "claim_amount") != 0]
    claims = claims.drop(columns=PREMIUM, errors="ignore")  # it belongs to the policies' ledger
    parent = parents(policies, claims)
    separate = "policy_row" in claims
    claim_reason = faults.first_reason(
        len(claims),
        faults.link_tests(claims, parent, kept),
        faults.count_tests(claims) if separate and has_counts else iter(()),
        faults.cost_tests(claims),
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
    reason = faults.first_reason(
        len(claims),
        faults.selection_tests(claims),
        faults.year_tests(claims),
        faults.count_tests(claims),
        faults.description_tests(claims, areas, study),
        faults.cost_tests(claims),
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
