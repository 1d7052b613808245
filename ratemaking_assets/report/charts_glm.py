"""Charts of a GLM's relativities, on any axes: the report and `plot` share them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratemaking_assets.glm import GLM
from ratemaking_assets.glm.terms import PER_UNIT, Term
from ratemaking_assets.report import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS = 18  # of an unordered factor


def one_factor(ax: "Axes", models: Mapping[str, GLM], term: Term, title: str) -> None:
    """The relativities of `term`, which gives the exposure, in each of `models`."""
    own = {name: _term(glm, term) for name, glm in models.items()}
    (_slopes if term.kind == "linear" else _levels)(ax, term, own, title)
    drawing.ratio_axis(ax)


def all_levels(ax: "Axes", coefficients: pd.DataFrame) -> int:
    """Every level's relativity, a line per factor, from `GLM.coefficients()`.

    Returns the number of lines.
    """
    levels = coefficients.iloc[1:]
    levels = levels[(levels["level"] != PER_UNIT) & (levels["weight"] > 0)]
    spans = levels.groupby("factor")["estimate"].agg(["min", "max"])
    spans = spans.loc[(spans["max"] - spans["min"]).sort_values(kind="stable").index[-25:]]
    levels = levels[levels["factor"].isin(spans.index)]
    if levels.empty:
        ax.text(0.5, 0.5, "The model has no factor with levels", ha="center", color=drawing.GREY)
        ax.set_axis_off()
        return len(spans)
    share = levels["weight"] / levels.groupby("factor")["weight"].transform("sum")
    ax.hlines(range(len(spans)), np.exp(spans["min"]), np.exp(spans["max"]), color=drawing.LIGHT)
    ax.axvline(1, color=drawing.GREY, linewidth=0.8)
    rows = spans.index.get_indexer(levels["factor"])
    ax.scatter(levels["relativity"], rows, s=8 + 160 * share, alpha=0.75, linewidths=0, zorder=3)
    ax.set_yticks(range(len(spans)), [drawing.shorten(name) for name in spans.index])
    ax.set(xscale="log", xlabel="Relativity to the base level", ylim=(-0.7, len(spans) - 0.3))
    ax.grid(visible=False, axis="y")
    return len(spans)


def _term(glm: GLM, like: Term) -> Term | None:
    return next((t for t in glm.terms_ if (t.name, t.kind) == (like.name, like.kind)), None)


def largest_levels(exposure: np.ndarray, *, joined: bool) -> tuple[np.ndarray, str]:
    """The positions of the levels to draw, and a note for the title if that is not all."""
    if joined or len(exposure) <= _MOST_LEVELS:
        return np.arange(len(exposure)), ""
    kept = np.sort(np.argsort(-exposure, kind="stable")[:_MOST_LEVELS])
    return kept, f" (largest {_MOST_LEVELS} of {len(exposure):,})"


def _levels(ax: "Axes", main: Term, terms: Mapping[str, Term | None], title: str) -> None:
    joined = main.kind != "categorical"
    kept, note = largest_levels(main.weights, joined=joined)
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
