"""The chapter on the change from the current tariff."""

from collections.abc import Mapping

import pandas as pd

from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, step
from ratemaking_assets.report.blocks import Block, Chart, Heading, MapLayer, Section, Table, Text
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.tariff import charts as tariff_charts
from ratemaking_assets.stages.tariff.chapter import verdict
from ratemaking_assets.stages.tariff.steps import Published
from ratemaking_assets.stages.wording import split_name
from ratemaking_assets.tariff.accuracy import IN_FORCE, Accuracy
from ratemaking_assets.tariff.impact import Impact

_TITLE, _ORDER = "Change from the current tariff", 7
_SUMMARY = {
    "by": "Rated by",
    "policies": "Policies",
    "mean_absolute_change": "Mean size of change",
    "up_over_10_percent": "Up by over 10%",
    "down_over_10_percent": "Down by over 10%",
    "largest_fall": "Largest fall",
    "largest_rise": "Largest rise",
}
_MOVERS = {
    "area": "Area",
    "policies": "Policies",
    "current_zone": "Current zone",
    "zone": "New zone",
    "current_by_zone": "Current",
    "new_by_zone": "New",
    "change_by_zone": "Change",
    "change_by_area": "Change if rated by area",
}


@step(stage="report", scope=Scope.STUDY, needs=[needs.asked("tariff.current")], chains=Chains.TOTAL)
def impact_section(run: Run, tariff: Published) -> Result:
    """The report's chapter on the change from the current tariff."""
    return Result(chapter(tariff.impact, tariff.accuracy))


def chapter(impact: Impact | None, accuracy: Mapping[str, Accuracy]) -> Section:
    """The chapter, from the comparison and the tariff's accuracy on each test split."""
    if impact is None:
        why = "The new tariff has no territory to set against the current one."
        return Section(_TITLE, _ORDER, [Text(why, warning=True)])
    first, findings = impact.summary.iloc[0], [spread(impact)]
    summary = impact.summary.head(2 if len(impact.areas) else 1).rename(columns=_SUMMARY)
    formats = dict.fromkeys(list(_SUMMARY.values())[2:5], ".1%")
    formats |= dict.fromkeys(["Largest fall", "Largest rise"], "+.1%")
    blocks: list[Block] = [
        Text(f"Both tariffs are balanced to the same total. {scope(impact)}"),
        Table("The change of premium by policy.", summary, formats),
        Chart("The distribution of the change.", tariff_charts.distribution(impact.distribution)),
        *_by_area(impact),
    ]
    limits = ["The impact assumes that nobody leaves or joins because of the new prices."]
    if tests := [(split, own) for split, own in accuracy.items() if own.against == IN_FORCE]:
        split, latest = tests[-1]
        how = {1: "better than", -1: "worse than"}.get(verdict(latest, IN_FORCE) or 0)
        findings.append(
            f"On {split_name(split)}, the new tariff predicted {latest.measure} {how} the current."
            if how
            else f"On {split_name(split)}, the two tariffs' accuracy differs within chance."
        )
        caption = (
            f"Double lift on {split_name(split)}, which the new tariff had not seen. The better "
            "tariff is the one that the actual line follows where the two disagree most."
        )
        blocks += [Heading("Double lift"), Chart(caption, tariff_charts.double_lift(latest))]
        limits.append(
            "If the current tariff was fitted on the test rows, the double lift favours it."
        )
    highlight = {"Mean size of premium change": f"{first['mean_absolute_change']:.1%}"}
    return Section(_TITLE, _ORDER, blocks, findings, layers(impact), limits, highlight)


def layers(impact: Impact) -> list[MapLayer]:
    """The change through territory as a layer of the map, if there are areas."""
    if impact.areas.empty:
        return []
    change = impact.areas.set_index("area")["change_by_zone"]
    return [MapLayer("Change from current tariff", change, "diverging", 0.0, "+.1%")]


def spread(impact: Impact) -> str:
    """A sentence or two on how many policies move far, rated by zone."""
    first = impact.summary.iloc[0]
    said = (
        f"At the same total, {first['up_over_10_percent']:.0%} of policies would pay over 10% more "
        f"than under the current tariff and {first['down_over_10_percent']:.0%} over 10% less; "
        f"the extremes are {first['largest_fall']:+.0%} and {first['largest_rise']:+.0%}."
    )
    if impact.level_change is None:
        return said
    return f"{said} The total itself changes by {impact.level_change:+.1%}."


def scope(impact: Impact) -> str:
    """What the comparison takes in."""
    compared = (
        "Only territory changes: both are given the new tables for the other factors."
        if not impact.has_factors
        else "The changes by policy include those of the rating factors; the changes by area are "
        "territory's alone."
    )
    return f"{compared} The policies are those of the latest year."


def _by_area(impact: Impact) -> list[Block]:
    blocks: list[Block] = []
    if len(impact.zones):
        caption = "The number of areas that go from each current zone to each new one."
        blocks += [
            Heading("Old and new zones"),
            Chart(caption, tariff_charts.migration(impact.zones)),
        ]
    if len(impact.movers):
        movers = (
            pd.DataFrame(impact.movers[list(_MOVERS)])
            .dropna(axis=1, how="all")
            .rename(columns=_MOVERS)
        )
        formats = {
            "Current": ".3f",
            "New": ".3f",
            "Change": "+.1%",
            _MOVERS["change_by_area"]: "+.1%",
        }
        caption = (
            "The largest rises and falls by zone, among areas with policies. Both relativities are "
            "scaled to average 1. Every area is in tariff/impact/areas.csv."
        )
        blocks += [Heading("The largest movers"), Table(caption, movers, formats)]
    return blocks
