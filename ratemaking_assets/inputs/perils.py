"""Parting what was read into perils, with what the user should know of each."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import pandas as pd

from ratemaking_assets.columns import HOLDOUT_KEY, PERIL, PREMIUM, of_peril
from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.portfolio import casting, plausibility, premiums
from ratemaking_assets.inputs.portfolio.cleaning import parents, policy_keys
from ratemaking_assets.inputs.portfolio.cover_hints import levels_without_claims
from ratemaking_assets.inputs.portfolio.ledger import numbers
from ratemaking_assets.inputs.portfolio.peril_claims import name_perils, without_cover
from ratemaking_assets.inputs.portfolio.peril_rows import holds, link_to_covers, usable_claims
from ratemaking_assets.inputs.portfolio.reconcile import UNRATED, WITHOUT_COVER
from ratemaking_assets.inputs.rows import Findings, at_rows, files_of
from ratemaking_assets.study import Study
from ratemaking_assets.study.perils import study_of_peril

_OWN_KEYS = ("claim_count", "claim_amount", "exposure", "premium")
_ALL_BY_CHANCE = 10  # of fewer claims, most may be refunds, or none in a year, by chance


def link_perils(
    policies: pd.DataFrame,
    claims: pd.DataFrame,
    parent: Ints,
    study: Study,
    found: Findings,
) -> list[str]:
    """Settle each claim's peril and policy row and each peril's exposure, in place.

    `parent` is each claim's row among the policies. Returns the perils in order.
    """
    assert study.policies is not None
    names = name_perils(claims, study, found)
    for name in names:
        if of_peril("exposure", name) not in policies:  # it is only a value of `claims.peril`
            policies[of_peril("exposure", name)] = policies["exposure"]
    if study.policies.claim_count:
        if len(names) == 1 and claims[PERIL].notna().all():  # the counts can only be this peril's
            label = of_peril("claim_count", names[0])
            policies[label] = policies.get(label, policies["claim_count"])
        else:
            message = "is not used, as each peril's claims are counted apart."
            column, key = study.policies.claim_count, "policies.claim_count"
            remedy = "Remove it, or name each peril's own `claim_count`."
            found.notices.append(Problem(message, remedy, files_of(policies), column, key))
    for name in names:
        link_to_covers(policies, claims, parent, study, name)
        if (counts := policies.get(of_peril("claim_count", name))) is not None:
            message = "counts claims on a policy without this cover, which no rate reflects."
            lacking = ~holds(policies, name) & (counts > 0)
            found.notices += at_rows(policies, lacking, message, key=f"perils.{name}.claim_count")
    return names


def share_holdout(policies: pd.DataFrame, study: Study) -> None:
    """Give policies without an id one key for the holdout, in place.

    Their own key comes from their factors, exposure and claims, which differ from peril to peril.
    """
    assert study.policies is not None
    if not study.policies.id and policies["year"].nunique() == 1:
        policies[HOLDOUT_KEY] = policy_keys(policies, study)


def doubts(
    policies: pd.DataFrame | None, claims: pd.DataFrame, study: Study, name: str
) -> Findings:
    """What is wrong with one peril's raw rows, or doubtful, under the peril's own keys."""
    own, found = study_of_peril(study, name), Findings()
    source = own.policies
    found.notices += without_cover(claims, name)
    if policies is None or source is None:
        return found
    found.problems += _unusable_claims(claims, name)
    found.notices += levels_without_claims(policies, claims, own.factors.categorical, name)
    notices = list(casting.miscast_outcomes(policies, source))
    if "policy_row" in claims and source.claim_count:
        counts_only = source.model_copy(update={"claim_amount": None})
        parent = parents(policies, claims)
        notices += plausibility.of_claims_table(policies, claims, parent, counts_only)
    if len(claims) >= _ALL_BY_CHANCE * policies["year"].nunique():
        notices += plausibility.of_years(policies, claims)
    if PREMIUM in policies:
        found.problems += _under_peril(premiums.premium_faults(policies, source), name)
        if not found.problems:
            notices += premiums.premium_doubts(policies, claims, source)
    found.notices += _under_peril(notices, name)
    return found


def _unusable_claims(claims: pd.DataFrame, name: str) -> Iterator[Problem]:
    """Claims that would have the cover charged nothing, or next to nothing."""
    file, key, amounts = files_of(claims), f"perils.{name}", numbers(claims, "claim_amount")
    if len(claims) and (claims[UNRATED] == WITHOUT_COVER).all():
        message = "every claim of this peril is on a policy without its cover."
        yield Problem(message, "Check its `covered`, `premium` and `exposure`.", file, key=key)
    elif len(claims) >= _ALL_BY_CHANCE and (amounts < 0).sum() > (amounts > 0).sum():
        message = "this peril's amounts are mostly negative."
        yield Problem(message, "Write costs as positive numbers.", file, key=key)
    elif usable_claims(claims).empty:
        message = "this peril has no usable claim in any year, so not even a flat rate can be set."
        remedy = "Check its claims, join it to another peril, or declare only the others."
        yield Problem(message, remedy, file, key=key)


def _under_peril(problems: Iterable[Problem], name: str) -> Iterator[Problem]:
    """Problems of the study that a peril runs, by the keys of the file that the user wrote."""
    for problem in problems:
        section, _, key = problem.key.partition(".")
        if section == "policies" and key in _OWN_KEYS:
            yield replace(problem, key=f"perils.{name}.{key}")
        elif problem.key:
            yield replace(problem, message=f"for the peril {name!r}, {problem.message}")
        else:
            yield replace(problem, key=f"perils.{name}")
