"""The committee's chapter on the base rates and the rate tables."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemaking_assets.report import charts_rates
from ratemaking_assets.report.blocks import Block, Bullets, Chart, Section, Table, Text
from ratemaking_assets.report.charts_rates import MOST_PANELS, Line
from ratemaking_assets.stages.report.proposal import Proposal
from ratemaking_assets.stages.wording import listed
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.model import RateTable, Tariff

_TAIL = 0.01  # of the exposure, at each end of a factor's range
_NAMED = 3  # factors or perils on the first page
_MATTERS = 1.05


def chapter(proposal: Proposal, *, controls: Sequence[str] = ()) -> Section:
    """The chapter. `controls` names the factors that standardise and are not charged."""
    tariff = proposal.tariff
    average = proposal.rate(_total(tariff) / tariff.balance["exposure"])
    opening, blocks = (_of_perils if tariff.perils else _of_one)(proposal, average)
    if controls:
        blocks.append(Text(f"Allowed for but not charged: {listed(controls)}."))
    spreads = _spreads(proposal)
    return Section(
        "Rate tables",
        50,
        [*blocks, *_charts(proposal, list(spreads))],
        findings=[f"{opening} {_strongest(tariff, spreads)}"],
        highlights={f"Average {proposal.charged} {proposal.per}": average.removesuffix(" claims")},
        lead=True,
    )


def _total(tariff: Tariff) -> float:
    return float(tariff.balance["cost" if tariff.has_cost else "claims"])


def _of_one(proposal: Proposal, average: str) -> tuple[str, list[Block]]:
    """A sentence for the first page, and the blocks on the tariff's level."""
    tariff = proposal.tariff
    base = f"{proposal.rate(tariff.base_rate(proposal.measure, 'zone'))} {proposal.per}"
    by = ["a relativity from each factor's table"] if tariff.tables else []
    by += ["its zone's relativity"] if tariff.territory else []
    said = f"The base rate is {base}."
    if by:
        said += (
            f" A policy is charged that times {listed(by)}, which comes to {average} on average."
        )
    return f"The base rate is {base}.", [Text(said), Bullets(wording.level(tariff))]


def _of_perils(proposal: Proposal, average: str) -> tuple[str, list[Block]]:
    """The same for a tariff of several perils."""
    tariff, perils = proposal.tariff, proposal.tariff.perils
    balances = pd.DataFrame([own.balance for own in perils.values()], index=list(perils))
    totals = pd.Series({name: _total(own) for name, own in perils.items()})
    table = pd.DataFrame({"Peril": list(perils), "Exposure": balances["exposure"]})
    headers = {"claims": "Claims", "cost": proposal.in_currency("Cost")}
    table = table.join(balances.filter(list(headers)).rename(columns=headers))
    formats = dict.fromkeys(table, ",.0f") | {"Share": ".1%"}
    table["Share"] = totals / totals.sum()
    bases = [own.base_rate(proposal.measure, "zone") for own in perils.values()]
    table["Base rate"] = list(map(proposal.rate, bases))
    table["Average rate"] = (totals / balances["exposure"]).map(proposal.rate)
    said = (
        "A policy is charged the sum over the perils whose cover it holds, which comes to "
        f"{average} {proposal.per} on average. Each peril has its own base rate, tables and zone "
        "relativities, and its appendix says how its claims were capped, developed and trended."
    )
    caption = f"The perils, at the level of {wording.period(tariff)}."
    shares = [f"{name} {share:.0%}" for name, share in table["Share"].nlargest(_NAMED).items()]
    opening = f"Of the {'cost' if tariff.has_cost else 'claims'}, the shares are {listed(shares)}"
    opening += f", among {len(perils)} perils." if len(perils) > _NAMED else "."
    return opening, [Text(said), Table(caption, table, formats)]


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


def _spreads(proposal: Proposal) -> dict[str, float]:
    """Each factor's `_spread`, from the widest. Perils count by their cost."""
    logs: dict[str, float] = defaultdict(float)
    for own in proposal.parts.values():
        share = _total(own) / _total(proposal.tariff)
        for table in charts_rates.own_tables(own):
            logs[table.name] += share * np.log(_spread(table, proposal.measure))
    return {name: float(np.exp(logs[name])) for name in sorted(logs, key=lambda name: -logs[name])}


def _strongest(tariff: Tariff, spreads: dict[str, float]) -> str:
    strong = [name for name, spread in spreads.items() if spread >= _MATTERS][:_NAMED]
    if not strong:
        return (
            "No rating factor moves the rate much." if spreads else "There are no rating factors."
        )
    names = listed([f"“{tariff.label(name)}”" for name in strong])
    if len(spreads) == 1:
        return f"The one rating factor is {names}."
    return f"Of {len(spreads)} rating factors, the rate varies most with {names}."


def _charts(proposal: Proposal, factors: Sequence[str]) -> list[Block]:
    tariff, measure, shown = proposal.tariff, proposal.measure, factors[:MOST_PANELS]
    panels: dict[str, list[Line]] = {name: [] for name in shown}
    unshown = []
    for series, (peril, own) in enumerate(proposal.parts.items()):
        for table in own.tables:
            if table.name not in panels:
                unshown.append(own.label(table.name))
            elif peril:
                panels[table.name].append(Line(peril, table, measure, series))
            else:
                panels[table.name] += charts_rates.lines_of(table, measure)
    blocks: list[Block] = []
    if panels:
        whose = "Each peril's published relativities" if tariff.perils else "Relativities"
        caption = f"{whose} to the base level, from the strongest factor. Grey shows the exposure."
        titled = [(tariff.label(name), lines) for name, lines in panels.items()]
        blocks.append(Chart(caption, charts_rates.factors(titled)))
    if unshown:
        others = listed(list(dict.fromkeys(unshown)))
        blocks.append(Text(f"Also charged, and listed in the appendices: {others}."))
    return blocks
