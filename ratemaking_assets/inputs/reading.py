"""Everything that a study names, read and matched up, with all of its problems at once."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.display import Shown
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs import perils
from ratemaking_assets.inputs.files.formats import Opener
from ratemaking_assets.inputs.maps import placing
from ratemaking_assets.inputs.maps.areas import read_areas, read_recode
from ratemaking_assets.inputs.maps.regions import join_regions, read_regions
from ratemaking_assets.inputs.portfolio import casting, left_out, plausibility, premiums
from ratemaking_assets.inputs.portfolio.ledger import numbers
from ratemaking_assets.inputs.portfolio.linking import link
from ratemaking_assets.inputs.portfolio.peril_claims import claims_in_columns, name_perils
from ratemaking_assets.inputs.portfolio.peril_rows import claims_of, policies_of
from ratemaking_assets.inputs.portfolio.reconcile import OF_POLICY_LEFT_OUT
from ratemaking_assets.inputs.portfolio.records import names_in, read_claims, read_policies
from ratemaking_assets.inputs.portfolio.stray_years import set_aside_stray_years
from ratemaking_assets.inputs.rows import Findings, files_of
from ratemaking_assets.inputs.values.codes import is_among
from ratemaking_assets.study import Study


@dataclass(frozen=True)
class Inputs(Shown):
    """Raw policies and claims, the canonical areas and regions, and what the user should know.

    The raw tables have every row of the input, with `source_file`, `source_row` and a nullable
    `year`. A policy row that is earned across calendar years is there once for each. Without a
    claims table, `claims` is the policy rows that have a claim or an amount. The rows that
    `where` leaves out come last, with their reason in `left_out_because`.

    Attributes:
        policies: The raw policies. With perils, the total's.
        claims: The raw claims, likewise.
        areas: The canonical areas.
        regions: The regions' published levels and covariates.
        notices: What the reader noticed, for every peril.
        perils: For each peril in order, what a study of it alone would read of the rows that
            `where` selects.
    """

    policies: pd.DataFrame | None
    claims: pd.DataFrame | None
    areas: pd.DataFrame | None
    regions: pd.DataFrame | None
    notices: tuple[Problem, ...]
    perils: dict[str, "Inputs"] = field(default_factory=dict)

    def _shown_caveats(self) -> tuple[Problem, ...]:
        return self.notices


@warns(lambda read: read.notices)
def read_inputs(study: Study) -> Inputs:
    """Read the study's tables. Raises one InputError with every problem that was found.

    Args:
        study: The study's settings.

    Returns:
        The raw policies and claims, and the canonical areas.
    """
    found = Findings(list(_study_problems(study)))
    joinable = not found.problems
    notices = found.notices
    source = study.policies or study.claims
    policies = claims = areas = regions = linked = None
    other_policies = other_claims = their_claims = None  # what `where` leaves out
    recode: dict[str, str] = {}
    names = list(study.perils)
    with Opener() as opener:
        with found.gathered():
            if study.policies:
                policies, other_policies = read_policies(study.policies, study, opener, found)
        with found.gathered():
            if study.claims and (study.claims.policy or not study.policies):
                claims, other_claims = read_claims(study.claims, study, opener, found)
        with found.gathered():
            if study.areas:
                same = source is not None and source.area == study.areas.id
                same &= source is not None and source.path == study.areas.path
                share = study.audit.share if study.audit else None
                by_place = bool(
                    study.policies and study.policies.latitude and not study.policies.area
                )
                areas = read_areas(
                    study.areas,
                    opener,
                    notices,
                    is_policy_file=same,
                    share=share,
                    needs_shapes=by_place,
                )
        with found.gathered():
            recode = read_recode(study)
        with found.gathered():
            if study.regions and study.areas:
                regions = read_regions(study.regions, study.areas, opener, notices)
    with found.gathered():
        if regions is not None and areas is not None and "region" in areas:
            regions = join_regions(areas, regions, notices)
    main = policies if study.policies else claims
    if areas is not None and "geometry" in areas and study.areas:
        from ratemaking_assets.inputs.maps.overlaps import settle_overlaps

        by_coordinates = main is not None and "longitude" in main and "area" not in main
        file = study.areas.path.name if study.areas.path else "areas query"
        areas = settle_overlaps(areas, main if by_coordinates else None, file, notices)
    with found.gathered():
        if main is not None and source is not None and not (study.areas and areas is None):
            areas = _place(main, source, areas, study, recode, found)
    with found.gathered():
        if study.has_perils and claims is not None and not study.policies:
            names = name_perils(claims, study, found)
    with found.gathered():
        if joinable and study.policies and policies is not None and claims is not None:
            parent = link(left_out.rejoined(policies, other_policies), claims, notices)
            parent = parent[~left_out.is_left_out(claims)]
            claims, their_claims = left_out.parted(claims)
            notices += left_out.of_own_counts(policies, claims, study)
            if study.has_perils:
                names = perils.link_perils(policies, claims, parent, study, found)
            else:
                notices += plausibility.of_claims_table(policies, claims, parent, study.policies)
            linked = np.bincount(parent[parent >= 0], minlength=len(policies)).astype(float)
            policies = policies.drop(columns="claim_amount", errors="ignore")
    if not found.problems:
        notices += set_aside_stray_years(policies, claims, study)
    if joinable and policies is not None and not study.claims:
        if study.perils:
            perils.share_holdout(policies, study)
            claims = claims_in_columns(policies, study, found)
            linked = numbers(policies, "claim_count")
        else:
            claims = _with_claims(policies)
        if other_policies is not None:
            their_claims = _with_claims(other_policies)
            left_out.mark(their_claims, np.ones(len(their_claims), bool), OF_POLICY_LEFT_OUT)
    if claims is not None:
        found.problems += _claim_problems(claims, study)
    if study.policies and study.policies.premium and policies is not None:
        found.problems += premiums.premium_faults(policies, study.policies)
    found.stop_if_any()

    if study.policies and policies is not None and claims is not None:
        notices += plausibility.of_policies(policies, study.policies)
        notices += plausibility.of_years(policies, claims)
        if study.policies.premium:
            notices += premiums.premium_doubts(policies, claims, study.policies)
    if main is not None:
        notices += casting.miscast(study, main, claims, areas, linked)
    selected = Inputs(policies, claims, areas, regions, ())
    of_perils = {name: _of_peril(selected, study, name, found) for name in names}
    found.stop_if_any()
    if policies is not None:
        policies = left_out.rejoined(policies, other_policies)
    if claims is not None:
        claims = left_out.rejoined(claims, their_claims, other_claims)
    pa.default_memory_pool().release_unused()
    once = {str(notice): notice for notice in notices}  # two sections can name one file
    return Inputs(policies, claims, areas, regions, tuple(once.values()), of_perils)


def _of_peril(total: Inputs, study: Study, name: str, found: Findings) -> Inputs:
    """One peril's part of the `total`. What is wrong with it is added to `found` too."""
    assert total.claims is not None
    policies = None if total.policies is None else policies_of(total.policies, study, name)
    claims = claims_of(total.claims, study, name)
    doubts = perils.doubts(policies, claims, study, name)
    found.problems += doubts.problems
    found.notices += doubts.notices
    return Inputs(policies, claims, total.areas, total.regions, tuple(doubts.notices))


