"""Users' files, read into validated tables with canonical column names.

The names are imported on first use, so that `inputs.paths` can be had without pandas.
"""

from typing import TYPE_CHECKING

from ratemaking_assets.lazy import on_first_use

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


__getattr__ = on_first_use(__name__, _MODULES)
