"""The chapter on loss ratios: where today's premium is too cheap, and where too dear."""

from collections.abc import Mapping

import pandas as pd

from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, step
from ratemaking_assets.premium.loss_ratios import TOO_CHEAP, TOO_DEAR
from ratemaking_assets.report.blocks import Block, Chart, Heading, MapLayer, Section, Table, Text
from ratemaking_assets.report.labels import labeller
from ratemaking_assets.stages.premium import charts
from ratemaking_assets.stages.premium.experience import CHARGED, DoubleLift
from ratemaking_assets.stages.wording import split_name

_LISTED = 10
_HEADERS = {
    "premium": "Earned premium",
    "on_level_factor": "On-level factor",
    "on_level_premium": "On-level premium",
    "losses": "Losses",
    "loss_ratio": "Loss ratio",
    "lower": "Lower",
    "upper": "Upper",
    "par": "Par",
    "expected_loss_ratio": "Expected",
    "verdict": "Verdict",
}
_FORMATS = {
    **dict.fromkeys(["Earned premium", "On-level premium", "Losses"], ",.0f"),
    **dict.fromkeys(["Loss ratio", "Lower", "Upper", "Par", "Expected"], ".1%"),
    "On-level factor": ".4f",
}
_METHOD = (
    "Premium is brought to today's rates by the parallelogram method. A group's limits are those "
    "of a gamma distribution with the variance that its customers' yearly results show, and the "
    "upper one allows for one more loss, after Fay and Feuer. Where whole years differ by more "
    "than that explains, the variance is that between the years."
)
_LIMITS = (
    "One on-level factor serves a whole year, which misstates groups whose past changes differed.",
    "Where weather or prices move all customers together, only several years can show it: a single "
    "year's limits are then too narrow.",
    "The premium charged includes fixed expenses, which count against it in the double lift.",
)


@step(stage="report", scope=Scope.STUDY, reads=["factors.labels"], chains=Chains.ALL)
def loss_ratio_section(
    run: Run,
    loss_ratios: pd.DataFrame,
    premium_double_lift: Mapping[str, DoubleLift | None] | None = None,
) -> Result:
    """The report's chapter on loss ratios."""
    tests = {split: lift for split, lift in (premium_double_lift or {}).items() if lift}
    labelled = loss_ratios["factor"].map(labeller(run.study.factors.labels), na_action="ignore")
    return Result(chapter(loss_ratios.assign(factor=labelled), tests))


def chapter(table: pd.DataFrame, tests: Mapping[str, DoubleLift]) -> Section:
    """The chapter, from the table of `loss_ratios` and the double lift on each test split."""
    book = table.iloc[0]
    years, zones, areas, factors = (
        table[table["by"] == by] for by in ("year", "zone", "area", "factor")
    )
    findings = [
        f"At today's rates the loss ratio is {book['loss_ratio']:.1%} ({book['lower']:.1%} to "
        f"{book['upper']:.1%}), on a premium of {book['on_level_premium']:,.0f}."
    ]
    blocks: list[Block] = [
        Text(
            "Losses are developed and trended as the study says, with large ones in full, and "
            "premium is at today's rates. Par is the loss ratio at which a group would do as well "
            "as the whole book, given any fixed expense. A group is too cheap or too dear if its "
            "95% limits exclude par, as up to one in twenty will by chance. The expected loss "
            "ratio puts the new tariff's cost in place of the losses, and so is free of most of "
            "their noise. Every figure is in loss_ratios.csv."
        ),
        *_by_year(years),
    ]
    if len(perils := table[table["by"] == "peril"]):
        blocks += [Heading("By peril"), _table("Loss ratios by peril.", perils, "Peril")]
    if len(zones):
        caption = "The zones are the new tariff's, which were drawn from these same losses."
        blocks += [
            Heading("By zone"),
            Chart(caption, charts.loss_ratios({"Zone": zones})),
            _table("Loss ratios by zone.", zones, "Zone"),
        ]
    if len(areas):
        blocks += [Heading("By area"), *_furthest(areas, "Area", "areas")]
    if len(factors):
        named = factors.assign(level=factors["factor"] + ": " + factors["level"])
        caption = "One factor at a time, so a level also shows the effect of what goes with it."
        pages = map(charts.loss_ratios, charts.by_factor(factors))
        blocks += [Heading("By factor"), *(Chart(caption, png) for png in pages)]
        blocks += _furthest(named, "Level", "levels")
    if tests:
        split, lift = list(tests.items())[-1]
        findings.append(_lift_finding(split_name(split), lift))
        blocks += _double_lift(split_name(split), lift)
    return Section(
        "Loss ratios",
        9,
        blocks,
        findings=findings,
        layers=_layers(areas),
        limits=_LIMITS[: None if tests else -1],
        highlights={"Loss ratio": f"{book['loss_ratio']:.1%}"},
        method=_METHOD,
    )


