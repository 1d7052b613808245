"""The charts of the data and its reconciliation."""

import numpy as np
import pandas as pd

from ratemaking_assets.inputs.portfolio.reconcile import INPUT, OUTPUT, measures_in
from ratemaking_assets.report import drawing

ENDS = {INPUT: "read", OUTPUT: "used"}


def reconciliation_chart(reconciliation: pd.DataFrame) -> bytes:
    """The rows read, set aside for each reason, and used, as a PNG."""
    ledgers = ledgers_of(reconciliation)
    rows = {
        f"{name.capitalize()}: {ENDS.get(item, item)}": (count, item)
        for name, ledger in ledgers.items()
        for item, count in ledger["rows"].items()
        if count or item in (INPUT, OUTPUT)
    }
    drawn, ax = drawing.figure(width=7, height=0.8 + 0.28 * len(rows))
    colours = {INPUT: drawing.GREY, OUTPUT: drawing.PALETTE[0]}
    bars = ax.barh(
        range(len(rows)),
        [count for count, _ in rows.values()],
        color=[colours.get(item, drawing.PALETTE[1]) for _, item in rows.values()],
    )
    ax.bar_label(bars, fmt="{:,.0f}", padding=3, fontsize=8)
    ax.set_yticks(range(len(rows)), [drawing.shorten(label, 45) for label in rows])
    ax.set(xticks=[], xlabel="Rows", ylim=(len(rows) - 0.4, -0.6))
    ax.margins(x=0.15)
    ax.grid(visible=False)
    return drawing.png(drawn)


def ledgers_of(reconciliation: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For policies and for claims: the input, the reasons by size, and the output."""
    ledgers = {}
    for name in ("policies", "claims"):
        own = reconciliation[reconciliation["table"] == name]
        if len(own):
            totals = own.groupby("item")[measures_in(own)].sum()
            reasons = totals.drop(index=[INPUT, OUTPUT], errors="ignore")
            order = reasons.sort_values("rows", ascending=False, kind="stable").index
            ledgers[name] = totals.reindex([INPUT, *order, OUTPUT], fill_value=0)
    return ledgers


def experience_chart(years: pd.DataFrame) -> bytes:
    shown = [name for name in ("Frequency", "Average claim") if name in years]
    shown = shown or ["Cost per exposure"]
    drawn, axes = drawing.panels(len(shown), height=2.6)
    for ax, name in zip(axes, shown, strict=True):
        behind = "Claims" if name == "Average claim" else "Exposure"
        x = drawing.categories(ax, years["Year"])
        drawing.exposure_bars(ax, x, years[behind], label=behind)
        drawing.line(ax, x, years[name])
        ax.set(title=name, ylim=(0, 1.15 * (np.nan_to_num(years[name].max()) or 1.0)))
    return drawing.png(drawn)
