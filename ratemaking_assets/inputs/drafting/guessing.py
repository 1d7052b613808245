"""Choosing a column for a role: a guess where the evidence is good, and otherwise candidates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ratemaking_assets.inputs.drafting.profiles import Inspected
from ratemaking_assets.inputs.maps.coordinates import LATITUDE_NAME, LONGITUDE_NAME
from ratemaking_assets.inputs.roles.profile import Profile


@dataclass(frozen=True)
class Choice:
    """A guess and its reason; or no guess, the columns to choose from, and why it is left open."""

    column: Profile | None = None
    why: str = ""
    candidates: Sequence[Profile] = ()

    @property
    def columns(self) -> list[Profile]:
        """The guess, or else the candidates."""
        return [self.column] if self.column else list(self.candidates)


def best_named(columns: Sequence[Profile], patterns: str | Sequence[str]) -> list[Profile]:
    """The columns whose names match the surest of `patterns` that any of them does."""
    surest = max((column.named(patterns) for column in columns), default=0)
    return [column for column in columns if surest and column.named(patterns) == surest]


class Roles:
    """The columns of one table. Each takes one role at most."""

    def __init__(self, table: Inspected) -> None:
        self.table = table
        self.free = [column for column in table.columns if column.levels]
        self.undecided: list[Profile] = []  # offered for a role, and so kept out of the factors

    def take(
        self, patterns: str | Sequence[str], fits: Callable[[Profile], object] = lambda _: True
    ) -> Profile | None:
        """The free column with the surest of the names, of those whose values fit."""
        named = [column for column in self.free if column.named(patterns) and fits(column)]
        return self.claim(best_named(named, patterns)[0]) if named else None

    def claim(self, column: Profile) -> Profile:
        self.free = [other for other in self.free if other is not column]
        return column

    def settle(self, choice: Choice) -> Choice:
        """Give the guess its role, or keep the candidates for theirs."""
        if choice.column:
            self.claim(choice.column)
        else:
            self.undecided += choice.candidates
        return choice

    def coordinates(self) -> list[Profile]:
        """Latitude and longitude, or one column of pairs, or nothing."""
        degrees = [c for c in self.free if c.lies_in(-360, 360) and c.nil_share < 0.3]
        if self.table.rows > 100:
            degrees = [c for c in degrees if not c.is_whole and not c.is_like_terms]
        pair = [
            next((column for column in degrees if name.fullmatch(column.words)), None)
            for name in (LATITUDE_NAME, LONGITUDE_NAME)
        ]
        found = [c for c in pair if c] if all(pair) else [c for c in self.free if c.is_point][:1]
        return [self.claim(column) for column in found]
