"""Colours that readers with any common colour blindness can tell apart, and scales of them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# Okabe and Ito, "Color Universal Design", with grey in place of their yellow, which prints faintly.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#8c8c8c")
INK = "#1f2933"
GREY = "#6b7480"
LIGHT = "#dde2e8"
NO_VALUE = "#b9bdc2"

_SHADES = 41
_TAIL = 0.01


@dataclass(frozen=True)
class Scale:
    """Equal steps of colour from `low` to `high`. Values beyond them take the end colours."""

    low: float
    high: float
    colours: tuple[str, ...]
    below: bool  # some values lie under `low`
    above: bool
    whole: bool = False  # a colour for each whole number

    def ticks(self) -> list[float]:
        """A few round values for the key."""
        from matplotlib.ticker import MaxNLocator

        least = min(3, len(self.colours))
        locator = MaxNLocator(4, integer=self.whole, min_n_ticks=least, steps=[1, 2, 5, 10])
        ticks = (round(float(tick), 12) for tick in locator.tick_values(self.low, self.high))
        return [tick for tick in ticks if self.low <= tick <= self.high]

    def shades(self, values: ArrayLike) -> np.ndarray:
        """Each value's position in `colours`, or -1 where it is missing."""
        share = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        shade = np.clip(np.floor(share * len(self.colours)), 0, len(self.colours) - 1)
        return np.where(np.isnan(share), -1, shade).astype(int)


def scale_of(values: ArrayLike, *, centre: float | None = None) -> Scale:
    """A scale for `values`: blue to red about `centre` if there is one, otherwise viridis.

    It spans all but the outer 1% at each end, so that one thin area does not wash out the rest.
    Whole numbers, such as zones, are never cut off, and get a colour each where they are few.
    """
    import matplotlib as mpl
    from matplotlib.colors import to_hex

    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    if not known.size:
        known = np.array([centre or 0.0])
    least, most = float(known.min()), float(known.max())
    whole = centre is None and most - least < 100 and bool((known == known.round()).all())
    low, high = np.quantile(known, [_TAIL, 1 - _TAIL]) if known.size >= 100 else (least, most)
    if low == high:
        low, high = least, most
    if whole:
        low, high = least - 0.5, most + 0.5
    elif centre is not None:
        low, high = min(low, centre), max(high, centre)
    if low == high:
        low, high = low - (0.1 * abs(low) or 1.0), high + (0.1 * abs(high) or 1.0)
    steps = np.linspace(0.04, 0.96, round(high - low) if whole else _SHADES)
    if centre is not None:  # equally far from the centre is equally dark, on either side
        middles = low + (np.arange(_SHADES) + 0.5) * (high - low) / _SHADES
        steps = 0.5 + 0.46 * (middles - centre) / max(high - centre, centre - low)
    colours = mpl.colormaps["viridis_r" if centre is None else "RdBu_r"](steps)
    if centre is not None:  # a white centre would vanish into the page
        colours[:, :3] *= 1 - 0.07 * (1 - 2 * np.abs(steps - 0.5))[:, None]
    hexes = tuple(to_hex(colour) for colour in colours)
    return Scale(float(low), float(high), hexes, bool(least < low), bool(most > high), whole)
