"""What a stage hands to the report. All text is plain: the page escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Bullets:
    """A list. `leads`, if given, has a few words for each item, shown in bold before it."""

    items: Sequence[str]
    leads: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    """A table whose column names are its headers. `formats` holds format specs by column.

    `flagged` says of each row whether to mark it for attention.
    """

    caption: str
    data: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    flagged: Sequence[bool] = ()


@dataclass(frozen=True)
class Chart:
    caption: str
    png: bytes


@dataclass(frozen=True)
class MapLayer:
    """A layer of the interactive map: `values` by area code.

    A diverging scale is centred on `centre`; `format` is a Python format spec. `zones`, which are
    numbers by area code, are outlined and numbered over the colours. Zone n is called
    `zone_names[n - 1]`, if there are any.
    """

    title: str
    values: pd.Series
    scale: Literal["diverging", "sequential", "logarithmic"] = "sequential"
    centre: float = 0.0
    format: str = ".3f"
    zones: pd.Series | None = None
    zone_names: Sequence[str] = ()
    reach: float = 0.0  # a diverging scale goes at least this far, so that little looks little
    printed: bool = True


@dataclass(frozen=True)
class AreaNotes:
    """What the map says of an area besides its layers, by area code.

    `stories` holds each area's title and paragraphs. `mix` has a column for each peril, with its
    share of the cost.
    """

    names: pd.Series | None = None
    stories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    mix: pd.DataFrame | None = None


Block = Heading | Text | Bullets | Table | Chart


@dataclass(frozen=True)
class Section:
    """A chapter of the report, which its `findings` sum up in plain sentences.

    The `lead` chapters come first, and give the first page its findings and `highlights`. The
    others are appendices, whose findings go in the contents, under their `part` if they have one.
    In a report with no lead, every chapter counts as one. An appendix puts a sentence before the
    committee by listing it in `caveats`.

    Both kinds go by `order`. Among the appendices, the tariff's are under 10, then come data 10,
    GLM 20, territory 30, subregions 40, frequency 60, severity 70 and prediction regions 80.
    `highlights` are one or two formatted figures, by label. `method` is a paragraph for the closing
    chapter, which also lists the `limits`.
    """

    title: str
    order: int
    blocks: Sequence[Block]
    findings: Sequence[str] = ()
    layers: Sequence[MapLayer] = ()
    limits: Sequence[str] = ()
    highlights: Mapping[str, str] = field(default_factory=dict)
    method: str = ""
    lead: bool = False
    caveats: Sequence[str] = ()
    part: str = ""
