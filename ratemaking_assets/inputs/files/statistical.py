"""SAS, Stata and SPSS files, in which a date is a number that only its format tells apart.

A Stata or SPSS value with a label is its label as a level or code, and its value as a number. A
Stata week, month, quarter or half-year is its first day.
"""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyreadstat

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.inputs.raw import (
    Flaw,
    RawColumns,
    RawTable,
    column_of,
    labelled,
    month_starts,
    refuse,
    timestamps,
)

_DAY = 86_400
_SAS_AND_STATA_EPOCH = -3653 * _DAY  # 1 January 1960, in seconds from 1970
_SPSS_EPOCH = -141_428 * _DAY  # 14 October 1582

_SAS_LANGUAGE = "[A-Z]{3}"  # such as EUR or FRA
# What a value counts, by its format without the width. pyreadstat knows only the commonest.
_SAS = {
    "seconds": r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*"
    rf"|(B|E|IS)8601(D[NTXZ]|LX)|{_SAS_LANGUAGE}DFDT",
    "days": r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MINGUO|MONNAME|MONTH|MONYY|NENGO|QTRR?|YEAR|YYMON"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]"
    rf"|NLDATE\w*|(B|E|IS)8601DA|{_SAS_LANGUAGE}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)",
    "time": r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM\w*|(B|E|IS)8601(T[MXZ]|LZ)",
}
_SPSS = {"seconds": r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", "time": r"[DM]?TIME"}
_STATA = {
    **{"d": "days", "td": "days", "tc": "milliseconds", "tC": "milliseconds with leaps"},
    **{"tw": "week", "tm": "month", "tq": "quarter", "th": "half-year"},
}
_MONTHS_IN = {"month": 1, "quarter": 3, "half-year": 6}
_AFTER_LEAP_SECONDS = sorted(
    [f"{year}-07-01" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [f"{y}-01-01" for y in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
)


def open_statistical(path: Path, encoding: str | None) -> RawTable:
    """The file's table. A labelled value is its label as text, and its code as a number."""
    kind = {".xpt": "xport"}.get(path.suffix.lower(), path.suffix.lower()[1:])
    read = partial(
        getattr(pyreadstat, f"read_{kind}"),
        str(path),
        encoding=encoding,
        output_format="dict",
        disable_datetime_conversion=True,
    )
    _, metadata = read(metadataonly=True)
    header = list(metadata.column_names)
    if kind == "xport" and path.stat().st_size % 80:  # the format has no count of rows
        raise refuse("is truncated: its last record is incomplete.", "Copy or export it again.")
    units = {name: _unit(kind, metadata.original_variable_types.get(name) or "") for name in header}
    epoch = _SPSS_EPOCH if kind == "sav" else _SAS_AND_STATA_EPOCH

    def load(wanted: Sequence[int]) -> RawColumns:
        names = [header[position] for position in wanted]
        data, details = read(usecols=names)
        columns = []
        for name in names:
            values = column_of(list(data[name]))
            if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
                numbers = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
                if unit := units[name]:
                    values = _times(numbers, unit, epoch)
                elif labels := details.variable_value_labels.get(name):
                    values = labelled(numbers, labels)
            columns.append(pa.chunked_array([values]))
        return RawColumns(columns, np.arange(1, len(columns[0]) + 1))

    rows = range(1, (metadata.number_rows or 0) + 1)
    flaws = tuple(
        Flaw(position, rows, f"is a {unit}, and was read as its first day.", "", stops="none")
        for position, unit in enumerate(units.values())
        if unit in ("week", *_MONTHS_IN)
    )
    return RawTable(header, load, flaws=flaws)


def _unit(kind: str, display_format: str) -> str | None:
    """What a value with this format counts, if it is a date or a time."""
    if kind == "dta":
        letters = re.match(r"%-?(t.|d)", display_format)
        return _STATA.get(letters[1]) if letters else None
    name = display_format.upper().rstrip("0123456789.")
    formats = _SPSS if kind == "sav" else _SAS
    return next((unit for unit, names in formats.items() if re.fullmatch(names, name)), None)


def _times(numbers: Floats, unit: str, epoch: int) -> pa.Array:
    if unit == "time":
        of_day = (np.nan_to_num(numbers) % _DAY).astype(np.int32)
        return pa.array(of_day, mask=np.isnan(numbers)).cast(pa.time32("s"))
    if unit == "days":
        return timestamps(epoch + np.floor(numbers) * _DAY).cast(pa.date32())
    if unit in _MONTHS_IN:
        return pa.array(month_starts(np.floor(numbers) * _MONTHS_IN[unit] - 120))  # from 1960
    if unit == "week":  # each of Stata's years has 52, from 1 January
        years, weeks = np.divmod(np.floor(numbers), 52)
        days = (7 * np.nan_to_num(weeks)).astype(np.int64).astype("timedelta64[D]")
        return pa.array(month_starts(years * 12 - 120) + days)
    seconds = epoch + (numbers if unit == "seconds" else numbers / 1000)
    if unit == "milliseconds with leaps":
        midnights = np.array(_AFTER_LEAP_SECONDS, "datetime64[s]").astype(np.int64)
        seconds = seconds - np.searchsorted(midnights + np.arange(len(midnights)), seconds, "right")
    return timestamps(seconds)
