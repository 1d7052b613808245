"""The committee's chapter on the base rate and the rate tables."""

from collections.abc import Sequence

import numpy as np

from ratemaking_assets.report.blocks import Block, Bullets, Chart, Section, Text
from ratemaking_assets.stages.report.proposal import Proposal, listed
from ratemaking_assets.stages.tariff import charts_factors
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.model import RateTable, Tariff

_MOST_CHARTS = 12  # a printed page
_TAIL = 0.01  # of the exposure, at each end of a factor's range


def chapter(proposal: Proposal, *, controls: Sequence[str] = ()) -> Section:
    """The chapter. `controls` names the factors that standardise and are not charged."""
    tariff, measure = proposal.tariff, proposal.measure
    base = proposal.rate(tariff.base_rate(measure, "zone"))
    average = proposal.rate(_average(tariff, measure))
    place = " and by its zone's" if tariff.territory else ""
    level = wording.level(tariff)
    if controls:
        level.append(f"Allowed for but not charged: {listed(controls)}.")
    blocks: list[Block] = [
        Text(
            f"At every factor's base level the rate is {base} {proposal.per}. That base rate "
            f"is multiplied by a relativity from each table{place}. Over the whole book this comes "
            f"to {average} on average."
        ),
        Bullets(level),
        *_charts(tariff, measure),
    ]
    return Section(
        "Rate tables",
        50,
        blocks,
        findings=[f"The base rate is {base} {proposal.per}. {_strongest(tariff, measure)}"],
        highlights={f"Average {proposal.charged} {proposal.per}": average.removesuffix(" claims")},
        lead=True,
    )


def _average(tariff: Tariff, measure: str) -> float:
    total = tariff.balance["cost" if measure == "cost" else "claims"]
    return float(total / tariff.balance["exposure"])


def _spread(table: RateTable, measure: str) -> float:
    """The dearest level over the cheapest, leaving out a sliver of the exposure at each end."""
    axis, rows = table.axes[0], table.rows
    if axis.kind == "linear":
        span = (axis.maximum or 0.0) - (axis.minimum or 0.0)
        return float(np.exp(abs(np.log(rows[measure].iloc[0])) * span))
    low, high = np.quantile(
        rows[measure], [_TAIL, 1 - _TAIL], weights=rows["exposure"], method="inverted_cdf"
    )
    return float(high / low)


def by_strength(tariff: Tariff, measure: str) -> list[RateTable]:
    """The rating factors' own tables, from the one that moves the price most."""
    own = [table for table in tariff.tables if table.name in tariff.axes]
    return sorted(own, key=lambda table: -_spread(table, measure))


def _strongest(tariff: Tariff, measure: str) -> str:
    tables = by_strength(tariff, measure)
    moving = [table for table in tables if _spread(table, measure) >= 1.05][:3]
    if not moving:
        return "No rating factor moves it by 5%." if tables else "There are no rating factors."
    gaps = [f"{_spread(t, measure):.2f} times for “{tariff.label(t.name)}”" for t in moving]
    among = f"Of {len(tables)} rating factors, these matter most: from" if tables[1:] else "From"
    return f"{among} cheap to dear levels the rate rises {listed(gaps)}."


def _charts(tariff: Tariff, measure: str) -> list[Block]:
    tables = by_strength(tariff, measure)
    blocks: list[Block] = []
    if shown := tables[:_MOST_CHARTS]:
        caption = f"Relativities of {measure}, from the strongest factor. Grey shows the exposure."
        panels = {tariff.label(t.name): charts_factors.lines_of(t, measure) for t in shown}
        blocks.append(Chart(caption, charts_factors.factors(panels)))
    drawn = {table.name for table in shown}
    if others := [tariff.label(t.name) for t in tariff.tables if t.name not in drawn]:
        blocks.append(Text(f"Also charged, and listed in the appendix: {listed(others)}."))
    return blocks
