"""The dates of values that have a time of day.

A time without a zone keeps the date that it shows, and so does one in a zone other than UTC. But
many systems store a plain date as local midnight and export it in UTC, where it falls on the
evening before. Such a column is known by its constant time of day.

Between 10:00 and 12:00 UTC it is midnight on either side of the date line. Such times keep UTC's
date, with a notice; from R without a zone, they are an error.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.errors import InputError, Problem

TIME_OF_DAY = (
    r"[T :_]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?"
    r"(?P<half>[AaPp][Mm])? ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?|[A-Z]{2,3}T)?$"
)
_ZONED = r":\d\d.*(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$"

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
# The hours by which clocks are ahead of UTC somewhere.
_OFFSETS = np.array([*range(-11, 14), -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5]) * _HOUR
# Midnight this far from Greenwich could be on either side of the date line, or be Europe's noon.
_FAR_WEST, _FAR_EAST = -10 * _HOUR, 12 * _HOUR
# Outside these, a time stands for "always" or "never", and is not moved.
_FIRST, _LAST = np.datetime64("1800-01-01"), np.datetime64("2199-12-31")
_REMEDY = 'To settle it, set `time_zone` to the zone of the book, as "Europe/Paris" or "UTC".'
_READ_IN_UTC = Problem(
    "has times that were given their dates in UTC, which may be a day off local dates.",
    _REMEDY,
    key="time_zone",
)


@dataclass(frozen=True)
class Times:
    """A column's clock readings, and the seconds by which each is ahead of UTC, or else NaN."""

    clock: np.ndarray
    offset: Floats
    zone_known: bool = True  # if not, the clock is UTC's, which the writer never saw


def stored_times(cells: pa.ChunkedArray, *, zone_known: bool) -> Times:
    """The times of a column of timestamps."""
    instants = cells.cast(pa.timestamp(cells.type.unit)).to_numpy().astype("datetime64[s]")
    if not cells.type.tz:
        return Times(instants, np.full(len(instants), np.nan))
    clock = _on_clock(instants, cells.type.tz)
    return Times(clock, (clock - instants) / np.timedelta64(1, "s"), zone_known)


def any_zoned(texts: pa.Array) -> bool:
    """Whether any of `texts` ends in a time in UTC or with an offset."""
    return bool(pc.any(pc.match_substring_regex(texts, _ZONED)).as_py())


def written_times(texts: pa.Array, positions: np.ndarray, days: np.ndarray) -> Times:
    """The times of cells that are at `positions` in `texts`, and show the dates `days`."""
    parts = pc.extract_regex(texts, TIME_OF_DAY)

    def text(name: str) -> np.ndarray:
        return np.asarray(pc.struct_field(parts, name).fill_null(""))

    def number(name: str) -> np.ndarray:
        digits = pc.utf8_lpad(pc.struct_field(parts, name).fill_null(""), 1, "0")
        return np.asarray(digits.cast(pa.int64()))

    half = np.char.lower(text("half").astype(str))
    hour = np.where(half == "", number("hour"), number("hour") % 12 + 12 * (half == "pm"))
    # 24:00, like a leap second, is the end of the day that it shows.
    seconds = np.minimum(hour * _HOUR + number("minute") * _MINUTE + number("second"), _DAY - 1)
    sign = text("sign")
    offset = np.where(sign == "-", -1, 1) * (number("hours") * _HOUR + number("minutes") * _MINUTE)
    offset = np.where((sign != "") | (text("utc") != ""), offset, np.nan)
    return Times(days + _seconds(seconds)[positions], offset[positions])


def local_days(times: Times, zone: str | None, *, unit: str) -> tuple[np.ndarray, list[Problem]]:
    """The date of each time, in `zone` if one is given, and a notice of what was assumed.

    `unit` is "D" if days are needed and "Y" if only years are: a doubt that cannot change it is
    not raised.
    """
    clock = times.clock.copy()
    zoned = ~np.isnan(times.offset) & (clock > _FIRST) & (clock < _LAST)
    notices: list[Problem] = []
    if zone is not None:
        clock[zoned] = _on_clock(clock[zoned] - _seconds(times.offset[zoned]), zone)
    elif zoned.any() and not times.offset[zoned].any():
        clock[zoned], notices = _from_utc(clock[zoned], unit, zone_known=times.zone_known)
    elif zoned.any():
        notices = _shown_elsewhere(clock[zoned], times.offset[zoned], unit)
    return clock.astype("datetime64[D]"), notices


