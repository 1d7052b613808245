"""The steps that a study's data supports, and how they connect."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from graphlib import TopologicalSorter

from ratemaking_assets.pipeline.step import NOT_ASKED, Facts, Step
from ratemaking_assets.study import Study


@dataclass(frozen=True)
class Graph:
    steps: dict[str, Step]  # upstream first
    inputs: dict[str, tuple[str, ...]]  # the steps whose values a step receives
    after: dict[str, tuple[str, ...]]  # the steps that it only waits for
    left_out: dict[str, tuple[str, str]]  # step -> its stage, and why

    @classmethod
    def of(cls, study: Study, facts: Facts, declared: dict[str, Step]) -> "Graph":
        sections = [name for name, step in declared.items() if step.is_section]
        wanted = {}
        for name, step in declared.items():
            optional = (
                o
                for o in step.optional
                if o not in step.only_if or step.only_if[o].met(study, facts)
            )
            wanted[name] = (*step.required, *optional, *sections * step.gathers_sections)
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
            n: tuple(a for a in s.after if a in steps and a not in inputs[n])
            for n, s in steps.items()
        }
        for name in [name for name, step in steps.items() if step.gathers_sections]:
            # The report lists every check, so it also waits for the steps that feed nothing.
            used = {name}.union(*inputs.values(), *after.values())
            after[name] += tuple(other for other in steps if other not in used)
            steps[name] = steps.pop(name)
        return cls(steps, inputs, after, left_out)

    def parents(self, name: str) -> tuple[str, ...]:
        return self.inputs[name] + self.after[name]

    def needed(self, names: Iterable[str]) -> list[str]:
        """`names` and all that they need, upstream first."""
        found = set(names)
        for name in reversed(self.steps):
            if name in found:
                found.update(self.parents(name))
        return [name for name in self.steps if name in found]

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
