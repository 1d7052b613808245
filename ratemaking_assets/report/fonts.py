"""Fonts for names in scripts that matplotlib's own font lacks, taken from the machine."""

import logging
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

HOUSE_FONT = "DejaVu Sans"  # comes with matplotlib; it has Latin, Greek, Cyrillic and a few more
_INVISIBLE = ("Cc", "Cf", "Zl", "Zp", "Zs")  # Unicode's categories that need no glyph


@dataclass(frozen=True)
class Lettering:
    """The font families that draw some text, in order of preference, and what none of them has."""

    families: tuple[str, ...]
    lacking: frozenset[str]

    @property
    def complaint(self) -> str:
        """A sentence on the characters that no font has; empty if there are none."""
        if not self.lacking:
            return ""
        scripts = sorted({unicodedata.name(c, "unknown").split()[0] for c in self.lacking})
        return (
            f"No font on this machine has some characters of the names ({', '.join(scripts)}), "
            "so charts show boxes for them."
        )


def lettering(texts: Iterable[str]) -> Lettering:
    """The fewest fonts that draw `texts`, made known to matplotlib."""
    characters = {c for text in texts if not text.isascii() for c in text}
    lacking = {c for c in characters if unicodedata.category(c) not in _INVISIBLE}
    families = [HOUSE_FONT]
    if lacking:
        lacking -= _drawn_by(_house_file(), lacking)
    offers = {font: _drawn_by(font[1], lacking) for font in _installed()} if lacking else {}
    # The font that draws the most goes first, so that a word is not pieced together from several.
    while lacking and any(offer & lacking for offer in offers.values()):
        family, file = max(offers, key=lambda font: len(offers[font] & lacking))
        _register(file)
        families.append(family)
        lacking -= offers[family, file]
    return Lettering(tuple(families), frozenset(lacking))


@contextmanager
def any_weight() -> Iterator[None]:
    """Keep matplotlib from logging that a borrowed font has no bold."""

    def is_other(record: logging.LogRecord) -> bool:
        return "Failed to find font weight" not in record.getMessage()

    logger = logging.getLogger("matplotlib.font_manager")
    logger.addFilter(is_other)
    try:
        yield
    finally:
        logger.removeFilter(is_other)


@cache
def _house_file() -> str:
    from matplotlib import font_manager

    return str(font_manager.findfont(font_manager.FontProperties(family=[HOUSE_FONT])))


@cache
def _installed() -> list[tuple[str, str]]:
    """The family and file of each upright font, sans-serif first.

    The folders are searched afresh: matplotlib's own list lacks what was installed after it.
    """
    from matplotlib import font_manager, ft2font

    fonts = []
    for file in font_manager.findSystemFonts():
        try:
            font = font_manager.ttfFontProperty(ft2font.FT2Font(file))
        except (OSError, RuntimeError, NotImplementedError):
            continue  # a bitmap font, or a damaged file
        is_placeholder = "lastresort" in font.name.replace(" ", "").lower()  # it draws only boxes
        if font.style == "normal" and not is_placeholder:
            boldness = abs(font.weight - 400) if isinstance(font.weight, int) else 0
            fonts.append((boldness, "Sans" not in font.name, font.name, file))
    return [(family, file) for *_, family, file in sorted(fonts)]


def _drawn_by(file: str, characters: set[str]) -> set[str]:
    from matplotlib import ft2font

    font = ft2font.FT2Font(file)
    return {character for character in characters if font.get_char_index(ord(character))}


@cache
def _register(file: str) -> None:
    from matplotlib import font_manager

    font_manager.fontManager.addfont(file)


def width(text: str) -> int:
    """The room that `text` takes, in Latin letters.

    >>> width("Köln"), width("東京")
    (4, 4)
    """
    spacing = (c for c in text if unicodedata.category(c) != "Mn")
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)
