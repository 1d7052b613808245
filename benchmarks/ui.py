"""The UI in Chromium, on a study of 4,000 rows: `python benchmarks/ui.py [job] [backfill]`.

The baseline is the first release's "Materialize all".
"""

import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from common import first_release, show

from ratemaking_assets.examples import simulate

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # the tests know how to drive the UI
from ratemaking_assets_tests.pipeline import browsing, studies


def small_study(folder: Path) -> Path:
    study = simulate(areas=60, regions=15, years=2, policies=4000).write(folder)
    data = study.read_text().partition("[severity]")[0]
    without_premium = data.replace('premium = "premium"\n', "")  # the first release has no such key
    study.write_text(without_premium + studies.QUICK)
    return study


def from_the_click(action: Callable[..., str], *arguments: object) -> float:
    clicks = []
    status = action(*arguments, on_click=lambda: clicks.append(time.perf_counter()))
    assert status.endswith("SUCCESS"), status
    return time.perf_counter() - clicks[0]


def backfill_runs(url: str) -> tuple[int, float]:
    """The levels of the backfills so far, and the seconds in which any of their runs was going."""
    query = "{runsOrError{... on Runs{results{creationTime endTime tags{key}}}}}"
    runs = studies.graphql(url, query)["runsOrError"]["results"]
    spans = sorted(
        (run["creationTime"], run["endTime"])
        for run in runs
        if {"key": "dagster/backfill"} in run["tags"]
    )
    levels, busy, until = 0, 0.0, 0.0
    for start, end in spans:
        levels += start > until
        busy += max(end - max(start, until), 0)
        until = max(until, end)
    return levels, busy


def stored(study: Path) -> dict[Path, int]:
    return {path: path.stat().st_ino for path in study.parent.glob("results/store/*/*/*/*.json")}


def materialise_all(label: str, page: object, url: str, at_most: float | None = None) -> float:
    seconds = from_the_click(browsing.materialise_all, page, url)
    levels, busy = backfill_runs(url)
    show(label, seconds, unit="s", at_most=at_most)
    show(f"  of which waiting for the daemon, over {levels} levels", seconds - busy, unit="s")
    return seconds


def job(page: object, folder: Path) -> None:
    with studies.ui(small_study(folder)) as url:
        seconds = from_the_click(browsing.launch_job, page, url, "main_chain")
    show("The job main_chain", seconds, unit="s", at_most=45)


def backfill(page: object, folder: Path) -> None:
    study = small_study(folder / "before")
    with first_release(), studies.ui(study) as url:
        before = materialise_all("Baseline: Materialize all, first release", page, url)
    with studies.ui(study := small_study(folder / "now")) as url:
        materialise_all("Materialize all", page, url, at_most=before / 2)
        first = stored(study)
        show("A second time", from_the_click(browsing.materialise_all, page, url), unit="s")
        again = sum(first.get(path) != number for path, number in stored(study).items())
        show(f"  results computed again, of {len(first)}", again, at_most=0)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (job, backfill)}
    with browsing.open_page(shutil.which("chromium")) as (page, _):
        for name in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as scratch:
                parts[name](page, Path(scratch))
