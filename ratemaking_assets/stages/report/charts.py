"""The charts that only the committee's pages have."""

import numpy as np

from ratemaking_assets.report import drawing
from ratemaking_assets.tariff.model import Territory


def zones(territory: Territory) -> bytes:
    """The published relativity of each zone, and the indicated one with its limits."""
    table = territory.zones
    drawn, ax = drawing.figure(height=2.7)
    x = drawing.categories(ax, table["zone"])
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
