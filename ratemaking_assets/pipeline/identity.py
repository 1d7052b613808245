"""Hashes of the three things that decide a result: the code, the settings and the inputs."""

import functools
import hashlib
import json
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel

import ratemaking_assets
from ratemaking_assets.files import sha256
from ratemaking_assets.inputs.files.paths import input_files
from ratemaking_assets.study.schema import Study, input_paths

DATA_SECTIONS = ("policies", "claims", "areas", "regions")
_LIBRARIES = (
    *("dagster", "geopandas", "glum", "lightgbm", "matplotlib", "numpy", "pandas", "pyarrow"),
    *("pyproj", "scikit-learn", "scipy", "shapely", "ckwrap", "clarabel", "tabmat"),
    *("charset-normalizer", "pyogrio", "pyreadstat", "python-calamine", "rdata"),
)

InputHashes = dict[str, dict[str, str]]  # study key -> file -> SHA-256


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:20]


@functools.cache
def versions() -> dict[str, str]:
    own = {"ratemaking": ratemaking_assets.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


@functools.cache
def code_version() -> str:
    """Changes with any file of the package or any library that computes a result."""
    if pinned := os.environ.get("RATEMAKING_CODE_VERSION"):
        return pinned
    root = Path(ratemaking_assets.__file__).parent
    files = (f for f in sorted(root.rglob("*")) if f.is_file() and "__pycache__" not in f.parts)
    return digest(versions(), [(file.relative_to(root).as_posix(), sha256(file)) for file in files])


def hash_inputs(study: Study, folder: Path) -> InputHashes:
    """The hash of every file that the study in `folder` names."""
    hashes: InputHashes = {}
    for key, path in input_paths(study):
        if key.startswith("run."):
            continue
        found = hashes.setdefault(key, {})
        try:
            found |= {_relative(file, folder): sha256(file) for file in input_files(path)}
        except OSError:
            found[_relative(path, folder)] = "unreadable"  # its reader says why
    return hashes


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
