"""The charts of the audit's chapter."""

import pandas as pd

from ratemaking_assets.report import drawing


def experience(bands: pd.DataFrame) -> bytes:
    """Premium and cost by band of share, and beside them the loss ratio, for each tariff."""
    drawn, (amounts, ratios) = drawing.panels(2, height=3.1)
    labels = list(dict.fromkeys(bands["band"]))
    for ax, title in ((amounts, "Premium and cost, for a year"), (ratios, "Loss ratio")):
        x = drawing.categories(ax, labels)
        ax.set(title=title, xlabel="The group's share", xlim=(-0.5, len(x) - 0.5))
    for series, (tariff, rows) in enumerate(bands.groupby("tariff", sort=False), start=1):
        rows, label = rows.set_index("band").reindex(labels), f"{tariff.capitalize()} tariff"
        if series == 1:
            drawing.line(amounts, x, rows["cost"], label="Held-out cost")
        for ax, column in ((amounts, "premium"), (ratios, "loss_ratio")):
            drawing.line(ax, x, rows[column], label=label, series=series)
    amounts.set_ylim(0, 1.1 * bands[["premium", "cost"]].max(axis=None))
    ratios.set_ylim(0, 1.2 * bands["loss_ratio"].max())
    drawing.percent_axis(ratios)
    amounts.legend(loc="lower right")
    return drawing.png(drawn)


def zones(table: pd.DataFrame) -> bytes:
    """Each zone's relativity against the group's share in it."""
    drawn, ax = drawing.figure()
    table = table.dropna(subset="share")
    size = 20 + 160 * table["exposure"] / table["exposure"].max()
    ax.scatter(table["share"], table["relativity"], size, drawing.PALETTE[0], alpha=0.45, lw=0)
    for zone in table.head(5).itertuples():
        place = (zone.share, zone.relativity)
        ax.annotate(f"{zone.zone}", place, (6, 4), textcoords="offset points", fontsize=8)
    ax.margins(0.08)
    drawing.ratio_axis(ax)
    drawing.percent_axis(ax, "x")
    ax.set_xlabel("The group's mean share in the zone")
    return drawing.png(drawn)
