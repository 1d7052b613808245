"""Keeping imports cheap."""

import gc
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any


def on_first_use(package: str, modules: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """A `__getattr__` for `package`, which imports each name's module when it is first used."""

    def find(name: str) -> Any:
        for module, names in modules.items():
            if name in names:
                return getattr(import_module(f"{package}.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find


def collect_garbage_rarely() -> None:
    """The libraries make millions of lasting objects on import, and each collection walks them."""
    gc.set_threshold(100_000, 20, 100)
