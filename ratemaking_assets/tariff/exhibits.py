"""The files of a tariff folder that tell of the tariff and set no rate, and its kept copies."""

import json
import shutil
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from ratemaking_assets import files
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.tariff.storage import COPY_AGAIN, INDEX

EXPERIENCE, ACCURACY, IMPACT = "experience.csv", "accuracy.csv", "impact/areas.csv"
MANIFEST = "manifest.json"
_TEXT = ("area", "name", "peril", "map", "split", "current_zone")


def folder_of(tariff: Path | str) -> Path:
    """The folder of a tariff that is named by that, or by its `tariff.json`."""
    path = Path(tariff)
    return path.parent if path.name == INDEX else path


def read_exhibit(tariff: Path | str, name: str) -> pd.DataFrame | None:
    """The table `name` in a tariff's folder, or None if it has none."""
    path = folder_of(tariff) / name
    if not path.is_file():
        return None
    try:
        header = pd.read_csv(path, nrows=0).columns
        text = [column for column in header if column in _TEXT or column.startswith("neighbour_")]
        types: dict[Any, Any] = dict.fromkeys(text, "str")
        table = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""])
    except ValueError as error:
        raise InputError(Problem(f"cannot be read: {error}.", COPY_AGAIN, str(path))) from None
    for column in text:
        guarded = table[column].str.startswith("'", na=False)
        table.loc[guarded, column] = table.loc[guarded, column].map(files.unprotect)
    return table


def read_manifest(tariff: Path | str) -> dict[str, Any]:
    """The settings and data of the run that published a tariff; empty if they are not known.

    A tariff of format 1 has them in its kept copy alone.
    """
    folder = folder_of(tariff)
    copies = _copies(folder.with_name("tariffs"), files.tariff_id(folder)) if folder.name else []
    for holder in (folder, *copies):
        try:
            return dict(json.loads((holder / MANIFEST).read_text(encoding="utf-8")))
        except (OSError, ValueError):
            continue
    return {}


def write_manifest(manifest: dict[str, Any], folder: Path) -> None:
    files.write_text(folder / MANIFEST, json.dumps(manifest, indent=2, default=str))


def keep(folder: Path, identity: str, shelf: Path) -> Path:
    """The copy on `shelf` of the published tariff `folder`, made unless it is there.

    A kept copy is never altered, as it may be some study's current tariff. The same rates with
    other exhibits, such as the impact against another tariff, are kept beside it.
    """
    tables = _tables(folder)
    for copy in _copies(shelf, identity):
        if _tables(copy) == tables:
            return copy
    stem = f"{datetime.now(UTC):%Y-%m-%d}-{identity}"
    names = (shelf / (f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    copy = next(name for name in names if not name.exists())
    with files.atomic_folder(copy) as partial:
        shutil.copytree(folder, partial, dirs_exist_ok=True)
    return copy


def _copies(shelf: Path, identity: str | None) -> list[Path]:
    return sorted(shelf.glob(f"????-??-??-{identity}*"), reverse=True) if identity else []


def _tables(folder: Path) -> dict[Path, str]:
    paths = [*folder.rglob("*.csv"), *folder.glob(INDEX)]
    return {path.relative_to(folder): files.sha256(path) for path in paths}
