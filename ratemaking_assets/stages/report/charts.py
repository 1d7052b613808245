"""The charts that only the committee's pages have."""

import numpy as np

from ratemaking_assets.report import drawing
from ratemaking_assets.tariff.model import Tariff, Territory
from ratemaking_assets.tariff.places import zone_names


def zones(territory: Territory) -> bytes:
    """The published relativity of each zone, and the indicated one with its limits."""
    table = territory.zones
    drawn, ax = drawing.figure(height=2.7)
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
    return drawing.png(drawn)


def zones_of_perils(total: Tariff) -> bytes:
    """Each peril's published relativity by zone and, where they share zones, their average."""
    assert total.territory is not None
    drawn, ax = drawing.figure(height=2.9)
    for series, (name, own) in enumerate(total.perils.items()):
        if own.territory:
            rates, label = own.territory.zones["relativity"], drawing.shorten(name)
            drawing.line(ax, own.territory.zones["zone"] - 1, rates, label=label, series=series)
    if total.has_zones:
        table = total.territory.zones
        x = drawing.categories(ax, zone_names(total.territory).values())
        drawing.exposure_bars(ax, x, table["exposure"])
        ax.plot(x, table["relativity"], color=drawing.INK, linewidth=2.5, label="All perils")
        ax.set_xlabel("Zone")
    else:
        most = max(len(own.territory.zones) for own in total.perils.values() if own.territory)
        drawing.categories(ax, range(1, most + 1))
        ax.set_xlabel("The peril's own zone")
    drawn.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=5)
    drawing.ratio_axis(ax)
    return drawing.png(drawn)
