"""The passage on trend, in the chapter on the GLMs."""

import numpy as np
import pandas as pd

from ratemaking_assets.glm.trend import Trend
from ratemaking_assets.report import drawing
from ratemaking_assets.report.blocks import Block, Chart, Heading, Table, Text

_UNITS = {
    "frequency": "Claims per exposure",
    "severity": "Average claim",
    "cost": "Cost per exposure",
}
_HEADS = {"rate": "Trend a year", "lower": "Lower", "upper": "Upper", "selected": "Selected"}


def trend_finding(trend: Trend) -> list[str]:
    """A sentence on the trend, if the study selects one or the data shows one."""
    last = trend.rates.iloc[-1]
    shown = (
        f"On a constant mix of risks, {last['measure']} changed by {last['rate']:+.1%} a year "
        f"({last['lower']:+.1%} to {last['upper']:+.1%})."
    )
    if not np.isnan(selected := last["selected"]):
        within = "within" if last["lower"] <= selected <= last["upper"] else "outside"
        return [f"{shown} The selected trend of {selected:+.1%} is {within} those limits."]
    is_trended = trend.years["trend_factor"].notna().any()
    if last["lower"] > 0 or last["upper"] < 0:
        return [shown if is_trended else f"{shown} The tariff allows for no trend."]
    return []


def trend_blocks(trend: Trend) -> list[Block]:
    """The table, the chart and what they can be relied on for."""
    rates = trend.rates.dropna(axis=1, how="all").rename(columns={"measure": "Measure", **_HEADS})
    rates["Measure"] = rates["Measure"].str.capitalize()
    said = (
        "Each year's claims are set against what the models expect of its risks, so a change in "
        "the mix of the rating factors is no trend; one in the mix of areas is. Claims are "
        "developed as the study says, with large ones in full. A late year that is not fully "
        "developed makes the trend too low."
    )
    if trend.years["year"].nunique() < 3:
        said += " Two years cannot tell a trend from one good or bad year."
    factors = trend.years.dropna(subset="trend_factor").drop_duplicates("year")
    if len(factors):
        first, last = factors.iloc[0], factors.iloc[-1]
        said += (
            f" The tariff multiplies the amounts of {first['year']} by {first['trend_factor']:.3f} "
            f"and those of {last['year']} by {last['trend_factor']:.3f}."
        )
    formats = dict.fromkeys(_HEADS.values(), "+.1%")
    caption = "Each year on the latest year's mix, with 95% limits, and the fitted trend."
    return [
        Heading("Trend"),
        Text(said),
        Table("The trend in the data, with 95% limits.", rates, formats),
        Chart(caption, trend_chart(trend)),
    ]


def trend_chart(trend: Trend) -> bytes:
    """A panel for each measure, as a PNG."""

    drawn, axes = drawing.panels(len(trend.rates), columns=3)
    for ax, rate in zip(axes, trend.rates.itertuples(), strict=True):
        own: pd.DataFrame = trend.years[trend.years["measure"] == rate.measure]
        year, line = own["year"].to_numpy(float), own["fitted"].to_numpy()
        drawing.line(ax, year, own["value"], lower=own["lower"], upper=own["upper"], joined=False)
        ax.plot(year, line, color=drawing.PALETTE[0], linewidth=1.2, label="Fitted")
        if not np.isnan(rate.selected):
            selected = np.exp(np.log(line).mean()) * (1 + rate.selected) ** (year - year.mean())
            ax.plot(year, selected, "--", color=drawing.PALETTE[1], linewidth=1.2, label="Selected")
            ax.legend()
        ax.set(title=f"{rate.measure.capitalize()}: {rate.rate:+.1%} a year")
        ax.set(ylabel=_UNITS[rate.measure], xlim=(year[0] - 0.5, year[-1] + 0.5))
        ticks = year.astype(int)[:: -max(1, int(np.ceil(len(year) / 5)))]
        ax.set_xticks(ticks, map(str, ticks))
    return drawing.png(drawn)
