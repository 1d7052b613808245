"""The chapter on the data: what came in, what was set aside and why, and what was modelled."""

from collections.abc import Mapping

import pandas as pd

from ratemaking_assets.inputs.portfolio.reconcile import (
    INPUT,
    NOT_SELECTED,
    OUTPUT,
    UNCOSTED,
    discrepancies,
    measures_in,
)
from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, step
from ratemaking_assets.report.blocks import Block, Chart, Heading, Section, Table, Text
from ratemaking_assets.report.cells import counted
from ratemaking_assets.stages.data.charts import ENDS, experience_chart, ledgers_of

_EXAMPLES = 3  # rows shown for each reason
_WHOLE = dict.fromkeys(["Rows", "Exposure", "Claims", "Amount", "Premium", "Average claim"], ",.0f")


@step(stage="report", scope=Scope.STUDY, chains=Chains.TOTAL)
def data_section(
    run: Run,
    reconciliation: Mapping[str, pd.DataFrame],
    peril_accounts: pd.DataFrame | None = None,
) -> Result:
    """The report's chapter on the data, its reconciliation and the rows set aside."""
    tables = reconciliation["reconciliation"], reconciliation["set_aside"]
    return Result(chapter(*tables, by_peril=peril_accounts))


def chapter(
    reconciliation: pd.DataFrame, set_aside: pd.DataFrame, *, by_peril: pd.DataFrame | None = None
) -> Section:
    """The chapter, from the two tables of `inputs.clean` for all years."""
    ledgers = ledgers_of(reconciliation)
    years = _experience(reconciliation)
    faults, has_counts = discrepancies(reconciliation), "Claims" in years
    blocks: list[Block] = [
        Heading("Experience"),
        Table(
            "The data that the models use, before any capping, development or trend. "
            + ("Exposure is in policy-years. " if "Frequency" in years else "")
            + ("The average is over claims with a usable amount." * ("Average claim" in years)),
            years,
            {**_WHOLE, "Frequency": ".4f", "Cost per exposure": ",.2f" if has_counts else ",.4f"},
        ),
    ]
    if len(years) > 2:
        blocks.append(Chart("Experience by calendar year.", experience_chart(years.iloc[:-1])))
    blocks.append(Heading("Reconciliation"))
    blocks += [Text(f"Does not reconcile: {fault}", warning=True) for fault in faults]
    if not faults:
        blocks.append(Text("In every year, what was read less what was set aside is what is used."))
    for name, ledger in ledgers.items():
        caption = f"{name.capitalize()}, from the input to the models, over all years."
        if (ledger["rows"].iloc[1:-1] == 0).any():
            what = "claims or premium" if "premium" in ledger else "claims"
            caption += f" A line without rows is a change to the {what} of policies that stay."
        blocks.append(Table(caption, _statement(ledger), {**_WHOLE, "Share of rows": ".2%"}))
    if by_peril is not None:
        blocks += _by_peril(by_peril)
    if len(set_aside):
        caption = f"The first {_EXAMPLES} rows for each reason. The file set_aside.csv has all."
        blocks += [Heading("Rows set aside"), Table(caption, _examples(set_aside))]

    total = years.iloc[-1]
    shown = {"Policy-years": "Exposure", "Claims": "Claims"}
    if not has_counts:
        shown = {"Exposure": "Exposure", "Losses": "Amount"}
    return Section(
        "Data and reconciliation",
        10,
        blocks,
        findings=[_size(years), _losses(ledgers, reconciles=not faults)],
        limits=[
            "The data was checked against itself. It has not been audited, nor reconciled to the "
            "accounts."
        ],
        highlights={label: f"{total[name]:,.0f}" for label, name in shown.items() if name in years},
        method="Each row of the input is either used or set aside with a reason. Rows, exposure, "
        "claims and amounts are reconciled from input to output for every calendar year.",
    )


def _by_peril(accounts: pd.DataFrame) -> list[Block]:
    """One table, with a column for each peril and a row for each item."""
    table = accounts.set_index("peril").T
    table.index = [item.replace("_", " ").capitalize() for item in table.index]
    caption = (
        "By peril, over all years. What was read is what lacks the cover, is set aside for another "
        "reason, or is used. Only what is used is in the rates."
    )
    return [Table(caption, table.reset_index(names=" "), dict.fromkeys(table, ",.0f"))]


def _statement(ledger: pd.DataFrame) -> pd.DataFrame:
    table = ledger.loc[:, ledger.any() | (ledger.columns == "rows")].rename(columns=str.capitalize)
    table.insert(1, "Share of rows", ledger["rows"] / max(ledger.loc[INPUT, "rows"], 1))
    items = [ENDS[item].capitalize() if item in ENDS else f"Less: {item}" for item in table.index]
    return table.set_axis(items).rename_axis("Item").reset_index()


