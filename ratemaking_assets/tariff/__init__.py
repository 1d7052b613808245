"""Rate tables: building them under constraints, storing them, and scoring policies with them.

The names are imported on first use, so that scoring loads none of the modelling libraries.
"""

from typing import TYPE_CHECKING

from ratemaking_assets.core.lazy import on_first_use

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


__getattr__, __dir__ = on_first_use(__name__, _MODULES)
