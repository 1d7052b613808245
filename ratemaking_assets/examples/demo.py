"""Setting up the demo's folder."""

import logging
from pathlib import Path

from filelock import FileLock

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.examples.simulator import demo_study, simulate
from ratemaking_assets.files import write_text

log = logging.getLogger("ratemaking.progress")


def _is_demo(study: Path) -> bool:
    return study.read_bytes().startswith(demo_study().splitlines()[0].encode())


def default_folder() -> Path:
    """`data` in a checkout of the project, and `ratemaking-demo` anywhere else."""
    study = Path("data/study.toml")
    return study.parent if study.exists() and _is_demo(study) else Path("ratemaking-demo")


def default_demo() -> Path:
    return prepare_demo(default_folder())


def prepare_demo(folder: Path) -> Path:
    """The demo's study in `folder`, simulating its data if need be. Edits to either are kept."""
    study = folder / "study.toml"
    if study.exists() and not _is_demo(study):
        remedy = "Choose another folder with --out."
        raise InputError(Problem("is not the demo's study.", remedy, file=str(study)))
    (folder / "simulated").mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "simulated" / ".lock"):
        if not (folder / "simulated" / "truth.csv").exists():  # the last file to be written
            log.info("Simulating the portfolio")
            simulate().write_data(folder)
        if not study.exists():
            write_text(study, demo_study())
    return study
