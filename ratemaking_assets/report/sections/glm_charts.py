"""The GLM chapter's charts: a panel per factor, in figures that each fit a printed page."""

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratemaking_assets.glm import GLM
from ratemaking_assets.glm.terms import Term
from ratemaking_assets.report import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 4  # of panels in a figure
_ROW_HEIGHT = 2.45
_MOST_LEVELS = 24  # of an unordered factor


def relativities(models: Mapping[str, GLM]) -> Iterator[bytes]:
    """Each factor's relativities in `models`, the first of which gives the exposure."""
    terms = [term for term in next(iter(models.values())).terms_ if term.kind != "interaction"]
    for first in range(0, len(terms), 2 * _ROWS):
        shown = terms[first : first + 2 * _ROWS]
        drawn, axes = drawing.panels(len(shown), height=_ROW_HEIGHT)
        for ax, term in zip(axes, shown, strict=True):
            own = {name: _term(glm, term) for name, glm in models.items()}
            (_slopes if term.kind == "linear" else _levels)(ax, term, own)
            drawing.ratio_axis(ax)
        drawn.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        yield drawing.png(drawn)


def one_ways(
    one_way: pd.DataFrame, test: pd.DataFrame, ordered: Collection[str]
) -> Iterator[bytes]:
    """Actual against expected frequency: the training rows of `one_way`, beside `test`."""
    training = one_way[one_way["sample"] == "training"]
    factors = list(training["factor"].unique())
    for first in range(0, len(factors), _ROWS):
        shown = factors[first : first + _ROWS]
        drawn, axes = drawing.figure(
            len(shown), 2, height=_ROW_HEIGHT * len(shown) + 0.2, sharey="row", squeeze=False
        )
        for (left, right), factor in zip(axes, shown, strict=True):
            joined = factor in ordered
            for ax, sample, rows in ((left, "training", training), (right, "test", test)):
                own = rows[rows["factor"] == factor]
                kept, note = _largest(own["exposure"].to_numpy(float), joined=joined)
                _one_way(ax, own.iloc[kept], joined=joined)
                ax.set_title(f"{drawing.shorten(factor, 22)}: {sample}{note}")
            left.set_ylabel("Claim frequency")
            right.tick_params(labelleft=True)
            left.set_ylim(bottom=0, top=1.05 * left.get_ylim()[1])
        drawn.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        yield drawing.png(drawn)


def _term(glm: GLM, like: Term) -> Term | None:
    return next((t for t in glm.terms_ if (t.name, t.kind) == (like.name, like.kind)), None)


def _largest(exposure: np.ndarray, *, joined: bool) -> tuple[np.ndarray, str]:
    """The positions of the levels to draw, and a note for the title if that is not all."""
    if joined or len(exposure) <= _MOST_LEVELS:
        return np.arange(len(exposure)), ""
    kept = np.sort(np.argsort(-exposure, kind="stable")[:_MOST_LEVELS])
    return kept, f" (largest {_MOST_LEVELS} of {len(exposure):,})"


def _levels(ax: "Axes", main: Term, terms: Mapping[str, Term | None]) -> None:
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
    ax.set_ylim(top=min(ax.get_ylim()[1], 2 * highest))  # a thin level's limit may be vast
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))
    ax.set_title(f"{drawing.shorten(main.name)}{note}")


def _slopes(ax: "Axes", main: Term, terms: Mapping[str, Term | None]) -> None:
    x = np.linspace(*main.bounds, 60) if np.isfinite(main.bounds).all() else np.zeros(0)
    for series, (name, term) in enumerate(terms.items()):
        if term is not None:
            away = x - main.centre
            effect, error = term.effects[0] * away, term.errors[0] * np.abs(away)
            low, value, high = (
                np.exp(np.minimum(effect + z * error, 50)) for z in (-1.96, 0, 1.96)
            )
            drawing.line(ax, x, value, lower=low, upper=high, label=name, series=series)
    ax.set_title(f"{drawing.shorten(main.name)} (linear)")


def _one_way(ax: "Axes", levels: pd.DataFrame, *, joined: bool) -> None:
    x = drawing.categories(ax, levels["level"])
    exposure = levels["exposure"].astype(float)
    drawing.exposure_bars(ax, x, exposure)
    expected = levels.get("rebased", levels["expected"]) / exposure
    band = {}
    if "margin" in levels:
        margin = (levels["margin"] / exposure).where(levels["outside"].notna())
        band = {"lower": expected - margin, "upper": expected + margin}
    shift = 0 if joined else 0.09
    drawing.line(ax, x + shift, expected, label="Expected", series=1, joined=joined, **band)
    drawing.line(ax, x - shift, levels["actual"] / exposure, label="Actual", joined=joined)
