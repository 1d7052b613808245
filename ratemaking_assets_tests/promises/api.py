"""The API reference, from the docstrings: `python -m ratemaking_assets_tests.promises.api`."""

import importlib
import inspect
import re
import sys

from ratemaking_assets_tests.promises.surface import PACKAGES

INTRODUCTION = """\
# API reference

Every public name, by its package. [Use from Python](python.md) shows them at work, and
`ratemaking_assets/columns.py` describes the canonical tables. Names that are not here may change.

This page is generated: `python -m ratemaking_assets_tests.promises.api > docs/api.md`.
"""
# The names that have no parameters to list.
OTHERS = {
    "defs": "The definitions that Dagster's own commands load.",
    "STAGES": "The names of the stages, in order.",
    "Study": "A study's settings, with an attribute for each key of the [study file](study.md).",
}


def public(package):
    """Each function and class of `package`, by its name."""
    module = importlib.import_module(f"ratemaking_assets.{package}")
    return {name: getattr(module, name) for name in sorted(module.__all__) if name not in OTHERS}


def members(value):
    """The public methods and properties that we wrote for a class, by their names."""
    found = {}
    for name, member in inspect.getmembers(value) if inspect.isclass(value) else ():
        function = member.fget if isinstance(member, property) else member
        is_ours = str(getattr(function, "__module__", "")).startswith("ratemaking")
        if not name.startswith("_") and inspect.isroutine(function) and is_ours:
            found[name] = member
    return found


def parameters(value):
    if isinstance(value, property) or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    return [p for p in inspect.signature(value).parameters.values() if p.name != "self"]


def sections(value):
    """A docstring's prose without its examples, its parameters by name, and what is returned."""
    prose, listed, returned = [], {}, ""
    for paragraph in (inspect.getdoc(value) or "").split("\n\n"):
        title, _, body = paragraph.partition("\n")
        if title in ("Args:", "Attributes:"):
            entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", body, re.MULTILINE)
            listed = {name: " ".join(text.split()) for name, text in entries}
        elif title == "Returns:":
            returned = " ".join(body.split())
        elif paragraph and not paragraph.startswith(">>>"):
            prose.append(" ".join(paragraph.split()))
    return prose, listed, returned


def _call(name, value):
    """The call with its defaults. Annotations would print differently by Python release."""
    if isinstance(value, property):
        return name
    parts = []
    for parameter in parameters(value):
        default = parameter.default
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        text = "**" * (parameter.kind is parameter.VAR_KEYWORD) + parameter.name
        if default is not parameter.empty:
            is_plain = isinstance(default, str | int | float | tuple | None)
            text += f"={default!r}" if is_plain and len(repr(default)) < 40 else "=..."
        parts.append(text)
    return f"{name}({', '.join(parts)})"


def _entry(name, value):
    prose, listed, returned = sections(value)
    yield f"`{_call(name, value)}`"
    yield from prose
    if listed:
        yield "\n".join(f"- `{parameter}`: {text}" for parameter, text in listed.items())
    if returned:
        yield f"Returns: {returned}"


def reference():
    """The page. A method that several classes share is written out for the first of them."""
    paragraphs, first_with = [INTRODUCTION.strip()], {}
    for package in sorted(PACKAGES):
        module = importlib.import_module(f"ratemaking_assets.{package}")
        paragraphs += [f"## ratemaking_assets.{package}", sections(module)[0][0]]
        paragraphs += [f"`{name}`: {OTHERS[name]}" for name in module.__all__ if name in OTHERS]
        for name, value in public(package).items():
            paragraphs += [f"### {package}.{name}", *_entry(name, value)]
            shared = {}
            for called, member in members(value).items():
                if (first := first_with.setdefault(member, name)) != name:
                    shared.setdefault(first, []).append(f"`{called}`")
                else:
                    paragraphs += [f"#### {name}.{called}", *_entry(called, member)]
            paragraphs += [f"As in `{first}`: {', '.join(own)}." for first, own in shared.items()]
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(reference().encode())
