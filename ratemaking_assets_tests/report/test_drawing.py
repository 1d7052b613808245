import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_hex, to_rgb

from ratemaking_assets.report import drawing
from ratemaking_assets.report.colours import NO_VALUE, scale_of
from ratemaking_assets.report.outlines import outlines_of

# Machado, Oliveira and Fernandes (2009): linear RGB as seen without one kind of cone.
DICHROMATS = {
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def colours_along(ax, image, shares):
    """The colours at these shares of the way across the middle of the map."""
    box = ax.bbox
    row = image[len(image) - round((box.y0 + box.y1) / 2)]
    return [to_hex(row[round(box.x0 + share * box.width)] / 255) for share in shares]


def test_each_area_takes_the_colour_of_its_own_code(squares, pixels):
    values = pd.Series({"c": 0.5, "elsewhere": 9.0, "a": 2.0})
    figure, ax = drawing.figure(width=3, height=2)
    drawing.choropleth(ax, squares(["a", "b", "c"]), values, label="Relativity", centre=1)
    a, b, c = colours_along(ax, pixels(drawing.png(figure)), [1 / 6, 3 / 6, 5 / 6])
    assert to_rgb(a)[0] > to_rgb(a)[2]  # red
    assert b == NO_VALUE
    assert to_rgb(c)[2] > to_rgb(c)[0]  # blue


def test_an_area_does_not_paint_over_its_enclave(squares, pixels):
    enclave = shapely.box(1, 1, 2, 2)
    around = shapely.Polygon(shapely.box(0, 0, 3, 3).exterior, [enclave.exterior])
    areas = squares(["around", "enclave"]).set_geometry([around, enclave])
    figure, ax = drawing.figure(width=2, height=2.5)
    drawing.choropleth(ax, areas, pd.Series({"around": 2, "enclave": 1}), label="Zone")
    first, second = scale_of([1, 2]).colours
    assert colours_along(ax, pixels(drawing.png(figure)), [0.2, 0.5]) == [second, first]


@pytest.mark.parametrize("height", [3.0, 3.3, 3.6])
def test_a_maps_title_and_key_stay_inside_the_picture(squares, height):
    areas = squares(["a"]).set_geometry([shapely.box(0, 0, 1.45, 1)])
    figure, ax = drawing.figure(width=4.5, height=height)
    drawing.choropleth(ax, areas, pd.Series({"a": 1.0}), label="Relativity")
    ax.set_title("Smoothed")
    drawing.png(figure)
    box = ax.get_tightbbox()
    assert 0 < box.y0 < box.y1 < figure.bbox.height


def test_outlines_keep_shape_far_north_and_across_the_date_line():
    # At 60° north, two degrees of longitude are as long as one of latitude.
    areas = pd.DataFrame({"longitude": [179.0, -179.0], "latitude": [59.5, 60.5]})
    outlines = outlines_of(areas, steps=1000)
    assert outlines.points.ravel() == pytest.approx([0, 0, 1000, 1000], abs=2)


def test_a_tiny_polygon_is_not_drawn_as_a_dot(squares):
    shapes = [shapely.box(0, 0, 1, 1), shapely.box(2, 0, 2.0001, 0.0001), None]
    areas = squares(["large", "tiny", "point"]).set_geometry(shapes)
    assert (outlines_of(areas, steps=100).ring_sizes == 1).tolist() == [False, False, True]


def test_an_overseas_area_does_not_shrink_the_map():
    home = np.random.default_rng(0).uniform(0, 5, (200, 2))
    areas = pd.DataFrame([*home, (-61, -16)], columns=["longitude", "latitude"])
    outlines = outlines_of(areas, steps=100)
    assert outlines.outside == 1
    assert np.ptp(outlines.points[:-1], axis=0).min() > 90


def test_a_diverging_scale_is_palest_at_its_centre_and_ignores_one_wild_area():
    scale = scale_of([*np.linspace(0.9, 1.4, 500), 50.0], centre=1)
    lightness = [sum(to_rgb(colour)) for colour in scale.colours]
    assert abs(np.argmax(lightness) - scale.shades([1.0])[0]) <= 1
    assert scale.high < 1.4
    assert scale.above
    assert scale.shades([50, np.inf, np.nan]).tolist() == [len(scale.colours) - 1] * 2 + [-1]


def test_every_zone_has_its_own_colour():
    zones = np.append(np.repeat(np.arange(2, 55), 40), [1, 55])
    scale = scale_of(zones)
    assert len({scale.colours[shade] for shade in scale.shades(zones)}) == 55


@pytest.mark.parametrize("eye", DICHROMATS)
def test_scales_survive_colour_blindness(eye):
    def seen(scale):
        linear = np.array([to_rgb(colour) for colour in scale.colours]) ** 2.2
        return np.clip(linear @ np.array(DICHROMATS[eye]).T, 0, 1)

    luminance = seen(scale_of([0.1, 0.9])) @ [0.2126, 0.7152, 0.0722]
    assert (np.diff(luminance) < 0).all()
    diverging = seen(scale_of([-1, 1], centre=0)) ** (1 / 2.2)
    assert np.linalg.norm(diverging[:10] - diverging[::-1][:10], axis=1).min() > 0.25


@pytest.mark.parametrize("values", [[1.0], [np.nan], [0.3, 0.3]])
@pytest.mark.parametrize("centre", [None, 1.0])
def test_a_scale_always_has_a_width(values, centre):
    scale = scale_of(values, centre=centre)
    assert scale.low < scale.high
    assert len(scale.ticks()) >= min(3, len(scale.colours))


def test_any_text_is_drawn_and_global_settings_stay():
    before = dict(mpl.rcParams)
    labels = [r"$\nonsense{$", "東京", "x" * 300]
    figure, (left, right) = drawing.figure(1, 2, height=2)
    drawing.lift_chart(left, labels, {labels[0]: [1, 2, 3], "_b": [2, 2, 2]}, exposure=[0, 0, 0])
    drawing.horizontal_bars(right, labels, [1, 30, 200], xlabel=labels[0])
    right.set(xscale="log", title=labels[0])
    drawing.png(figure)
    assert [text.get_text() for text in left.get_legend().get_texts()] == [labels[0], "_b"]
    assert right.get_yticklabels()[0].get_text() == f"{'x' * 18}…{'x' * 9}"
    assert "100" in [label.get_text() for label in right.get_xticklabels()]
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize("count", [3, 12, 80])
def test_category_labels_do_not_collide(count):
    figure, ax = drawing.figure(width=4.5, height=2)
    drawing.categories(ax, range(count))
    drawing.png(figure)
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
