"""Whole runs: `python benchmarks/pipeline.py [belgium] [constraint] [demo] [scale]`.

The baseline is the first release, or a process that only imports the libraries and, at scale, reads
the files.
"""

import re
import sys
import tempfile
from pathlib import Path

from common import DATA, first_release, process, ratemaking, show

from ratemaking_assets.examples import simulate
from ratemaking_assets.examples.public import fetch_example

IMPORTS = "import dagster, geopandas, glum, matplotlib.figure, pandas, sklearn.ensemble"


def belgian_study(folder: Path) -> Path:
    """The example without its labels and place names, which the first release would refuse."""
    study = fetch_example("belgium", folder, source=DATA)
    text = re.sub(r'(?m)^(labels\.|name = "NAAM2").*\n', "", study.read_text(encoding="utf-8"))
    study.write_text(text, encoding="utf-8")
    return study


def belgium(folder: Path) -> None:
    show("Baseline: importing the libraries", process(sys.executable, "-c", IMPORTS)[0], unit="s")
    show("ratemaking --help", ratemaking("--help")[0], unit="s", at_most=0.5)
    run = ("run", belgian_study(folder), "--only", "territory,subregions")
    with first_release():
        before = ratemaking(*run, "--out", folder / "before")[0]
    show("Baseline: Belgium, territory and subregions, first release", before, unit="s")
    show("Belgium, territory and subregions", ratemaking(*run)[0], unit="s", at_most=1.25 * before)
    show("The same, unchanged", ratemaking(*run)[0], unit="s", at_most=5)


def constraint(folder: Path) -> None:
    study = belgian_study(folder)
    plain = study.read_text(encoding="utf-8")

    def after_a_change(out: str) -> float:
        """The last of three runs, which differ in one constraint."""
        for step in (0.30, 0.25, 0.20):
            study.write_text(f"{plain}\n[tariff]\nmax_step = {step}\n", encoding="utf-8")
            seconds = ratemaking("run", study, "--only", "tariff", "--out", folder / out)[0]
        return seconds

    with first_release():
        before = after_a_change("before")
    show("Baseline: Belgium, one constraint changed, first release", before, unit="s")
    show("Belgium, one constraint changed", after_a_change("now"), unit="s", at_most=0.6 * before)
    explaining = ratemaking("explain", folder / "now/tariff", "1000")[0]
    show("ratemaking explain", explaining, unit="s", at_most=2)


def demo(folder: Path) -> None:
    with first_release():
        before = ratemaking("demo", "--out", folder / "before")[0]
    show("Baseline: ratemaking demo, first release", before, unit="s")
    seconds = ratemaking("demo", "--out", folder / "now")[0]
    show("ratemaking demo", seconds, unit="s", at_most=before)


def scale(folder: Path) -> None:
    figures = []
    for rows in (1_000_000, 10_000_000):
        book = simulate(areas=36_500, regions=400, policies=rows)
        study = book.write(folder / str(rows), file_type="parquet")
        del book
        # The figure is for a tariff of cost, and the demo's study also prices it.
        text = study.read_text(encoding="utf-8").replace('premium = "premium"\n', "")
        cost_only = text.partition("[premium]")[0] + "".join(text.partition("[run]")[1:])
        study.write_text(cost_only, encoding="utf-8")
        read = f"{IMPORTS}; pandas.read_parquet({str(study.parent / 'simulated/policies')!r})"
        seconds, memory = process(sys.executable, "-c", read)
        show(f"Baseline: reading {rows:,} rows", seconds, unit="s")
        show("  memory", memory, unit="GB")
        seconds, memory = ratemaking("run", study, "--only", "tariff")
        show(f"{rows:,} rows and 36,500 areas to a tariff", seconds, unit="s", at_most=300)
        show("  memory", memory, unit="GB", at_most=6)
        figures.append((seconds, memory))
    for name, small, large in zip(("time", "memory"), *figures, strict=True):
        show(f"Growth in {name} for ten times the rows", large / small, unit="x", at_most=12)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (belgium, constraint, demo, scale)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
