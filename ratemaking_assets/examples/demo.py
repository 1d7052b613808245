"""Setting up the demo's folder."""

import logging
from pathlib import Path

import pandas as pd
from filelock import FileLock

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.examples.perils import write_perils
from ratemaking_assets.examples.premiums import earned_premium
from ratemaking_assets.examples.simulator import demo_study, simulate
from ratemaking_assets.files import atomic, write_text

log = logging.getLogger("ratemaking.progress")
_PREMIUM_KEY = b'premium = "premium"'
_HEADER_WITHOUT_PREMIUM = (
    b"policy_id,year,exposure,postcode,cover,fuel,use,driver_age,vehicle_age,power,bonus"
)


def _is_demo(study: Path, *, perils: bool = False) -> bool:
    return study.read_bytes().startswith(demo_study(perils=perils).splitlines()[0].encode())


def default_folder(*, perils: bool = False) -> Path:
    """`data` in a checkout of the project, and `ratemaking-demo` anywhere else.

    The demo with `perils` has a folder of its own.
    """
    study = Path("data/study.toml")
    if study.exists() and _is_demo(study):
        return study.parent / "demo-perils" if perils else study.parent
    return Path("ratemaking-demo-perils" if perils else "ratemaking-demo")


def default_demo() -> Path:
    return prepare_demo(default_folder())


def prepare_demo(folder: Path, *, perils: bool = False) -> Path:
    """The demo's study in `folder`, simulating its data if need be. Edits to either are kept."""
    study = folder / "study.toml"
    if study.exists() and not _is_demo(study, perils=perils):
        message = (
            "is not the study of the demo with perils." if perils else "is not the demo's study."
        )
        remedy = "Choose another folder with --out."
        raise InputError(Problem(message, remedy, file=str(study)))
    (folder / "simulated").mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "simulated" / ".lock"):
        if not (folder / "simulated" / "truth.csv").exists():  # the last file to be written
            log.info("Simulating the portfolio")
            if perils:
                write_perils(simulate(), folder)
            else:
                simulate().write_data(folder)
        if not study.exists():
            write_text(study, demo_study(perils=perils))
        if _PREMIUM_KEY in study.read_bytes():
            _add_premiums(folder / "simulated")
    return study


def _add_premiums(simulated: Path) -> None:
    """Give a premium to the policies that an earlier release simulated without one."""
    for file in sorted((simulated / "policies").glob("*.csv")):
        with file.open("rb") as opened:
            if opened.readline().rstrip() != _HEADER_WITHOUT_PREMIUM:
                continue
        current = pd.read_csv(simulated / "current_tariff.csv", dtype={"area": str})
        premium = earned_premium(pd.read_csv(file, dtype={"postcode": str}), current)
        as_written = pd.read_csv(file, dtype=str, keep_default_na=False)
        with atomic(file) as path:
            as_written.assign(premium=premium).to_csv(path, index=False)
