"""Colours that readers with any common colour blindness can tell apart, and scales of them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ratemaking_assets.report.cells import compact, text_of

# Okabe and Ito, "Color Universal Design", with grey in place of their yellow, which prints faintly.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#8c8c8c")
INK = "#1f2933"
GREY = "#6b7480"
LIGHT = "#dde2e8"
NO_VALUE = "#b9bdc2"

_SHADES = 41
_TAIL = 0.01
_WIDE = 6  # the largest ratio over the least, from which a scale of ratios is logarithmic


@dataclass(frozen=True)
class Scale:
    """Equal steps of colour from `low` to `high`. Values beyond them take the end colours."""

    low: float
    high: float
    colours: tuple[str, ...]
    below: bool  # some values lie under `low`
    above: bool
    whole: bool = False  # a colour for each whole number
    logarithmic: bool = False  # `low`, `high` and the ticks are then logarithms to the base 10

    def text_at(self, tick: float, format: str) -> str:
        """A tick's label in the key. Ticks are round, so plain numbers need no fixed decimals."""
        value = round(10**tick if self.logarithmic else tick, 6)
        return text_of(value, format) if format.endswith("%") else compact(value)

    def ticks(self) -> list[float]:
        """A few round values for the key."""
        from matplotlib.ticker import MaxNLocator

        if self.logarithmic:
            span = self.high - self.low
            steps = (1,) if span > 2.5 else (1, 3) if span > 1.7 else (1, 2, 5)
            powers = range(int(np.floor(self.low)), int(np.ceil(self.high)) + 1, int(1 + span // 5))
            logs = (float(power + np.log10(step)) for power in powers for step in steps)
            return [log for log in logs if self.low <= log <= self.high] or [self.low, self.high]
        least = min(3, len(self.colours))
        locator = MaxNLocator(4, integer=self.whole, min_n_ticks=least, steps=[1, 2, 5, 10])
        ticks = (round(float(tick), 12) for tick in locator.tick_values(self.low, self.high))
        return [tick for tick in ticks if self.low <= tick <= self.high]

    def shades(self, values: ArrayLike) -> np.ndarray:
        """Each value's position in `colours`, or -1 where it is missing."""
        numbers = np.asarray(values, dtype=float)
        if self.logarithmic:
            numbers = np.log10(numbers.clip(min=10**self.low))
        share = (numbers - self.low) / (self.high - self.low)
        shade = np.clip(np.floor(share * len(self.colours)), 0, len(self.colours) - 1)
        return np.where(np.isnan(share), -1, shade).astype(int)


def logarithmic_scale_of(values: ArrayLike) -> Scale:
    """A scale for sizes, of which a few dwarf the rest. Zero takes the lightest colour."""
    numbers = np.asarray(values, dtype=float)
    positive = numbers[numbers > 0]
    if len(np.unique(positive)) < 10 or positive.max() < 10 * positive.min():
        return scale_of(numbers)
    scale = scale_of(np.log10(positive.clip(min=min(1.0, np.median(positive) / 10))))
    return replace(scale, logarithmic=True, below=scale.below or bool((numbers <= 0).any()))


def scale_of(
    values: ArrayLike, *, centre: float | None = None, reach: float = 0.0, clipped: bool = True
) -> Scale:
    """A scale for `values`: blue to red about `centre` if there is one, otherwise viridis.

    If `clipped`, it spans all but the outer 1% at each end, so that one thin area does not wash out
    the rest. It goes at least `reach` to each side of the centre.
    Whole numbers, such as zones, are never cut off, and get a colour each where they are few.
    """
    import matplotlib as mpl
    from matplotlib.colors import to_hex

    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    if not known.size:
        known = np.array([centre or 0.0])
    least, most = float(known.min()), float(known.max())
    if centre == 1 and least > 0 and most > _WIDE * least:  # half is as far from 1 as double is
        return replace(scale_of(np.log10(known), centre=0.0, clipped=clipped), logarithmic=True)
    whole = centre is None and most - least < 100 and bool((known == known.round()).all())
    clipped = clipped and known.size >= 100
    low, high = np.quantile(known, [_TAIL, 1 - _TAIL]) if clipped else (least, most)
    if low == high:
        low, high = least, most
    if whole:
        low, high = least - 0.5, most + 0.5
    elif centre is not None:
        low, high = min(low, centre - reach), max(high, centre + reach)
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
