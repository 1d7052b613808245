"""The README's map, from a finished demo: `python benchmarks/readme_map.py data/study.toml`."""

import sys
from pathlib import Path

from ratemaking_assets.pipeline import load_result
from ratemaking_assets.report import drawing
from ratemaking_assets.report.colours import scale_of

if __name__ == "__main__":
    geography = load_result(sys.argv[1], "geography")
    areas = load_result(sys.argv[1], "zones").areas.set_index("area")
    layers = {
        "Raw actual / expected": areas["actual"] / areas["expected"],
        "Smoothed": areas["relativity"],
        "Twenty zones": areas["zone_relativity"],
    }
    scale = scale_of(layers["Smoothed"].to_numpy(), centre=1)
    figure, axes = drawing.figure(1, 3, height=3.2)
    for ax, (title, values) in zip(axes, layers.items(), strict=True):
        drawing.choropleth(ax, geography, values, label="Relativity", scale=scale)
        ax.set_title(title)
    Path(__file__).parents[1].joinpath("docs/images/map.png").write_bytes(drawing.png(figure))
