"""Numbers written as text, with either decimal mark. Nothing unreadable becomes missing."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.inputs.raw import listed, matches, refuse

_CURRENCY = (
    r"(?:US|R|A|C|NZ|HK|S)\$|\p{Sc}|S?Fr\.?|kr\.?|zł|Kč|Ft|Rs\.?|"
    r"EUR|USD|GBP|CHF|SEK|NOK|DKK|PLN|CZK|HUF|RON|CAD|AUD|NZD|JPY|CNY|INR|ZAR|BRL|MXN"
)
_SPACE = r"[\s\p{Zs}]"
_EITHER = r"[1-9]\d{0,2}[.,]\d{3}"  # 1.200 and 1,200
_OTHER = {".": ",", ",": "."}


def _grammar(mark: str) -> str:
    group = f"[{_OTHER[mark]}]"
    whole = (
        rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d{{0,2}}( \d{{3}})+"
        rf"|[1-9]\d?({group}\d\d)+{group}\d{{3}}"  # lakhs and crores
    )
    return rf"(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d{{1,3}})?"


def _replace(texts: pa.Array, pattern: str, replacement: str = "") -> pa.Array:
    return pc.replace_substring_regex(texts, pattern, replacement)


def _undress(texts: pa.Array) -> tuple[pa.Array, Floats]:
    """The digits and marks alone, and the sign and scale that the rest stood for."""
    # The dash of "50 Fr.-" may be a minus or mean no cents, so it is left unreadable.
    texts = _replace(texts, r"(Fr|kr|Rs)\.[-−–]+$", "?")
    texts = _replace(texts, rf"^({_CURRENCY}){_SPACE}*|{_SPACE}*({_CURRENCY})$")
    texts = _replace(_replace(texts, r"[−–]", "-"), r"(\d[.,])--?$", r"\100")
    negative = matches(texts, r"\(.*\)|-.*|.*-")
    texts = _replace(texts, r"^\((.*)\)$|^[-+](.*)$|^(.*)-$", r"\1\2\3")
    texts = _replace(texts, rf"^{_SPACE}*({_CURRENCY})?{_SPACE}*|{_SPACE}*({_CURRENCY})?{_SPACE}*$")
    percent = matches(texts, r".*%")
    texts = _replace(_replace(texts, rf"{_SPACE}*%$"), rf"{_SPACE}|['’]", " ")
    return texts, np.where(negative, -1.0, 1.0) * np.where(percent, 100.0, 1.0)


def plain_numbers(texts: pa.ChunkedArray, decimal: str | None) -> Floats | None:
    """The quick way, for a column that is plainly numbers with decimal points; otherwise None."""
    empty = pc.equal(pc.binary_length(texts), 0)
    filled = pc.if_else(empty, None, texts) if pc.any(empty).as_py() else texts
    try:
        filled.slice(0, 1000).cast(pa.float64())  # failing on the whole column takes far longer
        numbers = filled.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if not pc.all(pc.is_finite(numbers), min_count=0).as_py():
        return None
    if decimal != "." and pc.any(pc.match_substring(texts, ".")).as_py():
        head = texts.slice(0, 5000)
        if decimal or not (matches(head, r".*\..*") & ~matches(head, f"[-+]?{_EITHER}")).any():
            return None
    return np.asarray(numbers.to_numpy(), dtype=float)


def decimal_marks(columns: Iterable[pa.Array]) -> set[str]:
    """The decimal marks that those of `columns` which hold only numbers leave no doubt of."""
    marks = set()
    for texts in columns:
        digits, _ = _undress(texts)
        valid = {mark: matches(digits, _grammar(mark)) for mark in _OTHER}
        marks |= {m for m in _OTHER if valid[m].all() and not valid[_OTHER[m]].all()}
    return marks


def parse_numbers(
    labels: pa.Array,
    cells: np.ndarray,
    *,
    decimal: str | None,
    marks_elsewhere: Callable[[], set[str]],
    comma_delimited: bool,
) -> Floats:
    """The value of each of the distinct `labels` (null if missing), which `cells` index.

    The decimal mark is `decimal`, else the one that the column shows, else the one that the rest
    of the file shows. An error's rows are positions in `cells`.
    """
    uses = np.bincount(cells, minlength=len(labels))
    present = labels.is_valid().to_numpy(zero_copy_only=False) & (uses > 0)

    def refuse_if(wrong: Bools, message: str, remedy: str, key: str = "") -> None:
        if (wrong := wrong & present).any():
            examples = listed(labels.filter(wrong)[:3].to_pylist())
            rows = np.flatnonzero(wrong[cells])
            raise refuse(f"{examples} {message}", remedy, key=key, rows=rows)

    digits, scale = labels, np.ones(len(labels))
    dressed = present & ~matches(labels, r"[\d.,]*")
    money = np.zeros(len(labels), bool)
    if dressed.any():
        undressed, scale[dressed] = _undress(labels.filter(dressed))
        digits = pc.replace_with_mask(labels, pa.array(dressed), undressed)
        money[dressed] = matches(labels.filter(dressed), f".*({_CURRENCY}).*")
    valid = {mark: matches(digits, _grammar(mark)) & present for mark in _OTHER}
    refuse_if(
        ~valid["."] & ~valid[","],
        "is not a number.",
        "Correct it, or if it stands for a missing value, list it in `missing`.",
    )
    _one_currency(labels.filter(money))
    either = matches(digits, _EITHER) & present
    votes = {mark: uses[valid[mark] & ~valid[_OTHER[mark]]].sum() for mark in _OTHER}
    settle = 'Set decimal = "." or decimal = ",".'
    mark = decimal or max(votes, key=votes.__getitem__)
    if not decimal and not votes[mark] and either.any():
        groups = {m for m in _OTHER if (either & matches(digits, f".*[{m}].*")).any()}
        found = _mark_from_context(groups, marks_elsewhere(), money[either].all(), comma_delimited)
        message = "may have a decimal mark or a thousands separator, and nothing shows which."
        refuse_if(either & (found is None), message, settle, "decimal")
        mark = found or mark
    where = "the study sets" if decimal else "the other rows have"
    message = f"does not fit the decimal mark {mark!r} that {where}."
    refuse_if(~valid[mark], message, "Write the whole column one way.", "decimal")
    if not decimal and votes[mark]:
        # A lone 1,234 among numbers that are never grouped is more likely a stray decimal comma.
        grouped = matches(digits, f".*[{_OTHER[mark]}].*") & present
        if grouped.any() and not (grouped & ~either).any():
            ungrouped = (matches(digits, r"[1-9]\d{3}.*") & present).any()
            rare = uses[grouped].sum() < votes[mark] / 100
            message = (
                f"may be thousands, or may contradict the decimal mark {mark!r} of other rows."
            )
            remedy = f'Correct it, or set decimal = "{mark}" to read it as thousands.'
            refuse_if(grouped & (ungrouped or rare), message, remedy, "decimal")
    for separator in (_OTHER[mark], " "):
        digits = pc.replace_substring(digits, separator, "")
    digits = pc.if_else(present, pc.replace_substring(digits, mark, "."), None)
    values = digits.cast(pa.float64()).to_numpy(zero_copy_only=False) / scale + 0.0
    refuse_if(np.isinf(values), "is too large a number.", "Correct it.")
    return np.asarray(values, dtype=float)


def _mark_from_context(
    groups: set[str], elsewhere: set[str], money: bool | np.bool_, comma_delimited: bool
) -> str | None:
    """The decimal mark of a column whose only marks, `groups`, have three digits after them."""
    if len(groups) > 1:
        return None
    (seen,) = groups
    if money:  # which does not have three decimals, unless the rest of the file insists
        return None if elsewhere == {seen} else _OTHER[seen]
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    return "." if comma_delimited and seen == "." and not elsewhere else None


def _one_currency(amounts: pa.Array) -> None:
    signs = pc.extract_regex(amounts, f"(?P<sign>{_CURRENCY})").field("sign").unique().to_pylist()
    same = {"EUR": "€", "GBP": "£", "USD": "$", "US$": "$"}
    if len({same.get(sign, sign) for sign in signs}) > 1:
        raise refuse(f"mixes the currencies {listed(sorted(signs))}.", "Convert them to one.")
