import textwrap

import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs import Column, clean, read_inputs, read_table
from ratemaking_assets.study import load_study
from ratemaking_assets.study.data import Dialect

POLICIES = {
    "path": "policies.csv",
    "id": "id",
    "year": "year",
    "exposure": "expo",
    "claim_count": "n",
}


class Folder:
    """A user's folder, with short ways to fill it and to read it."""

    def __init__(self, path):
        self.path = path

    def write(self, name, content):
        file = self.path / name
        file.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pd.DataFrame):
            content.to_csv(file, index=False)
        elif isinstance(content, bytes):
            file.write_bytes(content)
        else:
            file.write_bytes(textwrap.dedent(content).lstrip("\n").encode())
        return file

    def table(self, name, dialect=None, **kinds):
        columns = {column: Column(column, kind) for column, kind in kinds.items()}
        return read_table(self.path / name, columns, dialect=Dialect(**dialect or {}), section="s")

    def column(self, cells, kind, *, other="x", **dialect):
        """The values of a column of `cells`, beside a column that is all `other`."""
        rows = "".join(f"{other};{cell}\n" for cell in cells)
        self.write("column.csv", f"other;value\n{rows}".encode())
        return self.table("column.csv", dialect, value=kind).values["value"]

    def study(self, **sections):
        """A study in which [policies] has the usual keys, less those that are set to None."""
        if (keys := sections.pop("policies", {})) is not None:
            sections["policies"] = POLICIES | keys
        lines = []
        for name, keys in sections.items():
            lines.append(f"[{name}]")
            for key, value in keys.items():
                text = repr(value) if isinstance(value, str | list) else str(value).lower()
                lines += [] if value is None else [f"{key} = {text}"]
        return load_study(self.write("study.toml", "\n".join(lines)))

    def read(self, **sections):
        return read_inputs(self.study(**sections))

    def clean(self, **sections):
        study = self.study(**sections)
        inputs = read_inputs(study)
        return clean(inputs.policies, inputs.claims, inputs.areas, study)

    def notices(self, **sections):
        return "\n".join(map(str, self.read(**sections).notices))


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.fixture(scope="session")
def make_folder():
    return Folder


@pytest.fixture
def refusal():
    """Calls a function that must refuse its input, and returns the one problem."""

    def problem(function, *arguments, **options):
        with pytest.raises(InputError) as caught:
            function(*arguments, **options)
        (only,) = caught.value.problems
        return only

    return problem
