"""The chapter on the tariff: its level, its tables, and what its constraints cost."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, step
from ratemaking_assets.report import charts_rates
from ratemaking_assets.report.blocks import Block, Bullets, Chart, Heading, Section, Table, Text
from ratemaking_assets.report.labels import Labeller, labeller
from ratemaking_assets.stages.tariff import charts as tariff_charts
from ratemaking_assets.stages.tariff.chapter_total import total_blocks
from ratemaking_assets.stages.tariff.steps import Published
from ratemaking_assets.stages.wording import split_name
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.accuracy import INDICATED, Accuracy
from ratemaking_assets.tariff.as_charged import off_their_zones, zones_as_charged
from ratemaking_assets.tariff.model import RateTable, Tariff, Territory
from ratemaking_assets.territory.shared import SharedZones

_RELATIVITY = ".3f"


@step(
    stage="report",
    scope=Scope.STUDY,
    reads=["factors.controls", "factors.labels"],
    final_only=["large_claims", "shared_zones"],
    chains=Chains.ALL,
)
def tariff_section(
    run: Run,
    tariff: Published,
    large_claims: pd.DataFrame | None = None,
    shared_zones: SharedZones | None = None,
) -> Result:
    """The report's chapter on the tariff, or on one of its perils."""
    if run.peril is not None:
        tariff = tariff.perils[run.peril]
    elif tariff.perils:
        return Result(total_chapter(tariff.tariff, tariff.accuracy, shared_zones))
    return Result(
        chapter(
            tariff.tariff,
            tariff.totals,
            tariff.accuracy,
            controls=list(map(labeller(run.study.factors.labels), run.study.factors.controls)),
            charted=run.peril is not None,
            large_claims=large_claims,
        )
    )


def total_chapter(
    total: Tariff, accuracy: Mapping[str, Accuracy], shared: SharedZones | None
) -> Section:
    """The chapter on the total of several perils, each of which has a `chapter` of its own."""
    blocks = total_blocks(total, shared.sharing if shared else None)
    findings = []
    if imposed := wording.constraints(total):
        blocks += [Heading("Constraints"), Bullets(imposed)]
        findings += _cost_of_constraints(accuracy)
    if accuracy:
        blocks += _accuracy(accuracy, constrained=bool(imposed))
    method = (
        "Where the caps on the total bind, the perils' relativities move as little as they can, in "
        "squared error weighted by cost, and each peril still balances."
    )
    return Section("The total of the perils", 4, blocks, findings=findings, method=method)


def chapter(
    tariff: Tariff,
    totals: pd.DataFrame,
    accuracy: Mapping[str, Accuracy],
    *,
    controls: Sequence[str] = (),
    charted: bool = False,
    large_claims: pd.DataFrame | None = None,
) -> Section:
    """The chapter, from the tariff, its `checks.totals` and its accuracy on each test split.

    The factors are `charted` for a peril, whose indications the committee's pages leave out.
    """
    level = wording.level(tariff)
    if controls:
        level.append(f"Used to standardise, but not charged: {', '.join(controls)}.")
    blocks: list[Block] = [
        Text(" ".join([*wording.formula(tariff), "The tables are in tariff/tariff.xlsx."])),
        Heading("Base rates and balance"),
        Bullets(level),
        _base_table(tariff, totals),
    ]
    if large_claims is not None and len(large_claims):
        blocks += [
            Heading("The largest claims"),
            _large_claims(large_claims, labeller(tariff.labels)),
        ]
    findings = [
        f"At the level of {wording.period(tariff)}, the {wording.base_rate(tariff)}, "
        "for a policy at every factor's base level."
    ]
    if territory := tariff.territory:
        rates = territory.areas.set_index("area")["zone_relativity"]
        findings[0] += (
            f" By zone, territory multiplies it by {rates.min():.2f} to {rates.max():.2f}."
        )
        blocks += _territory(territory)
    if imposed := wording.constraints(tariff):
        blocks += [Heading("Constraints"), Bullets(imposed), *_held(tariff)]
        findings += _cost_of_constraints(accuracy)
    if accuracy:
        blocks += _accuracy(accuracy, constrained=bool(imposed))
    if tariff.tables:
        said = "Limits are 95%. The row (other) is for values that the data did not have."
        blocks += [
            Heading("Rating factors"),
            Text(said),
            *(_factor_charts(tariff) if charted else ()),
        ]
        blocks += [_factor_table(table, tariff.label(table.name)) for table in tariff.tables]
    if rules := wording.rules(tariff):
        said = "Whenever one of these rules applies, the scored row says so in its note."
        blocks += [Heading("What the data did not have"), Bullets([*rules, said])]
    measure = "cost" if tariff.has_cost else "frequency"
    base = f"{tariff.base_rate(measure, 'zone'):{',.2f' if tariff.has_cost else '.4f'}}"
    per, gives = "a year", "expected claims and their cost"
    if not tariff.has_counts:
        base = wording.significant(tariff.base_rate("cost", "zone"))
        per, gives = "a unit of exposure", "the expected cost"
    return Section(
        "The tariff in full",
        5,
        blocks,
        findings=findings,
        highlights={f"Base {measure} {per}": base},
        limits=[
            f"The rate tables give {gives}, with nothing for expenses, "
            "reinsurance or profit, and no development or trend beyond what the study supplies."
        ],
        method="The factor tables are those of the final GLMs, without the calendar year and the "
        "controls. Territory relativities are the closest to the indicated ones, in weighted "
        "squared error, that meet the constraints and average 1. The base rates are set last, so "
        "that the rounded and constrained tables reproduce the total.",
    )


