"""The settings and data that differ between the runs behind two tariffs, from their manifests."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

_SETS_NO_RATE = ("report", "format_version")
_EMPTY: tuple[object, ...] = (None, {}, [])


@dataclass(frozen=True)
class Difference:
    """`key` is a key of the study, or "" for the software. `change` says how it differs."""

    key: str
    change: str

    def __str__(self) -> str:
        return f"{self.key}: {self.change}" if self.key else self.change


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[Difference] | None:
    """How the manifest `after` differs from `before`; None if either is not known."""
    if "study" not in before or "study" not in after:
        return None
    # As stored, so that a date equals its text.
    before, after = (json.loads(json.dumps(manifest, default=str)) for manifest in (before, after))
    old, new = (
        {key: value for key, value in manifest["study"].items() if key not in _SETS_NO_RATE}
        for manifest in (before, after)
    )
    _inherit(old, like=new)
    _inherit(new, like=old)
    same_code = before.get("code_version") == after.get("code_version")
    changes = list(_settings(old, new, (), same_code=same_code))
    changes += _files(before, after, renamed={difference.key for difference in changes})
    if not same_code:
        changes.append(Difference("", "ratemaking or one of its libraries is of another version"))
    # A database has no files. What was read of it also changes with the settings, so it goes last.
    return changes or list(_tables(before.get("tables", {}), after.get("tables", {})))


def _inherit(study: dict[str, Any], *, like: Mapping[str, Any]) -> None:
    """Give `study`'s perils its own sections, wherever only those of `like` have an overlay."""
    for name, peril in (like.get("perils") or {}).items():
        for section in (key for key in peril if key in study and isinstance(peril[key], dict)):
            own = study.setdefault("perils", {}).setdefault(name, {})
            own[section] = own.get(section) or study[section]


def _settings(
    old: Any, new: Any, path: tuple[str, ...], *, same_code: bool
) -> Iterator[Difference]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in new | old:
            # A section or a key that only one release has is no setting that the user changed.
            is_own_name = len(path) > 1 or path == ("perils",)
            if (key in old and key in new) or same_code or is_own_name:
                yield from _settings(old.get(key), new.get(key), (*path, key), same_code=same_code)
    elif old != new and not (old in _EMPTY and new in _EMPTY):
        yield Difference(".".join(path), f"{_shown(old)} → {_shown(new)}")


def _shown(value: Any) -> str:
    """
    >>> _shown(None), _shown(["a", "é"]), _shown({"x": 1, "y": None})
    ('not set', '["a", "é"]', '{"x": 1}')
    """
    if value is None:
        return "not set"
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if item not in _EMPTY}
    return json.dumps(value, ensure_ascii=False)


def _files(
    before: Mapping[str, Any], after: Mapping[str, Any], *, renamed: set[str]
) -> Iterator[Difference]:
    old, new = (
        {(file["key"], file["path"]): file["sha256"] for file in manifest.get("inputs", ())}
        for manifest in (before, after)
    )
    changed: dict[tuple[str, str], list[str]] = {}
    for key, path in new | old:
        if key not in renamed and old.get((key, path)) != new.get((key, path)):
            how = "new" if (key, path) not in old else "changed" if (key, path) in new else "gone"
            changed.setdefault((key, how), []).append(path)
    for (key, how), paths in changed.items():
        more = f" and {len(paths) - 1:,} more files are" if len(paths) > 1 else " is"
        yield Difference(key, f"{paths[0]}{more} {how}")


def _tables(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Difference]:
    for table in {**new, **old}:
        was, now = old.get(table, {}), new.get(table, {})
        if years := sorted(year for year in was | now if was.get(year) != now.get(year)):
            of_years = f" of {', '.join(years)}" if all(years) else ""
            yield Difference(table, f"the rows{of_years} differ")
