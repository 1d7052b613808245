"""The reasons for which a raw row is set aside, each with its test, in their order."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Bools, Ints
from ratemaking_assets.inputs.portfolio.ledger import numbers
from ratemaking_assets.inputs.portfolio.left_out import LEFT_OUT
from ratemaking_assets.inputs.portfolio.reconcile import (
    BLANK_CELL,
    NEGATIVE,
    OPEN,
    STRAY_YEAR,
    UNRATED,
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


def first_reason(rows: int, *tests: Tests) -> pd.Categorical:
    """For each row the first reason whose test it meets, or missing."""
    codes = np.full(rows, -1, np.int16)
    reasons: list[str] = []
    for reason, met in (test for group in tests for test in group):
        if reason not in reasons:
            reasons.append(reason)
        codes[np.asarray(met, dtype=bool) & (codes < 0)] = reasons.index(reason)
    return pd.Categorical.from_codes(codes, reasons)


def selection_tests(table: pd.DataFrame) -> Tests:
    """The reasons that reading has given: the study's `where`, and then its perils."""
    for column in table.columns.intersection([LEFT_OUT, UNRATED]):
        for reason in table[column].dropna().unique():
            yield reason, table[column] == reason


def year_tests(table: pd.DataFrame) -> Tests:
    if IN_STRAY_YEAR in table:
        yield STRAY_YEAR, table[IN_STRAY_YEAR]
    yield "missing year", table["year"].isna()


def cover_tests(policies: pd.DataFrame) -> Tests:
    uncounted = "claim_amount" in policies and "claim_count" not in policies
    yield from selection_tests(policies)
    if "cover_start" in policies:
        yield "missing start date", policies["cover_start"].isna()
        yield "missing end date", policies["cover_end"].isna()
    yield from year_tests(policies)
    if uncounted:
        yield BLANK_CELL, policies["exposure"].isna() & (numbers(policies, "claim_amount") == 0)
    if "claim_count" in policies:
        blank = policies["exposure"].isna() & policies["claim_count"].isna()
        yield BLANK_CELL, blank & (numbers(policies, "claim_amount") == 0)
    yield "missing exposure", policies["exposure"].isna()
    yield ZERO_EXPOSURE, policies["exposure"] == 0
    yield "negative exposure", policies["exposure"] < 0
    if "claim_count" in policies:
        yield from count_tests(policies)
    if uncounted:
        yield MISSING_AMOUNT, policies["claim_amount"].isna()


def count_tests(table: pd.DataFrame) -> Tests:
    yield "missing claim count", table["claim_count"].isna()
    yield "negative claim count", table["claim_count"] < 0
    if "claim_amount" in table:
        yield "amount without a claim", (table["claim_count"] == 0) & (table["claim_amount"] > 0)


def description_tests(table: pd.DataFrame, areas: pd.DataFrame | None, study: Study) -> Tests:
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
        for name in study.factors.names:
            yield f"missing factor {name}", table[factor_column(name)].isna()


def cost_tests(claims: pd.DataFrame) -> Tests:
    if "is_open" in claims:
        yield OPEN, claims["is_open"]
    if "claim_amount" in claims:
        yield MISSING_AMOUNT, claims["claim_amount"].isna()
        yield ZERO, claims["claim_amount"] == 0
        yield NEGATIVE, claims["claim_amount"] < 0


def link_tests(claims: pd.DataFrame, parent: Ints, kept: Bools) -> Tests:
    yield from selection_tests(claims)
    if "policy_known" in claims:
        yield NO_POLICY, ~claims["policy_known"]
    yield NOT_COVERED, parent < 0
    if IN_STRAY_YEAR in claims:
        yield STRAY_YEAR, claims[IN_STRAY_YEAR]
    yield POLICY_SET_ASIDE, ~np.append(kept, False)[parent]
