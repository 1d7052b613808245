"""Which files stand behind a key that names a file, a folder or a glob."""

import glob
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import TypeVar

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.study import Study

AnyPath = TypeVar("AnyPath", bound=PurePath)

TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", ".psv")
PACKED = (".gz", ".bz2", ".xz", ".zip")
EXCEL = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
STATISTICAL = (".sas7bdat", ".xpt", ".dta", ".sav")
R_DATA = (".rda", ".rdata", ".rds")
PARQUET = (".parquet", ".pq", ".geoparquet")
GEOGRAPHIC = (".shp", ".geojson", ".json", ".gpkg")
JSON_MAPS = (".geojson", ".json", ".topojson")
GEODATABASE = ".gdb"  # a folder, which counts as one file
# These often lie beside a table as a second copy or a picture, so they are read from a folder or
# an archive only if it holds no other table.
RARER_MAPS = (".topojson", ".kml", ".kmz", ".mif", ".fgb", ".gml", GEODATABASE)
TABLES = (*TEXT, *PACKED, *EXCEL, *STATISTICAL, *R_DATA, *PARQUET, *GEOGRAPHIC)
SIDECARS = {
    ".shp": (".dbf", ".shx", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".gml": (".xsd",),
}


def _is_glob(path: Path) -> bool:
    return not path.exists() and any(mark in str(path) for mark in "*?[")


def is_geodatabase(path: Path) -> bool:
    return path.suffix.lower() == GEODATABASE and path.is_dir()


def base_folder(path: Path) -> Path:
    """The folder that the files behind `path` are named from."""
    if path.is_dir() and not is_geodatabase(path):
        return path
    if not _is_glob(path):
        return path.parent
    return next(parent for parent in path.parents if not _is_glob(parent))


def is_clutter(file: PurePath) -> bool:
    """Hidden files, Excel's lock files, Spark's markers and notes to the reader."""
    hidden = any(part.startswith((".", "~$", "_")) for part in file.parts)
    return hidden or file.stem.casefold() == "readme"


def is_sidecar(file: PurePath, main: PurePath) -> bool:
    """Whether `file` is one of those that go with the map `main`."""
    goes_with = SIDECARS.get(main.suffix.lower(), ())
    return file.suffix.lower() in goes_with and file.with_suffix("") == main.with_suffix("")


def tables_among(files: Iterable[AnyPath], *, to_choose: bool = False) -> list[AnyPath]:
    """Those of the files in a folder or an archive that are tables, by their names.

    If one of them is to be chosen, rarer maps also count beside .txt files, such as a licence.
    """
    files = list(files)
    # MapInfo keeps a map's attributes in a .dat, which is elsewhere a name for text.
    mapinfo = {file.with_suffix("") for file in files if file.suffix.lower() == ".map"}
    files = [f for f in files if f.suffix.lower() != ".dat" or f.with_suffix("") not in mapinfo]
    usual = [file for file in files if file.suffix.lower() in TABLES]
    rarer = [file for file in files if file.suffix.lower() in RARER_MAPS]
    if to_choose and all(file.suffix.lower() == ".txt" for file in usual):
        return rarer + usual
    return usual or rarer


def table_files(path: Path) -> list[Path]:
    """The tables behind `path`, in order of name; none if there is nothing there."""
    if path.is_file() or is_geodatabase(path):
        return [path]
    base = base_folder(path)

    def usable(files: Iterable[Path]) -> list[Path]:
        whole = (file for file in files if file.is_file() or is_geodatabase(file))
        return sorted(file for file in whole if not is_clutter(file.relative_to(base)))

    if path.is_dir():
        return tables_among(usable(path.rglob("*")))
    if not _is_glob(path):
        return []
    names = glob.glob(str(path.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
    found = usable(base / name for name in names)
    maps = [file for file in found if file.suffix.lower() in SIDECARS]
    found = [file for file in found if file.suffix.lower() not in SIDECARS[".shp"]]
    return [file for file in found if not any(is_sidecar(file, main) for main in maps)]


def input_files(path: Path) -> list[Path]:
    """Every file whose content is read for `path`, those that go with a map included.

    Args:
        path: A file, folder or glob.

    Returns:
        The files, sorted.
    """
    files = []
    for table in table_files(path):
        if table.is_dir():  # a geodatabase, in which a program that has it open keeps locks
            files += [f for f in table.iterdir() if f.is_file() and f.suffix.lower() != ".lock"]
            continue
        files.append(table)
        if table.suffix.lower() in SIDECARS:
            files += [other for other in table.parent.iterdir() if is_sidecar(other, table)]
    return sorted(set(files))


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
    """Whether any table comes from a query, so that no file's hash shows a change in it.

    Args:
        study: The study's settings.

    Returns:
        True if one does.
    """
    sections = (study.policies, study.claims, study.areas, study.regions)
    return any(section is not None and section.query is not None for section in sections)
