"""The GLM chapter's charts: a panel per factor, in figures that each fit a printed page."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from ratemaking_assets.glm import GLM
from ratemaking_assets.glm.terms import PER_UNIT, Term
from ratemaking_assets.report import drawing
from ratemaking_assets.report.labels import Labeller

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")

_ROWS = 4  # of panels in a figure
_ROW_HEIGHT = 2.45
_MOST_LEVELS = 18  # of an unordered factor


def relativities(models: Mapping[str, GLM], label: Labeller = str) -> Iterator[bytes]:
    """Each factor's relativities in `models`, the first of which gives the exposure."""

    def draw(ax: "Axes", term: Term) -> None:
        own = {name: _term(glm, term) for name, glm in models.items()}
        (_slopes if term.kind == "linear" else _levels)(ax, term, own, label(term.name))
        drawing.ratio_axis(ax)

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
        kept, note = _largest(own["exposure"].to_numpy(float), joined=joined)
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


def _term(glm: GLM, like: Term) -> Term | None:
    return next((t for t in glm.terms_ if (t.name, t.kind) == (like.name, like.kind)), None)


def _largest(exposure: np.ndarray, *, joined: bool) -> tuple[np.ndarray, str]:
    """The positions of the levels to draw, and a note for the title if that is not all."""
    if joined or len(exposure) <= _MOST_LEVELS:
        return np.arange(len(exposure)), ""
    kept = np.sort(np.argsort(-exposure, kind="stable")[:_MOST_LEVELS])
    return kept, f" (largest {_MOST_LEVELS} of {len(exposure):,})"


def _levels(ax: "Axes", main: Term, terms: Mapping[str, Term | None], title: str) -> None:
    joined = main.kind != "categorical"
    kept, note = _largest(main.weights, joined=joined)
    labels = [main.labels[at] for at in kept]
    x = drawing.categories(ax, labels)
    drawing.exposure_bars(ax, x, main.weights[kept])
    highest = 1.0
    for series, (name, term) in enumerate(terms.items()):
        if term is not None:
            fitted = pd.DataFrame({"effect": term.effects, "error": term.errors}, term.labels)
            effect, error = fitted[term.weights > 0].reindex(labels).to_numpy().T
            low, high = (np.exp(np.minimum(effect + z * error, 50)) for z in (-1.96, 1.96))
            shift = 0 if joined else 0.18 * (series - (len(terms) - 1) / 2)
            value = np.exp(effect)
            drawing.line(
                ax,
                x + shift,
                value,
                lower=low,
                upper=high,
                label=name,
                series=series,
                joined=joined,
            )
            highest = max(highest, np.nan_to_num(value).max())
    bottom, top = ax.get_ylim()
    top = min(top, 2 * highest)  # a thin level's upper limit may be vast
    ax.set_ylim(max(0, bottom - 0.25 * (top - bottom)), top)
    ax.set_title(f"{drawing.shorten(title)}{note}")


def _slopes(ax: "Axes", main: Term, terms: Mapping[str, Term | None], title: str) -> None:
    x = np.linspace(*main.bounds, 60) if np.isfinite(main.bounds).all() else np.zeros(0)
    for series, (name, term) in enumerate(terms.items()):
        if term is not None:
            away = x - main.centre
            effect, error = term.effects[0] * away, term.errors[0] * np.abs(away)
            low, value, high = (
                np.exp(np.minimum(effect + z * error, 50)) for z in (-1.96, 0, 1.96)
            )
            drawing.line(ax, x, value, lower=low, upper=high, label=name, series=series)
    ax.set_title(f"{drawing.shorten(title)} (linear)")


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
    levels = coefficients.iloc[1:]
    levels = levels[(levels["level"] != PER_UNIT) & (levels["weight"] > 0)]
    spans = levels.groupby("factor")["estimate"].agg(["min", "max"])
    spans = spans.loc[(spans["max"] - spans["min"]).sort_values(kind="stable").index[-25:]]
    levels = levels[levels["factor"].isin(spans.index)]
    drawn, ax = drawing.figure(height=0.9 + 0.27 * max(len(spans), 2))
    if levels.empty:
        ax.text(0.5, 0.5, "The model has no factor with levels", ha="center", color=drawing.GREY)
        ax.set_axis_off()
        return drawing.png(drawn)
    share = levels["weight"] / levels.groupby("factor")["weight"].transform("sum")
    ax.hlines(range(len(spans)), np.exp(spans["min"]), np.exp(spans["max"]), color=drawing.LIGHT)
    ax.axvline(1, color=drawing.GREY, linewidth=0.8)
    rows = spans.index.get_indexer(levels["factor"])
    ax.scatter(levels["relativity"], rows, s=8 + 160 * share, alpha=0.75, linewidths=0, zorder=3)
    ax.set_yticks(range(len(spans)), [drawing.shorten(name) for name in spans.index])
    ax.set(xscale="log", xlabel="Relativity to the base level", ylim=(-0.7, len(spans) - 0.3))
    ax.grid(visible=False, axis="y")
    return drawing.png(drawn)
