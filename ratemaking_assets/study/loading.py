"""Reading a study file, with every mistake named by file, key and nearest match."""

import codecs
import re
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.study.data import Dialect
from ratemaking_assets.study.marks import as_fraction
from ratemaking_assets.study.overlays import UNSET, is_named, overlaid, sections_in
from ratemaking_assets.study.schema import Study

_HIGHEST_FRACTION = 5  # a key that may be larger than this is no fraction


def load_study(path: str | Path, *, scenario: str | None = None) -> Study:
    """The study in the TOML file at `path`, with its paths resolved against that file's folder.

    Args:
        path: The study file.
        scenario: One of its `[scenarios]`, to apply. A mistake in any scenario raises `InputError`,
            whichever is asked for.

    Returns:
        The study's settings.
    """
    path = Path(path)
    document = _parse(path)
    study = _validated(document, path)
    variants = {
        name: _variant(document, overlay, path, key=f"scenarios.{name}")
        for name, overlay in study.scenarios.items()
    }
    if scenario is not None and scenario not in variants:
        remedy = nearest(scenario, variants) or f"Add [scenarios.{scenario}.SECTION]."
        raise InputError(Problem(f"has no scenario {scenario!r}.", remedy, file=str(path)))
    return study if scenario is None else variants[scenario]


def _variant(document: dict[str, Any], overlay: dict[str, Any], path: Path, *, key: str) -> Study:
    """The study under the overlay that stands at `key`, by which its mistakes are named."""
    try:
        return _validated(overlaid(document, overlay, Study), path)
    except KeyError as error:
        message, remedy = f"the study does not set {error}.", "Remove it from the list."
        raise InputError(Problem(message, remedy, str(path), key=f"{key}.{UNSET}")) from None
    except InputError as error:
        within = (replace(p, key=f"{key}.{p.key}".rstrip(".")) for p in error.problems)
        raise InputError(*within) from None


def _validated(document: dict[str, Any], path: Path) -> Study:
    return study_from(document, path.resolve().parent, file=str(path))


def study_from(document: dict[str, Any], folder: Path, *, file: str = "") -> Study:
    """The study of a parsed `document`, whose paths start from `folder`. Messages name `file`."""
    try:
        return Study.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        details = error.errors()
        # A newer format has keys that this release does not know: the version is the cause.
        details = [d for d in details if d["loc"] == ("format_version",)] or details
        # A mistake in a section is said once, and not again for each peril that overlays it.
        places = [d["loc"] for d in details if d["loc"]]
        details = [d for d in details if d["loc"][:1] != ("perils",) or d["loc"][2:] not in places]
        problems: dict[str, Problem] = {}
        for detail in details:
            if isinstance(cause := detail.get("ctx", {}).get("error"), InputError):
                problems |= {str(p): replace(p, file=file) for p in cause.problems}
                continue
            problem = _problem(file, Study, detail)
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


def study_text(path: Path) -> str:
    """The text of the study file at `path`, in any encoding that Windows' Notepad calls Unicode."""
    if not path.is_file():
        folder = path if path.is_dir() else path.parent
        hint = nearest(str(path), (str(other) for other in sorted(folder.glob("*.toml"))))
        remedy = hint or "Draft one with `ratemaking init`."
        raise InputError(Problem("there is no such study file.", remedy, file=str(path)))
    try:
        raw = path.read_bytes()
        marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return raw.decode("utf-16" if marked else "utf-8-sig")
    except OSError as error:
        problem = Problem(f"cannot be read: {error.strerror}.", file=str(path))
    except UnicodeDecodeError:
        problem = Problem("is not UTF-8 text.", "Save it as UTF-8.", file=str(path))
    raise InputError(problem)


def _parse(path: Path) -> dict[str, Any]:
    text = study_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        message, remedy = f"is not valid TOML: {error}.", _toml_remedy(str(error), text)
        raise InputError(Problem(message, remedy, file=str(path))) from None


def _toml_remedy(complaint: str, text: str) -> str:
    """Advice that fits the line at which the TOML parser stopped."""
    lines = text.split("\n")
    stopped_at = re.search(r"at line (\d+)", complaint)
    number = int(stopped_at[1]) if stopped_at else len(lines)
    line = lines[number - 1].partition("#")[0].strip()
    key, _, value = (part.strip() for part in line.partition("="))
    if re.search("twice|overwrite|redefine|mutate|Duplicate", complaint):
        if line.startswith("["):
            return f"Merge the two {line} sections: move the keys of this one into the first."
        if complaint.startswith("Duplicate") or not key.isidentifier():
            return "A key is given twice. Keep one."
        return f"`{key}` is given twice in its section. Keep one."
    if (percent := _percent(value)) is not None:
        return as_fraction(percent)
    if re.fullmatch(r"-?\d*[.,]\d+", value):
        return "Write a number with a point for decimals, a digit before it and no commas: 0.05."
    if value in ("True", "False", "TRUE", "FALSE"):
        return f"Write it in lower case: {value.lower()}."
    return "Put text in quotes, and write Windows paths with / or in 'single quotes'."


def _percent(value: object) -> float | None:
    """The number in text such as "7.5 %"."""
    written = re.fullmatch(r"(-?\d+(?:[.,]\d+)?) ?%", str(value))
    return float(written[1].replace(",", ".")) if written else None


def _locate(root: type[BaseModel], location: Sequence[int | str]) -> tuple[str, type[BaseModel]]:
    """The dotted key at pydantic's `location`, and the section that holds it."""
    holder = root
    section: type[BaseModel] | None = root
    names: list[str] = []
    at_a_name = False  # as after "perils"
    for part in location:
        if section is None:
            break
        if at_a_name:
            names.append(str(part))
            at_a_name = False
        elif isinstance(part, str):
            names.append(part)
            holder, field = section, section.model_fields.get(part)
            section = next(iter(sections_in(field.annotation)), None) if field else None
            at_a_name = field is not None and is_named(field.annotation)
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
        remedy = _percent_remedy(detail)
    return Problem(message, remedy, file=file, key=key)


def _percent_remedy(detail: ErrorDetails) -> str:
    """Advice where a refused value would be in range as a fraction."""
    value, limits = detail["input"], detail.get("ctx", {})
    if detail["type"] == "float_parsing" and (percent := _percent(value)) is not None:
        return as_fraction(percent)
    highest, lowest = limits.get("le", limits.get("lt")), limits.get("ge", limits.get("gt"))
    if not isinstance(value, int | float):
        return ""
    too_high = highest is not None and value / 100 <= highest <= _HIGHEST_FRACTION
    too_low = lowest is not None and value / 100 >= lowest
    return as_fraction(value) if too_high or too_low else ""
