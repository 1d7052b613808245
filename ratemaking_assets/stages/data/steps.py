"""The raw and cleaned data, by calendar year."""

from collections.abc import Mapping

import pandas as pd

from ratemaking_assets.inputs.portfolio.peril_ledger import accounts_by_peril
from ratemaking_assets.inputs.portfolio.reconcile import discrepancies, rows_set_aside
from ratemaking_assets.pipeline.step import Chains, Check, Result, Run, Scope, step
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.data.charts import reconciliation_chart
from ratemaking_assets.stages.data.cleaning import SET_ASIDE, clean_year, share_verdict
from ratemaking_assets.stages.data.perils import WITHIN_COVER, cover_verdict, limits

RECONCILED = Check(
    "reconciliation", "Rows, exposure, claims and amounts: input equals output plus set aside."
)


@step(
    stage="data", scope=Scope.YEAR, sources=["policies"], needs=[needs.POLICIES], chains=Chains.ALL
)
def raw_policies(run: Run) -> Result:
    """Every policy row of the year as it was read, with the file and row that it came from."""
    rows = run.source("policies")
    return Result(rows, figures={"exposure": rows["exposure"].sum()})


@step(
    stage="data", scope=Scope.YEAR, sources=["claims"], needs=[needs.EXPERIENCE], chains=Chains.ALL
)
def raw_claims(run: Run) -> Result:
    """Every claim of the year as it was read; with one table, the policy rows that have a claim."""
    rows = run.source("claims")
    return Result(rows, figures={"amount": rows["claim_amount"].sum()} if run.facts.amounts else {})


@step(
    stage="data",
    scope=Scope.YEAR,
    reads=["policies", "claims", "perils", "areas", "cleaning", "factors", "split.test_column"],
    sources=["areas"],  # not `geography`, for which a backfill would wait one more tick
    checks=[RECONCILED, SET_ASIDE],
    ends_main_chain=True,
    chains=Chains.ALL,
)
def cleaned_data(
    run: Run,
    raw_claims: pd.DataFrame,
    raw_policies: pd.DataFrame | None = None,
    area_grid: pd.DataFrame | None = None,
) -> Result:
    """The year's usable policies and claims, and every row set aside with its reason."""
    areas = run.source("areas") if area_grid is None else area_grid
    cleaned = clean_year(raw_policies, raw_claims, areas, run.study)
    tables = {"set_aside": cleaned.set_aside, "reconciliation": cleaned.reconciliation}
    kept = {"policies": cleaned.policies, "claims": cleaned.claims}
    value = {name: table for name, table in kept.items() if table is not None} | tables
    if cleaned.by_peril is not None:
        value["by_peril"] = cleaned.by_peril
    faults = discrepancies(cleaned.reconciliation)
    return Result(
        value,
        tables=tables,
        figures={
            f"{name} rows": len(value[name]) for name in (*kept, "set_aside") if name in value
        },
        verdicts=[
            RECONCILED(not faults, " ".join(faults) or "Every row is accounted for."),
            share_verdict(cleaned, run.study, of_peril=run.peril is not None),
        ],
    )


@step(stage="data", scope=Scope.STUDY, chains=Chains.ALL)
def reconciliation(run: Run, cleaned_data: Mapping[str, pd.DataFrame]) -> Result:
    """All years' rows, exposure, claims and amounts, from input to output."""
    tables = {name: cleaned_data[name] for name in ("reconciliation", "set_aside")}
    totals = tables["reconciliation"]
    kept = totals[totals["item"] == "output"].groupby("table")["rows"].sum()
    name = "policies" if "policies" in kept else kept.index[0]
    aside = rows_set_aside(tables["set_aside"], name)
    return Result(
        tables,
        tables=tables,
        chart=reconciliation_chart(totals),
        headline=f"{kept[name]:,.0f} rows of {name} used; {aside}",
        warnings=limits(run.facts, run.peril) if run.peril else (),
    )


@step(
    stage="data",
    scope=Scope.STUDY,
    checks=[WITHIN_COVER],
    needs=[needs.PERILS],
    chains=Chains.TOTAL,
)
def peril_accounts(run: Run, cleaned_data: Mapping[str, pd.DataFrame]) -> Result:
    """Each peril's claims, amounts and premium, and their total: read, set aside and used."""
    accounts = accounts_by_peril(cleaned_data["by_peril"])
    return Result(
        accounts,
        tables={"reconciliation_by_peril": accounts},
        verdicts=[cover_verdict(accounts)],
        headline=f"perils: {', '.join(run.facts.perils)}",
    )
