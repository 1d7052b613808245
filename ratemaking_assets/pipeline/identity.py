"""Hashes of the three things that decide a result: the code, the settings and the inputs."""

import functools
import hashlib
import json
import os
import platform
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

import ratemaking_assets
from ratemaking_assets.files import sha256
from ratemaking_assets.inputs.files.paths import input_files
from ratemaking_assets.study.perils import slug, study_of_peril
from ratemaking_assets.study.schema import Study, input_paths

DATA_SECTIONS = ("policies", "claims", "areas", "regions")
_LIBRARIES = (
    *("dagster", "geopandas", "glum", "lightgbm", "matplotlib", "numpy", "pandas", "pyarrow"),
    *("pyproj", "scikit-learn", "scipy", "shapely", "ckwrap", "clarabel", "tabmat"),
    *("charset-normalizer", "pyogrio", "pyreadstat", "python-calamine", "rdata"),
)
_PRESENTATION = (
    *("report/*", "stages/report/*", "stages/*/chapter*.py", "stages/*/charts*.py"),
    *("cli.py", "terminal.py"),
)

InputHashes = dict[str, dict[str, str]]  # study key -> file -> SHA-256
Model = TypeVar("Model", bound=BaseModel)


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:20]


@functools.cache
def versions() -> dict[str, str]:
    own = {"ratemaking": ratemaking_assets.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


@functools.cache
def code_version(*, presentation: bool = True) -> str:
    """Changes with any file of the package or any library that computes a result.

    Without `presentation` it leaves out the files that only show results, so that an edit to a
    stylesheet, a chart or a chapter refits no model.
    """
    if pinned := os.environ.get("RATEMAKING_CODE_VERSION"):
        return pinned
    root = Path(ratemaking_assets.__file__).parent
    files = [f for f in sorted(root.rglob("*")) if f.is_file() and "__pycache__" not in f.parts]
    names = [file.relative_to(root).as_posix() for file in files]
    counted = [name for name in names if presentation or not is_presentation(name)]
    return digest(versions(), [(name, sha256(root / name)) for name in counted])


def is_presentation(path: str) -> bool:
    """Whether the package's file `path` only shows results.

    >>> is_presentation("stages/glm/chapter.py"), is_presentation("stages/glm/steps.py")
    (True, False)
    """
    return any(fnmatchcase(path, pattern) for pattern in _PRESENTATION)


def named_inputs(study: Study) -> list[tuple[str, Path]]:
    """Every key of the study that names an input, with its path."""
    shared = list(input_paths(study))
    named = [(key, path) for key, path in shared if not key.startswith("run.")]
    for peril in study.perils:
        own = [item for item in input_paths(study_of_peril(study, peril)) if item not in shared]
        named += [(overlay_key(peril, key), path) for key, path in own]
    return named


def overlay_key(peril: str | None, key: str) -> str:
    """What `named_inputs` calls a `key` that the overlay of `peril` sets."""
    return key if peril is None else f"perils.{slug(peril)}.{key}"


def hash_inputs(study: Study, folder: Path) -> InputHashes:
    """The hash of every file that the study in `folder` names."""
    hashes: InputHashes = {}
    for key, path in named_inputs(study):
        files = hashes.setdefault(key, {})
        try:
            files |= {_relative(file, folder): sha256(file) for file in input_files(path)}
        except OSError:
            files[_relative(path, folder)] = "unreadable"  # its reader says why
    return hashes


def stamp_inputs(study: Study) -> str:
    """A hash of the names, sizes and times of those files: a quick hint that one has changed."""
    stamps = []
    for _, path in named_inputs(study):
        with suppress(OSError):
            stamps += [(f, f.stat().st_size, f.stat().st_mtime_ns) for f in input_files(path)]
    return digest(stamps)


def _relative(path: Path, folder: Path) -> str:
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def settings(value: object, folder: Path) -> Any:
    """A study or a part of one as plain data, with paths relative to the study's `folder`."""
    if isinstance(value, BaseModel):
        return {name: settings(item, folder) for name, item in value}
    if isinstance(value, dict):
        return {str(name): settings(item, folder) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [settings(item, folder) for item in value]
    return _relative(value, folder) if isinstance(value, Path) else value


def restricted(model: Model, keys: Iterable[str]) -> Model:
    """`model` with only these dotted `keys`, so that nothing rests on a key left unhashed."""
    wanted: dict[str, list[str]] = {}
    for key in keys:
        head, _, rest = key.partition(".")
        wanted.setdefault(head, []).append(rest)
    view = model.model_copy()
    for name, value in model:
        if name not in wanted:
            del view.__dict__[name]
        elif all(wanted[name]) and isinstance(value, BaseModel):
            view.__dict__[name] = restricted(value, wanted[name])
    return view
