"""The page as a reader meets it: opened from a file in Chromium."""

import re
from dataclasses import dataclass, field

import pandas as pd
import pytest
from playwright.sync_api import Page, expect, sync_playwright

from ratemaking_assets.report import (
    Bullets,
    Chart,
    Cover,
    Heading,
    MapLayer,
    Section,
    Table,
    Text,
    drawing,
    render,
)
from ratemaking_assets.report.blocks import AreaNotes

SCRIPT = "<script>alert(1)</script>"
IMAGE = '"></script><!--<img src=x onerror=alert(2)>'
CODES = ["01000", "01001", SCRIPT, "=1+1", "SW1A 1", IMAGE]
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
expect.set_options(timeout=30_000)
pytestmark = pytest.mark.slow


@dataclass
class Reader:
    page: Page
    requests: list = field(default_factory=list)
    complaints: list = field(default_factory=list)

    def search(self, text):
        self.page.fill("#map-search", text)
        self.page.press("#map-search", "Enter")
        return self.page.locator("#map-area")

    def point_at_middle(self):
        self.page.locator("#map-canvas").hover()
        return self.page.locator(".leaflet-tooltip")

    def colour_in_middle(self):
        """Red, green and blue, once the map has been redrawn."""
        return self.page.evaluate(
            """async () => {
                for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
                const canvas = document.querySelector("#map-canvas canvas");
                const at = [canvas.width / 2, canvas.height / 2, 1, 1];
                return [...canvas.getContext("2d").getImageData(...at).data.slice(0, 3)];
            }"""
        )


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def pages(squares, tmp_path_factory):
    """One report, on polygons and on points, with markup in every place that takes text."""
    areas = squares(CODES).assign(region=IMAGE)
    relativity = pd.Series([0.8, 1.25, 1.1, 0.9, 1.0, 1.05], CODES)
    layers = [
        MapLayer("Smoothed", relativity, "diverging", 1.0),
        MapLayer("Change", 1 - relativity, "diverging", format="+.0%"),
        MapLayer(IMAGE, pd.Series({"01000": 3}), format="d"),
    ]
    wide = pd.DataFrame({f"Column number {n}": [1234567.0] for n in range(11)})
    blocks = [
        *(Heading(IMAGE), Text(IMAGE), Bullets([IMAGE], [IMAGE]), Table("Wide", wide)),
        Table(IMAGE, pd.DataFrame({IMAGE: CODES})),
        Chart(IMAGE, drawing.png(drawing.figure(width=2, height=1)[0])),
    ]
    section = Section(IMAGE, 30, blocks, [SCRIPT], layers, highlights={IMAGE: IMAGE})
    cover = Cover(IMAGE, {IMAGE: IMAGE}, IMAGE, IMAGE, [IMAGE])
    folder = tmp_path_factory.mktemp("report")
    for name, places in (("polygons", areas), ("points", areas.drop(columns="geometry"))):
        (folder / f"{name}.html").write_text(render([section], cover=cover, areas=places), "utf-8")
    zones = pd.Series([1, 1, 2, 2, 3, 3], CODES)
    charged = MapLayer("Published", relativity, zones=zones, zone_names=["A", "B", IMAGE])
    notes = AreaNotes(
        names=pd.Series({"01001": "Liège", "=1+1": IMAGE}),
        stories={"01001": ["01001 Liège", f"Published: {IMAGE}"]},
        mix=pd.DataFrame({"theft": 0.25, IMAGE: 0.75}, CODES),
    )
    chapters = [
        Section("Zones", 30, [], layers=[charged], lead=True),
        Section("Method", 10, [Text("Folded away.")]),
    ]
    (folder / "led.html").write_text(render(chapters, areas=areas, notes=notes), "utf-8")
    return folder


@pytest.fixture
def reader(browser, pages, request):
    """An open report, which by the end must have asked for nothing and raised nothing."""
    address = (pages / f"{getattr(request, 'param', 'polygons')}.html").as_uri()
    page = browser.new_page(offline=True)
    opened = Reader(page)
    page.on("request", lambda sent: opened.requests.append(sent.url))
    page.on("pageerror", opened.complaints.append)
    page.on("console", lambda said: said.type == "error" and opened.complaints.append(said.text))
    page.on("dialog", lambda dialog: (opened.complaints.append(dialog.message), dialog.dismiss()))
    page.goto(address)
    page.wait_for_selector("#map-tool[data-ready]")
    yield opened
    page.close()
    assert opened.complaints == []
    assert [url for url in opened.requests if not url.startswith("data:")] == [address]


