"""A drawn map of one value by area."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ratemaking_assets.report.colours import GREY, INK, NO_VALUE, Scale, scale_of
from ratemaking_assets.report.outlines import Outlines, outlines_of
from ratemaking_assets.report.zoning import Zoning, mosaic_of, zoning_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 1200  # about a pixel each on the widest chart
_NUMBER_INCHES = 0.2  # the room that a zone's number takes


def choropleth(
    ax: "Axes",
    areas: pd.DataFrame,
    values: pd.Series,
    *,
    label: str,
    centre: float | None = None,
    scale: Scale | None = None,
    format: str = "",
) -> None:
    """Colour the polygons or points of `areas` by `values`, a Series by area code, with a key.

    With a `centre` the scale diverges from it. Give maps that are to be compared one `scale`, from
    `colours.scale_of`. An area without a value is grey. `format` is a format spec for the key.
    """
    numbers = in_area_order(values, areas)
    scale = scale or scale_of(numbers, centre=centre)
    paint(ax, outlines_of(areas, steps=_STEPS), numbers, scale, label=label, format=format)


def zone_map(
    ax: "Axes",
    areas: pd.DataFrame,
    relativity: pd.Series,
    zone: pd.Series,
    *,
    label: str,
    names: Sequence[str] = (),
) -> None:
    """The `choropleth` of a `relativity`, with each `zone` outlined and numbered or named."""
    numbers, outlines = in_area_order(relativity, areas), outlines_of(areas, steps=_STEPS)
    paint(ax, outlines, numbers, scale_of(numbers, centre=1.0, clipped=False), label=label)
    if outlines and (mosaic := mosaic_of(outlines)):
        inches = min(ax.bbox.width, ax.bbox.height) / ax.figure.dpi
        zoning = zoning_of(mosaic, in_area_order(zone, areas), names)
        draw_zones(ax, outlines, zoning, inches=inches)


def in_area_order(values: pd.Series, areas: pd.DataFrame) -> np.ndarray:
    """`values`, a Series by area code, as a number for each row of `areas`."""
    by_area = values.set_axis(values.index.astype(str)).reindex(areas["area"].astype(str))
    return np.asarray(by_area.to_numpy(dtype=float, na_value=np.nan))


def paint(
    ax: "Axes",
    outlines: Outlines | None,
    values: np.ndarray,
    scale: Scale,
    *,
    label: str,
    format: str = "",
) -> None:
    """`choropleth` for outlines that are already made; `values` has one number per area."""
    ax.set_axis_off()
    if outlines is None:
        ax.text(0.5, 0.5, "The areas have no coordinates to map", ha="center", color=GREY)
        return
    colours = np.array([*scale.colours, NO_VALUE])
    ring_shades = scale.shades(values)[outlines.ring_areas]
    _polygons(ax, outlines, ring_shades, colours)
    dots = outlines.ring_sizes == 1
    if dots.any():
        x, y = outlines.points[np.cumsum(outlines.ring_sizes)[dots] - 1].T
        inches = min(ax.bbox.width, ax.bbox.height) / ax.figure.dpi
        size = float(np.clip(1500 * inches**2 / len(dots), 0.6, 60))
        edge = 0.25 if size > 6 else 0.0
        fill = colours[ring_shades[dots]]
        ax.scatter(x, y, s=size, c=fill, edgecolors=GREY, linewidths=edge, zorder=2)
    west, south, east, north = outlines.frame
    margin = 0.025 * max(east - west, north - south) or 1.0
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
    ax.set_aspect("equal", adjustable="datalim" if min(east, north) == 0 else "box")
    if outlines.outside:
        note = f"{outlines.outside:,} distant areas are not shown"
        ax.text(0, 0, note, transform=ax.transAxes, fontsize=7.5, color=GREY)
    _key(ax, scale, label, format)


def draw_zones(ax: "Axes", outlines: Outlines, zoning: Zoning, *, inches: float) -> None:
    """Outline and number the zones on a painted map whose longer side is about `inches`."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path
    from matplotlib.patheffects import withStroke

    first, sizes = zoning.runs.T
    starts = np.cumsum(sizes) - sizes
    points = outlines.points[np.arange(sizes.sum()) + np.repeat(first - starts, sizes)]
    codes = np.full(len(points), Path.LINETO, dtype=Path.code_type)
    codes[starts] = Path.MOVETO
    weight = float(np.clip(1.6 * inches / np.sqrt(len(zoning.labels) + 1), 0.0, 0.8))
    ax.add_artist(PathPatch(Path(points, codes), fill=False, color=INK, linewidth=weight))

    room = _NUMBER_INCHES * max(outlines.frame) / inches
    labels, placed = zoning.labels, np.empty((0, 2))
    halo = [withStroke(linewidth=1.8, foreground="white")]
    style: dict[str, Any] = {"ha": "center", "va": "center", "clip_on": True, "path_effects": halo}
    for label in labels[labels["main"] | (labels["width"] > room)].itertuples():
        spot = np.array([label.x, label.y])
        if (np.abs(placed - spot).max(axis=1) > (0.6 if label.main else 1.2) * room).all():
            ax.text(label.x, label.y, label.text, fontsize=8, fontweight="bold", **style)
            placed = np.vstack([placed, spot])


def _polygons(ax: "Axes", outlines: Outlines, ring_shades: np.ndarray, colours: np.ndarray) -> None:
    """One compound path per colour, which draws far faster than a path per area."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    sizes = outlines.ring_sizes
    codes = np.full(len(outlines.points), Path.LINETO, dtype=Path.code_type)
    codes[np.cumsum(sizes) - sizes] = Path.MOVETO
    point_shades = np.repeat(ring_shades, sizes)
    shades = np.unique(ring_shades[sizes > 1])
    if not len(shades):
        return
    members = (point_shades == shade for shade in shades)
    paths = [Path(outlines.points[member], codes[member]) for member in members]
    fill = list(colours[shades])
    few = len(sizes) <= 3000  # beyond that, borders would hide the colours
    shapes = PathCollection(
        paths,
        facecolors=fill,
        edgecolors=[(0.2, 0.2, 0.2, 0.3)],
        linewidths=0.2 if few else 0,
        antialiaseds=few,  # without borders it would leave pale seams
    )
    ax.add_collection(shapes, autolim=False)


def _key(ax: "Axes", scale: Scale, label: str, format: str) -> None:
    from matplotlib import ticker
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    colours = ScalarMappable(Normalize(scale.low, scale.high), ListedColormap(list(scale.colours)))
    key = ax.figure.colorbar(
        colours,
        cax=ax.inset_axes((0.12, -0.055, 0.76, 0.03)),
        orientation="horizontal",
        extend=("neither", "min", "max", "both")[scale.below + 2 * scale.above],
        ticks=scale.ticks(),
        format=ticker.FuncFormatter(lambda tick, _: scale.text_at(tick, format)),
    )
    key.ax.spines[:].set_visible(False)
    key.ax.tick_params(labelsize=8, length=2, color=GREY, labelcolor=INK)
    key.set_label(label, fontsize=8.5, color=INK, parse_math=False)
