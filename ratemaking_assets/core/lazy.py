"""Keeping imports cheap."""

import gc
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from itertools import chain
from typing import Any


def on_first_use(
    package: str, modules: Mapping[str, Sequence[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a `package` that imports each name on its first use."""

    def find(name: str) -> Any:
        for module, names in modules.items():
            if name in names:
                return getattr(import_module(f"{package}.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    def names() -> list[str]:
        return sorted({*vars(import_module(package)), *chain(*modules.values())})

    return find, names


def collect_garbage_rarely() -> None:
    """The libraries make millions of lasting objects on import, and each collection walks them."""
    gc.set_threshold(100_000, 20, 100)