def _base_table(tariff: Tariff, totals: pd.DataFrame) -> Table:
    table = tariff.base.rename(columns={"by": "rated by", "off_balance": "off-balance"})
    formats = {"Frequency": ".5f", "Severity": ",.2f", "Cost": ",.2f", "Off-balance": ".4f"}
    if tariff.has_cost and tariff.base_rate("cost", "zone") < 1:  # a rate on a sum insured
        formats["Cost"] = ".4g"
    for measure, rows in totals.groupby("measure"):
        for name in ("target", "scored"):
            table[f"{name} {measure}"] = rows[name].to_numpy()
            formats[f"{name.capitalize()} {measure}"] = ",.0f"
    caption = "A year at every base level, and the totals that the tables give."
    if tariff.territory is None:
        table = table.head(1).drop(columns=["rated by", "off-balance"])
    else:
        caption += " The base rates include the off-balance."
    return Table(caption, table.rename(columns=str.capitalize), formats)


def _large_claims(claims: pd.DataFrame, label: Labeller) -> Table:
    table = pd.DataFrame(
        {
            "Policy": claims["id"],
            "Year": claims["year"].astype(str),
            "Amount": claims["amount"],
            "Rated as": claims["rated_amount"],
            "Would have raised": claims["uncapped_factor"].map(label, na_action="ignore")
            + " "
            + claims["uncapped_level"],
            "Uncapped, by": claims["move_uncapped"],
            "Raises": claims["factor"].map(label, na_action="ignore") + " " + claims["level"],
            "As rated, by": claims["move"],
        }
    )
    formats = {"Amount": ",.0f", "Rated as": ",.0f", "Uncapped, by": ".1%", "As rated, by": ".1%"}
    caption = (
        "How far each claim would raise a level's plain average claim, and the most that it raises "
        "a relativity after the cap and credibility."
    )
    return Table(caption, table, formats)


def _territory(territory: Territory) -> list[Block]:
    parts = (
        ["frequency_relativity", "severity_relativity"] if territory.frequency_share is None else []
    )
    shown = ["zone", "areas", "exposure", "indicated", "lower", "upper", "relativity", *parts]
    zones = labelled(zones_as_charged(territory), territory.labels)
    table = zones[[*shown, "held_by"]]
    table = table.rename(columns={name: name.removesuffix("_relativity") for name in parts})
    held = (table["held_by"] != "").any()
    table = table.rename(columns={"relativity": "published", "held_by": "held by"})
    table = table if held else table.drop(columns="held by")
    formats = dict.fromkeys(
        ["Indicated", "Lower", "Upper", "Published", "Frequency", "Severity"], _RELATIVITY
    )
    caption = "Zone relativities, scaled to average 1. Each area's own is in tariff/areas.csv."
    if len(off_their_zones(territory)):
        caption += (
            " Published is the average that a zone's areas pay; tariff/zones.csv has the rate "
            "before the limits on single areas."
        )
    # Unconstrained, the chart would repeat that of the chapter on territory.
    charts = [tariff_charts.zones(territory)] if held else []
    return [
        Heading("Territory"),
        *(Chart("What the constraints do to each zone's relativity.", png) for png in charts),
        Table(caption, table.rename(columns=str.capitalize), formats | {"Exposure": ",.0f"}),
    ]


def _held(tariff: Tariff) -> list[Block]:
    if tariff.territory is None:
        return []
    areas, rows = tariff.territory.areas, []
    for by, column in (("zone", "zone_held_by"), ("area", "held_by")):
        for key, held in areas[areas[column] != ""].groupby(column):
            rows.append((by, key, len(held), held["exposure"].sum() / areas["exposure"].sum()))
    if not rows:
        return []
    table = pd.DataFrame(rows, columns=["Rated by", "Constraint", "Areas", "Share of exposure"])
    caption = "The areas that each constraint holds off their zone's rate, or off their own."
    return [Table(caption, table, {"Share of exposure": ".1%"})]


