"""The GLM chapter's charts: a panel per factor, in figures that each fit a printed page."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from ratemaking_assets.glm import GLM
from ratemaking_assets.glm.terms import Term
from ratemaking_assets.report import charts_glm, drawing
from ratemaking_assets.report.labels import Labeller

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")

_ROWS = 4  # of panels in a figure
_ROW_HEIGHT = 2.45


def relativities(models: Mapping[str, GLM], label: Labeller = str) -> Iterator[bytes]:
    """Each factor's relativities in `models`, the first of which gives the exposure."""

    def draw(ax: "Axes", term: Term) -> None:
        charts_glm.one_factor(ax, models, term, label(term.name))

    terms = next(iter(models.values())).terms_
    return panel_figures([term for term in terms if term.kind != "interaction"], draw)


def one_ways(
    one_way: pd.DataFrame,
    test: pd.DataFrame,
    ordered: Collection[str],
    *,
    rate: str,
    label: Labeller = str,
) -> Iterator[bytes]:
    """Actual against expected `rate` in `test`, and in the training rows of `one_way`."""
    training = one_way[one_way["sample"] == "training"]

    def draw(ax: "Axes", factor: str) -> None:
        own, joined = test[test["factor"] == factor], factor in ordered
        kept, note = charts_glm.largest_levels(own["exposure"].to_numpy(float), joined=joined)
        trained = training[training["factor"] == factor].set_index("level")
        _one_way(ax, own.iloc[kept], trained.reindex(own["level"].iloc[kept]), joined=joined)
        ax.set(title=f"{drawing.shorten(label(factor))}{note}", ylabel=rate)

    return panel_figures(list(test["factor"].unique()), draw)


def panel_figures(items: Sequence[T], draw: Callable[["Axes", T], None]) -> Iterator[bytes]:
    """A panel per item, shared evenly between as few figures as will hold them."""
    rows = math.ceil(len(items) / 2)
    size = 2 * math.ceil(rows / math.ceil(rows / _ROWS)) if rows else 1
    for first in range(0, len(items), size):
        shown = items[first : first + size]
        drawn, axes = drawing.panels(len(shown), height=_ROW_HEIGHT)
        for ax, item in zip(axes, shown, strict=True):
            draw(ax, item)
        for row in (axes[at : at + 2] for at in range(0, len(axes), 2)):  # room for long labels
            slanted = [
                label for ax in row for label in ax.get_xticklabels() if label.get_rotation()
            ]
            longest = max((len(label.get_text()) for label in slanted), default=0)
            drawn.set_figheight(drawn.get_figheight() + 0.06 * max(0, longest - 8))
        drawn.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
        yield drawing.png(drawn)


def _one_way(ax: "Axes", test: pd.DataFrame, training: pd.DataFrame, *, joined: bool) -> None:
    x = drawing.categories(ax, test["level"])
    exposure = test["exposure"].astype(float)
    drawing.exposure_bars(ax, x, exposure, label="Test exposure")
    actual, expected = test["actual"] / exposure, test["rebased"] / exposure
    margin = (test["margin"] / exposure).where(test["outside"].notna())
    low, high = expected - margin, expected + margin
    shift = 0 if joined else 0.15
    drawing.line(ax, x, actual, label="Test: actual", joined=joined)
    label = "Test: expected"
    drawing.line(
        ax, x + shift, expected, lower=low, upper=high, label=label, series=1, joined=joined
    )
    for name, marker in (("actual", "o"), ("expected", "+")):
        rate = (training[name] / training["exposure"]).astype(float)
        label = f"Training: {name}"
        ax.plot(x - shift, rate, marker, c=drawing.GREY, mfc="none", mew=0.7, label=label, zorder=1)
    bottom, top = ax.get_ylim()
    if 0 < 2 * expected.max() < top:  # one thin band's luck must not flatten the rest
        bottom, top = 0, 2 * expected.max()
    ax.set_ylim(max(0, bottom - 0.5 * (top - bottom)), top)  # room for the bars


def relativity_chart(coefficients: pd.DataFrame) -> bytes:
    """Every level's relativity, a line per factor, as a PNG. It takes `GLM.coefficients()`."""
    drawn, ax = drawing.figure()
    lines = charts_glm.all_levels(ax, coefficients)
    drawn.set_figheight(0.9 + 0.27 * max(lines, 2))
    return drawing.png(drawn)
