"""The committee's chapter on who pays more and who pays less."""

from dataclasses import replace

import pandas as pd

from ratemaking_assets.report.blocks import Block, Bullets, Chart, Section, Table, Text
from ratemaking_assets.stages.premium import chapter as premium
from ratemaking_assets.stages.premium import charts as premium_charts
from ratemaking_assets.stages.premium.steps import Priced
from ratemaking_assets.stages.report.proposal import Proposal
from ratemaking_assets.stages.tariff import chapter_impact
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.impact import Impact

_TITLE, _ORDER = "Impact", 60
_MOVERS = 5  # each way


def chapter(
    proposal: Proposal,
    impact: Impact | None,
    priced: Priced | None,
    loss_ratios: pd.DataFrame | None,
) -> Section:
    """The change from the premiums that customers pay, or else from the current tariff."""
    parts = []
    if priced and priced.indication and priced.dislocation:
        parts.append(_of_premium(priced))
    if impact:
        parts.append(_of_tariff(proposal, impact, besides_premium=bool(parts)))
    if not parts and loss_ratios is not None:
        parts.append(_of_loss_ratios(proposal, loss_ratios))
    if not parts:
        said = (
            "The study gives neither a current tariff nor the premiums charged, so it cannot say "
            "who would pay more or less than today."
        )
        remedy = "Set tariff.current or policies.premium to measure that."
        blocks: list[Block] = [Text(f"{said} {remedy}")]
        if priced:
            blocks.append(Bullets(wording.premium(priced.pricing)))
        return Section(_TITLE, _ORDER, blocks, [said], lead=True)
    # The first page gives one measure of the change, and the chapter says how the other differs.
    return replace(parts[0], blocks=[block for part in parts for block in part.blocks])


def _of_premium(priced: Priced) -> Section:
    indication, moves = priced.indication, priced.dislocation
    assert indication is not None
    assert moves is not None
    findings = [
        f"The experience indicates an overall change of {indication.indicated:+.1%}, and "
        f"{indication.selected:+.1%} is selected. {premium.spread(moves)}"
    ]
    blocks: list[Block] = [
        Text(f"{findings[0]} {premium.caps(moves)}".strip()),
        Bullets(wording.premium(priced.pricing)),
        Chart("The change in what customers pay.", premium_charts.bands(moves.bands)),
    ]
    highlights = {"Overall change of premium": f"{indication.selected:+.1%}"}
    layers = premium.layers(moves)
    return Section(_TITLE, _ORDER, blocks, findings, layers, highlights=highlights, lead=True)


def _of_loss_ratios(proposal: Proposal, table: pd.DataFrame) -> Section:
    """Where the study has the premium charged, but sets no new one."""
    book, zones = table.iloc[0], table[table["by"] == "zone"]
    finding = f"At today's rates the loss ratio is {book['loss_ratio']:.1%}."
    remedy = "Add the section [premium] to set a new premium, and to see who would pay what."
    blocks: list[Block] = []
    if len(zones) > 1:
        expected, premiums = zones["expected_loss_ratio"], zones["on_level_premium"]
        change = expected / (expected @ premiums / premiums.sum()) - 1
        finding += (
            " Sharing the same premium in proportion to this tariff would change a zone's total "
            f"by {change.min():+.0%} to {change.max():+.0%}."
        )
        caption = (
            f"Loss ratios of {wording.period(proposal.tariff)} at today's rates: actual with 95% "
            "limits, and as this tariff expects. Par is that of the whole book."
        )
        blocks.append(Chart(caption, premium_charts.loss_ratios({"Zone": zones})))
    blocks.insert(0, Text(f"{finding} {remedy}"))
    highlights = {"Loss ratio at today's rates": f"{book['loss_ratio']:.1%}"}
    return Section(_TITLE, _ORDER, blocks, [finding], highlights=highlights, lead=True)


def _of_tariff(proposal: Proposal, impact: Impact, *, besides_premium: bool) -> Section:
    finding = chapter_impact.spread(impact)
    blocks: list[Block] = []
    if besides_premium:
        differs = (
            "Between the two tariffs alone the figures are different, as they leave out the "
            "overall change, expenses and the caps on premium."
        )
        blocks.append(Text(f"{differs} {finding} {chapter_impact.scope(impact)}"))
    else:
        bands = impact.distribution[impact.distribution["by"] == "zone"]
        bands = bands.assign(policies_unbounded=bands["policies"])
        blocks += [
            Text(f"{finding} {chapter_impact.scope(impact)}"),
            Chart("The change from the current tariff.", premium_charts.bands(bands)),
        ]
    if len(impact.movers):
        blocks.append(_movers(proposal, impact.movers))
    usual = impact.summary["mean_absolute_change"].iloc[0]
    highlights = {"Average change, up or down": f"{usual:.1%}"}
    layers = chapter_impact.layers(impact)
    return Section(_TITLE, _ORDER, blocks, [finding], layers, highlights=highlights, lead=True)


def _movers(proposal: Proposal, movers: pd.DataFrame) -> Table:
    movers = movers.groupby(movers["change_by_zone"] > 0).head(_MOVERS)
    table = pd.DataFrame({"Area": movers["area"]})
    if (territory := proposal.tariff.territory) and "name" in territory.areas:
        table["Place"] = movers["area"].map(territory.areas.set_index("area")["name"])
    if proposal.tariff.has_zones:
        table["Zone"] = movers["zone"]
    table = table.assign(
        Policies=movers["policies"],
        Current=movers["current_by_zone"],
        Published=movers["new_by_zone"],
        Change=movers["change_by_zone"],
    )
    caption = "The areas whose relativity rises and falls most. Both relativities average 1."
    return Table(caption, table, {"Current": ".3f", "Published": ".3f", "Change": "+.1%"})