def verdict(tested: Accuracy, other: str) -> int | None:
    """1 if the published tariff by zone beats `other` beyond chance, -1 if it loses, else 0."""
    rows = tested.models[(tested.models["by"] == "zone") & (tested.models["tariff"] == other)]
    return int(rows["lower"].iloc[0] > 0) - int(rows["upper"].iloc[0] < 0) if len(rows) else None


def _cost_of_constraints(accuracy: Mapping[str, Accuracy]) -> list[str]:
    if not accuracy:
        return []
    split, tested = list(accuracy.items())[-1]
    if (kept := tested.gain_kept("zone")) is None:
        return []
    noise = ", a difference within chance" if verdict(tested, INDICATED) == 0 else ""
    return [
        f"On {split_name(split)}, the constrained zones keep {kept:.0%} of the gain in accuracy "
        f"that unconstrained ones would bring{noise}."
    ]


def _accuracy(accuracy: Mapping[str, Accuracy], *, constrained: bool) -> list[Block]:
    blocks: list[Block] = [
        Heading("What the constraints cost" if constrained else "Accuracy"),
        Text(
            "For this the tariff is built again from a split's training rows alone, with the same "
            "settings, and scaled to the total of the test rows. Lower deviance is better, so a "
            "difference above zero favours the published tariff."
        ),
    ]
    formats = {"Deviance": ".6f", "Gini": ".4f"}
    formats |= dict.fromkeys(["Difference", "Lower", "Upper"], "+.6f")
    for split, tested in accuracy.items():
        family = "Poisson" if tested.measure == "claims" else "Tweedie"
        caption = (
            f"{family} deviance of the {tested.measure} on {split_name(split)}, and its difference "
            "from the published tariff's with 95% limits."
        )
        table = tested.models.rename(columns={"by": "rated by"}).dropna(axis=1, how="all")
        blocks.append(Table(caption, table.rename(columns=str.capitalize), formats))
    return blocks


def _factor_charts(tariff: Tariff) -> list[Block]:
    measure, size = "cost" if tariff.has_cost else "frequency", charts_rates.MOST_PANELS
    panels = [
        (tariff.label(table.name), charts_rates.lines_of(table, measure))
        for table in charts_rates.own_tables(tariff)
    ]
    pages = (panels[first : first + size] for first in range(0, len(panels), size))
    caption = "Relativities to the base level. Grey shows the exposure."
    return [Chart(caption, charts_rates.factors(page)) for page in pages]


def _factor_table(table: RateTable, name: str) -> Table:
    rows = table.rows
    shown = pd.DataFrame({"Level": rows["level"]})
    if len(table.axes) == 2:
        shown["Level"] += " × " + rows["level_2"]
    shown["Exposure"] = rows["exposure"]
    spec, caption = _RELATIVITY, f"Relativities for “{name}”."
    if (axis := table.axes[0]).kind == "linear" and axis.minimum is not None:
        spec = ".6g"
        caption = (
            f"Relativities for “{name}”, per unit above {axis.reference:.12g}, for values from "
            f"{axis.minimum:.12g} to {axis.maximum:.12g}."
        )
    for measure in [name for name in ("frequency", "severity", "cost") if f"{name}_lower" in rows]:
        shown[measure.capitalize()] = rows[measure]
        low, high = rows[f"{measure}_lower"], rows[f"{measure}_upper"]
        limits = low.map(f"{{:{spec}}}".format) + " to " + high.map(f"{{:{spec}}}".format)
        shown[f"{measure.capitalize()} limits"] = limits.where(low < high, "")
    if "cost" in rows:
        shown["Cost"] = rows["cost"]
    if "selected" in rows:
        compared = rows[["current", "indicated", "selected"]].dropna(axis=1, how="all")
        shown = shown.drop(columns="Cost", errors="ignore").join(compared.rename(columns=str.title))
        shown["Held by"] = rows["held_by"]
    relativities = ["Frequency", "Severity", "Cost", "Current", "Indicated", "Selected"]
    formats = dict.fromkeys(relativities, spec) | {"Exposure": ",.0f"}
    flagged = rows["flag"].str.contains("frequency:|severity:|cost:").tolist()
    if any(flagged):
        caption += " Marked levels have too few claims for a rate wholly their own."
    return Table(caption, shown, formats, flagged)
