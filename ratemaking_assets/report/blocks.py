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

    A diverging scale is centred on `centre`; `format` is a Python format spec.
    """

    title: str
    values: pd.Series
    scale: Literal["diverging", "sequential"] = "sequential"
    centre: float = 0.0
    format: str = ".3f"


Block = Heading | Text | Bullets | Table | Chart


@dataclass(frozen=True)
class Section:
    """A chapter of the report. `findings` are plain sentences for its first page.

    Chapters go by `order`: data 10, GLM 20, territory 30, subregions 40, validation 50,
    frequency 60, severity 70, prediction regions 80, tariff and impact 90. `highlights` are one or
    two formatted figures, by label, for the top of the first page. `method` is a paragraph for the
    closing chapter, which also lists the `limits`.
    """

    title: str
    order: int
    blocks: Sequence[Block]
    findings: Sequence[str] = ()
    layers: Sequence[MapLayer] = ()
    limits: Sequence[str] = ()
    highlights: Mapping[str, str] = field(default_factory=dict)
    method: str = ""
