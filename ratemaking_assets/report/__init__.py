"""Charts, the HTML report and the workbook."""

from ratemaking_assets.report.blocks import Bullets, Chart, Heading, MapLayer, Section, Table, Text
from ratemaking_assets.report.page import Cover, render

__all__ = ["Bullets", "Chart", "Cover", "Heading", "MapLayer", "Section", "Table", "Text", "render"]
