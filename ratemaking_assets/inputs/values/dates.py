"""Dates written as text or as numbers."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date, timedelta

import numpy as np

from ratemaking_assets.inputs.raw import EXCEL_EPOCH, listed, refuse

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"

# Serial numbers from 1980 on. SAS, Stata and R count days from later epochs than a spreadsheet, so
# smaller numbers could be theirs.
_SERIAL_DATES = date(1980, 1, 1), date(2201, 1, 1)
_EXCEL_FOREVER = 2_958_465  # 31 December 9999
YEARS = range(1800, 2200)
_MONTH_NAMES = (
    "january janvier januar januari",
    "february février februar februari",
    "march mars märz mrz maart mrt",
    "april avril",
    "may mai mei",
    "june juin juni",
    "july juillet juli",
    "august août augustus",
    "september septembre",
    "october octobre oktober",
    "november novembre",
    "december décembre dezember",
)
_ISO = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_NUMERIC = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_THREE_PAIRS = re.compile(r"\d\d[-/.]\d\d[-/.]\d\d")
_DAY_MONTH = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-/. ]*([^\W\d]{3,})[-/., ]*(\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"([^\W\d]{3,})[-/. ]+(\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{4})")
_SERIAL = re.compile(r"(\d{5}|\d{7})([.,]\d*)?")


def full_year(digits: str) -> int:
    """The year of two or four digits. Two are from 1969 to 2068, as in POSIX."""
    number = int(digits)
    return number if len(digits) > 2 else number + (2000 if number < 69 else 1900)


def month_number(name: str) -> int:
    """The month that `name` is or starts, or 0 if it is none or several."""
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(full.startswith(name.lower()) for full in names.split())
    ]
    return months[0] if len(months) == 1 else 0


def _date(year: str, month: int | str, day: str) -> date | None:
    number = full_year(year)
    try:
        return date(number, int(month), int(day)) if number >= YEARS[0] else None
    except ValueError:
        return None


def readings(text: str, epoch: date = EXCEL_EPOCH) -> tuple[date | None, date | None]:
    """The date that `text` is if days come first, and the one if months do.

    A serial number counts days from `epoch`.

    >>> [str(day) for day in readings("01/02/2024")], readings("31DEC2015")[0]
    (['2024-02-01', '2024-01-02'], datetime.date(2015, 12, 31))
    """
    day = None
    if parts := _NUMERIC.fullmatch(text):
        return _date(parts[4], parts[3], parts[1]), _date(parts[4], parts[1], parts[3])
    if parts := _ISO.fullmatch(text):
        day = _date(*(part for part in parts.groups() if part))
    elif parts := _DAY_MONTH.fullmatch(text):
        day = _date(parts[3], month_number(parts[2]), parts[1])
    elif parts := _MONTH_DAY.fullmatch(text):
        day = _date(parts[3], month_number(parts[1]), parts[2])
    elif parts := _SERIAL.fullmatch(text):
        serial = int(parts[1])
        first, last = ((limit - epoch).days for limit in _SERIAL_DATES)
        if first <= serial < last:
            day = epoch + timedelta(days=serial)
        elif serial in (_EXCEL_FOREVER, (date.max - epoch).days):
            day = date.max
    return day, day


def in_either_order(text: str | None, epoch: date) -> str | None:
    """`text` as 2015-12-31 if it is a date, for a caller to whom day and month are no matter."""
    day = next(filter(None, readings(text or "", epoch)), None)
    return day.isoformat() if day else text


def date_orders(texts: Iterable[str]) -> set[str]:
    """The orders that some of `texts` can only be read in."""
    found = [readings(text) for text in texts if _NUMERIC.fullmatch(text)]
    return {DAY_FIRST if pair[0] else MONTH_FIRST for pair in found if pair.count(None) == 1}


def refuse_if(
    wrong: np.ndarray, labels: Sequence[str | None], cells: np.ndarray, *words: str, key: str = ""
) -> None:
    """Refuse the `cells` whose labels are `wrong`, with `words`: a message and a remedy."""
    if len(rows := np.flatnonzero(wrong[cells])):
        examples = listed([labels[i] for i in dict.fromkeys(cells[rows[:50]])][:3])
        raise refuse(f"{examples} {words[0]}", words[1], key=key, rows=rows)


def refuse_year_first(labels: Sequence[str | None], cells: np.ndarray) -> None:
    """Refuse dates such as 21-03-15 whose last number runs through a month and first does not."""
    present = [text for text in labels if text]
    if not present or not all(_THREE_PAIRS.fullmatch(text) for text in present):
        return
    firsts, lasts = ([int(text[at : at + 2]) for text in present] for at in (0, 6))
    if min(firsts) > 12 and np.ptp(firsts) <= 10 and max(lasts) <= 31 and np.ptp(lasts) >= 20:
        every = np.array([bool(text) for text in labels])
        refuse_if(every, labels, cells, "may have the year first.", "Write years with four digits.")


def parse_dates(
    labels: Sequence[str | None],
    cells: np.ndarray,
    *,
    order: str | None,
    orders_elsewhere: Callable[[], set[str]],
    epoch: date = EXCEL_EPOCH,
) -> np.ndarray:
    """The day of each of the distinct `labels` (None if missing), which `cells` index."""
    refuse_year_first(labels, cells)
    present = np.array([text is not None for text in labels], dtype=bool)
    pairs = [readings(text or "", epoch) for text in labels]
    both = np.array(pairs, "datetime64[D]").reshape(-1, 2)
    days = {DAY_FIRST: both[:, 0], MONTH_FIRST: both[:, 1]}
    valid = {name: ~np.isnat(values) for name, values in days.items()}
    remedy = "Write it as 2015-12-31. A plain number is taken as an Excel date, from 1980 on."
    unreadable = present & ~valid[DAY_FIRST] & ~valid[MONTH_FIRST]
    refuse_if(unreadable, labels, cells, "is not a date.", remedy)
    votes = {name: int(valid[name][cells].sum()) for name in days}
    chosen = order or max(votes, key=votes.__getitem__)
    if not order and (valid[DAY_FIRST] == valid[MONTH_FIRST]).all():
        # Nobody writes the month first with dots.
        doubtful = present & (both[:, 0] != both[:, 1])
        doubtful &= np.array(["." not in (text or "") for text in labels], dtype=bool)
        if doubtful.any() and len(elsewhere := orders_elsewhere()) == 1:
            (chosen,) = elsewhere
        else:
            message = "may have the day or the month first, and nothing shows which."
            remedy = f'Set date_order = "{DAY_FIRST}" or date_order = "{MONTH_FIRST}".'
            refuse_if(doubtful, labels, cells, message, remedy, key="date_order")
    message = f"is not {chosen}, as {'the study says' if order else 'the other rows are'}."
    remedy = "Write the whole column one way."
    refuse_if(present & ~valid[chosen], labels, cells, message, remedy, key="date_order")
    return days[chosen]
