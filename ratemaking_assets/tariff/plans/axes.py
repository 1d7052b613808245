"""The levels or bands of a plan's table, as an `Axis`.

A number between two bands goes with the upper, and one beyond them with the nearest.
"""

import re
from dataclasses import dataclass
from itertools import pairwise
from math import inf, isfinite, isnan, nextafter

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.core.levels import MISSING
from ratemaking_assets.glm.terms import PER_UNIT
from ratemaking_assets.inputs.values.codes import level_key, tidy
from ratemaking_assets.tariff.factors import OTHER
from ratemaking_assets.tariff.model import Axis
from ratemaking_assets.tariff.plans.parts import Part

_FORMS = 'Write a band as "18-25", "< 18", "66+" or "(25, 30]", with no thousands separator.'
_NUMBER = r"-?(?:\d+(?:\.\d+|,(?:\d\d?|\d{4,})(?!\d))?|inf)"
_LOW, _HIGH = rf"(?P<low>{_NUMBER})", rf"(?P<high>{_NUMBER})"
# How a band is written, and whether it then holds its lower and its upper end.
_BANDS = (
    (rf"{_LOW} ?(-|to|\.\.) ?{_HIGH}", True, True),
    (rf"{_LOW} ?(-|to) ?(<|under) ?{_HIGH}", True, False),
    (rf"(<=|≤|up to) ?{_HIGH}", True, True),
    (rf"{_HIGH} (and|or) (under|less|below)", True, True),
    (rf"(<|under|below|less than) ?{_HIGH}", True, False),
    (rf"(>=|≥|from) ?{_LOW}", True, True),
    (rf"{_LOW} ?(\+|(and|or) (over|more|above))", True, True),
    (rf"(>|over|above|more than) ?{_LOW}", False, True),
    (rf"\({_LOW}[,;] ?{_HIGH}\]", False, True),
    (rf"\[{_LOW}[,;] ?{_HIGH}\)", True, False),
    (rf"\[{_LOW}[,;] ?{_HIGH}\]", True, True),
    (rf"\({_LOW}[,;] ?{_HIGH}\)", False, False),
    ("all", True, True),
)
_DIGITS = 8
_WIDEST_GAP = 1.01  # between bands of whole numbers
_DASHES = str.maketrans("–—−", "---")


@dataclass(frozen=True, order=True)
class Band:
    """The numbers from `low` through `high`. An open end is a number just inside it."""

    low: float
    high: float

    @classmethod
    def between(cls, low: float, high: float, has_low: bool, has_high: bool) -> "Band":
        return cls(
            low if has_low or not isfinite(low) else nextafter(low, inf),
            high if has_high or not isfinite(high) else _just_below(high),
        )


def _just_below(number: float) -> float:
    """A cut that leaves `number` out, and shows it where a new tariff prints the same cuts.

    >>> _just_below(26), _just_below(50_000)
    (25.999999, 49999.999)
    """
    decimals = _DIGITS - len(str(int(abs(number))))
    return round(number - 10.0**-decimals, decimals)


def band_in(text: str) -> Band | None:
    """The band that `text` describes. A number is a band of its own.

    >>> band_in("18 – 25"), band_in("66+"), band_in("2,5"), band_in("1,000-1,999")
    (Band(low=18.0, high=25.0), Band(low=66.0, high=inf), Band(low=2.5, high=2.5), None)
    """
    text = tidy(text).casefold().translate(_DASHES)
    if re.fullmatch(_NUMBER, text):
        text = f"{text} to {text}"
    for pattern, has_low, has_high in _BANDS:
        if written := re.fullmatch(pattern, text):
            ends = {end: float(x.replace(",", ".")) for end, x in written.groupdict().items()}
            return Band.between(ends.get("low", -inf), ends.get("high", inf), has_low, has_high)
    return None


