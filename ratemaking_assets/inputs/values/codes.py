"""Matching area codes and factor levels that are written in more than one way.

Results spell a code as [areas] does. `01234` and `1234` are one area unless [areas] has both;
without [areas], having both is a problem. `NA` is a code if [areas] has it or, without [areas], if
other codes are two letters. Otherwise it is missing.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

Prefix = int | str | None
Width = int | Sequence[int]  # the digits of a full code, or of each kind of it, as of ZIP and ZIP+4

_MOST_LOST_ZEROS = 2  # as in 00501

_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0+")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,'’]\d{3})+")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_TYPOGRAPHIC = str.maketrans("‘’“”‐–—", "''\"\"---")  # as a word processor replaces them
_UK_POSTCODE = re.compile(r"([A-Z]{1,2}\d[A-Z\d]?)(\d)[A-Z]{2}")
_UK_SECTOR = re.compile(r"([A-Z]{1,2}\d[A-Z\d]?) (\d)")


def _composed(text: str, form: Literal["NFC", "NFKC"]) -> str:
    return text if text.isascii() else unicodedata.normalize(form, text).translate(_INVISIBLE)


def tidy(text: str) -> str:
    """`text` with single spaces, none at the ends, and accents composed."""
    return " ".join(_composed(text, "NFC").split())


def name_key(name: str) -> str:
    """`name` without case, spaces, invisible marks, curly quotes or the width of its letters."""
    key = "".join(_composed(name, "NFKC").split()).casefold()
    return key if key.isascii() else key.translate(_TYPOGRAPHIC)


def level_key(level: str) -> str:
    """What two spellings of one level share: case, spaces and a final ".0" are dropped.

    >>> level_key(" Third  Party"), level_key("3.0")
    ('thirdparty', '3')
    """
    key = name_key(level)
    whole = None if key.isalnum() else _WHOLE_NUMBER.fullmatch(key)
    return whole[1] if whole and len(key) - len(whole[1]) < 4 else key


def without_zeros(key: str) -> str:
    """A code of digits without its leading zeros; any other code as it is."""
    return (key.lstrip("0") or "0") if key.isdecimal() else key


def with_zeros(key: str, width: Width) -> str:
    """A code of digits padded to the next full length; any other code as it is.

    >>> with_zeros("2134", 5), with_zeros("2134", (5, 9)), with_zeros("21341234", (5, 9))
    ('02134', '02134', '021341234')
    """
    if not key.isdecimal():
        return key
    widths = [width] if isinstance(width, int) else width
    return key.zfill(min((full for full in widths if full >= len(key)), default=0))


def digits(width: Width) -> str:
    """`width` for a message."""
    return " or ".join(map(str, [width] if isinstance(width, int) else width)) + " digits"


def shorten(code: str, prefix: Prefix, *, width: Width = 0) -> str:
    """The part of `code` that is rated. A code of digits is first padded with zeros to `width`.

    >>> shorten("ab1 2cd", "district"), shorten("AB12CD", "sector"), shorten("1234", 2, width=5)
    ('AB1', 'AB1 2', '01')
    """
    if prefix is None:
        return code
    key = level_key(code).upper()
    if isinstance(prefix, int):
        return (with_zeros(key, width) if len(key) > prefix else key)[:prefix]
    parts = _UK_POSTCODE.fullmatch(key) or _UK_SECTOR.fullmatch(tidy(code).upper())
    if parts is None:
        return tidy(code).upper()
    return parts[1] if prefix == "district" else f"{parts[1]} {parts[2]}"


def usual_width(codes: Iterable[str], prefix: Prefix) -> int | tuple[int, ...]:
    """The length of a full code of digits, which a code that lost its leading zeros lacks.

    Codes too short for lost zeros to explain are of another kind, with a full length of its own.

    >>> usual_width(["2134", "60601"], 3), usual_width(["2134", "60601", "606011234"], 3)
    (5, (5, 9))
    """
    if not isinstance(prefix, int):
        return 0
    keys = (key for key in map(level_key, codes) if key.isdecimal() and len(key) > prefix)
    counts = Counter(map(len, keys))
    widths: list[int] = []
    while counts:
        alike = {size: n for size, n in counts.items() if size >= max(counts) - _MOST_LOST_ZEROS}
        # A longer length counts if a tenth of the codes have it: a few typing errors do not.
        full = max(size for size, n in alike.items() if n >= sum(alike.values()) / 10)
        widths.insert(0, full)
        counts = Counter({size: n for size, n in counts.items() if size < full - _MOST_LOST_ZEROS})
    return tuple(widths) if len(widths) > 1 else max(widths, default=0)


def finder(known: Iterable[str]) -> Callable[[str], str | None]:
    """A function that gives the one known code that a spelling stands for, or None.

    >>> find = finder(["01234", "AB1 2CD", "007", "07"])
    >>> find("1234.0"), find("ab12cd"), find("07"), find("7")
    ('01234', 'AB1 2CD', '07', None)
    """
    exact = set(known)

    @cache
    def indexes() -> tuple[dict[str, list[str]], dict[str, list[str]]]:
        by_key, by_number = defaultdict(list), defaultdict(list)
        for code in exact:
            key = level_key(code)
            by_key[key].append(code)
            by_number[without_zeros(key)].append(code)
        return by_key, by_number

    def find(code: str) -> str | None:
        if code in exact or not exact:
            return code if exact else None
        by_key, by_number = indexes()
        key = level_key(code)
        matches = by_key.get(key) or by_number.get(without_zeros(key), [])
        if not matches and _THOUSANDS.fullmatch(key):  # a spreadsheet has taken it for a quantity
            matches = by_number.get(re.sub(r"\D", "", key), [])
        return matches[0] if len(matches) == 1 else None

    return find


def relabel(values: pd.Series, rename: Callable[[str], str | None]) -> pd.Series:
    """Categorical text with `rename` applied once to each distinct value; None is missing."""
    values = values.astype("category")
    labels = pd.Series(
        [rename(str(label)) for label in values.cat.categories.tolist()], dtype="str"
    )
    new_codes, categories = pd.factorize(labels, sort=True)
    codes = np.append(new_codes, -1).astype(np.int32)[values.cat.codes.to_numpy()]
    return pd.Series(pd.Categorical.from_codes(codes, categories), index=values.index)


def is_among(values: pd.Series, known: pd.Series) -> np.ndarray:
    """As `isin` for text, in a fraction of its time where many values are known."""
    values = values.astype("category")
    labels, among = (
        pa.array(x.astype("str"), pa.large_string()) for x in (values.cat.categories, known)
    )
    return np.asarray(np.append(pc.is_in(labels, among), False)[values.cat.codes.to_numpy()])


def match_codes(
    values: pd.Series,
    known: Iterable[str],
    *,
    prefix: Prefix = None,
    recode: Mapping[str, str] | None = None,
    width: Width | None = None,
) -> pd.Series:
    """The known area code of each value, as categorical text; missing where none is certain.

    Case, spaces and a final ".0" never matter, and leading zeros only if two known codes differ
    by them alone. `recode` maps old codes to new ones, before or after `prefix` shortens them.
    `width` is the length of a full code of digits, by default the usual one among `values`.
    """
    values = values.astype("category")
    recode = recode or {}
    find, find_old = finder(known), finder(recode)
    width = usual_width(map(str, values.cat.categories), prefix) if width is None else width

    def match(code: str) -> str | None:
        old = find_old(code) or find_old(shorten(code, prefix, width=width))
        return find(shorten(code if old is None else recode[old], prefix, width=width))

    return relabel(values, match)


def match_levels(values: pd.Series, levels: Iterable[str]) -> pd.Series:
    """The level that each value spells, as categorical text; missing where it is none of them."""
    exact = {level: level for level in levels}
    by_key = {level_key(level): level for level in exact}
    return relabel(values, lambda value: exact.get(value) or by_key.get(level_key(value)))


def merge_spellings(
    values: pd.Series, years: pd.Series | None = None
) -> tuple[pd.Series, dict[str, list[str]]]:
    """`values` with one spelling for those that differ only in case or spaces, and the merges.

    The spelling kept is the commonest in the first year, so that a later year cannot change it.
    """
    groups: dict[str, list[str]] = defaultdict(list)
    for label in values.cat.categories.tolist():
        groups[level_key(label)].append(label)
    rivals = [labels for labels in groups.values() if len(labels) > 1]
    kept: dict[str, str] = {}
    merges = {}
    if rivals:
        rows = values.isin([label for labels in rivals for label in labels])
        uses = pd.DataFrame({"label": values[rows].astype("str")})
        uses["year"] = 0 if years is None else years[rows].astype(float).fillna(np.inf)
        ranked = uses.value_counts().reset_index()
        ranked = ranked.sort_values(["year", "count", "label"], ascending=[True, False, True])
        rank = {label: i for i, label in enumerate(ranked["label"].unique())}
        for labels in rivals:
            best = min(labels, key=lambda label: rank.get(label, len(rank)))
            kept.update(dict.fromkeys(labels, best))
            merges[_plain(best)] = [label for label in labels if label != _plain(best)]
    return relabel(values, lambda label: _plain(kept.get(label, label))), merges


def _plain(label: str) -> str:
    if label.isascii() and label.isalnum():
        return label
    return level_key(label) if _WHOLE_NUMBER.fullmatch(label.strip()) else tidy(label)
