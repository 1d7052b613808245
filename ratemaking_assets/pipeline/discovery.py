"""Finding the stages and their steps. The engine knows their package by name alone."""

import functools
import pkgutil
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ratemaking_assets.pipeline.step import Step

_PACKAGE = "ratemaking_assets.stages"


def _folders() -> dict[str, ModuleType]:
    """Each stage's package, by its `ORDER`. A package's `__init__` imports nothing."""
    entries = pkgutil.iter_modules(import_module(_PACKAGE).__path__)
    packages = {e.name: import_module(f"{_PACKAGE}.{e.name}") for e in entries if e.ispkg}
    return dict(sorted(packages.items(), key=lambda item: item[1].ORDER))


# The stages that a user can ask for. The others are foundations, which run when they are needed.
STAGES = tuple(
    name for name, package in _folders().items() if not getattr(package, "FOUNDATION", False)
)


@functools.cache
def declared_steps() -> dict[str, "Step"]:
    """Every step in the modules of every stage's folder."""
    from ratemaking_assets.pipeline.step import Step

    steps: dict[str, Step] = {}
    for package in _folders().values():
        for entry in pkgutil.iter_modules(package.__path__):
            module = import_module(f"{package.__name__}.{entry.name}")
            steps |= {item.name: item for item in vars(module).values() if isinstance(item, Step)}
    return steps
