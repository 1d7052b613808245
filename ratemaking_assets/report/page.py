"""Chapters to one HTML page that needs no other file and no network."""

import base64
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from itertools import chain, count, product
from string import ascii_uppercase
from typing import TYPE_CHECKING

import pandas as pd

from ratemaking_assets.report.blocks import AreaNotes, Chart, MapLayer, Section
from ratemaking_assets.report.cells import cells_of, counted

if TYPE_CHECKING:
    import jinja2

_MAP_ORDER = 45  # after the chapters that it mostly draws on
_MAPS_CAPTION = (
    "Results by area. An area without a value is grey; a pointed end of a scale stands for all "
    "values beyond it."
)


@dataclass(frozen=True)
class Cover:
    """The top of the first page.

    Attributes:
        title: The report's title.
        details: Lines under it by their label, such as "Prepared by".
        note: A paragraph of your own.
        status: A sentence on the checks.
        alerts: Warnings.
        tariff: The id of the tariff that the report describes.
        decision: What the committee is asked to adopt.
        glossary: The appendices' terms, with their meanings.
    """

    title: str = "Ratemaking report"
    details: Mapping[str, str] = field(default_factory=dict)
    note: str = ""
    status: str = ""
    alerts: Sequence[str] = ()
    tariff: str = ""
    decision: str = ""
    glossary: Mapping[str, str] = field(default_factory=dict)

    @property
    def warnings(self) -> Sequence[str]:
        """What the reader must know before relying on the findings."""
        return self.alerts


@dataclass(frozen=True)
class _Chapter:
    """A section in its place: a lead chapter has a number, and an appendix a letter."""

    section: Section
    anchor: str
    number: str


def render(
    sections: Sequence[Section],
    *,
    cover: Cover | None = None,
    areas: pd.DataFrame | None = None,
    table_rows: int = 200,
    notes: AreaNotes | None = None,
) -> str:
    """The report: a first page, the lead `sections` with a map, and the others as appendices.

    Args:
        sections: The chapters.
        cover: The top of the first page.
        areas: The canonical areas, on which the map draws the sections' layers.
        table_rows: The most rows that a table shows. It says so if it has more.
        notes: What the map tells of the area that is clicked.

    Returns:
        The page's HTML, in which all text is escaped.
    """
    from ratemaking_assets.report.atlas import atlas_of

    ordered = sorted(sections, key=lambda section: (section.order, section.title))
    has_lead = any(section.lead for section in ordered)
    lead = [section for section in ordered if section.lead or not has_lead]
    appendices = [section for section in ordered if has_lead and not section.lead]
    layers, lead_layers = _layers([*lead, *appendices]), len(_layers(lead))
    atlas = None if areas is None else atlas_of(areas, layers, notes or AreaNotes())

    # On paper the first layer is on the first page, and the appendices' layers are in an appendix.
    map_chapter, on_cover, pictures = Section("Map", _MAP_ORDER, ()), False, []
    if atlas:
        lead = sorted([*lead, map_chapter], key=lambda section: section.order)
        on_cover = has_lead and lead_layers > 0
        pictures = atlas.pictures(int(on_cover), lead_layers)
        if further := atlas.pictures(lead_layers, len(layers)):
            charts = [Chart(_MAPS_CAPTION, picture) for picture in further]
            appendices.append(Section("The map's other layers", _MAP_ORDER, charts))
    parts = list(dict.fromkeys(["", *(section.part for section in sections)]))
    appendices.sort(key=lambda section: parts.index(section.part))

    chapters = _numbered(lead, appendices)
    template = _templates(table_rows).get_template("report.html.j2")
    return template.render(
        cover=cover or Cover(),
        chapters=chapters[: len(lead)],
        appendices=chapters[len(lead) :],
        highlights=[pair for section in lead for pair in section.highlights.items()],
        map_chapter=map_chapter,
        atlas=atlas,
        cover_map=atlas.cover() if atlas and on_cover else None,
        map_pictures=pictures,
        maps_caption=_MAPS_CAPTION,
        leaflet=_leaflet() if atlas else None,
    )


def _layers(sections: Sequence[Section]) -> list[MapLayer]:
    """The sections' layers. Of two with one title, the first stands for both."""
    by_title: dict[str, MapLayer] = {}
    for section in sections:
        for layer in section.layers:
            by_title.setdefault(layer.title, layer)
    return list(by_title.values())


def _numbered(lead: Sequence[Section], appendices: Sequence[Section]) -> list[_Chapter]:
    """Each section with its number or letter, and a distinct link target made from its title."""
    letters = (map("".join, product(ascii_uppercase, repeat=size)) for size in count(1))
    numbers = chain(map(str, range(1, len(lead) + 1)), chain.from_iterable(letters))
    taken, chapters = {"findings", "contents"}, []
    for section, number in zip([*lead, *appendices], numbers, strict=False):
        slug = re.sub(r"[^a-z0-9]+", "-", f"{section.part} {section.title}".casefold()).strip("-")
        anchor = slug if slug and slug not in taken else f"chapter-{number}"
        taken.add(anchor)
        chapters.append(_Chapter(section, anchor, number))
    return chapters


def _templates(table_rows: int) -> "jinja2.Environment":
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ratemaking_assets.report", "static"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters.update(
        kind=lambda block: type(block).__name__,
        cells=lambda table: cells_of(table, most_rows=table_rows),
        counted=counted,
        image=_image,
        sentence=lambda text: text if text.endswith((".", "?", "!")) else f"{text}.",
        # For a stylesheet, where HTML's escapes fail.
        alphanumeric=lambda text: re.sub(r"\W", "", text),
    )
    return templates


def _image(png: bytes) -> dict[str, str | int]:
    """An image's attributes. Knowing its size, the browser lays the page out only once."""
    width, height = struct.unpack(">II", png[16:24])
    source = f"data:image/png;base64,{base64.b64encode(png).decode('ascii')}"
    return {"src": source, "width": width, "height": height}


def _leaflet() -> dict[str, str]:
    """Leaflet's script and styles, less the pointers to its source map and unused icons."""
    folder = resources.files("xstatic.pkg.leaflet") / "data"
    script = (folder / "leaflet.js").read_text(encoding="utf-8")
    styles = (folder / "leaflet.css").read_text(encoding="utf-8")
    return {
        "script": re.sub(r"//# sourceMappingURL=\S+", "", script),
        "styles": re.sub(r"url\([^)]*\)", "none", styles),
    }
