"""Overlays: a variant of the study, given by the keys in which it differs."""

import copy
from collections.abc import Mapping
from typing import Any, get_args, get_origin

from pydantic import BaseModel

UNSET = "unset"  # the key of an overlay that lists the keys which go back to their defaults


def sections_in(annotation: object) -> list[type[BaseModel]]:
    """The sections that a key's type can hold."""
    own = [annotation] if isinstance(annotation, type) and issubclass(annotation, BaseModel) else []
    return own + [section for argument in get_args(annotation) for section in sections_in(argument)]


def is_named(annotation: object) -> bool:
    """Whether a key holds sections under names that the user chooses, as `perils` does."""
    return get_origin(annotation) is dict and bool(sections_in(annotation))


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
        if not (sections and _in_both(name, base, changes)):
            continue
        old, new = base[name], changes[name]
        if is_named(field.annotation):
            shared = [key for key in new if _in_both(key, old, new)]
            merged[name] = old | new | {k: _merged(old[k], new[k], sections[0]) for k in shared}
        else:
            merged[name] = _merged(old, new, sections[0])
    return merged


def _in_both(name: str, base: Mapping[str, Any], changes: Mapping[str, Any]) -> bool:
    return isinstance(base.get(name), dict) and isinstance(changes.get(name), dict)
