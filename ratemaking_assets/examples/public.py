"""Fetching the public examples: pinned files, checked by SHA-256, with a study beside them."""

import hashlib
import http.client
import logging
import os
import shutil
import tempfile
import tomllib
import urllib.parse
import urllib.request
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.files import atomic, sha256, write_text

log = logging.getLogger("ratemaking.progress")
_GITHUB = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class PublicFile:
    name: str
    place: str
    sha256: str
    converted_from: str | None = None

    @property
    def url(self) -> str:
        """RATEMAKING_MIRROR replaces GitHub's address, for a mirror with the same paths."""
        path = urllib.parse.quote(f"{self.place}/{self.converted_from or self.name}")
        return f"{os.environ.get('RATEMAKING_MIRROR', _GITHUB).rstrip('/')}/{path}"


def _text(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def public_files() -> dict[str, list[PublicFile]]:
    listed = tomllib.loads(_text("sources.toml"))
    return {name: [PublicFile(**file) for file in files] for name, files in listed.items()}


def fetch_example(name: str, folder: str | Path, *, source: str | Path | None = None) -> Path:
    """Download an example into `folder`, or copy it from `source`, and return its study's path.

    Files that are already there and intact are kept, and so is an edited study.
    """
    examples, folder = public_files(), Path(folder)
    if name not in examples:
        raise InputError(Problem(f"There is no example {name!r}.", nearest(name, examples)))
    study, text = folder / "study.toml", _text(f"studies/{name}.toml")
    if study.exists() and not study.read_bytes().startswith(text.splitlines()[0].encode()):
        remedy = "Choose another folder with --out."
        raise InputError(Problem("is another study.", remedy, file=str(study)))
    for file in examples[name]:
        if (folder / file.name).exists() and _hash(file, folder / file.name) == file.sha256:
            continue
        with tempfile.TemporaryDirectory() as scratch:
            found = (
                _download(file, Path(scratch))
                if source is None
                else _find(file, name, Path(source))
            )
            origin = file.url if source is None else str(found)
            if found.name == file.converted_from:
                found = _converted(found, Path(scratch, file.name))
            if (actual := _hash(file, found)) != file.sha256:
                message = f"has the SHA-256 {actual}, not {file.sha256}, and was not kept."
                raise InputError(Problem(message, "Get an intact copy of the file.", file=origin))
            with atomic(folder / file.name) as partial:
                shutil.copyfile(found, partial)
    if not study.exists():
        write_text(study, text)
    return study


def _find(file: PublicFile, example: str, source: Path) -> Path:
    for folder in (source, source / example, source / example.replace("-", "_")):
        for name in filter(None, (file.name, file.converted_from)):
            if (folder / name).is_file():
                return folder / name
    remedy = f"Put it there; it comes from {file.url}."
    raise InputError(Problem(f"holds no {file.name}.", remedy, file=str(source)))


def _download(file: PublicFile, folder: Path) -> Path:
    log.info("Downloading %s", file.name)
    path = folder / (file.converted_from or file.name)
    try:
        with urllib.request.urlopen(file.url, timeout=60) as response, path.open("wb") as copy:
            shutil.copyfileobj(response, copy)
    except (OSError, http.client.HTTPException) as error:
        remedy = "Check the connection, or fetch the files another way and use --from DIR."
        raise InputError(
            Problem(f"cannot be downloaded: {error}.", remedy, file=file.url)
        ) from None
    return path


def _converted(r_file: Path, path: Path) -> Path:
    import warnings

    import rdata

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # old R files declare no encoding
            (table,) = rdata.read_rda(r_file).values()
    except Exception as error:  # whatever the parser meets in a damaged file
        problem = Problem(f"is not the expected R file: {error}.", file=r_file.name)
        raise InputError(problem) from None
    table.to_csv(path, index=False, lineterminator="\n")
    return path


def _hash(file: PublicFile, path: Path) -> str:
    if not file.converted_from:
        return sha256(path)
    import pandas as pd

    try:
        numbers = pd.read_csv(path).astype(float)
    except ValueError:
        return sha256(path)
    text = numbers.to_csv(index=False, float_format="%.2f", lineterminator="\n")
    return hashlib.sha256(text.encode()).hexdigest()