def test_search_a_postcode_and_switch_the_layer(reader):
    reader.search("=1+1")
    red, _, blue = reader.colour_in_middle()
    assert blue > red + 30
    expect(reader.point_at_middle()).to_have_text("=1+1: 0.900")

    reader.page.select_option("#map-layer", label="Change")
    red, _, blue = reader.colour_in_middle()
    assert red > blue + 30
    expect(reader.page.locator("#map-key h4")).to_have_text("Change")
    expect(reader.page.locator("#map-area .current dd")).to_have_text("+10%")

    expect(reader.search("01000").locator("dd")).to_have_text([IMAGE, "0.800", "+20%", "3"])
    expect(reader.search("sw1a1").locator("h4")).to_have_text("SW1A 1")
    expect(reader.search("0100")).to_contain_text("No area has the code “0100”")
    expect(reader.page.locator("#map-area")).to_contain_text("01000, 01001")


@pytest.mark.parametrize("reader", ["polygons", "points"], indirect=True)
def test_markup_in_names_stays_text(reader):
    page = reader.page
    assert page.title() == IMAGE
    expect(page.locator(".finding li")).to_have_text(SCRIPT)
    assert page.locator("table").last.locator("td").all_text_contents() == CODES
    expect(reader.search(SCRIPT).locator("h4")).to_have_text(SCRIPT)
    expect(reader.point_at_middle()).to_have_text(f"{SCRIPT}: 1.100")
    page.select_option("#map-layer", index=2)
    expect(reader.search(f"{IMAGE}?")).to_contain_text(IMAGE)
    assert page.locator("script").count() == 3
    assert page.locator("img[src=x]").count() == 0


@pytest.mark.parametrize("reader", ["led"], indirect=True)
def test_zones_are_named_and_an_area_tells_its_story(reader):
    page = reader.page
    assert sorted(page.locator(".zone-number").all_text_contents()) == [IMAGE, "A", "B"]
    expect(reader.search("liege")).to_contain_text("theft 25%")
    reader.search("")
    expect(page.locator("#map-story")).to_be_empty()
    page.locator("#map-canvas").click()  # the search has left it in the middle
    expect(page.locator("#map-story p")).to_have_text(f"Published: {IMAGE}")


@pytest.mark.parametrize("reader", ["led"], indirect=True)
def test_an_appendix_is_folded_on_screen_and_open_on_paper(reader):
    page, text = reader.page, reader.page.get_by_text("Folded away.")
    expect(text).to_be_hidden()
    page.emulate_media(media="print")
    assert page.evaluate("document.querySelector('details > p').checkVisibility()")
    page.emulate_media(media="screen")
    page.click("nav a[href='#method']")
    expect(text).to_be_visible()


def test_zooming_in_enlarges_an_area_and_reset_restores_it(reader):
    reader.search("=1+1")
    reader.page.click("#map-reset")
    outline = reader.page.locator("#map-canvas path").first
    width = outline.bounding_box()["width"]
    before = outline.get_attribute("d")
    reader.page.click(".leaflet-control-zoom-in")
    expect(outline).not_to_have_attribute("d", before)
    assert outline.bounding_box()["width"] == pytest.approx(2 * width, rel=0.1)
    reader.page.click("#map-reset")
    expect(outline).to_have_attribute("d", before)


def test_on_paper_pictures_replace_the_map_and_nothing_is_cut_off(reader):
    page = reader.page
    expect(page.locator("#map-pictures")).to_be_hidden()
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 672, "height": 990})  # A4 less the margins
    expect(page.locator("#map-pictures img")).to_be_visible()
    expect(page.locator("#map-tool")).to_be_hidden()
    expect(page.locator("nav")).to_be_hidden()
    assert page.evaluate("document.documentElement.scrollWidth") <= 672
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 3


def test_without_scripts_the_maps_are_pictures(browser, pages):
    with browser.new_page(java_script_enabled=False) as page:
        page.goto((pages / "polygons.html").as_uri())
        assert page.is_visible("#map-pictures img")
        assert page.is_hidden("#map-tool")
