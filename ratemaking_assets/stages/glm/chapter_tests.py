"""The passage on the tests of each factor, in the chapter on the GLMs."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratemaking_assets.report import drawing
from ratemaking_assets.report.blocks import Block, Chart, Heading, Table, Text
from ratemaking_assets.report.labels import Labeller
from ratemaking_assets.stages.glm.charts import panel_figures
from ratemaking_assets.stages.glm.factor_tests import FactorTests

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.05
_NAMED_YEARS = 5  # the latest, which get a colour each
_HEADS = {
    "factor": "Factor",
    "measure": "Model",
    "deviance": "Rise in deviance",
    "movement": "Yearly movement",
    "statistic": "χ²",
    "degrees_of_freedom": "Degrees of freedom",
    "p_value": "p-value",
}
_FORMATS = {"Rise in deviance": ",.1f", "Yearly movement": ".1%", "χ²": ",.1f", "p-value": ".3f"}


def factor_findings(tests: FactorTests, label: Labeller) -> list[str]:
    """A sentence on the factors that show no effect, and one on those that are not stable."""
    findings, idle = [], _idle(tests.drop_one)
    if idle:
        names = ", ".join(map(label, idle))
        findings.append(f"The claims show no effect of {names} beyond the rest of the model.")
    if len(tested := tests.stability.dropna(subset="p_value")):
        # Among many tests one in twenty fails by chance, so a finding must stand out from them all.
        moving = tested[tested["p_value"] < _LEVEL / len(tested)]
        named = ", ".join(f"{label(row.factor)} ({row.measure})" for row in moving.itertuples())
        findings.append(
            f"These effects differ between years by more than chance: {named}."
            if named
            else "No factor's effect differs between years by more than chance would among so many."
        )
    return findings


def _idle(drop_one: pd.DataFrame) -> list[str]:
    """The factors that were tested and show no effect in any model."""
    least = drop_one.groupby("factor", sort=False)["p_value"].min()
    return [str(factor) for factor in least.index[least >= _LEVEL]]


def factor_blocks(tests: FactorTests, ordered: Collection[str], label: Labeller) -> Iterator[Block]:
    """Both tests as tables, and each factor's chart by year. `ordered` factors are numeric."""
    given = " Territory is held as it is rated." if tests.with_territory else ""
    if tests.share < 1:
        given += f" The first model is tested on {tests.share:.0%} of the policies."
    yield Heading("Does each factor matter?")
    yield Text(
        "Each factor is dropped in turn, with its interactions, and the others are fitted again. "
        "The tests take a factor in broad groups and without credibility. They allow for "
        f"overdispersion, large claims and customers who share their luck.{given}"
    )
    caption = (
        "A small p-value shows an effect; marked factors show none in any model. A factor with no "
        "p-value has too few claims, or repeats others."
    )
    idle = tests.drop_one["factor"].isin(_idle(tests.drop_one))
    yield _table(caption, tests.drop_one, idle, label)
    yield Heading("Is each factor stable?")
    if tests.by_year.empty:
        yield Text("That takes two years or more, with enough claims in each.")
        return
    caption = (
        "Whether a factor's effect differs between years. Marked tests fail at 5%, as one in 20 "
        "does by chance. The movement is what a group's relativity typically strays beyond chance. "
        "A factor that goes with an unstable one may seem unstable too."
    )
    yield _table(caption, tests.stability, tests.stability["p_value"] < _LEVEL, label)
    caption = (
        "Each year's own relativities, against that year's average. The grey band is what "
        "chance allows a typical year (95%). The figures are in final/factor_by_year.csv."
    )

    def draw(ax: "Axes", panel: pd.DataFrame) -> None:
        factor, measure = panel.iloc[0][["factor", "measure"]]
        _by_year(ax, panel, sorted(tests.by_year["year"].unique()), joined=factor in ordered)
        ax.set_title(f"{drawing.shorten(label(factor))}: {measure}")

    by_factor = tests.by_year.groupby("factor", sort=False)
    panels = [own for _, rows in by_factor for _, own in rows.groupby("measure", sort=False)]
    yield from (Chart(caption, png) for png in panel_figures(panels, draw))


def _table(caption: str, tests: pd.DataFrame, flagged: pd.Series, label: Labeller) -> Table:
    order = np.argsort(pd.factorize(tests["factor"])[0], kind="stable")
    shown = tests.assign(factor=tests["factor"].map(label), measure=tests["measure"].str.title())
    shown = shown.iloc[order].filter(list(_HEADS)).rename(columns=_HEADS)
    formats = {head: spec for head, spec in _FORMATS.items() if head in shown}
    return Table(caption, shown, formats, flagged.iloc[order].tolist())


def _by_year(ax: "Axes", rows: pd.DataFrame, years: list[int], *, joined: bool) -> None:
    levels = rows.assign(margin=rows["upper"] - rows["relativity"]).groupby("level", sort=False)
    pooled, margin = levels["all_years"].first(), levels["margin"].median()
    x = drawing.categories(ax, pooled.index)
    low, high = np.maximum(pooled - margin, 0), pooled + margin
    if joined:
        ax.fill_between(x, low, high, color=drawing.GREY, alpha=0.2, linewidth=0)
    else:
        ax.bar(x, high - low, 0.7, bottom=low, color=drawing.GREY, alpha=0.2)
        ax.use_sticky_edges = False
    style = "-" if joined else "_"
    ax.plot(x, pooled, style, color=drawing.INK, lw=2, ms=22, label="All years")
    by_year = rows.pivot(index="level", columns="year", values="relativity")
    by_year = by_year.reindex(index=pooled.index, columns=years)
    earlier = max(len(years) - _NAMED_YEARS, 0)
    for at, year in enumerate(years):
        across = x if joined else x + 0.55 * (at / (len(years) - 1) - 0.5)
        if at < earlier:
            name = None if at else f"To {years[earlier - 1]}"
            ax.plot(
                across, by_year[year], "-" if joined else ".", c=drawing.GREY, lw=0.5, label=name
            )
        else:
            series = at - earlier
            drawing.line(ax, across, by_year[year], label=str(year), series=series, joined=joined)
    drawing.ratio_axis(ax)
