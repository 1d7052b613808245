"""The charts of the chapter on cost."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Z_95
from ratemaking_assets.report import drawing
from ratemaking_assets.report.labels import Labeller
from ratemaking_assets.tariff.accuracy import TARIFF

MOST_LEVELS = 15  # of a factor without order, in its panel
_MOST_BANDS = 8  # of a numeric factor
_HIGHEST_RATIO = 2.5  # thin levels have limits that would flatten the rest


def differences(models: pd.DataFrame) -> bytes:
    """Each model's deviance less the tariff's, with its 95% limits."""
    others = models[models["model"] != TARIFF].sort_values("difference", ascending=False)
    drawn, ax = drawing.figure(height=1.0 + 0.32 * len(others))
    y = np.arange(len(others))
    ax.axvline(0, color=drawing.GREY, linewidth=0.8)
    ax.hlines(y, others["lower"], others["upper"], color=drawing.PALETTE[0], linewidth=1.4)
    ax.plot(others["difference"], y, "o", color=drawing.PALETTE[0], markersize=5)
    ax.set_yticks(y, [name.capitalize() for name in others["model"]])
    ax.set_ylim(-0.6, len(others) - 0.4)
    ax.set_xlabel("Tweedie deviance less the tariff's: left of the line is better than the tariff")
    return drawing.png(drawn)


def lift_and_zones(lift: pd.DataFrame, zones: pd.DataFrame | None) -> bytes:
    """The tariff's lift and, if it has zones, their actual over expected cost."""
    drawn, axes = drawing.panels(1 if zones is None else 2, height=3.2)
    own = lift[lift["model"] == TARIFF]
    lines = {"Actual": own["actual_rate"], "Charged": own["expected_rate"]}
    xlabel = "Bands of like exposure, from the cheapest"
    drawing.lift_chart(axes[0], own["band"], lines, xlabel=xlabel, ylabel="Cost per exposure")
    axes[0].set(title="Lift", ylim=(0, None))
    if zones is not None:
        _ratios(axes[1], [zone or "none" for zone in zones["zone"]], zones, joined=False)
        axes[1].set(title="By zone", xlabel="Zone")
        _legend_above(drawn, axes[1], "right")
    return drawing.png(drawn)


def levels(table: pd.DataFrame, ordered: Collection[str], label: Labeller = str) -> bytes:
    """Actual over expected cost, a panel per factor; the `ordered` ones as lines."""
    factors = table.groupby("factor", sort=False)
    drawn, axes = drawing.panels(factors.ngroups, height=2.3)
    for ax, (name, rows) in zip(axes, factors, strict=True):
        if name in ordered:
            rows = pooled(rows)
        else:
            rows = rows.nlargest(MOST_LEVELS, "exposure").sort_index()
        _ratios(ax, rows["level"].tolist(), rows, joined=name in ordered)
        ax.set_title(drawing.shorten(label(name), 50))
    _legend_above(drawn, axes[0], "left")
    return drawing.png(drawn)


def pooled(bands: pd.DataFrame) -> pd.DataFrame:
    """Fine `bands` in groups of like exposure. One by one, they show nothing but chance."""
    if len(bands) <= _MOST_BANDS:
        return bands
    middle = (bands["exposure"].cumsum() - bands["exposure"] / 2) / bands["exposure"].sum()
    group = (middle * _MOST_BANDS).astype(int).where(bands["level"].str.match("[(≤>]"), _MOST_BANDS)
    parts = bands.assign(
        capped=bands["capped_ratio"] * bands["expected"],
        variance=(bands["error"] * bands["expected"]) ** 2,
    ).groupby(group)
    sums = parts[["exposure", "actual", "expected", "capped", "variance"]].sum()
    capped, margin = sums["capped"] / sums["expected"], Z_95 * sums["variance"] ** 0.5
    return sums.assign(
        level=parts["level"].agg(lambda labels: _spanning(labels.iloc[0], labels.iloc[-1])),
        ratio=sums["actual"] / sums["expected"],
        capped_ratio=capped,
        lower=(capped**0.5 - margin / sums["expected"]).clip(lower=0) ** 2,
        upper=(capped**0.5 + margin / sums["expected"]) ** 2,
    )


def _spanning(first: str, last: str) -> str:
    """One label for the bands from `first` to `last`.

    >>> _spanning("≤ 20", "(23, 25]"), _spanning("(1, 2]", "(5, 7]"), _spanning("(1, 2]", "> 9")
    ('≤ 25', '(1, 7]', '> 1')
    """
    low, high = first[1:].partition(",")[0], last[:-1].rpartition(" ")[2]
    if first == last:
        return first
    if first.startswith("≤"):
        return "all" if last.startswith(">") else f"≤ {high}"
    return f"> {low}" if last.startswith(">") else f"({low}, {high}]"


def _legend_above(drawn: Any, ax: Any, side: str) -> None:
    """The limits fill a panel, and leave a legend no room in it."""
    drawn.legend(*ax.get_legend_handles_labels(), loc=f"outside upper {side}", ncols=2)


def _ratios(ax: Any, labels: list[Any], rows: pd.DataFrame, *, joined: bool) -> None:
    x = drawing.categories(ax, labels)
    drawing.exposure_bars(ax, x, rows["exposure"])
    limits = {"lower": rows["lower"], "upper": rows["upper"]}
    drawing.line(ax, x, rows["capped_ratio"], **limits, label="Large claims capped", joined=joined)
    ax.plot(x, rows["ratio"], "x", color=drawing.PALETTE[1], markersize=4, label="As paid")
    drawing.ratio_axis(ax, "Actual / expected")
    low, high = ax.get_ylim()
    ax.set_ylim(
        max(low, 0), min(high, max(_HIGHEST_RATIO, 1.1 * rows["capped_ratio"].quantile(0.95)))
    )


def double_lift(table: pd.DataFrame) -> bytes:
    """Actual cost against the challengers' and the tariff's, in bands of their ratio."""
    ratio = table["expected"] / table["other"]
    lines = {
        "Actual": table["actual"] / table["other"],
        "Best challengers": ratio,
        "Tariff": np.ones(len(table)),
    }
    drawn, ax = drawing.figure()
    xlabel = "The challengers against the tariff, in bands of like exposure"
    groups = [f"{value - 1:+z.0%}" for value in ratio]
    drawing.lift_chart(ax, groups, lines, xlabel=xlabel, ylabel="Cost / the tariff's")
    return drawing.png(drawn)
