"""What the actuary has decided about the rating factors, as plain values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

# A level or a group by its name, or a band by a number that lies in it.
Choice = str | float
# The direction of a numeric factor's cost, or a categorical factor's levels by rising cost.
Order = Literal["increasing", "decreasing"] | tuple[str, ...]
# Log relativities, by the name of a term and the label of a level.
Effects = Mapping[str, Mapping[str, float]]

CURRENT = "current"
OF_THE_MAP = "territory.complement"  # in a record of the controls, beside the keys of [factors]
# The controls that change what is charged, as the study's keys name them.
PRICED = ("monotone", "fixed", "groups", "frequency_only", "severity_only")
KEYS = (*PRICED, "base", "complement", "inertia")


@dataclass(frozen=True, kw_only=True)
class Steering:
    """The study's controls by column, and what one model must know to obey them.

    `monotone` and `fixed` are of cost. They act through frequency, given the severity, unless the
    factor is in `severity_only`.

    Attributes:
        current: by "frequency" and "severity", the tariff that each model is shrunk towards.
        inertia: in a classical fit, the lasso penalty on each step away from `current`, in claims.
        measure: what this model is of. A single model of cost counts as "frequency".
        other_model: the effects of the other measure, which with this one's make up the cost.
        paid: in a model of severity, the effects of the share of claims that are paid.
        ordered: whether the next fit keeps to `monotone`. See `holding.hold_cost`.
    """

    monotone: Mapping[str, Order] = field(default_factory=dict)
    fixed: Mapping[str, Mapping[Choice, float]] = field(default_factory=dict)
    groups: Mapping[str, Mapping[str, tuple[str, ...]]] = field(default_factory=dict)
    base: Mapping[str, Choice] = field(default_factory=dict)
    frequency_only: tuple[str, ...] = ()
    severity_only: tuple[str, ...] = ()
    current: Mapping[str, Effects] = field(default_factory=dict)
    inertia: float = 0.0
    measure: Literal["frequency", "severity"] = "frequency"
    other_model: Effects = field(default_factory=dict)
    paid: Effects = field(default_factory=dict)
    ordered: bool = True

    def carrier(self, column: str) -> str:
        """The measure through which a control on this factor's cost acts."""
        return "severity" if column in self.severity_only else "frequency"

    def group_of(self, column: str) -> dict[str, str]:
        """The name of its group, for each level of the factor that is in one."""
        groups = self.groups.get(column, {})
        return {level: name for name, levels in groups.items() for level in levels}

    def controls(self) -> list[tuple[str, str]]:
        """The key and the column of each control that changes what is charged."""
        return [(key, column) for key in PRICED for column in getattr(self, key)]

    def without(self, key: str, column: str) -> "Steering":
        """These controls but one. What names a group then names each of its levels."""
        given = getattr(self, key)
        kept: Any = tuple(other for other in given if other != column)
        if isinstance(given, Mapping):
            kept = {other: given[other] for other in kept}
        return replace(self.by_level() if key == "groups" else self, **{key: kept})

    def by_level(self) -> "Steering":
        """The same controls, naming levels wherever these name a group."""

        def levels(column: str, choice: Choice) -> tuple[Choice, ...]:
            name = self.group_of(column).get(str(choice), str(choice))
            return self.groups.get(column, {}).get(name, (choice,))

        fixed = {
            column: {level: x for choice, x in values.items() for level in levels(column, choice)}
            for column, values in self.fixed.items()
        }
        base = {
            column: choice if choice in levels(column, choice) else levels(column, choice)[0]
            for column, choice in self.base.items()
        }
        monotone = dict(self.monotone)
        for column, order in self.monotone.items():
            if not isinstance(order, str):
                listed = (str(level) for choice in order for level in levels(column, choice))
                monotone[column] = tuple(dict.fromkeys(listed))
        return replace(self, fixed=fixed, base=base, monotone=monotone)
