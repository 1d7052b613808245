"""The chapter on the premium: its formula, the indication, and dislocation."""

import pandas as pd

from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, step
from ratemaking_assets.premium.dislocation import HELD_DOWN, HELD_UP, Dislocation
from ratemaking_assets.premium.indication import AMOUNT, CHANGE, FACTOR, RATE, RATIO, Indication
from ratemaking_assets.report.blocks import (
    Block,
    Bullets,
    Chart,
    Heading,
    MapLayer,
    Section,
    Table,
    Text,
)
from ratemaking_assets.report.cells import counted, text_of
from ratemaking_assets.report.labels import Labeller, labeller
from ratemaking_assets.stages.premium import charts
from ratemaking_assets.stages.premium.steps import Priced
from ratemaking_assets.tariff import wording

_TITLE, _ORDER = "Premium", 8
_LINE_FORMATS = {AMOUNT: ",.0f", RATE: ",.2f", FACTOR: ".4f", RATIO: ".1%", CHANGE: "+.1%"}
_TOTALS = dict.fromkeys(["Current premium", "New premium"], ",.0f")
_MOVERS = 5
_BY_GROUP = {
    "peril": "Each policy's new premium is shared among its perils as its expected cost is.",
    "cover": "The whole premium of the policies that hold each cover.",
    "zone": "The change by zone, and the share of its policies that a cap holds.",
}
_METHOD = (
    "The indication is worked by the loss-ratio and the pure-premium method, after Werner and "
    "Modlin. Losses are fully credible if they lie within 5% of their mean nine times in ten. "
    "Territory's part of a change is measured from the premiums, by marginal totals over areas and "
    "factors; areas with few policies are pooled by zone."
)
_LIMITS = (
    "The total and the dislocation assume that nobody leaves or joins because of the new prices.",
    "Premium is not trended, and nothing is allowed for reinsurance or investment income beyond "
    "what the loads hold.",
)


@step(stage="report", scope=Scope.STUDY, reads=["factors.labels"], chains=Chains.TOTAL)
def premium_section(run: Run, premium_rates: Priced) -> Result:
    """The report's chapter on the indication, the new premium and its dislocation."""
    return Result(chapter(premium_rates, labeller(run.study.factors.labels)))


def chapter(priced: Priced, label: Labeller = str) -> Section:
    """The chapter. Without a current premium it only states the formula."""
    formula: list[Block] = [Heading("The premium"), Bullets(wording.premium(priced.pricing))]
    indication, moves = priced.indication, priced.dislocation
    if indication is None or moves is None:
        why = "With policies.premium, there would also be an indication and dislocation."
        return Section(_TITLE, _ORDER, [*formula, Text(why)])
    book = f"the policies of {priced.year}" if priced.year else "the policies in force"
    findings = [
        f"The experience indicates an overall change of {indication.indicated:+.1%} "
        f"({indication.lower:+.1%} to {indication.upper:+.1%}), with a credibility of "
        f"{indication.credibility:.0%}; {indication.selected:+.1%} is selected.",
        spread(moves),
    ]
    check = (
        f"As a check, by the new tariff's expected cost {book} need {priced.needed:+.1%}. With no "
        f"minimum and no caps, the base by zone would be {priced.unbounded_scale:.4f}."
    )
    blocks = [
        Heading("The indication"),
        _exhibit(indication),
        *([] if indication.perils is None else [_by_peril(indication.perils)]),
        *formula,
        Text(check),
        Heading("Dislocation"),
        Text(f"This sets the new premium by zone against what {book} pay. {caps(moves)}".strip()),
        *_dislocation(moves, label),
    ]
    highlights = {"Selected change": f"{indication.selected:+.1%}"}
    return Section(_TITLE, _ORDER, blocks, findings, layers(moves), _LIMITS, highlights, _METHOD)


def layers(moves: Dislocation) -> list[MapLayer]:
    """The change of premium as a layer of the map, if there are areas."""
    change = _rows(moves, "area").set_index("level")["change"]
    return [MapLayer("Change of premium", change, "diverging", 0.0, "+.1%")] if len(change) else []


