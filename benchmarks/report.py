"""The report's map on France's 34,806 communes: the file's size, and the time until it is drawn.

    python benchmarks/report.py [report.html]

With a file, that report is measured too. The baseline is the same areas and values as GeoJSON in
the same Leaflet, which is what a general-purpose wrapper writes.
"""

import shutil
import statistics
import sys
import tempfile
from dataclasses import replace
from importlib import resources
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from common import DATA, show, timed
from playwright.sync_api import Browser, sync_playwright

from ratemaking_assets.report import MapLayer, Section, render
from ratemaking_assets.report.blocks import AreaNotes
from ratemaking_assets.tariff.model import Layout, Rules, Tariff, Territory
from ratemaking_assets.tariff.stories import stories

FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
DRAWN = """async () => {
    for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
    const canvas = document.querySelector("canvas");
    const image = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return image.data.some(Boolean);
}"""


def geojson_page(areas: gpd.GeoDataFrame) -> str:
    leaflet = resources.files("xstatic.pkg.leaflet") / "data"
    script, styles = ((leaflet / f"leaflet.{kind}").read_text("utf-8") for kind in ("js", "css"))
    return f"""<style>{styles}</style><div id="m" style="height:600px;width:660px"></div>
        <script>{script}</script><script>const shapes = L.geoJSON({areas.to_json()});
        L.map("m", {{preferCanvas: true}}).fitBounds(shapes.getBounds()).addLayer(shapes);
        </script>"""


def measure(browser: Browser, path: Path, label: str, *, ours: bool = True) -> None:
    loads = []
    for _ in range(3):
        page = browser.new_page(offline=True)
        page.set_default_timeout(120_000)
        drawn, seconds = timed(lambda p=page: p.goto(path.as_uri()) and p.evaluate(DRAWN))
        if not drawn:
            raise RuntimeError(f"{path} drew no map")
        loads.append(seconds)
        if ours and len(loads) == 3:
            _, switch = timed(
                lambda p=page: p.select_option("select", index=1) and p.evaluate(DRAWN)
            )
        page.close()
    show(f"{label}: size", path.stat().st_size / 1e6, unit="MB", at_most=25 if ours else None)
    median = statistics.median(loads)
    show(f"{label}: open and draw, median of 3", median, unit="s", at_most=5 if ours else None)
    if ours:
        show(f"{label}: switch layer", switch, unit="s")


def rated(codes: pd.Series, relativity: np.ndarray, rng: np.random.Generator) -> tuple:
    """A tariff of twenty zones, and the experience of two maps, with random figures to tell."""
    size = len(codes)
    areas = pd.DataFrame({"area": codes.to_numpy(), "relativity": relativity})
    areas = areas.assign(zone=pd.qcut(relativity, 20, labels=False) + 1, indicated=relativity)
    areas = areas.assign(lower=relativity / 1.2, upper=relativity * 1.2)
    zones = areas.drop(columns="area").groupby("zone", as_index=False).mean()
    zones = zones.assign(areas=size // 20, held_by="")
    areas["zone_relativity"] = areas.groupby("zone")["relativity"].transform("mean")
    areas = areas.assign(held_by="", zone_held_by="")
    maps = []
    for name, unit in (("frequency", 10), ("severity", 10_000)):
        own = {column: unit * rng.lognormal(size=size) for column in ("actual", "expected")}
        own |= {"exposure": 100 * rng.lognormal(size=size), "own_weight": rng.random(size) / 2}
        for rank in range(1, 6):
            own[f"neighbour_{rank}"] = np.roll(areas["area"].to_numpy(), rank)
            own[f"weight_{rank}"] = 0.01 + rng.random(size) / 10
        maps.append(pd.DataFrame(own).assign(map=name, area=areas["area"], smoothed=relativity))
    territory = Territory(None, areas, zones, pd.DataFrame())
    tariff = Tariff("", pd.DataFrame(), (), territory, Layout(), Rules(), {}, {})
    return tariff, pd.concat(maps)


def main() -> None:
    communes = gpd.read_parquet(DATA / "france_2017" / "communes.parquet")
    areas = communes[["insee", "geometry"]].rename(columns={"insee": "area"})
    rng = np.random.default_rng(0)
    # Noise is the worst case for the size of the printed maps, and for the zones' borders.
    values = pd.DataFrame(rng.lognormal(0, 0.2, (len(areas), 10)), areas["area"]).round(3)
    values = values.add_prefix("Layer ")
    layers = [MapLayer(name, column, "diverging", 1.0) for name, column in values.items()]
    tariff, experience = rated(areas["area"], values.iloc[:, 0].to_numpy(), rng)
    zones = tariff.territory.areas.set_index("area")["zone"]
    layers[0] = replace(layers[0], zones=zones)
    chapters = [Section("Zones", 30, [], layers=layers[:5], lead=True)]
    chapters.append(Section("Method", 40, [], layers=layers[5:]))
    told, seconds = timed(lambda: stories(tariff, experience))
    show(f"Tell the stories of {len(areas):,} communes", seconds, unit="s")
    page, seconds = timed(lambda: render(chapters, areas=areas, notes=AreaNotes(stories=told)))
    show(f"Write their map with {len(layers)} layers and 20 zones", seconds, unit="s")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        ours, plain = Path(folder, "report.html"), Path(folder, "plain.html")
        ours.write_text(page, encoding="utf-8")
        plain.write_text(geojson_page(areas.join(values, on="area")), encoding="utf-8")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        measure(browser, ours, "Map of the communes")
        measure(browser, plain, "Baseline, plain GeoJSON", ours=False)
        for path in sys.argv[1:]:
            measure(browser, Path(path).resolve(), Path(path).name)
        browser.close()


if __name__ == "__main__":
    main()
