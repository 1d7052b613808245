"""Which calendar years each split trains and tests on."""

from collections.abc import Sequence
from dataclasses import dataclass

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.pipeline.step import FINAL, HOLDOUT, Scope
from ratemaking_assets.study.model import SplitSettings


@dataclass(frozen=True)
class Partitions:
    years: tuple[str, ...]
    training: dict[str, tuple[str, ...]]  # split -> years
    testing: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, years: Sequence[str], split: SplitSettings, *, file: str = "") -> "Partitions":
        years = tuple(years)
        chosen = [str(year) for year in sorted(set(split.test_years or ()))]
        for year in chosen:
            if year not in years[1:]:
                fault = "has no earlier year to train on" if year in years else "is not in the data"
                remedy = f"The data has {', '.join(years) or 'no years'}. Change or remove the key."
                raise InputError(Problem(f"{year} {fault}.", remedy, file, key="split.test_years"))
        if split.test_column or len(years) == 1:
            training = testing = {HOLDOUT: years}
        else:
            training = {year: years[: years.index(year)] for year in chosen or years[-1:]}
            testing = {year: (year,) for year in training}
        return cls(years, {**training, FINAL: years}, testing)

    def keys(self, scope: Scope) -> tuple[str, ...]:
        """The partitions of a step; one that is not partitioned has the single key ""."""
        return {
            Scope.STUDY: ("",),
            Scope.YEAR: self.years,
            Scope.SPLIT: tuple(self.training),
            Scope.TEST: tuple(self.testing),
        }[scope]

    def upstream(self, scope: Scope, partition: str, of: Scope) -> tuple[str, ...]:
        """The partitions of an input with scope `of` that a step's `partition` reads."""
        if Scope.STUDY in (scope, of):
            return self.keys(of)
        if of is Scope.YEAR and scope is not Scope.YEAR:
            return (self.training if scope is Scope.SPLIT else self.testing)[partition]
        if of is scope or (of, scope) == (Scope.SPLIT, Scope.TEST):
            return (partition,)
        raise TypeError(f"A {scope.value} step cannot read a {of.value} step.")
