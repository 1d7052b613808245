"""The study reference, from the schema: `python -m ratemaking_assets.study.reference`."""

import inspect
import json
import re
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from ratemaking_assets.study.data import Dialect
from ratemaking_assets.study.overlays import is_named, sections_in
from ratemaking_assets.study.schema import Study

_INTRODUCTION = """\
# Study reference

Every key of the study file, which is [TOML](https://toml.io). A study needs only the sections and
keys that its data has. Paths are relative to the study file. An unknown key is an error.

This page is generated: `python -m ratemaking_assets.study.reference > docs/study.md`.
"""
_TYPES = {"string": "text", "boolean": "true or false", "integer": "whole number", "null": ""}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def _kind(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(filter(None, map(_kind, schema["anyOf"])))
    if choices := schema.get("enum") or ([schema["const"]] if "const" in schema else None):
        return ", ".join(f"`{json.dumps(choice)}`" for choice in choices)
    if schema.get("type") in ("array", "object") or "$ref" in schema:
        return "list" if schema.get("type") == "array" else "table"
    name = schema.get("format") or _TYPES.get(schema["type"], schema["type"])
    limits = [f"{sign} {schema[key]:.10g}" for key, sign in _LIMITS.items() if key in schema]
    return f"{name} {', '.join(limits)}".strip()


def _table(section: type[BaseModel], *, without: type[BaseModel] = BaseModel) -> Iterator[str]:
    yield "| Key | Takes | Default | Meaning |\n|---|---|---|---|"
    properties = section.model_json_schema()["properties"]
    for name, field in section.model_fields.items():
        shared = without is not BaseModel and name in without.model_fields
        if shared or any(sections_in(field.annotation)):
            continue
        value = field.get_default(call_default_factory=True)
        default = "required" if field.is_required() else ""
        if not default and value not in (None, [], {}):
            default = f"`{json.dumps(value, ensure_ascii=False)}`"
        meaning = re.sub(r"\s+", " ", field.description or "").replace("|", "\\|")
        yield f"| `{name}` | {_kind(properties[name])} | {default} | {meaning} |"


def sections(
    model: type[BaseModel] = Study, prefix: str = ""
) -> Iterator[tuple[str, type[BaseModel]]]:
    """Every section under `model`, with its dotted name."""
    for name, field in model.model_fields.items():
        for section in sections_in(field.annotation):
            if is_named(field.annotation):  # the sections under it are overlays of the study's
                yield f"{prefix}{name}.NAME", section
                continue
            yield prefix + name, section
            yield from sections(section, f"{prefix}{name}.")


def reference() -> str:
    lines = [_INTRODUCTION, "## Before the first section\n", *_table(Study)]
    for name, section in sections():
        reads = issubclass(section, Dialect)
        more = " It also takes the [reading keys](#reading-keys)." if reads else ""
        lines += [f"\n## [{name}]\n", f"{inspect.getdoc(section)}{more}\n"]
        lines += _table(section, without=Dialect if reads else BaseModel)
    lines += ["\n## Reading keys\n", f"{inspect.getdoc(Dialect)}\n", *_table(Dialect)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
