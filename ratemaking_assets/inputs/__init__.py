"""Users' files, read into validated tables with canonical column names.

The names are imported on first use, so that `inputs.files.paths` can be had without pandas.
"""

from typing import TYPE_CHECKING

from ratemaking_assets.core.lazy import on_first_use

if TYPE_CHECKING:
    from ratemaking_assets.inputs.drafting.draft import draft_study
    from ratemaking_assets.inputs.files.paths import input_files, uses_database
    from ratemaking_assets.inputs.portfolio.cleaning import Cleaned
    from ratemaking_assets.inputs.portfolio.peril_total import clean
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
    "portfolio.cleaning": ("Cleaned",),
    "portfolio.peril_total": ("clean",),
    "drafting.draft": ("draft_study",),
    "files.paths": ("input_files", "uses_database"),
    "reading": ("Inputs", "facts_of", "read_inputs"),
    "tables": ("Column", "read_table"),
}


__getattr__, __dir__ = on_first_use(__name__, _MODULES)
