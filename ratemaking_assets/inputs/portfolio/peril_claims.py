"""Giving each claim its peril, and saying which claims no peril's rates will reflect."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ratemaking_assets.columns import OF_PERILS, PERIL, PREMIUM, UNEARNED, of_peril, perils_in
from ratemaking_assets.core.arrays import Bools
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.inputs.portfolio.cleaning import without_unused
from ratemaking_assets.inputs.portfolio.peril_columns import HOLDS, OUTCOMES, REST
from ratemaking_assets.inputs.portfolio.reconcile import (
    MISSING_PERIL,
    UNDECLARED,
    UNRATED,
    WITHOUT_COVER,
)
from ratemaking_assets.inputs.raw import counted, listed
from ratemaking_assets.inputs.rows import Findings, at_rows, files_of
from ratemaking_assets.inputs.values.codes import finder, merge_spellings, relabel
from ratemaking_assets.study import Study
from ratemaking_assets.study.perils import unusable_names

MOST_PERILS = 30  # that a column's values may make without being declared
_REASONS = [MISSING_PERIL, UNDECLARED, WITHOUT_COVER]


def name_perils(claims: pd.DataFrame, study: Study, found: Findings) -> list[str]:
    """Give a claims table its `PERIL` and `UNRATED` in place, and return the perils in order."""
    assert study.claims is not None
    column, file = study.claims.peril, files_of(claims)
    claims[UNRATED] = pd.Categorical.from_codes(np.full(len(claims), -1), _REASONS)
    if column is None:  # the study's one peril has all the claims
        claims[PERIL] = pd.Categorical.from_codes(np.zeros(len(claims), int), list(study.perils))
        return list(study.perils)
    values, _ = merge_spellings(without_unused(claims[PERIL]), claims.get("year"))
    labels: list[str] = values.cat.categories.tolist()
    if study.perils:
        peril_of = _declared(labels, study, found, file=file, column=column)
    else:
        _require_usable(labels, file=file, column=column)
        peril_of = dict(zip(labels, labels, strict=True))
    claims[PERIL] = relabel(values, peril_of.get)
    claims.loc[claims[PERIL].isna(), UNRATED] = UNDECLARED
    claims.loc[values.isna(), UNRATED] = MISSING_PERIL
    others = listed([label for label in labels if label not in peril_of], 8)
    remedy = "To rate them, add a [perils.NAME] section, or list them in a peril's `values`."
    undeclared = claims[UNRATED] == UNDECLARED
    why = f"under no declared peril, but under {others}"
    found.notices += _left_out(claims, undeclared, why, remedy, column=column, key="perils")
    found.notices += _left_out(
        claims, values.isna(), "without a peril", "Fill it in.", column=column
    )
    return list(study.perils) or labels


def _require_usable(labels: list[str], *, file: str, column: str) -> None:
    """Refuse values that cannot each be a peril."""
    remedy = "Check the column, or group its values under [perils.NAME] sections."
    messages = list(unusable_names(labels))
    if not labels:
        messages, remedy = ["is empty."], "Name another."
    elif len(labels) > MOST_PERILS:
        messages = [f"has {len(labels):,} values, too many for each to be a peril."]
    if messages:
        raise InputError(
            *(Problem(text, remedy, file, column, "claims.peril") for text in messages)
        )


def _declared(
    labels: list[str], study: Study, found: Findings, *, file: str, column: str
) -> dict[str, str]:
    """The peril of each of the `labels` that one declares."""
    find, peril_of, absent = finder(labels), dict[str, str](), []
    for name, peril in study.perils.items():
        for value in map(str, peril.values or [name]):
            if (label := find(value)) is None:
                absent.append((name, value))
            elif peril_of.setdefault(label, name) != name:
                message = f"{value!r} is also a value of the peril {peril_of[label]!r}."
                key = f"perils.{name}.values"
                found.problems.append(Problem(message, "Keep one.", file, column, key))
    undeclared = [label for label in labels if label not in peril_of]
    for name, value in absent:
        hint = nearest(value, undeclared)
        problem = Problem(f"no claim has {value!r}.", hint, file, column, f"perils.{name}.values")
        # Where other claims go unrated, they may be this peril's under another spelling.
        is_misspelt = hint and (name not in peril_of.values() or hint.startswith("Did you mean"))
        (found.problems if is_misspelt else found.notices).append(problem)
    return peril_of


def claims_in_columns(policies: pd.DataFrame, study: Study, found: Findings) -> pd.DataFrame:
    """The claims of a study without a claims table: a policy row for each peril that it claims."""
    of_policy = [
        n for n in policies if not n.startswith(OF_PERILS) and n not in (PREMIUM, UNEARNED)
    ]
    parts = []
    for name in dict.fromkeys(
        [*study.perils, *(n for o in OUTCOMES for n in perils_in(policies, o))]
    ):
        outcomes = {o: policies.get(of_peril(o, name), 0.0) for o in OUTCOMES if o in policies}
        own = pd.DataFrame(outcomes, policies.index)
        claimed = (own.fillna(0) != 0).any(axis=1)
        part = policies.loc[claimed, of_policy].assign(**own[claimed])
        if name == REST:
            reason = pd.Series(UNDECLARED, part.index)
        else:
            holds = policies.loc[claimed, of_peril(HOLDS, name)]
            reason = pd.Series(WITHOUT_COVER, part.index).mask(holds)
        part[PERIL] = pd.Categorical([name or None] * len(part), list(study.perils))
        part[UNRATED] = pd.Categorical(reason, _REASONS)
        parts.append(part)
    claims = pd.concat(parts, ignore_index=True)
    why = "in the totals of [policies], but in no peril's columns"
    remedy = "To rate them, add their peril."
    found.notices += _left_out(claims, claims[UNRATED] == UNDECLARED, why, remedy, key="perils")
    return claims


def without_cover(claims: pd.DataFrame, name: str) -> list[Problem]:
    """A notice of the peril's claims on policies that lack its cover."""
    remedy = "If they had it, correct the policies or the peril's `covered`."
    lacking = claims[UNRATED] == WITHOUT_COVER
    why = "on a policy without this cover"
    return list(_left_out(claims, lacking, why, remedy, key=f"perils.{name}"))


def _left_out(
    claims: pd.DataFrame,
    where: pd.Series | Bools,
    why: str,
    remedy: str,
    *,
    column: str = "",
    key: str = "",
) -> Iterator[Problem]:
    """For each file, how much of its claims `where` marks, which no rate reflects."""
    for _, rows in claims[where].groupby("source_file"):
        has_counts = "claim_count" in rows
        size = counted(int(rows["claim_count"].sum()) if has_counts else len(rows), "claim")
        if "claim_amount" in rows:
            size += f", costing {rows['claim_amount'].sum():,.0f},"
        message = f"{size} {why}: set aside, and so in no rate."
        yield from at_rows(rows, np.ones(len(rows)), message, remedy, column=column, key=key)
