"""What the interactive map draws, and the same layers as a picture for paper."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.report.blocks import MapLayer
from ratemaking_assets.report.cells import text_of
from ratemaking_assets.report.choropleth import paint
from ratemaking_assets.report.colours import NO_VALUE, Scale, scale_of
from ratemaking_assets.report.drawing import panels, png, shorten
from ratemaking_assets.report.outlines import Outlines, outlines_of

_STEPS = 100_000  # 10 m across France
_MOST_POINTS = 1_000_000  # about 8 MB, and a second's drawing
_MAPS_PER_PICTURE = 12  # a printed page


@dataclass(frozen=True)
class Atlas:
    data: dict[str, Any]  # for static/map.js
    pictures: list[bytes]
    unplaced: int  # areas with neither polygon nor coordinates
    outside: int
    simplified: bool


def atlas_of(areas: pd.DataFrame, layers: Sequence[MapLayer]) -> Atlas | None:
    """The map of `layers` over `areas`; None if there is no layer or no area has a place."""
    if not layers:
        return None
    areas, simplified = _lightened(areas)
    outlines = outlines_of(areas, steps=_STEPS)
    if outlines is None:
        return None
    codes = areas["area"].astype(str)
    values = [
        layer.values.set_axis(layer.values.index.astype(str))
        .reindex(codes)
        .to_numpy(dtype=float, na_value=np.nan)
        for layer in layers
    ]
    scales = [
        scale_of(numbers, centre=layer.centre if layer.scale == "diverging" else None)
        for layer, numbers in zip(layers, values, strict=True)
    ]
    coloured = list(zip(layers, values, scales, strict=True))
    data = {
        "areas": codes.tolist(),
        "regions": areas["region"].astype("str").fillna("").tolist() if "region" in areas else None,
        "moves": np.diff(outlines.points, axis=0, prepend=[[0, 0]]).ravel().tolist(),
        "ringSizes": outlines.ring_sizes.tolist(),
        "ringAreas": outlines.ring_areas.tolist(),
        "frame": outlines.frame,
        "noValue": NO_VALUE,
        "layers": [_layer_data(*layer) for layer in coloured],
    }
    pictures = [
        _picture(outlines, coloured[first : first + _MAPS_PER_PICTURE])
        for first in range(0, len(coloured), _MAPS_PER_PICTURE)
    ]
    unplaced = len(areas) - len(np.unique(outlines.ring_areas))
    return Atlas(data, pictures, unplaced, outlines.outside, simplified)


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
    return {
        "title": layer.title,
        "texts": [text_of(value, layer.format) for value in values.tolist()],
        "shades": scale.shades(values).tolist(),
        "colours": scale.colours,
        "ticks": [
            [(tick - scale.low) / (scale.high - scale.low), text_of(tick, layer.format)]
            for tick in scale.ticks()
        ],
        "clipped": scale.below or scale.above,
    }


def _picture(outlines: Outlines, layers: Sequence[tuple[MapLayer, np.ndarray, Scale]]) -> bytes:
    columns = 2 if len(layers) <= 4 else 3
    drawn, axes = panels(len(layers), columns=columns, height=3.8 if columns == 2 else 2.8)
    for ax, (layer, values, scale) in zip(axes, layers, strict=True):
        paint(ax, outlines, values, scale, label="", format=layer.format)
        ax.set_title(shorten(layer.title, 96 // columns))
    return png(drawn)
