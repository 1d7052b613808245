"""What every section of the study file shares."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Section(BaseModel):
    """A table of the study file. The docstring under each key is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False
    )


def _beside_study(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / path.expanduser()


# A file, folder or glob, resolved against the study file's folder. Every key that names an input
# must have this type: a result is redone when the content behind one of its keys changes.
InputPath = Annotated[Path, AfterValidator(_beside_study)]
