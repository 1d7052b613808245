"""The text of a drafted study: sections whose lines are guesses, TODOs and comments."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path

from ratemaking_assets.inputs.drafting.guessing import Choice
from ratemaking_assets.inputs.drafting.profiles import Inspected
from ratemaking_assets.inputs.roles.profile import Profile

TODO = "# TODO:"


def toml(value: object) -> str:
    """`value` as TOML on one line. A column is written as its name."""
    if isinstance(value, Profile):
        value = value.name
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _printable(text: str) -> str:
    """A column's name may hold control characters, which TOML does not allow in a comment."""
    return "".join(character if character.isprintable() else " " for character in text)


@dataclass
class Section:
    name: str
    about: str
    lines: list[str] = field(default_factory=list)

    @classmethod
    def reading(cls, name: str, about: str, table: Inspected, folder: Path) -> "Section":
        """A section that reads `table`, in a study that is saved in `folder`."""
        try:
            path = Path(os.path.relpath(table.path.absolute(), folder.resolve()))
        except ValueError:  # on another Windows drive
            path = table.path.absolute()
        section = cls(name, about, [f"path = {toml(path.as_posix())}"])
        section.guess("sheet", table.sheet, "the file holds several tables")
        for key, example, what in (
            ("decimal", ",", "the decimal mark of"),
            ("date_order", "day-first", 'or "month-first", the order of'),
            ("time_zone", "Europe/Paris", "where the days begin for the times in"),
        ):
            if unsure := [column for column in table.columns if table.asks[column] == key]:
                section.todo(key, example, f"{what} {toml(unsure)}")
        return section

    def guess(self, key: str, value: object, why: str) -> None:
        """Add the key, unless nothing was found for it."""
        if value is not None and value != []:
            self.lines.append(f"{key} = {toml(value)}  # guess: {_printable(why)}")

    def todo(self, key: str, example: object, what: str, *, needed: bool = True) -> None:
        self.comment(f"{key} = {toml(example)}  {TODO if needed else '# optional:'} {what}")

    def choose(self, key: str, choice: Choice) -> bool:
        """Add the guess, or a TODO with the candidates. Returns whether there was either."""
        if choice.column:
            self.guess(key, choice.column, choice.why)
        elif choice.candidates:
            self.todo(
                key, choice.candidates[0], f"{choice.why}. Candidates: {toml(choice.columns)}"
            )
        return bool(choice.columns)

    def sets(self, key: str) -> bool:
        """Whether a line gives `key` a value."""
        return any(line.startswith(f"{key} = ") for line in self.lines)

    def uses(self, column: Profile) -> bool:
        """Whether a line gives `column` as its value, or among them."""
        values = (line.partition("  # ")[0] for line in self.lines if not line.startswith("#"))
        return any(toml(column) in value for value in values)

    def comment(self, text: str) -> None:
        self.lines.append(f"# {_printable(text)}")

    def __str__(self) -> str:
        return "\n".join([f"[{self.name}]  # {self.about}", *self.lines, ""])
