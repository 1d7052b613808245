"""How a stage declares its assets. `assets.py` turns these declarations into Dagster's."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ratemaking_assets.pipeline.summary import Outcome as Outcome
from ratemaking_assets.pipeline.summary import Verdict as Verdict
from ratemaking_assets.study import Study

FINAL = "final"
HOLDOUT = "holdout"
NOT_ASKED = "the study does not ask for it"  # a reason to leave a step out that no run mentions
TOO_THIN = "there are too few claims"
BY_PERIL = "_by_peril"  # ends a parameter that takes a step's value from every peril


class Scope(Enum):
    """What an asset is partitioned by."""

    STUDY = "study"  # not partitioned
    YEAR = "year"  # a calendar year
    SPLIT = "split"  # a test year or "holdout", and "final"
    TEST = "test"  # the splits that have test rows: all but "final"


class Chains(Enum):
    """Where a step runs in a study with perils."""

    PERILS = "perils"  # for each peril, on its rows and under its overlay
    TOTAL = "total"  # once: what the perils share, or their total
    ALL = "all"  # both


@dataclass(frozen=True)
class Facts:
    """What the study's data holds, which decides the steps that it supports."""

    policies: bool = False  # exposure and claim counts
    amounts: bool = False
    rated_areas: bool = False  # policies or claims carry an area
    geography: bool = False  # there is a table of areas
    coordinates: bool = False  # the areas have latitude and longitude
    polygons: bool = False
    regions: bool = False  # the areas have a region
    published_levels: bool = False
    perils: tuple[str, ...] = ()  # their names, in the total's chain; a peril's own chain has none
    # For a peril with few claims: it gets one "flat" rate, or factors and "no map".
    thin: Literal["", "no map", "flat"] = ""
    own_holdout: bool = False  # the peril is tested on a holdout from all years, in every split


@dataclass(frozen=True)
class Run:
    """What a step knows of the run. `study` holds only the sections that the step `reads`."""

    study: Study
    facts: Facts
    partition: str  # empty for a step that is not partitioned
    out: Path
    # The input "policies", "claims", "areas" or "regions" as read, for a step that lists it in
    # `sources`: a year's rows in a yearly step, all rows otherwise. None if the study has none.
    source: Callable[[str], Any]
    outcomes: Callable[[], Sequence[Outcome]]  # of every step that is up to date, or failed
    manifest: Callable[[], dict[str, Any]]  # hashes of inputs, the resolved study, versions, seed
    peril: str | None = None  # whose chain the step is in


@dataclass(frozen=True)
class Check:
    """An asset check. Failing an ERROR check stops the step before it writes anything."""

    name: str
    description: str
    error: bool = True
    needs: str | None = None  # an optional input without which the step has no such check

    def __call__(self, passed: object, message: str) -> Verdict:
        """The outcome; `message` gives the figures, and on failure the remedy."""
        return Verdict(self.name, bool(passed), self.error, message)


SCHEMA = Check(
    "schema", "Every input can be read, with the columns and types that the study names."
)


@dataclass(frozen=True)
class Result:
    """What a step returns."""

    value: Any  # what later steps receive: a DataFrame, or anything that pickles
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # DIR/partition/NAME.csv
    figures: Mapping[str, float | int | str] = field(default_factory=dict)  # shown in the UI
    chart: bytes | None = None  # a PNG, shown in the UI
    verdicts: Sequence[Verdict] = ()  # one for each of the step's checks
    headline: str = ""  # a line for the run's closing summary
    warnings: Sequence[str] = ()  # for the summary and the report
    changes: Sequence[str] = ()  # against what was published before, for the end of the summary
    same_as: str | None = None  # the input table that `value` is, so that it is not stored twice
    # Writes other files under DIR once the checks have passed, and returns their paths.
    publish: Callable[[Path], Sequence[Path]] | None = None


@dataclass(frozen=True)
class Need:
    """Something that a step needs of the study or its data. `stages/needs.py` lists them."""

    met: Callable[[Study, Facts], bool]
    lack: str = NOT_ASKED  # the reason that a run gives for leaving the step out


