"""Text files in any encoding and with any line ends, as UTF-8."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.raw import refuse
from ratemaking_assets.inputs.values.codes import name_key

_BLOCK = 2**22
_EVIDENCE_BYTES = 2**14
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# In order of preference, where the text reads as well in one as in another.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman"),
)


def blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            yield block


def as_utf8(
    path: Path, encoding: str | None, expected: Sequence[str], scratch: Callable[[], Path]
) -> tuple[Path, list[Problem]]:
    """`path` if it is UTF-8, or else a copy that is, and a notice if a code page was inferred."""
    head = next(blocks(path), b"")[:4096]
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(head)
    notices = []
    if encoding is None and b"\0" in head:
        message = "holds NUL bytes, so it is neither text nor a known kind of table."
        row = head[: head.index(b"\0")].count(b"\n") + 1
        raise refuse(message, "Remove them, or save it as CSV or Parquet.", rows=[row])
    if encoding is None or codecs.lookup(encoding).name in ("utf-8", "utf-8-sig"):
        fault = _first_fault(path)
        if fault is None:
            return path, []
        row, after_utf8 = fault
        fields = _accented_fields(path)
        valid = sum(field.decode(errors="ignore").encode() == field for field in fields)
        if encoding or after_utf8 or valid > len(fields) / 4:
            remedy = "If the file is whole, save all of it in one encoding, or set `encoding`."
            message = "is UTF-8 text, but this row is cut short or in another encoding."
            raise refuse(message, remedy, key="encoding", rows=[row])
        encoding, example = _code_page(fields, expected)
        message = f"is not UTF-8, and was read as {encoding}, which gives {example!r}."
        notices.append(Problem(message, "If that is garbled, set `encoding`.", key="encoding"))
    return _transcode(path, encoding, scratch() / "utf-8.csv"), notices


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_fault(path: Path) -> tuple[int, bool] | None:
    """The first row that is not UTF-8, and whether accented UTF-8 came before it."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    row, accented = 1, False
    try:
        for block in blocks(path):
            if not block.isascii() or decoder.getstate()[0]:
                accented |= not decoder.decode(block).isascii()
            row += block.count(b"\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        before = error.object[: error.start]
        # Part of one word in a code page can be valid UTF-8 by chance; earlier lines cannot.
        accented |= not before.rpartition(b"\n")[0].isascii()
        return row + before.count(b"\n"), accented
    return None


def _accented_fields(path: Path) -> list[bytes]:
    """The first distinct fields that are not ASCII."""
    fields: dict[bytes, None] = {}
    seen = 0
    with path.open("rb") as file:
        while seen < _EVIDENCE_BYTES and (block := file.read(2**14) + file.readline(2**14)):
            if not block.isascii():
                found = [field for field in re.split(rb'[\r\n\t,;"]', block) if not field.isascii()]
                fields.update(dict.fromkeys(found))
                seen += sum(map(len, found)) + 100
    return list(fields)[:5000]


def _code_page(fields: Sequence[bytes], expected: Sequence[str]) -> tuple[str, str]:
    """The likeliest code page of `fields`, and the first of them in it."""
    from charset_normalizer import from_bytes

    evidence = b" ".join(sorted(fields))
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = evidence.decode(page)
        except UnicodeDecodeError:
            continue
    names = [name_key(name) for name in expected if not name.isascii()]
    hits = {page: sum(name in name_key(text) for name in names) for page, text in readings.items()}
    pages = [page for page in readings if hits[page] == max(hits.values())]

    def oddity(page: str) -> float:
        guess = from_bytes(evidence, cp_isolation=[page], threshold=10.0).best()
        return (guess.chaos if guess else 10.0) + _misspelt(readings[page])

    # Little evidence makes these scores noisy: a rarer code page has to win clearly.
    scores = {
        page: oddity(page) + 0.25 * (page != "cp1252") + 0.25 * (page[:4] != "cp12")
        for page in pages
    }
    best = min(pages, key=scores.__getitem__)
    return best, fields[0].decode(best, "replace")[:40]


def _misspelt(text: str) -> float:
    """How often a word has a symbol inside, mixes alphabets, or is Latin without a plain letter."""
    words = [word for word in text.split() if not word.isascii()]
    odd = (
        r"[A-Za-z][¡-³µ-¿×÷ƒ†‡ˆ‰]|[£-³¹-¾][a-z]|[À-ž]{4}"
        r"|[A-Za-z][\u0370-\u06ff]|[\u0370-\u06ff][A-Za-z]"
    )
    return 3 * sum(bool(re.search(odd, word)) for word in words) / max(len(words), 1)


def _transcode(path: Path, encoding: str, target: Path) -> Path:
    decoder = codecs.getincrementaldecoder(encoding)()
    row = 1
    with target.open("w", encoding="utf-8", newline="") as file:
        try:
            for block in blocks(path):
                text = decoder.decode(block)
                file.write(text)
                row += text.count("\n")
            file.write(decoder.decode(b"", final=True))
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                row += error.object[: error.start].count(b"\n")
            remedy = "If the file is whole, set `encoding` to the one that it was saved in."
            message = f"is cut short, or is not {encoding} text."
            raise refuse(message, remedy, key="encoding", rows=[row]) from None
    return target
