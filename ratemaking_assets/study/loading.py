"""Reading a study file, with every mistake named by file, key and nearest match."""

import codecs
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.study.data import Dialect
from ratemaking_assets.study.schema import Study


def load_study(path: str | Path) -> Study:
    """The study in the TOML file at `path`, with its paths resolved against that file's folder."""
    path = Path(path)
    document = _parse(path)
    try:
        return Study.model_validate(document, context={"folder": path.resolve().parent})
    except ValidationError as error:
        details = error.errors()
        # A newer format has keys that this release does not know: the version is the cause.
        details = [d for d in details if d["loc"] == ("format_version",)] or details
        problems: dict[str, Problem] = {}
        for detail in details:
            problem = _problem(str(path), Study, detail)
            problems.setdefault(problem.key, problem)
        raise InputError(*problems.values()) from None


def dialect_from_options(options: Sequence[str]) -> Dialect:
    """The reading keys of a study, given on the command line as KEY=VALUE."""
    given: dict[str, Any] = {}
    for key, _, value in (option.partition("=") for option in options):
        given[key] = [*given.get(key, []), value] if key == "missing" else value
    try:
        return Dialect.model_validate(given)
    except ValidationError as error:
        raise InputError(*(_problem("--read", Dialect, d) for d in error.errors())) from None


def _parse(path: Path) -> dict[str, Any]:
    if not path.is_file():
        folder = path if path.is_dir() else path.parent
        hint = nearest(str(path), (str(other) for other in sorted(folder.glob("*.toml"))))
        remedy = hint or "Draft one with `ratemaking init`."
        raise InputError(Problem("there is no such study file.", remedy, file=str(path)))
    try:
        raw = path.read_bytes()
        marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if marked else "utf-8-sig"))
    except OSError as error:
        problem = Problem(f"cannot be read: {error.strerror}.", file=str(path))
    except UnicodeDecodeError:
        problem = Problem("is not UTF-8 text.", "Save it as UTF-8.", file=str(path))
    except tomllib.TOMLDecodeError as error:
        remedy = "Put text in quotes, and write Windows paths with / or in 'single quotes'."
        problem = Problem(f"is not valid TOML: {error}.", remedy, file=str(path))
    raise InputError(problem)


def sections_in(annotation: object) -> Iterator[type[BaseModel]]:
    """The sections that a key's type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)


def _locate(root: type[BaseModel], location: Sequence[int | str]) -> tuple[str, type[BaseModel]]:
    """The dotted key at pydantic's `location`, and the section that holds it."""
    holder = root
    section: type[BaseModel] | None = root
    names: list[str] = []
    for part in location:
        if section is None:
            break
        if isinstance(part, str):
            names.append(part)
            holder, field = section, section.model_fields.get(part)
            section = next(sections_in(field.annotation), None) if field else None
    return ".".join(names), holder


def _problem(file: str, root: type[BaseModel], detail: ErrorDetails) -> Problem:
    key, holder = _locate(root, detail["loc"])
    name = key.rpartition(".")[2]
    remedy = ""
    if detail["type"] == "extra_forbidden":
        message, remedy = "unknown key.", nearest(name, holder.model_fields)
    elif detail["type"] == "missing" and name in holder.model_fields:
        message = "this key is required."
        remedy = f"Add it: {holder.model_fields[name].description or name}"
    elif detail["type"] == "value_error":
        message = detail["msg"].removeprefix("Value error, ")
    else:
        message = f"{detail['msg']}, not {detail['input']!r}."
    return Problem(message, remedy, file=file, key=key)
