"""The charts that only the committee's pages have."""

from ratemaking_assets.report import charts_territory, drawing
from ratemaking_assets.tariff.model import Tariff


def zones_of_perils(total: Tariff) -> bytes:
    drawn, ax = drawing.figure(height=2.9)
    charts_territory.zones_of_perils(ax, total)
    drawn.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=5)
    return drawing.png(drawn)