@dataclass(frozen=True)
class Step:
    name: str  # in a peril's chain, "PERIL/NAME"
    stage: str
    scope: Scope
    description: str
    compute: Callable[..., Result]
    required: tuple[str, ...]
    optional: tuple[str, ...]
    reads: tuple[str, ...]
    sources: tuple[str, ...]
    checks: tuple[Check, ...]
    needs: tuple[Need, ...]
    only_if: Mapping[str, Need]
    final_only: tuple[str, ...]
    after: tuple[str, ...]
    spare: tuple[str, ...]
    publishes: bool
    ends_main_chain: bool
    is_report: bool  # it gathers the chapters
    chains: Chains
    total_of: str | None
    peril: str | None = None  # whose chain it has been placed in

    @property
    def own_name(self) -> str:
        """The name without its peril."""
        return self.name.rpartition("/")[2]

    @property
    def is_section(self) -> bool:
        return self.name.endswith("_section")

    def lack(self, study: Study, facts: Facts) -> str | None:
        """Why this study cannot support the step, if it cannot."""
        lacking = [need for need in self.needs if not need.met(study, facts)]
        if lacking and facts.thin and lacking[0].met(study, replace(facts, rated_areas=True)):
            return TOO_THIN  # its rows may well have areas
        return lacking[0].lack if lacking else None


def keys(section: str, *names: str) -> list[str]:
    """Some keys of one section of the study, for a step's `reads`."""
    return [f"{section}.{name}" for name in names]


def step(
    *,
    stage: str,
    scope: Scope,
    reads: Sequence[str] = (),
    sources: Sequence[str] = (),
    checks: Sequence[Check] = (),
    needs: Sequence[Need] = (),
    only_if: Mapping[str, Need] | None = None,
    final_only: Sequence[str] = (),
    after: Sequence[str] = (),
    spare: Sequence[str] = (),
    publishes: bool = False,
    ends_main_chain: bool = False,
    chains: Chains = Chains.PERILS,
    total_of: str | None = None,
) -> Callable[[Callable[..., Result]], Step]:
    """Declare an asset. The function's name is its key and the docstring its description.

    The first parameter is the `Run`; each other one names an upstream step and receives its value.
    A `**sections` parameter receives every step whose name ends in "_section".
    A step is left out when a required input is; an input that defaults to None is optional. An
    unpartitioned step gets a partitioned input as a dict by partition, in order, with "final" last.
    A yearly input always comes as one table, whatever the number of years.
    In a study with perils, an input comes from the step's own chain, or else from the total's. A
    step of the total's chain takes every peril's value of NAME, as a dict, by `NAME_by_peril`.

    reads: the study's sections (`"territory"`) or keys (`"territory.zones"`) that the step reads,
        besides `seed` and `effort`. It sees no others, and is redone when one of them, or a file
        that one names, changes.
    sources: the inputs that the step takes from `Run.source`.
    needs: what the study and its data must have. The first that they lack leaves the step out.
    only_if: optional inputs that are wired only where their need is met.
    final_only: inputs of an unpartitioned step for which it takes the "final" value alone.
    after: steps that must have passed their checks first, though their values are not needed.
    spare: those of its optional inputs and `after` that it goes on without if they raise an error.
        The report can spare every chapter.
    publishes: whether its `Result` has a `publish`.
    ends_main_chain: the job `main_chain` holds these steps and all that they need.
    chains: where it runs in a study with perils. A step that publishes runs for the total alone.
    total_of: in a study with perils it takes the name and place of this step in the total's chain.
        In any other it is left out.
    """

    def declare(compute: Callable[..., Result]) -> Step:
        parameters = list(inspect.signature(compute).parameters.values())[1:]
        inputs = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
        return Step(
            name=compute.__name__,
            stage=stage,
            scope=scope,
            description=inspect.cleandoc(compute.__doc__ or ""),
            compute=compute,
            required=tuple(p.name for p in inputs if p.default is p.empty),
            optional=tuple(p.name for p in inputs if p.default is not p.empty),
            reads=tuple(reads),
            sources=tuple(sources),
            checks=tuple(checks),
            needs=tuple(needs),
            only_if=only_if or {},
            final_only=tuple(final_only),
            after=tuple(after),
            spare=tuple(spare),
            publishes=publishes,
            ends_main_chain=ends_main_chain,
            is_report=len(inputs) < len(parameters),
            chains=Chains.TOTAL if publishes or total_of else chains,
            total_of=total_of,
        )

    return declare
