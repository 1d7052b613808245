"""Cleaning the total of a study with perils: it is the sum of what each peril's cleaning keeps."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import COVERED_BY, PERIL, PREMIUM, of_peril, perils_in
from ratemaking_assets.inputs.portfolio import cleaning, peril_ledger
from ratemaking_assets.inputs.portfolio.cleaning import ROW, Cleaned
from ratemaking_assets.inputs.portfolio.peril_rows import claims_of, holds, policies_of
from ratemaking_assets.inputs.portfolio.reconcile import UNRATED
from ratemaking_assets.study import Study
from ratemaking_assets.study.perils import all_factors, study_of_peril


def clean(
    policies: pd.DataFrame | None,
    claims: pd.DataFrame | None,
    areas: pd.DataFrame | None,
    study: Study,
) -> Cleaned:
    """Clean rows from `read_inputs`: those of one year, or of several.

    With perils these are the total's rows. A peril's own go with `study_of_peril`.

    Args:
        policies: The raw policies.
        claims: The raw claims.
        areas: The canonical areas.
        study: The study's settings.

    Returns:
        The canonical tables, and the account of all other rows.
    """
    if claims is None or PERIL not in claims:
        return cleaning.clean(policies, claims, areas, study)
    first_year = cleaning.first_year_of(policies, claims)
    numbered = claims if policies is None else policies
    numbered = numbered.assign(**{ROW: np.arange(len(numbered))})
    perils = {}
    for name in _names(policies, claims, study):
        own = None if policies is None else policies_of(numbered, study, name)
        own_claims = claims_of(numbered if policies is None else claims, study, name)
        settings = study_of_peril(study, name)
        perils[name] = cleaning.clean(own, own_claims, areas, settings, first_year=first_year)
    # A row is in the total if any peril can use it, whatever factors the others miss in it.
    lenient = study.cleaning.model_copy(update={"missing_factors": "keep"})
    pooled = study.model_copy(update={"factors": all_factors(study), "cleaning": lenient})
    if policies is None:
        total = _total_of_claims(numbered, areas, pooled, perils)
    else:
        total = _total_of_policies(numbered, areas, pooled, perils, first_year)
    return peril_ledger.with_accounts(total, perils, claims, first_year)


def _names(policies: pd.DataFrame | None, claims: pd.DataFrame, study: Study) -> list[str]:
    if policies is not None:
        return perils_in(policies)
    return list(study.perils) or claims[PERIL].cat.categories.tolist()


def _total_of_claims(
    claims: pd.DataFrame, areas: pd.DataFrame | None, pooled: Study, perils: Mapping[str, Cleaned]
) -> Cleaned:
    kept = [peril.claims[ROW] for peril in perils.values() if peril.claims is not None]
    rows = claims[claims[ROW].isin(pd.concat(kept) if kept else [])]
    total = cleaning.clean(None, rows, areas, pooled)
    assert total.claims is not None
    total.claims[PERIL] = claims[PERIL].array.take(total.claims.pop(ROW).to_numpy())
    return total


def _total_of_policies(
    policies: pd.DataFrame,
    areas: pd.DataFrame | None,
    pooled: Study,
    perils: Mapping[str, Cleaned],
    first_year: int,
) -> Cleaned:
    """Every policy, with the exposure, claims and premium that each peril has kept of it."""
    parts = _parts_by_row(perils, len(policies))

    def together(column: str) -> pd.Series:
        return parts[[of_peril(column, name) for name in perils]].sum(axis=1)

    rows = policies.drop(columns=["claim_count", "claim_amount"], errors="ignore")
    outcome = "claim_count" if perils_in(parts, "claim_count") else "claim_amount"
    rows[outcome] = together(outcome).to_numpy(float)
    rows[UNRATED] = _reason_of_all(policies, perils)
    total = cleaning.clean(rows, None, areas, pooled, first_year=first_year)
    assert total.policies is not None
    at = total.policies[ROW].to_numpy()
    output = total.policies.drop(columns=ROW)
    claims = None
    if perils_in(parts, "costed_claims"):
        after_area = output.columns.get_loc("area" if "area" in output else "claim_count") + 1
        for column in ("costed_claims", "claim_amount"):
            output.insert(after_area, column, together(column).to_numpy()[at])
    if "claim_amount" in output:
        claims = _claims(output.drop(columns=PREMIUM, errors="ignore").set_axis(at), perils)
    covered_by = [of_peril(COVERED_BY, name) for name in perils_in(policies, COVERED_BY)]
    parts = parts.join(policies[covered_by].reset_index(drop=True))
    output = pd.concat([output, parts.iloc[at].reset_index(drop=True)], axis=1)
    return replace(total, policies=output, claims=claims)


def _parts_by_row(perils: Mapping[str, Cleaned], size: int) -> pd.DataFrame:
    """The `of_peril` columns for each raw row. They are 0 where the peril does not keep it."""
    parts = {}
    for name, peril in perils.items():
        assert peril.policies is not None
        kept = peril.policies.set_index(ROW)
        for column in (
            "record",
            "exposure",
            "claim_count",
            "claim_amount",
            "costed_claims",
            PREMIUM,
        ):
            if column in kept:
                parts[of_peril(column, name)] = kept[column].reindex(range(size), fill_value=0)
    return pd.DataFrame(parts)


def _reason_of_all(policies: pd.DataFrame, perils: Mapping[str, Cleaned]) -> pd.Categorical:
    """Why a row is set aside, if it is by every peril whose cover it holds: the first's reason."""
    reasons = np.full(len(policies), None, dtype=object)
    is_kept = np.zeros(len(policies), dtype=bool)
    for name, peril in reversed(list(perils.items())):
        assert peril.policies is not None
        aside = np.setdiff1d(np.flatnonzero(holds(policies, name)), peril.policies[ROW])
        reasons[aside] = peril.set_aside.loc[peril.set_aside["table"] == "policies", "reason"]
        is_kept[peril.policies[ROW]] = True
    reasons[is_kept] = None
    return pd.Categorical(reasons)


def _claims(by_row: pd.DataFrame, perils: Mapping[str, Cleaned]) -> pd.DataFrame:
    """All perils' claims, each with the columns of its policy in the total."""
    tables = []
    for name, peril in perils.items():
        assert peril.claims is not None
        own = peril.claims.set_index(ROW).filter(["claim_amount", "costed_claims"])
        columns = {column: values.to_numpy() for column, values in own.items()}
        tables.append(by_row.loc[own.index].assign(**columns, **{PERIL: name}))
    claims = pd.concat(tables).sort_values("record", kind="stable", ignore_index=True)
    return claims.astype({PERIL: "category"})