def _rows(moves: Dislocation, by: str) -> pd.DataFrame:
    return moves.groups[moves.groups["by"] == by]


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.replace("_", " ").capitalize())


def _exhibit(indication: Indication) -> Table:
    lines = indication.exhibit
    values = [text_of(line.value, _LINE_FORMATS[line.kind]) for line in lines.itertuples()]
    caption = "The overall change, from the rows with a premium in the years that set the level."
    return Table(caption, _headed(lines.assign(value=values).drop(columns="kind")))


def _by_peril(perils: pd.DataFrame) -> Table:
    formats = dict.fromkeys(["On level premium", "Losses"], ",.0f")
    formats |= dict.fromkeys(["Indicated", "Lower", "Upper"], "+.1%")
    caption = "The indicated change of each peril, with the fixed expense shared out by premium."
    return Table(caption, _headed(perils), formats | {"Loss ratio": ".1%", "Credibility": ".0%"})


def spread(moves: Dislocation) -> str:
    """A sentence on how many policies move far."""
    shares = moves.bands["policies"] / moves.bands["policies"].sum()
    down, up = shares.head(3).sum(), shares.tail(3).sum()  # the bands beyond 10%
    sentence = f"Of the policies in force, {up:.0%} pay over 10% more and {down:.0%} over 10% less"
    if len(moves.movers):
        change = moves.movers["change"]
        sentence += (
            f"; the extremes are {min(change.min(), 0):+.0%} and {max(change.max(), 0):+.0%}"
        )
    return f"{sentence}."


def caps(moves: Dislocation) -> str:
    """A sentence for each cap that holds a policy."""
    held, total = moves.caps.set_index("cap"), moves.bands["new_premium"].sum()
    effects = {
        HELD_DOWN: "The cap on increases holds {policies} and forgoes {amount}.",
        HELD_UP: "The cap on decreases holds {policies} and keeps {amount}.",
    }
    return " ".join(
        effects[cap].format(
            policies=counted(row.policies, "policy", "policies"),
            amount=f"{abs(row.amount):,.0f} ({abs(row.amount) / total:.1%} of the new total)",
        )
        for cap, row in held[held["policies"] > 0].iterrows()
    )


def _dislocation(moves: Dislocation, label: Labeller) -> list[Block]:
    bands = _headed(moves.bands.drop(columns="policies_unbounded"))
    parts = _headed(moves.parts.assign(part=moves.parts["part"].str.capitalize()))
    blocks: list[Block] = [
        Chart("The distribution of the change.", charts.bands(moves.bands)),
        Table("Policies and premium by band of change.", bands, _TOTALS),
        Table(
            "The change in steps, as shares of the current premium. After the level, each step "
            "only moves premium from some policies to others.",
            parts,
            dict.fromkeys(["Net", "Rises", "Falls"], "+.1%"),
        ),
    ]
    for by, caption in _BY_GROUP.items():
        if len(groups := _rows(moves, by)):
            table = _headed(groups.drop(columns=["by", "factor"]).rename(columns={"level": by}))
            formats = _TOTALS | {"Change": "+.1%", "Capped": ".0%"}
            blocks += [Heading(f"By {by}"), Table(caption, table, formats)]
    if len(factors := _rows(moves, "factor")):
        caption = "The line is the overall change. The figures are in dislocation_groups.csv."
        factors = factors.assign(factor=factors["factor"].map(label))
        pages = [charts.changes(page, moves.change) for page in charts.by_factor(factors)]
        blocks += [Heading("By factor"), *(Chart(caption, png) for png in pages)]
    if len(moves.movers):
        movers = _headed(moves.movers.groupby("largest").head(_MOVERS))
        formats = dict.fromkeys(["Current premium", "Uncapped premium", "New premium"], ",.2f")
        formats |= {"Change": "+.1%", "Amount": "+,.2f"}
        caption = "The policies that move most. The file dislocation_movers.csv has more."
        blocks += [Heading("The largest moves"), Table(caption, movers, formats)]
    return blocks
