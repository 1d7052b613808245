"""Overlays: a variant of the study, given by the keys in which it differs."""

import copy
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel

UNSET = "unset"  # the key of an overlay that lists the keys which go back to their defaults


def sections_in(annotation: object) -> list[type[BaseModel]]:
    """The sections that a key's type can hold."""
    own = [annotation] if isinstance(annotation, type) and issubclass(annotation, BaseModel) else []
    return own + [section for argument in get_args(annotation) for section in sections_in(argument)]


def overlaid(
    document: Mapping[str, Any], overlay: Mapping[str, Any], schema: type[BaseModel]
) -> dict[str, Any]:
    """`document` with the keys of `overlay` in place of its own. Both are as TOML gives them.

    Sections of `schema` are merged key by key. Any other value is replaced whole, be it a list or
    a table. Raises `KeyError` for a key under `unset` that the document does not set.
    """
    base = copy.deepcopy(dict(document))
    unset = overlay.get(UNSET, [])
    for key in unset if isinstance(unset, list) else [unset]:
        *sections, name = str(key).split(".")
        holder: Any = base
        for section in sections:
            holder = holder.get(section) if isinstance(holder, dict) else None
        if not isinstance(holder, dict) or name not in holder:
            raise KeyError(key)
        del holder[name]
    return _merged(base, {k: v for k, v in overlay.items() if k != UNSET}, schema)


def _merged(
    base: dict[str, Any], changes: Mapping[str, Any], schema: type[BaseModel]
) -> dict[str, Any]:
    merged = base | dict(changes)
    for name, field in schema.model_fields.items():
        sections = sections_in(field.annotation)
        if sections and isinstance(base.get(name), dict) and isinstance(changes.get(name), dict):
            merged[name] = _merged(base[name], changes[name], sections[0])
    return merged
