"""A drawing of the Poisson tree."""

import re
import textwrap

import numpy as np
import pandas as pd

from ratemaking_assets.report.colours import scale_of
from ratemaking_assets.report.drawing import GREY, INK, WIDTH, figure, png

_ROW_INCHES = 0.34
_LEAF_INCHES = 2.0  # the room at the right for each end's figures
_FONT = 7.5


def _brief(condition: str) -> str:
    """
    >>> _brief("longitude ≤ -37.22456"), _brief("score ≤ 0.12345")
    ('longitude ≤ -37.22', 'score ≤ 0.12345')
    """
    if not re.search(r"\b(latitude|longitude) [≤>]", condition):
        return condition
    return re.sub(r"\d+\.\d{3,}", lambda number: f"{float(number[0]):.2f}", condition)


def tree_chart(nodes: pd.DataFrame, *, most: int = 20) -> bytes:
    """`PoissonTree.nodes()` from left to right, cut to the `most` ends that explain most."""
    children = nodes.groupby("parent")["node"].agg(list).to_dict()
    gain, leaves = nodes["gain"].to_numpy(), nodes["leaf"].to_numpy(dtype=int, copy=True)
    for node, parent in zip(nodes["node"][:0:-1], nodes["parent"][:0:-1], strict=True):
        leaves[parent] += leaves[node]
    depth, ends, opened = nodes["depth"].to_numpy(), [0], []
    # Below seven levels a condition has no room to be read.
    while len(ends) < most and (inner := [n for n in ends if n in children and depth[n] < 7]):
        opened.append(node := max(inner, key=gain.__getitem__))
        ends[ends.index(node) : ends.index(node) + 1] = children[node]
    y = {node: float(row) for row, node in enumerate(ends)}
    for node in reversed(opened):
        y[node] = float(np.mean([y[child] for child in children[node]]))

    levels = max(int(depth[ends].max()), 1)
    drawn, ax = figure(height=0.6 + _ROW_INCHES * len(ends))
    inches = (WIDTH - _LEAF_INCHES - 0.3) / levels
    letters = int(inches * 72 / (_FONT * 0.6))
    for node in opened:
        ax.plot([depth[node]] * 2, [y[child] for child in children[node]], color=GREY, lw=0.8)
        for child in children[node]:
            reach = levels if child in ends else depth[child]
            ax.plot([depth[node], reach], [y[child]] * 2, color=GREY, lw=0.8)
            room = letters * int(reach - depth[node])
            lines = textwrap.wrap(
                _brief(nodes["condition"][child]), room, max_lines=2, placeholder="…"
            )
            ax.annotate(
                "\n".join(lines),
                (depth[node], y[child]),
                (3, 2),
                textcoords="offset points",
                fontsize=_FONT,
                va="bottom",
                linespacing=0.95,
            )
    frequency = nodes["frequency"].to_numpy()
    scale = scale_of(np.log(frequency[ends]), centre=float(np.log(frequency[0])))
    colours = [scale.colours[shade] for shade in scale.shades(np.log(frequency[ends]))]
    ax.scatter([levels] * len(ends), range(len(ends)), 110, colours, edgecolors=GREY, zorder=3)
    columns = {"Frequency": 0.75, "Exposure": 1.4, "Leaves": 1.92}
    for heading, at in columns.items():
        ax.text(levels + at / inches, -0.8, heading, ha="right", va="center", size=8, color=GREY)
    for row, node in enumerate(ends):
        share = nodes["exposure"][node] / nodes["exposure"][0]
        texts = (f"{frequency[node]:#.3g}", f"{share:.1%}", str(leaves[node]))
        for text, at in zip(texts, columns.values(), strict=True):
            ax.text(levels + at / inches, row, text, ha="right", va="center", size=8, color=INK)
    ax.set(xlim=(-0.05, levels + _LEAF_INCHES / inches), ylim=(len(ends) - 0.5, -1.2))
    ax.set_axis_off()
    return png(drawn)