def _table(caption: str, rows: pd.DataFrame, name: str) -> Table:
    shown = rows.filter(["level", *_HEADERS]).rename(columns={"level": name, **_HEADERS})
    if "on_level_factor" not in rows:
        shown = shown.drop(columns="Earned premium")
    return Table(caption, shown, _FORMATS)


def _by_year(years: pd.DataFrame) -> list[Block]:
    rows = years.assign(
        level=years["level"].replace("0", "All"),  # 0 stands for no year
        on_level_factor=years["on_level_premium"] / years["premium"],
    )
    shown = rows.drop(columns=["par", "verdict", "expected_loss_ratio"], errors="ignore")
    blocks: list[Block] = [Heading("By year"), _table("Loss ratios by year.", shown, "Year")]
    if len(years) > 2:
        caption = "The loss ratio by year, with 95% limits."
        blocks.append(Chart(caption, charts.loss_ratios({"Year": rows})))
    return blocks


def _furthest(rows: pd.DataFrame, name: str, plural: str) -> list[Block]:
    """The groups that are off par beyond chance, by the money that even their near limit means."""
    cheap, dear = (rows[rows["verdict"] == verdict] for verdict in (TOO_CHEAP, TOO_DEAR))
    counts = (
        f"Of {len(rows):,} {plural}, {len(cheap):,} are too cheap and {len(dear):,} too dear. "
        f"Chance alone would give up to {0.025 * len(rows):,.0f} of each."
    )
    shortfall = (cheap["lower"] - cheap["par"]) * cheap["on_level_premium"]
    surplus = (dear["par"] - dear["upper"]) * dear["on_level_premium"]
    listed = rows.loc[[*shortfall.nlargest(_LISTED).index, *surplus.nlargest(_LISTED).index]]
    caption = f"The {plural} that are furthest from par in money, up to {_LISTED} each way."
    return [Text(counts), *([_table(caption, listed, name)] if len(listed) else [])]


def _lift_finding(split: str, lift: DoubleLift) -> str:
    charged = lift.models.set_index("model").loc[CHARGED]
    how = "about as well as"
    if charged["lower"] > 0 or charged["upper"] < 0:
        how = "better than" if charged["lower"] > 0 else "worse than"
    first, last = lift.bands["loss_ratio"].iloc[[0, -1]]
    return (
        f"On {split}, the new tariff predicted losses {how} the premium charged. The policies that "
        f"it would cut most had a loss ratio of {first:.0%}, and those it would raise most "
        f"{last:.0%}."
    )


def _double_lift(split: str, lift: DoubleLift) -> list[Block]:
    chart = (
        f"Double lift on {split}, which the new tariff had not seen. If the premium charged were "
        "right, the actual loss ratio would be flat."
    )
    caption = (
        f"Tweedie deviance of the losses on {split}, and its difference from the new tariff's with "
        "95% limits. Lower is better."
    )
    formats = {"Deviance": ".4f", "Gini": ".4f"}
    formats |= dict.fromkeys(["Difference", "Lower", "Upper"], "+.4f")
    return [
        Heading("The new tariff against the premium charged"),
        Chart(chart, charts.double_lift(lift.bands)),
        Table(caption, lift.models.rename(columns=str.capitalize), formats),
    ]


def _layers(areas: pd.DataFrame) -> list[MapLayer]:
    """An area's own loss ratio is mostly chance; the new tariff's cost is the smoothed answer."""
    by_area, layers = areas.set_index("level"), []
    premium = by_area["on_level_premium"]
    titles = {"loss_ratio": "Loss ratio", "expected_loss_ratio": "Expected loss ratio"}
    for column, title in titles.items():
        if len(areas) and column in areas:
            centre = float((by_area[column] * premium).sum() / premium.sum())
            layers.append(MapLayer(title, by_area[column], "diverging", centre, ".0%"))
    return layers