def axis_of(part: Part, side: str, column: str, *, is_numeric: bool) -> tuple[Axis, Ints]:
    """The axis of the factor `column`, and the position along it of each of the part's rows.

    `side` is how the names of that factor's columns end.
    """
    wanted = ["level", "match", "above", "from", "up_to", "below", "reference"]
    rows = part.rows.reindex(columns=[name + side for name in wanted]).set_axis(wanted, axis=1)
    level, match = rows["level"].astype("str"), rows["match"].astype("str")
    is_bounded = rows[wanted[2:6]].notna().any(axis=1) | (match == "band")
    is_numeric = (is_numeric or is_bounded.any()) and not (match == "level").any()
    words = level.where(match.isna()).str.strip().str.casefold()
    if is_numeric:  # among levels, these words are levels too
        words = words.replace({"missing": MISSING, "unknown": MISSING, "other": OTHER})
    is_missing = (match == "missing") | (words == MISSING)
    is_other = (match == "other") | (words == OTHER)
    named = ~is_missing & ~is_other
    if (blank := named & level.isna() & ~is_bounded).any() or not named.any():
        remedy = f'Name it, under "level" or {column!r}. Write "{MISSING}" for a missing value.'
        raise part.fault(blank | ~named.any(), f"has no level of {column!r}.", remedy)

    at = np.zeros(len(rows), dtype=np.int64)
    if (match == PER_UNIT).any():
        ends = part.rows.loc[named, ["reference", "minimum", "maximum"]].iloc[0].to_dict()
        axis = Axis(column=column, kind="linear", has_missing=bool(is_missing.any()), **ends)
    elif is_numeric:
        bands = _bands(part, rows[named], is_bounded[named])
        distinct = sorted(set(bands))
        at[named] = [distinct.index(band) for band in bands]
        axis = Axis(
            column=column,
            kind="banded",
            cuts=_cuts(part, bands, distinct),
            minimum=distinct[0].low,
            maximum=distinct[-1].high,
            has_missing=bool(is_missing.any()),
        )
    else:
        at[named], _ = pd.factorize(level[named].map(level_key))
        levels = tuple(level[named].groupby(at[named]).first().map(tidy))
        has_missing = bool(is_missing.any())
        axis = Axis(column=column, kind="categorical", levels=levels, has_missing=has_missing)
    at[is_missing], at[is_other] = axis.named, axis.size - 1
    return axis, at


def _bands(part: Part, rows: pd.DataFrame, is_bounded: pd.Series) -> pd.Series:
    """Each row's band: from its bounds if it has any, and else from its level."""

    def by_bounds(row: pd.Series) -> Band:
        has_low, has_high = isnan(row["above"]), isnan(row["below"])
        low, high = row["from" if has_low else "above"], row["up_to" if has_high else "below"]
        return Band.between(
            -inf if isnan(low) else low, inf if isnan(high) else high, has_low, has_high
        )

    bands = pd.Series(
        [
            by_bounds(row) if is_bounded[at] else band_in(row["level"])
            for at, row in rows.iterrows()
        ],
        rows.index,
    )
    if len(wrong := bands.index[[band is None or band.low > band.high for band in bands]]):
        text = rows["level"][wrong[0]]
        what = repr(text) if isinstance(text, str) else "this"
        raise part.fault(part.rows.index.isin(wrong), f"{what} is not a number or a band.", _FORMS)
    # Where only one end of each band is given, the other is its neighbour's.
    lows, highs = (sorted({getattr(band, end) for band in bands}) for end in ("low", "high"))
    if is_bounded.all() and lows == [-inf]:
        starts = dict(zip(highs, [-inf, *(nextafter(high, inf) for high in highs)], strict=False))
        return bands.map(lambda band: Band(starts[band.high], band.high))
    if is_bounded.all() and highs == [inf]:
        stops = dict(zip(lows, [*(_just_below(low) for low in lows[1:]), inf], strict=True))
        return bands.map(lambda band: Band(band.low, stops[band.low]))
    return bands


def _cuts(part: Part, bands: pd.Series, distinct: list[Band]) -> tuple[float, ...]:
    """Upper-inclusive cuts. A number between two bands goes with the upper, as 25.5 with 26-30."""
    cuts = []
    for lower, upper in pairwise(distinct):
        both = part.rows.index.isin(bands.index[bands.isin([lower, upper])])
        if lower.high >= upper.low:
            remedy = 'Let one end before the next begins, or write them as "(18, 25]".'
            raise part.fault(both, f"these bands both hold {upper.low:g}.", remedy)
        is_scale = lower.low == lower.high or upper.low == upper.high  # such as of deductibles
        if upper.low - lower.high > _WIDEST_GAP and not is_scale:
            message = f"no band holds the numbers between {lower.high:g} and {upper.low:g}."
            raise part.fault(both, message, "Add one, or widen these.")
        cuts.append(lower.high)
    return tuple(cuts)
