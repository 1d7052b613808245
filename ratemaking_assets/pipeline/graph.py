"""The steps that a study's data supports, and how they connect."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

from ratemaking_assets.pipeline.chains import Chain, Placement, chains_of
from ratemaking_assets.pipeline.discovery import stage_packages
from ratemaking_assets.pipeline.omissions import LeftOut, omissions
from ratemaking_assets.pipeline.step import NOT_ASKED, TOO_THIN, Facts, Step
from ratemaking_assets.study import Study

MAIN_CHAIN = "main_chain"


@dataclass(frozen=True)
class View:
    """A part of the graph that is small enough to read, and that one job runs."""

    name: str
    description: str
    steps: tuple[str, ...]


@dataclass(frozen=True)
class Graph:
    chains: dict[str | None, Chain]  # by peril, and the root under None
    steps: dict[str, Step] = field(default_factory=dict)  # upstream first
    # The steps whose values a step receives, each with the parameter that takes it.
    inputs: dict[str, dict[str, str]] = field(default_factory=dict)
    after: dict[str, tuple[str, ...]] = field(default_factory=dict)  # those that it only waits for
    spare: dict[str, set[str]] = field(default_factory=dict)  # those of both that it can do without
    left_out: dict[str, LeftOut] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        study: Study,
        facts: Facts,
        declared: Mapping[str, Step],
        perils: Mapping[str, Facts] | None = None,
    ) -> "Graph":
        """The graph of a study whose data has these `facts`, and whose `perils` have theirs."""
        placement = Placement(declared, chains_of(study, facts, perils or {}))
        wanted = {name: _inputs(placement, step) for name, step in placement.steps.items()}
        awaited = {name: _awaited(placement, step) for name, step in placement.steps.items()}
        order = TopologicalSorter({name: (*wanted[name], *awaited[name]) for name in wanted})
        graph = cls(dict(placement.chains))
        for name in order.static_order():
            graph._add(placement.steps[name], wanted[name], awaited[name])
        for name in [name for name, step in graph.steps.items() if step.is_report]:
            graph._put_last(name)
        return graph

    def _add(self, step: Step, wanted: Mapping[str, str], awaited: Mapping[str, str]) -> None:
        """Take in `step`, or note why not. Its parents have been dealt with."""
        chain = self.chains[step.peril]
        why = step.lack(chain.study, chain.facts) or self._inherited_lack(step, wanted)
        if why := why or _too_thin(step, chain.facts):
            self.left_out[step.name] = LeftOut(step, why)
            return
        inputs = {parent: wanted[parent] for parent in wanted if parent in self.steps}
        after = {p: awaited[p] for p in awaited if p in self.steps and p not in inputs}
        self.steps[step.name] = step
        self.inputs[step.name] = inputs
        self.after[step.name] = tuple(after)
        self.spare[step.name] = {p for p, said in (inputs | after).items() if said in step.spare}

    def _inherited_lack(self, step: Step, wanted: Mapping[str, str]) -> str | None:
        for parameter in step.required:
            parents = [parent for parent in wanted if wanted[parent] == parameter]
            if not parents:  # it takes what a study with perils, or one without, does not make
                return NOT_ASKED
            if all(parent in self.left_out for parent in parents):
                return self.left_out[parents[0]].why
        return None

    def _put_last(self, report: str) -> None:
        """The report lists every check, so it also waits for the steps that feed nothing."""
        used = {report}.union(*self.inputs.values(), *self.after.values())
        loose_ends = tuple(name for name in self.steps if name not in used)
        sections = [name for name, step in self.steps.items() if step.is_section]
        self.after[report] += loose_ends
        self.spare[report] |= {*sections, *loose_ends}
        self.steps[report] = self.steps.pop(report)

    def takes_final_only(self, name: str, parent: str) -> bool:
        return self.inputs[name].get(parent, parent) in self.steps[name].final_only

    def parents(self, name: str) -> tuple[str, ...]:
        return (*self.inputs[name], *self.after[name])

    def needed(self, names: Iterable[str]) -> list[str]:
        """`names` and all that they need, upstream first."""
        wanted = set(names)
        for name in reversed(self.steps):
            if name in wanted:
                wanted.update(self.parents(name))
        return [name for name in self.steps if name in wanted]

    def for_stages(self, stages: Collection[str]) -> list[str]:
        """The steps of a run that asks for `stages`. The data is always checked."""
        return self.needed(n for n, step in self.steps.items() if step.stage in {"data", *stages})

    def outside(self, names: Collection[str]) -> list[str]:
        """The steps that `names` need and do not include, with all that those need."""
        present = [name for name in names if name in self.steps]
        return self.needed(name for name in self.needed(present) if name not in names)

    def nearest_parents(self, names: Collection[str]) -> dict[str, list[str]]:
        """The fewest links between `names` that keep their order, for a graph that can be read."""
        behind = {name: set(self.needed(self.parents(name))).intersection(names) for name in names}
        nearest = {}
        for name, ancestors in behind.items():
            implied = set[str]().union(*(behind[ancestor] for ancestor in ancestors))
            nearest[name] = [other for other in names if other in ancestors - implied]
        return nearest

    def views(self) -> list[View]:
        """The main chain, then each stage that has more than its part of that."""
        chain = self.needed(name for name, step in self.steps.items() if step.ends_main_chain)
        description = "From the raw data to zones and subregion predictions."
        views = [View(MAIN_CHAIN, description, tuple(chain))] if chain else []
        for stage, package in stage_packages().items():
            own = tuple(name for name, step in self.steps.items() if step.stage == stage)
            if not set(own) <= set(chain):
                views.append(View(stage, package.__doc__ or "", own))
        return views

    def omissions(self, stages: Collection[str]) -> list[str]:
        """A line for each of `stages` that is left out, whole or in part."""
        running, left_out = self.steps.values(), self.left_out.values()
        return [line for stage in stages for line in omissions(stage, running, left_out)]


def _too_thin(step: Step, facts: Facts) -> str | None:
    """A peril with few claims runs only the stages whose package says `FOR_THIN_PERILS`."""
    if facts.thin and not getattr(stage_packages()[step.stage], "FOR_THIN_PERILS", False):
        return TOO_THIN
    return None


def _inputs(placement: Placement, step: Step) -> dict[str, str]:
    """The steps whose values `step` would take, each with its parameter."""
    chain = placement.chains[step.peril]
    unmet = [name for name, need in step.only_if.items() if not need.met(chain.study, chain.facts)]
    parameters = [name for name in (*step.required, *step.optional) if name not in unmet]
    inputs = {parent: name for name in parameters for parent in placement.links(step, name)}
    if step.is_report:
        inputs |= {name: name for name, other in placement.steps.items() if other.is_section}
    return inputs


def _awaited(placement: Placement, step: Step) -> dict[str, str]:
    """The steps that `step` would wait for, each with the name by which it lists them."""
    return {parent: name for name in step.after for parent in placement.awaited(step, name)}
