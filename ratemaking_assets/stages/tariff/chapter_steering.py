"""The report's chapter on the actuary's controls: what they are, hold and cost."""

from collections.abc import Mapping

import pandas as pd

from ratemaking_assets.core.steering import OF_THE_MAP
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.report.blocks import Block, Bullets, Heading, Section, Table, Text
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.stages.tariff.steering import ALL, CONTROLLED, in_words
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.model import Tariff

_IN_WORDS = {
    "complement": "factors near current",
    OF_THE_MAP: "map near current",
    ALL: "all together",
}


@step(
    stage="report",
    scope=Scope.STUDY,
    needs=[CONTROLLED, needs.NOT_FLAT],
    final_only=["rate_tables"],
)
def steering_section(
    run: Run, rate_tables: Draft, steering_cost: Mapping[str, pd.DataFrame | None] | None = None
) -> Result:
    """The report's chapter on the controls."""
    costs = {split: table for split, table in (steering_cost or {}).items() if table is not None}
    return Result(chapter(rate_tables.tariff, costs) if rate_tables.tariff else None)


def chapter(tariff: Tariff, costs: Mapping[str, pd.DataFrame]) -> Section:
    """The chapter, from the final tariff and the table of `steering_cost` for each test split."""
    blocks: list[Block] = [Bullets(wording.steering(tariff))]
    findings = []
    if costs:
        said = (
            "Each row sets the tariff against one fitted without that control, on rows that "
            "neither was fitted on. A cost above zero means that the control lost accuracy."
        )
        blocks += [Heading("What each control costs"), Text(said)]
        blocks += [_costs(tariff, split, table) for split, table in costs.items()]
        latest = in_words(list(costs.values())[-1])
        findings.append(f"{latest[0].upper()}{latest[1:]}.")
    if len(moves := _largest_moves(tariff)):
        formats = dict.fromkeys(["Current", "Indicated", "Selected"], ".3f") | {"Exposure": ",.0f"}
        caption = "In each table, the level that is selected furthest from its indication."
        blocks += [Heading("What the controls move"), Table(caption, moves, formats)]
    return Section("The actuary's controls", 6, blocks, findings=findings)


def _costs(tariff: Tariff, split: str, costs: pd.DataFrame) -> Table:
    shown = pd.DataFrame(
        {
            "Control": costs["control"].replace(_IN_WORDS),
            "Factor": costs["factor"].map(tariff.label),
            "Deviance without it": costs["deviance_without"],
            "Cost": costs["cost"],
            "95% limits": costs["lower"].map("{:z.3g}".format)
            + costs["upper"].map(" to {:z.3g}".format),
        }
    )
    caption = (
        f"On the test rows of {split}, where the tariff's deviance is "
        f"{costs['deviance'].iloc[0]:.5g}. Marked controls cost more than chance explains."
    )
    formats = {"Deviance without it": ".5g", "Cost": "+z.3g"}
    return Table(caption, shown, formats, (costs["lower"] > 0).tolist())


def _largest_moves(tariff: Tariff) -> pd.DataFrame:
    moves = []
    for table in (table for table in tariff.tables if "indicated" in table.rows):
        rows = table.rows[table.rows["exposure"] > 0].dropna(subset="indicated")
        if len(rows):
            row = rows.loc[(rows["selected"] / rows["indicated"] - 1).abs().idxmax()]
            level = " × ".join(row.filter(["level", "level_2"]))
            numbers = row[["exposure", "current", "indicated", "selected"]]
            moves.append((tariff.label(table.name), level, *numbers, row["held_by"]))
    columns = ["Factor", "Level", "Exposure", "Current", "Indicated", "Selected", "Held by"]
    return pd.DataFrame(moves, columns=columns).dropna(axis=1, how="all")