def _with_claims(policies: pd.DataFrame) -> pd.DataFrame:
    outcomes = policies.filter(["claim_count", "claim_amount"])
    return policies[(outcomes.fillna(0) != 0).any(axis=1)].reset_index(drop=True)


def _study_problems(study: Study) -> Iterator[Problem]:
    """Keys that do not fit with those of another section."""
    policies, claims, areas = study.policies, study.claims, study.areas
    in_perils = any(peril.claim_count or peril.claim_amount for peril in study.perils.values())
    if policies and claims:
        for key, value in (("policies.id", policies.id), ("claims.policy", claims.policy)):
            if not value:
                yield Problem("is needed to join claims to policies.", "Add it.", key=key)
        if (
            policies.id
            and claims.policy
            and len(names_in(policies.id)) != len(names_in(claims.policy))
        ):
            message = "has another number of columns than `policies.id`."
            yield Problem(message, "List matching columns in one order.", key="claims.policy")
        if claims.area:
            remedy = "Move the key to [policies]."
            yield Problem("a claim takes its policy's area.", remedy, key="claims.area")
        if policies.claim_amount and not claims.amount:
            message = "with a claims table, the amounts come from it."
            yield Problem(message, "Name its column of amounts.", key="claims.amount")
    elif policies and not (policies.claim_count or policies.claim_amount or in_perils):
        remedy = "Name the column of claim counts, or add [claims]."
        yield Problem("the study has no claims.", remedy, key="policies.claim_count")
    elif claims and not claims.amount:
        message = "claims without [policies] need their amounts."
        yield Problem(message, "Name the column of amounts.", key="claims.amount")
    if study.regions and not (areas and (areas.region or areas.region_prefix)):
        remedy = "Give [areas], with `region` or `region_prefix`."
        yield Problem("[regions] needs to know each area's region.", remedy, key="areas.region")


