"""Rate tables: building them under constraints, storing them, and scoring policies with them.

The names are imported on first use, so that scoring loads none of the modelling libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ratemaking_assets.tariff.build import build_tariff
    from ratemaking_assets.tariff.constraints import ConflictError, Constraints
    from ratemaking_assets.tariff.model import Layout, Rules, Tariff
    from ratemaking_assets.tariff.scoring import score
    from ratemaking_assets.tariff.storage import load_tariff, save_tariff

__all__ = [
    "ConflictError",
    "Constraints",
    "Layout",
    "Rules",
    "Tariff",
    "build_tariff",
    "load_tariff",
    "save_tariff",
    "score",
]

_MODULES = {
    "build": ("build_tariff",),
    "constraints": ("ConflictError", "Constraints"),
    "model": ("Layout", "Rules", "Tariff"),
    "scoring": ("score",),
    "storage": ("load_tariff", "save_tariff"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
