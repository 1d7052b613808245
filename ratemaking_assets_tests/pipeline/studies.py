"""Small studies on disk, and ways to compare what they produce."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import geopandas as gpd
import pandas as pd

from ratemaking_assets.examples import simulate

COMMAND = [sys.executable, "-m", "ratemaking_assets"]
QUICK = """
[subregions]
trees = 50
split_covariates = 1
[severity]
bootstrap_samples = 10
trees = [30]
split_factors = [2]
node_sizes = [200]
[frequency]
forest_trees = 10
forest_candidates = 3
boosting_trees = 30
boosting_depth = 2
interactions = 1
[tariff]
current = "simulated/current_tariff.csv"
"""
PRIVATE = ("store", "dagster")


def small_study(folder, *, extra="", years=3):
    """The study of a small simulated book. Its results go to `results`."""
    book = simulate(areas=60, regions=15, years=years, policies=4000 * years, territory_strength=2)
    study = book.write(folder)
    text = study.read_text().partition("[severity]")[0].replace('premium = "premium"\n', "")
    study.write_text(f"{text}{QUICK}[territory]\nzones = 5\n{extra}")
    return study


def ask_for_every_table(study):
    """Add to a `small_study` the settings without which some tables are not written."""
    bounds = gpd.read_parquet(study.parent / "simulated/postcodes.parquet").total_bounds
    nodes = "".join(
        f'<node id="{n}" lon="{lon}" lat="{lat}"/>'
        for n, (lon, lat) in enumerate([bounds[:2], bounds[2:]], 1)
    )
    road = '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/></way>'
    (study.parent / "roads.osm").write_text(f'<osm version="0.6">{nodes}{road}</osm>')
    edit(study, "zones = 5", 'zones = "auto"')
    edit(study, "[subregions]", '[subregions]\nroads = "roads.osm"\nroad_types = ["primary"]')
    edit(study, "[frequency]", "[frequency]\nnested_cv = true\nouter_folds = 2\ninner_folds = 2")
    edit(study, "[factors]", '[factors]\ninteractions = [["cover", "fuel"]]')


def copy_study(study, folder):
    shutil.copytree(study.parent, folder, dirs_exist_ok=True)
    return folder / study.name


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def edit_table(path, change):
    change(pd.read_csv(path, dtype=str, keep_default_na=False)).to_csv(path, index=False)


def add_year(study, year, like):
    for table in ("policies", "claims"):
        folder = study.parent / "simulated" / table
        rows = pd.read_csv(folder / f"{like}.csv", dtype=str)
        rows.assign(year=year).to_csv(folder / ".new", index=False)
        (folder / ".new").rename(folder / f"{year}.csv")


def published(out, pattern="*"):
    """The content of every file that a user sees under `out`, by relative path."""
    files = {path.relative_to(out): path for path in Path(out).rglob(pattern) if path.is_file()}
    return {
        name.as_posix(): path.read_bytes()
        for name, path in files.items()
        if name.parts[0] not in PRIVATE and not any(part.startswith(".") for part in name.parts)
    }


def tables(out):
    """The published CSV files, without the dated copies of tariffs."""
    return {name: body for name, body in published(out, "*.csv").items() if "tariffs/" not in name}


def differences(first, second):
    return sorted(name for name in {*first, *second} if first.get(name) != second.get(name))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.3)
    return found


@contextmanager
def background(command, log, **options):
    """A process group that is stopped on leaving. SIGINT is reset, as a shell may ignore it."""
    with Path(log).open("w") as output:
        process = subprocess.Popen(
            command,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
            **options,
        )
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(60)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def graphql(url, query):
    """The answer of the Dagster web server at `url`; empty while it is not yet up."""
    body, headers = json.dumps({"query": query}).encode(), {"content-type": "application/json"}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(urllib.request.Request(f"{url}/graphql", body, headers)) as response:
            return json.load(response).get("data") or {}
    except OSError:
        return {}


@contextmanager
def ui(study, command=COMMAND, **options):
    """The address of `ratemaking ui` on `study`, once it shows the assets."""
    port, log = free_port(), study.parent / "ui.log"
    with background([*command, "ui", study, "--port", str(port)], log, **options):
        url = f"http://127.0.0.1:{port}"
        wait_for(lambda: graphql(url, "{assetNodes{id}}").get("assetNodes"), 300)
        yield url