def _place(
    table: pd.DataFrame,
    source: placing.Rows,
    areas: pd.DataFrame | None,
    study: Study,
    recode: dict[str, str],
    found: Findings,
) -> pd.DataFrame | None:
    """Settle the rows' `area`, in place, and return the areas."""
    if areas is None or study.areas is None:
        areas = placing.derive_areas(table, source, found.notices) if source.area else None
    else:
        if source.area:
            placing.match_areas(table, source, areas, study.areas, recode, found.notices)
        if "longitude" in table:
            areas = placing.share_coordinates(table, areas, found.notices)
            if not source.area:
                placing.place_by_coordinates(table, areas, found.notices)
        elif not source.area:
            message = "the rows have no area, so they say nothing about those in [areas]."
            remedy = "Name their column of area codes in `area`."
            found.notices.append(Problem(message, remedy, files_of(table)))
    if study.policies and areas is not None and "area" in table:
        used = areas.loc[is_among(areas["area"], table["area"].cat.categories), "area"]
        if len(used) == 1:
            message = f"all policies are in a single area, {used.iloc[0]!r}: there is no territory."
            remedy = "Check the column, or remove `area` and [areas] to run the other stages."
            column = source.area or ""
            found.problems.append(
                Problem(message, remedy, files_of(table), column, "policies.area")
            )
    return areas


def _claim_problems(claims: pd.DataFrame, study: Study) -> Iterator[Problem]:
    """Data with nothing to model."""
    policies, own = study.policies, study.claims
    count = ("claims.count", own.count) if own else ("policies.claim_count", None)
    amount = ("claims.amount", own.amount) if own else ("policies.claim_amount", None)
    if policies and not own:
        count, amount = (count[0], policies.claim_count), (amount[0], policies.claim_amount)
    file = files_of(claims)
    if "claim_count" in claims and not (claims["claim_count"] > 0).any():
        remedy = "Check the column, and that the export includes claims."
        yield Problem("there are no claims at all.", remedy, file, count[1] or "", count[0])
    elif amount[1]:
        amounts = claims["claim_amount"]
        settled = amounts[~claims["is_open"]] if "is_open" in claims else amounts
        if (amounts < 0).sum() > (amounts > 0).sum():
            message, remedy = "is mostly negative.", "Write costs as positive numbers."
            yield Problem(message, remedy, file, amount[1], amount[0])
        elif not (settled > 0).any():
            message = "no settled claim has a positive amount."
            alone = ", or remove the key to model frequency alone" * ("claim_count" in claims)
            remedy = f"Check the column{alone}."
            yield Problem(message, remedy, file, amount[1], amount[0])


def facts_of(study: Study, inputs: Inputs) -> dict[str, Any]:
    """What the data holds, which decides the stages that it supports.

    Args:
        study: The study's settings.
        inputs: The result of `read_inputs`.

    Returns:
        True or false for each fact, such as "amounts" and "polygons".
    """
    main = inputs.policies if inputs.policies is not None else inputs.claims
    columns = set() if main is None else set(main)
    # Policies with coordinates but no area are rated on a grid.
    grid = "latitude" in columns and "area" not in columns
    areas = set() if inputs.areas is None else set(inputs.areas)
    return {
        "policies": inputs.policies is not None,
        "amounts": inputs.claims is not None and "claim_amount" in inputs.claims,
        "rated_areas": grid or "area" in columns,
        "geography": grid or inputs.areas is not None,
        "coordinates": grid or "latitude" in areas,
        "polygons": "geometry" in areas,
        "regions": "region" in areas,
        "published_levels": study.regions is not None,
    }
