"""What the benchmarks share: the public data, timing, R, and a line for each figure."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

import pandas as pd
import psutil

T = TypeVar("T")

FIRST_RELEASE = "df48b7a"
DATA = Path(os.environ.get("RATEMAKING_DATA", Path(__file__).resolve().parents[2] / "shared/data"))


def read_rda(name: str) -> pd.DataFrame:
    """The one table in the R file `name` of the public data, under its own column names."""
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the files declare no encoding
        (table,) = rdata.read_rda(DATA / name).values()
    return table.rename(columns=str).reset_index(drop=True)


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result of `work`, and the seconds that it took."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _memory(pid: int) -> int:
    """The bytes that a process and its descendants hold now, shared pages counted once (Linux)."""
    total = 0
    with suppress(psutil.Error):
        for member in [parent := psutil.Process(pid), *parent.children(recursive=True)]:
            total += member.memory_full_info().pss
    return total


def process(*command: str | Path) -> tuple[float, float]:
    """Seconds and peak GB of a whole process with its children. It must succeed."""
    with tempfile.TemporaryFile("w+") as log:
        start, peak = time.perf_counter(), 0
        with subprocess.Popen(command, stdout=log, stderr=log) as running:
            while running.poll() is None:
                peak = max(peak, _memory(running.pid))
                with suppress(subprocess.TimeoutExpired):
                    running.wait(0.5)
        seconds = time.perf_counter() - start
        log.seek(0)
        if running.returncode:
            raise RuntimeError(f"{command} failed:\n{log.read()}")
        if os.environ.get("VERBOSE"):
            print(log.read())
    return seconds, peak / 1e9


def ratemaking(*arguments: str | Path) -> tuple[float, float]:
    """Seconds and peak GB of a `ratemaking` command."""
    return process(sys.executable, "-m", "ratemaking_assets", *arguments)


@contextmanager
def first_release() -> Iterator[None]:
    """Within the block, a new process runs the first release, taken from git, as the baseline."""
    checkout = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        subprocess.run(["git", "archive", "-o", archive, FIRST_RELEASE], cwd=checkout, check=True)
        shutil.unpack_archive(archive, folder)
        compileall.compile_dir(Path(folder, "ratemaking_assets"), quiet=1)
        with chdir(folder), mock.patch.dict(os.environ, PYTHONPATH=folder):
            yield


def rscript(code: str, **tables: pd.DataFrame) -> str | None:
    """What R prints for `code`, given `tables` as data frames; None where R cannot run it."""
    if not shutil.which("Rscript"):
        print("  (R is not installed: its figures are left out)")
        return None
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        reads = "".join(f'{n} <- read.csv("{n}.csv", stringsAsFactors = TRUE)\n' for n in tables)
        Path(folder, "peer.R").write_text(reads + code, encoding="utf-8")
        done = subprocess.run(["Rscript", "peer.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        print(f"  (R failed, so its figures are left out: {done.stderr.strip()[-200:]})")
        return None
    return done.stdout


def show(
    label: str,
    value: Any,
    *,
    unit: str = "",
    at_most: float | None = None,
    at_least: float | None = None,
    digits: int = 6,
) -> None:
    """Print a figure, with its target and whether it is met."""
    limits = (("at least", at_least), ("at most", at_most))
    target = " and ".join(f"{words} {limit:g}" for words, limit in limits if limit is not None)
    if target:
        met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
        target = f"  target {target}: {'met' if met else 'MISSED'}"
    figure = f"{value:.{3 if unit else digits}g}" if isinstance(value, float) else str(value)
    print(f"{label:<62} {figure:>10} {unit:<2}{target}", flush=True)
