"""Charts of areas and zones, on any axes: the report and `plot` share them."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Z_95
from ratemaking_assets.report import drawing
from ratemaking_assets.report.drawing import GREY, PALETTE, line
from ratemaking_assets.tariff.as_charged import zones_as_charged
from ratemaking_assets.tariff.model import Tariff, Territory
from ratemaking_assets.tariff.places import zone_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ratemaking_assets.territory.experience import Experience


def funnel(ax: "Axes", experience: "Experience") -> None:
    """Each area's actual over expected against its size, within the limits of chance."""
    whole = experience.take(experience.information > 0)
    ratio, size = whole.actual / whole.expected, whole.information
    size = np.maximum(size, np.median(size) / 1000)  # a few specks would take most of the axis
    top = max(2.0, 1.2 * float(np.quantile(ratio, 0.99)))
    ax.plot(
        size,
        np.minimum(ratio, top),
        ".",
        color=PALETTE[0],
        alpha=0.5,
        markersize=4 if len(size) < 3000 else 1.5,
    )
    across = np.geomspace(size.min() / 1.2, size.max() * 1.2, 80)
    margin = Z_95 / np.sqrt(across)
    ax.plot(across, 1 + margin, color=PALETTE[1], linewidth=1, label="95% of chance variation")
    ax.plot(across, np.maximum(1 - margin, 0), color=PALETTE[1], linewidth=1)
    ax.set(
        xscale="log",
        ylim=(-0.02 * top, 1.02 * top),
        xlabel="Size of the area, in independent claims",
    )
    drawing.ratio_axis(ax, "Actual / expected")
    ax.legend(loc="upper right")


def shrinkage(ax: "Axes", areas: pd.DataFrame) -> None:
    """Each area's raw experience, and the relativity that credibility makes of it."""
    exposed = areas[areas["expected"] > 0]
    raw = exposed["actual"] / exposed["expected"]
    credible = exposed.get("frequency_relativity", exposed["relativity"])
    top = max(2.0, 1.1 * float(np.quantile(raw, 0.99)), 1.1 * credible.max())
    size = 4 if len(exposed) < 3000 else 1.5
    for values, colour, label in ((raw, GREY, "Raw"), (credible, PALETTE[0], "With credibility")):
        shown = np.minimum(values, top)
        ax.plot(exposed["exposure"], shown, ".", c=colour, alpha=0.6, ms=size, label=label)
    ax.set(xscale="log", xlabel="Exposure of the area", ylim=(-0.02 * top, 1.02 * top))
    drawing.ratio_axis(ax, "Actual / expected")
    ax.legend(loc="upper right")


def indicated_zones(ax: "Axes", zones: pd.DataFrame) -> None:
    """Each zone's relativity with its limits, and what held-out claims showed."""
    x = drawing.categories(ax, zones["zone"])
    drawing.exposure_bars(ax, x, zones["exposure"])
    limits = {"lower": zones["lower"], "upper": zones["upper"]}
    line(ax, x, zones["relativity"], **limits, label="Relativity, with its 95% interval")
    if zones["held_out_ratio"].notna().any():
        # With two maps the held-out claims are counts, which severity's relativity makes a cost.
        label = "Actual / expected, held out"
        held_out = zones["held_out_ratio"] * zones.get("severity_relativity", 1.0)
        line(ax, x, held_out, label=label, series=1, joined=False)
    drawing.ratio_axis(ax)
    ax.set_xlabel("Zone")
    ax.legend(loc="upper left")


def published_zones(ax: "Axes", territory: Territory) -> None:
    """The published relativity of each zone, and the indicated one with its limits."""
    table = zones_as_charged(territory)
    x = drawing.categories(ax, zone_names(territory).values())
    drawing.exposure_bars(ax, x, table["exposure"])
    limits = {"lower": table["lower"], "upper": table["upper"]}
    if np.allclose(table["relativity"], table["indicated"]):
        label = "Published, as indicated, with 95% limits"
        drawing.line(ax, x, table["relativity"], **limits, label=label, joined=False)
    else:
        drawing.line(ax, x, table["relativity"], label="Published")
        label = "Indicated, with 95% limits"
        drawing.line(ax, x, table["indicated"], **limits, label=label, series=1, joined=False)
    ax.legend(loc="upper left")
    drawing.ratio_axis(ax)
    ax.set_xlabel("Zone")


def zones_of_perils(ax: "Axes", total: Tariff) -> None:
    """Each peril's published relativity by zone and, where they share zones, their average."""
    assert total.territory is not None
    for series, (name, own) in enumerate(total.perils.items()):
        if own.territory:
            rates, label = zones_as_charged(own.territory)["relativity"], drawing.shorten(name)
            drawing.line(ax, own.territory.zones["zone"] - 1, rates, label=label, series=series)
    if total.has_zones:
        table = zones_as_charged(total.territory)
        x = drawing.categories(ax, zone_names(total.territory).values())
        drawing.exposure_bars(ax, x, table["exposure"])
        ax.plot(x, table["relativity"], color=drawing.INK, linewidth=2.5, label="All perils")
        ax.set_xlabel("Zone")
    else:
        most = max(len(own.territory.zones) for own in total.perils.values() if own.territory)
        drawing.categories(ax, range(1, most + 1))
        ax.set_xlabel("The peril's own zone")
    drawing.ratio_axis(ax)
