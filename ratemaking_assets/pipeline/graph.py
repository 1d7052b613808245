"""The steps that a study's data supports, and how they connect."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from graphlib import TopologicalSorter

from ratemaking_assets.pipeline.discovery import stage_packages
from ratemaking_assets.pipeline.step import NOT_ASKED, Facts, Step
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
    steps: dict[str, Step]  # upstream first
    inputs: dict[str, tuple[str, ...]]  # the steps whose values a step receives
    after: dict[str, tuple[str, ...]]  # the steps that it only waits for
    spare: dict[str, set[str]]  # those of both that it can do without
    left_out: dict[str, tuple[str, str]]  # step -> its stage, and why

    @classmethod
    def of(cls, study: Study, facts: Facts, declared: dict[str, Step]) -> "Graph":
        sections = [name for name, step in declared.items() if step.is_section]
        wanted = {}
        for name, step in declared.items():
            unmet = [other for other, need in step.only_if.items() if not need.met(study, facts)]
            optional = [other for other in step.optional if other not in unmet]
            wanted[name] = (*step.required, *optional, *(sections if step.is_report else ()))
        order = TopologicalSorter({n: (*wanted[n], *declared[n].after) for n in declared})
        steps: dict[str, Step] = {}
        left_out: dict[str, tuple[str, str]] = {}
        for name in order.static_order():
            step = declared[name]
            inherited = next((left_out[r][1] for r in step.required if r in left_out), None)
            if reason := step.lack(study, facts) or inherited:
                left_out[name] = (step.stage, reason)
            else:
                steps[name] = step
        inputs = {name: tuple(i for i in wanted[name] if i in steps) for name in steps}
        after = {
            name: tuple(
                other for other in step.after if other in steps and other not in inputs[name]
            )
            for name, step in steps.items()
        }
        spare = {name: set(step.spare) for name, step in steps.items()}
        for name in [name for name, step in steps.items() if step.is_report]:
            # The report lists every check, so it also waits for the steps that feed nothing.
            used = {name}.union(*inputs.values(), *after.values())
            loose_ends = tuple(other for other in steps if other not in used)
            after[name] += loose_ends
            spare[name] |= {*sections, *loose_ends}
            steps[name] = steps.pop(name)
        return cls(steps, inputs, after, spare, left_out)

    def parents(self, name: str) -> tuple[str, ...]:
        return self.inputs[name] + self.after[name]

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
        running = {step.stage for step in self.steps.values()}
        lines = []
        for stage in stages:
            missing = {
                name: why
                for name, (of, why) in self.left_out.items()
                if of == stage and why != NOT_ASKED
            }
            reasons = list(dict.fromkeys(missing.values()))
            if stage not in running:
                lines += [f"{stage}: left out. {_sentence(why)}" for why in reasons[-1:]]
                continue
            for why in reasons:
                names = ", ".join(name for name in missing if missing[name] == why)
                lines.append(f"{stage}: {names} left out. {_sentence(why)}")
        return lines


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}."
