"""Finding the stages and their steps. The engine knows their package by name alone."""

import functools
import pkgutil
from collections.abc import Collection
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from ratemaking_assets.errors import InputError, Problem, nearest

if TYPE_CHECKING:
    from ratemaking_assets.pipeline.step import Step

_PACKAGE = "ratemaking_assets.stages"


def stage_packages() -> dict[str, ModuleType]:
    """Each stage's package, by its `ORDER`. A package's `__init__` imports nothing."""
    entries = pkgutil.iter_modules(import_module(_PACKAGE).__path__)
    packages = {e.name: import_module(f"{_PACKAGE}.{e.name}") for e in entries if e.ispkg}
    return dict(sorted(packages.items(), key=lambda item: item[1].ORDER))


# The stages that a user can ask for. The others are foundations, which run when they are needed.
STAGES = tuple(
    name for name, package in stage_packages().items() if not getattr(package, "FOUNDATION", False)
)


def stages_named(only: Collection[str] | None) -> list[str]:
    """The stages that `only` asks for. The report needs them all, and so does None."""
    asked = [only] if isinstance(only, str) else STAGES if only is None else only
    if unknown := [stage for stage in asked if stage not in STAGES]:
        raise InputError(Problem(f"There is no stage {unknown[0]!r}.", nearest(unknown[0], STAGES)))
    return [stage for stage in STAGES if stage in asked or "report" in asked]


@functools.cache
def declared_steps() -> dict[str, "Step"]:
    """Every step in the modules of every stage's folder."""
    from ratemaking_assets.pipeline.step import Step

    steps: dict[str, Step] = {}
    for package in stage_packages().values():
        for entry in pkgutil.iter_modules(package.__path__):
            module = import_module(f"{package.__name__}.{entry.name}")
            steps |= {item.name: item for item in vars(module).values() if isinstance(item, Step)}
    return steps
