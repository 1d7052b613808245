"""Chapters to one HTML page that needs no other file and no network."""

import base64
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources

import pandas as pd

from ratemaking_assets.report.blocks import Section
from ratemaking_assets.report.cells import cells_of, counted

_MAP_ORDER = 45  # after the chapters that it mostly draws on


@dataclass(frozen=True)
class Cover:
    """The top of the first page."""

    title: str = "Ratemaking report"
    details: Mapping[str, str] = field(default_factory=dict)  # "Prepared by": ...
    note: str = ""
    status: str = ""  # a sentence on the checks
    alerts: Sequence[str] = ()  # the released name of `warnings`

    @property
    def warnings(self) -> Sequence[str]:
        """What the reader must know before relying on the findings."""
        return self.alerts


def render(
    sections: Sequence[Section],
    *,
    cover: Cover | None = None,
    areas: pd.DataFrame | None = None,
    table_rows: int = 200,
) -> str:
    """The report: findings, then `sections` by their order, with a map of their layers.

    All text is escaped. A table shows its first `table_rows` rows, and says so if it has more.
    """
    import jinja2

    from ratemaking_assets.report.atlas import atlas_of

    chapters = sorted(sections, key=lambda section: (section.order, section.title))
    layers = [layer for section in chapters for layer in section.layers]
    atlas = None if areas is None else atlas_of(areas, layers)
    map_chapter = Section("Map", _MAP_ORDER, ())
    if atlas:
        chapters = sorted([*chapters, map_chapter], key=lambda section: section.order)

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
    )
    return templates.get_template("report.html.j2").render(
        cover=cover or Cover(),
        chapters=list(zip(_anchors(chapters), chapters, strict=True)),
        highlights=[pair for chapter in chapters for pair in chapter.highlights.items()],
        map_chapter=map_chapter,
        atlas=atlas,
        leaflet=_leaflet() if atlas else None,
    )


def _anchors(chapters: Sequence[Section]) -> list[str]:
    """A distinct link target for each chapter, made from its title."""
    taken = ["findings"]
    for number, chapter in enumerate(chapters, start=1):
        slug = re.sub(r"[^a-z0-9]+", "-", chapter.title.casefold()).strip("-")
        taken.append(slug if slug and slug not in taken else f"chapter-{number}")
    return taken[1:]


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