def _seconds(numbers: np.ndarray) -> np.ndarray:
    return numbers.astype(np.int64).astype("timedelta64[s]")


def _on_clock(instants: np.ndarray, zone: str) -> np.ndarray:
    """What clocks in `zone` showed. Through pandas, since Arrow has no time zones on Windows."""
    clock, real = instants.copy(), (instants > _FIRST) & (instants < _LAST)
    clock[real] = pd.DatetimeIndex(instants[real], tz="UTC").tz_convert(zone).tz_localize(None)
    return clock


def _differ(first: np.ndarray, second: np.ndarray, unit: str) -> Bools:
    return np.asarray(first.astype(f"M8[{unit}]") != second.astype(f"M8[{unit}]"))


def _depends_on_zone(instants: np.ndarray, unit: str) -> bool:
    west, east = (instants + _seconds(np.array(end)) for end in (_OFFSETS.min(), _OFFSETS.max()))
    return bool(_differ(west, east, unit).any())


def _shown_elsewhere(clock: np.ndarray, offset: Floats, unit: str) -> list[Problem]:
    """A notice of midnights that are shown on another zone's clock, and on another date.

    A database in New York shows dates that were stored in UTC so. They keep the date shown.
    """
    instants = clock - _seconds(offset)
    midnights = _midnight_offsets(instants)
    if midnights is None:
        return []
    # Any constant hour is midnight somewhere, so only a mix-up with UTC is suspected.
    involves_utc = (midnights == 0) | (offset == 0)
    doubtful = involves_utc & _is_midnight(instants + _seconds(midnights))
    doubtful &= _differ(instants + _seconds(midnights), clock, unit)
    if not doubtful.any():
        return []
    message = (
        f"has times such as {clock[doubtful][0]} that are midnight in another zone than the one "
        "shown. They kept the dates shown, which may be a day off."
    )
    return [Problem(message, _REMEDY, key="time_zone")]


def _from_utc(
    instants: np.ndarray, unit: str, *, zone_known: bool
) -> tuple[np.ndarray, list[Problem]]:
    """The local times that `instants` most likely were."""
    offsets = _midnight_offsets(instants)
    if offsets is not None and ((offsets > _FAR_WEST) & (offsets < _FAR_EAST)).all():
        local = instants + _seconds(offsets)
        if not (moved := _differ(local, instants, unit)).any():
            # Plain dates in UTC do not tell in which zone the times among them were written.
            unplaced = instants[(offsets == 0) & ~_is_midnight(instants)]
            return local, [_READ_IN_UTC] if _depends_on_zone(unplaced, unit) else []
        first = moved.argmax()
        message = (
            "has a constant time of day in UTC, which was taken as local midnight: "
            f"{instants[first]}Z was read as {local[first].astype('datetime64[D]')}."
        )
        return local, [Problem(message, _REMEDY, key="time_zone")]
    if not _depends_on_zone(instants, unit):
        return instants, []
    if offsets is not None and not zone_known:
        message = f"has times without a zone, such as {instants[0]}Z, whose date depends on it."
        raise InputError(Problem(message, _REMEDY, key="time_zone"))
    return instants, [_READ_IN_UTC]


def _is_midnight(clock: np.ndarray) -> Bools:
    """Cover also starts at 00:01 and ends at 23:59, so a minute either way is midnight too."""
    seconds = (clock - clock.astype("datetime64[D]")).astype(np.int64)
    return np.asarray(np.minimum(seconds, _DAY - seconds) <= _MINUTE)


def _midnight_offsets(instants: np.ndarray) -> Floats | None:
    """Each instant's offset, if most of them are midnight in one zone, summer time allowed for."""
    seconds = (instants - instants.astype("datetime64[D]")).astype(np.int64)
    quarter = np.rint(seconds / (15 * _MINUTE)) * 15 * _MINUTE
    offsets = np.where(quarter < 11 * _HOUR, -quarter, _DAY - quarter)
    is_midnight = _is_midnight(instants + _seconds(offsets)) & np.isin(offsets, _OFFSETS)
    if not is_midnight.any():
        return None
    candidates, counts = np.unique(offsets[is_midnight], return_counts=True)
    usual = candidates[counts.argmax()]
    in_zone = is_midnight & (np.abs(offsets - usual) <= _HOUR)
    if in_zone.mean() <= 0.5:
        return None
    # Midnight in UTC is a plain date, as another system wrote it, and stays on its day.
    return np.asarray(np.where(in_zone | _is_midnight(instants), offsets, usual), dtype=float)
