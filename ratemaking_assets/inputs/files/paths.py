"""Which files stand behind a key that names a file, a folder or a glob."""

import glob
from pathlib import Path, PurePath

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.study import Study

TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", ".psv")
PACKED = (".gz", ".bz2", ".xz", ".zip")
EXCEL = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
STATISTICAL = (".sas7bdat", ".xpt", ".dta", ".sav")
R_DATA = (".rda", ".rdata", ".rds")
PARQUET = (".parquet", ".pq", ".geoparquet")
GEOGRAPHIC = (".shp", ".geojson", ".json", ".gpkg")
TABLES = (*TEXT, *PACKED, *EXCEL, *STATISTICAL, *R_DATA, *PARQUET, *GEOGRAPHIC)
SIDECARS = (".dbf", ".shx", ".prj", ".cpg")


def _is_glob(path: Path) -> bool:
    return not path.exists() and any(mark in str(path) for mark in "*?[")


def base_folder(path: Path) -> Path:
    """The folder that the files behind `path` are named from."""
    if path.is_dir():
        return path
    if not _is_glob(path):
        return path.parent
    return next(parent for parent in path.parents if not _is_glob(parent))


def is_clutter(file: PurePath) -> bool:
    """Hidden files, Excel's lock files, Spark's markers and notes to the reader."""
    hidden = any(part.startswith((".", "~$", "_")) for part in file.parts)
    return hidden or file.stem.casefold() == "readme"


def table_files(path: Path) -> list[Path]:
    """The tables behind `path`, in order of name; none if there is nothing there."""
    if path.is_file():
        return [path]
    base = base_folder(path)
    if path.is_dir():
        found = [file for file in path.rglob("*") if file.suffix.lower() in TABLES]
    elif _is_glob(path):
        names = glob.glob(str(path.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
        found = [base / name for name in names if Path(name).suffix.lower() not in SIDECARS]
    else:
        found = []
    return sorted(f for f in found if f.is_file() and not is_clutter(f.relative_to(base)))


def input_files(path: Path) -> list[Path]:
    """Every file whose content is read for `path`, a shapefile's sidecars included."""
    files = table_files(path)
    sidecars = [
        other
        for file in files
        if file.suffix.lower() == ".shp"
        for other in file.parent.iterdir()
        if other.stem == file.stem and other.suffix.lower() in SIDECARS
    ]
    return sorted([*files, *sidecars])


def no_such_file(path: Path, key: str) -> InputError:
    """The error for a `path` with no table behind it."""
    if path.is_dir():
        message, remedy = "this folder holds no table.", "Put the files in it, or name a file."
    else:
        message = "no file matches." if _is_glob(path) else "there is no such file."
        there, step = path.parent, path
        while not there.is_dir() and there != there.parent:
            there, step = there.parent, there
        remedy = nearest(step.name, sorted(other.name for other in there.iterdir()))
        remedy = f"{remedy} Paths are relative to the study file.".strip()
    return InputError(Problem(message, remedy, file=str(path), key=key))


def uses_database(study: Study) -> bool:
    """Whether any table comes from a query, so that no file's hash shows a change in it."""
    sections = (study.policies, study.claims, study.areas, study.regions)
    return any(section is not None and section.query is not None for section in sections)
