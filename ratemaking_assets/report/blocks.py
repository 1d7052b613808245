"""What a stage hands to the report. All text is plain: the page escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from ratemaking_assets.core.display import Shown


@dataclass(frozen=True)
class Heading:
    """A heading within a chapter.

    Attributes:
        text: Its words.
    """

    text: str


@dataclass(frozen=True)
class Text:
    """A paragraph.

    Attributes:
        text: Its words.
        warning: Whether to mark it for attention.
    """

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Bullets:
    """A list.

    Attributes:
        items: Its sentences.
        leads: If given, a few words for each item, shown in bold before it.
    """

    items: Sequence[str]
    leads: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    """A table.

    Attributes:
        caption: What it shows.
        data: Its rows. The column names are the headers.
        formats: Format specs, by column.
        flagged: Of each row, whether to mark it for attention.
    """

    caption: str
    data: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    flagged: Sequence[bool] = ()


@dataclass(frozen=True)
class Chart(Shown):
    """A picture.

    Attributes:
        caption: What it shows.
        png: The image.
    """

    caption: str
    png: bytes


@dataclass(frozen=True)
class MapLayer:
    """A layer of the interactive map.

    Attributes:
        title: Its name.
        values: The values, by area code.
        scale: The kind of colour scale.
        centre: The middle of a diverging scale.
        format: A Python format spec for the values.
        zones: Numbers by area code, which are outlined and numbered over the colours.
        zone_names: Zone n is called `zone_names[n - 1]`, if there are any.
        reach: A diverging scale goes at least this far, so that little looks little.
        printed: Whether the layer is also drawn for print.
    """

    title: str
    values: pd.Series
    scale: Literal["diverging", "sequential", "logarithmic"] = "sequential"
    centre: float = 0.0
    format: str = ".3f"
    zones: pd.Series | None = None
    zone_names: Sequence[str] = ()
    reach: float = 0.0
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
class Section(Shown):
    """A chapter of the report.

    Attributes:
        title: Its title.
        order: Its place among the lead chapters or the appendices. Of the appendices, the tariff's
            are under 10, then come data 10, GLM 20, territory 30, subregions 40, frequency 60,
            severity 70 and prediction regions 80.
        blocks: Its headings, text, lists, tables and charts.
        findings: Plain sentences that sum it up: on the first page for a lead chapter, and in the
            contents for an appendix.
        layers: What it adds to the map.
        limits: Sentences for the closing chapter.
        highlights: One or two formatted figures for the first page, by label.
        method: A paragraph for the closing chapter.
        lead: Whether it comes before the appendices. In a report with no lead, every chapter does.
        caveats: Sentences that an appendix puts before the committee.
        part: The part of the contents under which an appendix goes.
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