def _experience(reconciliation: pd.DataFrame) -> pd.DataFrame:
    """A row per year and, where there are several, a last one for them all."""
    items = reconciliation["item"]
    selected = reconciliation["rows"].where(items == INPUT, 0)
    selected -= reconciliation["rows"].where(items.isin(NOT_SELECTED), 0)
    in_study = selected.groupby(reconciliation["year"]).transform("sum") > 0
    used = reconciliation[(items == OUTPUT) & in_study]
    totals = {}
    for name, own in used.groupby("table"):
        by_year = (
            own.groupby("year")[measures_in(own)].sum().rename(index=lambda y: str(y or "All"))
        )
        if used["year"].nunique() > 1:
            by_year.loc["All"] = by_year.sum()
        totals[name] = by_year
    main = totals["policies" if "policies" in totals else "claims"]
    exposure = main["exposure"].where(main["exposure"] > 0)
    if "claims" not in main:
        table = main[["rows", "exposure", "amount"]].rename(columns=str.capitalize)
        table["Cost per exposure"] = main["amount"] / exposure
        return table.rename_axis("Year").reset_index()
    table = pd.DataFrame({"Rows": main["rows"], "Claims": main["claims"]})
    if "policies" in totals:
        table.insert(1, "Exposure", main["exposure"])
        table["Frequency"] = main["claims"] / exposure
    if main["amount"].any():
        costed = totals.get("claims", main)["claims"]
        table["Amount"] = main["amount"]
        table["Average claim"] = main["amount"] / costed.where(costed > 0)
        if "policies" in totals:
            table["Cost per exposure"] = main["amount"] / exposure
    return table.rename_axis("Year").reset_index()


def _examples(set_aside: pd.DataFrame) -> pd.DataFrame:
    ordered = set_aside.sort_values(["table", "reason", "source_file", "source_row"])
    first = ordered.groupby(["table", "reason"], observed=True).head(_EXAMPLES)
    names = {"table": "Table", "reason": "Reason", "source_file": "File", "source_row": "Row"}
    return first[[*names, "id"]].rename(columns={**names, "id": "Id"})


def _size(years: pd.DataFrame) -> str:
    total = years.iloc[-1]
    named = years.loc[(years["Year"] != "All") & (years["Rows"] > 0), "Year"].tolist()
    period = f" from {' to '.join(dict.fromkeys([named[0], named[-1]]))}" if named else ""
    if "Claims" not in years:
        return (
            f"The study rests on losses of {total['Amount']:,.0f}{period} on an exposure of "
            f"{total['Exposure']:,.0f}. It has no claim counts."
        )
    sentence = f"The study rests on {counted(total['Claims'], 'claim')}{period}"
    if "Exposure" in years:
        sentence += (
            f" on {counted(total['Exposure'], 'policy-year')}: "
            f"{100 * total['Frequency']:,.3g} claims per 100 policy-years"
        )
    if "Amount" in years:
        sentence += f", costing {total['Average claim']:,.0f} on average"
    return f"{sentence}."


def _losses(ledgers: dict[str, pd.DataFrame], *, reconciles: bool) -> str:
    """What was set aside, in a sentence or two."""
    parts = []
    left_out, uncosted = [], 0
    for name, ledger in ledgers.items():
        reasons = ledger["rows"].iloc[1:-1]
        uncosted += reasons[reasons.index.isin(UNCOSTED)].sum()
        faults = reasons[~reasons.index.isin([*UNCOSTED, *NOT_SELECTED]) & (reasons > 0)]
        noun = "policy row" if name == "policies" else "claim row"
        if not_selected := reasons[reasons.index.isin(NOT_SELECTED)].sum():
            left_out.append(counted(not_selected, noun))
        if len(faults):
            share = faults.sum() / (ledger.loc[INPUT, "rows"] - not_selected)
            cause = f"{'most often ' if len(faults) > 1 else ''}“{faults.idxmax()}”"
            parts.append(f"{counted(faults.sum(), noun)} ({share:.2%}; {cause})")
    sentence = f"Set aside: {' and '.join(parts)}." if parts else "No row was faulty."
    if left_out:
        sentence += f" Not selected by the study: {' and '.join(left_out)}."
    if uncosted:
        sentence += (
            f" Left out of costs as open, nil or negative: {counted(uncosted, 'claim row')}."
        )
    return f"{sentence} The totals {'reconcile' if reconciles else 'do not reconcile'}."
