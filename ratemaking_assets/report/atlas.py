"""What the interactive map draws, and the same layers as pictures for paper."""

import base64
import gzip
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.report.blocks import AreaNotes, MapLayer
from ratemaking_assets.report.cells import text_of
from ratemaking_assets.report.choropleth import draw_zones, in_area_order, paint
from ratemaking_assets.report.colours import (
    NO_VALUE,
    PALETTE,
    Scale,
    logarithmic_scale_of,
    scale_of,
)
from ratemaking_assets.report.drawing import WIDTH, figure, panels, png, shorten
from ratemaking_assets.report.outlines import Outlines, outlines_of
from ratemaking_assets.report.zoning import Zoning, mosaic_of, zoning_of

_STEPS = 100_000  # 10 m across France
_MOST_POINTS = 1_000_000  # about 8 MB, and a second's drawing
_MAPS_PER_PICTURE = 12  # a printed page
_LABEL = ["x", "y", "text", "width", "main"]  # as static/map.js unpacks it
_COVER_HEIGHT = 5.4  # inches


@dataclass(frozen=True)
class _Painted:
    """A layer with a value for each row of the areas, its colours, and its zones if it has any."""

    layer: MapLayer
    values: np.ndarray
    scale: Scale
    zoning: Zoning | None


@dataclass(frozen=True)
class Atlas:
    data: dict[str, Any]  # for static/map.js
    outlines: Outlines
    layers: list[_Painted]
    unplaced: int  # areas with neither polygon nor coordinates
    simplified: bool

    def cover(self) -> bytes:
        """The first layer, large."""
        _, _, east, north = self.outlines.frame
        height = min(_COVER_HEIGHT, 0.8 + WIDTH * (north + 1) / (east + 1))
        drawn, ax = figure(height=max(height, 2.0))
        self._paint(ax, self.layers[0], width=WIDTH, height=height - 0.7)
        return png(drawn)

    def pictures(self, start: int, stop: int) -> list[bytes]:
        """The layers from `start` to before `stop`, in as many pictures as fit a page each."""
        layers = [painted for painted in self.layers[start:stop] if painted.layer.printed]
        pages = range(0, len(layers), _MAPS_PER_PICTURE)
        return [self._picture(layers[first : first + _MAPS_PER_PICTURE]) for first in pages]

    def _picture(self, layers: Sequence[_Painted]) -> bytes:
        columns = 2 if len(layers) <= 4 else 3
        _, _, east, north = self.outlines.frame
        width = WIDTH / columns
        height = 0.9 + width * float(np.clip((north + 1) / (east + 1), 0.3, 0.65))
        drawn, axes = panels(len(layers), columns=columns, height=height)
        for ax, painted in zip(axes, layers, strict=True):
            self._paint(ax, painted, width=width, height=height - 0.9)
            ax.set_title(shorten(painted.layer.title, 96 // columns))
        return png(drawn)

    def _paint(self, ax: Any, painted: _Painted, *, width: float, height: float) -> None:
        outlines = self.outlines
        paint(ax, outlines, painted.values, painted.scale, label="", format=painted.layer.format)
        if painted.zoning:
            _, _, east, north = outlines.frame
            inches = max(east, north) * min(width / (east + 1), height / (north + 1))
            draw_zones(ax, outlines, painted.zoning, inches=inches)


def atlas_of(areas: pd.DataFrame, layers: Sequence[MapLayer], notes: AreaNotes) -> Atlas | None:
    """The map of `layers` over `areas`; None if there is no layer or no area has a place."""
    if not layers:
        return None
    areas, simplified = _lightened(areas)
    outlines = outlines_of(areas, steps=_STEPS)
    if outlines is None:
        return None
    codes = areas["area"].astype(str)
    mosaic = mosaic_of(outlines) if any(layer.zones is not None for layer in layers) else None
    zonings: dict[bytes, Zoning] = {}  # layers mostly share their zones
    painted, layer_data = [], []
    for layer in layers:
        values, zoning, position = in_area_order(layer.values, areas), None, None
        if mosaic and layer.zones is not None:
            zones = in_area_order(layer.zones, areas)
            if (key := zones.tobytes()) not in zonings:
                zonings[key] = zoning_of(mosaic, zones, layer.zone_names)
            zoning, position = zonings[key], list(zonings).index(key)
        scale = _scale(layer, values)
        painted.append(_Painted(layer, values, scale, zoning))
        layer_data.append(_layer_data(layer, values, scale) | {"zoning": position})
    data = {
        "areas": codes.tolist(),
        "regions": areas["region"].astype("str").fillna("").tolist() if "region" in areas else None,
        "moves": np.diff(outlines.points, axis=0, prepend=[[0, 0]]).ravel().tolist(),
        "ringSizes": outlines.ring_sizes.tolist(),
        "ringAreas": outlines.ring_areas.tolist(),
        "frame": outlines.frame,
        "noValue": NO_VALUE,
        "layers": layer_data,
        "zonings": [
            {"runs": zoning.runs.tolist(), "labels": zoning.labels[_LABEL].to_numpy().tolist()}
            for zoning in zonings.values()
        ],
        **_notes_data(notes, areas),
    }
    unplaced = len(areas) - len(np.unique(outlines.ring_areas))
    return Atlas(data, outlines, painted, unplaced, simplified)


def _scale(layer: MapLayer, values: np.ndarray) -> Scale:
    if layer.scale == "logarithmic":
        return logarithmic_scale_of(values)
    centre = layer.centre if layer.scale == "diverging" else None
    # The dearest zone may be a few small areas, and still belongs on the scale.
    return scale_of(values, centre=centre, reach=layer.reach, clipped=layer.zones is None)


def _notes_data(notes: AreaNotes, areas: pd.DataFrame) -> dict[str, Any]:
    codes = areas["area"].astype(str)
    data: dict[str, Any] = {"names": None, "stories": None, "mix": []}
    if notes.names is not None:
        names = notes.names.set_axis(notes.names.index.astype(str)).reindex(codes)
        data["names"] = names.astype("str").fillna("").tolist()
    if notes.stories:
        # Stories differ in little but their figures, and pack to about a tenth.
        text = json.dumps([list(notes.stories.get(code, ())) for code in codes])
        data["stories"] = base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()
    for at, (peril, shares) in enumerate(() if notes.mix is None else notes.mix.items()):
        percents = np.nan_to_num(100 * in_area_order(shares, areas)).round().astype(int).tolist()
        colour = PALETTE[at % len(PALETTE)]
        data["mix"].append({"peril": peril, "colour": colour, "percents": percents})
    return data


def _lightened(areas: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """`areas` with few enough vertices for a browser, and whether any had to go."""
    if "geometry" not in areas:
        return areas, False
    import shapely

    shapes = np.asarray(areas["geometry"], dtype=object)
    if shapely.get_num_coordinates(shapes).sum() <= _MOST_POINTS:
        return areas, False
    size = np.sqrt(np.nan_to_num(shapely.area(shapes)))
    lighter = shapes
    for share in (0.003, 0.01, 0.03, 0.1):  # of an area's width, but no more for a large one
        tolerance = share * np.minimum(size, 3 * np.median(size))
        simpler = shapely.simplify(lighter, tolerance, preserve_topology=False)
        lighter = np.where(shapely.is_empty(simpler), lighter, simpler)
        if shapely.get_num_coordinates(lighter).sum() <= _MOST_POINTS:
            break
    return pd.DataFrame(areas).assign(geometry=lighter), True


def _layer_data(layer: MapLayer, values: np.ndarray, scale: Scale) -> dict[str, Any]:
    texts = [text_of(value, layer.format) for value in values.tolist()]
    if layer.zones is None or layer.values is layer.zones:  # any names are then of the values
        names = {str(number): name for number, name in enumerate(layer.zone_names, start=1)}
        texts = [names.get(text, text) for text in texts]
    return {
        "title": layer.title,
        "texts": texts,
        "shades": scale.shades(values).tolist(),
        "colours": scale.colours,
        "ticks": [
            [
                (tick - scale.low) / (scale.high - scale.low),
                scale.text_at(tick, layer.format),
            ]
            for tick in scale.ticks()
        ],
        "clipped": scale.below or scale.above,
    }
