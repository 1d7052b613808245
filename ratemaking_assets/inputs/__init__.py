"""Users' files, read into validated tables with canonical column names.

The names are imported on first use, so that `inputs.paths` can be had without pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ratemaking_assets.inputs.cleaning import Cleaned, clean
    from ratemaking_assets.inputs.draft import draft_study
    from ratemaking_assets.inputs.paths import input_files, uses_database
    from ratemaking_assets.inputs.reading import Inputs, facts_of, read_inputs
    from ratemaking_assets.inputs.tables import Column, read_table

__all__ = [
    "Cleaned",
    "Column",
    "Inputs",
    "clean",
    "draft_study",
    "facts_of",
    "input_files",
    "read_inputs",
    "read_table",
    "uses_database",
]

_MODULES = {
    "cleaning": ("Cleaned", "clean"),
    "draft": ("draft_study",),
    "paths": ("input_files", "uses_database"),
    "reading": ("Inputs", "facts_of", "read_inputs"),
    "tables": ("Column", "read_table"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
